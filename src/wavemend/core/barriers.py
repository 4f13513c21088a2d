"""Ignored pixels as a barrier: a hole draws only on its own side of them.

Solvers take ignored pixels for lost ones, through which the far side would seep in. So a hole
beside them is solved in a box of its own, in which all that lies across is ignored as well. A
pixel lies across if the way to it around the barrier is much longer than the direct one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wavemend.arrays.boxes import Box, Index, anywhere, bounding, corner, grown
from wavemend.core.jit import kernel
from wavemend.core.problem import Problem

# Holes this near to a barrier are solved apart. It is also the detour that does not count, so
# that fewer ignored pixels than this are no barrier.
_NEAR = 8
# Beyond that, the way around may be this many times as long as the direct one.
_DETOUR = 1.2
# Holes that start in one cell of this side share a box.
_CELL = 128
# A hole that bends around a barrier is halved, at most this often, while the way between two of its
# pixels is longer than the direct one by this many.
_MOST_CUTS, _BEND = 3, 32
_UNREACHED = 1 << 30


class Side(NamedTuple):
    """Holes on one side of a barrier, within a box of their window."""

    box: Box
    holes: np.ndarray
    #: The pixels that they must not draw on; None if their side has no data.
    across: np.ndarray | None


def sides(problem: Problem, origin: Index, margin: Callable[[int], int]) -> Iterator[Side]:
    """Yield the holes beside a barrier, given how far the surroundings of a hole's width matter."""
    assert problem.ignored is not None
    free, holes = anywhere(~problem.ignored), anywhere(problem.lost)
    parts = ndimage.label(~free, np.ones((3,) * free.ndim))[0]
    barrier = (np.bincount(parts.ravel()) >= min(_NEAR, *free.shape[-2:]))[parts] & ~free
    labels = ndimage.label(holes)[0]
    places, groups = ndimage.find_objects(labels), defaultdict(list)
    for label in np.unique(labels[ndimage.maximum_filter(barrier, 2 * _NEAR + 1) & holes]):
        groups[tuple(np.add(corner(places[label - 1]), origin or 0) // _CELL)].append(label)
    for group in groups.values():
        own = np.isin(labels, group)
        tight = bounding(own)
        assert tight is not None
        width = 2 * int(ndimage.distance_transform_cdt(np.pad(own[tight], 1)).max())
        box = grown(tight, margin(width), free.shape)
        known = problem._known[:, *box]
        for part in _apart(own[box], free[box], _MOST_CUTS):
            around, direct = _ways(part, free[box])
            choices = around > _DETOUR * direct + _NEAR, around == _UNREACHED
            with_data = (each for each in choices if all((k & ~each).any() for k in known))
            yield Side(box, part, next(with_data, None))


def _apart(holes: np.ndarray, free: np.ndarray, cuts: int) -> Iterator[np.ndarray]:
    """Yield parts of ``holes`` of which none lies across a barrier from itself."""
    basins = ndimage.label(free)[0]
    for basin in np.unique(basins[holes]):
        part = holes & (basins == basin)
        first = _least(part, -_steps(_least(part, 0), free))
        around, direct = _ways(first, free)
        if cuts and (around - direct)[part].max() > _BEND:
            nearer = around <= _steps(_least(part, direct - around), free)
            for half in (part & nearer, part & ~nearer):
                yield from _apart(half, free, cuts - 1)
        else:
            yield part


def _least(among: np.ndarray, values: np.ndarray | int) -> np.ndarray:
    """Mark the first pixel ``among`` some that has the least value."""
    one = np.zeros(among.shape, bool)
    one.put(np.where(among, values, _UNREACHED).argmin(), True)
    return one


def _ways(start: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's steps from ``start`` through ``free`` pixels, and through any."""
    return _steps(start, free), _steps(start, np.ones_like(free))


def _steps(start: np.ndarray, free: np.ndarray) -> np.ndarray:
    # A closed frame spares the kernel all checks of the edges.
    steps = np.where(free, _UNREACHED * ~start, -1).astype(np.int32, order="C")
    steps = np.pad(steps, 1, constant_values=-1)
    queue, sources = np.empty(steps.size, np.int64), np.flatnonzero(steps == 0)
    queue[: sources.size] = sources
    strides = np.array(steps.strides) // steps.itemsize
    _flood(steps.reshape(-1), queue, sources.size, np.concatenate([strides, -strides]))
    return np.where(free, steps[(slice(1, -1),) * free.ndim], _UNREACHED)


@kernel
def _flood(steps: np.ndarray, queue: np.ndarray, count: int, moves: np.ndarray) -> None:
    """Count the steps from the pixels in ``queue`` to all unreached ones, breadth first."""
    done = 0
    while done < count:
        here = queue[done]
        done += 1
        for move in moves:
            if steps[here + move] == _UNREACHED:
                steps[here + move] = steps[here] + 1
                queue[count] = here + move
                count += 1
