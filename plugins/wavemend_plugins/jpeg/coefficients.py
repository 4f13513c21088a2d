"""All that survives of a JPEG's coefficients."""

from collections.abc import Sequence

import numpy as np

from wavemend.plugin import FETCH_AGAIN, DamageCode, Note, check_cancelled, check_samples
from wavemend_plugins.jpeg.bands import BandScan, refine_levels
from wavemend_plugins.jpeg.entropy import Range, Stream, UnitDecoder
from wavemend_plugins.jpeg.grid import Mend
from wavemend_plugins.jpeg.intervals import stretches
from wavemend_plugins.jpeg.segments import Frame, Scan, Structure, continues, read_structure
from wavemend_plugins.jpeg.sweep import decode_units

#: The unknown bits of a coefficient of which nothing has come.
UNSEEN = 15
#: libjpeg-turbo's tools stop at this many scans too, since each costs a pass over the picture.
_MOST_SCANS = 500
_FINDINGS = {
    "flipped": "A bit of byte {byte} was flipped, and is put right.",
    "joined": "The data near byte {byte} is bad. It cost {blocks} blocks; the rest is in place.",
    "kept": "The data near byte {byte} is altered, with no effect on the rest.",
    "surplus": "The data from byte {byte} to the next marker belongs to no block.",
    "doubted": "The data after byte {byte} is altered at a place that does not show.",
    "cut": "The data breaks off near byte {byte}, and {blocks} blocks lack it.",
}


class Plane:
    """One component's blocks, in whole units."""

    def __init__(self, frame: Frame, number: int, steps: np.ndarray) -> None:
        own = frame.components[number]
        shape = (frame.units[0] * own.down, frame.units[1] * own.across)
        self.steps, self.unit = steps, (own.down, own.across)
        #: The blocks that lie in the picture.
        self.inside = tuple(slice(0, count) for count in frame.blocks(number))
        #: (rows, columns, 64) in zigzag order, in steps.
        self.values = np.zeros((*shape, 64), np.int16)
        #: How many of each coefficient's lowest bits are unknown; sequential files have one number.
        self.unknown = np.full((*shape, 64 if frame.progressive else 1), UNSEEN, np.uint8)
        self.suspect = np.zeros(shape, bool)
        #: The variance of a block's samples, from an estimated level or from doubtful bits.
        self.variances = np.zeros(shape, np.float32)

    def codes(self) -> np.ndarray:
        """Return each block's `DamageCode`."""
        worst = self.unknown.max(axis=-1)
        conditions = [self.unknown[..., 0] == UNSEEN, self.suspect, worst == UNSEEN]
        conditions.append((worst > 0) | (self.variances > 0))
        return np.select(conditions, sorted(DamageCode, reverse=True)[:4], 0).astype(np.uint8)


class Coefficients:
    """A file's components, decoded scan by scan. ``structure.log`` has what was wrong."""

    def __init__(self, data: bytes, structure: Structure, bad_ranges: Sequence[Range]) -> None:
        self.structure, self.log = structure, structure.log
        frame = self.frame = structure.frame
        self.planes = [Plane(frame, number, steps) for number, steps in enumerate(structure.steps)]
        for scan in structure.scans[:_MOST_SCANS]:
            check_cancelled()
            stream = Stream(data, scan, bad_ranges)
            decode = self._band if scan.first else self._refine if scan.high else self._units
            for mend in decode(scan, stream):
                facts = {"byte": stream.byte_of(mend.bit), "blocks": int(mend.lost)}
                note = self.log.quirk if mend.outcome == "surplus" else self.log.damage
                note(Note(f"jpeg-{mend.outcome}", _FINDINGS[mend.outcome], **facts))
        self._conclude()

    @classmethod
    def read(
        cls,
        data: bytes,
        bad_ranges: Sequence[Range] = (),
        like: bytes | None = None,
        max_samples: int | None = None,
    ) -> "Coefficients":
        """Decode a file. Damage may look like an end marker, and old data follow a true one."""
        for past_ends in (False, True):
            structure = read_structure(data, like, past_ends)
            frame = structure.frame
            check_samples(
                (frame.rows, frame.columns, len(frame.components)), len(data), max_samples
            )
            found = cls(data, structure, bad_ranges)
            if not (found.log.damaged and structure.end and continues(data, structure.end)):
                break
        return found

    def _conclude(self) -> None:
        """Note what the scans as a whole leave out."""
        log, ended = self.log, self.structure.end is not None
        worst = [plane.unknown[plane.inside] for plane in self.planes]
        if not any(own.any() for own in worst):
            if not ended:
                log.quirk(Note("jpeg-no-end", "The end marker is missing."))
        elif not ended:
            log.damage(Note("jpeg-cut", "The file ends before its picture does."))
            log.advice = (FETCH_AGAIN,)
        elif any(own[..., 0].max() == UNSEEN for own in worst) or log.damaged:
            if not log.damaged:
                log.damage(Note("jpeg-scan-lost", "A component has no scan."))
        else:  # the standard lets an encoder stop early
            log.quirk(Note("jpeg-few-scans", "Its scans leave out some bits or frequencies."))
            for plane in self.planes:
                plane.unknown[:] = 0

    def _blocks_of(self, scan: Scan) -> list[tuple[Plane, tuple[slice, ...], np.ndarray]]:
        """Return each component of a scan, its part, and the order of those blocks in the scan."""
        planes = [self.planes[number] for number in scan.components]
        if len(planes) == 1:
            shape = planes[0].suspect[planes[0].inside].shape
            return [(planes[0], planes[0].inside, np.arange(np.prod(shape)).reshape(shape))]
        sizes = [down * across for down, across in (plane.unit for plane in planes)]
        order = np.arange(np.prod(self.frame.units) * sum(sizes)).reshape(*self.frame.units, -1)
        parts = np.split(order, np.cumsum(sizes)[:-1], axis=-1)
        return [
            (
                plane,
                (),
                part.reshape(*part.shape[:2], *plane.unit)
                .swapaxes(1, 2)
                .reshape(plane.suspect.shape),
            )
            for plane, part in zip(planes, parts, strict=True)
        ]

    def _units(self, scan: Scan, stream: Stream) -> list[Mend]:
        blocks = self._blocks_of(scan)
        if any((plane.unknown[..., 0] != UNSEEN).any() for plane, _, _ in blocks):
            return []
        decoder = UnitDecoder(self.structure, scan, stream)
        grid = decode_units(decoder, scan)
        size = len(decoder.owners)
        grid.values[grid.lost] = 0
        for owner, (plane, part, order) in enumerate(blocks):
            units = order // size
            values = grid.values.reshape(-1, decoder.width).take(order, axis=0)
            plane.values[part][..., : decoder.width] = values << scan.low if scan.low else values
            plane.unknown[part][..., 0] = np.where(grid.lost[units], UNSEEN, scan.low)
            plane.suspect[part], plane.variances[part] = (
                grid.suspect[units],
                grid.variances[units, owner],
            )
        return [mend._replace(lost=mend.lost * size) for mend in grid.mends]

    def _refine(self, scan: Scan, stream: Stream) -> list[Mend]:
        blocks = self._blocks_of(scan)
        size = sum(int(np.prod(plane.unit)) for plane, _, _ in blocks) if len(blocks) > 1 else 1
        parts = stretches(stream, scan, sum(order.size for _, _, order in blocks) // size)
        bits = np.concatenate([refine_levels(stream, stretch, size) for stretch in parts])
        # The bits are stored as they are, so nothing shows where some were dropped.
        short = scan.closed and not stream.bad and bits.min() < 0
        for plane, part, order in blocks:
            ready = (bits[order] >= 0) & (plane.unknown[part][..., 0] == scan.high)
            plane.values[part][..., 0] += ready * bits[order] << scan.low
            plane.unknown[part][..., 0][ready] = scan.low
            plane.variances += short * (plane.steps[0] * 2**scan.low / 8) ** 2 / 2
        lost, outcome = int((bits < 0).sum()), "joined" if scan.closed else "cut"
        return [Mend(int(np.argmin(bits)), 0, lost, outcome)] if lost else []

    def _band(self, scan: Scan, stream: Stream) -> list[Mend]:
        plane = self.planes[scan.components[0]]
        shape, band = plane.suspect[plane.inside].shape, slice(scan.first, scan.last + 1)
        values = np.ascontiguousarray(plane.values[plane.inside]).reshape(-1, 64)
        unknown = plane.unknown[plane.inside][..., band]
        ready = (unknown == (scan.high or UNSEEN)).all(axis=-1).ravel()
        if not ready.any():
            return []
        decoder = BandScan(stream, scan, values, shape[1])
        parts = stretches(stream, scan, len(values))
        trusted = np.concatenate([decoder.decode(s, ready[s.first : s.end]) for s in parts])
        plane.values[plane.inside] = values.reshape(*shape, 64)
        unknown[trusted.reshape(shape)] = scan.low
        if decoder.doubts.any():
            # A misread block is off by about a step of this scan in each coefficient that it has.
            squares = (plane.steps[band] * 2**scan.low) ** 2
            energy = ((values[:, band] != 0) @ squares + squares.min()) / 64
            plane.variances[plane.inside] += (decoder.doubts * energy).reshape(shape)
        for mend in decoder.mends:
            plane.suspect[np.unravel_index(mend.unit, shape)] |= mend.outcome == "kept"
        return decoder.mends
