"""Specks: holes of a few pixels with nothing else lost nearby, which need no annealing."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem

# A speck has at most this many lost pixels, itself included, within this many rows and columns.
_MOST, _CLEARANCE = 4, 4
# Below one lost pixel in so many, looking around each beats summing 3×3 by 3×3 everywhere.
_SPARSE = 400


def split(problem: ScaledProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the wanted specks, and of the other wanted pixels."""
    places = np.flatnonzero(problem.wanted)
    channels, rows, columns = problem.shape
    side = 2 * _CLEARANCE + 1
    counts = np.zeros((channels, rows + side, columns + side), np.uint8)
    counts[:, _CLEARANCE : _CLEARANCE + rows, _CLEARANCE : _CLEARANCE + columns] = problem.lost
    lines = places // columns
    corners = places + side * lines + lines // rows * side * (columns + side)
    counts, row = counts.reshape(-1), columns + side
    if places.size * _SPARSE < counts.size:
        around = np.add.outer(row * np.arange(side), np.arange(side)).reshape(-1)
        alone = counts.take(corners[:, None] + around).sum(axis=1, dtype=np.uint8) <= _MOST
    else:
        for step in (1, 3, row, 3 * row):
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
