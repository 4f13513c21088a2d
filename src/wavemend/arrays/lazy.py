"""Arrays that are read piece by piece: our own, and how to tell those of other libraries."""

import itertools
import math
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavemend.arrays.boxes import Box, assemble, extent, overlap, whole, within
from wavemend.arrays.cache import Cache
from wavemend.arrays.limits import check_size
from wavemend.core.progress import check_cancelled

#: Samples in a block: enough to be worth a read and a write, and few beside a tile's memory.
_BLOCK_SAMPLES = 1 << 20
#: The most that is read ahead of a writer: memory against decoding chunks more than once.
_BAND_BYTES = 1 << 25
#: Strips wider than two tiles are kept: the rows of a tile with its margins, up to so many bytes.
_WIDE, _STRIP_ROWS, _STRIPS_BYTES = 2048, 1536, 1 << 28


class StoredArray:
    """An array that is read when it is sliced, or given to `numpy.asarray`.

    ``read`` takes a slice with explicit limits for each axis, and returns those values. It is
    called from several threads, and must pickle to run on a cluster. ``chunks`` is the shape of
    the pieces that are decoded whole, if there are any.
    """

    #: Says without reading whether a box is blank. All blank boxes hold one and the same value.
    blank: Callable[[Box], bool] | None = None
    #: The `ZarrArray` that each value comes from, if there is one.
    origin: Any = None

    def __init__(
        self,
        read: Callable[[Box], Any],
        shape: Sequence[int],
        dtype: DTypeLike,
        chunks: Sequence[int] | None = None,
    ) -> None:
        self._read, self.shape = read, tuple(map(int, shape))
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.chunks: tuple[int, ...] | None = None
        if chunks is not None:
            self.chunks = (1,) * (len(shape) - len(chunks)) + tuple(map(int, chunks))

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = list(key) if isinstance(key, tuple) else [key]
        at = next((n for n, each in enumerate(keys) if each is ...), len(keys))
        keys[at : at + 1] = [slice(None)] * (self.ndim - len(keys) + (at < len(keys)))
        if len(keys) > self.ndim:
            raise IndexError(f"There are {len(keys)} indices for {self.ndim} axes.")
        box, rest = [], []
        for each, length in zip(keys, self.shape, strict=True):
            taken = range(length)[each if isinstance(each, slice) else operator.index(each)]
            ends = [taken] if isinstance(taken, int) else [*taken[:1], *taken[-1:]]
            box.append(slice(min(ends, default=0), max(ends, default=-1) + 1))
            rest.append(0 if isinstance(taken, int) else slice(None, None, taken.step))
        shape = extent(tuple(box))
        values = np.empty(shape, self.dtype) if 0 in shape else self._read(tuple(box))
        return np.asarray(values, self.dtype)[tuple(rest)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        check_size(self.shape, self.dtype)
        return np.asarray(self[whole(self.shape)], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<StoredArray of shape {self.shape}, {self.dtype.name}>"


def derived(read: Callable[[Box], Any], like: Any, dtype: DTypeLike | None = None) -> StoredArray:
    """Return a lazy array with the shape and chunks of ``like``, which may be a dask array."""
    chunks = getattr(like, "chunksize", getattr(like, "chunks", None))
    return StoredArray(read, like.shape, like.dtype if dtype is None else dtype, chunks)


def pointwise(read: Callable[[Box], Any], like: Any, dtype: DTypeLike | None = None) -> StoredArray:
    """Do as `derived`, for values that each depend only on that of ``like`` in the same place."""
    array = derived(read, like, dtype)
    if isinstance(like, StoredArray):
        array.blank, array.origin = like.blank, like.origin
    return array


def is_blank(array: Any, box: Box) -> bool:
    """Say whether an array knows a box to be blank, as where a store has no chunks."""
    return isinstance(array, StoredArray) and array.blank is not None and array.blank(box)


def rearranged(array: Any, axes: Sequence[int | None]) -> Any:
    """Return an array with its axes in another order, lazy if it was.

    ``axes`` names the old axis for each new one, or None for a new axis of length 1. Of the axes
    that it leaves out, the first entry is taken.
    """
    shape = [1 if axis is None else array.shape[axis] for axis in axes]
    read = _Rearranging(array, axes)
    if isinstance(array, np.ndarray):
        return read(whole(shape))
    old = derived(read, array).chunks
    chunks = old and [1 if axis is None else old[axis] for axis in axes]
    new = StoredArray(read, shape, array.dtype, chunks)
    new.blank = read.blank
    return new


class _Rearranging:
    def __init__(self, array: Any, axes: Sequence[int | None]) -> None:
        self._array, self._axes = array, axes

    def __call__(self, box: Box) -> np.ndarray:
        values, every = np.asarray(self._array[self._old(box)]), range(len(self._array.shape))
        order = [axis for axis in self._axes if axis is not None]
        return values.transpose(*order, *(a for a in every if a not in order)).reshape(extent(box))

    def blank(self, box: Box) -> bool:
        return is_blank(self._array, self._old(box))

    def _old(self, box: Box) -> Box:
        places = dict(zip(self._axes, box, strict=True))
        return tuple(places.get(axis, slice(0, 1)) for axis in range(len(self._array.shape)))


def in_wide_strips(array: Any, axes: str) -> bool:
    """Say whether a lazy array decodes rows much longer than a tile's, for any box."""
    columns, chunks = axes.index("X"), getattr(array, "chunks", None)
    return isinstance(array, StoredArray) and bool(
        chunks and _WIDE < array.shape[columns] <= chunks[columns]
    )


def keeping_strips(array: StoredArray, axes: str) -> StoredArray:
    """Return an array that remembers its last rows, if it is wide and stored in strips.

    Without that, each tile of a row would decode the same strips again.
    """
    if not in_wide_strips(array, axes):
        return array
    rows, sides = axes.index("Y"), list(array.chunks or ())
    sides[rows] *= max(_BLOCK_SAMPLES // math.prod(sides), 1)
    channels = math.prod(
        -(-n // s) for n, s, a in zip(array.shape, sides, axes, strict=True) if a in "CS"
    )
    most = _STRIPS_BYTES // (math.prod(sides) * array.dtype.itemsize)
    cache: Cache[np.ndarray] = Cache(max(min(channels * (_STRIP_ROWS // sides[rows] + 1), most), 1))
    return pointwise(partial(_from_strips, array, sides, cache), array)


def _from_strips(array: Any, sides: list[int], cache: Cache[np.ndarray], box: Box) -> np.ndarray:
    spans = [range(part.start // s * s, part.stop, s) for part, s in zip(box, sides, strict=True)]
    strips = (
        (at, tuple(slice(a, min(a + s, n)) for a, s, n in zip(at, sides, array.shape, strict=True)))
        for at in itertools.product(*spans)
    )
    return assemble(box, ((b, cache.get(at, partial(array.__getitem__, b))) for at, b in strips))


def reading_ahead(array: Any, rows: int) -> Callable[[Box], np.ndarray]:
    """Return a ``read`` for a writer that goes down a plane in strips; ``rows`` is that axis.

    Without it, each thin strip would decode a whole row of the array's chunks again.
    """
    side = (derived(np.asarray, array).chunks or [1] * array.ndim)[rows]
    last: tuple[Box, np.ndarray] | None = None

    def read(box: Box) -> np.ndarray:
        nonlocal last
        held, (start, stop) = last, (box[rows].start, box[rows].stop)
        if held is None or overlap(box, held[0]) != box:
            if extent(box)[rows + 1 :] != array.shape[rows + 1 :] or stop - start >= side:
                return np.asarray(array[box])
            most = _BAND_BYTES * (stop - start) // (math.prod(extent(box)) * array.dtype.itemsize)
            end = max(min(-(-stop // side) * side, start + most, array.shape[rows]), stop)
            band, last = (*box[:rows], slice(start, end), *box[rows + 1 :]), None
            held = last = band, np.asarray(array[band])
        return held[1][within(box, held[0])].copy()

    return read


def block_boxes(shape: Sequence[int], chunks: Sequence[int] | None = None) -> Iterator[Box]:
    """Yield boxes of about a million samples that cover ``shape``, each of whole ``chunks``.

    Without chunks, they follow each other as the samples of a C-ordered file do.
    """
    sides = [min(c, n) for c, n in zip(chunks or [1] * len(shape), shape, strict=True)]
    for axis in reversed(range(len(shape))):
        sides[axis] = min(sides[axis] * max(_BLOCK_SAMPLES // math.prod(sides), 1), shape[axis])
    counts = [-(-length // side) for length, side in zip(shape, sides, strict=True)]
    for number in range(math.prod(counts)):
        check_cancelled()
        corner = np.multiply(np.unravel_index(number, counts), sides).tolist()
        yield tuple(slice(c, min(c + s, n)) for c, s, n in zip(corner, sides, shape, strict=True))


def is_a(value: Any, module: str, name: str) -> bool:
    """Test for a class without importing its module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(array: Any) -> bool:
    """Return whether ``array`` is read piece by piece: a dask or zarr array, or one of ours."""
    foreign = is_a(array, "dask.array", "Array") or is_a(array, "zarr", "Array")
    return foreign or isinstance(array, StoredArray)
