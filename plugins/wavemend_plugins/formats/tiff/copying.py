"""A copy of a TIFF, directory by directory and tag by tag, with some pages' segments replaced.

tifffile and libtiff write only the tags that they understand, and in their own way.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from wavemend.plugin import check_cancelled

#: A tag's type, count and bytes.
Entry = tuple[int, int, bytes]

_SIZES = dict(
    zip(range(1, 19), (1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 2, 8, 8, 8, 8), strict=True)
)
_SHORT, _LONG, _LONG8 = 3, 4, 16
_DIRECTORY_TYPES, _DIRECTORY_TAGS = (13, 18), (330, 400, 34665, 34853, 40965)
#: The tags of offsets, with the tags of their byte counts.
_DATA_TAGS = {273: 279, 324: 325, 513: 514}
_FREE_SPACE = (288, 289)
#: Leaves room for the directories, which follow the data.
CLASSIC_LIMIT = 2**32 - 2**26
_MAX_DEPTH = 8


@dataclass
class Replacement:
    """What changes in a directory: its segments, and tags (None removes one)."""

    segments: Iterable[bytes] | None = None
    tags: dict[int, int | bytes | None] = field(default_factory=dict)


@dataclass
class _Directory:
    entries: dict[int, Entry]
    numbers: dict[int, list[int]] = field(default_factory=dict)
    children: dict[int, list[list["_Directory"]]] = field(default_factory=dict)


def copy_tiff(
    source: Path, target: Path, changes: Mapping[int, Replacement], *, big: bool = False
) -> None:
    """Copy a file, with ``changes`` to the directories at these offsets.

    It becomes a BigTIFF if it must, or if ``big`` asks for it.
    """
    with source.open("rb") as old, target.open("wb") as new:
        _Copier(old, new, changes).run(big)


def append_text(path: Path, code: int, text: bytes) -> None:
    """Add a line to a tag of the first directory, which moves to the end of the file."""
    with path.open("rb+") as file:
        _Copier(file, file, {}).append_text(code, text)


class _Copier:
    def __init__(self, old: BinaryIO, new: BinaryIO, changes: Mapping[int, Replacement]) -> None:
        self._old, self._new, self._changes = old, new, changes
        self._size, self._seen = old.seek(0, 2), set[int]()
        self._mark = self._read(0, 2)
        self._order = "<" if self._mark == b"II" else ">"
        self._was_big = self._big = self._unpack("H", 2) == 43

    def run(self, big: bool) -> None:
        self._new.write(bytes(16))
        chain = self._chain(self._unpack("Q", 8) if self._was_big else self._unpack("I", 4), 0)
        if not self._seen.issuperset(self._changes):
            raise ValueError("a page of the input is not linked to the others")
        self._big |= big or self._new.tell() > CLASSIC_LIMIT
        first = self._write_chain(chain)
        self._new.seek(0)
        header = ("HHHQ", 43, 8, 0, first) if self._big else ("HI", 42, first)
        self._new.write(self._mark + self._pack(*header))

    def append_text(self, code: int, text: bytes) -> None:
        count, word, link = ("Q", "Q", 8) if self._big else ("H", "I", 4)
        if not self._big and self._size > CLASSIC_LIMIT:
            return
        first, width = self._unpack(word, link), 4 + 2 * link
        entries, following = self._entries(first)
        if code in entries:
            text = entries[code][2].rstrip(b"\0") + b"\n" + text
        table = self._read(first + struct.calcsize(count), self._unpack(count, first) * width)
        rows = [table[at : at + width] for at in range(0, len(table), width)]
        rows = [row for row in rows if row[:2] != self._pack("H", code)]
        text = text.ljust(link) + b"\0"
        rows.append(self._pack(f"HH{word}{word}", code, 2, len(text), self._append(text)))
        rows.sort(key=lambda row: struct.unpack_from(self._order + "H", row))
        table = self._pack(count, len(rows)) + b"".join(rows) + self._pack(word, following)
        start = self._append(table)
        self._new.seek(link)
        self._new.write(self._pack(word, start))

    def _chain(self, offset: int, depth: int) -> list[_Directory]:
        """Read linked directories, and copy their data."""
        chain = []
        while offset and offset not in self._seen and depth < _MAX_DEPTH:
            self._seen.add(offset)
            try:
                entries, following = self._entries(offset)
            except ValueError:
                if not depth:
                    raise
                break  # editors often leave a pointer to EXIF data that they dropped
            directory = _Directory(entries)
            self._copy_data(directory, self._changes.get(offset, Replacement()))
            for code, entry in list(entries.items()):
                if entry[0] in _DIRECTORY_TYPES or code in _DIRECTORY_TAGS:
                    starts = self._numbers(entries.pop(code))
                    # Subdirectories are often both listed and linked.
                    self._seen.update(starts)
                    directory.children[code] = [self._child(start, depth) for start in starts]
            chain.append(directory)
            offset = following
        return chain

    def _child(self, start: int, depth: int) -> list[_Directory]:
        self._seen.discard(start)
        return self._chain(start, depth + 1)

    def _entries(self, offset: int) -> tuple[dict[int, Entry], int]:
        count, word = ("Q", "Q") if self._was_big else ("H", "I")
        room, layout = struct.calcsize(word), f"{self._order}HH{word}{struct.calcsize(word)}s"
        start = offset + struct.calcsize(count)
        table = self._read(start, self._unpack(count, offset) * struct.calcsize(layout))
        entries: dict[int, Entry] = {}
        for code, kind, number, value in struct.iter_unpack(layout, table):
            size = number * _SIZES.get(kind, 0)
            place = struct.unpack(self._order + word, value)[0]
            if kind in _SIZES and code not in _FREE_SPACE:
                if size <= room:
                    entries.setdefault(code, (kind, number, value[:size]))
                elif place + size <= self._size:
                    entries.setdefault(code, (kind, number, self._read(place, size)))
        return entries, self._unpack(word, start + len(table))

    def _copy_data(self, directory: _Directory, change: Replacement) -> None:
        entries = directory.entries
        for code, value in change.tags.items():
            if value is None:
                entries.pop(code, None)
            elif isinstance(value, bytes):
                entries[code] = (2, len(value) + 1, value + b"\0")
            else:
                entries[code] = (_SHORT, 1, self._pack("H", value))
        for code, counted in _DATA_TAGS.items():
            if code not in entries:
                continue
            old = entries.pop(code), entries.pop(counted, None)
            replaced = change.segments if code != 513 else None
            offsets, counts = directory.numbers[code], directory.numbers[counted] = [], []
            for segment in self._segments(*old) if replaced is None else replaced:
                offsets.append(self._new.tell() if segment else 0)
                counts.append(self._new.write(segment))

    def _segments(self, offsets: Entry, counts: Entry | None) -> Iterator[bytes]:
        if counts is None:
            raise ValueError("a page of the input does not say how long its strips are")
        for offset, count in zip(self._numbers(offsets), self._numbers(counts), strict=True):
            check_cancelled()
            yield self._read(offset, count)

    def _write_chain(self, chain: list[_Directory]) -> int:
        """Write directories, each linked to the next. Returns the offset of the first."""
        word, wide = ("Q", _LONG8) if self._big else ("I", _LONG)
        room, starts, links = struct.calcsize(word), [], []
        for directory in chain:
            for code, children in directory.children.items():
                if listed := [self._write_chain(child) for child in children if child]:
                    directory.numbers[code] = listed
            entries = directory.entries | {
                code: (wide, len(numbers), self._pack(f"{len(numbers)}{word}", *numbers))
                for code, numbers in directory.numbers.items()
            }
            table = self._pack("Q" if self._big else "H", len(entries))
            for code, (kind, count, value) in sorted(entries.items()):
                value = value if len(value) <= room else self._pack(word, self._append(value))
                table += self._pack(f"HH{word}{room}s", code, kind, count, value)
            starts.append(self._append(table + bytes(room)))
            links.append(starts[-1] + len(table))
        for link, following in zip(links, starts[1:], strict=False):
            self._new.seek(link)
            self._new.write(self._pack(word, following))
        return starts[0]

    def _append(self, data: bytes) -> int:
        end = self._new.seek(0, 2)
        self._new.write(bytes(end % 2) + data)
        return end + end % 2

    def _numbers(self, entry: Entry) -> list[int]:
        return np.frombuffer(entry[2], f"{self._order}u{_SIZES[entry[0]]}").tolist()

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self._size:
            raise ValueError("the input has a directory or data beyond its end")
        self._old.seek(offset)
        return self._old.read(size)

    def _unpack(self, code: str, offset: int) -> int:
        return struct.unpack(self._order + code, self._read(offset, struct.calcsize(code)))[0]

    def _pack(self, layout: str, *values: int | bytes) -> bytes:
        return struct.pack(self._order + layout, *values)
