"""The search for bad rows and columns in one plane."""

import numpy as np

from wavemend_plugins.detectors.lines.kernels import best_runs, stuck_runs
from wavemend_plugins.detectors.lines.profiles import central_mean, offset_bands
from wavemend_plugins.detectors.noise import standardised

# The log likelihood that it costs to begin or end a line, and the most that one pixel may give. So
# a line is whole unless a good stretch of it is plainly sound.
_END_COST = 12.0
_MOST_EVIDENCE = 1.5
# An offset of this many times the noise speaks for damage whatever its sign.
_WILD = 4
# The rows over which the noise beside a line is averaged.
_NOISE_ROWS = 15
# Shorter runs are left: the scene has many.
_SHORTEST = 40
# A run is judged in pieces of this many rows, so that a slanted feature cannot average out.
_PIECE = 32
# What a run needs if it crosses the plane, if it reaches one edge as a blocked column does, and if
# it has two ends: its offset in standard errors, and over the unrest of its flanks. The scene has
# many more short lines than long ones, and more again that are two or three pixels wide.
_SIGNIFICANT = (6, 15, 25)
_CLEAR = (2, 5, 10)
_CLEAR_IF_WIDE = (3, 30, 40)


def bad_lines(values: np.ndarray, sensitivity: float) -> np.ndarray:
    """Mark the bad rows and columns of a plane, in which NaN is unusable."""
    plane, least = standardised(values)
    across = _bad_columns(np.ascontiguousarray(plane.T), least, sensitivity).T
    return _bad_columns(plane, least, sensitivity) | across


def _bad_columns(plane: np.ndarray, least: float, sensitivity: float) -> np.ndarray:
    marks = stuck_runs(plane, least / sensitivity)
    for (first, width), seen in offset_bands(plane, least, sensitivity).items():
        strip = plane[:, first - 2 : first + width + 2].astype(np.float64)
        noise = _noise_beside(strip, least)
        for place in range(width):
            expected = strip[:, 1] + (strip[:, -2] - strip[:, 1]) * (place + 1) / (width + 1)
            offsets = strip[:, place + 2] - expected
            bad = _extent(offsets, expected, noise, seen)
            for start, stop in np.flatnonzero(np.diff(bad, prepend=0, append=0)).reshape(-1, 2):
                run, ends = slice(start, stop), int(start > 0) + int(stop < len(plane))
                clear = (_CLEAR if width == 1 else _CLEAR_IF_WIDE)[ends]
                marks[run, first + place] |= (
                    stop - start >= min(_SHORTEST, len(plane))
                    and _significance(offsets[run] / noise[run]) * sensitivity > _SIGNIFICANT[ends]
                    and _clearance(strip[run], offsets[run], least) * sensitivity > clear
                )
    return marks


def _significance(scores: np.ndarray) -> float:
    """Return a run's offset in standard errors: a steady one, or one too large to need a sign."""
    scores = scores[~np.isnan(scores)]
    if not scores.size:
        return 0.0
    steady = np.abs(central_mean(scores[None], 0)[0][0])
    return float(np.fmax(steady, np.median(np.abs(scores)) - 1) * np.sqrt(scores.size))


def _clearance(strip: np.ndarray, offsets: np.ndarray, least: float) -> float:
    """Return a run's typical offset over the amount by which its flanks bend or step with it."""
    trend = (strip[:, -2] - strip[:, 1]) / (strip.shape[1] - 3)
    left, right = strip[:, 1] - strip[:, 0] - trend, strip[:, -1] - strip[:, -2] - trend
    pieces = max(len(strip) // _PIECE, 1)
    rows = np.linspace(0, len(strip) - 1, len(strip) // pieces * pieces).astype(int)
    offset, left, right = (
        np.abs(central_mean(each[rows].reshape(pieces, -1), least)[0])
        for each in (offsets, left, right)
    )
    ratios = offset / (np.nansum(left + right) / (2 * pieces) + least / np.sqrt(_PIECE))
    ratios = ratios[~np.isnan(ratios)]
    return float(np.median(ratios)) if ratios.size else 0.0


def _noise_beside(strip: np.ndarray, least: float) -> np.ndarray:
    """Return, for each row, how far a sound pixel would lie from the line between the flanks."""
    # The third difference of the two flanks on either side ignores slope and curvature.
    ratio = (strip.shape[1] - 1) / (strip.shape[1] - 3)
    third = (strip[:, -1] - strip[:, 0]) - ratio * (strip[:, -2] - strip[:, 1])
    sizes = np.abs(third) * np.sqrt(np.pi / 2 * 1.5 / (2 + 2 * ratio**2))
    window = np.ones(min(_NOISE_ROWS, len(strip)))
    counts = np.convolve(~np.isnan(sizes), window, "same")
    return np.convolve(np.nan_to_num(sizes), window, "same") / np.maximum(counts, 1) + least


def _extent(
    offsets: np.ndarray, expected: np.ndarray, noise: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Return the rows of a column that are bad, starting from those in which it was ``seen``.

    A wrong offset and gain are fitted to the rows that are thought bad, and those rows are chosen
    again by the likelihood of that fit against a sound column.
    """
    usable = ~np.isnan(offsets)
    scores, level = np.nan_to_num(offsets / noise), np.nan_to_num(expected)
    terms = np.column_stack((np.ones_like(level), level)) / noise[:, None]
    bad = seen.copy()
    for _ in range(3):
        rows = bad & usable
        if not rows.any():
            break
        weights = np.ones(np.count_nonzero(rows))
        for _ in range(3):  # towards least absolute deviations
            fit = np.linalg.lstsq(terms[rows] * weights[:, None], scores[rows] * weights)[0]
            weights = np.maximum(np.abs(scores[rows] - terms[rows] @ fit), 1) ** -0.5
        shift = terms @ fit
        evidence = np.where(np.abs(scores) > _WILD, np.inf, shift * (scores - shift / 2))
        bad = best_runs(np.clip(evidence, -_MOST_EVIDENCE, _MOST_EVIDENCE) * usable, _END_COST)
    return bad
