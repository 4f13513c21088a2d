"""Lost coefficients of a redundant tight frame."""

import dask.array as da
import numpy as np
import pytest
from skimage import data

import wavemend

GREY = data.camera()[100:172:3, 180:270:3].astype(float)
COLOUR = data.astronaut()[60:120:3, 180:255:3].astype(np.float32)


def damaged(image, name="framelet", channel_axis=None):
    coefficients = wavemend.get_transform(name, levels=2).forward(image, channel_axis=channel_axis)
    lost = np.random.default_rng(0).random(coefficients.shape) < 0.5
    keywords = {"transform": name, "levels": 2, "channel_axis": channel_axis}
    return np.where(lost, np.nan, coefficients), keywords


@pytest.mark.parametrize("name", ["framelet", "undecimated-haar"])
@pytest.mark.parametrize(
    ("image", "channel_axis"),
    [(GREY, None), (COLOUR, -1), (COLOUR.T, 0), (np.stack([GREY, -GREY]), None)],
)
def test_half_of_the_coefficients_give_back_the_image(name, image, channel_axis):
    coefficients, keywords = damaged(image, name, channel_axis)
    restored = wavemend.inpaint_coefficients(coefficients, **keywords)
    assert (restored.shape, restored.dtype) == (image.shape, image.dtype)
    assert np.sqrt(np.mean((restored - image) ** 2)) < 0.5


def test_a_result_describes_the_run_and_can_be_repeated_and_continued():
    coefficients, keywords = damaged(GREY)
    problem, shown = wavemend.Problem.from_coefficients(coefficients, **keywords), []
    result = wavemend.solve(problem, max_iterations=5, progress=lambda p: shown.append(p.image()))
    assert result.settings["method"] == "apdhg"
    np.testing.assert_array_equal(result.filled, np.isnan(coefficients))
    np.testing.assert_array_equal(shown[-1], result.image)
    np.testing.assert_array_equal(wavemend.solve(problem, **result.settings).image, result.image)
    further = wavemend.solve(problem, max_iterations=5, start=result.image).image
    assert np.std(further - GREY) < np.std(result.image - GREY)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "mdal"}, "redundant frame. Methods that fit: .*apdhg"),
        ({"levels": 3}, "does not fit 'framelet' at 3 levels"),
        ({"channel_axis": 1}, "three adjacent axes"),
        ({"tile": 16}, "cannot be tiled"),
        ({"extrapolation": -0.5}, "no correction"),
        ({"lost": np.ones((17, 24, 30))}, "Every coefficient is missing"),
    ],
)
def test_what_does_not_fit_is_refused(changes, message):
    coefficients, keywords = damaged(GREY)
    with pytest.raises(wavemend.InputError, match=message):
        wavemend.inpaint_coefficients(coefficients, **keywords | changes)


def test_lazy_coefficients_are_refused():
    coefficients, keywords = damaged(GREY)
    with pytest.raises(wavemend.InputError, match="solved whole"):
        wavemend.inpaint_coefficients(da.from_array(coefficients), **keywords)
