"""PNG. libpng decodes and encodes the pixels; the chunks around them are carried over."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Place, check_size
from wavemend_plugins.formats._pictures import check_picture, picture_pixels
from wavemend_plugins.formats._shared import cut_short

Chunk = tuple[bytes, bytes]

_SIGNATURE = 8
_HEADER_END = 33
_MAX_INFLATED = 64 << 20
_PALETTE = 3
_CHANNELS = {0: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
_COLOUR_SPACE = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_EXIF_START = b"Exif\0\0"


class Png(Format):
    """PNG of any depth."""

    name = "PNG"
    suffixes = (".png",)
    signatures = (b"\x89PNG\r\n\x1a\n",)

    def read(self, place: Place, part: str) -> Image:
        return _read(place.path)[0]

    def check(self, path: Path, image: Image) -> None:
        _check(image)

    def write(self, path: Path, image: Image) -> set[str]:
        return _write(path, image, None)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        _write(path, image, _read(source.path)[1])
        return []


def _read(path: Path) -> tuple[Image, Any]:
    """Read a PNG of any depth. Palettes and transparent colours are expanded."""
    import imagecodecs

    data = path.read_bytes()
    chunks = list(_chunks(data))
    first = dict(reversed(chunks))
    columns, rows, bits, kind = struct.unpack(">IIBB", first[b"IHDR"][:10])
    check_size((rows, columns, _CHANNELS[kind]), "u2" if bits == 16 else "u1")
    least = rows * columns * _CHANNELS[kind] * bits // 8 // 1032
    if least > len(data):
        raise cut_short(least, len(data))
    # libpng is given the pixels alone, as it complains aloud about harmless flaws in the rest.
    needed = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
    bare = data[:_SIGNATURE] + b"".join(_pack(*chunk) for chunk in chunks if chunk[0] in needed)
    pixels = imagecodecs.png_decode(bare)
    channels = 1 if pixels.ndim == 2 else pixels.shape[2]
    spacing = {}
    if len(first.get(b"pHYs", b"")) == 9:
        across, down, in_metres = struct.unpack(">IIB", first[b"pHYs"])
        spacing = {"Y": 1 / down, "X": 1 / across} if in_metres and across and down else {}
    notes = ["The palette was expanded to colours."] if kind == _PALETTE else []
    if bits < 8 and kind != _PALETTE:
        notes.append(f"The {bits}-bit values were spread over 0 to 255.")
    return Image(
        data=pixels,
        axes="YXS"[: pixels.ndim],
        colour="rgb" if channels > 2 else "",
        alpha=channels in (2, 4),
        spacing=spacing,
        units=dict.fromkeys(spacing, "meter"),
        icc_profile=_inflate(first.get(b"iCCP", b"").partition(b"\0")[2][1:]) or None,
        exif=_EXIF_START + first[b"eXIf"] if b"eXIf" in first else None,
        text=dict(_text(*chunk) for chunk in chunks if chunk[0] in _TEXT),
        format_only=("PNG colour space",) if set(first) & set(_COLOUR_SPACE) else (),
        notes=tuple(notes),
    ), [chunk for chunk in chunks if _is_carried(chunk[0])]


def _check(image: Image) -> None:
    """Refuse what is not one picture of 8 or 16 bits."""
    check_picture(image, "PNG", ("uint8", "uint16"), (1, 2, 3, 4))
    if image.colour == "cmyk":
        raise InputError("PNG cannot hold CMYK. Write .tif instead.")


def _write(path: Path, image: Image, native: Any) -> set[str]:
    """Write a PNG with the chunks of its source, or with ones made from the metadata."""
    import imagecodecs

    encoded = bytes(imagecodecs.png_encode(picture_pixels(image), level=4))
    chunks = native or list(_new_chunks(image))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        file.writelines(_pack(*chunk) for chunk in chunks)
        file.write(encoded[_HEADER_END:])
    sized = any(name == b"pHYs" for name, _ in chunks)
    return {"native", "icc_profile", "exif", "text", *(["spacing"] if sized else [])}


def _chunks(data: bytes) -> Iterator[Chunk]:
    start, name = _SIGNATURE, b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise cut_short(end, len(data))
        name, body = data[start + 4 : start + 8], data[start + 8 : end - 4]
        if zlib.crc32(name + body) == int.from_bytes(data[end - 4 : end]):
            yield name, body
        elif name[:1].isupper():
            raise ValueError(f"the chunk at byte {start} fails its checksum")
        start = end


def _pack(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def _is_carried(name: bytes) -> bool:
    """A small last letter says that a chunk stays true when the pixels change."""
    return name in (*_COLOUR_SPACE, b"iCCP") or (name[:1].islower() and name[3:].islower())


def _inflate(data: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, _MAX_INFLATED)
    except zlib.error:
        return b""


def _text(name: bytes, body: bytes) -> tuple[str, str]:
    key, _, rest = body.partition(b"\0")
    if name != b"iTXt":
        value = rest if name == b"tEXt" else _inflate(rest[1:])
        return key.decode("latin-1"), value.decode("latin-1")
    value = rest[2:].split(b"\0", 2)[-1]
    value = _inflate(value) if rest[:1] == b"\1" else value
    return key.decode("latin-1"), value.decode(errors="replace")


def _new_chunks(image: Image) -> Iterator[Chunk]:
    if image.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(image.icc_profile)
    if image.exif:
        yield b"eXIf", image.exif.removeprefix(_EXIF_START)
    across, down = image.length("X"), image.length("Y")
    if across and down:
        per_metre = np.rint([1 / across, 1 / down])
        if (per_metre >= 100).all() and (per_metre < 2**31).all():
            yield b"pHYs", struct.pack(">IIB", *per_metre.astype(int), 1)
    for key, value in image.text.items():
        yield b"iTXt", key.encode("latin-1", "replace")[:79] + b"\0" * 5 + value.encode()
