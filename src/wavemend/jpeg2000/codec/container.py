"""The JP2 container (T.800 Annex I): where the codestream is, and what its samples mean."""

import mmap
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wavemend.core.errors import InputError
from wavemend.jpeg2000.codec.verdicts import DamageLog

Bytes = bytes | mmap.mmap

SIGNATURE = b"\x00\x00\x00\x0cjP  \r\n\x87\n"
CODESTREAM_START = b"\xff\x4f\xff\x51"
SYCC = 18
_GEOJP2 = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")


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
    #: The one-pixel GeoTIFF of a GeoJP2 box.
    geotiff: bytes | None = None
    #: The kinds of metadata boxes that are not interpreted.
    others: set[str] = field(default_factory=set)


def read_container(data: Bytes, findings: DamageLog) -> Container:
    """Find the codestream, by the boxes or else by its first two markers."""
    container = Container(stop=len(data))
    if data[:4] == CODESTREAM_START:
        return container
    signed = data[:12] == SIGNATURE
    found = False
    for kind, start, stop in _boxes(data, 12, len(data)):
        if kind == b"jp2c" and not found and data[start : start + 4] == CODESTREAM_START:
            found = True
            container.start = start
            # The box's length counts only if the codestream does end there.
            if data[stop - 2 : stop] == b"\xff\xd9":
                container.stop = stop
        elif kind == b"jp2h":
            _read_header(data, start, stop, container, findings)
        elif kind == b"uuid" and data[start : start + 16] == _GEOJP2:
            container.geotiff = data[start + 16 : stop]
        elif kind in (b"xml ", b"asoc", b"uuid"):
            container.others.add(
                "XMP" if data[start : start + 16] == _XMP else kind.decode().strip()
            )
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


def _boxes(data: Bytes, position: int, stop: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the type of each box and the extent of its contents (I.4)."""
    while position + 8 <= stop:
        length, kind = struct.unpack(">I4s", data[position : position + 8])
        header = 8
        if length == 1 and position + 16 <= stop:
            length, header = int.from_bytes(data[position + 8 : position + 16]), 16
        if length < header:
            yield kind, position + header, stop
            return
        yield kind, position + header, min(position + length, stop)
        position += length


def _read_header(
    data: Bytes, position: int, end: int, container: Container, findings: DamageLog
) -> None:
    for kind, start, stop in _boxes(data, position, end):
        if kind in _READERS:
            try:
                _READERS[kind](data[start:stop], container)
            except (struct.error, ValueError, IndexError, ZeroDivisionError):
                findings.damage(f"The JP2 box '{kind.decode()}' is broken and was ignored.")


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
    for kind, start, _ in _boxes(body, 0, len(body)):
        if kind == b"resc" or (kind == b"resd" and container.resolution is None):
            rows, per_rows, columns, per_columns, *powers = struct.unpack_from(">4H2b", body, start)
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
