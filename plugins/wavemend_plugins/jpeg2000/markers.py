"""Marker segments (T.800 Annex A): the image's grid and how its tiles are coded."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from wavemend.plugin import DamageLog, InputError
from wavemend_plugins.jpeg2000.container import Bytes

SOT, SOD, EOC = b"\xff\x90", b"\xff\x93", b"\xff\xd9"
_CAP, _SIZ, _COD, _COC, _TLM, _PLM, _PLT = 0x50, 0x51, 0x52, 0x53, 0x55, 0x57, 0x58
_QCD, _QCC, _RGN, _POC, _PPM, _PPT, _CRG, _COM = 0x5C, 0x5D, 0x5E, 0x5F, 0x60, 0x61, 0x63, 0x64
#: The key under which COD and QCD keep what holds for every component.
ALL = -1


class Unsupported(InputError):
    """A file that may well be sound, but is beyond Part 1 or beyond 16 bits."""


class Rectangle(NamedTuple):
    """A rectangle on a grid; the bottom and right edges lie outside it."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.bottom - self.top, self.right - self.left

    def reduced(self, rows: int, columns: int) -> "Rectangle":
        """Return the box on a grid that keeps one sample in ``rows`` × ``columns`` (B-12)."""
        top, left, bottom, right = self
        return Rectangle(
            -(-top // rows), -(-left // columns), -(-bottom // rows), -(-right // columns)
        )

    def within(self, outer: "Rectangle") -> tuple[slice, slice]:
        """Return where the box lies in an array that holds ``outer``."""
        return (
            slice(self.top - outer.top, self.bottom - outer.top),
            slice(self.left - outer.left, self.right - outer.left),
        )


class SampleFormat(NamedTuple):
    """A component's sample format, and its subsampling along rows and columns."""

    bits: int
    signed: bool
    steps: tuple[int, int]


@dataclass(frozen=True)
class ReferenceGrid:
    """The SIZ segment: the image and its tiles on the reference grid (B.2, B.3)."""

    image: Rectangle
    first_tile: Rectangle
    components: tuple[SampleFormat, ...]

    @property
    def tiles_across(self) -> int:
        """How many tiles there are in a row."""
        return -((self.first_tile.left - self.image.right) // self.first_tile.shape[1])

    @property
    def tile_count(self) -> int:
        """How many tiles there are."""
        down = -((self.first_tile.top - self.image.bottom) // self.first_tile.shape[0])
        return down * self.tiles_across

    def tile(self, index: int) -> Rectangle:
        """Return the part of the image that a tile covers."""
        row, column = divmod(index, self.tiles_across)
        height, width = self.first_tile.shape
        top, left = self.first_tile.top + row * height, self.first_tile.left + column * width
        return Rectangle(
            max(top, self.image.top),
            max(left, self.image.left),
            min(top + height, self.image.bottom),
            min(left + width, self.image.right),
        )


class Style(NamedTuple):
    """The part of COD that holds for a whole tile."""

    sop: bool
    eph: bool
    order: int
    layers: int
    colour_transform: bool


class Coding(NamedTuple):
    """How one component is coded (COD, COC). Sizes are powers of two, rows first."""

    levels: int
    block_size: tuple[int, int]
    block_style: int
    reversible: bool
    precinct_sizes: tuple[tuple[int, int], ...]


class Quantization(NamedTuple):
    """QCD or QCC: an exponent and a mantissa for each band, or one pair to derive all from."""

    guard_bits: int
    derived: bool
    steps: tuple[tuple[int, int], ...]
    body: bytes


class Volume(NamedTuple):
    """One progression of POC: the packets that it covers, and their order."""

    first_resolution: int
    first_component: int
    layers: int
    resolutions: int
    components: int
    order: int


@dataclass
class Header:
    """The segments of the main header or of a tile-part's."""

    style: Style | None = None
    coding: dict[int, Coding] = field(default_factory=dict)
    quantization: dict[int, Quantization] = field(default_factory=dict)
    roi_shifts: dict[int, int] = field(default_factory=dict)
    volumes: list[Volume] = field(default_factory=list)
    comments: list[bytes] = field(default_factory=list)
    #: The pieces of PPM or PPT, of PLT and of TLM, by their index.
    packed_headers: dict[int, bytes] = field(default_factory=dict)
    packet_lengths: dict[int, bytes] = field(default_factory=dict)
    part_lengths: dict[int, bytes] = field(default_factory=dict)


def joined(pieces: dict[int, bytes]) -> bytes:
    """Return the contents of a series of segments in their order."""
    return b"".join(pieces[index] for index in sorted(pieces))


def read_grid(data: Bytes, start: int) -> tuple[ReferenceGrid, int]:
    """Read the SIZ segment after the SOC marker at ``start``; also return where it ends."""
    fixed = data[start + 4 : start + 42]
    if len(fixed) < 38:
        raise lost_header("the file ends within the SIZ segment")
    length, profile, right, bottom, left, top, width, height, x, y, count = struct.unpack(
        ">HH8IH", fixed
    )
    formats = data[start + 42 : start + 42 + 3 * count]
    if not 0 < count <= 16384 or length != 38 + 3 * count or len(formats) != 3 * count:
        raise lost_header(f"the SIZ segment has {length} bytes for {count} components")
    if profile & 0x8000:
        raise beyond("the extensions of JPEG 2000 Part 2")
    if not (x <= left < min(right, x + width) and y <= top < min(bottom, y + height)):
        raise lost_header("the sizes of the image and its tiles contradict each other")
    components = tuple(
        SampleFormat((depth & 127) + 1, depth > 127, (down, across))
        for depth, across, down in struct.iter_unpack("BBB", formats)
    )
    grid = ReferenceGrid(
        Rectangle(top, left, bottom, right), Rectangle(y, x, y + height, x + width), components
    )
    if grid.tile_count > 65535:
        raise lost_header(f"it declares {grid.tile_count} tiles")
    for bits, _, steps in components:
        if 0 in steps or 0 in grid.image.reduced(*steps).shape:
            raise lost_header(f"a component is subsampled by {steps}")
        if bits > 16:
            raise Unsupported(f"A component has {bits} bits. wavemend decodes 1 to 16.")
    return grid, start + 4 + length


def is_high_throughput(data: Bytes, start: int) -> bool:
    """Say whether the codestream at ``start`` declares HTJ2K (Part 15) in its SIZ segment."""
    return bool(int.from_bytes(data[start + 6 : start + 8]) & 0x4000)


def main_segments(data: Bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Yield the marker and the contents of each segment between SOC, at ``start``, and SOT."""
    position = start + 2
    while b"\xff\x50" <= data[position : position + 2] < SOT and position + 4 <= len(data):
        end = position + 2 + max(int.from_bytes(data[position + 2 : position + 4]), 2)
        yield data[position + 1], data[position + 4 : end]
        position = end


def read_segments(
    data: Bytes, position: int, stop: int, components: int, findings: DamageLog
) -> tuple[Header, int]:
    """Read segments up to SOT, SOD or anything broken. Return them and where they end."""
    header = Header()
    while position + 4 <= stop and data[position] == 0xFF:
        code = data[position + 1]
        if 0x30 <= code <= 0x3F:  # reserved markers without a segment
            position += 2
            continue
        end = position + 2 + int.from_bytes(data[position + 2 : position + 4])
        if not 0x50 <= code < 0x90 or not position + 4 <= end <= stop:
            break
        if _COD <= code <= _POC and data[end - 1 : end + 2] == bytes(3):
            break  # a run of zeros begins within it
        try:
            _read_segment(code, data[position + 4 : end], components, header, findings)
        except Unsupported:
            raise
        except (struct.error, IndexError, ValueError):
            break
        position = end
    return header, position


def lost_header(reason: str) -> InputError:
    """Return the error for a main header that cannot be used."""
    return InputError(
        f"The main header is lost or damaged: {reason}. Nothing can be decoded without it; look "
        "for another copy of the file's first bytes."
    )


def beyond(name: str) -> Unsupported:
    """Return the error for a file that uses more than Part 1."""
    return Unsupported(f"The file uses {name}. wavemend checks and repairs only JPEG 2000 Part 1.")


def _read_segment(
    code: int, body: bytes, components: int, header: Header, findings: DamageLog
) -> None:
    """Enter one segment into ``header``; raise ValueError or the like if it makes no sense."""
    wide = components > 256
    component = ALL
    if code in (_COC, _QCC, _RGN):
        component, body = int.from_bytes(body[: 1 + wide]), body[1 + wide :]
        if component >= components:
            findings.quirk(f"A header describes component {component}, which does not exist.")
            return
    earlier = header.coding if code in (_COD, _COC) else header.quantization
    if code == _SIZ or (code in (_COD, _COC, _QCD, _QCC) and component in earlier):
        findings.quirk(f"A header repeats its marker FF{code:02X}.")
    if code == _COD:
        flags, order, layers, transform = struct.unpack_from(">BBHB", body)
        if order > 4 or layers == 0 or transform > 1:
            raise ValueError
        header.coding[ALL] = _coding(body[5:], flags)
        header.style = Style(bool(flags & 2), bool(flags & 4), order, layers, bool(transform))
    elif code == _COC:
        header.coding[component] = _coding(body[1:], body[0])
    elif code in (_QCD, _QCC):
        header.quantization[component] = read_quantization(body)
    elif code == _RGN:
        header.roi_shifts[component] = body[1]
    elif code == _POC:
        volumes = [
            Volume(*row) for row in struct.iter_unpack(">BHHBHB" if wide else ">BBHBBB", body)
        ]
        if any(volume.order > 4 for volume in volumes):
            raise ValueError
        header.volumes += [v._replace(components=v.components or components) for v in volumes]
    elif code in (_PPM, _PPT):
        header.packed_headers[body[0]] = body[1:]
    elif code == _PLT:
        header.packet_lengths[body[0]] = body[1:]
    elif code == _TLM:
        header.part_lengths[body[0]] = body[1:]
    elif code == _COM:
        header.comments.append(body)
    elif code == _CAP:
        raise beyond("High-Throughput JPEG 2000 (HTJ2K, Part 15) or another extension")
    elif code not in (_SIZ, _PLM, _CRG):
        findings.quirk(f"A header holds the unknown marker FF{code:02X}, which was skipped.")


def _coding(body: bytes, flags: int) -> Coding:
    levels, width, height, style, wavelet = struct.unpack_from("5B", body)
    if levels > 32 or width + height > 8 or wavelet > 1:
        raise ValueError
    if style & 0x40:
        raise beyond("High-Throughput JPEG 2000 (HTJ2K, Part 15)")
    sizes = body[5 : 6 + levels] if flags & 1 else b"\xff" * (levels + 1)
    precincts = tuple((size >> 4, size & 15) for size in sizes)
    if len(precincts) <= levels or any(0 in size for size in precincts[1:]):
        raise ValueError
    return Coding(levels, (height + 2, width + 2), style, bool(wavelet), precincts)


def read_quantization(body: bytes) -> Quantization:
    """Read what follows the length and the component in QCD or QCC."""
    kind = body[0] & 31
    if kind == 0:
        steps = tuple((byte >> 3, 0) for byte in body[1:])
    else:
        steps = tuple((word >> 11, word & 2047) for (word,) in struct.iter_unpack(">H", body[1:]))
    if kind > 2 or not steps:
        raise ValueError
    return Quantization(body[0] >> 5, kind == 1, steps, body)
