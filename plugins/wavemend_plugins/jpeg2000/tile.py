"""From a tile's bytes to an interval for each of its coefficients."""

from dataclasses import dataclass

import numpy as np

from wavemend.plugin import DamageCode, DamageLog
from wavemend_plugins.jpeg2000 import blocks, checks, tier1, tier2
from wavemend_plugins.jpeg2000.budget import DecodingBudget
from wavemend_plugins.jpeg2000.codestream import Codestream
from wavemend_plugins.jpeg2000.geometry import Geometry, TileComponent, tile_geometry
from wavemend_plugins.jpeg2000.packets import Reading, Stretch, read_plainly
from wavemend_plugins.jpeg2000.progression import packet_order
from wavemend_plugins.jpeg2000.resync import Doubt, Resumer
from wavemend_plugins.jpeg2000.tile_data import TileData

# Each time that the reading is found to have gone astray, the tile is decoded again.
_MOST_ROUNDS = 12
_LARGEST_GAP = 1 << 24
# Where in a piece bytes were dropped cannot be told. Keeping this share risks the least error.
_KEPT = 0.35
_TINY = 16


@dataclass(frozen=True)
class TileCoefficients:
    """A tile's coefficients in the standard's scaling. `TileComponent.view` gives Mallat layout."""

    geometry: Geometry
    #: The middle of each interval, and how many of its bit-planes are unknown.
    values: np.ndarray
    unknown: np.ndarray
    #: A `DamageCode` for each code-block.
    codes: np.ndarray

    def spread(self, component: TileComponent, per_block: np.ndarray) -> np.ndarray:
        """Return an array that holds, for each coefficient, its block's entry of ``per_block``."""
        spread = np.zeros(component.box.shape, per_block.dtype)
        chosen = (self.geometry.blocks["component"] == component.number) & (per_block != 0)
        for (_, region), entry in zip(
            self.geometry.regions(chosen), per_block[chosen], strict=True
        ):
            spread[region] = entry
        return spread

    def half_widths(self, component: TileComponent) -> np.ndarray:
        """Return how far each interval reaches from its middle; infinite where nothing is known."""
        values, unknown = component.view(self.values), component.view(self.unknown)
        steps = self.spread(component, self.geometry.blocks["step"].astype(np.float32))
        reach = np.ldexp(steps, np.minimum(unknown, 64).astype(np.int32))
        reach[values != 0] /= 2
        if component.coding.reversible:
            reach[unknown == 0] = 0
        reach[unknown == tier1.UNKNOWN] = np.inf
        return reach


def decode_tile(
    stream: Codestream, index: int, budget: DecodingBudget, findings: DamageLog
) -> TileCoefficients:
    """Decode all of a tile that can be trusted."""
    geometry = tile_geometry(stream, index, budget)
    order = packet_order(geometry, budget)
    prefix = f"Tile {index}: " if stream.grid.tile_count > 1 else ""
    return _TileDecoder(geometry, order, TileData.of(stream, index), findings, prefix).result()


class _TileDecoder:
    """Reads, decodes and checks, and does so again as long as the checks show a better way."""

    def __init__(
        self,
        geometry: Geometry,
        order: np.ndarray,
        tile: TileData,
        findings: DamageLog,
        prefix: str,
    ) -> None:
        self.geometry, self.order, self.tile = geometry, order, tile
        self.findings, self.prefix = findings, prefix
        self.values = np.empty(geometry.size, np.float32)
        self.unknown = np.empty(geometry.size, np.uint8)
        self.guessed: list[int] = []

    def result(self) -> TileCoefficients:
        for start, stop in self.tile.bad[:-1]:
            self._damage(f"{stop - start} bytes from {self._byte(start)} on were named as bad.")
        reading = read_plainly(self.geometry, self.order, self.tile)
        decoded = self._decode(reading) if reading.clean else None
        if runs := self.tile.zero_runs(checks.SHORTEST_RUN):
            decoded = decoded or self._decode(reading)
            runs = checks.damaging_runs(
                runs, self.tile, self.geometry.blocks, reading, decoded.slack
            )
            for start, stop in runs:
                self._damage(f"{stop - start} bytes from {self._byte(start)} on are zeroed.")
            self.tile = self.tile.distrusting(runs)
        if decoded is None or runs or not reading.clean:
            reading, decoded = self._resume()
        suspect, decoded = self._drop_garbage(reading, decoded)
        self._note_structure(reading)
        codes = self._codes(reading, decoded, suspect)
        return TileCoefficients(self.geometry, self.values, self.unknown, codes)

    def _decode(self, reading: Reading, limits: np.ndarray | None = None) -> blocks.Decoded:
        self.values[:], self.unknown[:] = 0, 0
        arrays = (self.values, self.unknown)
        return blocks.decode(
            self.tile.data, self.geometry.blocks, reading.pieces, *arrays, limits=limits
        )

    def _resume(self) -> tuple[Reading, blocks.Decoded]:
        resumer = Resumer(self.geometry, self.order, len(self.tile.raw))
        for _ in range(_MOST_ROUNDS):
            reading = resumer.read(self.tile)
            decoded = self._decode(reading)
            astray = self._first_astray(reading, decoded.slack)
            if astray is None:
                break
            self._correct(resumer, reading, decoded.slack, *astray)
        return reading, decoded

    def _first_astray(self, reading: Reading, slack: np.ndarray) -> tuple[Stretch, int] | None:
        """Return the first piece from which on a stretch is garbage, and that stretch."""
        failures = checks.first_failures(reading.pieces, slack)
        bits = checks.evidence(reading.pieces, slack)
        for stretch in reading.stretches:
            turn = checks.turning_point(failures[stretch.pieces], bits[stretch.pieces])
            if turn is None:
                continue
            turn += stretch.pieces.start
            span = self.tile.spans[stretch.span]
            broke = stretch.reason in (tier2.BROKEN, tier2.NO_MORE_PACKETS) or (
                span.part.closed and stretch.reason == tier2.OVERRUN
            )
            # Without a broken header, failures from the very start may be the encoder's way.
            if broke or (failures[turn : stretch.pieces.stop].sum() > 1 and bits[:turn].sum() >= 8):
                return stretch, turn
        return None

    def _correct(
        self, resumer: Resumer, reading: Reading, slack: np.ndarray, stretch: Stretch, turn: int
    ) -> None:
        """Take it that bytes were dropped at piece ``turn`` if some are missing, else doubt it."""
        pieces, span = reading.pieces, self.tile.spans[stretch.span]
        dropped = span.part.closed and 0 < span.missing <= min(_LARGEST_GAP, 8 * len(self.tile.raw))
        packet = int(pieces["packet"][turn])
        first = int(np.searchsorted(pieces["packet"], packet))
        header_holds = checks.evidence(pieces[first:turn], slack[first:turn]).sum() >= 3
        position = int(pieces["start"][turn] if header_holds else reading.starts[packet] + 1)
        if dropped:
            position = min(int(pieces["start"][turn] + _KEPT * pieces["length"][turn]), span.stop)
            self._damage(f"{span.missing} bytes were dropped near {self._byte(position)}.")
            self.guessed.append(pieces["block"][turn])
            self.tile = self.tile.with_gap(stretch.span, position)
            resumer.found.clear()
            resumer.doubts = {p: doubt for p, doubt in resumer.doubts.items() if p < packet}
        else:
            self._damage(f"The packets stop making sense near {self._byte(position)}.")
            resumer.doubts[packet] = Doubt((turn - first) * header_holds, position)

    def _drop_garbage(
        self, reading: Reading, decoded: blocks.Decoded
    ) -> tuple[np.ndarray, blocks.Decoded]:
        """Decode again without what follows an altered byte. Also return the suspect blocks.

        A long piece that fails is kept, since on average its sound start outweighs its garbage.
        """
        pieces, slack = reading.pieces, decoded.slack
        failures = checks.first_failures(pieces, slack)
        if reading.clean:  # OpenJPEG cuts a few tiny codewords shorter than they are
            failures &= (slack > 0) | (pieces["length"] >= _TINY)
        telling = failures | (checks.evidence(pieces, slack) > 0)
        if reading.clean and failures.sum() > max(telling.sum() / 2, 3):
            failures &= slack == tier1.FAULTY  # this encoder pads or trims in a way of its own
        if not failures.any():
            return np.zeros(0, int), decoded
        chosen = pieces[failures]
        # Where the piece before is bad too, the damage began there and covers this one's start.
        order = np.flatnonzero(telling | (pieces["good"] < pieces["length"]))
        bad_before = np.zeros(len(pieces), bool)
        bad_before[order[1:]] = (failures | (pieces["good"] < pieces["length"]))[order[:-1]]
        kept = ~bad_before[failures] & ((chosen["passes"] > 1) | (slack[failures] == tier1.FAULTY))
        limits = np.full(len(self.geometry.blocks), 1 << 20)
        limits[chosen["block"]] = chosen["first_pass"] + chosen["passes"] * kept
        located = decoded.outcomes["sound_passes"] < decoded.outcomes["passes"]
        numbers = decoded.blocks[located]
        limits[numbers] = np.minimum(limits[numbers], decoded.outcomes["sound_passes"][located])
        for piece in chosen[:100]:
            self._damage(
                f"A byte seems altered among the {piece['length']} from "
                f"{self._byte(piece['start'])} on."
            )
        return np.setdiff1d(chosen["block"][kept], numbers), self._decode(reading, limits)

    def _codes(self, reading: Reading, decoded: blocks.Decoded, suspect: np.ndarray) -> np.ndarray:
        """Return each block's `DamageCode`, and complete ``unknown`` for blocks without passes."""
        table, pieces = self.geometry.blocks, reading.pieces
        done = np.zeros(len(table), int)
        done[decoded.blocks] = decoded.outcomes["passes"]
        stated = np.bincount(pieces["block"], pieces["passes"], len(table))
        possible = np.full(len(table), 1 << 20)
        possible[pieces["block"]] = 3 * pieces["planes"] - 2
        hurt = (done < stated) | (reading.lost[table["precinct"]] & (done < possible))
        codes = (hurt * DamageCode.COARSE).astype(np.uint8)
        codes[hurt & (done == 0)] = DamageCode.LOST_DETAIL
        codes[hurt & (done == 0) & (table["orientation"] == 0)] = DamageCode.NO_DATA
        suspect = np.array([*suspect, *self.guessed], int)
        codes[suspect[done[suspect] > 0]] = DamageCode.SUSPECT
        # A block that the encoder left out is small, but the file does not say how small.
        trusted = np.zeros(len(table), bool)
        trusted[pieces["block"][pieces["good"] >= 0]] = True
        views = [component.view(self.unknown) for component in self.geometry.components]
        for number, region in self.geometry.regions(~trusted):
            views[number][region] = tier1.UNKNOWN
        return codes

    def _note_structure(self, reading: Reading) -> None:
        spans, last = self.tile.spans, self.tile.spans[-1]
        whole = not reading.unread and all(s.reason != tier2.OVERRUN for s in reading.stretches)
        note = self._quirk if whole else self._damage
        for span in spans:
            name = f"The tile-part at byte {span.part.start}"
            if span.part.headless:
                note(f"{name} has lost its header.")
            elif span.missing and whole:
                note(f"{name} is {span.missing} bytes shorter than it says, but lacks nothing.")
            elif span.missing:
                note(f"{name} is cut short by {span.missing} bytes.")
            if not span.follows:
                note(f"{name} has the number {span.part.number}, but the one before is missing.")
        stated = max(span.part.siblings for span in spans)
        if stated not in (0, last.part.number + 1):
            note(f"The tile says it has {stated} parts, but its last is number {last.part.number}.")
        if reading.unread:
            note(f"{reading.unread} of {len(self.order)} packets are lost.")
        elif not whole:
            note("The last packet is cut short.")
        elif not reading.clean and any(
            s.reason == tier2.NO_MORE_PACKETS for s in reading.stretches
        ):
            note("Other bytes follow the last packet.")

    def _byte(self, position: int) -> str:
        return f"byte {self.tile.file_position(position)}"

    def _damage(self, note: str) -> None:
        self.findings.damage(self.prefix + note)

    def _quirk(self, note: str) -> None:
        self.findings.quirk(self.prefix + note)
