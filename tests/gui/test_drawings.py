"""Labels and shapes on an image's pixels, against what napari shows at each pixel."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes

from wavemend import InputError
from wavemend.arrays.boxes import whole
from wavemend.gui.layers.drawings import drawing_of
from wavemend.gui.layers.placing import levels_of

pytestmark = pytest.mark.usefixtures("open_viewer")


def covered(drawing, image, box=None):
    grid = levels_of(image)[0]
    box = box or whole(grid.shape)
    return np.broadcast_to(drawing.within(grid, box) > 0, grid.array[box].shape)


@pytest.mark.parametrize(
    "place",
    [{}, {"translate": (5, -3)}, {"scale": (3.1, 0.45)}, {"rotate": 31, "translate": (4.2, 1.3)}],
)
def test_labels_cover_what_lies_under_them(place):
    image = Image(np.zeros((2, 20, 24)))
    labels = Labels(np.random.default_rng(0).integers(0, 3, (20, 24)), **place)
    expected = np.zeros((20, 24), int)
    for pixel in np.ndindex(20, 24):
        index = np.round(labels.world_to_data(pixel)).astype(int)
        if (index >= 0).all() and (index < (20, 24)).all():
            expected[pixel] = labels.data[tuple(index)]
    np.testing.assert_array_equal(covered(drawing_of(labels), image), [expected > 0] * 2)
    box = (slice(1, 2), slice(3, 11), slice(9, 24))
    np.testing.assert_array_equal(
        covered(drawing_of(labels, 2), image, box), [expected[box[1:]] == 2]
    )


def test_an_ellipse_and_a_wide_line():
    image = Image(np.zeros((60, 80)), scale=(0.5, 0.5))
    rows, columns = np.mgrid[:60, :80]
    ellipse = Shapes([[(15, 20), (8, 14)]], shape_type="ellipse")
    radius = np.hypot((rows - 30) / 16, (columns - 40) / 28)
    found = covered(drawing_of(ellipse), image)
    assert found[radius < 0.97].all() and not found[radius > 1.06].any()

    line = Shapes([[(10, -5), (10, 30)]], shape_type="line", edge_width=2.5)
    found = covered(drawing_of(line), image)
    np.testing.assert_array_equal(found, (abs(rows - 20) <= 2) & (columns <= 60))


def test_a_shape_is_the_same_in_tiles():
    image = Image(np.zeros((60, 80)))
    shapes = Shapes([[(3, 5), (50, 20), (58, 77), (20, 40)]], shape_type="polygon")
    drawing = drawing_of(shapes)
    box = (slice(17, 41), slice(23, 70))
    np.testing.assert_array_equal(covered(drawing, image, box), covered(drawing, image)[box])


def test_a_shape_stays_in_its_plane_unless_repeated():
    image = Image(np.zeros((4, 10, 10)), scale=(3, 1, 1))
    square = [(6, 2, 2), (6, 2, 5), (6, 5, 5), (6, 5, 2)]
    drawing = drawing_of(Shapes([square], shape_type="polygon"))
    assert covered(drawing, image).sum(axis=(1, 2)).tolist() == [0, 0, 16, 0]
    assert covered(drawing.in_every_plane([-3]), image).sum(axis=(1, 2)).tolist() == [16] * 4
    slanted = Shapes([[(0, 1, 1), (9, 8, 8)]], shape_type="path")
    with pytest.raises(InputError, match="several planes"):
        covered(drawing_of(slanted), image)


def test_points_cover_their_pixel_and_their_disc():
    image = Image(np.zeros((3, 30, 40)), scale=(1, 0.5, 0.5))
    points = Points([(1, 2, 3), (2, 10, 19), (2, -9, 0)], size=[0.1, 4, 4])
    rows, columns = np.mgrid[:30, :40]
    found = covered(drawing_of(points), image)
    assert np.argwhere(found[:2]).tolist() == [[1, 4, 6]]
    np.testing.assert_array_equal(found[2], np.hypot(rows - 20, columns - 38) <= 4)
    box = (slice(2, 3), slice(19, 30), slice(0, 36))
    np.testing.assert_array_equal(covered(drawing_of(points), image, box), found[box])
