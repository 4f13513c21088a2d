"""What `spikes` must leave: sharp stars, the stars under rays, photons and membranes."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import wavemend
from tests.plugins.detectors.scenes import exposed, found, scattered, starlight

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def star_grid(widths):
    """Return a sky with 36 stars of these widths in turn, and the pixel of each."""
    random, steps = np.random.default_rng(3), np.arange(144)
    light, places = np.full((144, 144), 200.0), 12 + 24 * np.indices((6, 6)).reshape(2, -1).T
    for place, width in zip(places, np.resize(widths, 36), strict=True):
        centre = place + random.uniform(-0.5, 0.5, 2)
        down, across = (2.0 ** (-4 * ((steps - c) / width) ** 2) for c in centre)
        light += 10 ** random.uniform(3, 4.3) * np.outer(down, across)
    return light, places


def amplified(photons, shape=(128, 128), seed=0):
    random = np.random.default_rng(seed)
    counts = random.poisson(photons, shape)
    return 200 + random.gamma(3 * counts + 1e-9, 100) + random.normal(0, 5, shape)


def test_stars_of_mixed_widths_are_left():
    light, _ = star_grid(np.linspace(1.3, 1.9, 9))
    hot = scattered(light.shape) & (light < 205)
    assert np.array_equal(found("spikes", exposed(light) + 900 * hot), hot)


def test_a_stated_width_spares_points_too_sharp_to_measure():
    light, places = star_grid([1.0])
    hot = scattered(light.shape) & (light < 201)
    image = exposed(light) + 5000 * hot
    assert found("spikes", image)[*places.T].mean() > 0.5
    assert np.array_equal(found("spikes", image, fwhm=1.0), hot)


@pytest.mark.parametrize("width", [2, 3])
def test_a_ray_is_taken_from_a_star_and_the_star_is_left(width):
    light, places = star_grid([width])
    rays, along = np.zeros(light.shape), np.arange(-3, 4)
    for row, column in places[::2]:
        rays[row + along, column + 1 + along] = 4000
    marks = found("spikes", exposed(light) + rays)
    assert marks[(rays > 0) & (light < 1500)].mean() > 0.85
    assert (light - 200)[marks & (rays == 0)].sum() < 0.02 * (light - 200).sum()


@pytest.mark.parametrize("photons", [0.01, 0.05, 0.2, 0.5])
def test_amplified_photons_are_left_and_far_brighter_spikes_are_not(photons):
    hot = scattered((128, 128), 8)
    assert np.array_equal(found("spikes", amplified(photons) + 20000 * hot), hot)


def test_many_hot_pixels_are_no_photons_if_the_scene_is_smooth_or_they_stay():
    random = np.random.default_rng(0)
    hot = (random.random((160, 160)) < 0.01) * (500 + random.gamma(3, 300, (160, 160)))
    assert found("spikes", exposed(starlight(4)) + hot)[hot > 0].mean() > 0.9
    darks = random.normal(200, 5, (3, 160, 160)) + hot
    assert found("spikes", darks)[:, hot > 0].mean() > 0.9
    assert found("spikes", darks[0], sensitivity=2)[hot > 0].mean() > 0.9


@pytest.mark.parametrize("width", [1.6, 2])
def test_thin_rims_are_left(width):
    rows, columns = np.indices((128, 128))
    distance = np.hypot(rows % 64 - 31.7, columns % 64 - 32.2) - 15
    light = 50 + 2000 * 2.0 ** (-4 * (distance / width) ** 2)
    hot = scattered(light.shape) & (np.abs(distance) > 5)
    marks = found("spikes", exposed(light) + 1500 * hot)
    assert not marks[np.abs(distance) < 4].any()
    assert marks[hot].all()


@pytest.mark.parametrize("side", [1, 2, 3])
def test_blots_on_edges_and_in_corners_are_found(side):
    blots = np.zeros((64, 64), bool)
    blots[:side, :side] = blots[-side:, -side:] = blots[30 : 30 + side, :side] = True
    image = np.random.default_rng(0).normal(1000, 3, blots.shape) + 50000 * blots
    assert np.array_equal(found("spikes", image), blots)


def test_the_sharp_stars_of_a_real_mosaic_are_left(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    sky = np.nan_to_num(fits.getdata(shared_data / "real/spitzer_sharp_stars.fits"))
    stars = (sky == ndimage.maximum_filter(sky, 7)) & (sky > np.median(sky) + 50)
    assert found("spikes", sky)[stars].mean() < 0.02


def test_the_photons_of_a_real_confocal_stack_are_left(shared_data):
    stack = tifffile.imread(shared_data / "real/confocal_few_photons.tif").astype(float)
    assert ((stack * found("spikes", stack)).sum((1, 2)) < 0.01 * stack.sum((1, 2))).all()


def test_a_run_says_when_it_cannot_tell():
    with pytest.warns(wavemend.WavemendWarning, match="may be single photons"):
        wavemend.detect(amplified(0.1), "spikes")
    with pytest.warns(wavemend.WavemendWarning, match="nearly as sharp as spikes"):
        wavemend.detect(exposed(star_grid([1.35])[0]), "spikes")
