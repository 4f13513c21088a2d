"""Specks: holes of a few pixels with nothing else lost nearby, which need no annealing."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem, kernel

# A speck has at most this many lost pixels, itself included, within this many rows and columns.
_MOST, _CLEARANCE = 4, 4


def split(problem: ScaledProblem) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the wanted specks, and of the other wanted pixels."""
    places = np.flatnonzero(problem.wanted)
    alone = np.empty(places.size, bool)
    _mark_alone(problem.lost.reshape(-1), *problem.shape[1:], places, alone)
    return places[alone], places[~alone]


def ignoring(problem: ScaledProblem, places: np.ndarray) -> ScaledProblem:
    """Return the problem with the lost pixels at flat ``places`` no longer wanted."""
    if places.size == 0:
        return problem
    ignored = np.zeros(problem.shape, bool) if problem.ignored is None else problem.ignored.copy()
    ignored.put(places, True)
    return replace(problem, ignored=ignored)


@kernel
def _mark_alone(
    lost: np.ndarray, rows: int, columns: int, places: np.ndarray, alone: np.ndarray
) -> None:
    """Mark the places that have few lost pixels around them."""
    for n in range(places.size):
        line = places[n] // columns
        x, y = places[n] - line * columns, line % rows
        first, stop = max(x - _CLEARANCE, 0), min(x + _CLEARANCE + 1, columns)
        row, count = line - min(y, _CLEARANCE), 0
        while count <= _MOST and row <= line + min(rows - 1 - y, _CLEARANCE):
            i = first
            while i < stop:
                count += lost[row * columns + i]
                i += 1
            row += 1
        alone[n] = count <= _MOST
