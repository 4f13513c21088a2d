"""Replacing the pixels of a GeoTIFF through rasterio, with its masks, overviews and layout."""

import shutil
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION

from wavemend.plugin import Image, InputError, block_boxes
from wavemend_plugins.formats._sidecars import PIXEL_ENDINGS, in_utf8, present_sidecars
from wavemend_plugins.formats.tiff import segments, tags
from wavemend_plugins.formats.tiff.contents import Contents, PageStack, opened
from wavemend_plugins.formats.tiff.copying import CLASSIC_LIMIT, Replacement, copy_tiff
from wavemend_plugins.formats.tiff.gdal import (
    CACHE_BYTES,
    dataset_of,
    installed,
    reads,
    refuse,
    rows_and_columns,
)


def edits(path: Path, found: Contents) -> bool:
    """Say whether GDAL writes the copy. It would take any page's overviews for the first's."""
    return len(found.stacks) == 1 and reads(path, *found.stacks.values())


def check_without(path: Path, found: Contents) -> None:
    """Refuse an edit without GDAL that would lose something."""
    for file in present_sidecars(path):
        if file.name.endswith(PIXEL_ENDINGS):
            refuse(f"renewing {file.name}")
    if not installed() and any(_is_cog(path, stack) for stack in found.stacks.values()):
        refuse("keeping it a cloud-optimised GeoTIFF")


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
    with dataset_of(path) as dataset:  # WebP alters the colours of clear pixels
        return structure.get("COMPRESSION_REVERSIBILITY") == "LOSSLESS" and dataset.count == 3


def _structure(path: Path) -> dict[str, str]:
    with dataset_of(path) as dataset:
        return dataset.tags(ns="IMAGE_STRUCTURE")


def check(path: Path, stack: PageStack) -> list[str]:
    """Name what GDAL's copy loses."""
    with dataset_of(path) as dataset:
        lost = [f"the overviews in {Path(f).name}" for f in dataset.files if f.endswith(".aux")]
    others = (
        tags.foreign_tags(stack.first) if _is_cog(path, stack) or is_lossless_webp(path) else []
    )
    return lost + ([f"the tags {', '.join(others)}"] if others else [])


def _is_cog(path: Path, stack: PageStack) -> bool:
    with path.open("rb") as file:
        if b"LAYOUT=IFDS_BEFORE_DATA" in file.read(256):
            return True
    # Before GDAL said so in the file, the order showed it: directories, overviews, image.
    pages = [each.first for each in (stack, *stack.overviews)]
    starts = [min(filter(None, page.dataoffsets), default=0) for page in pages]
    ordered = max(page.offset for page in pages) < starts[-1] < starts[0]
    return ordered and stack.first.is_tiled and 34735 in stack.first.tags


def edit(
    source: Path, path: Path, stack: PageStack, image: Image, recoded: Mapping[int, dict[int, Any]]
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
    with dataset_of(path, mode="r+", sparse_ok=sparse) as dataset:
        with rasterio.Env(TIFF_USE_OVR=".ovr" in beside and not stack.overviews):
            _renew_overviews(dataset, image)
        if image.history:
            lines = filter(None, [dataset.tags().get("history"), *image.history])
            dataset.update_tags(history="\n".join(lines))
        options = _creation_options(dataset, stack.first) | {"sparse_ok": sparse}
    _renew_statistics(path)
    if webp:
        options |= {"compress": "WEBP", "webp_lossless": True}
    if cog or webp:
        work = path.parent / f"{path.name}.work" / path.name
        work.parent.mkdir()
        path.rename(work)
        settings = rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, GDAL_CACHEMAX=CACHE_BYTES)
        with settings, in_utf8(work) as old, in_utf8(path) as new:
            rasterio.shutil.copy(
                old,
                new,
                driver="GTiff",
                copy_src_mdd=True,  # every domain of metadata, such as the tiling scheme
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


def _write_blocks(
    path: Path, stack: PageStack, image: Image, msk: Path | None, sparse: bool
) -> None:
    page, axes = stack.first, image.axes
    sides = {"Y": page.tilelength or page.rowsperstrip, "X": page.tilewidth or page.imagewidth}
    chunks = [sides.get(letter, page.samplesperpixel) for letter in axes]

    def blocks(array: Any) -> Iterator[tuple[Any, np.ndarray]]:
        for box in block_boxes(array.shape, chunks):
            window = rows_and_columns(axes, box)
            values = np.asarray(array[box])
            yield window, np.moveaxis(values, axes.index("S"), 0) if "S" in axes else values[None]

    with dataset_of(path, mode="r+", sparse_ok=sparse) as dataset:
        for window, values in blocks(image.data):
            values = segments.within_depth(values, page.bitspersample, image.nodata)
            dataset.write(values.astype(dataset.dtypes[0], copy=False), window=window)
        for window, missing in blocks(image.missing) if stack.masks else ():
            dataset.write_mask(~missing.all(axis=0), window=window)
    if msk is not None:
        with dataset_of(msk, mode="r+") as dataset:
            for window, missing in blocks(image.missing):
                masked = missing if dataset.count > 1 else missing.all(axis=0, keepdims=True)
                dataset.write(~masked * np.uint8(255), window=window)


def _renew_overviews(dataset: Any, image: Image) -> None:
    """Rebuild the overviews as they were made."""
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


def _renew_statistics(path: Path) -> None:
    """Compute again the statistics that bands have, and store them where they were."""
    import rasterio

    with dataset_of(path) as dataset:
        stale = [band for band in dataset.indexes if "STATISTICS_MEAN" in dataset.tags(band)]
    if not stale:
        return
    has_sidecar = path.with_name(path.name + ".aux.xml").is_file()
    with rasterio.Env(GDAL_PAM_ENABLED=has_sidecar), dataset_of(path, mode="r+") as dataset:
        for band in stale:
            with warnings.catch_warnings(action="ignore"):  # `stats` would give the stored ones
                dataset.statistics(band, clear_cache=True)


def _overview_factors(dataset: Any) -> list[int]:
    """Return the factors by which GDAL knows the overviews: of the rows, for a tall image."""
    if dataset.width > 1 and dataset.width >= dataset.height // 2:
        return dataset.overviews(1)
    heights = []
    for level in range(len(dataset.overviews(1))):
        with dataset_of(Path(dataset.name), overview_level=level) as overview:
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
