import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from tests.plugins.detectors.scenes import exposed, found, mosaic, scattered, starlight
from wavemend import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SKY = starlight(size=96, count=12)
BAD = scattered(SKY.shape) & ~ndimage.binary_dilation(SKY > 101)


def frames_of(light, count=60):
    return exposed(np.broadcast_to(light, (count, *light.shape)))


@pytest.mark.parametrize("offset", [-20, 20])
def test_pixels_too_faint_for_one_frame(offset):
    frames = frames_of(SKY) + offset * BAD
    assert not found("spikes", frames[0]).any()
    assert (found("fixed", frames) == BAD).all()


def test_pixels_that_are_stuck_at_the_level_of_the_sky():
    frames = frames_of(SKY, 12)
    frames[:, BAD] = 100
    assert (found("fixed", frames) == BAD).all()


def test_pixels_that_flicker():
    frames = frames_of(SKY)
    frames[:, BAD] += np.random.default_rng(0).normal(0, 60, (len(frames), BAD.sum()))
    assert (found("fixed", frames) == BAD).all()


def test_a_faint_column():
    frames = frames_of(SKY)
    frames[:, :, 40] *= 1.03
    assert (found("fixed", frames) == (np.indices(SKY.shape)[1] == 40)).all()


@pytest.mark.parametrize("count", [3, 6, 10, 60])
def test_cosmic_rays_and_a_still_scene_are_left(count):
    frames = frames_of(SKY, count)
    frames[1] += 5000 * BAD
    assert not found("fixed", frames).any()


@pytest.mark.parametrize(
    "light", [mosaic(starlight(4, 96, count=12)), np.full((96, 96), 0.05)], ids=["Bayer", "dark"]
)
def test_sound_sensors_are_left(light):
    assert not found("fixed", frames_of(light, 30)).any()


def test_a_still_photograph_that_saturates_is_left():
    frames = np.minimum(frames_of(10.0 * data.camera()[100:356, 150:406], 20), 2000)
    assert found("fixed", frames).mean() <= 5e-4


def test_a_moving_scene_with_two_stack_axes():
    scene = 10.0 * data.gravel()
    frames = exposed(np.stack([scene[7 * n : 7 * n + 96, 5 * n : 5 * n + 96] for n in range(48)]))
    frames[:, BAD] *= 0.5
    assert (found("fixed", frames.reshape(6, 8, 96, 96)) == BAD).all()


@pytest.mark.parametrize("shape", [(20, 20), (2, 20, 20)])
def test_too_few_planes_are_refused(shape):
    with pytest.raises(InputError, match="needs 3 or more"):
        found("fixed", np.zeros(shape))
