"""Between a TIFF's tags and the fields of `Image`."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from wavemend.plugin import Image
from wavemend_plugins.formats.tiff import ome_xml

_GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_NODATA = 42113
_TEXT = {
    269: "Title",
    271: "Make",
    272: "Model",
    305: "Software",
    306: "Creation Time",
    315: "Author",
    33432: "Copyright",
}
# Tags that hold no file offsets, so their bytes can be copied.
_COPIED = {
    274: "orientation",
    **dict.fromkeys((285, 286, 287, 297, 316), "page names and places"),
    **dict.fromkeys((301, 318, 319), "TIFF colour space"),
    700: "XMP data",
    33723: "IPTC data",
    34377: "Photoshop data",
    42112: "GDAL metadata",
    **dict.fromkeys((50838, 50839), "ImageJ metadata"),
}
# Tags that describe how pixels are stored, or that have a field in `Image`.
_KNOWN = {*range(254, 348), *range(512, 533), 32997, 32998, 34675, 50674, 33432, _NODATA, *_GEOTIFF}
_LOSSLESS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")
}
PLAIN_KINDS = ("generic", "uniform", "shaped", "imagej", "ome", "geotiff")
_IMAGEJ_UNITS = {
    **ome_xml.UNITS,
    **dict.fromkeys(("micron", "microns", "um", "\\u00B5m", "\\u00b5m"), "micrometer"),
    **{name: name for name in ome_xml.UNITS.values()},
    "sec": "second",
}


@dataclass(frozen=True)
class Native:
    """How to write a TIFF like the one that was read."""

    page_shape: tuple[int, ...]
    options: dict[str, Any]
    tags: tuple[Any, ...]
    description: bytes | None
    ome: bool


def add_metadata(image: Image, file: tifffile.TiffFile) -> Image:
    """Return ``image`` with what the tags of the file's first series say."""
    series = file.series[0]
    page, tags = series.keyframe, series.keyframe.tags
    text = {name: str(tags.valueof(code)) for code, name in _TEXT.items() if code in tags}
    if text.get("Software") == "tifffile.py":
        del text["Software"]
    names = list(dict.fromkeys(name for code, name in _COPIED.items() if code in tags))
    if series.kind == "ome":
        fields = ome_xml.fields(page.description or file.pages.first.description)
        names.append("OME metadata")
    elif series.kind == "imagej":
        fields = _imagej_fields(image, file.imagej_metadata or {}, page)
        names += [] if "ImageJ metadata" in names else ["ImageJ metadata"]
    else:
        fields = _resolution_fields(page, {2: "inch", 3: "centimeter"}.get(page.resolutionunit))
        if page.description and page.shaped_description is None:
            text["Description"] = page.description
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        names.append("white as zero")
    nodata = None
    with contextlib.suppress(TypeError, ValueError):
        nodata = float(tags.valueof(_NODATA).replace(",", ".")) if _NODATA in tags else None
    return replace(
        image,
        **fields,
        nodata=nodata,
        icc_profile=page.iccprofile,
        text=text,
        geotiff=georeferencing(page),
        format_only=(*names, *omitted(file)),
    )


def georeferencing(page: Any) -> tuple[tuple[Any, ...], ...]:
    """Return a page's GeoTIFF tags, as `Image.geotiff` holds them."""
    return tuple(_decoded(page.tags[code]) for code in _GEOTIFF if code in page.tags)


def to_options(
    image: Image, native: Native | None, *, ome: bool
) -> tuple[dict[str, Any], set[str]]:
    """Return the keywords of `tifffile.imwrite` for ``image``, and the fields that they keep."""
    tags = [*image.geotiff]
    if image.nodata is not None:
        tags.append((_NODATA, 2, 0, f"{image.nodata:.17g}", True))
    tags += [
        (code, 2, 0, image.text[name].encode(), True)
        for code, name in _TEXT.items()
        if name in image.text and name != "Software"
    ]
    software = image.text.get("Software", "").encode() or False
    options: dict[str, Any] = {
        "extratags": tags,
        "iccprofile": image.icc_profile,
        "software": software,
    }
    kept = {"axes", "geotiff", "nodata", "icc_profile"}
    if native is None or (ome and not native.ome):
        return _new_options(image, ome, options, kept)
    tags += native.tags
    description = native.description
    planes = image.data.size // tifffile.product(native.page_shape)
    if native.ome and description is not None:
        description = ome_xml.for_one_file(description, planes)
    options |= {"description": description, "metadata": None, "ome": False}
    options["shape"] = (planes, *native.page_shape)
    return options | native.options, kept | {"native", "spacing", "channel_names", "text"}


def _new_options(
    image: Image, ome: bool, options: dict[str, Any], kept: set[str]
) -> tuple[dict[str, Any], set[str]]:
    axes, shape = image.axes, image.data.shape
    planar = axes.endswith("SYX")
    samples = shape[axes.index("S")] if planar or axes.endswith("YXS") else 1
    colours = {"rgb": 3, "cmyk": 4}.get(image.colour, 1) if samples > 1 else 1
    options["photometric"] = {1: "minisblack", 3: "rgb", 4: "separated"}[colours]
    if samples > 1:
        options["planarconfig"] = "separate" if planar else "contig"
        extra = ["unspecified"] * (samples - colours - image.alpha) + ["unassalpha"] * image.alpha
        options["extrasamples"] = extra or None
    across, down = image.length("X", "centimeter"), image.length("Y", "centimeter")
    if across and down and all(1e-9 < step < 1e9 for step in (across, down)):
        options |= {"resolution": (1 / across, 1 / down), "resolutionunit": "centimeter"}
        kept |= {"spacing"} if set(image.spacing) == {"Y", "X"} else set()
    options["shape"] = shape
    # Only OME-TIFF has a standard place for channel names and for steps along Z and T.
    wants_ome = ome or image.channel_names or set(image.spacing) - {"Y", "X"}
    options["ome"] = bool(wants_ome) and ome_xml.can_hold(image)
    text = set(image.text) - set(_TEXT.values())
    if options["ome"]:
        options["metadata"] = ome_xml.new_metadata(image)
        kept |= {"spacing", "channel_names"}
    elif axes in ("YX", "YXS", "SYX") and (axes == "YX" or samples > 1):
        description = image.text.get("Description", "").encode() or None
        options |= {"metadata": None, "description": description}
        text.discard("Description")
    else:
        options["metadata"] = {"axes": axes}
    return options, kept | (set() if text else {"text"})


def native_of(file: tifffile.TiffFile) -> Native:
    series = file.series[0]
    page, tags = series.keyframe, series.keyframe.tags
    lossless = page.compression in _LOSSLESS
    options: dict[str, Any] = {
        "byteorder": file.byteorder,
        "bigtiff": file.is_bigtiff,
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.compression != COMPRESSION.NONE and page.predictor != 1,
        "photometric": "rgb" if page.photometric == PHOTOMETRIC.YCBCR else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap,
        "volumetric": page.imagedepth > 1,
        "tile": page.tile if page.tile and not any(n % 16 for n in page.tile[-2:]) else None,
    }
    resolution = [tags.valueof(code) for code in (282, 283)]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and ratio[1] for ratio in resolution):
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    description = None
    if 270 in tags and (series.kind == "shaped" or page.shaped_description is None):
        raw = tags[270].astuple()[3]
        description = bytes(raw).rstrip(b"\0").replace(b'"truncated": true', b'"truncated": false')
    copied = tuple(tags[code].astuple() for code in _COPIED if code in tags)
    return Native(page.shape, options, copied, description, series.kind == "ome")


def omitted(file: tifffile.TiffFile) -> list[str]:
    series = file.series[0]
    omitted = [] if series.kind in PLAIN_KINDS else [f"the {series.kind} metadata"]
    if len(file.series) > 1:
        omitted.append(f"the {len(file.series) - 1} further image(s) of the source")
    if series.is_multifile:
        omitted.append("the division into several files")
    if len(series.levels) > 1:
        omitted.append("the overviews")
    others = [t.name for t in series.keyframe.tags if t.code not in _KNOWN | set(_COPIED)]
    return omitted + ([f"the tags {', '.join(dict.fromkeys(others))}"] if others else [])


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
        fields["channel_names"] = tuple(labels)
    return fields
