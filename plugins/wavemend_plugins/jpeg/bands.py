"""The later scans of a progressive file: bands of AC coefficients, and refinements by one bit."""

import numpy as np

from wavemend_plugins.jpeg import kernels
from wavemend_plugins.jpeg.entropy import Range, Stream, lookup_of
from wavemend_plugins.jpeg.grid import Mend
from wavemend_plugins.jpeg.intervals import Stretch
from wavemend_plugins.jpeg.segments import Scan

#: A decoder is back in step within so many blocks, if no fault says otherwise.
_OUT_OF_STEP = 2
#: Garbage gives a fault within about so many bits.
_UNNOTICED = 16_000


def refine_levels(stream: Stream, stretch: Stretch, size: int) -> np.ndarray:
    """Return the next bit of the DC value of each of a stretch's blocks, or −1 where it is lost."""
    stored = np.unpackbits(stream.data[stretch.start // 8 : stretch.stop // 8])
    bits = np.full((stretch.end - stretch.first) * size, -1, np.int16)
    bits[: len(stored)] = stored[: len(bits)]
    for start, stop in stream.bad:
        bits[max(start - stretch.start, 0) : max(stop - stretch.start, 0)] = -1
    return bits


class BandScan:
    """One AC scan, decoded into ``values`` (blocks, 64) of a component with so many ``columns``."""

    def __init__(self, stream: Stream, scan: Scan, values: np.ndarray, columns: int) -> None:
        self.stream, self.scan, self.values, self.columns = stream, scan, values, columns
        self.band = slice(scan.first, scan.last + 1)
        self.lookup = lookup_of(scan.tables[0][1])
        self.mends: list[Mend] = []
        #: For each block, the chance that it was kept though it is garbage.
        self.doubts = np.zeros(len(values), np.float32)

    def decode(self, stretch: Stretch, ready: np.ndarray) -> np.ndarray:
        """Decode a stretch, and return which of its blocks could be trusted.

        A refinement can be read only as far as the blocks are ``ready``, with all earlier bits.
        """
        own, count = self.values[stretch.first : stretch.end], len(ready)
        usable = count if ready.all() or not self.scan.high else int(np.argmin(ready))
        earlier = own[:, self.band].copy()
        bad = [(a, b) for a, b in self.stream.bad if a < stretch.stop and b > stretch.start]
        stop = min([stretch.stop, *(start for start, _ in bad)])
        starts, faults, surplus = self._blocks(stretch.start, stop, own[:usable])
        exact = (
            len(faults) == count and not surplus and self.stream.ends_at(starts[-1], stretch.stop)
        )
        end, tail = len(faults), earlier[:0]
        blanks = [(a, b) for a, b in self.stream.blanks if stretch.start <= a <= starts[-1]]
        misread = not exact and (faults.any() or (stretch.closed and usable == count))
        if misread:
            # Zeros are also how some runs of sound blocks are coded, but not right before a fault.
            end = int(np.argmax(faults)) if faults.any() else end
            if blanks := [run for run in blanks if run[0] <= starts[end]][-1:]:
                end = int(np.searchsorted(starts, blanks[0][0], "right")) - 1
            if not self.scan.high and stretch.closed:
                own[:, self.band], decoded = earlier, own[:end, self.band].copy()
                end, tail = self._realigned(stretch, decoded, bad + blanks)
                own[:end, self.band] = decoded[:end]
            if not (bad or blanks):
                reach = _UNNOTICED if end < len(faults) else stretch.stop - stretch.start
                doubts = (starts[:end] - starts[end] + reach) / reach
                self.doubts[stretch.first : stretch.first + end] = doubts.clip(0, 1)
        own[end:, self.band] = earlier[end:]
        own[count - len(tail) :, self.band] = tail
        trusted = (np.arange(count) < end) | (np.arange(count) >= count - len(tail))
        if end < usable:
            outcome = "joined" if stretch.closed else "cut"
            self.mends.append(
                Mend(int(starts[end]), stretch.first + end, count - trusted.sum(), outcome)
            )
        elif misread:
            self.mends.append(Mend(stretch.start, stretch.first, 0, "doubted"))
        elif faults.any():
            at = int(np.argmax(faults))
            self.mends.append(Mend(int(starts[at]), stretch.first + at, 0, "kept"))
        return trusted

    def _blocks(
        self, bit: int, stop: int, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the blocks' starts and faults, and how far the last run goes past them."""
        scan = self.scan
        starts, faults = np.empty(len(values) + 1, np.int64), np.empty(len(values), bool)
        band = (self.lookup, scan.first, scan.last, scan.low, scan.high > 0)
        count = kernels.decode_band(self.stream.data, bit, stop, *band, values, starts, faults)
        return starts[: count + 1], faults[:count], max(count - len(values), 0)

    def _activity(self, stretch: Stretch) -> np.ndarray:
        """Return how busy the blocks are by the earlier scans."""
        first = max(stretch.first - self.columns, 0)
        values = self.values[first : stretch.end + self.columns]
        levels = np.pad(values[:, 0].astype(np.float32), self.columns, mode="edge")
        slopes = sum(
            np.abs(levels[self.columns + step :][: len(values)] - values[:, 0])
            for step in (-1, 1, -self.columns, self.columns)
        )
        busy = np.count_nonzero(values[:, 1:], axis=1) + np.log1p(slopes)
        return busy[stretch.first - first : stretch.end - first]

    def _realigned(
        self, stretch: Stretch, head: np.ndarray, voids: list[Range]
    ) -> tuple[int, np.ndarray]:
        """Return how many blocks of ``head`` are sound, and the band of the stretch's last blocks.

        Those are counted from its end. Where the two readings overlap, the blocks that are busy
        must be those that earlier scans show to be.
        """
        count, bit = stretch.end - stretch.first, max([stretch.start, *(stop for _, stop in voids)])
        values = np.zeros((2 * count + 1024, 64), np.int16)
        starts, faults, _ = self._blocks(min(bit, stretch.stop), stretch.stop, values)
        if not self.stream.is_padding(starts[-1], stretch.stop):
            return len(head), head[:0]
        begin = int(np.flatnonzero(faults)[-1]) + 1 if faults.any() else 0
        tail = values[max(begin + _OUT_OF_STEP, len(faults) - count) : len(faults), self.band]
        first, guide = count - len(tail), self._activity(stretch)
        if first >= len(head):
            return len(head), tail
        overlap = slice(first, len(head))
        agreement = [
            np.sign(np.diff(np.count_nonzero(blocks, axis=1)) * np.diff(guide[overlap]))
            for blocks in (head[overlap], tail[: len(head) - first])
        ]
        sums = np.concatenate([[0], np.cumsum(agreement[0] - agreement[1])])
        end = len(head) - 1 - int(np.argmax(sums[::-1]))
        # If blocks were dropped, both readings are right up to the place and from it, a gap apart.
        gap = max(count - len(faults), 0) * (not voids) + _OUT_OF_STEP
        end = end if voids else max(end - gap // 2, 0)
        return end, tail[end + gap - first :] if end + gap >= first else tail
