import dask.array as da
import numpy as np
import pytest
from skimage import data

import wavemend
from wavemend.core.threads import thread_limit
from wavemend.experiments.damage import DamageRecipe

Y, X = np.mgrid[:96, :160]
DISC = (Y - 48) ** 2 + (X - 64) ** 2 < 15**2
MASK = DISC | (abs(X - Y - 60) < 2) | ((abs(Y - 70) < 7) & (abs(X - 20) < 7))
GRAVEL = data.gravel()[:96, :160]
SKY = np.random.default_rng(0).normal(100, 5, Y.shape)
textures = pytest.mark.parametrize("texture", ["grain", "copy"])


def restore(image, mask=MASK, **options):
    return wavemend.restore(image, mask, effort="fast", **options)


def test_wide_holes_get_advice_once_and_no_texture():
    (note,) = restore(np.array([GRAVEL, SKY]), DISC, other_planes=False).notes
    assert note.startswith("Wide holes")
    assert 'texture="copy"' in note
    assert 'texture="grain"' in note
    assert not restore(GRAVEL, X == Y).notes


@textures
def test_the_seed_alone_decides_and_known_pixels_stay(texture):
    with thread_limit(1):
        first = restore(GRAVEL, texture=texture)
    with thread_limit(3):
        again = restore(np.where(MASK, 255, GRAVEL), texture=texture)
    assert np.array_equal(first.image, again.image)
    assert np.array_equal(first.image[~MASK], GRAVEL[~MASK])
    assert (restore(GRAVEL, texture=texture, seed=1).image != first.image)[MASK].mean() > 0.5
    assert [note for note in first.notes if "synthesised" in note or "Wide holes" in note] == [
        first.notes[-1]
    ]


@textures
def test_the_estimated_error_allows_for_texture(texture):
    result = restore(SKY, texture=texture)
    error = np.sqrt(np.mean((result.image - SKY)[MASK] ** 2))
    assert result.estimated_error == pytest.approx(error, rel=0.15)
    assert result.estimated_error > 1.25 * restore(SKY).estimated_error


@textures
def test_few_iterations_still_end_in_texture(texture):
    fill = restore(SKY, DISC, texture=texture, max_iterations=1).image
    assert np.diff(fill)[DISC[:, 1:]].std() > 5


def test_frames_get_different_grain():
    fill = restore(np.array([SKY, SKY]), DISC, texture="grain", other_planes=False).image
    steps = np.diff(fill)[:, DISC[:, 1:]]
    assert abs(np.corrcoef(steps)[0, 1]) < 0.2


@pytest.mark.parametrize(("texture", "side"), [("grain", 6), ("copy", 12), ("copy", 20)])
def test_a_hole_across_tiles_is_filled_as_without_tiles(texture, side):
    options = {"texture": texture, "choice": "harmonic"}
    image, mask = data.grass()[:64].astype(float), np.zeros((64, 512), bool)
    mask[27 : 27 + side, 251 : 251 + side] = True
    tiled = wavemend.inpaint(da.from_array(image, 64), mask, tile=64, **options).compute()
    assert np.abs(tiled - wavemend.inpaint(image, mask, **options)).max() < 0.5


@textures
def test_the_error_bars_allow_for_texture(texture):
    result = restore(SKY, texture=texture, uncertainty=True)
    assert 0.91 < np.mean((np.abs(result.image - SKY) < 2 * result.uncertainty)[MASK]) < 0.99


def test_what_other_frames_show_is_not_copied_over():
    film = np.array([data.gravel()[:96, 2 * t : 2 * t + 160] for t in range(3)], float)
    mask = DISC & (np.arange(3) == 1)[:, None, None]
    assert np.abs(restore(film, mask, texture="copy").image - film)[mask].mean() < 2
    assert not any(note.startswith("Wide holes") for note in restore(film, mask).notes)


def test_with_noise_the_grain_matches_the_denoised_image():
    result = restore(SKY, DISC, texture="grain", noise=5)
    steps = np.abs(np.diff(result.image))
    assert steps[DISC[:, 1:]].mean() == pytest.approx(steps[~DISC[:, 1:]].mean(), rel=0.5)
    assert any("denoising" in note for note in result.notes)


def test_a_wholly_lost_plane_is_rebuilt_without_texture_and_named():
    stack, mask = np.array([GRAVEL + 1.0 * t for t in range(5)]), np.zeros((5, *Y.shape), bool)
    mask[2] = True
    result = restore(stack, mask, texture="copy")
    assert np.array_equal(result.image, restore(stack, mask).image)
    assert any("wholly lost" in note and "no texture" in note for note in result.notes)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(wavemend.InputError, match="only in 2-D"):
        restore(np.array([SKY] * 4), texture="copy", axes=(0, 1, 2))
    with pytest.raises(wavemend.InputError, match="coefficients"):
        wavemend.solve(DamageRecipe(coefficients=0.1).apply(GRAVEL), texture="grain")
