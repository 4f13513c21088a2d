"""Writing images block by block, from pixels that are read in the same way."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from wavemend.arrays.boxes import Box, Grid, whole
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import parallel, thread_count
from wavemend.io import ome_zarr, tiff, zarr
from wavemend.io.formats import ZARR, describe_losses, output_format, write_image
from wavemend.io.image import Image
from wavemend.io.lazy import Rearranged
from wavemend.io.limits import check_size
from wavemend.io.safe import safe_write

#: Told the share of the writing that is done.
Report = Callable[[float], None]

_TIFF_TILE = 512
_BLOCK_SAMPLES = 1 << 18


def write_lazily(path: Path, image: Image, *, overwrite: bool) -> list[str]:
    """Do as `write_image` does, for lazy pixels. Formats but Zarr and TIFF load them whole."""
    found, pixels = output_format(path), image.pixels
    if found.name not in ("Zarr", "TIFF"):
        check_size(pixels.shape, pixels.dtype)
        loaded = replace(image, pixels=pixels[whole(pixels.shape)])
        return write_image(path, loaded, overwrite=overwrite)
    if image.format != found.name:
        image = replace(image, native=None)
    with safe_write(path, overwrite=overwrite) as draft:
        if found is ZARR:
            levels, order, kept = zarr.create(draft, image)
            fill_levels(Rearranged(pixels, list(order)), levels)
        else:
            kept = write_tiff(draft, image)
    return describe_losses(image, found, kept)


def stored_chunks(array: Any) -> tuple[int, ...]:
    """Return the shape of a Zarr array's files, each of which only one writer may touch."""
    return tuple(array.shards or array.chunks)


def fill_levels(source: Any, levels: Sequence[Any], report: Report | None = None) -> None:
    """Fill each Zarr array from the one before it: a copy, or the means for a coarser level."""
    grids = [Grid.regular(level.shape, _block_shape(level)) for level in levels]
    total, finished = sum(math.prod(grid.counts) for grid in grids), itertools.count(1)

    def fill(finer: Any, level: Any, edges: list[np.ndarray], box: Box) -> None:
        check_cancelled()
        own = [along[part.start : part.stop + 1] for along, part in zip(edges, box, strict=True)]
        pixels = finer[tuple(slice(int(along[0]), int(along[-1])) for along in own)]
        level[box] = ome_zarr.means(pixels, [along - along[0] for along in own])
        if report is not None:
            report(next(finished) / total)

    for finer, level, grid in zip([source, *levels], levels, grids, strict=False):
        edges = list(map(ome_zarr.cell_edges, finer.shape, level.shape))
        parallel(partial(fill, finer, level, edges), list(map(grid.box, grid.indices())))


def _block_shape(array: Any) -> list[int]:
    """Return a whole number of chunks that is worth a read and a write."""
    sides = list(stored_chunks(array))
    while math.prod(sides) < _BLOCK_SAMPLES:
        short = [axis for axis, n in enumerate(array.shape) if sides[axis] < n][-2:]
        if not short:
            break
        sides[min(short, key=sides.__getitem__)] *= 2
    return sides


def write_tiff(path: Path, image: Image, report: Report | None = None) -> set[str]:
    """Write a tiled BigTIFF, and return the fields of `Image` that it keeps."""
    options, kept = tiff.write_options(path, image)
    pixels = image.pixels
    rank = len(pixels.shape)
    interleaved = options.get("planarconfig") in ("contig", tifffile.PLANARCONFIG.CONTIG)
    columns = rank - 1 - (interleaved or (rank > 2 and pixels.shape[-1] == 1))
    tile = options.get("tile") or (_TIFF_TILE, _TIFF_TILE)
    # Tiles are read several at a time, since the source's chunks are often wider.
    strip = (*[1] * (columns - 1), tile[0], 16 * tile[1], *pixels.shape[columns + 1 :])
    grid = Grid.regular(pixels.shape, strip)

    def tiles() -> Iterator[np.ndarray]:
        for number, index in enumerate(grid.indices(), 1):
            check_cancelled()
            values = pixels[grid.box(index)][(0,) * (columns - 1)]
            for start in range(0, values.shape[1], tile[1]):
                yield values[:, start : start + tile[1]]
            if report is not None:
                report(number / math.prod(grid.counts))

    options |= {"tile": tile, "bigtiff": True, "maxworkers": thread_count(), "buffersize": 1 << 24}
    tifffile.imwrite(path, tiles(), dtype=pixels.dtype, **options)
    return kept
