import numpy as np
import pytest
from scipy import ndimage

from wavemend_plugins.regression import kernels

RANDOM = np.random.default_rng(0)
LOST = RANDOM.random((9, 14)) < 0.6
DATA, OTHER = RANDOM.random((2, 9, 14), np.float32) * ~LOST


@pytest.mark.parametrize("reach", [1, 4, 20])
def test_box_means(reach):
    means, box = np.empty_like(DATA), np.ones((2 * reach + 1,) * 2)
    kernels.box_means(DATA, LOST, reach, means)
    total, count = (ndimage.convolve(a * 1.0, box, mode="constant") for a in (DATA, ~LOST))
    np.testing.assert_allclose(means, total / count.clip(1), atol=1e-6)


def test_unexplained():
    rest = np.empty(DATA.size, np.float32)
    gain = kernels.unexplained(DATA.ravel(), OTHER.ravel(), LOST.ravel(), 30, rest)
    assert gain == pytest.approx(np.polyfit(OTHER[~LOST], DATA[~LOST], 1)[0], abs=1e-5)
    np.testing.assert_allclose(rest, (DATA - gain * OTHER).ravel(), atol=1e-6)


def test_gather():
    places, taps, out = np.array([3, 50, 7]), np.array([0, 14]), np.empty((2, 3))
    kernels.gather(DATA.ravel(), places, taps, out)
    assert np.array_equal(out, DATA.take(taps[:, None] + places))


def test_bilinear():
    places, out = RANDOM.uniform(-2, 16, (2, 9, 14)).astype(np.float32), np.empty_like(DATA)
    kernels.bilinear(DATA, *places, out)
    expected = ndimage.map_coordinates(DATA, places, order=1, mode="nearest")
    np.testing.assert_allclose(out, expected, atol=1e-6)
