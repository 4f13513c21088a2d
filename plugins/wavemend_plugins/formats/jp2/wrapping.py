"""Writing JP2 files: the boxes around a new codestream (T.800 Annex I)."""

import io
import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wavemend.plugin import Image, InputError, mapped_bytes
from wavemend_plugins.formats._sidecars import PIXEL_ENDINGS, present_sidecars
from wavemend_plugins.formats.jp2.decoding import CMYK, COD, GEOJP2
from wavemend_plugins.formats.jp2.lossless import COM, write_codestream
from wavemend_plugins.jpeg2000.container import SIGNATURE
from wavemend_plugins.jpeg2000.file import Jpeg2000Outline

_RAW, _HIGH_THROUGHPUT = (".j2k", ".j2c", ".jpc"), (".jph", ".jhc")
_SRGB, _GREY = 16, 17
# An image of more pixels than this is written in tiles of this side, to bound the memory.
_MOST_UNTILED, _TILE = 1 << 22, 1024
# These boxes describe the old codestream's bytes.
_STALE = (b"jp2c", b"cidx", b"iptr", b"fidx", b"phld", b"ftbl", b"mdat")
_REBUILT = (b"ihdr", b"bpcc", b"cdef", b"res ")


@dataclass
class _Wrapper:
    """All of a file but its pixels."""

    depths: list[tuple[int, bool]]
    tile: tuple[int, int] | None = None
    header: list[tuple[bytes, bytes]] = field(default_factory=list)
    others: list[tuple[bytes, bytes]] = field(default_factory=list)
    comments: Sequence[bytes] = ()


def check(path: Path, image: Image) -> None:
    """Refuse what Part 1 with up to 16 bits cannot hold."""
    shape, dtype = image.data.shape, image.data.dtype
    if path.suffix.lower() in _HIGH_THROUGHPUT:
        raise InputError("wavemend reads HTJ2K, and does not write it. Write .jp2 instead.")
    if dtype.kind not in "iu" or dtype.itemsize > 2:
        raise InputError(
            f"JPEG 2000 holds integers of up to 16 bits, not {dtype.name}. Write .tif instead."
        )
    others = [a for a, n in zip(image.axes, shape, strict=True) if a not in "YX" and n > 1]
    if others not in ([], ["S"], ["C"]):
        raise InputError(
            f"JPEG 2000 cannot hold axes {image.axes} with shape {shape}. Write .tif instead."
        )


def write_new(path: Path, image: Image) -> set[str]:
    """Write an image that has no JPEG 2000 source; return the fields that are kept."""
    dtype = image.data.dtype
    bits = None if image.alpha else image.bit_depth
    wrapper = _Wrapper([(bits or 8 * dtype.itemsize, dtype.kind == "i")] * _channels(image))
    kept = {"icc_profile", "geotiff"}
    if image.icc_profile:
        wrapper.header.append((b"colr", b"\2\0\0" + image.icc_profile))
    if image.palette is not None and _channels(image) == 1 and dtype == np.uint8:
        table = np.zeros((256, 3), np.uint8)
        table[: len(image.palette)] = image.palette[:256, :3]
        wrapper.header += [
            *([] if image.icc_profile else [_colour_space(_SRGB)]),
            (b"pclr", struct.pack(">H4B", 256, 3, 7, 7, 7) + table.tobytes()),
            (b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3))),
        ]
        kept.add("palette")
    if resolution := _resolution(image):
        wrapper.header.append((b"res ", resolution))
        kept.add("spacing")
    if image.geotiff:
        import tifffile

        tiff = io.BytesIO()
        pixel = np.zeros((1, 1), np.uint8)
        tifffile.imwrite(tiff, pixel, extratags=list(image.geotiff), metadata=None)
        wrapper.others.append((b"uuid", GEOJP2 + tiff.getvalue()))
    _write(path, image, wrapper)
    return set() if _is_raw(path) else kept


def losses(source: Path, path: Path, image: Image) -> list[str] | None:
    """Name what `rewrite` loses, or return None if only a new file would do."""
    check(path, image)
    with mapped_bytes(source) as data:
        file = Jpeg2000Outline(data, image.data.size << 16)
        container, grid = file.container, file.grid
        if _is_raw(path) and container.start:
            return None
        layered = any(int.from_bytes(body[2:4]) > 1 for body in file.segments(COD))
    found = {
        "the HTJ2K coding": file.high_throughput,
        "quality layers": layered,
        "the tiling": grid.tile_count > 1 and _own_tile(file) is None,
        "the image's offset": grid.image[:2] != (0, 0),
        "subsampling": any(component.steps != (1, 1) for component in grid.components),
        "the sYCC coding of colours": file.channels.sycc,
        "the palette": container.palette is not None and image.palette is None,
        "further codestreams or their indexes": any(b[0] in _STALE for b in container.other_boxes),
        "the damaged bytes, which a better repair would need": image.estimated is not None,
    }
    stale = [file.name for file in present_sidecars(source) if file.name.endswith(PIXEL_ENDINGS)]
    return [name for name, applies in found.items() if applies] + stale


def rewrite(source: Path, path: Path, image: Image) -> None:
    """Write ``image`` at the depths of ``source``, with all its boxes and comments."""
    with mapped_bytes(source) as data:
        file = Jpeg2000Outline(data, image.data.size << 16)
        container, channels = file.container, file.channels
        others = [(k, data[a:b]) for k, a, b in container.other_boxes if k not in _STALE]
        comments = file.segments(COM)
    indexed = image.palette is not None
    depths = [file.grid.components[0][:2]] if indexed else list(channels.depths)
    dropped = [*_REBUILT, *[b"colr"] * channels.sycc, *[b"pclr", b"cmap"] * (not indexed)]
    header = [box for box in container.header_boxes if box[0] not in dropped]
    if _channels(image) > len(depths):  # an alpha for the pixels without data
        depths.append((max(bits for bits, _ in depths), False))
    elif indexed or all(n == k and t is None for k, (n, t) in enumerate(channels.sources)):
        header += [box for box in container.header_boxes if box[0] == b"cdef"]
    old = b"".join(body for kind, body in container.header_boxes if kind == b"res ")
    own = b"".join(_box(*found) for found in re.findall(b"(res[cd])(.{10})", old, re.DOTALL))
    if resolution := own if channels.steps == (1, 1) else _resolution(image):
        header.append((b"res ", resolution))
    if file.high_throughput:
        others = [box for box in others if box[0] != b"ftyp"]
    _write(path, image, _Wrapper(depths, _own_tile(file), header, others, comments))


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() in _RAW


def _own_tile(file: Jpeg2000Outline) -> tuple[int, int] | None:
    """Return the source's tile size, if `write_codestream` can keep it."""
    tile = file.grid.first_tile.shape
    fits = all(side.bit_count() == 1 and 32 <= side <= 1 << 15 for side in tile)
    return tile if fits and file.grid.tile_count > 1 else None


def _channels(image: Image) -> int:
    return math.prod(n for a, n in zip(image.axes, image.data.shape, strict=True) if a not in "YX")


def _box(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I4s", len(body) + 8, kind) + body


def _colour_space(number: int) -> tuple[bytes, bytes]:
    return b"colr", struct.pack(">3BI", 1, 0, 0, number)


def _resolution(image: Image) -> bytes:
    """Return the capture resolution box: pixels per metre, as a fraction and a power of ten."""
    from fractions import Fraction

    ratios: list[int] = []
    powers = []
    for letter in "YX":
        step = image.length(letter)
        if not step or not 1e-100 < step < 1e100:
            return b""
        powers.append(math.floor(math.log10(1 / step)) + 1)
        ratios += (
            Fraction(1 / step / 10.0 ** powers[-1]).limit_denominator(65535).as_integer_ratio()
        )
    return _box(b"resc", struct.pack(">4H2b", *ratios, *powers))


def _boxes_before(image: Image, shape: tuple[int, int], wrapper: _Wrapper) -> bytes:
    """Return all that comes before the codestream's box."""
    count, kinds = len(wrapper.depths), {kind for kind, _ in wrapper.header}
    depths = bytes(bits - 1 | signed << 7 for bits, signed in wrapper.depths)
    mixed, rights = len(set(depths)) > 1, any(kind == b"jp2i" for kind, _ in wrapper.others)
    size = struct.pack(">IIH4B", *shape, count, 255 if mixed else depths[0], 7, 0, rights)
    header = [(b"ihdr", size), *[(b"bpcc", depths)] * mixed]
    if b"colr" not in kinds:
        header.append(_colour_space({"rgb": _SRGB, "cmyk": CMYK}.get(image.colour, _GREY)))
    header += wrapper.header
    if image.alpha and b"cdef" not in kinds:
        colours = {"rgb": 3, "cmyk": 4}.get(image.colour, 1)
        roles = [(n, 0, n + 1) if n < colours else (n, 65535, 65535) for n in range(count - 1)]
        entries = b"".join(struct.pack(">3H", *role) for role in [*roles, (count - 1, 1, 0)])
        header.append((b"cdef", struct.pack(">H", count) + entries))
    first = {b"ftyp": b"jp2 \0\0\0\0jp2 "}
    first |= {kind: body for kind, body in wrapper.others if kind in (b"ftyp", b"rreq")}
    boxes = [*first.items(), (b"jp2h", b"".join(_box(*box) for box in header))]
    boxes += [box for box in wrapper.others if box[0] not in first]
    return SIGNATURE + b"".join(_box(*box) for box in boxes)


def _write(path: Path, image: Image, wrapper: _Wrapper) -> None:
    data, places = image.data, [image.axes.index(letter) for letter in "YX"]
    shape = (data.shape[places[0]], data.shape[places[1]])
    bits, signed = wrapper.depths[-1]

    def read(rows: slice, columns: slice) -> np.ndarray:
        box = tuple({"Y": rows, "X": columns}.get(letter, slice(None)) for letter in image.axes)
        values = np.moveaxis(np.asarray(data[box]), places, (0, 1)).astype(np.int32)
        values = values.reshape(*values.shape[:2], -1)
        if image.alpha and not signed:
            values[..., -1] = np.rint(values[..., -1] * ((2**bits - 1) / np.iinfo(data.dtype).max))
        return values

    tile = wrapper.tile or (shape if math.prod(shape) <= _MOST_UNTILED else (_TILE, _TILE))
    with path.open("wb") as file:
        start = 0 if _is_raw(path) else file.write(_boxes_before(image, shape, wrapper))
        if start:
            file.write(b"\0\0\0\0jp2c")  # a length of 0 means up to the end
        rgb = image.colour == "rgb"
        # A comment begins with its kind, and 1 is text.
        lines = [b"\0\1" + line.encode("latin-1", "replace") for line in image.history]
        comments = [*wrapper.comments, *lines]
        write_codestream(file, read, shape, tile, wrapper.depths, rgb, comments)
        if start and (length := file.tell() - start) < 1 << 32:
            file.seek(start)
            file.write(struct.pack(">I", length))
