"""Reading a stretch of a scan around its faults and the runs that hold no data."""

from typing import NamedTuple

import numpy as np

from wavemend.plugin import check_cancelled
from wavemend_plugins.jpeg.entropy import Range, Run, UnitDecoder
from wavemend_plugins.jpeg.intervals import Stretch

#: Faults that are no more bits apart than a disk's sector has belong to one bad place.
CLUSTER = 4096


class Rest(NamedTuple):
    """The blocks from some bit on: how many, whether they end with the data, and with no fault."""

    blocks: int
    exact: bool
    faultless: bool


def voids(decoder: UnitDecoder, stretch: Stretch, surplus: int = 0) -> list[Range]:
    """Return the runs of a stretch that hold no data, if it has ``surplus`` blocks too many.

    Under tables made for the picture, zeros are also how a flat area is coded. Where they stand
    for something else, they give far more blocks than were there.
    """
    stream, (first, last) = decoder.stream, stretch[:2]
    found = [
        (max(start, first), stop) for start, stop in stream.bad if start < last and stop > first
    ]
    blanks = [(start, stop) for start, stop in stream.blanks if first <= start < last]
    for start, stop in sorted(blanks, key=lambda run: run[0] - run[1]):
        values = np.zeros((len(decoder.owners), decoder.width), np.int16)
        values = values[: max(len(decoder.blocks(start, stop, len(values), values)[1]), 1)]
        faults = decoder.skim(start, stop, (stop - start) // 2)[1]
        if values[:, 1:].any() or faults.any() or (surplus > 0 and values.any()):
            found.append((start, stop))
        elif surplus > len(faults) / 4:
            found.append((start, stop))
            surplus -= len(faults)
    return sorted(found)


class StretchReader:
    """The units of one stretch, from any bit on."""

    def __init__(self, decoder: UnitDecoder, stretch: Stretch, sound: bool) -> None:
        self.decoder, self.stretch, self.size = decoder, stretch, len(decoder.owners)
        self._skimmed = (np.zeros(1, np.int64), np.zeros(0, bool))
        self.voids: list[Range] = []
        if not sound:
            surplus = self.rest(stretch.start).blocks - (stretch.end - stretch.first) * self.size
            self.voids = voids(decoder, stretch, surplus)
        if not stretch.headed:
            self.voids.insert(0, (stretch.start, stretch.start + 1))

    def stop_after(self, bit: int) -> int:
        """Return where the next void begins, or else the stretch ends."""
        return min(
            [max(start, bit) for start, stop in self.voids if stop > bit] + [self.stretch.stop]
        )

    def sound_run(self, bit: int, count: int, levels: np.ndarray) -> tuple[Run, bool]:
        """Return up to ``count`` units before the first fault or void, and if that ended them."""
        stop = self.stop_after(bit)
        run = self.decoder.units(bit, stop, count, levels)
        if run.faults.any():
            return run.cut(0, int(np.argmax(run.faults))), True
        return run, stop < self.stretch.stop and len(run.faults) < count

    def rest(self, bit: int) -> Rest:
        """Count the blocks from ``bit`` to the end."""
        decoder, stop, (starts, faults) = self.decoder, self.stretch.stop, self._skimmed
        index = int(np.searchsorted(starts, bit))
        if index >= len(faults) or starts[index] != bit or index % decoder.period:
            most = min(stop - bit, 4 * self.size * decoder.grid[0] * decoder.grid[1])
            (starts, faults), index = decoder.skim(bit, stop, max(most, 0)), 0
            self._skimmed = starts, faults
        # Padding may itself decode as a block or two.
        ends = [
            end
            for end in range(max(len(starts) - 8, index), len(starts))
            if decoder.stream.is_padding(starts[end], stop) and (end - index) % decoder.period == 0
        ]
        end = ends[0] if ends else len(faults)
        exact = bool(ends) and self.stretch.closed and self.stop_after(bit) == stop
        return Rest(end - index, exact, not faults[index:end].any())

    def after_faults(self, bit: int, levels: np.ndarray) -> tuple[int, int | None, np.ndarray]:
        """Return the bit after a bad place, the units up to it unless a void is among them, and
        the DC values there."""
        passed, through = 0, True
        while True:
            check_cancelled()
            stop = self.stop_after(bit)
            run = self.decoder.units(
                bit, min(stop, bit + 2 * CLUSTER), CLUSTER // self.size, levels
            )
            run = run.cut(0, int(np.searchsorted(run.starts, bit + CLUSTER)))
            if run.faults.any():
                bad = int(np.flatnonzero(run.faults)[-1]) + 1
                bit, passed = int(run.starts[bad]), passed + bad
                levels = run.values[bad - 1, self.decoder.lasts, 0]
            elif stop < min(self.stretch.stop, bit + CLUSTER):
                bit, through = min(end for _, end in self.voids if end > bit), False
            else:
                return min(bit, self.stretch.stop), passed if through else None, levels
