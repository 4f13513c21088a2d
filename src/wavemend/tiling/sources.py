"""Reading boxes from arrays that may be far larger than memory."""

import itertools
import math
import sys
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, assemble, extent
from wavemend.arrays.cache import Cache
from wavemend.arrays.lazy import is_a
from wavemend.core.layout import Layout
from wavemend.core.progress import check_cancelled

# Small chunks are read together, up to this many samples along an axis and bytes in all.
_BLOCK_SIDE, _BLOCK_BYTES = 512, 8 << 20
_MOST_CACHED_BYTES = 512 << 20


class Source:
    """An image or a mask, read in boxes of one plane.

    Neighbouring tiles overlap, so the chunks that were decoded last are kept.
    """

    def __init__(self, array: Any, layout: Layout, side: int, name: str = "image") -> None:
        self._array, self._layout = array, layout
        self._shape = layout.broadcast_shape(tuple(array.shape), name)
        self._axes = _own_axes(tuple(array.shape), self._shape)
        self._persisted = _persisted(array)
        self._grid = None
        if getattr(array, "chunks", None) is not None:
            spatial = [axis in layout.axes for axis in self._axes]
            self._grid = _blocks(array, spatial)
            sides = [int(np.diff(edges).max()) for edges in self._grid.edges]
            spans = [side if a in layout.axes else 1 for a in range(len(layout.shape))]
            if layout.channel_axis is not None:
                spans[layout.channel_axis] = layout.shape[layout.channel_axis]
            around = math.prod(
                min(-(-spans[axis] // length) + 2 * is_spatial, count)
                for axis, length, is_spatial, count in zip(
                    self._axes, sides, spatial, self._grid.counts, strict=True
                )
            )
            affordable = _MOST_CACHED_BYTES // (math.prod(sides) * array.dtype.itemsize)
            self._cache: Cache[np.ndarray] = Cache(max(min(2 * around, affordable), 2))

    def read(self, plane: Index, box: Box) -> np.ndarray:
        """Return a box of one plane, with the whole array's axes. It is not to be written to."""
        wanted = array_box(self._layout, plane, box)
        own = tuple(slice(0, 1) if n == 1 else s for n, s in zip(self._shape, wanted, strict=True))
        values = self._fetch(tuple(own[axis] for axis in self._axes)).reshape(extent(own))
        if values.shape != extent(wanted):
            values = np.broadcast_to(values, extent(wanted))
        return values

    def _fetch(self, box: Box) -> np.ndarray:
        grid = self._grid
        if grid is None:
            return self._load(box)
        return grid.gather(box, lambda i: self._cache.get(i, lambda: self._load(grid.box(i))))

    def _load(self, box: Box) -> np.ndarray:
        check_cancelled()
        if not is_a(self._array, "dask.array", "Array"):
            return self._array[box]
        if self._persisted:
            return _compute_on_cluster(self._array[box])
        return _compute_here(self._array, box)


def array_box(layout: Layout, plane: Index, box: Box) -> Box:
    """Return where a box of one plane lies in the whole array, with all of its channels."""
    places = dict(zip(sorted(layout.axes), box, strict=True))
    places |= {axis: slice(i, i + 1) for axis, i in zip(layout.plane_axes, plane, strict=True)}
    return tuple(places.get(axis, slice(0, n)) for axis, n in enumerate(layout.shape))


def _own_axes(shape: tuple[int, ...], padded: tuple[int, ...]) -> list[int]:
    """Return the axes of ``padded`` that remain when it loses ones to become ``shape``."""
    axes = iter(range(len(padded)))
    return [next(axis for axis in axes if padded[axis] == length) for length in shape]


def _blocks(array: Any, spatial: list[bool]) -> Grid:
    """Return the array's chunks, with small ones joined along the spatial axes."""
    if isinstance(array.chunks[0], tuple):
        edges = [sorted({0, *itertools.accumulate(sizes)}) for sizes in array.chunks]
    else:
        edges = [list(along) for along in Grid.regular(array.shape, array.chunks).edges]
    for axis in reversed(np.flatnonzero(spatial)):
        sides = [int(np.diff(along).max()) for along in edges]
        room = _BLOCK_BYTES // (math.prod(sides) * array.dtype.itemsize)
        count = max(min(_BLOCK_SIDE // sides[axis], room), 1)
        edges[axis] = [*edges[axis][:-1:count], edges[axis][-1]]
    return Grid(tuple(map(tuple, edges)))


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
    with distributed.worker_client() as client:
        return client.compute(part).result()
