"""Lone pixels: lost ones with hardly any others nearby.

They are planned for apart, so that one more of them changes the fill of no distant hole.
"""

from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem

# A lone pixel has at most this many lost ones, itself included, within this many rows and columns.
_MOST, _CLEARANCE = 4, 13
# Below one lost pixel in so many, looking around each beats summing threes of threes.
_SPARSE = 2000


def split(problem: ScaledProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the wanted pixels that are lone, and of the others."""
    places = np.flatnonzero(problem.wanted)
    if len(problem.spacing) != 2:
        return places[:0], places
    channels, rows, columns = problem.shape
    side = 2 * _CLEARANCE + 1
    framed = np.zeros((channels, rows + side, columns + side), np.uint8)
    framed[:, _CLEARANCE : _CLEARANCE + rows, _CLEARANCE : _CLEARANCE + columns] = problem.lost
    lines = places // columns
    corners = places + side * lines + lines // rows * side * (columns + side)
    counts, row = framed.reshape(-1), columns + side
    if places.size * _SPARSE < counts.size:
        around = np.add.outer(row * np.arange(side), np.arange(side)).reshape(-1)
        alone = counts.take(corners[:, None] + around).sum(axis=1) <= _MOST
    else:
        for step in (1, 3, 9, row, 3 * row, 9 * row):
            if step == 9 * row:
                counts = np.minimum(counts, _MOST + 1)  # or a byte would overflow
            counts = counts[: -2 * step] + counts[step:-step] + counts[2 * step :]
        alone = counts[corners] <= _MOST
    return places[alone], places[~alone]


def ignoring(problem: ScaledProblem, places: np.ndarray) -> ScaledProblem:
    """Return the problem with the lost pixels at flat ``places`` no longer wanted."""
    if places.size == 0:
        return problem
    ignored = np.zeros(problem.shape, bool) if problem.ignored is None else problem.ignored.copy()
    ignored.put(places, True)
    return replace(problem, ignored=ignored)
