import numpy as np
import pytest
import pywt
from scipy import ndimage
from skimage import data

from wavemend import InputError
from wavemend.experiments.damage import DamageRecipe, damaged_image
from wavemend.experiments.samples import SAMPLES, sample_image

IMAGE = np.random.default_rng(0).integers(1, 256, (64, 96), np.uint8)


def test_a_share_of_pixels_is_lost_and_zeroed():
    problem = DamageRecipe(pixels=0.25).apply(IMAGE)
    assert problem.lost.sum() == IMAGE.size // 4
    assert problem.samples.dtype == np.uint8
    assert np.array_equal(problem.samples, IMAGE * ~problem.lost)


def test_the_seed_decides_and_parts_add_up():
    parts = [{"pixels": 0.1}, {"scratches": 2}, {"blocks": 3}]
    each = [DamageRecipe(**part, seed=4).lost(IMAGE.shape) for part in parts]
    together = DamageRecipe(pixels=0.1, scratches=2, blocks=3, seed=4).lost(IMAGE.shape)
    assert np.array_equal(together, np.any(each, axis=0))
    for part, lost in zip(parts, each, strict=True):
        assert not np.array_equal(lost, DamageRecipe(**part, seed=5).lost(IMAGE.shape))


def test_blocks_are_whole_and_distinct():
    cells = DamageRecipe(blocks=20, block_size=8).lost(IMAGE.shape).reshape(8, 8, 12, 8).sum((1, 3))
    assert sorted(cells[cells > 0]) == [64] * 20


@pytest.mark.parametrize("width", [1, 2, 3, 7])
def test_a_scratch_is_one_line_of_its_width(width):
    lost = DamageRecipe(scratches=1, scratch_width=width).lost((200, 200))
    assert ndimage.label(lost, np.ones((3, 3)))[1] == 1
    assert abs(2 * ndimage.distance_transform_edt(lost).max() - width) <= 2


def test_channels_and_planes_lose_the_same_places():
    expected = DamageRecipe(pixels=0.3).lost(IMAGE.shape)
    assert (
        DamageRecipe(pixels=0.3).apply(np.dstack([IMAGE] * 3)).lost == expected[..., None]
    ).all()
    assert (DamageRecipe(pixels=0.3).apply(np.stack([IMAGE] * 5)).lost == expected).all()


def test_a_lost_band_matches_pywavelets():
    problem = DamageRecipe(bands="hh1", transform="haar", levels=2).apply(IMAGE)
    low, (horizontal, vertical, diagonal) = pywt.dwt2(IMAGE.astype(float), "haar")
    expected = pywt.idwt2((low, (horizontal, vertical, 0 * diagonal)), "haar")
    assert np.allclose(damaged_image(problem), expected)


def test_noise_has_its_deviation():
    problem = DamageRecipe(noise=5).apply(IMAGE)
    assert problem.noise == 5
    assert np.std(problem.samples - IMAGE) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pixels": 30}, "at most 1"),
        ({"pixels": 0.1, "coefficients": 0.1}, "either"),
        ({"bands": "HH9"}, "LL4"),
        ({"blocks": 25}, "room for 24"),
    ],
)
def test_impossible_damage_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        DamageRecipe(**options).apply(IMAGE)


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_are_those_of_scikit_image(name):
    assert np.array_equal(sample_image(name), getattr(data, name)())
    assert sample_image(name, size=32).shape[:2] == (32, 32)
