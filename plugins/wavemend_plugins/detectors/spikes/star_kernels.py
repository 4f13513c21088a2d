"""Fitting a point of light beneath whatever damage lies on it.

``light`` is a padded plane less its background. A star is (row, column, falloff, peak), and its
profile is Moffat's, peak·(1 + a·r²)^−β, where a is such that it keeps the share ``falloff`` of its
peak at r = 1. β is 2 to the power ``squarings``: 2 has broad wings, and 64 is all but Gaussian.
"""

import numpy as np

from wavemend.plugin import kernel

#: Stars are fitted within this many pixels of their centre.
RADIUS = 3
#: A pixel is no part of a star if it lies this many standard deviations above it.
OUTLIER = 3.0
# The softest profile that is tried; wider things are never taken for spikes.
_SOFTEST = 0.9


@kernel
def profile(squared_distance: float, steepness: float, squarings: int) -> float:
    """Return (1 + a·r²)^−β."""
    value = 1 / (1 + steepness * squared_distance)
    for _ in range(squarings):
        value *= value
    return value


@kernel
def steepness_of(falloff: float, squarings: int) -> float:
    """Return the a of a profile that keeps the share ``falloff`` one pixel away."""
    return falloff ** (-1 / 2**squarings) - 1


@kernel
def leeway(share: float) -> float:
    """Return how far stars differ where the profile is ``share``, relative to their centres."""
    root = np.sqrt(share)
    return root * np.sqrt(root)


@kernel
def _misfit(
    light: np.ndarray,
    noise: float,
    row: int,
    column: int,
    star: np.ndarray,
    squarings: int,
    scatter: float,
    scratch: np.ndarray,
) -> float:
    """Set the star's peak, and return its cost in the square around a pixel.

    Damage only adds light. So the peak starts as the highest that fits beneath the data, and a
    pixel above the star costs no more than an outlier does, while one below it costs in full.
    """
    steepness, count, peak = steepness_of(star[2], squarings), 0, np.inf
    values, shares, slack = scratch[0], scratch[1], scratch[2]
    for i in range(row - RADIUS, row + RADIUS + 1):
        for j in range(column - RADIUS, column + RADIUS + 1):
            if light[i, j] == light[i, j]:
                share = profile((i - star[0]) ** 2 + (j - star[1]) ** 2, steepness, squarings)
                values[count], shares[count] = light[i, j], share
                slack[count] = scatter * leeway(share)
                if share > 0.1:
                    peak = min(peak, (max(light[i, j], 0) + noise) / share)
                count += 1
    if peak == np.inf:
        star[3] = 0
        return np.inf
    for _ in range(2):
        above, below = 0.0, 1e-30
        for k in range(count):
            weight, residual = 1 / (noise**2 + (peak * slack[k]) ** 2), values[k] - peak * shares[k]
            if residual < 0 or residual**2 * weight < OUTLIER**2:
                above += weight * shares[k] * values[k]
                below += weight * shares[k] ** 2
        peak = max(above / below, 0)
    star[3], cost = peak, 0.0
    for k in range(count):
        residual = values[k] - peak * shares[k]
        square = residual**2 / (noise**2 + (peak * slack[k]) ** 2)
        cost += min(square, OUTLIER**2) if residual > 0 else square
    return cost


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a star; a slice assignment takes seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]


@kernel
def fit_stars(
    light: np.ndarray,
    noise: np.ndarray,
    places: np.ndarray,
    sharpest: float,
    squarings: int,
    scatter: float,
) -> np.ndarray:
    """Return the best star within a pixel of each flat place, by a grid and a compass search."""
    stars = np.zeros((len(places), 4))
    scratch, trial = np.empty((3, (2 * RADIUS + 1) ** 2)), np.empty(4)
    for n in range(len(places)):
        row, column = divmod(places[n], light.shape[1])
        star, least, deviation = stars[n], np.inf, float(noise[row, column])
        for k in range(50):
            trial[0], trial[1] = row + (k % 5 - 2) * 0.4, column + (k // 5 % 5 - 2) * 0.4
            trial[2] = sharpest ** (0.8 if k < 25 else 0.4)
            cost = _misfit(light, deviation, row, column, trial, squarings, scatter, scratch)
            if cost < least or k == 0:
                least = cost
                _copy(trial, star)
        step = 0.2
        for _ in range(24):
            before = least
            for move in range(6):
                _copy(star, trial)
                trial[move // 2] += step * (1 - 2 * (move % 2)) * (0.3 if move > 3 else 1)
                trial[2] = min(max(trial[2], sharpest), _SOFTEST)
                if max(abs(trial[0] - row), abs(trial[1] - column)) > 1.5:
                    continue
                cost = _misfit(light, deviation, row, column, trial, squarings, scatter, scratch)
                if cost < least:
                    least = cost
                    _copy(trial, star)
            if least == before:
                step /= 2
                if step < 0.02:
                    break
    return stars
