import itertools

import numpy as np
import pytest
import tifffile
from skimage import data

from tests.plugins.detectors.scenes import exposed, found, mosaic, starlight
from wavemend_plugins.detectors.lines.kernels import best_runs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_the_best_runs_agree_with_trying_every_choice():
    for evidence in np.random.default_rng(0).normal(0, 2, (5, 9)):
        choices = np.array(list(itertools.product((False, True), repeat=9)))
        sums = choices @ evidence - 1.5 * np.diff(choices).sum(axis=1)
        assert np.array_equal(best_runs(evidence, 1.5), choices[sums.argmax()])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("where", "gain", "offset"),
    [
        (np.s_[:, 50], 0, 0),
        (np.s_[:, 50], 0, 1000),
        (np.s_[:, 50:58], 0, 0),
        (np.s_[60:100, 50], 0, 65535),
        (np.s_[:, 50], 1.05, 0),
        (np.s_[:, 50:52], 0.8, 0),
        (np.s_[:, 50:53], 1, 400),
        (np.s_[:, 50:53:2], 0.7, 0),
        (np.s_[70:, 50], 1.4, 0),
        (np.s_[40:120, 50], 0.5, 0),
    ],
)
def test_a_bad_line_is_marked_exactly(where, gain, offset, turned):
    image = exposed(starlight() + 900)
    image[where] = gain * image[where] + offset
    truth = np.zeros(image.shape, bool)
    truth[where] = True
    assert np.array_equal(
        found("lines", image.T if turned else image), truth.T if turned else truth
    )


@pytest.mark.parametrize("width", [2, 2.5, 4])
def test_the_lines_of_a_spectrum_and_straight_edges_are_left(width):
    columns = np.arange(300)
    centres, peaks = np.linspace(15, 260, 12), np.geomspace(5, 5000, 12)
    profile = peaks @ 2.0 ** (-4 * ((columns - centres[:, None]) / width) ** 2)
    assert not found(
        "lines", exposed(np.tile(100 + profile + 500 * (columns > 280), (200, 1)))
    ).any()


def test_a_saturated_line_of_a_spectrum_is_left():
    profile = 100 + 5000 * 2.0 ** (-4 * ((np.arange(80) - 40) / 5) ** 2)
    assert not found("lines", np.minimum(exposed(np.tile(profile, (200, 1))), 4000)).any()


@pytest.mark.parametrize("mean", [0.01, 0.3, 2])
def test_runs_of_no_photons_are_left(mean):
    assert not found("lines", exposed(np.full((300, 300), mean))).any()


def test_a_dead_column_among_few_photons():
    image = exposed(np.full((300, 100), 2))
    image[:, 30] = 0
    assert np.array_equal(found("lines", image), np.indices(image.shape)[1] == 30)


def test_a_column_of_a_bayer_mosaic():
    image = exposed(mosaic(starlight(4) * 10))
    image[:, 51] *= 0.8
    assert np.array_equal(found("lines", image), np.indices(image.shape)[1] == 51)


def test_a_dead_row_in_a_constant_image():
    image = np.full((60, 70), 200, np.uint8)
    image[20] = 0
    assert np.array_equal(found("lines", image), image == 0)


def test_a_line_is_followed_across_blocks_and_gaps():
    image = exposed(np.full((1100, 40), 1000))
    image[300:, 20] *= 1.3
    image[600:610] = np.nan
    rows, columns = np.indices(image.shape)
    assert np.array_equal(found("lines", image), (columns == 20) & (rows >= 300) & ~np.isnan(image))


@pytest.mark.parametrize("name", ["camera", "brick", "page"])
def test_photographs_are_left(name):
    assert not found("lines", getattr(data, name)()).any()


def test_a_real_sinogram(shared_data):
    marks = found("lines", tifffile.imread(shared_data / "real/sinogram_dead_columns.tif"))
    assert (marks[:, [314, 346]].mean(axis=0) > 0.9).all()
    assert marks.any(axis=0).sum() <= 3
