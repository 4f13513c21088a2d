"""JPEG 2000, through wavemend's own decoder. It is read, and never written."""

import io
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.plugin import Format, Image, Place, check_size

if TYPE_CHECKING:
    from wavemend.jpeg2000 import Jpeg2000File

_CMYK = 12
_BOX_NAMES = {"xml": "XML boxes", "asoc": "GML or other labelled XML", "uuid": "vendors' boxes"}


class Jpeg2000(Format):
    """JPEG 2000, even when it is damaged."""

    name = "JPEG 2000"
    suffixes = (".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx", ".jph", ".jhc")
    signatures = (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51")
    # The reader searches past a damaged start, so it takes what no other format claims.
    priority = -2

    def claims(self, place: Place, start: bytes) -> bool:
        named = bool(start) and place.name.lower().endswith(self.suffixes)
        return named or start.startswith(self.signatures)

    def read(self, place: Place, part: str) -> Image:
        return _read(place.path)

    def findings(self, place: Place) -> dict[str, Any]:
        return _findings(place.path)

    def describe(self, file: "Jpeg2000File", pixels: Any) -> Image:
        """Return ``pixels``, which stand for an open file's image, with its metadata."""
        return describe(file, pixels)


def _read(path: Path) -> Image:
    """Read a JP2 file or a raw codestream; a damaged one is repaired, with a note."""
    from wavemend.jpeg2000 import DAMAGED, Repair, open_file

    with open_file(path) as file:
        shape, dtype = file.channels.shape, file.channels.dtype
        check_size(shape, dtype)
        result = Repair(file, "auto", {}).into(
            np.empty(shape, dtype), np.zeros(shape[:2], np.uint8)
        )
        image = describe(file, result.image)
    if result.damage.verdict != DAMAGED:
        return image
    note = f"The file is damaged, and was repaired first. {result.damage.notes[0]}"
    return replace(image, notes=(note, *image.notes))


def _findings(path: Path) -> dict[str, Any]:
    """Check every code-block of a file, and return the verdict with the facts behind it."""
    from wavemend.jpeg2000 import open_file

    with open_file(path) as file:
        for _ in file.tiles():
            pass
    return {
        "shape": file.channels.shape,
        "dtype": file.channels.dtype.name,
        "bit_depth": file.channels.bit_depth,
        "tiles": file.grid.tile_count,
        "verdict": file.findings.verdict,
        "shares": {name: round(share, 6) for name, share in file.shares.items()},
        "notes": list(file.findings.notes),
    }


def describe(file: "Jpeg2000File", pixels: Any) -> Image:
    """Return ``pixels``, which stand for the file's image, with its metadata."""
    channels, container = file.channels, file.container
    omitted = sorted(_BOX_NAMES.get(name, name) for name in container.others)
    geotiff = _georeferencing(container.geotiff)
    if container.geotiff and not geotiff:
        omitted.append("a GeoJP2 box that cannot be read")
    spacing = {}
    if container.resolution and min(container.resolution) > 0:
        pairs = zip("YX", channels.steps, container.resolution, strict=True)
        spacing = {letter: 100 * step / per_metre for letter, step, per_metre in pairs}
    notes = []
    if channels.bit_depth < 8 * channels.dtype.itemsize:
        notes.append(
            f"The {channels.bit_depth}-bit values stand unscaled in {channels.dtype.name}."
        )
    cmyk = container.colour_space == _CMYK and len(channels.sources) - channels.alpha == 4
    return Image(
        data=pixels,
        axes="YXS"[: len(channels.shape)],
        colour="rgb" if channels.colour == "rgb" else "cmyk" if cmyk else "",
        alpha=channels.alpha,
        lossy=not all(coding.reversible for coding in file.stream.header.coding.values()),
        spacing=spacing,
        units=dict.fromkeys(spacing, "centimeter"),
        icc_profile=container.icc_profile,
        geotiff=geotiff,
        format_only=tuple(omitted),
        notes=tuple(notes),
    )


def _georeferencing(box: bytes | None) -> tuple[tuple[Any, ...], ...]:
    """Return the GeoTIFF tags of a GeoJP2 box, which holds a TIFF of one pixel."""
    if box is None:
        return ()
    import tifffile

    from wavemend_plugins.formats.tiff.tags import georeferencing

    try:
        with tifffile.TiffFile(io.BytesIO(box)) as file:
            return georeferencing(file.pages.first)
    except Exception:  # tifffile raises every kind of error on damaged files
        return ()
