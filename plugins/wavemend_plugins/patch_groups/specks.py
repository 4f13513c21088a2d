"""Specks: holes of a few pixels with nothing else lost nearby, each predicted in one step.

Their surroundings are known, so nothing needs annealing. The patches around the known pixels
nearby form one group, in which each counts by its likeness to the patch around the speck. The
prediction is the mean of the speck's pixel given the rest of its patch, under the group's
covariance.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from wavemend.plugin import ScaledProblem, check_cancelled, kernel, parallel
from wavemend_plugins.patch_groups import kernels

# A speck has at most this many lost pixels, itself included, within this many rows and columns.
_MOST, _CLEARANCE = 4, 4
# The figures below were set on photographs and micrographs. The patch is a disc of this squared
# radius, and of the second in each of the two nearest channels.
_DISC, _DISC_BESIDE = 5, 2
# Less of either lets the few likest patches decide, which suits edges and not noise.
_SOFTNESS, _RIDGE = 0.1, 2e-3
_RADIUS = 8
_BATCH = 128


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


def predict(
    problem: ScaledProblem, image: np.ndarray, specks: np.ndarray, radius: int | None
) -> np.ndarray:
    """Return the values at the flat indices ``specks``, given a smooth fill ``image``."""
    if specks.size == 0:
        return np.empty(0, np.float32)
    (channels, rows, columns), reach = problem.shape, radius or _RADIUS
    pixels, lost = image.reshape(-1), problem.lost.reshape(-1)
    steps = _neighbours(min(channels, 3))
    count = kernels.padded(steps.shape[1] + 1)

    def batch(places: np.ndarray) -> np.ndarray:
        check_cancelled()
        c, y, x = (a[:, None] for a in np.unravel_index(places, problem.shape))
        # The first and the last channel have both of their neighbours on one side.
        first = np.clip(c - 1, 0, max(channels - 3, 0))
        dc = (c - first + steps[0]) % min(channels, 3) + first - c
        dy, dx = steps[1:]
        offsets = (dc * rows + dy) * columns + dx
        usable = (y + dy >= 0) & (y + dy < rows) & (x + dx >= 0) & (x + dx < columns)
        usable &= ~lost.take(places[:, None] + offsets, mode="clip")
        features = np.zeros((places.size, count), np.int64)
        order = np.argsort(~usable, axis=1, kind="stable")
        features[:, : dy.size] = np.take_along_axis(offsets * usable, order, axis=1)
        (top, high), (left, wide) = (
            _window(at[:, 0], step * usable, reach, length)
            for at, step, length in ((y, dy, rows), (x, dx, columns))
        )
        sites = np.stack([places, (c[:, 0] * rows + top) * columns + left, high, wide], axis=1)
        room = np.zeros((count + 1) * (count + 17 + (2 * reach + 1) ** 2), np.float32)
        values = np.empty(places.size, np.float32)
        kernels.regress(pixels, columns, sites, features, lost, _SOFTNESS, _RIDGE, room, values)
        few = (usable & (steps[0] == 0)).sum(axis=1) < 4
        return np.where(few | (high * wide < count), pixels[places], values)

    batches = [specks[start : start + _BATCH] for start in range(0, specks.size, _BATCH)]
    return np.concatenate(parallel(batch, batches))


def _window(
    at: np.ndarray, steps: np.ndarray, radius: int, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and length of the stretch around ``at`` where all steps stay inside."""
    start = np.maximum(at - radius, -steps.min(axis=1, initial=0))
    return start, np.minimum(at + radius + 1, length - steps.max(axis=1, initial=0)) - start


@cache
def _neighbours(channels: int) -> np.ndarray:
    """Return the steps along (channels, y, x) to a patch's other pixels, the nearest first."""
    c, y, x = steps = np.mgrid[:channels, -3:4, -3:4].reshape(3, -1)
    squares = y**2 + x**2
    inside = np.where(c == 0, (squares > 0) & (squares <= _DISC), squares <= _DISC_BESIDE)
    return steps[:, inside][:, np.lexsort((squares[inside], c[inside]))]
