"""Finding columns that stand apart from their neighbours, on average over many rows."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavemend_plugins.detectors.noise import SIGMA_PER_MEDIAN

# The stretches of rows that are averaged, beside all of them. Short ones find short lines, and long
# ones faint lines.
_STRETCHES = (48, 144)
_FEWEST_ROWS = 16
# A column is compared with the scatter of this many around it, and must exceed it this many times.
_COMPARED = 33
_THRESHOLD = 5.0
# For bands of 1, 2 and 3 columns: by what part of the band's offset its flanks may lean towards it.
# Those of a real line that is 1.5 pixels wide at half maximum lean by 0.4, 0.09 and 0.01.
_LEAN = (0.15, 0.05, 0.05)
# The part of the offset by which the scene may step across the band.
_STEP = 0.3
# The outer columns of a band of three have this part of its peak offset; a real line is rounder.
_FLAT_TOP = 0.7


def offset_bands(
    plane: np.ndarray, least: float, sensitivity: float
) -> dict[tuple[int, int], np.ndarray]:
    """Return the rows in which each band, given as (first column, width), stands apart."""
    bands: dict[tuple[int, int], np.ndarray] = {}
    if plane.shape[1] < 8:
        return bands
    slopes = np.ascontiguousarray(np.diff(plane, axis=1).T)
    for rows in _stretches(len(plane)):
        mean, error = central_mean(slopes[:, rows], least)
        # A bad column spoils the errors of the slopes on either side, but not those next to them.
        beside = np.fmin(np.roll(error, 1), np.roll(error, -2))
        scatter = np.fmax(_scatter(mean), beside)
        for band in _bands(mean, scatter, _THRESHOLD / sensitivity):
            bands.setdefault(band, np.zeros(len(plane), bool))[rows] = True
    return bands


def _stretches(height: int) -> Iterator[slice]:
    yield slice(0, height)
    for length in _STRETCHES:
        if length < height:
            for start in np.linspace(0, height - length, -(-2 * height // length) - 1).astype(int):
                yield slice(start, start + length)


def central_mean(values: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the middle half of each row's usable values, and its standard error."""
    ordered = np.sort(values, axis=1)
    counts = np.count_nonzero(ordered == ordered, axis=1)
    lines, cut = np.arange(len(values)), counts // 4
    sums = np.cumsum(ordered, axis=1, dtype=np.float64)
    last, kept = counts - cut - 1, np.maximum(counts - 2 * cut, 1)
    mean = (sums[lines, last] - sums[lines, cut] + ordered[lines, cut]) / kept
    deviation = (ordered[lines, last] - ordered[lines, cut]) / (2 / SIGMA_PER_MEDIAN)
    return np.where(counts >= _FEWEST_ROWS, mean, np.nan), (deviation + least) / np.sqrt(counts + 1)


def _scatter(slopes: np.ndarray) -> np.ndarray:
    """Return the usual distance of a column from the mean of its neighbours, at each slope."""
    bends = np.abs(np.diff(slopes, append=np.nan)) / 2
    usable = ~np.isnan(bends)
    if not usable.any():
        return bends
    known = np.pad(bends[usable], _COMPARED // 2, mode="reflect")
    local = np.sort(sliding_window_view(known, _COMPARED), axis=1)[:, _COMPARED // 2]
    local = SIGMA_PER_MEDIAN * np.maximum(local, np.median(local))
    return np.interp(np.arange(len(bends)), np.flatnonzero(usable), local)


def _bands(slopes: np.ndarray, scatter: np.ndarray, threshold: float) -> Iterator[tuple[int, int]]:
    """Yield the bands that leave the line between their flanks, while the flanks keep to it."""
    for width, lean_limit in enumerate(_LEAN, 1):
        steps = sliding_window_view(slopes, width + 3).T
        trend = steps[1:-1].mean(axis=0)
        offsets = np.cumsum(steps[1:-2] - trend, axis=0)
        offset = np.minimum(np.abs(offsets[0]), np.abs(offsets[-1]))
        noise = scatter[1 : len(offset) + 1]
        lean = np.abs(steps[0] - steps[-1]) / 2
        step = np.abs((steps[0] + steps[-1]) / 2 - trend)
        apart = (
            (offset > threshold * noise)
            & (lean < lean_limit * offset + noise)
            & (step < _STEP * offset + noise)
        )
        if width > 2:
            apart &= offset > _FLAT_TOP * np.abs(offsets).max(axis=0)
        yield from ((int(first) + 2, width) for first in np.flatnonzero(apart))
