import numpy as np
import pytest
from scipy import ndimage

import wavemend
from wavemend.testing import check_solver


def blobs(shape, count, size=6, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, *shape))
    return ndimage.gaussian_filter(noise, (0, *[size] * len(shape))).argmax(0)


def stripes(shape, width=6):
    return np.indices(shape)[-2] % 24 >= 24 - width


def closest(image, holes):
    return image[tuple(ndimage.distance_transform_edt(holes, return_indices=True)[1])]


def fill(image, holes, **keywords):
    return wavemend.inpaint(image, holes, method="nearest", **keywords)


def test_conforms():
    check_solver("nearest")


@pytest.mark.parametrize(
    ("shape", "count"), [((128, 128), 4), ((128, 128), 300), ((16, 48, 40), 5)]
)
def test_classes_are_right_more_often_than_the_closest_pixel(shape, count):
    truth = (blobs(shape, count) * 37 % 1009).astype(np.uint16)
    holes = stripes(shape)
    result = fill(np.where(holes, 5000, truth), holes, axes=tuple(range(len(shape))))
    assert np.isin(result, truth[~holes]).all()
    assert (result != truth).sum() < 0.85 * (closest(truth, holes) != truth).sum()


def test_the_numbering_of_classes_does_not_matter():
    classes, holes = blobs((96, 96), 5), stripes((96, 96))
    names = np.array([200, 3, 90, 17, 41], np.uint8)
    assert (fill(names[classes], holes) != names[fill(classes, holes)]).sum() <= 2


def test_a_slanted_boundary_runs_on_without_islands():
    y, x = np.indices((64, 64))
    truth, holes = (x > y).astype(np.uint8), (y >= 28) & (y < 36)
    result = fill(truth, holes)
    assert (result != truth).sum() <= 8
    assert ndimage.label(result)[1] == ndimage.label(1 - result)[1] == 1


@pytest.mark.parametrize("channels", [slice(None), slice(1, 2)])
def test_colours_are_copied_whole(channels):
    palette = np.random.default_rng(1).integers(0, 255, (6, 3), np.uint8)
    truth = palette[blobs((72, 72), 6)]
    holes = np.zeros(truth.shape, bool)
    holes[stripes((72, 72), 4), channels] = True
    result = fill(truth, holes, channel_axis=-1)
    assert (result[:, :, None] == palette).all(-1).any(-1).mean() > 0.99


def test_channels_that_share_no_pixel_are_filled_apart():
    truth = np.stack([np.full((20, 20), 3), np.full((20, 20), 9)])
    holes = np.stack([stripes((20, 20), 14), ~stripes((20, 20), 14)])
    assert np.array_equal(fill(truth * ~holes, holes, channel_axis=0), truth)


def test_depths_stay_on_their_surfaces_and_follow_slopes():
    y, x = np.indices((120, 160))
    truth = (3000 + 3 * y + x).astype(np.uint16)
    truth[30:90, 60:110] = 800
    shadow, patch = np.zeros((2, *truth.shape), bool)
    shadow[30:90, 48:60] = patch[95:111, 10:26] = True
    result = fill(truth, shadow | patch)
    assert np.isin(result, truth[~(shadow | patch)]).all()
    errors = [np.abs(image - truth.astype(int))[patch] for image in (result, closest(truth, patch))]
    assert errors[0].mean() < errors[1].mean() / 4
