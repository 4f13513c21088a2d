"""From the candidates' errors on hidden pixels to the best blend, and its expected error."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from wavemend_plugins.auto.candidates import GUIDED, Blend, Candidate, heavy_tailed, straight
from wavemend_plugins.auto.trial import Trial

# One more candidate must lower the squared error by this share to be worth its time.
_PRICE, _SLOW_PRICE = 0.004, 0.012
# The price of a part that would take most of the time: any on specks, and beside smooth fills
# "smoothed", which solves for the known pixels too. This is 0.1 dB.
_HIGH_PRICE = 0.023
# The usual blend counts as much as this many hidden holes. Among bright sources, few holes tell.
_DOUBT, _BRIGHT_DOUBT = 6.0, 20.0
# How far that doubt favours other planes, whose worth a few hidden holes can miss.
_LEANING = 0.7
_LUCK = 4.0
# The squared error grows a little more slowly than the roughness that is measured beside a hole.
_ROUGHNESS_POWER = 0.8
# Going past the biharmonic fill, away from the harmonic one, suits very smooth images.
_LEAST_SHARE = {"harmonic": -0.3}
_MOST_PARTS = 4
# Among bright sources, 0.5 would judge large errors by their size, and 1 would count all alike.
_TAIL_POWER = 0.6
# Real and hidden holes whose depths differ by less than this factor count as alike.
_SAME_DEPTH = 1.4
# How the squared error falls with depth: between noise, which has 0, and photographs.
_SHALLOWER_POWER = 0.7
# No slow candidate has this share of the error of the best smooth fill.
_OUT_OF_REACH = 0.4
# On this many hidden holes, a curve that leaves this share of a quick error is not tried further.
_AMPLE, _CURVE_GAIN = 200, 0.98
# Real holes may by chance hold this many times the contrast of the hidden ones.
_CHANCE = 2.0
# Kriging's squared error over the biharmonic fill's, below which patches are tried too. This is
# 4 dB. Higher spends their time on more images that they do not help.
_PATTERN = 0.4


def worth_trying(trial: Trial, errors: Mapping[str, np.ndarray], name: str) -> bool:
    """Return whether a costly candidate may count, given the errors of those before it."""

    def size(other: str) -> float:
        return float(np.abs(errors[other][trial.hidden]).mean())

    if name == "smoothed":
        return size("harmonic") < size("biharmonic")
    smooth = min(size("biharmonic"), size("harmonic"))
    if GUIDED in errors and not trial.problem.noise and size(GUIDED) < _OUT_OF_REACH * smooth:
        return False
    if straight(name) != name and "asinh(biharmonic)" in errors and trial.hole_count > _AMPLE:
        return size("asinh(biharmonic)") < _CURVE_GAIN * size("biharmonic")
    return True


def hints_at_pattern(trial: Trial, errors: Mapping[str, np.ndarray]) -> bool:
    """Return whether kriging gains as much on a smooth fill as it does on periodic texture."""
    kriged, smooth = (np.sum(errors[name][trial.hidden] ** 2) for name in ("kriging", "biharmonic"))
    return bool(kriged < _PATTERN * smooth)


def _price(candidate: Candidate, effort: str, specks: bool) -> float:
    """Return by what share a candidate must lower the squared error to be worth its time."""
    if effort == "best":
        return _PRICE
    if specks:
        return 2 * _HIGH_PRICE if candidate.denoises else _HIGH_PRICE
    if effort == "fast" and candidate.denoises:
        return _HIGH_PRICE
    return _SLOW_PRICE if candidate.slow else _PRICE


def best_blend(
    trial: Trial,
    errors: Mapping[str, np.ndarray],
    tried: Mapping[str, Candidate],
    usual: Blend,
    effort: str,
) -> Blend:
    """Return the blend with the least error for its time, in shares of whole hundredths.

    The fewer holes were hidden, the closer it stays to the ``usual`` one.
    """
    names, specks = list(errors), trial.problem.settled.specks
    prices = {name: _price(tried[name], effort, specks) for name in names}
    matrix = np.array([errors[name][trial.hidden] for name in names], float)
    windows, weights = trial.windows[trial.hidden], trial.weights[trial.hidden]
    # A hot pixel, or an edge in one window, must not decide alone: both count less than in full.
    squares = np.median(matrix**2, axis=0) + 1e-20
    capped = np.minimum(squares, max(25 * np.quantile(squares, 0.9), 0.01))
    levels = np.bincount(windows, capped) / np.bincount(windows).clip(1)
    weights = weights * capped / squares / np.sqrt(levels[windows] + 0.1 * levels.mean())
    doubt = _DOUBT
    if heavy_tailed(trial.problem):
        doubt = _BRIGHT_DOUBT
        # Large errors count for less than their square, or a few stars would decide.
        weights = weights / (capped + capped.mean()) ** _TAIL_POWER
    products = np.einsum("ik,jk->ij", matrix * weights, matrix) / weights.sum()
    # Where a few pixels make up most of a candidate's error, what it cancels may be luck.
    terms = matrix**2 * weights + 1e-30
    luck = np.sum(terms**2, axis=1) / terms.sum(axis=1) ** 2
    products += np.diag(_LUCK * luck * (products.diagonal() - products.diagonal().min()))
    if GUIDED in names:
        blind = np.array([name != GUIDED for name in names])
        counted = np.zeros_like(trial.weights)
        counted[trial.hidden] = weights
        products += _revealed(trial, errors, counted)[0] * np.outer(blind, blind)
    # The usual blend only says how to share out what other planes do not get.
    prior = np.array([usual.get(name, 0.0) for name in names])
    away = np.eye(len(names)) - prior[:, None] / max(prior.sum(), 1e-9)
    if GUIDED in names:
        away[:, ~blind] = away[~blind] = 0
        away = np.vstack([away, _LEANING * blind])
    products += doubt / trial.hole_count * products.diagonal().min() * away.T @ away
    # Errors below float32's rounding count as equal, which leaves the first candidate.
    products += 1e-12 + np.eye(len(names)) * (1e-4 * products.diagonal() + 1e-15)
    best, least = {names[0]: 1.0}, np.inf
    for size in range(1, (2 if specks and effort != "best" else _MOST_PARTS) + 1):
        for subset in combinations(range(len(names)), size):
            part = products[np.ix_(subset, subset)]
            shares = np.linalg.solve(part, np.ones(size))
            if shares.sum() * least < 1:
                continue  # not even its best shares would do
            blend = _feasible([names[i] for i in subset], shares / shares.sum())
            shares = np.array(list(blend.values()))
            cost = shares @ part @ shares * (1 + sum(prices[name] for name in blend))
            if cost < least:
                best, least = blend, cost
    return {name: share for name, share in best.items() if share}


def blend_error(trial: Trial, errors: Mapping[str, np.ndarray], blend: Blend) -> np.ndarray:
    """Return the error of ``blend`` on the trial."""
    error = np.sum([share * errors[name] for name, share in blend.items()], axis=0)
    if trial.problem.extremes is None or GUIDED in blend:
        return error
    low, high = trial.problem.extremes.reshape(2, -1, *(1,) * (error.ndim - 1))
    return np.clip(error, np.minimum(low - trial.truth, 0), np.maximum(high - trial.truth, 0))


def is_shallow(trial: Trial) -> bool:
    """Return whether the real holes reach much farther from data than the hidden ones."""
    return trial.deeper > _SAME_DEPTH


def expected_errors(trial: Trial, errors: Mapping[str, np.ndarray], blend: Blend) -> list[float]:
    """Return the RMSE to expect of ``blend`` in the real holes of each channel."""
    axes = tuple(range(1, trial.truth.ndim))

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.sum(weights * values, axes, float) / np.maximum(weights.sum(axes, float), 1e-20)

    weights, error = trial.weights * trial.like_holes, blend_error(trial, errors, blend)
    guided = GUIDED in blend and trial.unseen is not None
    squares = mean((errors["harmonic"] if guided else error) ** 2, weights)
    squares *= trial.rougher**_ROUGHNESS_POWER
    if is_shallow(trial):
        # The error goes on growing, until the fill knows no more than a random pixel.
        known = ~trial.problem.lost
        spread = mean(trial.truth**2, known) - mean(trial.truth, known) ** 2
        squares = np.maximum(
            squares, np.minimum(squares * trial.deeper ** _depth_power(trial, error), 2 * spread)
        )
    elif trial.deeper < 1 / _SAME_DEPTH:
        squares *= trial.deeper**_SHALLOWER_POWER
    if guided:
        assert trial.unseen is not None
        dark, lit = mean(trial.unseen, trial.real_weights), weights * ~trial.unseen
        growth = np.maximum(
            trial.rougher ** (_ROUGHNESS_POWER / 2),
            _revealed(trial, errors, trial.weights)[1] ** 0.5,
        )
        seen = np.where(lit.any(axis=axes), growth * mean(error**2, lit), squares)
        # Hidden pixels that no guide sees stand for the real ones, if there are enough of them.
        unlit = weights * trial.unseen
        squares = np.where(mean(trial.unseen, weights) > dark / 2, mean(error**2, unlit), squares)
        squares = dark * squares + (1 - dark) * seen
    # The hidden pixels carry noise that the clean image lacks.
    return np.sqrt(np.maximum(squares - trial.problem.noise**2, 0.05 * squares)).tolist()


def _depth_power(trial: Trial, error: np.ndarray) -> float:
    """Return how the squared error grows with depth: as a random walk's, or faster if seen to."""
    depth, squares = trial.depths[trial.like_holes], error[trial.like_holes] ** 2 + 1e-20
    deep = depth > depth.mean()
    if not deep.any() or deep.all():
        return 1.0
    rise, run = (np.log(part[deep].mean() / part[~deep].mean()) for part in (squares, depth))
    return float(np.clip(rise / run, 1, 3))


def _revealed(
    trial: Trial, errors: Mapping[str, np.ndarray], counted: np.ndarray
) -> tuple[float, float]:
    """Measure what other planes show in the real holes beyond what they show in the hidden ones.

    A hole may hide an object that nothing around it hints at. The guided fill then differs from a
    smooth one by more than it does on hidden pixels. Return the excess of that mean squared
    difference, which every other candidate will miss, and its ratio. The hidden pixels are
    weighted by ``counted``.
    """
    squares = (errors[GUIDED] - errors["harmonic"]) ** 2
    real, mock = (
        float(np.sum(squares * weights) / max(weights.sum(), 1e-20))
        for weights in (trial.real_weights, counted * trial.like_holes)
    )
    explained = _CHANCE * mock * max(trial.rougher.mean(), 1)
    return max(real - explained, 0), (real + 1e-12) / (mock + 1e-12)


def _feasible(names: list[str], shares: np.ndarray) -> Blend:
    least = 0 if GUIDED in names else [_LEAST_SHARE.get(name, 0) for name in names]
    shares = np.maximum(shares, least)
    shares = np.round(shares / shares.sum(), 2)
    shares[shares.argmax()] += 1 - shares.sum()
    return dict(zip(names, shares.tolist(), strict=True))
