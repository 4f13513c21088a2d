"""TIFF with its ImageJ, OME and GeoTIFF kinds, through tifffile."""

import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from wavemend.plugin import Image, InputError, StoredArray, check_size
from wavemend_plugins.formats._shared import Reopening, cut_short, mapped, named_axes
from wavemend_plugins.formats.tiff import ome_xml, tags

# tifffile logs these, and carries on with zeros or with fewer planes.
_SIGNS_OF_LOSS = (
    "corrupted file",
    "corrupted tag list",
    "invalid page offset",
    "invalid offset to",
    "are zeroed",
    "are filled",
    "incorrect Strip",
    "missing data offset",
)
_CLASSIC_LIMIT = 2**32 - 2**26


def read(path: Path) -> Image:
    """Read the first image of a TIFF, at full resolution."""
    with opened(path) as file:
        series = file.series[0]
        page, shape = series.keyframe, tuple(series.shape)
        check_complete(series)
        unusual = page.colormap is not None or page.imagedepth > 1 or series.is_multifile
        data: Any
        if unusual or shape[-page.ndim :] != page.shape:
            check_size(series.shape, series.dtype)
            data = series.asarray()
        elif series.dataoffset is not None and not page.is_tiled:
            data = mapped(path, series.dataoffset, shape, series.dtype.newbyteorder(file.byteorder))
        else:
            data = StoredArray(Reopening(_as_zarr, path), shape, series.dtype, page.chunks)
        image = describe(file, data)
        if page.photometric == PHOTOMETRIC.PALETTE and not _shows_intensities(file, page):
            return _expanded(image, page.colormap)
        return image


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF; an error ends the block if tifffile finds that pixels are lost."""
    losses: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if any(sign in record.getMessage() for sign in _SIGNS_OF_LOSS):
            losses.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with tifffile.TiffFile(path) as file:
            # Planes that were appended one by one each claim to be an image of their own.
            shapes = [series.shape for series in file.series if series.kind == "shaped"]
            appended = len(shapes) > 1 and set(shapes) == {file.pages.first.shape}
        with tifffile.TiffFile(path, is_shaped=False if appended else None) as file:
            if not file.series or losses:
                raise ValueError(losses[0] if losses else "it has no pages")
            yield file
        if losses:
            raise ValueError(losses[0])
    finally:
        logger.removeFilter(note)


def check_complete(series: tifffile.TiffPageSeries) -> None:
    """Refuse a series whose strips or tiles are not all in the file."""
    if series.dataoffset is not None:
        end = series.dataoffset + series.nbytes
        if end > series.keyframe.parent.filehandle.size:
            raise cut_short(end, series.keyframe.parent.filehandle.size)
        return
    for page in series.pages:
        if page is None:
            raise ValueError("some of its planes are absent")
        counts, first = page.databytecounts, page.keyframe
        assert first is not None
        end = max(map(sum, zip(page.dataoffsets, counts, strict=False)), default=0)
        if end > page.parent.filehandle.size:
            raise cut_short(end, page.parent.filehandle.size)
        if len(counts) < math.prod(first.chunked):
            raise ValueError(f"it lists too few strips or tiles for shape {first.shape}")
        # GDAL leaves out blocks that hold only nodata, and gives them a count of 0.
        needed = first.nbytes if first.bitspersample in (8, 16, 32, 64) else 0
        if first.compression == 1 and all(counts) and sum(counts) < needed:
            raise cut_short(needed, sum(counts))


def describe(file: tifffile.TiffFile, pixels: Any) -> Image:
    """Return ``pixels``, which stand for the file's first series, with its metadata."""
    series = file.series[0]
    page = series.keyframe
    rgb = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    cmyk = page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel == 4
    image = Image(
        data=pixels,
        axes=named_axes(series.axes) or _unnamed_axes(series.shape, page),
        colour="rgb" if rgb else "cmyk" if cmyk else "",
        alpha=bool(page.extrasamples) and page.extrasamples[-1] != 0,
        lossy=page.compression in (6, 7),
    )
    return tags.add_metadata(image, file)


def check(path: Path, image: Image) -> None:
    """Refuse floats wider than 64 bits, and under an OME name what OME lacks."""
    if image.data.dtype.itemsize > 8:
        raise InputError(f"TIFF cannot hold {image.data.dtype.name}. Write .npy instead.")
    if named_ome(path) and not ome_xml.can_hold(image):
        raise InputError(
            f"OME-TIFF cannot hold {image.data.dtype.name} with axes {image.axes}. Write a "
            "plain .tif instead."
        )


def write(path: Path, image: Image, native: tags.Native | None) -> set[str]:
    """Write a TIFF of the same kind as its source, or one made from the metadata."""
    options, kept = tags.to_options(image, native, ome=named_ome(path))
    data = image.data
    size = data.size * data.dtype.itemsize
    options["bigtiff"] = (
        options.get("bigtiff") or size > _CLASSIC_LIMIT or path.suffix.lower() == ".btf"
    )
    if isinstance(data, np.ndarray) or (native and not options["tile"] and size < 1 << 29):
        tifffile.imwrite(path, np.asarray(data).reshape(options.pop("shape")), **options)
        return kept
    rank = len(data.shape)
    interleaved = options.get("planarconfig") in ("contig", tifffile.PLANARCONFIG.CONTIG)
    columns = rank - 1 - (interleaved or (rank > 2 and data.shape[-1] == 1))
    tile = options.get("tile") or (512, 512)

    def tiles() -> Iterator[np.ndarray]:
        rows, across = data.shape[columns - 1 : columns + 1]
        for plane in np.ndindex(data.shape[: columns - 1]):
            for y, x in itertools.product(range(0, rows, tile[0]), range(0, across, 16 * tile[1])):
                values = data[(*plane, slice(y, y + tile[0]), slice(x, x + 16 * tile[1]))]
                for start in range(0, values.shape[1], tile[1]):
                    yield values[:, start : start + tile[1]]

    options |= {"tile": tile, "bigtiff": True, "buffersize": 1 << 24}
    tifffile.imwrite(path, tiles(), dtype=data.dtype, **options)
    return kept


def _as_zarr(path: Path) -> Any:
    import zarr

    with opened(path) as file:
        store = file.series[0].aszarr(level=0)
    return zarr.open_array(store, mode="r")


def named_ome(path: Path) -> bool:
    return path.stem.lower().endswith(".ome")


def _unnamed_axes(shape: tuple[int, ...], page: Any) -> str:
    return page.axes.rjust(len(shape), "Q") if shape[-page.ndim :] == page.shape else ""


def _shows_intensities(file: tifffile.TiffFile, page: Any) -> bool:
    """ImageJ stores the colour ramp that it shows intensities with as a palette."""
    steps = np.abs(np.diff(page.colormap.astype(int), axis=1))
    return file.is_imagej and steps.max() <= page.colormap.max() / 8


def _expanded(image: Image, colormap: Any) -> Image:
    if "S" in image.axes:
        raise InputError("It has a palette beside other samples. Convert it to RGB first.")
    # Writers widen 8-bit colours by 257, by 256 or not at all.
    high, low = np.divmod(colormap.T, 256)
    narrow = not high.any() or ((low == 0) | (low == high)).all()
    colours = (high if high.any() else low).astype(np.uint8) if narrow else colormap.T
    check_size((*image.data.shape, 3), colours.dtype)
    indices = image.data.astype(np.uint8) if image.data.dtype == bool else image.data
    pixels = colours[indices]
    if image.nodata is not None:
        raise InputError(
            "It has both a palette and a nodata index, as a map of classes does. Classes cannot "
            "be interpolated; convert it to RGB first."
        )
    return replace(
        image,
        data=pixels,
        axes=image.axes + "S",
        colour="rgb",
        notes=(*image.notes, "The palette was expanded to colours."),
    )
