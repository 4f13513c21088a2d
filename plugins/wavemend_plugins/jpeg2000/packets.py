"""Reading a tile's packets (T.800 B.9), with the means to stop and to go on elsewhere."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg2000 import tier2
from wavemend_plugins.jpeg2000.geometry import Geometry
from wavemend_plugins.jpeg2000.tile_data import Span, TileData

_SPARE_JOURNAL = 1 << 16


class Stretch(NamedTuple):
    """Packets that were read one after another, and why and where that ended."""

    span: int
    packets: range
    pieces: slice
    reason: int
    position: int


@dataclass
class Reading:
    """All that a walk through a tile's packets found."""

    pieces: np.ndarray
    #: True for the precincts of which a packet was not read.
    lost: np.ndarray
    #: How many packets were not read, and where those that were begin.
    unread: int
    starts: np.ndarray
    stretches: list[Stretch] = field(default_factory=list)

    @property
    def clean(self) -> bool:
        """Whether every packet was read and every tile-part ended with one."""
        return not self.unread and all(s.reason == tier2.AT_END for s in self.stretches)


class PacketReader:
    """The state of the packet headers' decoder for one tile."""

    def __init__(self, geometry: Geometry, order: np.ndarray, tile: TileData, rigour: int) -> None:
        self.tile, self.rigour = tile, rigour
        state = np.zeros(tier2.STATE_SIZE * len(geometry.blocks), np.int32)
        self.tables = tier2.Tables(
            data=tile.data,
            headers=tile.data if tile.headers is None else tile.headers,
            bad=tile.bad,
            order=order,
            precincts=geometry.precincts,
            cells=geometry.cells,
            blocks=geometry.blocks,
            lost=np.zeros(len(geometry.precincts), bool),
            state=state,
            journal=np.empty((2 * len(state) + _SPARE_JOURNAL, 2), np.int64),
            pieces=np.empty(4 * len(geometry.blocks) + 1024, tier2.PIECE),
            starts=np.full(len(order), -1),
            cursor=np.zeros(1, tier2.CURSOR),
        )
        self.at = self.tables.cursor[0]
        self.at["packed"] = tile.headers is not None
        self.at["sop"], self.at["eph"] = geometry.style.sop, geometry.style.eph
        self.at["rigour"] = rigour
        self.stretches: list[Stretch] = []
        self.skipped = 0
        #: Whether the current tile-part is known to end with the tile's last packet.
        self.complete = False

    @property
    def packet(self) -> int:
        """The number of the next packet."""
        return int(self.at["packet"])

    @property
    def pieces(self) -> np.ndarray:
        """The pieces so far."""
        return self.tables.pieces[: self.at["pieces"]]

    def enter(self, span: Span) -> None:
        """Go to the start of a tile-part."""
        self.at["position"], self.at["stop"] = span.start, span.stop
        self.at["head"], self.at["head_stop"] = span.heads
        last = span.part.number + 1 == span.part.siblings
        self.complete = last and span.part.closed and not span.missing

    def skip_to(self, packet: int, position: int) -> None:
        """Give up the packets before ``packet``, and go to where that one begins."""
        self.tables.lost[self.tables.order[self.packet : packet, 0]] = True
        self.skipped += packet - self.packet
        self.at["packet"], self.at["position"] = packet, position

    def read(self, span: int, last: int) -> Stretch:
        """Read packets up to number ``last``, or until something is in the way."""
        packet, piece = self.packet, len(self.pieces)
        while (reason := tier2.read_packets(self.tables, last)) == tier2.FULL:
            self.make_room()
        self.measure(self.pieces[piece:])
        packets, pieces = range(packet, self.packet), slice(piece, len(self.pieces))
        self.stretches.append(Stretch(span, packets, pieces, reason, int(self.at["position"])))
        return self.stretches[-1]

    def make_room(self) -> None:
        """Double the room for pieces."""
        pieces = self.tables.pieces
        self.tables = self.tables._replace(pieces=np.concatenate([pieces, np.empty_like(pieces)]))

    def measure(self, pieces: np.ndarray) -> None:
        """Set how many bytes of each of these pieces of the current tile-part are good."""
        pieces["good"] = self.tile.good_bytes(pieces["start"], pieces["length"], self.at["stop"])

    def finish(self) -> Reading:
        """Give up all packets that are left, and return what was read."""
        self.skip_to(len(self.tables.order), 0)
        tables = self.tables
        return Reading(self.pieces, tables.lost, self.skipped, tables.starts, self.stretches)


def read_plainly(geometry: Geometry, order: np.ndarray, tile: TileData) -> Reading:
    """Read as any decoder would, up to the first thing that is wrong."""
    reader = PacketReader(geometry, order, tile, tier2.LENIENT)
    for number, span in enumerate(tile.spans):
        reader.enter(span)
        if span.part.headless or reader.read(number, len(order)).reason != tier2.AT_END:
            break
    return reader.finish()
