"""The error to expect from lost coefficients, found by hiding more of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavemend.plugin import Band, ScaledProblem, run_method

# The share of each band's known coefficients to hide. More makes the trial harder than the task.
_SHARE = 0.12
_STEPS = 40
# The trial's short run of total variation, with more lost, has this many times the RMSE of the
# full run, and of the blend with patches. Set on photographs with 10 to 40% lost.
_TRIAL_EXCESS = {False: 1.15, True: 1.45}
_MOST_SAMPLES = 3


def coefficient_errors(
    samples: Sequence[ScaledProblem], patches: bool
) -> tuple[list[float], np.ndarray] | None:
    """Return each channel's RMSE over the image, and a rough image of the first sample.

    There is no figure for noisy or quantised data, or if a band has too little left to hide.
    """
    if samples[0].noise > 0 or any(sample.bounds is not None for sample in samples):
        return None
    trials = [_trial(sample) for sample in samples[:_MOST_SAMPLES]]
    done = [trial for trial in trials if trial is not None]
    if len(done) < len(trials):
        return None
    squares = np.mean([squares for squares, _ in done], axis=0)
    return (np.sqrt(squares) / _TRIAL_EXCESS[patches]).tolist(), done[0][1]


def _trial(problem: ScaledProblem) -> tuple[np.ndarray, np.ndarray] | None:
    assert problem.transform is not None
    bands, random = problem.transform.bands(problem.shape[1:]), np.random.default_rng(0)
    hidden = np.zeros_like(problem.lost)
    for band in bands:
        lost = problem.lost[:, *band.region]
        hidden[:, *band.region] = _like_loss(lost, random)
        if (lost.any(axis=(1, 2)) & ~hidden[:, *band.region].any(axis=(1, 2))).any():
            return None
    harder = replace(problem, data=problem.data * ~hidden, lost=problem.lost | hidden, guess=None)
    image = run_method(harder, "apdhg", max_iterations=_STEPS)
    misses = (problem.forward(image) - problem.data) ** 2 * hidden
    squares = np.zeros(len(image))
    for band in bands:
        total, tried, lost = (
            part[:, *band.region].sum(axis=(1, 2)) for part in (misses, hidden, problem.lost)
        )
        if lost.any():
            squares += total / tried.clip(1) * lost * _energy(problem, band)
    return squares / image[0].size, image


def _like_loss(lost: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return known coefficients of a band to hide: in blocks if the loss is, else at random."""
    if not lost.any():
        return np.zeros_like(lost)
    paired = np.mean(lost[:, 1:, 1:] & lost[:, :-1, :-1]) if min(lost.shape[1:]) > 4 else 0
    if paired > lost.mean() * (1 + lost.mean()) / 2:
        hidden = np.roll(lost, np.array(lost.shape[1:]) // 2, (1, 2)) & ~lost
        if 0 < hidden.sum() < 0.7 * np.sum(~lost):
            return hidden
    draws = np.where(lost, 1, random.random(lost.shape[1:]))
    least = draws.min(axis=(1, 2), keepdims=True)
    return (draws <= np.maximum(_SHARE, least)) & ~lost


def _energy(problem: ScaledProblem, band: Band) -> float:
    """Return the sum of squares of the image of one coefficient of a band."""
    assert problem.transform is not None
    impulse = np.zeros(problem.shape[1:], np.float32)
    part = impulse[band.region]
    part[tuple(np.array(part.shape) // 2)] = 1
    return float(np.sum(problem.transform.inverse(impulse) ** 2))
