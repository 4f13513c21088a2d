"""A GeoTIFF as GDAL sees it, through rasterio: with its masks, overviews and sidecars."""

import re
import shutil
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from wavemend.plugin import Image, InputError, StoredArray, block_boxes
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._sidecars import PIXEL_ENDINGS, present_sidecars
from wavemend_plugins.formats.tiff import segments, tags
from wavemend_plugins.formats.tiff.contents import GEO_TAGS, Contents, Stack, opened
from wavemend_plugins.formats.tiff.copying import CLASSIC_LIMIT, Replacement, copy_tiff

_GDAL_TAGS = (*GEO_TAGS, 42112, 42113)
_AS_STORED = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_CLASS_WORDS = re.compile(rb'<CategoryNames|tableType="thematic"|"LAYER_TYPE">thematic')
_MEANING_WORDS = re.compile(rb"NoDataValue|NODATA_VALUES|<ColorTable")
#: Without a limit, GDAL's cache of written blocks grows to a twentieth of the memory.
_CACHE_BYTES = 64 << 20
#: Threads share the filter that silences rasterio about a file without georeferencing.
_opening = threading.Lock()


def reads(path: Path, stack: Stack) -> bool:
    """Say whether GDAL reads this stack. Without it, refuse what only GDAL would read rightly."""
    page = stack.first
    sidecars = present_sidecars(path) if page.index == 0 else []
    lerc = page.compression == COMPRESSION.LERC
    if not (sidecars or stack.masks or lerc or any(code in page.tags for code in _GDAL_TAGS)):
        return False
    simple = stack.part.shape == page.shape and page.imagedepth == 1 and not page.is_subifd
    simple &= page.photometric in _AS_STORED or (
        page.compression == 7 and segments.becomes_rgb(page)
    )
    if simple and stack.kind not in ("ome", "imagej") and _installed():
        return True
    if lerc and (page.dtype.kind == "f" or page.extrasamples[-1:] in ((1,), (2,))):
        _refuse("the validity that LERC stores")
    if any(file.name.endswith(".msk") for file in sidecars):
        _refuse(f"the mask in {path.name}.msk")
    metadata = _metadata(path, page)
    if _MEANING_WORDS.search(metadata) or _CLASS_WORDS.search(metadata):
        _refuse("the nodata or classes in its GDAL metadata")
    return False


def edits(path: Path, found: Contents) -> bool:
    """Say whether GDAL writes the copy. It would take any page's overviews for the first's."""
    return len(found.stacks) == 1 and reads(path, *found.stacks.values())


def check_without(path: Path, found: Contents) -> None:
    """Refuse an edit without GDAL that would lose something."""
    for file in present_sidecars(path):
        if file.name.endswith(PIXEL_ENDINGS):
            _refuse(f"renewing {file.name}")
    if not _installed() and any(_is_cog(path, stack) for stack in found.stacks.values()):
        _refuse("keeping it a cloud-optimised GeoTIFF")


def _installed() -> bool:
    try:
        return find_spec("rasterio") is not None
    except (ImportError, ValueError):
        return False


def _refuse(what: str) -> None:
    if _installed():
        raise InputError(
            f"GDAL is needed for {what}, and does not see this file as one raster. Save each "
            "image as a GeoTIFF of its own."
        )
    raise InputError(f'rasterio is needed for {what}. Install it with: pip install "wavemend[geo]"')


def _metadata(path: Path, page: Any) -> bytes:
    side = path.with_name(path.name + ".aux.xml")
    own = str(page.tags.valueof(42112, "")).encode(errors="replace")
    return own + (side.read_bytes() if page.index == 0 and side.is_file() else b"")


@contextmanager
def _dataset(path: Path, page: int = 0, mode: str = "r", **options: Any) -> Iterator[Any]:
    import rasterio

    # A list of a large folder at every opening would cost more than the reading.
    settings: dict[str, Any] = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
    if mode != "r":
        settings |= {"GDAL_TIFF_INTERNAL_MASK": True, "GDAL_CACHEMAX": _CACHE_BYTES}
    with _opening, warnings.catch_warnings(action="ignore"), rasterio.Env(**settings):
        name = f"GTIFF_DIR:{page + 1}:{path}" if page else path
        dataset = rasterio.open(name, mode, driver="GTiff", **options)
    try:
        with rasterio.Env(**settings), dataset:
            yield dataset
    except rasterio.errors.RasterioIOError as error:
        raise OSError(str(error.__cause__ or error)) from error


def read(path: Path, stack: Stack, image: Image) -> tuple[Image, np.ndarray | None]:
    """Return ``image`` with GDAL's pixels, validity and georeferencing, and its colour table."""
    page, shape, dtype = stack.first, stack.part.shape, stack.part.dtype
    chunks = page.chunks if page.planarconfig == 1 or page.ndim == 2 else (1, *page.chunks[-2:])

    def array(masks: bool) -> StoredArray:
        window = partial(_window, path, page.index, image.axes, masks)
        return StoredArray(window, shape, bool if masks else dtype, chunks)

    with _dataset(path, page.index) as dataset:
        flags = [{flag.name for flag in band} for band in dataset.mask_flag_enums]
        nodata, several = dataset.nodata, len(set(map(repr, dataset.nodatavals))) > 1
        if dtype in ("int64", "uint64") and image.nodata is not None:
            nodata = image.nodata  # rasterio gives it as a float
        masked = several or any(
            f in ({"per_dataset"}, {"per_dataset", "nodata"}, set()) for f in flags
        )
        fields: dict[str, Any] = {"marks": {"mask band": array(True)} if masked else {}}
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
    data = image.data if stack.offset is not None else array(False)
    nodata = None if several else nodata
    return replace(image, data=data, nodata=nodata, classes=classes, **fields), palette


def _window(path: Path, page: int, axes: str, masks: bool, box: Slices) -> np.ndarray:
    places = dict(zip(axes, box, strict=True))
    bands = range(places["S"].start + 1, places["S"].stop + 1) if "S" in axes else [1]
    window = _rows_and_columns(axes, box)
    with _dataset(path, page) as dataset:
        values = (dataset.read_masks if masks else dataset.read)(list(bands), window=window)
    values = np.moveaxis(values, 0, axes.index("S")) if "S" in axes else values[0]
    return np.ascontiguousarray(values == 0 if masks else values)


def _rows_and_columns(axes: str, box: Slices) -> tuple[tuple[int, int], ...]:
    return tuple((box[axes.index(letter)].start, box[axes.index(letter)].stop) for letter in "YX")


def geo_tags(**place: Any) -> tuple[tuple[Any, ...], ...]:
    """Return the tags in which GDAL stores rasterio's ``crs``, ``transform`` and the like."""
    import rasterio

    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        with tifffile.TiffFile(memory) as file:
            return tags.georeferencing(file.pages.first)


def keeps_codec(path: Path, page: Any) -> bool:
    """Say whether GDAL encodes a page again without changing a value."""
    if page.compression in (*segments.LOSSLESS, COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3):
        return True
    return page.compression == COMPRESSION.LERC and not float(
        _structure(path).get("MAX_Z_ERROR", 0)
    )


def is_lossless_webp(path: Path) -> bool:
    """Say whether a file has the one lossless codec that GDAL keeps only in a new copy."""
    structure = _structure(path)
    if structure.get("COMPRESSION") != "WEBP":
        return False
    with _dataset(path) as dataset:  # WebP alters the colours of clear pixels
        return structure.get("COMPRESSION_REVERSIBILITY") == "LOSSLESS" and dataset.count == 3


def _structure(path: Path) -> dict[str, str]:
    with _dataset(path) as dataset:
        return dataset.tags(ns="IMAGE_STRUCTURE")


def check(path: Path, stack: Stack) -> list[str]:
    """Name what GDAL's copy loses."""
    with _dataset(path) as dataset:
        lost = [f"the overviews in {Path(f).name}" for f in dataset.files if f.endswith(".aux")]
    others = (
        tags.foreign_tags(stack.first) if _is_cog(path, stack) or is_lossless_webp(path) else []
    )
    return lost + ([f"the tags {', '.join(others)}"] if others else [])


def _is_cog(path: Path, stack: Stack) -> bool:
    with path.open("rb") as file:
        if b"LAYOUT=IFDS_BEFORE_DATA" in file.read(256):
            return True
    # Before GDAL said so in the file, the order showed it: directories, overviews, image.
    pages = [each.first for each in (stack, *stack.overviews)]
    starts = [min(filter(None, page.dataoffsets), default=0) for page in pages]
    ordered = max(page.offset for page in pages) < starts[-1] < starts[0]
    return ordered and stack.first.is_tiled and 34735 in stack.first.tags


def edit(
    source: Path, path: Path, stack: Stack, image: Image, recoded: Mapping[int, dict[int, Any]]
) -> None:
    """Write the copy. ``recoded`` has changes to the tags of pages, by their offsets."""
    import rasterio.shutil

    cog, webp = _is_cog(source, stack), is_lossless_webp(source)
    sparse = not all(stack.first.databytecounts)
    _emptied(source, path, recoded)
    beside = {e: path.with_name(path.name + e) for e in PIXEL_ENDINGS}
    beside = {e: new for e, new in beside.items() if source.with_name(source.name + e).is_file()}
    for ending, new in beside.items():
        _emptied(source.with_name(source.name + ending), new, {})
    _write_blocks(path, stack, image, beside.get(".msk"), sparse)
    with _dataset(path, mode="r+", sparse_ok=sparse) as dataset:
        with rasterio.Env(TIFF_USE_OVR=".ovr" in beside and not stack.overviews):
            _renew_summaries(dataset, image)
        options = _creation_options(dataset, stack.first) | {"sparse_ok": sparse}
    if webp:
        options |= {"compress": "WEBP", "webp_lossless": True}
    if cog or webp:
        work = path.parent / f"{path.name}.work" / path.name
        work.parent.mkdir()
        path.rename(work)
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, GDAL_CACHEMAX=_CACHE_BYTES):
            rasterio.shutil.copy(
                work,
                path,
                driver="GTiff",
                copy_src_overviews=cog or bool(stack.overviews),
                **options,
            )
        shutil.rmtree(work.parent)


def _emptied(source: Path, target: Path, recoded: Mapping[int, dict[int, Any]]) -> None:
    """Copy a file's tags without its pixels. GDAL would add rewritten blocks to the old ones."""
    with opened(source) as file:
        pages = [page.aspage() for top in file.pages for page in (top, *(top.aspage().pages or ()))]
    changes = {
        page.offset: Replacement([b""] * len(page.dataoffsets), recoded.get(page.offset, {}))
        for page in pages
    }
    copy_tiff(source, target, changes, big=sum(page.nbytes for page in pages) > CLASSIC_LIMIT)


def _write_blocks(path: Path, stack: Stack, image: Image, msk: Path | None, sparse: bool) -> None:
    page, axes = stack.first, image.axes
    sides = {"Y": page.tilelength or page.rowsperstrip, "X": page.tilewidth or page.imagewidth}
    chunks = [sides.get(letter, page.samplesperpixel) for letter in axes]

    def blocks(array: Any) -> Iterator[tuple[Any, np.ndarray]]:
        for box in block_boxes(array.shape, chunks):
            window = _rows_and_columns(axes, box)
            values = np.asarray(array[box])
            yield window, np.moveaxis(values, axes.index("S"), 0) if "S" in axes else values[None]

    with _dataset(path, mode="r+", sparse_ok=sparse) as dataset:
        for window, values in blocks(image.data):
            values = segments.within_depth(values, page.bitspersample, image.nodata)
            dataset.write(values.astype(dataset.dtypes[0], copy=False), window=window)
        for window, missing in blocks(image.missing) if stack.masks else ():
            dataset.write_mask(~missing.all(axis=0), window=window)
    if msk is not None:
        with _dataset(msk, mode="r+") as dataset:
            for window, missing in blocks(image.missing):
                missing = missing if dataset.count > 1 else missing.all(axis=0, keepdims=True)
                dataset.write(~missing * np.uint8(255), window=window)


def _renew_summaries(dataset: Any, image: Image) -> None:
    """Rebuild the overviews as they were made, and any statistics."""
    from rasterio.enums import Resampling

    if factors := _overview_factors(dataset):
        said = [
            dataset.tags(ns="rio_overview").get("resampling"),
            dataset.tags().get("OVR_RESAMPLING_ALG"),
            dataset.tags(ns="IMAGE_STRUCTURE").get("OVERVIEW_RESAMPLING"),
        ]
        allowed = ["nearest", "mode"] if image.classes else ["average", *Resampling.__members__]
        name = next((n.lower() for n in said if n and n.lower() in allowed), allowed[0])
        dataset.build_overviews(factors, Resampling[name])
        if len(dataset.overviews(1)) != len(factors):
            raise InputError("GDAL cannot rebuild overviews of these sizes. Remove them first.")
    if stale := [band for band in dataset.indexes if "STATISTICS_MEAN" in dataset.tags(band)]:
        with warnings.catch_warnings(action="ignore"):
            for band in stale:
                # rasterio's `stats` would return the stored ones.
                dataset.statistics(band, clear_cache=True)


def _overview_factors(dataset: Any) -> list[int]:
    """Return the factors by which GDAL knows the overviews: of the rows, for a tall image."""
    if dataset.width > 1 and dataset.width >= dataset.height // 2:
        return dataset.overviews(1)
    heights = []
    for level in range(len(dataset.overviews(1))):
        with _dataset(Path(dataset.name), overview_level=level) as overview:
            heights.append(overview.height)
    return [int(0.5 + dataset.height / height) for height in heights]


def _creation_options(dataset: Any, page: Any) -> dict[str, Any]:
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    options = {
        "tiled": page.is_tiled,
        "blockysize": page.tilelength or page.rowsperstrip,
        "blockxsize": page.tilewidth or None,
        "compress": structure.get("COMPRESSION"),
        "predictor": structure.get("PREDICTOR"),
        "interleave": structure.get("INTERLEAVE"),
        "bigtiff": "YES" if page.parent.is_bigtiff else "IF_SAFER",
        "endianness": "BIG" if page.parent.byteorder == ">" else "LITTLE",
    }
    return {key: value for key, value in options.items() if value is not None}
