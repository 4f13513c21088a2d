"""A GeoTIFF as GDAL sees it, through rasterio: with its masks, overviews and sidecars."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from wavemend.plugin import Image, InputError, StoredArray, Variable
from wavemend_plugins.formats._georeferencing import of_dataset
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._sidecars import in_utf8, present_sidecars
from wavemend_plugins.formats.tiff import segments, tags
from wavemend_plugins.formats.tiff.contents import GEO_TAGS, PageStack

_GDAL_TAGS = (*GEO_TAGS, 42112, 42113)
_AS_STORED = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_CLASS_WORDS = re.compile(rb'<CategoryNames|tableType="thematic"|"LAYER_TYPE">thematic')
_MEANING_WORDS = re.compile(rb"NoDataValue|NODATA_VALUES|<ColorTable")
#: Without a limit, GDAL's cache of written blocks grows to a twentieth of the memory.
CACHE_BYTES = 16 << 20
#: Threads share the filter that silences rasterio about a file without georeferencing.
_opening = threading.Lock()


def reads(path: Path, stack: PageStack) -> bool:
    """Say whether GDAL reads this stack. Without it, refuse what only GDAL would read rightly."""
    page = stack.first
    sidecars = present_sidecars(path) if page.index == 0 else []
    lerc = page.compression == COMPRESSION.LERC
    odd = page.bitspersample == 24 and page.dtype.kind != "f"  # tifffile ignores the byte order
    tagged = any(code in page.tags for code in _GDAL_TAGS)
    if not (sidecars or stack.masks or lerc or odd or tagged):
        return False
    simple = stack.part.shape == page.shape and page.imagedepth == 1 and not page.is_subifd
    simple &= page.photometric in _AS_STORED or (
        page.compression == 7 and segments.becomes_rgb(page)
    )
    if simple and stack.kind not in ("ome", "imagej") and installed():
        return True
    if odd:
        refuse("integers of 24 bits")
    if lerc and (page.dtype.kind == "f" or page.extrasamples[-1:] in ((1,), (2,))):
        refuse("the validity that LERC stores")
    if any(file.name.endswith(".msk") for file in sidecars):
        refuse(f"the mask in {path.name}.msk")
    metadata = _metadata(path, page)
    if _MEANING_WORDS.search(metadata) or _CLASS_WORDS.search(metadata):
        refuse("the nodata or classes in its GDAL metadata")
    return False


def installed() -> bool:
    """Say whether rasterio is there."""
    try:
        return find_spec("rasterio") is not None
    except (ImportError, ValueError):
        return False


def refuse(what: str) -> None:
    """Raise the error for something that needs GDAL."""
    if installed():
        raise InputError(
            f"GDAL is needed for {what}, and does not see this file as one raster. Save each "
            "image as a GeoTIFF of its own."
        )
    raise InputError(f'rasterio is needed for {what}. Install it with: pip install "wavemend[geo]"')


def has_meaning(path: Path, page: Any) -> bool:
    """Say whether GDAL's metadata has its own word on what is missing, or on colours."""
    return bool(_MEANING_WORDS.search(_metadata(path, page)))


def _metadata(path: Path, page: Any) -> bytes:
    side = path.with_name(path.name + ".aux.xml")
    own = str(page.tags.valueof(42112, "")).encode(errors="replace")
    return own + (side.read_bytes() if page.index == 0 and side.is_file() else b"")


@contextmanager
def dataset_of(path: Path, page: int = 0, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Open a page with rasterio."""
    import rasterio

    # A list of a large folder at every opening would cost more than the reading.
    settings: dict[str, Any] = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
    if mode != "r":
        settings |= {"GDAL_TIFF_INTERNAL_MASK": True, "GDAL_CACHEMAX": CACHE_BYTES}
    with in_utf8(path) as spelled:
        with _opening, warnings.catch_warnings(action="ignore"), rasterio.Env(**settings):
            name = f"GTIFF_DIR:{page + 1}:{spelled}" if page else spelled
            dataset = rasterio.open(name, mode, driver="GTiff", **options)
        try:
            with rasterio.Env(**settings), dataset:
                yield dataset
        except rasterio.errors.RasterioIOError as error:
            raise OSError(str(error.__cause__ or error)) from error


def read(path: Path, stack: PageStack, image: Image) -> tuple[Image, np.ndarray | None]:
    """Return ``image`` with GDAL's pixels, validity and georeferencing, and its colour table."""
    page, shape, dtype = stack.first, stack.part.shape, stack.part.dtype
    chunks = page.chunks if page.planarconfig == 1 or page.ndim == 2 else (1, *page.chunks[-2:])

    def array(masks: bool) -> StoredArray:
        window = partial(_window, path, page.index, image.axes, masks)
        return StoredArray(window, shape, bool if masks else dtype, chunks)

    with dataset_of(path, page.index) as dataset:
        flags = [{flag.name for flag in band} for band in dataset.mask_flag_enums]
        nodata, several = dataset.nodata, len(set(map(repr, dataset.nodatavals))) > 1
        if dtype in ("int64", "uint64") and image.nodata is not None:
            nodata = image.nodata  # rasterio gives it as a float
        masked = several or any(
            f in ({"per_dataset"}, {"per_dataset", "nodata"}, set()) for f in flags
        )
        fields: dict[str, Any] = {"marks": {"mask band": array(True)} if masked else {}}
        fields["coordinates"] = of_dataset(image, dataset)
        fields["scaling"] = tags.by_band(dataset.scales, dataset.offsets, image.axes)
        fields["value_unit"] = (len(set(dataset.units)) == 1 and dataset.units[0]) or ""
        # GDAL carries the attributes of a NetCDF variable over as text, with lists in braces.
        attrs = {key: text.strip("{}[]") for key, text in dataset.tags(1).items()}
        fields["flags"] = Variable("", (), (), np.dtype(dtype), attrs).flags
        if present_sidecars(path) and page.index == 0:
            gcps, their_crs = dataset.gcps
            place = {"gcps": gcps} if gcps else {"transform": dataset.transform}
            if gcps or dataset.crs or dataset.rpcs or not dataset.transform.is_identity:
                crs = their_crs if gcps else dataset.crs
                fields["geotiff"] = geo_tags(crs=crs, rpcs=dataset.rpcs, **place)
        palette = None
        if dataset.colorinterp[0].name == "palette" and page.photometric != PHOTOMETRIC.MINISWHITE:
            table = dataset.colormap(1)
            palette = np.array([table[index] for index in range(len(table))], np.uint8)
            palette[:, 3] = 255
        if "S" in image.axes:
            fields["alpha"] = dataset.colorinterp[-1].name == "alpha"
    thematic = path.with_name(path.name + ".vat.dbf").is_file()
    classes = thematic or bool(_CLASS_WORDS.search(_metadata(path, page)))
    data = image.data if stack.offset is not None or path in segments.BEHIND else array(False)
    nodata = None if several else nodata
    return replace(image, data=data, nodata=nodata, classes=classes, **fields), palette


def _window(path: Path, page: int, axes: str, masks: bool, box: Slices) -> np.ndarray:
    places = dict(zip(axes, box, strict=True))
    bands = range(places["S"].start + 1, places["S"].stop + 1) if "S" in axes else [1]
    window = rows_and_columns(axes, box)
    assert path not in segments.BEHIND, "it would read zeros"
    with dataset_of(path, page) as dataset:
        values = (dataset.read_masks if masks else dataset.read)(list(bands), window=window)
    values = np.moveaxis(values, 0, axes.index("S")) if "S" in axes else values[0]
    return np.ascontiguousarray(values == 0 if masks else values)


def rows_and_columns(axes: str, box: Slices) -> tuple[tuple[int, int], ...]:
    """Return a box as a window for rasterio."""
    return tuple((box[axes.index(letter)].start, box[axes.index(letter)].stop) for letter in "YX")


def geo_tags(**place: Any) -> tuple[tuple[Any, ...], ...]:
    """Return the tags in which GDAL stores rasterio's ``crs``, ``transform`` and the like."""
    import rasterio

    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        with tifffile.TiffFile(memory) as file:
            return tags.georeferencing(file.pages.first)
