"""What `auto` adds to its prediction on request, and what that does to its errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavemend.plugin import InputError, ScaledProblem, Settlement, hole_width, run_method

_METHODS = {"grain": "grain", "copy": "patch-copy"}
_REACHES = {"none": 0, "grain": 40, "copy": 64}
# From this width on, a prediction looks like a smudge.
_SMUDGE_WIDTH = 14
# In holes this wide, copied texture has this many times the prediction's RMSE on photographs.
_COPY_WIDTH, _COPY_ERROR = 11, 1.15
# The grain's strength is measured in up to this many windows.
_WINDOWS = 3

_ADVICE = (
    'Wide holes come out smooth. To hide them, texture="copy" continues the texture around them '
    'in 2-D, and texture="grain" adds only noise.'
)
_SYNTHESISED = {
    "grain": "Texture was synthesised: the grain in the holes is random.",
    "copy": "Texture was synthesised: wide holes show copies from elsewhere in the image, and "
    "thin ones random grain.",
}


def reach(texture: str) -> int:
    """Return how far from a hole the texture's sources lie."""
    return _REACHES[texture]


def check(problem: ScaledProblem, texture: str) -> None:
    """Refuse a texture that cannot be added to such a problem."""
    if texture != "none" and problem.transform is not None:
        raise InputError(
            f'Lost coefficients leave no holes to put texture="{texture}" in; leave it out.'
        )
    if texture == "copy" and len(problem.spacing) != 2:
        raise InputError(
            'Texture is copied only in 2-D. Use texture="grain" for a volume, or solve it plane '
            "by plane."
        )


def allow_for(settlement: Settlement, samples: Sequence[ScaledProblem], texture: str) -> Settlement:
    """Return the prediction's settlement with the errors and notes that the texture calls for."""

    def noted(*notes: str) -> Settlement:
        return replace(settlement, notes=(*settlement.notes, *notes))

    samples = [sample for sample in samples if not sample.lost.all()]
    if texture == "none":
        # What other planes or bands show of a hole is not smooth.
        guided = any(note.startswith("Drew on") for note in settlement.notes)
        smudged = samples and not guided and hole_width(samples) >= _SMUDGE_WIDTH
        return noted(_ADVICE) if smudged else settlement
    if not samples:
        return noted("Planes that were wholly lost got no texture, as they show none to go by.")
    if not any(_holes(sample).any() for sample in samples):
        return noted("Planes without holes got no texture.")
    if settlement.errors is not None:
        errors, width = np.array(settlement.errors), hole_width(samples)
        # Grain is independent of the prediction's error, and stands for a part of it.
        widened = np.hypot(errors, np.minimum(_grain_strength(samples, width), errors))
        if texture == "copy" and width >= _COPY_WIDTH:
            widened = np.maximum(widened, _COPY_ERROR * errors)
        settlement = replace(settlement, errors=widened.tolist())
    if samples[0].noise > 0:
        return noted(_SYNTHESISED[texture], "The texture matches the image after denoising.")
    return noted(_SYNTHESISED[texture])


def added(problem: ScaledProblem, prediction: np.ndarray, texture: str, seed: int) -> np.ndarray:
    """Return ``prediction`` with texture in the holes."""
    if problem.lost.all():
        return prediction
    return run_method(replace(problem, guess=prediction), _METHODS[texture], seed=seed)


def widened_map(
    error_map: np.ndarray, problem: ScaledProblem, prediction: np.ndarray, textured: np.ndarray
) -> np.ndarray:
    """Return the error map of ``prediction``, widened to hold for ``textured``.

    Each pixel was moved by a known amount. With an error e of the prediction, twice the result
    covers 95% of e + move, to within 3% of that bound for any size of move.
    """
    move = np.where(_holes(problem), np.abs(textured - prediction), 0)
    return np.maximum(np.hypot(error_map, move / 2), 0.84 * error_map + move / 2)


def _holes(problem: ScaledProblem) -> np.ndarray:
    return problem.lost if problem.ignored is None else problem.lost & ~problem.ignored


def _grain_strength(samples: Sequence[ScaledProblem], width: float) -> np.ndarray:
    """Return each channel's root mean square of grain, from windows around some missing pixels."""
    places = [np.flatnonzero(_holes(sample).any(axis=0)) for sample in samples]
    firsts = np.cumsum([0, *map(len, places)])
    half = (32 if len(samples[0].spacing) == 2 else 12) + int(min(width, 128))
    squares, counts = np.zeros((2, samples[0].shape[0]))
    count = min(firsts[-1] // (4 * half**2) + 1, _WINDOWS)
    for rank in (2 * np.arange(count) + 1) * firsts[-1] // (2 * count):
        number = np.searchsorted(firsts, rank, "right") - 1
        centre = np.unravel_index(places[number][rank - firsts[number]], samples[number].shape[1:])
        window = samples[number].crop(tuple(slice(max(at - half, 0), at + half) for at in centre))
        if window.lost.mean() < 0.98:
            smooth = window.start()
            grain = added(window, smooth, "grain", 0) - smooth
            squares += np.sum(grain.reshape(len(grain), -1) ** 2, axis=1)
            counts += _holes(window).reshape(len(grain), -1).sum(axis=1)
    return np.where(counts, np.sqrt(squares / counts.clip(1)), np.inf)
