"""Writing a TIFF from the fields of an `Image`."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from wavemend.plugin import Image, InputError, Note, StoredArray, block_boxes
from wavemend_plugins.formats._georeferencing import transform_of
from wavemend_plugins.formats._shared import Slices, plain_scaling
from wavemend_plugins.formats.tiff import gdal, ome_xml, segments
from wavemend_plugins.formats.tiff.contents import NODATA_TAG, Contents, reopened
from wavemend_plugins.formats.tiff.copying import CLASSIC_LIMIT
from wavemend_plugins.formats.tiff.tags import HISTORY_TAG, TEXT_TAGS

_TILE = 512
#: The photometric interpretation of each kind of colour, and the samples that it takes.
_COLOURS = {
    "rgb": ("rgb", 3),
    "cmyk": ("separated", 4),
    "ycbcr": ("ycbcr", 3),
    "inverted": ("miniswhite", 1),
}
#: What XML cannot hold, even as a reference.
_NOT_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")
#: A description that begins like this would be taken for the layout of the file.
_STRUCTURED = re.compile(r'\s*(ImageJ=|shape=|\{.*"shape"|<\?xml.*OME>\s*$)', re.DOTALL)


def named_ome(path: Path) -> bool:
    """Say whether a name asks for OME-TIFF."""
    return path.stem.lower().endswith(".ome")


def check(path: Path, image: Image) -> list[str]:
    """Refuse what the file could not hold, and return notes on text that will change."""
    if image.data.dtype.itemsize > 8:
        raise InputError(f"TIFF cannot hold {image.data.dtype.name}. Write .npy instead.")
    if image.colour == "other":
        raise InputError("Its colours are of a kind that only a copy of its own file can hold.")
    if named_ome(path) and not ome_xml.can_hold(image):
        raise InputError(
            f"OME-TIFF cannot hold {image.data.dtype.name} with axes {image.axes}. Write a "
            "plain .tif instead."
        )
    names = image.channel_names if _is_ome(path, image) else ()
    said = "The channel name {old!a} became {new!a}, as OME-XML has no such characters."
    notes = [Note("renamed", said, old=n, new=_printable(n)) for n in names if n != _printable(n)]
    cut = [key for key, value in image.text.items() if "\0" in value]
    said = "In the text {key!a}, NUL became a blank."
    return [*notes, *(Note("text-changed", said, key=key) for key in cut)]


def write(path: Path, image: Image) -> set[str]:
    """Write the file, and return the fields that it keeps."""
    options, kept = _options(image, _is_ome(path, image))
    single = image.axes in ("YX", "YXS", "SYX") and not options["ome"]
    masked, in_some_bands = _masking(image) if single and image.marks else (False, False)
    with _writer(path, [image], options.pop("ome")) as file:
        _write_array(file, image.data, options)
        if masked:
            valid = validity(image, 1)
            bits = StoredArray(valid.__getitem__, valid.shape, bool)
            mask = {"photometric": "mask", "subfiletype": 4, "metadata": None, "software": False}
            _write_array(file, bits, mask | {"compression": "zlib"})
    return kept | ({"marks"} if single and not in_some_bands else set())


def write_parts(path: Path, images: Mapping[str, Image]) -> set[str]:
    """Write a series for each image, with its name and its own tags."""
    ome = all(map(ome_xml.can_hold, images.values())) and any(
        _is_ome(path, i) for i in images.values()
    )
    kept = []
    with _writer(path, list(images.values()), ome) as file:
        for name, image in images.items():
            options, own = _options(image, ome)
            del options["ome"]
            if options.pop("description", None):
                own.discard("text")
            named = {"Name" if ome else "name": _printable(name)}
            options["metadata"] = (options["metadata"] or {"axes": image.axes}) | named
            _write_array(file, image.data, options)
            kept.append(own)
    return set.intersection(*kept)


def write_joined(path: Path, found: Contents, images: Mapping[str, Image]) -> None:
    """Write OME images whose planes lay in several files as one file, under their own XML."""
    stacks = [found.stacks[name] for name in images]
    with reopened(found.file):
        xml = found.file.ome_metadata or ""
    planes = {ome_xml.image_number(xml, found.file, s.series): len(s.pages) for s in stacks}
    description: bytes | None = ome_xml.for_one_file(xml, planes)
    with _writer(path, list(images.values()), False) as file:
        for stack, image in zip(stacks, images.values(), strict=True):
            options = _options(image, False)[0] | {"metadata": None, "description": description}
            del options["ome"]
            if segments.keeps_codec(stack.first):
                options["compression"] = stack.first.compression
            _write_array(file, image.data, options)
            description = None


def validity(image: Image, top: int) -> StoredArray:
    """Return rows and columns with ``top``, or 0 where every sample of a pixel is missing."""
    axes, shape = image.axes, image.data.shape

    def read(box: Slices) -> np.ndarray:
        places = dict(zip("YX", box, strict=True))
        own = tuple(places.get(a, slice(0, n)) for a, n in zip(axes, shape, strict=True))
        others = tuple(axis for axis, letter in enumerate(axes) if letter not in "YX")
        return np.where(image.missing_in(own).all(axis=others), np.uint8(0), np.uint8(top))

    return StoredArray(read, [shape[axes.index(letter)] for letter in "YX"], np.uint8)


def _masking(image: Image) -> tuple[bool, bool]:
    """Say whether whole pixels are missing whose values do not show it, and whether parts are."""
    by_value, whole, partly = replace(image, marks={}), False, False
    others = tuple(axis for axis, letter in enumerate(image.axes) if letter == "S")
    chunks = [n if axis in others else 1 for axis, n in enumerate(image.data.shape)]
    for box in block_boxes(image.data.shape, chunks):
        values = np.asarray(image.data[box])
        missing = image.missing_in(box, values)
        unshown, pixels = (
            missing & ~by_value.missing_in(box, values),
            missing.all(others, keepdims=True),
        )
        whole, partly = (
            whole or bool((unshown & pixels).any()),
            partly or bool((unshown & ~pixels).any()),
        )
    return whole, partly


def _writer(path: Path, images: list[Image], ome: bool) -> tifffile.TiffWriter:
    size = sum(image.data.size * image.data.dtype.itemsize for image in images)
    lazy = not all(isinstance(image.data, np.ndarray) for image in images)
    big = lazy or size > CLASSIC_LIMIT or path.suffix.lower() in (".btf", ".tf8")
    return tifffile.TiffWriter(path, bigtiff=big, ome=ome)


def _write_array(file: tifffile.TiffWriter, data: Any, options: dict[str, Any]) -> None:
    """Write a NumPy array in strips, and a lazy one tile by tile."""
    if isinstance(data, np.ndarray):
        file.write(data, **options)
        return
    shape = data.shape
    last = options.get("planarconfig") == "contig" or (len(shape) > 2 and shape[-1] == 1)
    leading, (rows, columns) = shape[: -2 - last], shape[-2 - last :][:2]
    tile = [min(_TILE, -(-length // 16) * 16) for length in (rows, columns)]
    # Several tiles are read at once, since the source's chunks are often wider.
    span = 16 * tile[1]

    def tiles() -> Iterator[np.ndarray]:
        for plane in np.ndindex(leading):
            for y, x in itertools.product(range(0, rows, tile[0]), range(0, columns, span)):
                values = data[(*plane, slice(y, y + tile[0]), slice(x, x + span))]
                for start in range(0, values.shape[1], tile[1]):
                    yield values[:, start : start + tile[1]]

    file.write(tiles(), shape=shape, dtype=data.dtype, tile=tile, buffersize=1 << 24, **options)


def _is_ome(path: Path, image: Image) -> bool:
    """Only OME-TIFF has a standard place for channel names and for steps along Z and T."""
    wanted = named_ome(path) or image.channel_names or set(image.spacing) - {"Y", "X"}
    return bool(wanted or "OME" in image.placement) and ome_xml.can_hold(image)


def _printable(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)


def _bytes(text: str) -> bytes:
    return text.replace("\0", " ").encode(errors="backslashreplace")


def _options(image: Image, ome: bool) -> tuple[dict[str, Any], set[str]]:
    """Return the keywords of tifffile's ``write``, and the fields that they keep."""
    axes, text = image.axes, dict(image.text)
    tags = [*(image.geotiff or _geo_tags(image))]
    placed = bool(tags) or (ome and "OME" in image.placement)
    if scaling := _scaling_xml(image):
        tags.append((42112, 2, 0, scaling, True))
    if image.history:
        tags.append((HISTORY_TAG, 2, 0, _bytes("\n".join(image.history)), True))
    if image.colour == "inverted" and image.bit_depth in range(1, 16) and "S" not in axes:
        tags.append((281, 3, 1, 2 ** (image.bit_depth or 0) - 1, True))  # the value that is black
    if image.nodata is not None:
        marker = image.nodata if isinstance(image.nodata, int) else f"{image.nodata:.17g}"
        tags.append((NODATA_TAG, 2, 0, str(marker), True))
    software = _bytes(text.pop("Software", "")) or False
    tags += [(c, 2, 0, _bytes(text.pop(n)), True) for c, n in TEXT_TAGS.items() if n in text]
    options: dict[str, Any] = {"extratags": tags, "iccprofile": image.icc_profile, "ome": ome}
    options |= _colour_options(image) | {"software": software}
    kept = {"axes", "geotiff", "nodata", "icc_profile", "colour"}
    kept |= {name for name, held in (("coordinates", placed), ("scaling", scaling)) if held}
    kept |= {"palette"} if "colormap" in options else set()
    across, down = image.length("X", "centimeter"), image.length("Y", "centimeter")
    if across and down and all(1e-9 < step < 1e9 for step in (across, down)):
        options |= {"resolution": (1 / across, 1 / down), "resolutionunit": "centimeter"}
        kept |= {"spacing"} if set(image.spacing) == {"Y", "X"} else set()
    if ome:
        names = tuple(map(_printable, image.channel_names))
        options["metadata"] = ome_xml.new_metadata(replace(image, channel_names=names))
        kept |= {"spacing", *(["channel_names"] if "Channel" in options["metadata"] else [])}
    elif axes == "YX" or (axes in ("YXS", "SYX") and "planarconfig" in options):
        options["metadata"] = None
        if not _STRUCTURED.match(text.get("Description", "")):
            options["description"] = _bytes(text.pop("Description", "")) or None
    else:
        options["metadata"] = {"axes": axes}
    return options, kept | (set() if text else {"text"})


def _geo_tags(image: Image) -> tuple[tuple[Any, ...], ...]:
    """Return tags for an image of another format that lies evenly on the earth."""
    transform, found = transform_of(image), image.coordinates
    if transform is None or not image.axes.endswith(("YX", "YXS")) or not gdal.installed():
        return ()
    from rasterio import Affine

    crs: Any = found.crs
    if not isinstance(crs, str):
        if crs.get("grid_mapping_name") != "latitude_longitude":
            return ()
        crs = ""
    degrees = any(axis.unit == "degree" for axis in found.axes.values())
    return gdal.geo_tags(
        crs=crs or ("EPSG:4326" if degrees else None), transform=Affine(*transform)
    )


def _scaling_xml(image: Image) -> str:
    """Return the scale and offset of each band as GDAL's metadata, if all planes share them."""
    bands = image.data.shape[image.axes.index("S")] if "S" in image.axes else 1
    shape = [bands if letter == "S" else 1 for letter in image.axes]
    try:
        pair = [
            np.broadcast_to(n, shape).ravel() for n in plain_scaling(image) or image.scaling or ()
        ]
    except ValueError:
        return ""
    items = [
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{float(value)!r}</Item>'
        for role, values in zip(("scale", "offset"), pair, strict=False)
        for band, value in enumerate(values)
    ]
    return f"<GDALMetadata>{''.join(items)}</GDALMetadata>" if items else ""


def _colour_options(image: Image) -> dict[str, Any]:
    axes, dtype = image.axes, image.data.dtype
    planar = axes.endswith("SYX")
    samples = image.data.shape[axes.index("S")] if planar or axes.endswith("YXS") else 1
    photometric, colours = _COLOURS.get(image.colour, ("minisblack", 1))
    if colours > samples:
        photometric, colours = "minisblack", 1
    options: dict[str, Any] = {"photometric": photometric}
    if image.palette is not None and samples == 1 and dtype.name in ("uint8", "uint16"):
        table = np.zeros((3, 1 << (8 * dtype.itemsize)), np.uint16)
        rows = image.palette[: table.shape[1], :3]
        table[:, : len(rows)] = rows.T.astype(np.uint16) * 257
        options = {"photometric": "palette", "colormap": table}
    if samples > 1:
        options["planarconfig"] = "separate" if planar else "contig"
        alpha = image.alpha and samples > colours
        extra = ["unspecified"] * (samples - colours - alpha) + ["unassalpha"] * alpha
        options["extrasamples"] = extra or None
    return options
