"""A scan's coded data without its stuffing, and its decoding from any bit."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg import kernels
from wavemend_plugins.jpeg.segments import Scan, Structure

Range = tuple[int, int]

#: A run of so many zeros or ones may be a sector that was never written, or was erased.
_BLANK_BYTES = 32


class Stream:
    """The bits of a scan. Every position but those given to it counts bits from their start."""

    def __init__(self, file: bytes, scan: Scan, bad_ranges: Sequence[Range]) -> None:
        stored = file[scan.start : scan.stop]
        stored = stored.rstrip(b"\xff") if scan.closed else stored.rstrip(b"\0\xff")
        raw = np.frombuffer(stored + b"\0", np.uint8)
        escapes = np.flatnonzero(raw[:-1] == 0xFF)
        following = raw[escapes + 1]
        is_restart = (following & 0xF8 == 0xD0) & (scan.interval > 0)
        restarts = escapes[is_restart]
        fill = before = restarts
        for _ in range(_BLANK_BYTES):
            before = before[(before > 0) & (raw[before - 1] == 0xFF)] - 1
            fill = np.concatenate([fill, before])
        dropped = np.sort(np.concatenate([escapes[following == 0] + 1, fill, restarts + 1]))
        self._start, self._dropped = scan.start, dropped
        data = np.delete(raw, dropped)[: len(stored) - np.searchsorted(dropped, len(stored))]
        self.data = np.concatenate([data, np.zeros(kernels.PADDING, np.uint8)])
        self.size = 8 * len(data)
        #: Where restart markers stood, and their numbers.
        self.restarts, self.numbers = self._bits(restarts), following[is_restart] & 7
        #: Where bytes stand that coded data cannot hold.
        self.strays = self._bits(np.setdiff1d(escapes[following != 0], fill))
        #: The runs that the user knows to be bad, and those that are blank.
        self.bad = [
            (
                int(self._bits(max(a - scan.start, 0))),
                min(int(self._bits(b - scan.start)), self.size),
            )
            for a, b in sorted(bad_ranges)
            if a < scan.start + len(stored) and b > scan.start
        ]
        self.blanks = [(int(self._bits(a)), int(self._bits(b))) for a, b in _blank_runs(raw[:-1])]

    def _bits(self, offsets: np.ndarray | int) -> np.ndarray:
        return 8 * (offsets - np.searchsorted(self._dropped, offsets))

    def byte_of(self, bit: int) -> int:
        """Return the place in the file of a bit."""
        kept_before = self._dropped - np.arange(len(self._dropped))
        return self._start + bit // 8 + int(np.searchsorted(kept_before, bit // 8, "right"))

    def ends_at(self, bit: int, stop: int) -> bool:
        """Say whether nothing but padding or zeros lies between two bits."""
        return not self.data[-(-bit // 8) : stop // 8].any()

    def is_padding(self, start: int, stop: int) -> bool:
        """Say whether some bits only fill up a byte, with ones or, as some writers do, zeros."""
        mask = (1 << stop - start) - 1 if 0 <= stop - start < 8 else None
        return mask is not None and self.data[start >> 3] & mask in (0, mask)


def _blank_runs(raw: np.ndarray) -> Iterator[Range]:
    blank = (raw[1:] == raw[:-1]) & ((raw[1:] == 0) | (raw[1:] == 0xFF))
    starts, stops = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2).T
    long = stops + 1 - starts >= _BLANK_BYTES
    return zip(starts[long].tolist(), (stops[long] + 1).tolist(), strict=True)


def codes_of(table: bytes) -> Iterator[tuple[int, int, int]]:
    """Yield each symbol of a Huffman table with its code and that code's length (Annex C)."""
    code, symbols = 0, iter(table[16:])
    for length, count in enumerate(table[:16], 1):
        for _ in range(count):
            yield next(symbols), code, length
            code += 1
        code <<= 1


@lru_cache(16)
def lookup_of(table: bytes) -> np.ndarray:
    """Return for any 16 bits the length and the symbol of the code that they begin with."""
    lookup = np.full(1 << 16, 17 << 8, np.uint16)
    for symbol, code, length in codes_of(table):
        lookup[code << 16 - length : code + 1 << 16 - length] = length << 8 | symbol
    return lookup


class Run(NamedTuple):
    """Minimum coded units as they follow each other in a stream."""

    #: (units, blocks, coefficients)
    values: np.ndarray
    #: Where each unit starts, and the last one ends.
    starts: np.ndarray
    faults: np.ndarray

    def cut(self, start: int, stop: int | None = None) -> "Run":
        """Return some of the units."""
        start, stop, _ = slice(start, stop).indices(len(self.faults))
        return Run(self.values[start:stop], self.starts[start : stop + 1], self.faults[start:stop])


class UnitDecoder:
    """Decodes a sequential scan, or the first DC scan of a progressive file."""

    def __init__(self, structure: Structure, scan: Scan, stream: Stream) -> None:
        frame, self.stream = structure.frame, stream
        self.width = scan.last + 1
        #: The rows and columns of each component's blocks in a unit, and those of the units.
        self.shapes = [
            (frame.components[n].down, frame.components[n].across) for n in scan.components
        ]
        self.grid = frame.units
        if len(scan.components) == 1:
            self.shapes, self.grid = [(1, 1)], frame.blocks(scan.components[0])
        #: The component of each of a unit's blocks.
        self.owners = np.repeat(np.arange(len(self.shapes)), [a * b for a, b in self.shapes])
        #: Each component's last block, whose DC value predicts the next unit's.
        self.lasts = np.searchsorted(self.owners, np.arange(len(self.shapes)), "right") - 1
        self.steps = np.stack([structure.steps[n] * 2**scan.low for n in scan.components])
        self.lookups = np.array([[lookup_of(table) for table in pair] for pair in scan.tables])
        #: The tables repeat after so many blocks, and the stream cannot show where a unit starts.
        tables = [scan.tables[owner][: 1 + (self.width > 1)] for owner in self.owners]
        self.period = next(n for n in range(1, 99) if tables == tables[n:] + tables[:n])

    def blocks(
        self, bit: int, stop: int, count: int, values: np.ndarray, before: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decode up to ``count`` blocks into ``values``; return their starts and their faults."""
        starts, faults = np.empty(count + 1, np.int64), np.empty(count, bool)
        predictors = (
            np.zeros(len(self.shapes), np.int64) if before is None else before.astype(np.int64)
        )
        code = (self.lookups, self.owners, self.steps)
        count = kernels.decode_blocks(
            self.stream.data, int(bit), int(stop), *code, predictors, values, starts, faults
        )
        starts, faults, strays = starts[: count + 1], faults[:count], self.stream.strays
        if len(strays):
            first, last = np.searchsorted(strays, starts[[0, -1]])
            faults[np.searchsorted(starts, strays[first:last], "right") - 1] = True
        return starts, faults

    def units(self, bit: int, stop: int, count: int, before: np.ndarray | None = None) -> Run:
        """Decode up to ``count`` units, given each component's DC value before them."""
        size = len(self.owners)
        values = np.zeros((max(count, 1), size, self.width), np.int16)
        starts, faults = self.blocks(
            bit, stop, count * size, values.reshape(-1, self.width), before
        )
        count = len(faults) // size
        faults = np.asarray(faults[: count * size].reshape(count, size).any(axis=1))
        return Run(values[:count], starts[::size], faults)

    def skim(self, bit: int, stop: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the starts and the faults of up to ``count`` blocks, and keep no values."""
        return self.blocks(bit, stop, count, np.zeros((1, self.width), np.int16))

    def unit_ends(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends and the depths of `kernels.unit_ends` for some bits."""
        size, code = len(self.owners), (self.lookups, self.owners, self.steps)
        ends, depths = np.full(stop - first, -1, np.int64), np.zeros(stop - first + 1, np.int64)
        scratch = (np.zeros(len(self.shapes), np.int64), np.zeros((1, self.width), np.int16))
        marks = (np.empty(size + 1, np.int64), np.empty(size, bool))
        kernels.unit_ends(self.stream.data, first, *code, *scratch, *marks, ends, depths)
        return ends, depths

    def flips(
        self, bits: Sequence[int], count: int, before: np.ndarray, limits: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the bits that `kernels.flips_that_fit` finds, and the units that each gives."""
        blocks = count * len(self.owners)
        values, found = np.zeros((most, blocks, self.width), np.int16), np.zeros(most, np.int64)
        fitting = kernels.flips_that_fit(
            self.stream.data,
            np.array(bits, np.int64),
            *(self.lookups, self.owners, self.steps),
            np.array([before, before], np.int64),
            limits.astype(np.int64),
            *(values, np.empty(blocks + 1, np.int64), np.empty(blocks, bool), found),
        )
        return found[:fitting], values[:fitting].reshape(
            fitting, count, len(self.owners), self.width
        )
