"""What survives of a damaged PNG: its sound rows, or the early passes of an interlaced one."""

import re
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from wavemend.plugin import (
    FETCH_AGAIN,
    DamageCode,
    DamageLog,
    Image,
    InputError,
    Note,
    Piece,
    Salvage,
    SalvageRequest,
    check_samples,
    check_size,
)
from wavemend_plugins.formats import png
from wavemend_plugins.formats._sidecars import check_sidecars, copy_sidecars
from wavemend_plugins.formats.png import Chunk

#: Adam7: each pass's first row and column, and its steps down and across.
_PASSES = (
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
)
_NAME = re.compile(rb"IDAT|IEND|PLTE|[a-z][A-Za-z][A-Z][A-Za-z]")
_BLANK = re.compile(rb"\0{64}|\xff{64}")
#: An altered byte is searched for in chunks up to this long; that takes a second.
_LONGEST_CORRECTED = 1 << 22
#: Garbage shows within so many rows, by a filter type that does not exist.
_GARBAGE_ROWS = 2


class PngSalvage(Salvage):
    """A PNG, with zeros in the place of the rows that are gone."""

    writes = True

    def __init__(self, path: Path, request: SalvageRequest) -> None:
        self.path, self.stored, self.log = path, path.read_bytes(), DamageLog()
        self.request, self.chunks = request, list[Chunk]()
        #: The image data; how much of it checksums vouch for; and where it is known to be bad.
        self.stream = bytearray()
        self.vouched: int | None = None
        self.broken: int | None = None
        self._read_chunks()
        if not self.chunks or self.chunks[0][0] != b"IHDR" or len(self.chunks[0][1]) != 13:
            raise InputError(Note("png-header-lost", "Its header is destroyed."))
        self.codes = self._rebuild()
        super().__init__(png.picture_of(self.chunks, path), self.log)

    def pieces(self) -> Iterator[Piece]:
        yield _Rows(
            tuple(slice(0, length) for length in self.codes.shape), self.codes, self.outline.data
        )

    def write(self, path: Path, image: Image) -> list[str]:
        check_sidecars(self.path, path)
        copy_sidecars(self.path, path)
        if self.log.notes or image.data.shape != self.outline.data.shape:
            return png.rewrite(png.packed(self.chunks), path, image)
        path.write_bytes(self.stored)
        return []

    def _read_chunks(self) -> None:
        data, at, name = self.stored, 8, b""
        if not data.startswith(png.Png.signatures):
            self.log.damage(Note("png-signature", "Its signature is altered."))
        while name != b"IEND" and at + 8 <= len(data):
            end, name = at + 12 + int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
            sound = end <= len(data) and _checks(data[at + 4 : end])
            end = end if sound else self._next_chunk(at + 8)
            whole, where = data[at + 4 : end], {"byte": at, "name": name.decode("ascii", "replace")}
            if not sound and end == len(data) and name == b"IDAT" and not _checks(whole):
                self._add_data(
                    whole[4 : 4 + int.from_bytes(data[at : at + 4])].rstrip(b"\0"), at, True
                )
            elif (fixed := whole if sound else _corrected(whole)) is not None:
                if not sound:
                    text = "The chunk {name} at byte {byte} failed its checksum, and is put right."
                    self.log.damage(Note("png-corrected", text, **where))
                    whole, name = fixed, fixed[:4]
                self._add(name, whole[4:-4], at, sound)
            else:
                text = "The chunk {name} at byte {byte} fails its checksum."
                self.log.damage(Note("png-checksum", text, **where))
                if name == b"IDAT" or (not name.isalpha() and self.chunks):
                    self._add_data(whole[4:-4], at, False)
            at = end
        self.ended = name == b"IEND"

    def _next_chunk(self, at: int) -> int:
        """Return where the next chunk with a right checksum begins, or else the file ends."""
        data, budget = self.stored, 8 * len(self.stored)
        for found in _NAME.finditer(data, at + 8):
            end = found.start() + 8 + int.from_bytes(data[found.start() - 4 : found.start()])
            if end <= len(data) and budget > 0:
                budget -= end - found.start()
                if _checks(data[found.start() : end]):
                    return found.start() - 4
        return len(data)

    def _add(self, name: bytes, body: bytes, at: int, sound: bool) -> None:
        if name == b"IDAT":
            self._add_data(body, at, sound)
        elif name != b"IEND":
            self.chunks.append((name, body))

    def _add_data(self, body: bytes, at: int, sound: bool) -> None:
        start = len(self.stream)
        if not start:
            self.chunks.append((b"IDAT", b""))
        bad = [
            max(a - at - 8, 0)
            for a, b in self.request.bad_ranges
            if a < at + 8 + len(body) and b > at + 8
        ]
        if not sound and (blank := _BLANK.search(body)):
            bad.append(blank.start())
        if bad and self.broken is None:
            self.broken = start + min(bad)
        if not sound and not bad and self.vouched is None:
            self.vouched = start
        self.stream += body

    def _rebuild(self) -> np.ndarray:
        """Put the rows that survive into the chunks, and return the damage map."""
        columns, rows, bits, kind, _, _, interlaced = struct.unpack(">IIBBBBB", self.chunks[0][1])
        channels = png.CHANNELS.get(kind, 4)
        check_samples((rows, columns, channels), len(self.stored), self.request.max_samples)
        check_size((rows, columns, channels), "u2")
        codes = np.zeros((rows, columns), np.uint8)
        passes = [
            codes[y::down, x::across]
            for y, x, down, across in (_PASSES if interlaced else [(0, 0, 1, 1)])
        ]
        passes = [own for own in passes if own.size]
        widths = [1 + (own.shape[1] * channels * bits + 7) // 8 for own in passes]
        ends = np.cumsum(np.repeat(widths, [len(own) for own in passes]))
        raw, whole = _inflated(self.stream, int(ends[-1]))
        sure = count = int(np.searchsorted(ends, len(raw), "right"))
        filters = np.frombuffer(raw, np.uint8)[np.concatenate([[0], ends[:-1]])[:count]]
        if not whole or self.request.bad_ranges or (filters > 4).any():
            sure, count = self._sound_rows(ends, filters)
        if not count:
            raise InputError(Note("png-no-rows", "Not one of its rows survives."))
        state = np.zeros(len(ends), np.uint8)
        state[sure:count], state[count:] = DamageCode.SUSPECT, DamageCode.NO_DATA
        for own, part in zip(
            passes, np.split(state, np.cumsum([len(own) for own in passes])), strict=False
        ):
            own[:] = part[:, None]
        if interlaced:  # where the first pass survives, only detail is lost
            coarse = (passes[0] != DamageCode.NO_DATA).repeat(8, 0).repeat(8, 1)[:rows, :columns]
            codes[coarse & (codes == DamageCode.NO_DATA)] = DamageCode.LOST_DETAIL
        self._conclude(sure, count, len(ends), whole)
        body = zlib.compress(raw[: ends[count - 1]].ljust(ends[-1], b"\0"), 0)
        self.chunks = [(n, body if n == b"IDAT" else b) for n, b in self.chunks] + [(b"IEND", b"")]
        return codes

    def _sound_rows(self, ends: np.ndarray, filters: np.ndarray) -> tuple[int, int]:
        """Return how many rows are surely sound, and how many may be."""

        def rows_before(limit: int | None) -> int:
            if limit is None:
                return len(filters)
            return int(
                np.searchsorted(
                    ends, len(_inflated(self.stream[:limit], int(ends[-1]))[0]), "right"
                )
            )

        count, sure = rows_before(self.broken), rows_before(self.vouched)
        if (filters[:count] > 4).any():
            count = int(np.argmax(filters > 4))
        if self.vouched is None and (
            self.broken is not None or not self.ended or count < len(ends)
        ):
            return count, count
        # If every chunk is in order and the data as a whole is not, any row may be wrong.
        sure = min(sure, count) if self.vouched is not None else 0
        return sure, count if count == len(ends) else max(count - _GARBAGE_ROWS, sure)

    def _conclude(self, sure: int, count: int, total: int, whole: bool) -> None:
        log, facts = self.log, {"lost": total - count, "total": total}
        if count < total:
            log.damage(
                Note(
                    "png-rows-lost", "The last {lost} of its {total} stored rows are lost.", **facts
                )
            )
        if sure < count:
            text = "Its data fails its checksum, and {count} stored rows may be garbled."
            log.damage(Note("png-checksum", text, count=count - sure))
        if not self.ended:
            log.quirk(Note("png-no-end", "The end chunk is missing."))
            log.advice = (FETCH_AGAIN,) * (count < total)


class _Rows(Piece):
    """A picture in which the pixels of later passes are holes too."""

    def holes(self) -> np.ndarray:
        return self.lost() | (self.codes == DamageCode.LOST_DETAIL)


def _checks(whole: bytes) -> bool:
    """Say whether a chunk's name and body have the checksum that follows them."""
    return len(whole) >= 8 and zlib.crc32(whole[:-4]) == int.from_bytes(whole[-4:])


@cache
def _steps_back() -> list[int]:
    """Return the table that takes a CRC-32 register back by a zero byte, by its top byte."""
    forward = [zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)]
    return [
        (entry << 8 & 0xFFFFFFFF) | byte
        for entry, byte in sorted(zip(forward, range(256), strict=True))
    ]


def _corrected(whole: bytes) -> bytes | None:
    """Return a chunk with the one byte put right that explains its checksum, if one does.

    The checksum is linear, so its error is that of the altered bits followed by zeros.
    """
    if not 8 <= len(whole) <= _LONGEST_CORRECTED:
        return None
    error, table = zlib.crc32(whole[:-4]) ^ int.from_bytes(whole[-4:]), _steps_back()
    if error.to_bytes(4).count(0) >= 3:  # the checksum itself is what is altered
        return whole
    for at in range(len(whole) - 5, -1, -1):
        error = table[error >> 24] ^ (error << 8 & 0xFFFFFFFF)
        # In a long chunk some byte would explain any error by chance, but hardly one bit.
        if error < 256 and (len(whole) < 1 << 17 or error.bit_count() == 1):
            return whole[:at] + bytes([whole[at] ^ error]) + whole[at + 1 :]
    return None


def _inflated(stream: bytes | bytearray, size: int) -> tuple[bytes, bool]:
    """Return up to ``size`` bytes that a stream gives before it fails, and whether it is whole."""
    inflater, parts, room, step, at = zlib.decompressobj(), [], size + 1, 1 << 16, 0
    while at < len(stream) and room > 0 and step and not inflater.eof:
        before = inflater.copy()
        try:
            parts.append(inflater.decompress(stream[at : at + step], room))
            room, at = room - len(parts[-1]), at + step
        except zlib.error:  # the output of that call is gone, so it is made again in smaller steps
            inflater, step = before, step // 16
    return b"".join(parts)[:size], inflater.eof and room == 1
