import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from tests.plugins.detectors.scenes import exposed, found, mosaic, scattered, starlight
from wavemend_plugins.detectors.median import local_median
from wavemend_plugins.detectors.noise import noise_map

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_median_filter_agrees_with_numpy():
    random = np.random.default_rng(0)
    plane = random.random((20, 31), np.float32)
    plane[random.random(plane.shape) < 0.2] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(plane, (5, 5))
    expected = np.nanquantile(windows, 0.5, axis=(2, 3), method="lower")
    assert np.array_equal(local_median(plane)[2:-2, 2:-2], expected)


def test_the_noise_follows_read_noise_and_gain():
    light = np.tile(np.linspace(0, 1000, 200), (200, 1))
    image = 3 * exposed(light) + np.random.default_rng(5).normal(0, 20, light.shape)
    noise = noise_map(image, 3 * light, 3 * light, 0)
    assert np.allclose(noise, np.sqrt(400 + 9 * light), rtol=0.2)


@pytest.mark.parametrize("width", [1.5, 2, 3, 6])
def test_hot_pixels_are_found_and_stars_are_left(width):
    light = starlight(width)
    hot = scattered(light.shape) & (light < 110)
    assert np.array_equal(found("spikes", exposed(light) + 250 * hot), hot)


def test_dead_pixels_and_pairs_of_them_are_found():
    light = starlight() + 900
    dead = scattered(light.shape) & (light < 1010)
    dead[:80] |= np.roll(dead, 1, axis=1)[:80]
    assert np.array_equal(found("spikes", exposed(light) * ~dead), dead)


def test_tracks_are_found_with_their_rims():
    added = np.zeros((160, 160))
    added[np.arange(20, 60), np.arange(30, 70)] = added[100, 40:55] = 1500
    added[120:122, 120:122] = added[0, 30] = 1500
    added = ndimage.gaussian_filter(added, 0.45)
    marks = found("spikes", exposed(np.full(added.shape, 100)) + added)
    assert marks[added > 70].mean() > 0.98
    assert marks[added < 1].sum() <= 2


@pytest.mark.parametrize("width", [1.3, 3])
def test_sky_lines_are_left_and_a_track_across_them_is_found(width):
    columns = np.arange(160)
    profile = sum(c * 9 * 2.0 ** (-4 * ((columns - c) / width) ** 2) for c in (20, 51.3, 90.5, 130))
    track = np.zeros((160, 160), bool)
    track[np.arange(60, 75), np.arange(83, 98)] = True
    image = exposed(np.tile(100 + profile, (160, 1))) + 4000 * track
    assert np.array_equal(found("spikes", image), track)


@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-30, 0), (1e200, 0), (1e-3, 1e9), (7.3, -5000), (1e-6, 1)]
)
def test_units_do_not_matter(scale, offset):
    image = exposed(starlight()) + 250 * scattered((160, 160))
    marks = found("spikes", image)
    assert marks.sum() >= 18
    assert np.array_equal(found("spikes", image * scale + offset), marks)


@pytest.mark.parametrize(("mean", "gain"), [(0.002, 1), (0.05, 1), (0.05, 0.37), (0.5, 64), (3, 1)])
def test_single_photons_are_no_damage(mean, gain):
    counts = exposed(np.full((160, 160), mean))
    assert not found("spikes", gain * counts).any()
    hot = scattered(counts.shape)
    assert np.array_equal(found("spikes", gain * (counts + 40 * hot)), hot)


def test_a_bayer_pattern_is_left():
    light = mosaic(starlight(4) * 10)
    hot = scattered(light.shape) & (starlight(4) < 101)
    assert np.array_equal(found("spikes", exposed(light) + 1200 * hot), hot)


def test_saturated_stars_and_areas_are_left():
    light = starlight(3)
    light[40:90, 60:130] = 5000
    assert not found("spikes", np.minimum(exposed(light), 1000)).any()


@pytest.mark.parametrize("shape", [(5, 5), (3, 40), (64, 64)])
@pytest.mark.parametrize("level", [0, 100, 0.25])
def test_one_spike_on_a_constant_image(shape, level):
    image = np.full(shape, float(level))
    image[1, 2] += 200
    assert np.argwhere(found("spikes", image)).tolist() == [[1, 2]]


def test_a_scene_without_noise_is_left():
    assert not found("spikes", starlight()).any()
    assert not found("spikes", np.add.outer(np.arange(90.0), np.arange(70.0) ** 2)).any()


def test_gaps_neither_hide_spikes_nor_make_them():
    light = starlight()
    hot = scattered(light.shape) & (light < 110)
    image = exposed(light) + 250 * hot
    image[(np.random.default_rng(0).random(light.shape) < 0.1) & ~hot] = np.nan
    image[:, 67:72] = np.nan
    assert np.array_equal(found("spikes", image), hot)


@pytest.mark.parametrize("name", ["camera", "chelsea", "gravel", "text"])
def test_photographs_are_left(name):
    photograph = getattr(data, name)()
    assert found("spikes", photograph, colour=photograph.ndim == 3).mean() <= 5e-4


def test_a_hot_pixel_in_one_colour_of_a_photograph():
    photograph = data.chelsea()[:200, :200].copy()
    hot = scattered((200, 200))
    photograph[hot, 2] = 255
    marks = found("spikes", photograph, colour=True)
    assert marks[hot, 2].all()
    assert not marks[hot, :2].any()


def test_sensitivity_moves_the_limit():
    hot = scattered((160, 160))
    image = exposed(np.full(hot.shape, 100)) + 70 * hot
    low, usual, high = (found("spikes", image, sensitivity=s)[hot].sum() for s in (0.5, 1, 2))
    assert low == 0 < usual < high


def test_other_frames_uncover_spikes_in_texture():
    light = 20.0 * data.grass()[:128, :128] + 500.0
    hot = scattered(light.shape)
    frames = exposed(np.stack([light] * 5))
    frames[2] += 900 * hot
    assert found("spikes", frames[2])[hot].mean() < 0.5
    marks = found("spikes", frames)
    assert marks[2][hot].mean() > 0.8
    assert marks.sum() <= hot.sum() + 5


def test_other_frames_show_that_a_hairline_is_real_and_keep_hot_pixels():
    light = np.full((96, 96), 100.0)
    light[np.arange(20, 40), np.arange(30, 50)] = light[70, 70] = 1000
    frames = exposed(np.stack([light] * 3))
    assert found("spikes", frames[0]).sum() == 21
    assert np.argwhere(found("spikes", frames)).tolist() == [[n, 70, 70] for n in range(3)]


def test_molecules_that_blink_are_left():
    still = 5.0 * ndimage.gaussian_filter(data.grass()[:96, :96], 1)
    frames = exposed(np.stack([still + starlight(2.2, 96, seed, 8) for seed in range(5)]))
    assert not found("spikes", frames).any()


def test_m51(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    marks = found("spikes", fits.getdata(shared_data / "real/m51_with_cosmicrays.fits"))
    truth = fits.getdata(shared_data / "real/m51_mask.fits") > 0
    assert marks[truth].mean() > 0.965
    assert truth[marks].mean() > 0.997


def test_two_real_tracks_over_sky_lines(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    image = fits.getdata(shared_data / "real/gmos_cosmic_rays.fits", "SCI")
    marks = found("spikes", image)
    assert ndimage.label(marks, np.ones((3, 3)))[1] == 2
    assert marks[image > 400].all()
    assert not found("lines", image).any()
