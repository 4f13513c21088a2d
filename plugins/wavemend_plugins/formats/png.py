"""PNG. libpng decodes and encodes the pixels; the chunks around them are carried over."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from wavemend.plugin import (
    Format,
    Image,
    InputError,
    Note,
    Place,
    Salvage,
    SalvageRequest,
    check_size,
)
from wavemend_plugins.formats._georeferencing import with_world_file, write_world_file
from wavemend_plugins.formats._palettes import with_palette
from wavemend_plugins.formats._pictures import (
    check_picture,
    picture_pixels,
    rescaled,
    stale_sidecars,
)
from wavemend_plugins.formats._shared import cut_short, damaged
from wavemend_plugins.formats._sidecars import copy_sidecars, named_sidecars, own_sidecars

Chunk = tuple[bytes, bytes]

_SIGNATURE = 8
#: No deflate stream expands by more than this.
_DEFLATE_RATIO = 1032
_MAX_INFLATED = 64 << 20
_PALETTE = 3
CHANNELS = {0: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
_COLOUR_SPACE = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
#: Chunks that stay true for other pixels: of any kind, and only of the same kind.
_ALWAYS = (*_COLOUR_SPACE, b"iCCP", b"tIME", b"sPLT", b"pCAL", b"sCAL", b"sTER")
_SAME_KIND = (b"PLTE", b"tRNS", b"sBIT", b"bKGD", b"hIST", b"acTL", b"fcTL", b"fdAT")
_FRAME = (b"IHDR", b"IDAT", b"IEND")
_EXIF_START = b"Exif\0\0"


class Png(Format):
    """PNG of any depth."""

    name = "PNG"
    suffixes = (".png",)
    holds, names_colours = "pictures", True
    signatures = (b"\x89PNG\r\n\x1a\n",)

    def read(self, place: Place, part: str) -> Image:
        return picture_of(list(_chunks(place.path.read_bytes())), place.path)

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage:
        from wavemend_plugins.formats._png_salvage import PngSalvage

        return PngSalvage(place.path, request)

    def marks_lost(self, name: str) -> str:
        return "alpha"

    def sidecars(self, path: Path) -> list[Path]:
        return own_sidecars(path)

    def check(self, path: Path, image: Image) -> list[str]:
        notes = check_picture(image, "PNG", ("uint8", "uint16"), (1, 2, 3, 4))
        if image.colour == "cmyk":
            raise InputError("PNG cannot hold CMYK. Write .tif instead.")
        changed = [key for key in image.text if _keyword(key).decode("latin-1") != key]
        said = "The text {old!a} is now named {new!r}."
        return [*notes, *(Note("renamed", said, old=key, new=_keyword(key)) for key in changed)]

    def write(self, path: Path, image: Image) -> set[str]:
        pixels = picture_pixels(image)
        header, *body = _encoded(pixels)
        chunks = list(_new_chunks(image))
        kept = {"icc_profile", "exif", "text", "colour"}
        kept |= {"spacing"} if b"pHYs" in dict(chunks) and len(image.spacing) == 2 else set()
        if image.palette is not None and pixels.dtype == np.uint8 and pixels.ndim == 2:
            header = (b"IHDR", header[1][:9] + bytes([_PALETTE]) + header[1][10:])
            table = np.zeros((max(len(image.palette[:256]), int(pixels.max()) + 1), 3), np.uint8)
            table[: len(image.palette)] = image.palette[:256, :3]
            chunks.append((b"PLTE", table.tobytes()))
            kept.add("palette")
        path.write_bytes(packed([header, *chunks, *_history(image), *body]))
        return kept | ({"coordinates"} if write_world_file(path, image) else set())

    def check_edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        chunks = list(_chunks(source.path.read_bytes()))
        dropped = {name for name, _ in chunks if not _is_carried(name, chunks, image)}
        names = [_in_words(name) for name in sorted(dropped - {*_FRAME, b"tRNS"})]
        return [*dict.fromkeys(names), *stale_sidecars(source.path, path)]

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        copy_sidecars(source.path, path)
        return rewrite(source.path.read_bytes(), path, image)


def picture_of(chunks: list[Chunk], path: Path) -> Image:
    """Return the image of the file at ``path``, given its chunks."""
    image = with_world_file(_described(chunks, _decoded(chunks)), path)
    return replace(image, format_only=(*image.format_only, *named_sidecars(path)))


def rewrite(stored: bytes, path: Path, image: Image) -> list[str]:
    """Write a copy of a file with other pixels, and return any notes."""
    chunks = list(_chunks(stored))
    pixels, header = np.ascontiguousarray(image.data), chunks[0][1]
    if _same_kind(chunks, image):
        bits = header[8]
        if bits < 8:
            pixels = pixels if header[9] == _PALETTE else rescaled(pixels, 255, 2**bits - 1)
            # Rows of packed bytes are filtered and deflated just as rows of 8-bit grey are.
            each = np.unpackbits(pixels[..., None], axis=-1)[..., -bits:]
            pixels = np.packbits(each.reshape(len(pixels), -1), axis=-1)
        new = [(b"IHDR", header[:12] + b"\0"), *_encoded(pixels)[1:]]
    else:
        new = _encoded(pixels)
    at = [name for name, _ in chunks].index(b"IDAT")
    before, after = (
        [chunk for chunk in some if _is_carried(chunk[0], chunks, image)]
        for some in (chunks[:at], chunks[at:])
    )
    before += _history(image)
    trailer = stored.partition(packed(new[-1:])[_SIGNATURE:])[2]
    path.write_bytes(packed([new[0], *before, *new[1:-1], *after, new[-1]]) + trailer)
    return (
        [Note("frames-kept", "The later frames are kept as they were.")]
        if b"fdAT" in dict(after)
        else []
    )


def _decoded(chunks: list[Chunk]) -> Image:
    """Return the pixels. A transparent colour becomes alpha."""
    import imagecodecs

    first = dict(reversed(chunks))
    header = first[b"IHDR"]
    columns, rows, bits, kind = struct.unpack(">IIBB", header[:10])
    check_size((rows, columns, CHANNELS[kind]), "u2" if bits == 16 else "u1")
    least = rows * columns * CHANNELS[kind] * bits // 8 // _DEFLATE_RATIO
    if least > (size := sum(len(body) for _, body in chunks)):
        raise cut_short(least, size)
    # libpng is given the pixels alone, as it complains aloud about harmless flaws in the rest.
    # Told that indices are grey, it leaves them as indices.
    start = [(b"IHDR", header[:9] + b"\0" + header[10:] if kind == _PALETTE else header)]
    needed = (b"IDAT", b"IEND") if kind == _PALETTE else (b"tRNS", b"IDAT", b"IEND")
    pixels = imagecodecs.png_decode(packed(start + [c for c in chunks if c[0] in needed]))
    channels = 1 if pixels.ndim == 2 else pixels.shape[2]
    if kind != _PALETTE:
        spread = Note(
            "values-changed", "The {bits}-bit values were spread over 0 to 255.", bits=bits
        )
        return Image(
            pixels,
            axes="YXS"[: pixels.ndim],
            colour="rgb" if channels > 2 else "",
            alpha=channels in (2, 4),
            classes=bits == 1,
            notes=(spread,) if bits < 8 else (),
        )
    colours = np.frombuffer(first[b"PLTE"], np.uint8).reshape(-1, 3)
    palette = np.pad(colours, ((0, 0), (0, 1)), constant_values=255)
    opacity = np.frombuffer(first.get(b"tRNS", b""), np.uint8)[: len(palette)]
    palette[: len(opacity), 3] = opacity
    image = with_palette(Image(rescaled(pixels, 255, 2**bits - 1), axes="YX"), palette)
    if image.palette is None or (palette[np.unique(image.data) % len(palette), 3] == 255).all():
        return image
    # What is transparent can be filled only through an alpha channel.
    return replace(image.in_colours(), classes=image.classes)


def _described(chunks: list[Chunk], image: Image) -> Image:
    first, spacing = dict(reversed(chunks)), {}
    if len(first.get(b"pHYs", b"")) == 9:
        across, down, in_metres = struct.unpack(">IIB", first[b"pHYs"])
        spacing = {"Y": 1 / down, "X": 1 / across} if in_metres and across and down else {}
    held = {*_FRAME, *_TEXT, b"PLTE", b"tRNS", b"pHYs", b"iCCP", b"eXIf"}
    others = [_in_words(name) for name in sorted(set(first) - held)]
    return replace(
        image,
        spacing=spacing,
        units=dict.fromkeys(spacing, "meter"),
        icc_profile=_inflate(first.get(b"iCCP", b"").partition(b"\0")[2][1:]) or None,
        exif=_EXIF_START + first[b"eXIf"] if b"eXIf" in first else None,
        text=dict(_text(*chunk) for chunk in chunks if chunk[0] in _TEXT),
        format_only=(*image.format_only, *dict.fromkeys(others)),
    )


def _in_words(name: bytes) -> str:
    if name in (b"acTL", b"fcTL", b"fdAT"):
        return "the frames after the first"
    if name in (*_COLOUR_SPACE, b"PLTE"):
        return "the palette" if name == b"PLTE" else "PNG colour space"
    return f"the chunk {name.decode('ascii', 'replace')}"


def _encoded(pixels: np.ndarray) -> list[Chunk]:
    import imagecodecs

    return [c for c in _chunks(bytes(imagecodecs.png_encode(pixels, level=4))) if c[0] in _FRAME]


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
            raise damaged(f"the chunk at byte {start} fails its checksum")
        start = end


def packed(chunks: list[Chunk]) -> bytes:
    pieces = (len(b).to_bytes(4) + n + b + zlib.crc32(n + b).to_bytes(4) for n, b in chunks)
    return Png.signatures[0] + b"".join(pieces)


def _same_kind(chunks: list[Chunk], image: Image) -> bool:
    """Say whether the pixels were read as they are stored, and not expanded."""
    return (*image.data.shape, 1)[2] == CHANNELS[chunks[0][1][9]]


def _is_carried(name: bytes, chunks: list[Chunk], image: Image) -> bool:
    if name in _SAME_KIND:
        # The first frame is written without interlacing, and later frames must match it.
        interlaced_frames = name.endswith((b"TL", b"AT")) and chunks[0][1][12]
        return _same_kind(chunks, image) and not interlaced_frames
    # A small last letter says that a chunk stays true when the pixels change.
    return name in _ALWAYS or (name[:1].islower() and name[3:].islower())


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
        yield b"iTXt", _keyword(key) + b"\0" * 5 + value.encode(errors="backslashreplace")


def _history(image: Image) -> list[Chunk]:
    """Return a chunk for each line; a keyword may occur any number of times."""
    return [(b"iTXt", b"History" + b"\0" * 5 + line.encode()) for line in image.history]


def _keyword(key: str) -> bytes:
    return key.replace("\0", " ").encode("latin-1", "replace")[:79] or b"Comment"
