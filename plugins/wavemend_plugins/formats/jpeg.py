"""JPEG, through Pillow. Pictures are turned upright as they are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Place, check_size
from wavemend_plugins.formats._pictures import check_picture, picture_pixels, stale_sidecars
from wavemend_plugins.formats._shared import cut_short
from wavemend_plugins.formats._sidecars import copy_sidecars, named_sidecars, own_sidecars

_ORIENTATION = 0x0112
_XMP = "XML:com.adobe.xmp"
_WRITTEN_ANEW = (
    b"JFIF",
    b"JFXX",
    b"Exif",
    b"ICC_PROFILE",
    b"MPF",
    b"Adobe",
    b"http://ns.adobe.com/xap/",
)
_FURTHER = "the pictures after the first"
_MAX_SEGMENT = 65_500


class Jpeg(Format):
    """JPEG, turned upright."""

    name = "JPEG"
    suffixes = (".jpg", ".jpeg", ".jpe", ".jfif")
    signatures = (b"\xff\xd8\xff",)
    lossy = True

    def read(self, place: Place, part: str) -> Image:
        return _read(place.path)

    def sidecars(self, path: Path) -> list[Path]:
        return own_sidecars(path)

    def check(self, path: Path, image: Image) -> list[str]:
        if image.alpha:
            raise InputError("JPEG cannot hold an alpha channel. Write .png instead.")
        if max(image.data.shape) > _MAX_SEGMENT:
            raise InputError(f"JPEG cannot hold shape {image.data.shape}. Write .png instead.")
        return check_picture(image, "JPEG", ("uint8",), (1, 3, 4)[: 2 + (image.colour == "cmyk")])

    def write(self, path: Path, image: Image) -> set[str]:
        return _write(path, image.in_colours(), b"") | {"palette"}

    def check_edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        lost = [_FURTHER] if _FURTHER in image.format_only else []
        return lost + stale_sidecars(source.path, path)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        from PIL import JpegImagePlugin

        (image,) = images.values()
        with JpegImagePlugin.JpegImageFile(source.path) as stored:
            others = _other_segments(stored)
        extra = (bytes([0xFF, 0xE0 + n]) + (len(body) + 2).to_bytes(2) + body for n, body in others)
        _write(path, image, b"".join(extra))
        copy_sidecars(source.path, path)
        return []


def _other_segments(stored: Any) -> list[tuple[int, bytes]]:
    """Return the application segments that no field of `Image` holds, with their numbers."""
    found = [(name, body) for name, body in stored.applist if name.startswith("APP")]
    return [(int(name[3:]), body) for name, body in found if not body.startswith(_WRITTEN_ANEW)]


def _read(path: Path) -> Image:
    """Read a JPEG as a viewer shows it, so that a mask painted on it fits."""
    from PIL import ImageOps, JpegImagePlugin

    # Pillow's own `open` refuses large scans that are well within our limit.
    with JpegImagePlugin.JpegImageFile(path) as stored:
        check_size((stored.height, stored.width, len(stored.getbands())), "u1")
        least = stored.height * stored.width // 512  # every 8×8 block takes a bit or more
        if least > path.stat().st_size:
            raise cut_short(least, path.stat().st_size)
        orientation = stored.getexif().get(_ORIENTATION, 1)
        upright = ImageOps.exif_transpose(stored)
        others = ["IPTC data" if n == 13 else f"APP{n} data" for n, _ in _other_segments(stored)]
        others += [_FURTHER] * ("mp" in stored.info)
    info = upright.info
    order = "YX" if orientation in (5, 6, 7, 8) else "XY"
    dpi = info.get("dpi", ()) if info.get("jfif_unit") in (1, 2) else ()
    spacing = {letter: 1 / dots for letter, dots in zip(order, dpi, strict=False) if dots > 0}
    texts = {"Comment": info.get("comment"), _XMP: info.get("xmp")}
    pixels = np.array(upright)
    return Image(
        data=pixels,
        axes="YXS"[: pixels.ndim],
        colour={"RGB": "rgb", "CMYK": "cmyk"}.get(upright.mode, ""),
        lossy=True,
        spacing=spacing,
        units=dict.fromkeys(spacing, "inch"),
        icc_profile=info.get("icc_profile"),
        exif=info.get("exif"),
        text={key: _decode(value) for key, value in texts.items() if value},
        format_only=(*dict.fromkeys(others), *named_sidecars(path)),
        notes=("Turned upright by its EXIF orientation.",) if orientation in range(2, 9) else (),
    )


def _write(path: Path, image: Image, extra: bytes) -> set[str]:
    """Write a JPEG of quality 95 without colour subsampling."""
    from PIL import Image as Pillow

    pixels = picture_pixels(image)
    mode = "L" if pixels.ndim == 2 else "CMYK" if image.colour == "cmyk" else "RGB"
    picture = Pillow.frombytes(mode, (pixels.shape[1], pixels.shape[0]), pixels.tobytes())
    kept = {"icc_profile", "colour"}
    options: dict[str, Any] = {"icc_profile": image.icc_profile}
    options["extra"] = extra
    if image.exif and len(image.exif) < _MAX_SEGMENT:
        options["exif"] = image.exif
        kept.add("exif")
    texts = {key: value.encode(errors="backslashreplace") for key, value in image.text.items()}
    texts = {k: v for k, v in texts.items() if k in ("Comment", _XMP) and len(v) < _MAX_SEGMENT}
    options |= {"comment": texts.get("Comment"), "xmp": texts.get(_XMP)}
    if len(texts) == len(image.text):
        kept.add("text")
    across, down = image.length("X", "inch"), image.length("Y", "inch")
    if across and down and all(10 <= 1 / step < 2**16 - 1 for step in (across, down)):
        options["dpi"] = (1 / across, 1 / down)
        kept.add("spacing")
    picture.save(path, "JPEG", quality=95, subsampling=0, **options)
    return kept


def _decode(text: bytes) -> str:
    try:
        return text.decode().rstrip("\0")
    except UnicodeDecodeError:
        return text.decode("latin-1").rstrip("\0")
