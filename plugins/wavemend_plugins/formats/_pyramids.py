"""Coarser copies of an image: means of what is known, or for classes one of the values."""

import math
from functools import partial
from typing import Any

import numpy as np

from wavemend.plugin import StoredArray, block_boxes
from wavemend_plugins.formats._shared import Slices


def shrunk(data: Any, shape: tuple[int, ...], *, pick: bool, nodata: float | None) -> StoredArray:
    """Return ``data`` at a coarser ``shape``, lazily. With ``pick``, values are never averaged."""
    coarse = StoredArray(partial(_shrunk_box, data, shape, pick, nodata), shape, data.dtype)
    if isinstance(data, StoredArray) and data.blank is not None:
        coarse.blank = partial(_blank, data, shape)
    return coarse


def _blank(data: Any, shape: tuple[int, ...], box: Slices) -> bool:
    edges = map(_cell_edges, data.shape, shape, box)
    return data.blank(tuple(slice(int(along[0]), int(along[-1])) for along in edges))


def _shrunk_box(
    data: Any, shape: tuple[int, ...], pick: bool, nodata: float | None, box: Slices
) -> np.ndarray:
    edges = list(map(_cell_edges, data.shape, shape, box))
    cells = [max(int(np.diff(along).max()), 1) for along in edges]
    out = np.empty([part.stop - part.start for part in box], data.dtype)
    # A box of a deep level covers more of the image than memory holds.
    for block in block_boxes([n * c for n, c in zip(out.shape, cells, strict=True)], cells):
        own = tuple(slice(b.start // c, b.stop // c) for b, c in zip(block, cells, strict=True))
        bounds = [along[part.start : part.stop + 1] for along, part in zip(edges, own, strict=True)]
        values = np.asarray(data[tuple(slice(int(along[0]), int(along[-1])) for along in bounds)])
        out[own] = _reduced(values, [along[:-1] - along[0] for along in bounds], pick, nodata)
    return out


def _cell_edges(old: int, new: int, part: slice) -> np.ndarray:
    """Return where some of ``new`` coarse samples begin among ``old``, and where the last ends."""
    factor = max(round(old / new), 1)
    exact = new in (old // factor, math.ceil(old / factor))
    cells = np.arange(part.start, part.stop + 1, dtype=np.int64)
    return np.minimum(cells * factor if exact else cells * old // new, old)


def _summed(values: np.ndarray, starts: np.ndarray, axis: int, dtype: type) -> np.ndarray:
    """Do as `numpy.add.reduceat`, which is several times slower for the usual cells of two."""
    if values.shape[axis] != 2 * len(starts) or (np.diff(starts) != 2).any():
        return np.add.reduceat(values, starts, axis, dtype=dtype)
    even, odd = (values[(slice(None),) * axis + (slice(first, None, 2),)] for first in (0, 1))
    return np.add(even, odd, dtype=dtype)


def _reduced(
    values: np.ndarray, starts: list[np.ndarray], pick: bool, nodata: float | None
) -> np.ndarray:
    first = values
    axes = [axis for axis, along in enumerate(starts) if len(along) < values.shape[axis]]
    for axis in axes:
        first = first.take(starts[axis], axis)
    if pick or not axes:
        return first
    known = np.isfinite(values)
    if nodata is not None:
        with np.errstate(over="ignore"):
            known &= values != nodata
    sums: Any = np.where(known, values, 0)
    counts: Any = known
    for axis in axes:
        sums = _summed(sums, starts[axis], axis, np.float64)
        counts = _summed(counts, starts[axis], axis, np.int32)
    means = sums / np.maximum(counts, 1)
    if values.dtype.kind != "f":
        means = np.minimum(np.rint(means), np.nextafter(float(np.iinfo(values.dtype).max) + 1, 0))
        means += means == nodata
    return np.where(counts > 0, means.astype(values.dtype), first)
