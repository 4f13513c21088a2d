"""Opening a Zarr, TIFF or NPY image without reading its pixels."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, extent
from wavemend.arrays.cache import Cache
from wavemend.arrays.lazy import Windowed
from wavemend.io.formats import format_of, reading
from wavemend.io.image import Image
from wavemend.io.limits import MAX_AXES, check_size, cut_short


def open_image(path: Path) -> Image | None:
    """Return an image whose pixels are read box by box, or None if it can only be read whole."""
    found = format_of(path)
    opener = {"Zarr": _open_zarr, "TIFF": _open_tiff, "NPY": _open_npy}.get(found.name)
    if opener is None:
        return None
    with reading(path, found.name):
        image = opener(path)
        if image is None:
            return None
        shape = image.pixels.shape
        if image.pixels.dtype.kind not in "biuf" or not 2 <= len(shape) <= MAX_AXES or 0 in shape:
            return None
        if image.pixels.chunks is not None:
            check_size(image.pixels.chunks, image.pixels.dtype)
    return replace(image, format=found.name)


class Rearranged(Windowed):
    """A lazy array with its axes in another order.

    ``axes`` names the source's axis for each new one, or None for a new axis of length 1. Of
    the axes that it leaves out, the first entry is taken.
    """

    def __init__(self, source: Any, axes: list[int | None]) -> None:
        self._source, self._axes, self.dtype = source, axes, source.dtype
        self.shape = tuple(1 if axis is None else source.shape[axis] for axis in axes)
        if source.chunks is not None:
            self.chunks = tuple(1 if axis is None else source.chunks[axis] for axis in axes)

    def __getitem__(self, box: Box) -> np.ndarray:
        places = dict(zip(self._axes, box, strict=True))
        every = range(len(self._source.shape))
        values = self._source[tuple(places.get(axis, slice(0, 1)) for axis in every)]
        order = [axis for axis in self._axes if axis is not None]
        return values.transpose(*order, *(a for a in every if a not in order)).reshape(extent(box))


class _Mapped(Windowed):
    """Uncompressed samples in one run of bytes."""

    def __init__(
        self, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: str = "C"
    ) -> None:
        self.shape, self.dtype = shape, dtype.newbyteorder("=")
        self._path = path.absolute()
        self._layout: dict[str, Any] = {"dtype": dtype, "offset": offset, "order": order}
        needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
        if needed > size:
            raise cut_short(needed, size)

    def __getitem__(self, box: Box) -> np.ndarray:
        # A mapping that stayed open would keep every page that was read in this process's memory.
        with reading(self._path):
            mapped = np.memmap(self._path, mode="r", shape=self.shape, **self._layout)
            return np.array(mapped[box], self.dtype)


class _Chunked(Windowed):
    """A Zarr array, or a TIFF as one, which each process opens for itself."""

    def __init__(
        self,
        path: Path,
        kind: str,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: np.dtype,
    ) -> None:
        self.shape, self.dtype = shape, dtype.newbyteorder("=")
        self.chunks = (1,) * (len(shape) - len(chunks)) + chunks
        self._path, self._kind = path.absolute(), kind
        self._array: Cache[Any] = Cache(1)

    def __getitem__(self, box: Box) -> np.ndarray:
        opener = _zarr_array if self._kind == "Zarr" else _tiff_array
        with reading(self._path, self._kind):
            array = self._array.get(None, partial(opener, self._path))
            return np.asarray(array[box], self.dtype)


def _zarr_array(path: Path) -> Any:
    from wavemend.io import zarr

    return zarr.open_lazily(path).pixels


def _tiff_array(path: Path) -> Any:
    import zarr

    from wavemend.io import tiff

    # The store opens the file again whenever it needs to.
    with tiff.opened(path) as file:
        store = file.series[0].aszarr(level=0)
    return zarr.open_array(store, mode="r")


def _open_zarr(path: Path) -> Image:
    from wavemend.io import zarr

    image = zarr.open_lazily(path)
    array = image.pixels
    return replace(image, pixels=_Chunked(path, "Zarr", array.shape, array.chunks, array.dtype))


def _open_tiff(path: Path) -> Image | None:
    from wavemend.io import tiff

    with tiff.opened(path) as file:
        series = file.series[0]
        page, shape = series.keyframe, tuple(series.shape)
        unusual = page.colormap is not None or page.imagedepth > 1 or series.is_multifile
        if unusual or shape[-page.ndim :] != page.shape:
            return None
        tiff.check_complete(series)
        pixels: Windowed
        if series.dataoffset is not None and not page.is_tiled:
            dtype = series.dtype.newbyteorder(file.byteorder)
            pixels = _Mapped(path, series.dataoffset, shape, dtype)
        else:
            pixels = _Chunked(path, "TIFF", shape, page.chunks, series.dtype)
        return tiff.describe(file, pixels)


def _open_npy(path: Path) -> Image | None:
    from wavemend.io import npy

    with path.open("rb") as file:
        shape, fortran, dtype = npy.read_header(file)
        if len(shape) < 2:
            return None
        return Image(pixels=_Mapped(path, file.tell(), shape, dtype, "F" if fortran else "C"))
