"""The codestream as a main header and tile-parts (T.800 A.3, A.4), found even among damage."""

import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from wavemend.plugin import DamageLog
from wavemend_plugins.jpeg2000.container import Bytes, Container
from wavemend_plugins.jpeg2000.markers import (
    ALL,
    EOC,
    SOD,
    SOT,
    Header,
    ReferenceGrid,
    beyond,
    is_high_throughput,
    joined,
    lost_header,
    read_grid,
    read_segments,
)

Range = tuple[int, int]

_SOT_SEGMENT = SOT + b"\x00\x0a"
_SHORTEST_PART = 14


@dataclass
class TilePart:
    """A tile-part whose packets lie at ``start:stop`` in the file."""

    tile: int
    number: int
    start: int
    stop: int
    header: Header = field(default_factory=Header)
    #: How many parts it says its tile has; 0 if it does not say.
    siblings: int = 0
    #: By how many bytes it is shorter than it says.
    missing: int = 0
    #: Whether SOT or EOC follows it.
    closed: bool = True
    #: Whether its header is broken, so that its first packet may begin anywhere.
    headless: bool = False
    #: Its packet headers, if PPM or PPT holds them.
    packed_headers: bytes | None = None


@dataclass(frozen=True)
class Codestream:
    """A file's bytes, its main header and the parts of each tile that has any."""

    data: Bytes
    grid: ReferenceGrid
    header: Header
    tiles: dict[int, list[TilePart]]
    bad_ranges: Sequence[Range]
    #: Whether it has an end marker.
    closed: bool


def read_codestream(
    data: Bytes, container: Container, bad_ranges: Sequence[Range], findings: DamageLog
) -> Codestream:
    """Read the main header, and find the tile-parts."""
    grid, position = read_grid(data, container.start)
    if is_high_throughput(data, container.start):
        raise beyond("High-Throughput JPEG 2000 (HTJ2K, Part 15)")
    sound = _sound_until(container.start, container.stop, bad_ranges)
    header, position = read_segments(data, position, sound, len(grid.components), findings)
    if header.style is None or ALL not in header.quantization:
        name = "coding style (COD)" if header.style is None else "quantization (QCD)"
        raise lost_header(f"it breaks off at byte {position} without a usable {name}")
    scanner = _Scanner(data, container.stop, grid, bad_ranges, findings)
    parts = scanner.scan(position)
    listed = _listed_tiles(header)
    parts = _adopt(parts, grid, listed, findings)
    _share_packed_headers(parts, header, grid, listed)
    tiles = defaultdict(list)
    for part in parts:
        tiles[part.tile].append(part)
    for own in tiles.values():
        if len({part.number for part in own}) == len(own):
            own.sort(key=lambda part: part.number)
    return Codestream(data, grid, header, dict(tiles), bad_ranges, scanner.closed)


def _sound_until(position: int, stop: int, bad_ranges: Sequence[Range]) -> int:
    """Return the first byte from ``position`` on that is known to be bad, or ``stop``."""
    return min([stop, *(max(first, position) for first, last in bad_ranges if last > position)])


class _Scanner:
    """Follows the tile-parts' lengths, and searches for the next SOT where one leads astray."""

    def __init__(
        self,
        data: Bytes,
        stop: int,
        grid: ReferenceGrid,
        bad_ranges: Sequence[Range],
        findings: DamageLog,
    ) -> None:
        self.data, self.grid, self.bad_ranges, self.findings = data, grid, bad_ranges, findings
        self.closed = data[stop - 2 : stop] == EOC
        self.stop = stop - 2 * self.closed

    def scan(self, position: int) -> list[TilePart]:
        """Return the tile-parts in file order; bytes without a SOT make a part of tile −1."""
        parts = []
        while position < self.stop:
            if self._starts_part(position):
                parts.append(self._part(position))
            elif self.data[position : position + 2] == EOC:
                self.findings.quirk(f"Other bytes follow the end marker at byte {position}.")
                self.closed = True
                return parts
            else:
                stop = self._next_part(position)
                closed = self.closed or stop < self.stop
                parts.append(TilePart(-1, 0, position, stop, closed=closed, headless=True))
            position = parts[-1].stop
        if not self.closed:
            self.findings.quirk("The end marker (EOC) is missing.")
        return parts

    def _starts_part(self, position: int) -> bool:
        segment = self.data[position : position + 12]
        return (
            segment[:4] == _SOT_SEGMENT
            and _sound_until(position, self.stop, self.bad_ranges) >= position + 12
            and int.from_bytes(segment[4:6]) < self.grid.tile_count
        )

    def _next_part(self, position: int) -> int:
        """Return where the next SOT is. Packets cannot hold its code (A.1.1)."""
        while (position := self.data.find(_SOT_SEGMENT, position, self.stop)) >= 0:
            if self._starts_part(position):
                return position
            position += 1
        return self.stop

    def _part(self, position: int) -> TilePart:
        tile, length, number, siblings = struct.unpack(
            ">HIBB", self.data[position + 4 : position + 12]
        )
        sound = _sound_until(position, self.stop, self.bad_ranges)
        components = len(self.grid.components)
        header, start = read_segments(self.data, position + 12, sound, components, self.findings)
        headless = start + 2 > sound or self.data[start : start + 2] != SOD
        if headless and length == 12:  # an empty part may do without SOD
            return TilePart(tile, number, position + 12, position + 12, siblings=siblings)
        start += 0 if headless else 2
        stop = self._next_part(start)
        stated = position + length
        if length >= _SHORTEST_PART and start <= stated < stop:
            stop = stated
        return TilePart(
            tile,
            number,
            start,
            stop,
            header,
            siblings,
            missing=max(stated - stop, 0),
            closed=self.closed or stop < self.stop,
            headless=headless,
            packed_headers=joined(header.packed_headers) if header.packed_headers else None,
        )


def _listed_tiles(header: Header) -> list[int]:
    """Return the tile of each tile-part according to TLM (A.7.1)."""
    tiles: list[int] = []
    for _, body in sorted(header.part_lengths.items()):
        if not body:
            return []
        width, size = body[0] >> 4 & 3, 4 if body[0] & 64 else 2
        for place in range(1, len(body) - width - size + 1, width + size):
            tiles.append(int.from_bytes(body[place : place + width]) if width else len(tiles))
    return tiles


def _adopt(
    parts: list[TilePart], grid: ReferenceGrid, listed: list[int], findings: DamageLog
) -> list[TilePart]:
    """Give bytes that have no SOT to the tile that lacks a part there, or to the part before."""
    numbers: dict[int, set[int]] = defaultdict(set)
    for part in parts:
        numbers[part.tile].add(part.number)
    latest: dict[int, TilePart] = {}
    adopted: list[TilePart] = []

    def lacks_next(tile: int) -> bool:
        if tile not in latest:
            return 0 not in numbers[tile]
        following = latest[tile].number + 1
        expected = max(latest[tile].siblings, max(numbers[tile]) + 1)
        return following not in numbers[tile] and following < expected

    for place, part in enumerate(parts):
        if part.tile < 0:
            before = adopted[-1].tile if adopted else 0
            after = parts[place + 1].tile if place + 1 < len(parts) else grid.tile_count - 1
            # Damage that took several SOTs leaves the end of the last of those parts.
            guesses = [after, after - 1] if place + 1 < len(parts) else []
            guesses = [*guesses, before, (before + 1) % grid.tile_count, *listed[place : place + 1]]
            owners = [tile for tile in guesses if 0 <= tile < grid.tile_count and lacks_next(tile)]
            if not owners:
                findings.quirk(f"The tile-part lengths do not account for byte {part.start} on.")
                if adopted:
                    adopted[-1].stop, adopted[-1].closed = part.stop, part.closed
                continue
            part.tile = owners[0]
            part.number = latest[part.tile].number + 1 if part.tile in latest else 0
            numbers[part.tile].add(part.number)
        latest[part.tile] = part
        adopted.append(part)
    return adopted


def _share_packed_headers(
    parts: list[TilePart], header: Header, grid: ReferenceGrid, listed: list[int]
) -> None:
    """Hand each tile-part its share of PPM (A.7.4), which lists them in file order."""
    if not header.packed_headers:
        return
    packed, position, shares = joined(header.packed_headers), 0, []
    while position + 4 <= len(packed):
        stop = position + 4 + int.from_bytes(packed[position : position + 4])
        shares.append(packed[position + 4 : stop])
        position = stop
    if len(shares) != len(parts) and len(shares) in (len(listed), grid.tile_count):
        by_tile = defaultdict(list)
        for tile, share in zip(listed or range(len(shares)), shares, strict=False):
            by_tile[tile].append(share)
        shares = [b"".join(by_tile[part.tile][part.number : part.number + 1]) for part in parts]
    for place, part in enumerate(parts):
        part.packed_headers = shares[place] if place < len(shares) else b""
