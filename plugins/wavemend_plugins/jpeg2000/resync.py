"""Finding the next packet that can be read after a header was lost.

A precinct's headers build on each other, so one that lost a header stays lost. The others go on
at the next SOP marker, at a place that PLT lists, or where a search finds a run of headers whose
code-blocks decode to exactly the stated lengths.
"""

from typing import NamedTuple

import numpy as np

from wavemend.plugin import check_cancelled
from wavemend_plugins.jpeg2000 import blocks, checks, tier2
from wavemend_plugins.jpeg2000.geometry import Geometry
from wavemend_plugins.jpeg2000.packets import PacketReader, Reading
from wavemend_plugins.jpeg2000.tile_data import Span, TileData

# Bits of evidence that a run of packets needs where it may begin anywhere, and where it is known
# that some packet begins.
_NEEDED, _NEEDED_AT_START = 28.0, 14.0
_MOST_CANDIDATES, _MOST_AT_START = 128, 4096
# Wrong runs fail at once, so their pieces are checked in growing numbers.
_STAGES = (1, 4, 16, 96)
_POSITIONS_PER_CALL = 1 << 14
_SOP = b"\xff\x91\x00\x04"


class Foothold(NamedTuple):
    """A packet and where it begins."""

    packet: int
    position: int


class Doubt(NamedTuple):
    """A packet in which the reading went astray: from which of its pieces on, or 0 for all."""

    pieces: int
    position: int


class Resumer:
    """Walks through a damaged tile. It remembers its searches, and limits their effort."""

    def __init__(self, geometry: Geometry, order: np.ndarray, size: int) -> None:
        self.geometry, self.order = geometry, order
        self.doubts: dict[int, Doubt] = {}
        self.found: dict[Foothold, Foothold | None] = {}
        # Small tiles can afford to try many packets at each of their bytes.
        self.effort = min((1 << 19) + 96 * size, (1 << 24) + 8 * size)

    def read(self, tile: TileData) -> Reading:
        """Read all packets that can be read."""
        reader = PacketReader(self.geometry, self.order, tile, tier2.STRICT)
        in_step = True
        for number, span in enumerate(tile.spans):
            reader.enter(span)
            in_step = self._read_span(reader, number, in_step and span.follows)
        return reader.finish()

    def _read_span(self, reader: PacketReader, number: int, in_step: bool) -> bool:
        """Read a tile-part, and say whether it is known which packet comes after it."""
        span = reader.tile.spans[number]
        listed = span.packet_starts()
        place: Foothold | None = Foothold(reader.packet, span.start)
        if span.part.headless or not in_step:
            place = self._find(reader, span, Foothold(reader.packet, span.start))
        first = place.packet if place and place.position == span.start else None
        while place is not None:
            check_cancelled()
            reader.skip_to(*place)
            reason, earliest = self._read_stretch(reader, number)
            if reason == tier2.AT_END:
                return not span.missing
            if reason == tier2.OVERRUN or earliest.packet > len(self.order):
                return reader.at["position"] == span.stop + span.missing
            if listed is not None and first is not None and reader.tile.headers is None:
                index = max(
                    earliest.packet - first, int(np.searchsorted(listed, earliest.position))
                )
                if index < len(listed) and first + index <= len(self.order):
                    place = Foothold(first + index, int(listed[index]))
                    continue
            place = self._find(reader, span, earliest)
        return False

    def _read_stretch(self, reader: PacketReader, number: int) -> tuple[int, Foothold]:
        """Read up to the next obstacle. Return its kind, and the earliest place to go on at."""
        doubted = min((packet for packet in self.doubts if packet >= reader.packet), default=None)
        last = len(self.order) if doubted is None else doubted + bool(self.doubts[doubted].pieces)
        stretch = reader.read(number, last)
        if doubted is None or reader.packet < last or not (stretch.packets or last == doubted):
            return stretch.reason, Foothold(reader.packet + 1, stretch.position + 1)
        doubt = self.doubts[doubted]
        own = np.flatnonzero(reader.pieces["packet"] == doubted)
        reader.pieces["good"][own[doubt.pieces :]] = -1
        reader.stretches[-1] = stretch._replace(reason=tier2.LOST_PRECINCT)
        return tier2.LOST_PRECINCT, Foothold(doubted + 1, doubt.position)

    def _find(self, reader: PacketReader, span: Span, earliest: Foothold) -> Foothold | None:
        if reader.tile.headers is not None or earliest.packet >= len(self.order):
            return None
        if earliest not in self.found:
            marked = self.geometry.style.sop and self._next_marker(reader.tile, span, earliest)
            self.found[earliest] = marked or self._search(reader, span, earliest)
        return self.found[earliest]

    def _next_marker(self, tile: TileData, span: Span, earliest: Foothold) -> Foothold | None:
        """Return the next SOP whose number the one after it confirms, or else the last."""
        data = tile.raw
        place, position = None, max(earliest.position - 1, span.start)
        while (position := data.find(_SOP, position, span.stop - 2)) >= 0:
            ahead = (int.from_bytes(data[position + 4 : position + 6]) - earliest.packet) % 65536
            if place and place.packet + 1 == earliest.packet + ahead:
                break
            if earliest.packet + ahead < len(self.order):
                place = Foothold(earliest.packet + ahead, position)
            position += 6
        return place

    def _search(self, reader: PacketReader, span: Span, earliest: Foothold) -> Foothold | None:
        """Return the first place at which a run of packets passes the checks."""
        at, lost = reader.at, reader.tables.lost
        saved = reader.tables.cursor.copy()
        lost[self.order[reader.packet : earliest.packet, 0]] = True
        ahead = self.order[earliest.packet : earliest.packet + 4 * _MOST_AT_START, 0]
        firsts = np.sort(np.unique(ahead, return_index=True)[1])
        packets = earliest.packet + firsts[~lost[ahead[firsts]]]
        self.effort -= len(ahead)
        if 2 * len(reader.pieces) > len(reader.tables.pieces):
            reader.make_room()
        at["rigour"] = tier2.SEARCHING
        place, position = None, earliest.position
        if position == span.start and not span.part.headless:
            ends = (position, position + 1)
            place = self._scan(reader, packets[:_MOST_AT_START], *ends, _NEEDED_AT_START)
        while place is None and position < span.stop and self.effort > 0 and len(packets):
            check_cancelled()
            bad_start, bad_stop = reader.tile.bad[np.argmax(reader.tile.bad[:, 1] > position)]
            stop = min(position + _POSITIONS_PER_CALL, bad_start, span.stop)
            place = self._scan(reader, packets[:_MOST_CANDIDATES], position, stop, _NEEDED)
            position = int(bad_stop if stop == bad_start else stop)
        reader.tables.cursor[:] = saved
        return place

    def _scan(
        self, reader: PacketReader, packets: np.ndarray, position: int, stop: int, needed: float
    ) -> Foothold | None:
        scores = np.zeros(len(packets))
        while True:
            position, self.effort = tier2.search(
                reader.tables, packets, position, stop, reader.complete, needed, self.effort, scores
            )
            if position < 0:
                return None
            held: list[int] = []
            for index in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= needed)]:
                if (
                    self.effort <= 0
                    or len(held) > 1
                    or (held and scores[index] < scores[held[0]] - 1)
                ):
                    break
                if self._holds(
                    reader, Foothold(int(packets[index]), position), scores[index], needed
                ):
                    held.append(index)
            # Precincts of one shape can fit equally well, and detail in the wrong place does harm.
            if len(held) == 1:
                return Foothold(int(packets[held[0]]), position)
            position += 1

    def _holds(self, reader: PacketReader, place: Foothold, promised: float, needed: float) -> bool:
        """Decode the first code-blocks of a run, and say whether they keep its promise."""
        known, at = len(reader.pieces), reader.at
        at["packet"], at["position"], at["changes"] = *place, 0
        tier2.read_packets(reader.tables, len(self.order))
        pieces = reader.pieces.copy()
        tier2.undo(reader.tables.state, reader.tables.journal, at, 0)
        at["pieces"] = known
        reader.measure(pieces[known:])
        broken = pieces["good"] < pieces["length"]
        mute = broken | checks.after_first(pieces, broken)
        promises = np.log2(np.maximum(pieces["length"] / tier2.WINDOW, 1))
        promised -= promises[known:][
            (mute & (pieces["start"] + pieces["length"] <= at["stop"]))[known:]
        ].sum()
        telling = known + np.flatnonzero(~mute[known:] & (promises[known:] > 0))
        self.effort -= 1000 + len(pieces)
        if promised < needed or promises[telling].sum() < needed / 2:
            return False
        for count in _STAGES:
            tested = telling[:count]
            own = np.flatnonzero(
                np.isin(pieces["block"][: tested[-1] + 1], pieces["block"][tested])
            )
            slack = blocks.decode(reader.tile.data, self.geometry.blocks, pieces[own]).slack
            self.effort -= 1000 + int(pieces["good"][own].sum())
            wrong = checks.failed(slack)
            wrong &= (own >= known) & ~checks.after_first(pieces[own], wrong & (own < known))
            bits = checks.evidence(pieces[own], slack) * (own >= known)
            if wrong.any():
                # Further damage may lie ahead, so a run that has proved itself may fail later.
                return bool(bits[: np.argmax(wrong)].sum() >= 2 * needed)
            if count >= len(telling):
                break
        return bool(bits.sum() >= needed / 2)
