"""From a JPEG 2000 file to an `Image` with its metadata."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import (
    Image,
    Note,
    Salvage,
    SalvageRequest,
    mapped_bytes,
    read_salvaged,
    survey,
)
from wavemend_plugins.formats._sidecars import named_sidecars, present_sidecars
from wavemend_plugins.formats.tiff import geo_tags
from wavemend_plugins.formats.tiff.tags import georeferencing, with_place
from wavemend_plugins.jpeg2000.file import Jpeg2000File, Jpeg2000Outline
from wavemend_plugins.jpeg2000.high_throughput import decode_high_throughput
from wavemend_plugins.jpeg2000.remains import Jpeg2000Salvage

GEOJP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
CMYK, COD = 12, 0x52
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_BOX_NAMES = {b"xml ": "XML boxes", b"asoc": "GML or other labelled XML", b"uuid": "vendors' boxes"}
# A palette of more colours than this is taken for a picture's, unless the file is a map.
_MOST_CLASSES = 64


def read(path: Path) -> Image:
    """Read a file; a damaged one is repaired, with a note."""
    outline = Jpeg2000Outline(data := mapped_bytes(path))
    if outline.high_throughput:
        return describe(outline, path, classes=True).with_data(decode_high_throughput(outline))
    file = Jpeg2000File(data)
    return read_salvaged(Jpeg2000Salvage(file, describe(file, path, classes=True)))


def is_part_1(path: Path) -> bool:
    """Say whether a file is no HTJ2K, which is read but cannot be judged."""
    return not Jpeg2000Outline(mapped_bytes(path)).high_throughput


def salvage(path: Path, request: SalvageRequest) -> Salvage:
    """Return what survives of a Part 1 file."""
    file = Jpeg2000File(mapped_bytes(path), request.bad_ranges, request.max_samples)
    return Jpeg2000Salvage(file, with_place(describe(file, path)) if request.metadata else None)


def findings(path: Path) -> dict[str, Any] | None:
    """Return the verdict on a Part 1 file."""
    return survey(salvage(path, SalvageRequest(metadata=False))) if is_part_1(path) else None


def describe(file: Jpeg2000Outline, path: Path, classes: bool = False) -> Image:
    """Return the file's image with zeros for its pixels, and set the file to decode to that.

    With ``classes``, a class map gives its indices and a colour table, not its colours.
    """
    container, place = file.container, _placing(file, path)
    file.channels = channels = replace(file.channels, full_alpha=True)
    palette = _colour_table(file, "geotiff" in place) if classes else None
    if palette is not None:
        sources: Any = [(0, np.arange(len(palette)))]
        depths = [file.grid.components[0][:2]]
        file.channels = channels = type(channels)(file.grid, sources, depths, "grey", False, False)
    spacing = {}
    if container.resolution and 0 < min(container.resolution) <= max(container.resolution) < 1e30:
        pairs = zip("YX", channels.steps, container.resolution, strict=True)
        spacing = {letter: 100 * step / per_metre for letter, step, per_metre in pairs}
    bits = max(bits for bits, _ in channels.depths[: len(channels.depths) - channels.alpha])
    notes = [*place.pop("notes", ())]
    narrow = bits < 8 * channels.dtype.itemsize and palette is None
    if narrow:
        said = "The {bits}-bit values stand unscaled in {dtype}."
        notes.append(Note("values-as-stored", said, bits=bits, dtype=channels.dtype.name))
    cmyk = container.colour_space == CMYK and len(channels.sources) - channels.alpha == 4
    return Image(
        np.broadcast_to(np.zeros((), channels.dtype), channels.shape),
        axes="YXS"[: len(channels.shape)],
        colour="rgb" if channels.colour == "rgb" else "cmyk" if cmyk else "",
        alpha=channels.alpha,
        bit_depth=bits
        if narrow and set(channels.depths) == {(bits, False)} and not channels.alpha
        else None,
        classes=palette is not None,
        palette=palette,
        lossy=any(body[9:10] == b"\0" for body in file.segments(COD)),
        spacing=spacing,
        units=dict.fromkeys(spacing, "centimeter"),
        icc_profile=container.icc_profile,
        notes=tuple(notes),
        **place,
    )


def _colour_table(file: Jpeg2000Outline, is_map: bool) -> np.ndarray | None:
    channels, palette = file.channels, file.container.palette
    plain = len(file.grid.components) == 1 and set(channels.depths) == {(8, False)}
    tables = [table for _, table in channels.sources if table is not None]
    if (
        palette is None
        or not plain
        or channels.colour != "rgb"
        or len(tables) != 3 + channels.alpha
    ):
        return None
    if not is_map and len(np.unique(palette, axis=0)) > _MOST_CLASSES:
        return None
    return np.stack([*tables, np.full(len(palette), 255)][:4], axis=1).astype(np.uint8)


def _placing(file: Jpeg2000Outline, path: Path) -> dict[str, Any]:
    """Return the fields of `Image` for georeferencing, and for the boxes that only JP2 keeps."""
    fields: dict[str, Any] = {}
    only = set()
    for kind, start, stop in file.container.other_boxes:
        key = file.data[start : start + 16] if kind == b"uuid" else b""
        if key == GEOJP2 and (tags := _geojp2(file.data[start + 16 : stop])):
            fields["geotiff"] = tags
        elif kind in _BOX_NAMES:
            names = {_XMP: "XMP", GEOJP2: "a GeoJP2 box that cannot be read"}
            only.add(names.get(key, _BOX_NAMES[kind]))
    beside = present_sidecars(path)
    if beside or ("geotiff" not in fields and _BOX_NAMES[b"asoc"] in only):
        seen = _as_gdal_sees(path)
        fields |= seen or {}
        only |= set(named_sidecars(path))
        if seen is None and any(_declares_nodata(other) for other in beside):
            said = "The nodata value in its sidecar was not read."
            advice = 'That needs "wavemend[geo]", and headers that GDAL can open.'
            fields["notes"] = (Note("sidecar-unread", said, advice),)
    return fields | {"format_only": tuple(sorted(only))}


def _geojp2(box: bytes) -> tuple[tuple[Any, ...], ...]:
    """Return the GeoTIFF tags of a GeoJP2 box, which holds a TIFF of one pixel."""
    import tifffile

    try:
        with tifffile.TiffFile(io.BytesIO(box)) as file:
            return georeferencing(file.pages.first)
    except Exception:  # tifffile raises every kind of error on damaged files
        return ()


def _as_gdal_sees(path: Path) -> dict[str, Any] | None:
    """Return what GML and sidecar files say, or None if GDAL is absent or cannot open the file."""
    try:
        import rasterio
    except ModuleNotFoundError:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        try:
            with rasterio.open(path, driver="JP2OpenJPEG") as seen:
                place, nodata = {"crs": seen.crs, "transform": seen.transform}, seen.nodata
        except rasterio.errors.RasterioError:
            return None
        tags = {} if place["transform"].is_identity else {"geotiff": geo_tags(**place)}
    return {"nodata": nodata, **tags}


def _declares_nodata(sidecar: Path) -> bool:
    return sidecar.name.endswith(".aux.xml") and b"<NoDataValue" in sidecar.read_bytes()
