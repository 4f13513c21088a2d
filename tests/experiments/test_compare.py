import threading
import time

import numpy as np
import pytest
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import wavemend
from wavemend.experiments.compare import Contender, compare
from wavemend.experiments.damage import DamageRecipe
from wavemend.experiments.figures import comparison_sheet, psnr_against_time

COLOUR = data.astronaut()[90:141, 190:253]
GREY = COLOUR[..., 1]


@pytest.mark.parametrize(
    "damage", [DamageRecipe(pixels=0.4, noise=8), DamageRecipe(coefficients=0.3)]
)
def test_scores_are_scikit_images_for_the_image_as_it_would_be_saved(damage):
    problem = damage.apply(COLOUR)
    (outcome,) = compare(COLOUR, problem, [Contender("apdhg", {"max_iterations": 30})])
    image = wavemend.solve(problem, "apdhg", max_iterations=30).image
    saved = np.rint(image).clip(0, 255).astype(np.uint8)
    assert outcome.psnr == pytest.approx(peak_signal_noise_ratio(COLOUR, saved))
    assert outcome.ssim == pytest.approx(structural_similarity(COLOUR, saved, channel_axis=-1))
    seconds, scores = zip(*outcome.curve, strict=True)
    assert list(seconds) == sorted(seconds)
    assert len(set(scores)) > 1 and scores[-1] == outcome.psnr


def test_other_images_are_scored_by_their_span_and_without_their_own_holes():
    image = GREY * 1e-3 + 50
    image[3, 4] = np.nan
    (outcome,) = compare(image, DamageRecipe(pixels=0.3).apply(image), ["harmonic"])
    error = np.sqrt(np.nanmean((outcome.result.image - image) ** 2))
    span = np.nanmax(image) - np.nanmin(image)
    assert outcome.psnr == pytest.approx(20 * np.log10(span / error))
    assert 0.8 < outcome.ssim < 1


def test_progress_spans_all_methods_and_its_time_is_not_counted(monkeypatch):
    clock, fractions = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def watch(state):
        fractions.append(state.fraction)
        clock[0] += 100

    problem = DamageRecipe(pixels=0.3).apply(GREY)
    outcomes = list(compare(GREY, problem, ["harmonic", "apdhg"], progress=watch))
    assert fractions == sorted(fractions) and 0.5 in fractions and fractions[-1] == 1
    assert [outcome.result.seconds for outcome in outcomes] == [0, 0]


def test_cancelling_ends_the_whole_comparison():
    cancel = threading.Event()
    outcomes = compare(
        GREY, DamageRecipe(pixels=0.3).apply(GREY), ["harmonic", "apdhg"], cancel=cancel
    )
    next(outcomes)
    cancel.set()
    with pytest.raises(wavemend.Cancelled):
        next(outcomes)


def test_an_original_of_another_shape_is_refused():
    with pytest.raises(wavemend.InputError, match=r"\(51, 63, 3\)"):
        next(compare(COLOUR, DamageRecipe(pixels=0.3).apply(GREY), ["harmonic"]))


@pytest.mark.parametrize(
    ("image", "channel_axis"),
    [
        (GREY[:1, :9], None),
        (np.stack([GREY] * 3).astype(np.uint16) * 16, None),
        (np.moveaxis(COLOUR, -1, 0)[:2] / 255, 0),
    ],
)
def test_thin_images_stacks_and_channels_get_a_sheet_and_a_plot(image, channel_axis):
    problem = DamageRecipe(pixels=0.3).apply(image, channel_axis=channel_axis)
    outcomes = list(compare(image, problem, ["harmonic", "none-such", "apdhg"]))
    sheet = comparison_sheet(image, problem, outcomes)
    assert sheet.shape[1] > 4 * 256 and len(np.unique(sheet)) > 50
    curves = psnr_against_time(outcomes).axes[0].lines
    assert [line.get_ydata()[-1] for line in curves] == [outcomes[0].psnr, outcomes[2].psnr]
