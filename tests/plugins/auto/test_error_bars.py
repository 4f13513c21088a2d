import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import wavemend
from wavemend.experiments.damage import DamageRecipe

CAMERA = data.camera()[60:252, 160:352].astype(float)
Y, X = np.indices(CAMERA.shape)


def field(shape, width, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return values / values.std()


def restored(truth, lost, **options):
    options = {"effort": "fast", "uncertainty": True} | options
    return wavemend.restore(np.where(lost, 0, truth), lost, **options)


def covered(result, truth, where=None):
    inside = np.abs(result.image - truth) <= 2 * result.uncertainty
    return inside[result.filled if where is None else where].mean()


def honesty(result, truth):
    return result.estimated_error / np.sqrt(np.mean((result.image - truth)[result.filled] ** 2))


@pytest.mark.parametrize(
    "damage",
    [DamageRecipe(pixels=0.3), DamageRecipe(scratches=8), DamageRecipe(blocks=25, block_size=8)],
)
def test_the_bars_hold_the_truth_and_follow_the_error(damage):
    lost = damage.lost(CAMERA.shape)
    result = restored(CAMERA, lost)
    bars, misses = result.uncertainty[lost], np.abs(result.image - CAMERA)[lost]
    assert result.uncertainty.dtype == np.float32 and not result.uncertainty[~lost].any()
    assert 0.91 < covered(result, CAMERA) < 0.98
    assert misses[bars > np.median(bars)].mean() > 3 * misses[bars <= np.median(bars)].mean()


@pytest.mark.parametrize("share", [0.001, 0.2])
def test_on_noise_the_bar_is_its_deviation_in_each_place_and_channel(share):
    spread = np.where(np.arange(600) < 300, 1.0, 5.0)[:, None] * [1, 1000]
    image = np.random.default_rng(1).normal(size=(400, 600, 2)) * spread
    lost = DamageRecipe(pixels=share).lost((400, 600))[..., None] & [True, True]
    bars = restored(image, lost, channel_axis=-1).uncertainty / spread
    for part in (np.s_[:, :280], np.s_[:, 320:]):
        for channel in range(2):
            assert 0.8 < np.median(bars[part][..., channel][lost[part][..., 0]]) < 1.35


def test_asking_for_bars_changes_no_pixel_and_the_settings_repeat_them():
    lost = DamageRecipe(scratches=4).lost((96, 96))
    plain, first = (
        restored(CAMERA[:96, :96], lost, effort="balanced", uncertainty=on) for on in (False, True)
    )
    again = restored(CAMERA[:96, :96], lost, **first.settings)
    assert plain.uncertainty is None
    np.testing.assert_array_equal(first.image, plain.image)
    np.testing.assert_array_equal(again.uncertainty, first.uncertainty)


def test_the_cap_on_iterations_does_not_cut_off_the_bars():
    result = restored(CAMERA, DamageRecipe(pixels=0.1).lost(CAMERA.shape), max_iterations=1)
    assert covered(result, CAMERA) > 0.9


def test_tiles_have_the_bars_of_the_whole():
    lost = DamageRecipe(scratches=8).lost(CAMERA.shape)
    whole, tiled = (restored(CAMERA, lost, tile=tile).uncertainty[lost] for tile in (None, 64))
    assert np.quantile(np.abs(tiled / whole - 1), 0.99) < 0.05


@pytest.mark.parametrize("lost", [Y % 2 > 0, Y % 4 > 0, X % 6 > 0])
def test_where_only_some_lines_are_known_the_error_is_not_understated(lost):
    result = restored(CAMERA, lost)
    assert 0.8 < honesty(result, CAMERA) < 2 and covered(result, CAMERA) > 0.93


def test_a_hole_deeper_than_any_hidden_is_widened_and_says_so():
    ground = field((192, 192), 8)
    result = restored(ground, np.hypot(Y - 96, X - 96) < 75)
    assert honesty(result, ground) > 0.6 and covered(result, ground) > 0.9
    assert any("widened" in note for note in result.notes)


def test_without_evidence_there_is_no_figure():
    lost = DamageRecipe(pixels=0.1).lost((6, 7))
    result = restored(field((6, 7), 1), lost)
    assert np.isnan(result.uncertainty[lost]).all() and "NaN" in result.notes[0]


def test_with_noise_every_pixel_has_a_bar_against_the_clean_image():
    noisy = CAMERA + np.random.default_rng(0).normal(0, 12, CAMERA.shape)
    lost = DamageRecipe(scratches=8).lost(CAMERA.shape)
    result = restored(noisy, lost, noise=12)
    assert covered(result, CAMERA, lost) > 0.9 and covered(result, CAMERA, ~lost) > 0.9
    assert result.uncertainty[~lost].min() > 0 and result.uncertainty[~lost].max() <= 12.01


def test_grain_widens_the_bars():
    image = field((192, 192), 0.5)
    result = restored(image, DamageRecipe(blocks=12).lost(image.shape), texture="grain")
    assert 0.91 < covered(result, image) < 0.99


def test_bars_are_small_only_where_other_planes_see():
    video = field((128, 128), 1.5) + np.random.default_rng(1).normal(0, 0.02, (3, 128, 128))
    lost = np.zeros(video.shape, bool)
    lost[1, 40:60, 30:90] = lost[:, 40:60, 70:90] = True
    result = restored(video, lost)
    assert result.uncertainty[1, 45:55, 35:65].max() < 0.05
    assert result.uncertainty[1, 45:55, 75:85].min() > 0.4
    assert 1 / 2 < honesty(result, video) < 2


@pytest.mark.parametrize("axes", [None, (0, 1, 2)])
def test_lost_slices_have_bars(axes):
    stack = field((14, 48, 48), 1.5) + np.random.default_rng(1).normal(0, 0.1, (14, 48, 48))
    lost = np.broadcast_to((np.arange(14) == 6)[:, None, None], stack.shape)
    assert 0.9 < covered(restored(stack, lost, axes=axes), stack) < 0.99


def test_each_channel_of_a_lost_frame_has_its_own_error():
    noise = np.random.default_rng(1).normal(size=(7, 64, 64, 2)) * [0.01, 0.5]
    video = field((64, 64), 2)[..., None] + noise
    lost = np.broadcast_to((np.arange(7) == 3)[:, None, None, None], video.shape)
    bars = restored(video, lost, channel_axis=-1).uncertainty[3].mean(axis=(0, 1))
    np.testing.assert_allclose(bars, np.sqrt(1.5) * np.array([0.01, 0.5]), rtol=0.2)


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_lost_coefficients_get_an_estimate_and_bars(share):
    problem = DamageRecipe(coefficients=share).apply(CAMERA)
    result = wavemend.solve(problem, effort="fast", uncertainty=True)
    assert 1 / 1.5 < result.estimated_error / np.sqrt(np.mean((result.image - CAMERA) ** 2)) < 1.5
    assert 0.9 < covered(result, CAMERA, ...) < 0.99


def test_the_bars_of_a_lost_frame_allow_for_noise_where_it_is_flat():
    video = np.stack([CAMERA[t : t + 160, 3 * t : 3 * t + 160] for t in range(7)])
    video = np.maximum(video, 100) + np.random.default_rng(0).normal(size=video.shape)
    lost = np.broadcast_to((np.arange(7) == 3)[:, None, None], video.shape)
    assert 0.92 < covered(restored(video, lost), video) < 0.98
