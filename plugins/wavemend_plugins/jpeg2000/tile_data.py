"""The packet bytes of one tile in one array, with what is known about their soundness."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from wavemend_plugins.jpeg2000.codestream import Codestream, Range, TilePart
from wavemend_plugins.jpeg2000.markers import joined

_BEYOND = (1 << 62, (1 << 62) + 1)


@dataclass(frozen=True)
class Span:
    """Where a tile-part's packets, and its packed headers, lie in the tile's arrays."""

    part: TilePart
    start: int
    stop: int
    heads: Range
    #: Whether the part before it is there.
    follows: bool
    missing: int

    def packet_starts(self) -> np.ndarray | None:
        """Return where its packets begin according to PLT (A.7.3), if that adds up."""
        lengths, length = [], 0
        for byte in joined(self.part.header.packet_lengths):
            length = (length << 7 | byte & 127) & 0xFFFFFFFF
            if byte < 128:
                lengths.append(length)
                length = 0
        if not lengths or sum(lengths) != self.stop - self.start + self.missing:
            return None
        return self.start + np.cumsum([0, *lengths])


@dataclass(frozen=True)
class TileData:
    """A tile's bytes. ``bad`` holds sorted ranges not to be trusted, and one beyond the end."""

    raw: bytearray
    #: The packet headers if they are packed, else None.
    headers: np.ndarray | None
    spans: list[Span]
    bad: np.ndarray

    @classmethod
    def of(cls, stream: Codestream, index: int) -> "TileData":
        """Collect the parts of a tile."""
        data, headers, spans, bad = bytearray(), bytearray(), [], []
        parts, number = stream.tiles[index], 0
        for part in parts:
            start, head = len(data), len(headers)
            data += stream.data[part.start : part.stop]
            headers += part.packed_headers or b""
            follows, number = part.number == number, part.number + 1
            spans.append(Span(part, start, len(data), (head, len(headers)), follows, part.missing))
            bad += [
                (max(first - part.start, 0) + start, min(last, part.stop) - part.start + start)
                for first, last in stream.bad_ranges
                if first < part.stop and last > part.start
            ]
        packed = any(part.packed_headers is not None for part in parts)
        return cls(
            data,
            np.frombuffer(headers, np.uint8) if packed else None,
            spans,
            _merged(bad),
        )

    @property
    def data(self) -> np.ndarray:
        """The bytes as an array."""
        return np.frombuffer(self.raw, np.uint8)

    def distrusting(self, ranges: Iterable[Range]) -> "TileData":
        """Return the data with more bad ranges."""
        return replace(self, bad=_merged([*map(tuple, self.bad[:-1].tolist()), *ranges]))

    def with_gap(self, number: int, position: int) -> "TileData":
        """Return the data with the bytes that span ``number`` lacks put in at ``position``."""
        size = self.spans[number].missing
        spans = [
            *self.spans[:number],
            replace(self.spans[number], stop=self.spans[number].stop + size, missing=0),
            *(
                replace(s, start=s.start + size, stop=s.stop + size)
                for s in self.spans[number + 1 :]
            ),
        ]
        raw = self.raw[:position] + bytes(size) + self.raw[position:]
        moved = replace(self, raw=raw, spans=spans, bad=self.bad + size * (self.bad > position))
        return moved.distrusting([(position, position + size)])

    def good_bytes(self, starts: np.ndarray, lengths: np.ndarray, stop: int) -> np.ndarray:
        """Return how many bytes of each run lie before both ``stop`` and the first bad one."""
        nearest = np.searchsorted(self.bad[:-1, 1], starts, side="right")
        return np.clip(np.minimum(self.bad[nearest, 0], stop) - starts, 0, lengths)

    def file_position(self, position: int) -> int:
        """Return the byte of the file that a position stands for."""
        span = next((span for span in self.spans if position < span.stop), self.spans[-1])
        return int(span.part.start + position - span.start)

    def zero_runs(self, shortest: int) -> list[Range]:
        """Return the runs of at least ``shortest`` zero bytes."""
        if self.raw.find(bytes(shortest)) < 0:
            return []
        edges = np.flatnonzero(np.diff(self.data == 0, prepend=False, append=False))
        runs = edges.reshape(-1, 2)
        return [(start, stop) for start, stop in runs[runs[:, 1] - runs[:, 0] >= shortest].tolist()]


def _merged(ranges: Iterable[Range]) -> np.ndarray:
    merged: list[Range] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        elif start < stop:
            merged.append((start, stop))
    return np.array([*merged, _BEYOND], np.int64)
