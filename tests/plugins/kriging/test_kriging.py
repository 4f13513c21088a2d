import numpy as np
import pytest
from skimage import data

import wavemend


def error(image, mask, method):
    return np.sqrt(np.mean((wavemend.inpaint(image, mask, method=method) - image)[mask] ** 2))


@pytest.mark.parametrize("image", [data.brick(), data.moon()[::2, ::2], data.clock()])
def test_it_beats_the_biharmonic_fill_on_dead_pixels(image):
    image = image[:200, :200].astype(float)
    mask = np.random.default_rng(0).random(image.shape) < 0.01
    assert error(image, mask, "kriging") < 0.95 * error(image, mask, "biharmonic")


def test_it_learns_a_pattern_that_no_fixed_weights_follow():
    rows, columns = np.indices((64, 64))
    image = np.sin(2.2 * rows + 1.3 * columns)
    mask = (rows % 13 == 12) & (columns % 13 == 12) & (rows < 52) & (columns < 52)
    assert error(image, mask, "kriging") < 0.1 * error(image, mask, "biharmonic")


def test_a_far_pixel_has_no_effect_and_a_wide_hole_is_filled():
    image = data.camera()[100:180, 200:280].astype(float)
    mask = np.zeros(image.shape, bool)
    mask[[0, 20, 21], [0, 20, 20]] = True
    alone = wavemend.inpaint(image, mask, method="kriging")
    mask[50:70, 50:70] = True
    both = wavemend.inpaint(np.where(mask, np.nan, image), method="kriging")
    np.testing.assert_allclose(both[:40], alone[:40], atol=1e-3)
    assert np.abs(both - wavemend.inpaint(image, mask, method="biharmonic"))[55:65, 55:65].max() < 9
