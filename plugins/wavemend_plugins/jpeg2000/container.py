"""The JP2 container (T.800 Annex I): where the codestream is, and what its samples mean."""

import mmap
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wavemend.plugin import DamageLog, InputError

Bytes = bytes | mmap.mmap

SIGNATURE = b"\x00\x00\x00\x0cjP  \r\n\x87\n"
CODESTREAM_START = b"\xff\x4f\xff\x51"
SYCC = 18
_TYPE = re.compile(rb"[a-zA-Z][ -~]{3}")
_TOP_LEVEL = re.compile(rb"ftyp|jp2h|jp2c|uuid|asoc|uinf|(?<![?])xml ")
_IN_HEADER = re.compile(rb"ihdr|bpcc|colr|pclr|cmap|cdef|res ")


@dataclass
class Container:
    """What the boxes say. A raw codestream leaves all but its extent at the defaults."""

    start: int = 0
    stop: int = 0
    #: Rows and columns according to the image header box.
    shape: tuple[int, int] | None = None
    colour_space: int | None = None
    icc_profile: bytes | None = None
    #: The palette (entries, columns), and the bit depth and signedness of each column.
    palette: np.ndarray | None = None
    palette_depths: list[tuple[int, bool]] = field(default_factory=list)
    #: For each channel its component, and its palette column or None.
    mapping: list[tuple[int, int | None]] = field(default_factory=list)
    #: Channel, type (0 colour, 1 and 2 opacity) and the colour that it belongs to.
    definitions: list[tuple[int, int, int]] = field(default_factory=list)
    #: Pixels per metre along rows and along columns.
    resolution: tuple[float, float] | None = None
    #: The type and the contents of each box in the header box.
    header_boxes: list[tuple[bytes, bytes]] = field(default_factory=list)
    #: The type and the extent of each box beside the header box and the codestream.
    other_boxes: list[tuple[bytes, int, int]] = field(default_factory=list)


def read_container(data: Bytes, findings: DamageLog) -> Container:
    """Find the codestream, by the boxes or else by its first two markers."""
    container = Container(stop=len(data))
    if data[:4] == CODESTREAM_START:
        return container
    signed = data[:12] == SIGNATURE
    found = False
    for kind, start, stop in _boxes(data, 12, len(data), _TOP_LEVEL, findings):
        if kind == b"jp2c" and not found and data[start : start + 4] == CODESTREAM_START:
            found = True
            container.start = start
            # The box's length counts only if the codestream does end there.
            if data[stop - 2 : stop] == b"\xff\xd9":
                container.stop = stop
        elif kind == b"jp2h":
            for inner, first, last in _boxes(data, start, stop, _IN_HEADER, findings):
                _read_header_box(inner, data[first:last], container, findings)
        elif kind in _READERS:
            findings.quirk(f"The JP2 box '{kind.decode().strip()}' lies outside the header box.")
            _read_header_box(kind, data[start:stop], container, findings)
        elif _TYPE.match(kind):
            container.other_boxes.append((kind, start, stop))
    if not found:
        container.start = data.find(CODESTREAM_START, 0)
        if container.start < 0:
            raise InputError(
                "The main header of the JPEG 2000 codestream is lost, and nothing can be decoded "
                "without it."
                if signed
                else "This is not a JPEG 2000 file, or its main header is lost: it has neither "
                "the JP2 signature nor the start of a codestream."
            )
    if container.shape is None:
        findings.damage(
            "The JP2 header box is lost, and with it any palette, colour space or ICC profile. "
            f"The codestream was found at byte {container.start}."
        )
    elif not (found and signed):
        findings.quirk(f"The JP2 boxes are broken; the codestream is at byte {container.start}.")
    return container


def _boxes(
    data: Bytes, position: int, stop: int, known: re.Pattern[bytes], findings: DamageLog
) -> Iterator[tuple[bytes, int, int]]:
    """Yield the type of each box and the extent of its contents (I.4).

    A box whose length does not lead to another is taken to end at the next of a ``known`` type.
    """
    while position + 8 <= stop:
        length, kind = struct.unpack(">I4s", data[position : position + 8])
        start = position + 8
        if length == 1 and position + 16 <= stop:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + length if position + length >= start else stop
        astray = end != stop and not (end < stop and _TYPE.match(data, end + 4, stop))
        if astray and kind != b"jp2c":
            following = known.search(data, start + 4, stop)
            if following or known is not _TOP_LEVEL:
                end = following.start() - 4 if following else stop
                findings.quirk(f"The JP2 box at byte {position} states a wrong length.")
        yield kind, start, min(end, stop)
        position = end


def _read_header_box(kind: bytes, body: bytes, container: Container, findings: DamageLog) -> None:
    try:
        if kind in _READERS:
            _READERS[kind](body, container)
        container.header_boxes.append((kind, body))
    except (struct.error, ValueError, IndexError, ZeroDivisionError):
        note = findings.quirk if kind == b"res " else findings.damage
        note(f"The JP2 box '{kind.decode().strip()}' is broken and was ignored.")


def _image_header(body: bytes, container: Container) -> None:
    container.shape = struct.unpack_from(">II", body)


def _colour(body: bytes, container: Container) -> None:
    if container.colour_space is None and container.icc_profile is None:
        if body[0] == 1:
            (container.colour_space,) = struct.unpack_from(">I", body, 3)
        elif body[0] in (2, 3):
            container.icc_profile = body[3:]


def _palette(body: bytes, container: Container) -> None:
    entries, columns = struct.unpack_from(">HB", body)
    depths = [((byte & 127) + 1, byte > 127) for byte in body[3 : 3 + columns]]
    if not entries or not columns or max(depths)[0] > 16:
        raise ValueError
    record = np.dtype([("", ">u2" if bits > 8 else "u1") for bits, _ in depths])
    table = np.array(np.frombuffer(body, record, entries, 3 + columns).tolist(), np.int32)
    for column, (bits, signed) in zip(table.T, depths, strict=True):
        column &= (1 << bits) - 1
        if signed:
            column -= (column >> (bits - 1)) << bits
    container.palette, container.palette_depths = table, depths


def _mapping(body: bytes, container: Container) -> None:
    container.mapping = [
        (component, column if through_palette else None)
        for component, through_palette, column in struct.iter_unpack(">HBB", body)
    ]


def _definitions(body: bytes, container: Container) -> None:
    container.definitions = list(struct.iter_unpack(">HHH", body[2:]))


def _resolution(body: bytes, container: Container) -> None:
    for found in re.finditer(b"res[cd]", body):
        if found[0] == b"resc" or container.resolution is None:
            fields = struct.unpack_from(">4H2b", body, found.end())
            rows, per_rows, columns, per_columns, *powers = fields
            container.resolution = (
                rows / per_rows * 10.0 ** powers[0],
                columns / per_columns * 10.0 ** powers[1],
            )


_READERS = {
    b"ihdr": _image_header,
    b"colr": _colour,
    b"pclr": _palette,
    b"cmap": _mapping,
    b"cdef": _definitions,
    b"res ": _resolution,
}
