"""The hold-out for lost coefficients: more of each band's coefficients are held out."""

from dataclasses import dataclass, replace

import numpy as np

from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Guided
from wavemend.core.transform import Band
from wavemend.validation.bars import ErrorBars, ErrorModel
from wavemend.validation.draws import Correlation
from wavemend.validation.holdout import HoldOut

# The share of each band's known coefficients to hold out. More makes the problem harder.
_SHARE = 0.12
# With that much more lost, the error is this many times as large. Set on photographs with 10 to 40%
# lost.
_EXCESS = 1.12


@dataclass(frozen=True, kw_only=True)
class Coefficients(HoldOut):
    """The bands are the strata."""

    #: For each held-out sample: its band's number, and the known samples that it stands for.
    bands: np.ndarray
    known_weights: np.ndarray

    def errors(self, image: np.ndarray, guided: bool = False) -> list[float]:
        squares, variance = self.residuals(image).astype(float) ** 2, self.problem.noise**2
        means = (np.bincount(self.bands, squares) / np.bincount(self.bands).clip(1))[self.bands]
        # The held-out samples carry noise. A known one has that noisy value to go by as well.
        clean = np.maximum(means - variance, 0.05 * means) / _EXCESS**2 + 1e-30
        parts = self.weights * clean + self.known_weights * clean * variance / (clean + variance)
        return np.sqrt(
            np.bincount(self.places // self.problem.data[0].size, parts, len(image))
        ).tolist()

    def error_bars(self, image: np.ndarray, guided: Guided | None = None) -> ErrorBars:
        model = ErrorModel.spread(self.problem, image, self.errors(image))
        misses = np.zeros_like(self.problem.data)
        misses.put(self.places, self.residuals(image) * np.sqrt(self.weights / self.weights.max()))
        scores = self.problem.inverse(misses)
        scores /= np.sqrt(np.mean(scores**2)) + 1e-30
        return ErrorBars(
            model, correlation=Correlation.learnt(scores, np.ones_like(scores), len(image), 1)
        )


def held_out_coefficients(problem: ScaledProblem) -> Coefficients | None:
    """Return the hold-out, unless samples are only bounded, or a damaged band has none left."""
    assert problem.transform is not None
    if problem.bounds is not None:
        return None
    random, hidden = np.random.default_rng(0), np.zeros_like(problem.lost)
    numbers, weights = np.zeros(hidden.shape, int), np.zeros((2, *hidden.shape), np.float32)
    for number, band in enumerate(problem.transform.bands(problem.shape[1:])):
        region = (slice(None), *band.region)
        lost = problem.lost[region]
        if not (lost.any() or problem.noise):
            continue
        hidden[region] = _like_loss(lost, random)
        gone, known, held = (
            part.sum(axis=(1, 2), keepdims=True) for part in (lost, ~lost, hidden[region])
        )
        if ((gone > 0) & (held == 0)).any():
            return None
        share = _energy(problem, band) / held.clip(1) / np.prod(problem.shape[1:])
        weights[0][region], weights[1][region] = gone * share, known * share
        numbers[region] = number * len(lost) + np.arange(len(lost))[:, None, None]
    places = np.flatnonzero(hidden)
    if not places.size:
        return None
    return Coefficients(
        problem=replace(problem.without(hidden), others=None),
        places=places,
        truth=problem.data.take(places),
        weights=weights[0].take(places).astype(float),
        groups=places % hidden[0].size,
        bands=numbers.take(places),
        known_weights=weights[1].take(places),
    )


def _like_loss(lost: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return known coefficients of a band to hold out: in blocks if the loss is, else at random."""
    paired = np.mean(lost[:, 1:, 1:] & lost[:, :-1, :-1]) if min(lost.shape[1:]) > 4 else 0
    if paired > lost.mean() * (1 + lost.mean()) / 2:
        hidden = np.roll(lost, np.array(lost.shape[1:]) // 2, (1, 2)) & ~lost
        if 0 < hidden.sum() < 0.7 * np.sum(~lost):
            return hidden
    draws = np.where(lost, 1, random.random(lost.shape[1:]))
    least = draws.min(axis=(1, 2), keepdims=True)
    return (draws <= np.maximum(_SHARE, least)) & ~lost


def _energy(problem: ScaledProblem, band: Band) -> float:
    """Return the sum of squares that an error of 1 in one of a band's coefficients stands for."""
    assert problem.transform is not None
    if problem.transform.tight:
        return 1.0
    impulse = np.zeros(problem.shape[1:], np.float32)
    part = impulse[band.region]
    part[tuple(np.array(part.shape) // 2)] = 1
    return float(np.sum(problem.transform.inverse(impulse) ** 2))
