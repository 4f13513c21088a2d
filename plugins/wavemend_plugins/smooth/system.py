"""The linear system of a smoothest fill, and its solution by conjugate gradients."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wavemend_plugins.smooth import kernels
from wavemend_plugins.smooth.multilevel import Multilevel

_STEPS_PER_ITERATION = 6
# Crossing a gap of this many pixels costs less than starting a new run.
_GAP = 12
# Known pixels around the unknowns that a start is made from. A crop leaves at least as many.
_MARGIN = 16
# The last few systems of up to this size are kept, at about ten bytes a pixel at most.
_REMEMBERED_PIXELS = 1 << 20


class Energy(NamedTuple):
    """uᵀAu, where A is L for order 1 and L² + tension·L for order 2.

    L is the negative Laplacian with mirrored edges, and has a coupling along each of (z, y, x).
    """

    couplings: tuple[float, ...]
    order: int
    tension: float


class System:
    """The minimum of an energy over the holes; plus pull·‖u − data‖² over the other free pixels.

    The masks are shaped (z, y, x). Only the `box` around the free pixels counts, so the steps
    are the same in any crop. Vectors are float64 and hold the pixels of that box at `places`,
    which for sparse holes are only those around them.
    """

    def __init__(self, holes: np.ndarray, free: np.ndarray, energy: Energy, pull: float) -> None:
        shape, self.box = holes.shape, _box_around(free)
        holes, free = (np.ascontiguousarray(mask[self.box]) for mask in (holes, free))
        self.energy, self.pull = energy, pull
        self.unknowns = int(np.count_nonzero(free))
        parts = [_runs(dilated(free))] if energy.order == 2 else []
        self.wider = len(parts[0]) if parts else 0
        runs = np.concatenate([*parts, _runs(free)])
        starts = np.unravel_index(runs[:, 0], free.shape)
        corner = [part.start for part in self.box]
        runs[:, 8] = np.ravel_multi_index(tuple(map(np.add, starts, corner)), shape)
        self.places = _pack(runs, free)
        self.runs = runs.astype(np.uint64)
        self.kinds = 2 * self.packed(free).view(np.uint8) - self.packed(holes)
        self.multilevel = Multilevel(holes, self.places, *energy)

    def packed(self, values: np.ndarray) -> np.ndarray:
        """Return the vector of an array that has the shape of the box."""
        if self.places is None:
            return values.reshape(-1)
        if values.flags.c_contiguous:
            return values.take(self.places)
        return values[np.unravel_index(self.places, values.shape)]


def system_for(holes: np.ndarray, free: np.ndarray, energy: Energy, pull: float) -> System:
    """Return the system of these masks; the frames of a stack often have the same."""
    if holes.size > _REMEMBERED_PIXELS:
        return System(holes, free, energy, pull)
    return _remembered(np.packbits([holes, free]).tobytes(), holes.shape, energy, pull)


@lru_cache(maxsize=4)
def _remembered(bits: bytes, shape: tuple[int, ...], energy: Energy, pull: float) -> System:
    masks = np.unpackbits(np.frombuffer(bits, np.uint8), count=2 * math.prod(shape))
    holes, free = masks.view(bool).reshape(2, *shape)
    return System(holes, free, energy, pull)


def conjugate_gradients(
    system: System, data: np.ndarray, image: np.ndarray, started: bool
) -> Iterator[tuple[float, float]]:
    """Improve ``image`` in place; after every few steps, yield the squared and the RMS change.

    Unless it has been ``started``, its holes are first bridged along the rows.
    """
    solution, tree = system.packed(image[system.box]).astype(float), system.multilevel
    if not started:
        holes, known = np.flatnonzero(system.kinds == 1), np.flatnonzero(system.kinds != 1)
        solution[holes] = np.interp(holes, known, solution[known]) if known.size else 0
    residual, product = np.zeros((2, solution.size + len(tree.nodes)))
    if system.pull:
        given = system.packed(data[system.box])
        residual[: solution.size] = system.pull * (system.kinds == 2) * given
    direction, (couplings, _, tension) = solution.copy(), system.energy
    arguments = (
        *(system.runs, system.wider, system.kinds, np.array(couplings), tension, system.pull),
        *(tree.diagonal, tree.levels, tree.nodes, tree.weights, tree.gains),
        *(solution, residual, direction, product, np.zeros(solution.size), image.reshape(-1)),
    )
    kernels.iterate(1, -1.0, *arguments)
    direction[:], size = 0, math.inf
    while size:
        size, squares = kernels.iterate(_STEPS_PER_ITERATION, size, *arguments)
        yield squares, math.sqrt(squares / system.unknowns) if size else -math.inf


def dilated(mask: np.ndarray) -> np.ndarray:
    """Return a mask with the neighbours along each axis marked too."""
    wider = mask.copy()
    for axis in range(mask.ndim):
        source, target = mask.swapaxes(axis, 0), wider.swapaxes(axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return wider


def _box_around(mask: np.ndarray) -> tuple[slice, ...]:
    rows = np.asarray(mask.any(axis=2))
    marked = map(np.flatnonzero, (rows.any(axis=1), rows.any(axis=0), mask.any(axis=(0, 1))))
    return tuple(slice(max(int(m[0]) - _MARGIN, 0), int(m[-1]) + 1 + _MARGIN) for m in marked)


def _runs(mask: np.ndarray) -> np.ndarray:
    """Return runs that cover a boolean volume; the first and last column get their own."""
    depth, rows, columns = mask.shape
    inner = mask.reshape(-1, columns).copy()
    sides = [np.flatnonzero(inner[:, x]) * columns + x for x in sorted({0, columns - 1})]
    inner[:, 0] = inner[:, -1] = False
    starts, stops = np.flatnonzero(np.diff(inner.reshape(-1))).reshape(-1, 2).T + 1
    apart = np.ones(starts.size + 1, bool)
    apart[1:-1] = (starts[1:] - stops[:-1] >= _GAP) | (np.diff(starts // columns) > 0)
    starts = np.concatenate([starts[apart[:-1]], *sides])
    stops = np.concatenate([stops[apart[1:]], *(side + 1 for side in sides)])
    z, y, x = np.unravel_index(starts, mask.shape)
    along_z = (rows * columns * inside for inside in (z > 0, z < depth - 1))
    along_y = (columns * inside for inside in (y > 0, y < rows - 1))
    return np.column_stack([starts, stops, *along_z, *along_y, x > 0, x < columns - 1, starts])


def _pack(runs: np.ndarray, mask: np.ndarray) -> np.ndarray | None:
    """Renumber runs to skip the pixels that none reads; return the others, or None for all."""
    starts, lengths = runs[:, 0].copy(), runs[:, 1] - runs[:, 0]
    if lengths.sum() > 0.6 * mask.size:
        return None
    covered = np.zeros(mask.shape, bool)
    covered.put(np.repeat(runs[:, 1] - lengths.cumsum(), lengths) + np.arange(lengths.sum()), True)
    places = np.flatnonzero(dilated(covered))
    runs[:, 0] = first = places.searchsorted(starts)
    runs[:, 1] = first + lengths
    for k in (2, 4) if len(mask) > 1 else (4,):
        runs[:, k] = first - places.searchsorted(starts - runs[:, k])
        runs[:, k + 1] = places.searchsorted(starts + runs[:, k + 1]) - first
    return places
