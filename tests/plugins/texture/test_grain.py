import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import linalg, ndimage

import wavemend
from wavemend.plugin import WavemendWarning
from wavemend.testing import check_solver
from wavemend_plugins.grain.field import blur_taps, blurred, conditioned, white_noise

Y, X = np.mgrid[:112, :112]
DISC = (Y - 56) ** 2 + (X - 56) ** 2 < 22**2
MASKS = {
    "disc": DISC,
    "corner": X + Y < 40,
    "rows": Y % 2 == 1,
    "scattered": np.random.default_rng(1).random(Y.shape) < 0.4,
}


def noise(blur=0, shape=Y.shape, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return values / values.std()


def grainy(image, mask, **options):
    return wavemend.inpaint(image, mask, method="grain", **options)


def detail_ratio(fill, truth, mask):
    details = [u - ndimage.gaussian_filter(u.astype(float), 1) for u in (fill, truth)]
    return np.median(np.abs(details[0][mask])) / np.median(np.abs(details[1][mask]))


def test_it_conforms():
    check_solver("grain")


def test_white_noise_is_white_and_tied_to_the_plane():
    whole = white_noise((3, 0), (-20, 0), (200, 200))
    assert np.array_equal(white_noise((3, 0), (10, 50), (8, 9)), whole[30:38, 50:59])
    assert whole.std() == pytest.approx(1, abs=0.02)
    others = [np.roll(whole, 1, 0), np.roll(whole, 1, 1), white_noise((3, 1), (-20, 0), (200, 200))]
    assert max(abs(np.mean(whole * other)) for other in others) < 0.02


def test_conditioning_subtracts_the_kriging_from_the_rim():
    taps = [blur_taps(0.4), blur_taps(0.2)]
    field = blurred(noise(shape=(12, 12)), taps)
    hole = np.pad(np.ones((4, 6), bool), ((4, 4), (3, 3)))
    rim = (ndimage.binary_dilation(hole) & ~hole).ravel()
    lags = (np.pad(np.convolve(t, t)[t.size - 1 :], (0, 12))[:12] for t in taps)
    covariance = np.kron(*map(linalg.toeplitz, lags))
    kriged = covariance[:, rim] @ np.linalg.solve(covariance[rim][:, rim], field.ravel()[rim])
    assert np.abs(conditioned(field, taps, ~hole) - field + kriged.reshape(12, 12)).max() < 0.1
    assert np.abs(kriged[hole.ravel()]).max() > 0.5


@pytest.mark.parametrize("blur", [0, 0.7, 1.5])
@pytest.mark.parametrize("mask", MASKS)
def test_fine_detail_is_as_strong_as_the_truth(mask, blur):
    truth = noise(blur) + 0.1 * X
    assert 0.7 < detail_ratio(grainy(truth, MASKS[mask]), truth, MASKS[mask]) < 1.4


def test_shot_noise_follows_a_gradient():
    truth = np.random.default_rng(0).poisson(10 * 1.05**X).astype(np.uint16)
    band = abs(Y - 56) < 12
    fill = grainy(truth, band)
    for part in (X < 30, abs(X - 56) < 15, X > 82):
        assert 0.8 < detail_ratio(fill, truth, band & part) < 1.25


def test_correlations_between_pixels_and_channels_are_kept():
    common, own = (noise((0, 1.2), seed=seed) for seed in (0, 1))
    truth = np.array([common, 0.8 * common + 0.6 * own, -50 * common])
    fill = grainy(truth, DISC, channel_axis=0)
    steps = np.diff(fill, axis=1, prepend=0)[:, DISC]
    assert np.corrcoef(steps)[0] == pytest.approx([1, 0.8, -1], abs=0.08)
    along = np.diff(fill, axis=2, prepend=0)[:, DISC]
    assert along.std() / steps.std() == pytest.approx(0.4, abs=0.08)


def test_the_rim_has_no_step():
    truth = noise(1.5)
    across = DISC[1:] != DISC[:-1]
    steps = [np.diff(u, axis=0)[across].std() for u in (grainy(truth, DISC), truth)]
    assert steps[0] < 1.2 * steps[1]


def test_stars_nearby_make_no_sources():
    stars = np.zeros(Y.shape)
    stars[tuple(np.random.default_rng(2).integers(0, 112, (2, 50)))] = 1000
    sky = ndimage.gaussian_filter(stars * ~DISC, 1.3) + noise()
    grain = grainy(sky, DISC, start=np.zeros(Y.shape)) * DISC
    assert 0.8 < grain[DISC].std() < 1.3
    # A matched filter leaves white noise with a spread of 0.22.
    assert ndimage.gaussian_filter(grain, 1.3).max() < 5 * 0.22


@pytest.mark.parametrize("kind", ["correlated", "few counts"])
def test_the_mean_over_seeds_is_the_prediction(kind):
    counts = np.random.default_rng(0).poisson(0.4, (40, 40)).astype(float)
    truth, level = (noise(0.8, (40, 40)), 0) if kind == "correlated" else (counts, 0.4)
    hole, start = np.pad(np.ones((16, 16), bool), 12), np.full((40, 40), level)
    fills = np.array([grainy(truth, hole, start=start, seed=seed)[hole] for seed in range(25)])
    assert fills.min() >= truth.min() - 1e-6
    assert fills.mean() == pytest.approx(level, abs=0.04 * truth.std() * (1 + (level == 0)))
    assert fills.mean(axis=0).std() < 1.25 * fills.std() / 5


def test_a_prediction_that_has_the_detail_gets_no_more():
    truth = noise()
    assert np.std((grainy(truth, DISC, start=truth) - truth)[DISC]) < 0.5


def test_a_volume_gets_grain_also_in_a_lost_slice():
    truth, hole = noise((0, 0.8, 0.8), (24, 40, 40)), np.zeros((24, 40, 40), bool)
    hole[4] = hole[10:20, 10:30, 10:30] = True
    assert 0.8 < detail_ratio(grainy(truth, hole, axes=(0, 1, 2)), truth, hole) < 1.25


def test_a_single_row_gets_grain():
    truth, hole = noise(shape=(1, 2000)), np.arange(2000)[None] % 100 > 70
    assert 0.7 < detail_ratio(grainy(truth, hole), truth, hole) < 1.4


def test_what_has_no_noise_gets_none():
    assert np.all(grainy(np.full(Y.shape, 7.0), DISC) == 7)
    ramp = X + 0.5 * Y
    assert np.abs(grainy(ramp, DISC, start=ramp) - ramp).max() < 1e-3


def test_too_few_pixels_to_measure_is_said():
    with pytest.warns(WavemendWarning, match="no grain"):
        grainy(noise(shape=(3, 3)), np.eye(3))


@pytest.mark.parametrize("name", ["m51_clean.fits", "neuron_4ch_16bit.tif"])
def test_real_sky_and_fluorescence(shared_data, name):
    path = shared_data / "real" / name
    truth = (fits.getdata(path) if "fits" in name else tifffile.imread(path)[1])[:224, :224]
    holes = (np.indices(truth.shape) % 56 >= 40).all(axis=0)
    assert 0.7 < detail_ratio(grainy(truth, holes), truth, holes) < 1.4
