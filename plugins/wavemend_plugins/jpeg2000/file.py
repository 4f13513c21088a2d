"""An open JPEG 2000 file, which is decoded tile by tile."""

import mmap
from collections.abc import Iterable, Iterator

import numpy as np

from wavemend.plugin import FETCH_AGAIN, DamageCode, DamageLog, InputError, check_cancelled
from wavemend_plugins.jpeg2000.budget import DecodingBudget
from wavemend_plugins.jpeg2000.channels import Channels, colour_transformed
from wavemend_plugins.jpeg2000.codestream import Range, read_codestream
from wavemend_plugins.jpeg2000.container import Bytes, read_container
from wavemend_plugins.jpeg2000.footprint import footprint
from wavemend_plugins.jpeg2000.markers import ALL, is_high_throughput, main_segments, read_grid
from wavemend_plugins.jpeg2000.quantisation import correct_quantization, exceeds_range
from wavemend_plugins.jpeg2000.tile import TileCoefficients, decode_tile

_MOST_LISTED = 8


class Jpeg2000Outline:
    """What a file's boxes and SIZ segment say, which HTJ2K has in common with Part 1."""

    def __init__(self, data: Bytes, max_samples: int | None = None) -> None:
        self.data, self.findings = data, DamageLog()
        self.container = read_container(data, self.findings)
        self.grid = read_grid(data, self.container.start)[0]
        self.high_throughput = is_high_throughput(data, self.container.start)
        self.budget = DecodingBudget(self.grid, self.container, max_samples)
        self.channels = Channels.of(self.grid, self.container, self.findings)

    def segments(self, code: int) -> list[bytes]:
        """Return the contents of the main header's segments with this marker."""
        return [body for own, body in main_segments(self.data, self.container.start) if own == code]


class Jpeg2000File(Jpeg2000Outline):
    """A Part 1 file's headers, and the findings on what has been decoded so far."""

    def __init__(
        self, data: Bytes, bad_ranges: Iterable[Range] = (), max_samples: int | None = None
    ) -> None:
        super().__init__(data, max_samples)
        self.stream = read_codestream(data, self.container, list(bad_ranges), self.findings)
        self._doubted = correct_quantization(self.stream, self.budget, self.findings)
        if not self.stream.closed:
            self.findings.advice = (FETCH_AGAIN,)
        if self.container.shape not in (None, self.grid.image.shape, self.channels.box.shape):
            self.findings.quirk(
                f"The JP2 header gives the size as {self.container.shape}; the codestream's "
                f"{self.grid.image.shape} was used."
            )
        absent = [str(i) for i in range(self.grid.tile_count) if i not in self.stream.tiles]
        if absent:
            listed = ", ".join(absent[:_MOST_LISTED]) + ", …" * (len(absent) > _MOST_LISTED)
            self.findings.damage(
                f"No data for {len(absent)} of {self.grid.tile_count} tiles: {listed}"
            )

    def tiles(self) -> Iterator[tuple[int, TileCoefficients | None, np.ndarray]]:
        """Yield each tile's number, its coefficients unless it is absent, and its damage map."""
        for index in range(self.grid.tile_count):
            check_cancelled()
            shape = self.channels.tile_box(index).shape
            tile = self._decode(index)
            if tile is None:
                yield index, None, np.broadcast_to(np.uint8(DamageCode.NO_DATA), shape)
                continue
            self._release()
            self._check_range(index, tile)
            codes = np.zeros(shape, np.uint8)
            hurt = np.unique(tile.geometry.blocks["component"][tile.codes > 0])
            for number in hurt:
                component = tile.geometry.components[number]
                own = footprint(tile.spread(component, tile.codes), component)
                np.maximum(codes, self.channels.enlarged(own, number, index), out=codes)
            yield index, tile, codes

    def without_data(self, index: int, tile: TileCoefficients) -> np.ndarray:
        """Return True where a tile's pixels have lost their local mean, and not just its colour."""
        lost = np.zeros(self.channels.tile_box(index).shape, bool)
        colours = (1, 2) if self.channels.sycc or colour_transformed(tile.geometry) else ()
        for number in np.unique(
            tile.geometry.blocks["component"][tile.codes == DamageCode.NO_DATA]
        ):
            if number not in colours:
                component = tile.geometry.components[number]
                own = footprint(tile.spread(component, tile.codes), component)
                lost |= self.channels.enlarged(own, number, index) == DamageCode.NO_DATA
        return lost

    def _decode(self, index: int) -> TileCoefficients | None:
        if index not in self.stream.tiles:
            return None
        try:
            return decode_tile(self.stream, index, self.budget, self.findings)
        except InputError as error:
            own = self.stream.tiles[index][0].header
            if self.budget.rows < 0 or not (own.coding or own.quantization or own.roi_shifts):
                raise
            self.findings.damage(f"Tile {index} was given up. {error}")
            return None

    def _check_range(self, index: int, tile: TileCoefficients) -> None:
        """Mark as suspect the components whose steps are in doubt, or give impossible values."""
        table, geometry = tile.geometry.blocks, tile.geometry
        segments = self.stream.header.quantization
        widened = colour_transformed(geometry) and geometry.components[0].coding.reversible
        for part in geometry.components:
            bits = self.grid.components[part.number].bits + (widened and part.number in (1, 2))
            guard = segments.get(part.number, segments[ALL]).guard_bits
            beyond = exceeds_range(tile, part, 2.0 ** (bits - 1), guard)
            if beyond:
                where = f" of tile {index}" * (self.grid.tile_count > 1)
                self.findings.damage(
                    f"Component {part.number}{where} decodes to values far outside its range. The "
                    "quantisation marker or the coarsest band is altered; the tones are wrong."
                )
            if beyond or self._doubted:
                own = table["component"] == part.number
                tile.codes[own] = np.maximum(tile.codes[own], DamageCode.SUSPECT)

    def _release(self) -> None:
        """Let go of the pages of the file that have been read."""
        if isinstance(self.stream.data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            self.stream.data.madvise(mmap.MADV_DONTNEED)
