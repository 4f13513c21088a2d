"""Trying a method that reads other planes, which needs each window where it really lies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem, parallel
from wavemend_plugins.auto.hiding import holes_in
from wavemend_plugins.auto.trial import Box, Trial, stacked

# Another plane that lacks this share of the real holes is made to lack the hidden pixels too.
_SAME_DAMAGE = 0.8
# The limits on how much more or less a hidden pixel may count.
_REWEIGHTING = (1e-3, 5.0)


def fill_in_place(trial: Trial, fill: Callable[[ScaledProblem], np.ndarray]) -> np.ndarray:
    """Return a fill of ``trial.problem``, made window by window at the full resolution."""
    rows = trial.windows[0, :, 0]
    seams = np.zeros(len(rows), bool)
    height = (len(rows) + 1) // len(trial.places)
    seams[height - 1 :: height] = True

    def one(number: int) -> np.ndarray:
        sample, box = trial.places[number]
        window = replace(sample.crop(box), noise=0.0)
        coarse = trial.hidden[:, (rows == number) & ~seams]
        hidden = coarse.repeat(trial.step, 1).repeat(trial.step, 2)
        hidden = hidden[:, : window.shape[1], : window.shape[2]]
        return fill(_hiding(window, hidden))[:, :: trial.step, :: trial.step]

    return stacked(parallel(one, range(len(trial.places))), 0)


def with_sight(trial: Trial, unseen_in: Callable[[ScaledProblem], np.ndarray]) -> Trial:
    """Return the trial, weighted so that other planes see as much of it as of the real holes."""
    unseen = fill_in_place(trial, unseen_in)
    real, mock = (
        float(np.sum(weights * unseen) / max(weights.sum(), 1e-20))
        for weights in (trial.real_weights, trial.weights * trial.like_holes)
    )
    dark, lit = np.clip([real / (mock + 1e-6), (1 - real) / (1 - mock + 1e-6)], *_REWEIGHTING)
    weights = trial.weights * np.where(unseen, np.float32(dark), np.float32(lit))
    return replace(trial, weights=weights, unseen=unseen)


def _hiding(window: ScaledProblem, hidden: np.ndarray) -> ScaledProblem:
    """Return the window without ``hidden``, which planes that share its holes then lack as well."""
    others, holes = window.others, holes_in(window)

    def read(index: tuple[int, ...], box: Box) -> ScaledProblem:
        assert others is not None
        part = others.read(index, box)
        corner = np.array([edge.start for edge in box]) - window.origin
        start, stop = np.maximum(corner, 0), np.minimum(corner + part.shape[1:], holes.shape[1:])
        if (start >= stop).any():
            return part
        here = (slice(None), *map(slice, start, stop))
        there = (slice(None), *map(slice, start - corner, stop - corner))
        shared = part.lost[there][holes[here]]
        if shared.size == 0 or shared.mean() < _SAME_DAMAGE:
            return part
        also = np.zeros_like(part.lost)
        also[there] = hidden[here]
        return _without(part, also)

    return replace(_without(window, hidden), others=others and replace(others, read=read))


def _without(problem: ScaledProblem, hidden: np.ndarray) -> ScaledProblem:
    return replace(problem, data=problem.data * ~hidden, lost=problem.lost | hidden, guess=None)
