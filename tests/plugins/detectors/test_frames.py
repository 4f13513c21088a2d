import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import wavemend
from tests.plugins.detectors.scenes import exposed, found

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SCENE = 4.0 * data.camera()[100:228:2, 200:328:2]
PLACES = np.arange(16)[:, None, None]
LIGHT = {
    "still": SCENE + 0 * PLACES,
    "bleaching": SCENE * np.exp(-PLACES / 8),
    "fading ends": SCENE * np.exp(-((PLACES - 7.4) ** 2) / 30),
}
FAULTS = {
    "blank": lambda plane: 0 * plane,
    "nearly dark": lambda plane: 100 + 0.1 * (plane - 100),
    "flashed": lambda plane: 100 + 3 * (plane - 100),
    "blurred": lambda plane: ndimage.gaussian_filter(plane, 1.5),
    "shaken": lambda plane: ndimage.uniform_filter1d(plane, 7),
}


def bad_planes(stack, **options):
    marks = found("frames", stack, **options)
    assert np.array_equal(marks.all((-2, -1)), marks.any((-2, -1)))
    return np.argwhere(marks.any((-2, -1))).squeeze().tolist()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("series", LIGHT)
def test_a_bad_plane_is_found(series, fault):
    stack = exposed(LIGHT[series]) + 100
    stack[5] = FAULTS[fault](stack[5])
    assert bad_planes(stack) == 5


@pytest.mark.parametrize(
    "light",
    [
        *LIGHT.values(),
        SCENE * np.exp(-((PLACES - 8) ** 2) / 2),
        SCENE * (0.3 + np.exp(-PLACES / 1.0)),
        SCENE * np.where(PLACES < 10, 1, 3),
        SCENE * np.random.default_rng(0).normal(1, 0.05, PLACES.shape),
        [ndimage.gaussian_filter(SCENE, 0.3 + abs(z - 7)) for z in range(16)],
    ],
    ids=[*LIGHT, "fading to zero", "fast bleaching", "a lasting change", "flicker", "focus"],
)
def test_sound_stacks_are_left(light):
    assert bad_planes(exposed(light)) == []


@pytest.mark.parametrize("blank", [[0, 15], [4, 5, 6], [4, 5, 7, 8], [13, 14, 15]])
def test_runs_and_ends_are_found_and_the_planes_between_are_left(blank):
    stack = exposed(LIGHT["bleaching"])
    stack[blank] = 0
    assert bad_planes(stack) == blank


def test_a_dark_time_point_of_a_series_of_volumes():
    stack = exposed(np.stack([LIGHT["fading ends"][5:10]] * 5))
    stack[2] *= 0.05
    assert bad_planes(stack) == [[2, z] for z in range(5)]


def test_missing_planes_are_passed_over():
    stack = exposed(LIGHT["still"])
    stack[4], stack[5] = np.nan, 0
    assert bad_planes(stack) == 5


def test_a_dark_frame_is_rebuilt_from_its_neighbours():
    stack = exposed(LIGHT["still"][:6])
    stack[3] *= 0.1
    restored = wavemend.restore(stack, detect="frames").image
    assert np.abs(restored[3] - SCENE).mean() < 0.05 * SCENE.mean()


def test_a_single_image_is_refused():
    with pytest.raises(wavemend.InputError, match="needs 4 or more in a row, not 1"):
        found("frames", SCENE)


@pytest.mark.parametrize("name", ["golgi_zstack_16bit", "confocal_few_photons", "moving_cells"])
def test_real_stacks_are_left(shared_data, name):
    assert bad_planes(tifffile.imread(shared_data / f"real/{name}.tif")[:, :200, :200]) == []
