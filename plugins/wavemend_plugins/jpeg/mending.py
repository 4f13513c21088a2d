"""Mending one bad place of a sequential or DC scan.

Huffman codes fall back into step soon after damage. What is then unknown is how many units were
lost, and an offset on each component's DC values, which are coded as differences.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg import joining
from wavemend_plugins.jpeg.alarms import is_offset, margin_of, stands_out
from wavemend_plugins.jpeg.entropy import Run
from wavemend_plugins.jpeg.flipping import costs_within, find_flip
from wavemend_plugins.jpeg.grid import GARBAGE, Mend, UnitGrid
from wavemend_plugins.jpeg.reading import StretchReader

#: The rows after a bad place that show where they belong.
_ROWS_AHEAD = 5
#: The log-odds in favour of no shift, and of the one that makes the count of units come out.
_UNSHIFTED, _COUNTED = 3.0, 8.0
#: One flipped bit seldom shifts by more units than this, or shows later than that.
_FEW = 3
#: Searching for a flipped bit takes long, so it is done at this many places of a scan at most.
_MOST_FLIPS = 48
#: Where all codes are in order, a flip must improve the borders around it by this much.
_CLEARER = 1.0


class Resumption(NamedTuple):
    """Where decoding goes on, with the DC values there and the variance of their levels."""

    unit: int
    bit: int
    levels: np.ndarray
    variance: np.ndarray


class _Placing(NamedTuple):
    """The units after a bad place. Number ``sure`` is the first that is surely in step."""

    run: Run
    sure: int
    #: Where the first of them belongs; whether it would have come there anyway; and whether that
    #: makes the count come out.
    first: int
    unshifted: bool
    counted: bool


def looks_wrong(grid: UnitGrid, alarm: int, stop: int, sound: bool) -> bool:
    """Say whether an alarm is worth the search for a better place of the units up to ``stop``."""
    first = alarm + margin_of(grid)
    values = grid.values[first : min(first + 2 * grid.columns, stop)]
    if not len(values):
        return False
    found = joining.levels(grid, values, first, alarm, stop)
    offset = is_offset(grid, values, first, found, False)
    if not sound:
        return offset or stands_out(grid, alarm, stop)
    return offset and any(
        is_offset(grid, values, place, joining.levels(grid, values, place, alarm, stop), True)
        for place in (first, first - 1, first + 1)
    )


@dataclass
class BadPlace:
    """A place where a stretch is ``broken`` by a fault or a void, or only seems to go wrong.

    The grid is filled up to ``stop``, and final up to ``settled``. In a stretch that is ``sound``
    the picture is the only witness, and must be very clear.
    """

    grid: UnitGrid
    reader: StretchReader
    settled: Resumption
    alarm: int
    stop: int
    broken: bool
    sound: bool

    def __post_init__(self) -> None:
        self.columns, self.stretch = self.grid.columns, self.reader.stretch
        self.margin, self.half = margin_of(self.grid), max(self.grid.columns // 2, 2)
        #: Without AC coefficients true edges look much like damage, and a bad sector is no reason
        #: to expect flipped bits elsewhere.
        self.wary = self.sound or self.grid.decoder.width == 1 or bool(self.reader.voids)
        #: The first unit that may be wrong, and the first that is taken to be.
        self.low = max(self.alarm - self.half, self.settled.unit)
        self.doubted = max(self.alarm - 1, self.low)

    def mend(self) -> Resumption | None:
        """Return where to go on, or None if nothing is wrong, or nothing follows."""
        grid, alarm, low = self.grid, self.alarm, self.low
        if not (self.broken or looks_wrong(grid, alarm, self.stop, self.sound)):
            return None
        placing = self._place()
        if placing is None or placing.first + placing.sure >= self.stretch.end:
            return self._mend_end() if self.broken else None
        own = slice(
            low, min(max(self.stop, placing.first + len(placing.run.faults)), self.stretch.end)
        )
        saved = grid.values[own].copy(), grid.lost[own].copy()
        grid.lost[self.doubted : own.stop] = True
        resumed = self._join(saved[0][: min(self.stop, alarm + self.half) - low], placing)
        if resumed is None:
            grid.values[own], grid.lost[own] = saved
        else:
            grid.lost[resumed.unit : own.stop] = True
        return resumed

    def _levels_at(self, unit: int) -> np.ndarray:
        return self.settled.levels if unit == self.settled.unit else self.grid.levels_before(unit)

    def _place(self) -> _Placing | None:
        """Return the units that follow, with the place that they most likely have."""
        grid, reader, alarm, low = self.grid, self.reader, self.alarm, self.low
        plain: int | None = low
        bit, levels, least = int(grid.starts[low]), self._levels_at(low), alarm - low
        if self.broken:
            bit, passed, levels = reader.after_faults(
                int(grid.starts[alarm]), self._levels_at(alarm)
            )
            plain, least = None if passed is None else alarm + passed, 0
        count = (
            least + self.margin + min(_ROWS_AHEAD * self.columns, 2 * (self.stretch.end - low) + 16)
        )
        # Where components share their tables, any of a unit's blocks may come first.
        phases = grid.decoder.skim(bit, reader.stop_after(bit), reader.size - 1)[0]
        found = []
        for phase in range(0, len(phases), grid.decoder.period):
            run, _ = reader.sound_run(int(phases[phase]), count, levels)
            sure = min(least + self.margin, max(len(run.faults) - 4, least))
            if sure < len(run.faults):
                found.append(self._likeliest(run, sure, None if phase else plain))
        return max(found, key=lambda pair: pair[0])[1] if found else None

    def _likeliest(self, run: Run, sure: int, plain: int | None) -> tuple[float, _Placing]:
        """Return the best place for a run that would come at ``plain``, and its score."""
        grid, alarm, columns = self.grid, self.alarm, self.columns
        scores = joining.column_scores(
            grid, run.values[sure:], self.doubted, columns - 2 * self.margin
        )
        first, after = max(alarm - columns, self.settled.unit), run.starts[: columns + 1]
        bits = grid.starts[alarm] - grid.starts[first] + after[-1] - after[0]
        skipped = (run.starts[sure] - grid.starts[alarm]) * (alarm - first + len(after) - 1) / bits
        places = np.arange(max(alarm - 2 * self.margin, self.low), max(self.stretch.end, alarm + 1))
        odds = scores[places % columns] - np.minimum(
            np.abs(places - alarm - skipped) / (columns + skipped / 2), 3
        )
        # The best of the wrong columns scores this much by chance, however clear the picture is.
        chance = 2.5 * scores.std()
        rest = self.reader.rest(int(run.starts[sure]))
        counted = self.stretch.end - rest.blocks // self.reader.size
        counted = counted if rest.exact and rest.blocks % self.reader.size == 0 else -self.stop - 9
        near = np.abs(places - counted) <= _FEW * (1 if rest.faultless else 3)
        odds += (places == counted) * (_COUNTED if rest.faultless else 0)
        if plain is not None:
            near |= np.abs(places - plain - sure) <= _FEW
            odds += _UNSHIFTED * (places == plain + sure)
        odds += near * (chance + _UNSHIFTED)
        place = int(places[np.argmax(odds)])
        placing = _Placing(run, sure, place - sure, place - sure == plain, place == counted)
        return odds.max() - chance + scores.std(), placing

    def _join(self, before: np.ndarray, placing: _Placing) -> Resumption | None:
        grid, low, variance = self.grid, self.low, self.settled.variance
        run, sure, first = (
            placing.run.cut(0, self.stretch.end - placing.first),
            placing.sure,
            placing.first,
        )
        found = joining.levels(
            grid, run.values[sure:], first + sure, self.doubted, self.stretch.end
        )
        if self.broken:
            offset = not found.adjacent or found.gains.sum(axis=0).max() > 3 + 0.1 * len(
                found.gains
            )
        else:
            offset = is_offset(grid, run.values[sure:], first + sure, found, self.wary)
        unchanged = placing.unshifted and not offset
        if not unchanged:
            run = run._replace(values=run.values.copy())
            run.values[..., 0] += found.offsets[grid.decoder.owners].astype(np.int16)
        if not self.broken and (unchanged or not (offset or self._fits_better(run, placing))):
            return None
        grid.put(run.values[sure:], first + sure, variance)
        skip = max(low - first, 0)
        after = run.values[skip : min(sure + self.half, len(run.faults) - 1)]
        end, begin = joining.extents(grid, before, low, after, first + skip)
        if self.broken and begin >= self.alarm and self._is_void():
            end = self.alarm
        grid.put(before[: end - low], low, variance)
        bit = int(grid.starts[end])
        voids = [stop for _, stop in self.reader.voids if bit < stop <= run.starts[0]]
        run, begin = joining.extended_back(
            grid, run.cut(begin - first), begin, end, max([bit, *voids])
        )
        grid.put(run.values, begin, variance)
        grid.lost[end:begin] = True
        errors = found.errors * (not unchanged)
        if not voids and (resumed := self._flip_back(end, low + len(before), run, begin, errors)):
            return resumed
        if self.sound:
            return None
        if unchanged:
            return self._keep(end, begin)
        if begin > end and len(run.faults) > 1:  # the first unit may have begun within the garbage
            grid.lost[begin], run, begin = True, run.cut(1), begin + 1
        errors = errors * grid.borders.level
        grid.starts[begin] = run.starts[0]
        grid.variances[begin] = variance = variance + errors**2
        grid.mends.append(Mend(bit, end, begin - end, "joined", errors))
        return Resumption(begin + 1, int(run.starts[1]), grid.levels_before(begin + 1), variance)

    def _is_void(self) -> bool:
        """Say whether the place is where a void begins, so that all before it is sound."""
        bit = int(self.grid.starts[self.alarm])
        return not len(self.grid.decoder.units(bit, self.reader.stop_after(bit), 1).faults)

    def _flip_back(
        self, end: int, known: int, run: Run, begin: int, errors: np.ndarray
    ) -> Resumption | None:
        """Look near ``end`` for a flipped bit that leads to the run. Starts are ``known``."""
        grid, count = self.grid, min(_FEW, len(run.faults))
        units = range(max(end - _FEW, self.settled.unit), begin + count)
        stop, after = int(run.starts[count]), run.values[count - 1, grid.decoder.lasts, 0]
        tried = int(grid.starts[end + _FEW]) if end + _FEW <= known else stop
        return self._flipped(units, (tried, stop, 0), after, errors)

    def _flipped(
        self, units: range, bits: tuple[int, int, int], after: np.ndarray, errors: np.ndarray
    ) -> Resumption | None:
        grid, variance = self.grid, self.settled.variance
        if len(grid.mends) > _MOST_FLIPS:
            return None
        start, before = int(grid.starts[units.start]), self._levels_at(units.start)
        if (flip := find_flip(grid, units, (start, *bits), before, after, errors)) is None:
            return None
        if self.sound:  # the flip must remove an edge beside it, and not make one
            plain = grid.decoder.units(start, self.stretch.stop, len(units), before).values
            plain = plain if len(plain) == len(units) else flip.values
            costs = costs_within(grid, np.array([flip.values, plain]), units)
            if costs[0] > costs[1] - _CLEARER:
                return None
        grid.put(flip.values, units.start, variance)
        grid.mends.append(Mend(flip.bit, units.start, 0, "flipped"))
        variance = variance + (flip.errors * grid.borders.level) ** 2
        return Resumption(units.stop, bits[1], grid.levels_before(units.stop), variance)

    def _keep(self, end: int, begin: int) -> Resumption:
        """Keep what decoders make of a bad place that leaves the rest alone, but for garbage."""
        grid, variance = self.grid, self.settled.variance
        count = max(begin, self.alarm) + 1 - end
        plain = grid.decoder.units(grid.starts[end], self.stretch.stop, count, self._levels_at(end))
        misfit, terms = grid.misfit(plain.values, end)
        own = slice(end, end + len(misfit))
        grid.put(plain.values, end, variance)
        grid.lost[own], grid.suspect[own] = misfit > 1.5 * GARBAGE * terms, True
        grid.mends.append(
            Mend(int(grid.starts[self.alarm]), end, int(grid.lost[own].sum()), "kept")
        )
        return Resumption(own.stop, int(plain.starts[-1]), grid.levels_before(own.stop), variance)

    def _mend_end(self) -> Resumption | None:
        """Deal with a bad place after which too little follows to place it."""
        grid, stretch, alarm, low = self.grid, self.stretch, self.alarm, self.low
        end, _ = joining.extents(grid, grid.values[low:alarm], low, grid.values[:0], alarm)
        units = range(max(end - _FEW, self.settled.unit), stretch.end)
        if stretch.closed and self.reader.stop_after(int(grid.starts[units.start])) == stretch.stop:
            anything = np.full(len(self.settled.levels), 999)
            bits = (stretch.stop, stretch.stop, 7)
            if resumed := self._flipped(units, bits, self._levels_at(units.start), anything):
                return resumed
        grid.lost[end:alarm] = True
        return None

    def _fits_better(self, moved: Run, placing: _Placing) -> bool:
        """Say whether a shift that no fault vouches for makes a poor fit a good one."""
        own, means = slice(placing.sure, placing.sure + self.columns), []
        for run, first in ((moved, placing.first), (placing.run, self.low)):
            misfit, terms = self.grid.misfit(run.values[own], first + placing.sure)
            means.append(misfit.sum() / max(terms.sum(), 1))
        clear = means[0] < 0.7 * GARBAGE and means[1] > means[0] + 0.3
        return not self.sound and (
            (clear and not self.wary) or (placing.counted and means[1] > means[0])
        )
