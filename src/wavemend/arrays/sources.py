"""Reading boxes from arrays that may be far larger than memory."""

import itertools
import math
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavemend.arrays.boxes import Box, Grid, Index, assemble, extent, overlap, within
from wavemend.arrays.cache import Cache, nobody_waits
from wavemend.arrays.lazy import StoredArray, is_a, is_blank
from wavemend.core.layout import Layout
from wavemend.core.progress import check_cancelled

# Small chunks are read together, up to this many samples along an axis and bytes in all.
_BLOCK_SIDE, _BLOCK_BYTES = 512, 8 << 20
_MOST_CACHED_BYTES, _STACK_BYTES = 512 << 20, 128 << 20
# The usual side of a tile, by the number of spatial axes.
_TILE_SIDE = {2: 1024, 3: 128}


class Source:
    """An image or a mask, read in boxes of one plane.

    Neighbouring tiles overlap and planes draw on each other, so decoded chunks are kept.
    """

    def __init__(self, array: Any, layout: Layout, name: str = "image") -> None:
        self._array, self._layout = array, layout
        self._shape = layout.broadcast_shape(tuple(array.shape), name)
        self._axes = _own_axes(tuple(array.shape), self._shape)
        self._persisted = _persisted(array)
        self._grid = None
        if getattr(array, "chunks", None) is not None:
            self._grid, sides = _blocks(array, [axis in layout.axes for axis in self._axes])
            self._cache: Cache[np.ndarray] = Cache(self._capacity(self._grid, sides))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_planes"}

    def read(self, plane: Index, box: Box) -> np.ndarray:
        """Return a box of one plane as (channels, *spatial). It is not to be written to."""
        if self._planes is not None:
            return self._planes[plane][:, *box]
        own = self._own(wanted := self._layout.place(plane, box))
        values = self._fetch(tuple(own[axis] for axis in self._axes)).reshape(extent(own))
        if values.shape != extent(wanted):
            values = np.broadcast_to(values, extent(wanted))
        return self._layout.view(values)[(0,) * len(plane)]

    def is_blank(self, plane: Index, box: Box) -> bool:
        """Say without reading a file whether a box is blank; in memory, that is all zeros."""
        if self._planes is not None:
            return not self._planes[plane][:, *box].any()
        own = self._own(self._layout.place(plane, box))
        return is_blank(self._array, tuple(own[axis] for axis in self._axes))

    def _own(self, box: Box) -> Box:
        return tuple(slice(0, 1) if n == 1 else s for n, s in zip(self._shape, box, strict=True))

    @cached_property
    def _planes(self) -> np.ndarray | None:
        """An array that is in memory, as (*planes, channels, *spatial)."""
        if type(self._array) is not np.ndarray:
            return None
        everywhere = np.broadcast_to(self._array.reshape(self._shape), self._layout.shape)
        return self._layout.view(everywhere)

    def _capacity(self, grid: Grid, sides: list[int]) -> int:
        """Return how many blocks to keep: those around two tiles, in a few planes of a stack."""
        layout, blocks = self._layout, 2
        for axis, side, count in zip(self._axes, sides, grid.counts, strict=True):
            if axis in layout.axes:
                count = min(count, -(-_TILE_SIDE[len(layout.axes)] // side) + 2)
            elif axis != layout.channel_axis:
                count = 1
            blocks *= count
        size = math.prod(sides) * self._array.dtype.itemsize
        if layout.plane_count > 1:
            blocks = max(blocks, min(_STACK_BYTES // size, 32 * blocks))
        return max(min(blocks, _MOST_CACHED_BYTES // size), 2)

    def _fetch(self, box: Box) -> np.ndarray:
        grid = self._grid
        if grid is None:
            return self._load(box)
        return grid.gather(box, lambda i: self._cache.get(i, lambda: self._load(grid.box(i))))

    def _load(self, box: Box) -> np.ndarray:
        return load(self._array, box, self._persisted)


def load(array: Any, box: Box, persisted: bool | None = None) -> np.ndarray:
    """Return a box of any array, also from within a task of dask."""
    check_cancelled()
    if not is_a(array, "dask.array", "Array"):
        return array[box]
    if _persisted(array) if persisted is None else persisted:
        return _compute_on_cluster(array[box])
    return _compute_here(array, box)


class PlaneMap(StoredArray):
    """A lazy array of ``layout``'s shape, from a function that returns any box of a plane."""

    def __init__(
        self, layout: Layout, dtype: DTypeLike, read: Callable[[Index, Box], np.ndarray]
    ) -> None:
        super().__init__(self._gather, layout.shape, dtype)
        self._layout, self._read_plane = layout, read
        self._tiles = Grid.regular(layout.plane_shape, _TILE_SIDE[len(layout.axes)])
        first = (0,) * len(layout.plane_axes), self._tiles.box((0,) * len(layout.axes))
        #: The shape of the boxes that it is best read in.
        self.tile_shape = extent(layout.place(*first))

    def _gather(self, box: Box) -> np.ndarray:
        layout, values = self._layout, np.empty(extent(box), self.dtype)
        spatial = tuple(box[axis] for axis in sorted(layout.axes))
        channels = slice(None) if layout.channel_axis is None else box[layout.channel_axis]
        view = layout.view(values)
        for index in np.ndindex(view.shape[: len(layout.plane_axes)]):
            plane = tuple(box[a].start + i for a, i in zip(layout.plane_axes, index, strict=True))
            for tile in self._tiles.touching(spatial):
                check_cancelled()
                part = overlap(self._tiles.box(tile), spatial)
                view[index][:, *within(part, spatial)] = self._read_plane(plane, part)[channels]
        return values


def _own_axes(shape: tuple[int, ...], padded: tuple[int, ...]) -> list[int]:
    """Return the axes of ``padded`` that remain when it loses ones to become ``shape``."""
    axes = iter(range(len(padded)))
    return [next(axis for axis in axes if padded[axis] == length) for length in shape]


def _blocks(array: Any, spatial: list[bool]) -> tuple[Grid, list[int]]:
    """Return the array's chunks with small ones joined along the spatial axes, and their sides."""
    irregular = isinstance(array.chunks[0], tuple)
    lengths = map(max, array.chunks) if irregular else array.chunks
    sides = [min(side, n) for side, n in zip(lengths, array.shape, strict=True)]
    joined = [1] * len(sides)
    for axis in reversed(np.flatnonzero(spatial)):
        room = _BLOCK_BYTES // (math.prod(sides) * array.dtype.itemsize)
        joined[axis] = max(min(_BLOCK_SIDE // sides[axis], room), 1)
        sides[axis] = min(sides[axis] * joined[axis], array.shape[axis])
    if not irregular:
        return Grid.regular(array.shape, sides), sides
    edges = (sorted({0, *itertools.accumulate(sizes)}) for sizes in array.chunks)
    return Grid(tuple((*e[:-1:n], e[-1]) for e, n in zip(edges, joined, strict=True))), sides


def _persisted(array: Any) -> bool:
    """Return whether a dask array's chunks live on a cluster, once they are all there."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not is_a(array, "dask.array", "Array"):
        return False
    # Asking the array itself would spell out every task of its graph.
    layers = [layer for layer in array.dask.layers.values() if layer.is_materialized()]
    futures = distributed.futures_of([list(layer.values()) for layer in layers])
    if futures:
        # Tiles that waited for their input would hold the threads that are to compute it.
        distributed.wait(futures)
    return bool(futures)


def _compute_here(array: Any, box: Box) -> np.ndarray:
    """Compute the chunks of a box. Slicing would cost time for every chunk of the whole array."""
    from dask.local import get_sync

    chunks = Grid(tuple((0, *itertools.accumulate(sizes)) for sizes in array.chunks))
    indices = list(chunks.touching(box))
    keys = [(array.name, *index) for index in indices]
    # Without callbacks of its own, this would report to the progress bar of the outer graph.
    values = get_sync(dict(array.dask.cull(set(keys))), keys, callbacks=())
    return assemble(box, zip(map(chunks.box, indices), map(np.asanyarray, values), strict=True))


def _compute_on_cluster(part: Any) -> np.ndarray:
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return distributed.get_client().compute(part).result()
    with nobody_waits(), distributed.worker_client() as client:
        return client.compute(part).result()
