"""What a TIFF's tags say, as the fields of `Image`."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from wavemend.plugin import Coordinates, Image, Note
from wavemend_plugins.formats._georeferencing import on_the_ground
from wavemend_plugins.formats.tiff import ome_xml, segments
from wavemend_plugins.formats.tiff.contents import GEO_TAGS, NODATA_TAG, PageStack

TEXT_TAGS = {
    269: "Title",
    271: "Make",
    272: "Model",
    305: "Software",
    306: "Creation Time",
    315: "Author",
    33432: "Copyright",
}
#: Tags that no field of `Image` holds, in words.
_NAMED = {
    **dict.fromkeys((285, 286, 287, 297, 316), "page names and places"),
    **dict.fromkeys((301, 318, 319), "TIFF colour space"),
    700: "XMP data",
    33723: "IPTC data",
    34377: "Photoshop data",
    42112: "GDAL metadata",
    **dict.fromkeys((50838, 50839), "ImageJ metadata"),
}
#: Tags that describe how pixels are stored, or that have a field in `Image`.
_KNOWN = {
    *range(254, 348),
    *range(512, 533),
    32997,
    32998,
    34675,
    50674,
    33432,
    NODATA_TAG,
    *GEO_TAGS,
}
_COLOURS = {
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.MINISWHITE: "inverted",
    PHOTOMETRIC.YCBCR: "ycbcr",
    **dict.fromkeys((PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB), "other"),
}
#: Values of GeoTIFF's keys.
_PIXEL_IS_POINT, _GEOGRAPHIC, _USER_DEFINED = 2, 2, 32767
HISTORY_TAG = 37395
_IMAGEJ_UNITS = {
    **ome_xml.UNITS,
    **dict.fromkeys(("micron", "microns", "um", "\\u00B5m", "\\u00b5m"), "micrometer"),
    **{name: name for name in ome_xml.UNITS.values()},
    "sec": "second",
}
_TURNED = Note(
    "not-turned", "Masks must fit its rows as stored, not as its orientation tag turns them."
)


def described(file: tifffile.TiffFile, stack: PageStack, data: Any) -> Image:
    """Return ``data``, which stands for a stack, with what its tags say."""
    page, tags = stack.first, stack.first.tags
    colour = "rgb" if segments.becomes_rgb(page) else _COLOURS.get(page.photometric, "")
    if page.photometric == PHOTOMETRIC.SEPARATED:
        colour = "cmyk" if page.samplesperpixel - len(page.extrasamples) == 4 else "other"
    bits = page.bitspersample
    narrow = isinstance(bits, int) and data.dtype.kind == "u" and bits < 8 * data.dtype.itemsize
    turned = tags.valueof(274, 1) != 1
    image = Image(
        data,
        axes=stack.part.axes,
        colour=colour,
        alpha=bool(page.extrasamples) and page.extrasamples[-1] != 0,
        lossy=page.compression in (6, 7),
        bit_depth=bits if narrow else None,
        classes=bits == 1 and page.colormap is None,
        valid_range=(0, 2**bits - 1) if narrow else None,
        scaling=_scaling(page, stack.part.axes),
        nodata=segments.nodata_of(page),
        icc_profile=page.iccprofile,
        geotiff=georeferencing(page),
        notes=(_TURNED,) if turned else (),
    )
    text = {name: _text(tags.valueof(code)) for code, name in TEXT_TAGS.items() if code in tags}
    if text.get("Software") == "tifffile.py":
        del text["Software"]
    names = [name for code, name in _NAMED.items() if code in tags]
    if stack.kind == "ome":
        xml = file.ome_metadata or ""
        fields = ome_xml.fields(xml, ome_xml.image_number(xml, file, stack.series), image.axes)
        names.append("OME metadata")
    elif stack.kind == "imagej":
        fields = _imagej_fields(image, file.imagej_metadata or {}, page)
        names.append("ImageJ metadata")
    else:
        fields = _resolution_fields(page, {2: "inch", 3: "centimeter"}.get(page.resolutionunit))
        if tags.valueof(270) and page.shaped_description is None:
            text["Description"] = _text(tags.valueof(270))
    others = foreign_tags(page)
    later = {each.description for each in stack.pages} if stack.kind == "generic" else ()
    shaped = page.shaped_description or ""
    present = {
        "orientation": turned,
        "premultiplied alpha": 1 in page.extrasamples,
        f"the {stack.kind} metadata": stack.kind not in ("generic", "shaped", "imagej", "ome"),
        "the description": shaped.count('":')
        > 1 + ('"axes"' in shaped) + ('"truncated"' in shaped),
        "the later pages' descriptions": len(later) > 1,
        "the overviews": stack.overviews,
        f"the tags {', '.join(others)}": others,
    }
    names += [name for name, applies in present.items() if applies]
    if image.geotiff:
        fields["coordinates"] = _coordinates(image, page.geotiff_tags or {})
    return replace(image, **fields, text=text, format_only=tuple(dict.fromkeys(names)))


def by_band(scales: Any, offsets: Any, axes: str) -> tuple[Any, Any] | None:
    """Return `Image.scaling` from a scale and an offset for each band."""
    shape = [-1 if letter == "S" else 1 for letter in axes]
    scale, offset = (np.reshape(n, shape) if np.ptp(n) else float(n[0]) for n in (scales, offsets))
    return None if not np.all(scale) or np.all((scale == 1) & (offset == 0)) else (scale, offset)


def _scaling(page: Any, axes: str) -> tuple[Any, Any] | None:
    """Return what GDAL's metadata says, for the files that GDAL is not asked about."""
    found = {"scale": np.ones(page.samplesperpixel), "offset": np.zeros(page.samplesperpixel)}
    item = r'sample="(\d+)" role="(scale|offset)">([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)<'
    for band, role, value in re.findall(item, str(page.tags.valueof(42112, ""))):
        found[role][int(band) : int(band) + 1] = float(value)
    return by_band(found["scale"], found["offset"], axes) if axes else None


def with_place(image: Image) -> Image:
    """Return an image of another format with the coordinates that its GeoTIFF tags give."""
    if not image.geotiff:
        return image
    memory = io.BytesIO()
    tifffile.imwrite(memory, np.zeros((1, 1), np.uint8), extratags=list(image.geotiff))
    with tifffile.TiffFile(io.BytesIO(memory.getvalue())) as file:
        return replace(image, coordinates=_coordinates(image, file.geotiff_metadata or {}))


def _coordinates(image: Image, keys: dict[str, Any]) -> Coordinates:
    """Return the place that tifffile finds in the tags, for the same files."""
    if "ModelTransformation" in keys:
        matrix = np.reshape(keys["ModelTransformation"], (4, 4))[:2][:, [0, 1, 3]]
    elif (
        np.size(keys.get("ModelTiepoint", ())) == 6 and np.size(keys.get("ModelPixelScale", ())) > 1
    ):
        (column, row, _, x, y, _), (across, down, *_) = (
            keys["ModelTiepoint"],
            keys["ModelPixelScale"],
        )
        matrix = np.array([[across, 0, x - column * across], [0, -down, y + row * down]], float)
    else:
        return Coordinates()
    if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT:
        matrix[:, 2] -= matrix[:, :2].sum(axis=1) / 2
    degrees = keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC
    code = keys.get("GeographicTypeGeoKey" if degrees else "ProjectedCSTypeGeoKey")
    crs = f"EPSG:{int(code)}" if isinstance(code, int) and code < _USER_DEFINED else ""
    return on_the_ground(image, matrix.ravel().tolist(), crs, "degree" if degrees else "")


def foreign_tags(page: Any) -> list[str]:
    """Name the tags of a page that only a copy of it keeps."""
    return list(dict.fromkeys(t.name for t in page.tags if t.code not in _KNOWN | set(_NAMED)))


def palette_of(page: Any) -> np.ndarray | None:
    """Return a page's colour table as rows of RGBA."""
    if page.colormap is None or page.photometric != PHOTOMETRIC.PALETTE:
        return None
    # Writers widen 8-bit colours by 257, by 256 or not at all.
    colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
    return np.pad(colours.astype(np.uint8), ((0, 0), (0, 1)), constant_values=255)


def georeferencing(page: Any) -> tuple[tuple[Any, ...], ...]:
    """Return a page's GeoTIFF tags, as `Image.geotiff` holds them."""
    return tuple(_decoded(page.tags[code]) for code in GEO_TAGS if code in page.tags)


def _text(value: Any) -> str:
    return value.rstrip(b"\0").decode("latin-1") if isinstance(value, bytes) else str(value)


def _decoded(tag: tifffile.TiffTag) -> tuple[Any, ...]:
    """Return a tag in a form that suits either byte order."""
    if tag.dtype == tifffile.DATATYPE.ASCII:
        return tag.astuple()  # GeoTIFF keys count characters, so blanks must stay
    return tag.code, int(tag.dtype), tag.count, tag.value, True


def _resolution_fields(page: Any, unit: str | None) -> dict[str, Any]:
    spacing = {}
    for letter, code in (("Y", 283), ("X", 282)):
        ratio = page.tags.valueof(code)
        if unit and isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio):
            spacing[letter] = ratio[1] / ratio[0]
    return {"spacing": spacing, "units": dict.fromkeys(spacing, unit)}


def _imagej_fields(image: Image, metadata: dict[str, Any], page: Any) -> dict[str, Any]:
    def unit(key: str, default: str) -> str:
        return _IMAGEJ_UNITS.get(str(metadata.get(key, default)), "")

    fields = _resolution_fields(page, unit("unit", "") or "unknown")
    units = dict.fromkeys(fields["spacing"], unit("unit", ""))
    steps = (
        ("Z", "spacing", unit("zunit", metadata.get("unit", ""))),
        ("T", "finterval", unit("tunit", "s")),
    )
    for letter, key, name in steps:
        step = metadata.get(key)
        if letter in image.axes and isinstance(step, int | float) and step:
            fields["spacing"][letter], units[letter] = abs(float(step)), name
    fields["units"] = {letter: name for letter, name in units.items() if name}
    if not fields["units"] and set(fields["spacing"].values()) <= {1.0}:
        fields["spacing"] = {}
    labels = metadata.get("Labels")
    if image.axes == "CYX" and isinstance(labels, list) and len(labels) == image.data.shape[0]:
        fields["channel_names"] = tuple(map(str, labels))
    return fields
