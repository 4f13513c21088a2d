"""Labels and shapes on an image's pixels, against what napari shows at each pixel."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Shapes

from wavemend import InputError
from wavemend.arrays.boxes import whole
from wavemend.gui.layers.drawings import labels_drawing, shapes_drawing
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
    np.testing.assert_array_equal(
        covered(labels_drawing(labels, None, np.copy), image), [expected > 0] * 2
    )
    box = (slice(1, 2), slice(3, 11), slice(9, 24))
    np.testing.assert_array_equal(
        covered(labels_drawing(labels, 2, np.copy), image, box), [expected[box[1:]] == 2]
    )


def test_an_ellipse_and_a_wide_line():
    image = Image(np.zeros((60, 80)), scale=(0.5, 0.5))
    rows, columns = np.mgrid[:60, :80]
    ellipse = Shapes([[(15, 20), (8, 14)]], shape_type="ellipse")
    radius = np.hypot((rows - 30) / 16, (columns - 40) / 28)
    found = covered(shapes_drawing(ellipse, (-2, -1)), image)
    assert found[radius < 0.97].all() and not found[radius > 1.06].any()

    line = Shapes([[(10, -5), (10, 30)]], shape_type="line", edge_width=2.5)
    found = covered(shapes_drawing(line, (-2, -1)), image)
    np.testing.assert_array_equal(found, (abs(rows - 20) <= 2) & (columns <= 60))


def test_a_shape_is_the_same_in_tiles():
    image = Image(np.zeros((60, 80)))
    shapes = Shapes([[(3, 5), (50, 20), (58, 77), (20, 40)]], shape_type="polygon")
    drawing = shapes_drawing(shapes, (-2, -1))
    box = (slice(17, 41), slice(23, 70))
    np.testing.assert_array_equal(covered(drawing, image, box), covered(drawing, image)[box])


def test_a_shape_stays_in_its_plane_unless_repeated():
    image = Image(np.zeros((4, 10, 10)), scale=(3, 1, 1))
    square = [(6, 2, 2), (6, 2, 5), (6, 5, 5), (6, 5, 2)]
    drawing = shapes_drawing(Shapes([square], shape_type="polygon"), (-2, -1))
    assert covered(drawing, image).sum(axis=(1, 2)).tolist() == [0, 0, 16, 0]
    assert covered(drawing.in_every_plane([-3]), image).sum(axis=(1, 2)).tolist() == [16] * 4
    slanted = Shapes([[(0, 1, 1), (9, 8, 8)]], shape_type="path")
    with pytest.raises(InputError, match="several planes"):
        covered(shapes_drawing(slanted, (-2, -1)), image)
