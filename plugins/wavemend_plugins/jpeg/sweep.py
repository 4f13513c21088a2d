"""Decoding a sequential or DC scan through its bad places.

The sweep decodes a few rows at a time. It stops at a block that no encoder writes, or where a row
ceases to continue the one above, has that place mended, and goes on from there.
"""

from collections.abc import Iterator

import numpy as np

from wavemend.plugin import check_cancelled
from wavemend_plugins.jpeg.alarms import ROWS, alarms, margin_of, shift_scores
from wavemend_plugins.jpeg.entropy import UnitDecoder
from wavemend_plugins.jpeg.grid import Mend, UnitGrid
from wavemend_plugins.jpeg.intervals import Stretch, stretches
from wavemend_plugins.jpeg.joining import bring_into_range
from wavemend_plugins.jpeg.mending import BadPlace, Resumption, looks_wrong
from wavemend_plugins.jpeg.reading import CLUSTER, StretchReader, voids
from wavemend_plugins.jpeg.segments import Scan

#: How loud an alarm must be to be looked into; and in a long row, how much each unit must add.
_ALARM, _LEAST_EFFECT = 3.0, 0.35
#: The log-odds that units which are still missing at the end were lost at a known bad place.
_AT_A_MEND = 8.0
#: No block's mean is further than 128 from mid-grey, though some encoders overshoot white.
_BRIGHTEST = 170
#: After so many bad places a scan is not what its header says, and its damaged parts are given up.
_MOST_MENDS = 400


def decode_units(decoder: UnitDecoder, scan: Scan) -> UnitGrid:
    """Return a scan's units, and what had to be mended."""
    grid, parts, sound = _decode_plainly(decoder, scan)
    missing = (parts[-1].end - parts[-1].first - 1) // (8 * scan.interval) if scan.interval else 0
    if missing and scan.closed and len(parts) > 1:  # markers were lost in eights, who knows where
        scores = shift_scores(grid, 0, parts[-1].first, 8 * scan.interval * missing)
        scores[grid.lost[: len(scores)]] += _AT_A_MEND
        if scores.max() > _AT_A_MEND:
            hint = parts[int(np.argmax(scores)) // scan.interval % len(parts)].start
            grid, parts, sound = _decode_plainly(decoder, scan, hint)
    ends = np.repeat([part.end for part in parts], [part.end - part.first for part in parts])
    loudness, step = np.zeros(len(ends)), ROWS * grid.columns
    for first in range(0, len(ends) if any(sound) else 0, step):
        own = slice(first, min(first + step, len(ends)))
        loudness[own] = alarms(grid, own.start, own.stop, ends[own])
    loudest = np.maximum.reduceat(loudness, [part.first for part in parts])
    for part, is_sound, alarm in zip(parts, sound, loudest, strict=True):
        peaks = _peaks(loudness[part.first : part.end], grid.columns) if alarm > _ALARM else ()
        if not is_sound or any(looks_wrong(grid, part.first + at, part.end, True) for at in peaks):
            _Sweep(grid, part, is_sound).run()
    return grid


def _peaks(loudness: np.ndarray, columns: int) -> Iterator[int]:
    """Yield the loud places that are the loudest within a third of a row."""
    at, reach = 0, max(columns // 3, 1)
    rises = np.diff(loudness, prepend=0, append=0)
    for peak in np.flatnonzero(
        (loudness > max(_ALARM, _LEAST_EFFECT * columns**0.5)) & (rises[:-1] > 0) & (rises[1:] <= 0)
    ).tolist():
        if peak >= at and loudness[peak] == loudness[max(peak - reach, 0) : peak + reach + 1].max():
            yield peak
            at = peak + reach


def _decode_plainly(
    decoder: UnitDecoder, scan: Scan, hint: int | None = None
) -> tuple[UnitGrid, list[Stretch], list[bool]]:
    """Decode each stretch into its place, and say if its codes and their count are in order."""
    grid, stream, sound = UnitGrid(decoder), decoder.stream, []
    parts = stretches(stream, scan, len(grid.lost), hint)
    levels = grid.borders.level[decoder.owners]
    for part in parts:
        blocks = grid.values[part.first : part.end].reshape(-1, decoder.width)
        starts, faults = decoder.blocks(part.start, part.stop, len(blocks), blocks)
        whole = part.headed and len(faults) == len(blocks) and not faults.any()
        whole = whole and stream.ends_at(int(starts[-1]), part.stop)
        means = np.abs(grid.values[part.first : part.end, :, 0] * levels) - levels
        whole = whole and means.max() < _BRIGHTEST
        sound.append(whole and not voids(decoder, part._replace(stop=int(starts[-1]))))
        grid.lost[part.first : part.end] = not sound[-1]
    return grid, parts, sound


class _Sweep:
    """The mending of one stretch. If it is ``sound``, only the picture can show a bad place."""

    def __init__(self, grid: UnitGrid, stretch: Stretch, sound: bool) -> None:
        self.grid, self.stretch, self.sound = grid, stretch, sound
        self.reader = StretchReader(grid.decoder, stretch, sound)
        levels = np.zeros(len(grid.decoder.shapes), np.int64)
        self.settled = Resumption(stretch.first, stretch.start, levels, np.zeros(len(levels)))
        self.earlier = len(grid.mends)

    def run(self) -> None:
        """Mend the stretch. What seemed sound stays as it was unless the result is in order too."""
        grid, stretch = self.grid, self.stretch
        own = slice(stretch.first, stretch.end)
        plain = grid.values[own].copy() if self.sound else None
        grid.lost[own] = True
        unit, bit = self._sweep()
        rest = self.reader.rest(bit)
        short = stretch.end - unit - rest.blocks // self.reader.size
        in_order = unit == stretch.end and grid.decoder.stream.ends_at(bit, stretch.stop)
        if plain is not None and not in_order:
            grid.put(plain, stretch.first, np.zeros(1))
            del grid.mends[self.earlier :]
            return
        if short and rest.exact and not self.sound and unit > stretch.first + 1:
            unit = self._settle(unit, bit, short)
        mends = grid.mends[self.earlier :]
        for mend in mends:
            if mend.errors is not None:
                bring_into_range(grid, mend.unit, stretch.end, mend.errors)
        if unit < stretch.end:
            grid.mends.append(
                Mend(bit, unit, stretch.end - unit, "joined" if stretch.closed else "cut")
            )
        elif not mends and not in_order:
            grid.mends.append(Mend(bit, unit, 0, "surplus"))

    def _sweep(self) -> tuple[int, int]:
        """Fill the grid, and return the unit and the bit at which one of the two ran out."""
        grid, stretch, columns = self.grid, self.stretch, self.grid.columns
        at: Resumption | None = self.settled
        quiet, unit, bit = stretch.first, stretch.first, stretch.start
        while at is not None and (self.sound or len(grid.mends) < _MOST_MENDS):
            check_cancelled()
            wanted = min(ROWS * columns, stretch.end - at.unit)
            run, broken = self.reader.sound_run(at.bit, wanted, at.levels)
            unit, bit = at.unit + len(run.faults), int(run.starts[-1])
            grid.put(run.values, at.unit, at.variance)
            grid.starts[at.unit : unit + 1] = run.starts
            more = len(run.faults) == wanted and unit < stretch.end
            at = at._replace(unit=unit, bit=bit, levels=grid.levels_before(unit)) if more else None
            for alarm in self._alarms(quiet, unit, more, broken):
                if resumed := self._mend(alarm, unit, False):
                    at, quiet = resumed, resumed.unit
                    break
            else:
                quiet = max(quiet, unit - 2 * columns)
                ran_out = not more and unit < stretch.end and stretch.closed
                if broken or (
                    ran_out and not self.reader.rest(bit).exact and stretch.end - unit < columns
                ):
                    at = self._mend(unit, unit, True)
                    quiet = at.unit if at else quiet
        return unit, bit

    def _mend(self, alarm: int, stop: int, broken: bool) -> Resumption | None:
        place = BadPlace(self.grid, self.reader, self.settled, alarm, stop, broken, self.sound)
        self.settled = (resumed := place.mend()) or self.settled
        return resumed

    def _alarms(self, first: int, stop: int, more: bool, broken: bool) -> Iterator[int]:
        """Yield the units from which on the picture seems to go wrong."""
        columns = self.grid.columns
        last = stop - (columns if more else margin_of(self.grid))
        if broken:  # what comes shortly before a fault is dealt with there
            near = first + np.searchsorted(
                self.grid.starts[first:stop], self.grid.starts[stop] - CLUSTER
            )
            last = min(last - 2, max(int(near), stop - columns // 2))
        if last > first:
            peaks = _peaks(alarms(self.grid, first, stop, stop), columns)
            yield from (first + peak for peak in peaks if first + peak < last)

    def _settle(self, unit: int, bit: int, short: int) -> int:
        """Make the count of units come out, by a shift at the place where that fits best."""
        grid, first, end = self.grid, self.stretch.first, self.stretch.end
        scores = shift_scores(grid, first, unit, short)
        joins = [m.unit + m.lost for m in grid.mends[self.earlier :] if m.outcome == "joined"]
        joins = [place - first for place in joins if place < unit]
        scores[joins] += _AT_A_MEND
        if short % grid.columns == 0:  # whole rows go astray only at a place that shows
            scores[np.setdiff1d(np.arange(len(scores)), joins)] = -np.inf
        if scores.max() < 0:
            return unit
        place = first + int(np.argmax(scores))
        levels = self.settled.levels if unit == self.settled.unit else grid.levels_before(unit)
        rest = grid.decoder.units(bit, self.stretch.stop, max(end - unit - short, 0), levels)
        grid.move(place, end, short)
        grid.put(rest.values, unit + short, self.settled.variance)
        grid.suspect[max(place + min(short, 0) - 2, first) : place + max(short, 0) + 2] = True
        grid.mends.append(
            Mend(int(grid.starts[first : place + 1].max()), place, max(short, 0), "joined")
        )
        return unit + short + len(rest.faults)
