"""A JPEG 2000 file's tiles as pieces to be restored."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wavemend.plugin import DamageCode, Image, Intervals, Piece, Salvage, get_transform
from wavemend_plugins.jpeg2000.channels import colour_transformed, component_samples
from wavemend_plugins.jpeg2000.excerpts import Excerpt, excerpt_of
from wavemend_plugins.jpeg2000.file import Jpeg2000File
from wavemend_plugins.jpeg2000.geometry import TileComponent
from wavemend_plugins.jpeg2000.tile import TileCoefficients

# Within intervals this narrow, the rounding of the 5/3 filter outweighs what a solver can find.
_ROUNDING = 2


class Jpeg2000Salvage(Salvage):
    """One codestream, whose metadata, shape and dtype are those of ``outline``."""

    of_coefficients = True

    def __init__(self, file: Jpeg2000File, outline: Image | None = None) -> None:
        self.file, channels = file, file.channels
        outline = outline or Image(
            np.broadcast_to(np.zeros((), channels.dtype), channels.shape),
            axes="YXS"[: len(channels.shape)],
            colour="rgb" if channels.colour == "rgb" else "",
            alpha=channels.alpha,
        )
        super().__init__(outline, file.findings, file.grid.tile_count)
        self.bit_depth, self.indexed = channels.bit_depth, bool(channels.indexed)

    def pieces(self) -> Iterator[Piece]:
        for index, tile, codes in self.file.tiles():
            if codes.size:
                yield (
                    _AbsentTile(self.file, index, codes)
                    if tile is None
                    else _Tile(self.file, index, codes, tile)
                )

    def facts(self) -> dict[str, Any]:
        return {"tiles": self.file.grid.tile_count}


class _AbsentTile(Piece):
    """A tile without data, which is mid-grey until it is filled."""

    def __init__(self, file: Jpeg2000File, index: int, codes: np.ndarray) -> None:
        self.file, self.index, self.channels = file, index, file.channels
        grey = self.channels.middle.astype(self.channels.dtype)
        box = self.channels.tile_box(index).within(self.channels.box)
        super().__init__(box, codes, np.broadcast_to(grey, (*codes.shape, len(grey))))


class _Tile(_AbsentTile):
    """A tile's coefficients. Those that took no damage stay as every decoder gives them."""

    def __init__(
        self, file: Jpeg2000File, index: int, codes: np.ndarray, tile: TileCoefficients
    ) -> None:
        super().__init__(file, index, codes)
        self.tile = tile
        self._free: list[tuple[list[TileComponent], Excerpt, np.ndarray]] = []
        #: The middle of 2ⁿ whole numbers is rounded away from zero, but the smaller is likelier.
        self._inward: dict[int, np.ndarray] = {}

    def intervals(self) -> Sequence[Intervals]:
        tile, groups, every = self.tile, dict[Any, list[TileComponent]](), []
        hurt = set(tile.geometry.blocks["component"][tile.codes > 0].tolist())
        for part in (tile.geometry.components[n] for n in sorted(hurt - self.channels.indexed)):
            # The registered transforms differ from the standard's on axes of a single sample.
            if min(part.resolution(max(part.coding.levels - 1, 0)).shape) >= 2:
                key = (part.box, part.coding.levels, part.coding.reversible, part.number // 3)
                groups.setdefault(key, []).append(part)
        for group in groups.values():
            reach, coding = [self._reach(part) for part in group], group[0].coding
            if (excerpt := excerpt_of(group[0], reach)) is not None:
                place = {"row_origin": excerpt.box.top, "column_origin": excerpt.box.left}
                name = "cdf53" if coding.reversible else "cdf97"
                estimate = excerpt.cut([part.view(tile.values) for part in group])
                transform = get_transform(name, levels=coding.levels, **place)
                every.append(Intervals(estimate, excerpt.cut(reach), transform))
                self._free.append((group, excerpt, estimate))
        return every

    def _reach(self, part: TileComponent) -> np.ndarray:
        """Return how far each of a component's coefficients may move."""
        codes = self.tile.spread(part, self.tile.codes)
        reach = np.where(
            (codes > 0) & (codes != DamageCode.SUSPECT), self.tile.half_widths(part), np.float32(0)
        )
        reach[codes == DamageCode.NO_DATA] = np.inf
        if part.coding.reversible:
            self._inward[part.number] = inward = np.sign(part.view(self.tile.values)) * (reach > 0)
            inward[next(part.bands()).region] = 0
            reach[reach <= _ROUNDING] = 0
        return reach

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        geometry, values = self.tile.geometry, self.tile.values
        values = values.copy() if self.tile.codes.any() else values
        if len(coefficients):
            for (group, excerpt, estimate), own in zip(self._free, coefficients, strict=True):
                excerpt.add(own - estimate, [part.view(values) for part in group])
            for number, inward in self._inward.items():
                geometry.components[number].view(values)[...] -= inward
        return self.channels.pixels(component_samples(geometry, values, self.file.grid), self.index)

    def lost(self) -> np.ndarray:
        return self.file.without_data(self.index, self.tile)

    def holes(self) -> np.ndarray:
        """Return the channels that lack all of their low-pass band.

        Without colour differences a tile is grey, and without luminance it is a hole.
        """
        table, geometry = self.tile.geometry.blocks, self.tile.geometry
        low_pass = table["orientation"] == 0
        baseless = np.isin(np.arange(len(geometry.components)), table["component"][low_pass])
        baseless[table["component"][low_pass & (self.tile.codes != DamageCode.NO_DATA)]] = False
        if self.channels.sycc or colour_transformed(geometry):
            baseless[:3] = baseless[0]
        own = baseless[[number for number, _ in self.channels.sources]] & (
            self.file.grid.tile_count > 1
        )
        return (
            np.broadcast_to(own, (*self.codes.shape, len(own)))
            if len(own) > 1
            else np.broadcast_to(own, self.codes.shape)
        )

    def detail(self) -> np.ndarray:
        """Return the tile without the low-pass bands of any colours, which the fill brings."""
        geometry, values, holes = (
            self.tile.geometry,
            self.tile.values.copy(),
            np.atleast_3d(self.holes()),
        )
        for part in geometry.components:
            part.view(values)[next(part.bands()).region] = 0
        pixels = self.channels.pixels(
            component_samples(geometry, values, self.file.grid), self.index
        )
        detail = pixels - self.channels.middle.astype(np.float32)
        return np.where(holes & (not self.channels.indexed), detail, np.float32(0))

    def variances(self) -> float:
        return np.nan if self.channels.indexed else 0.0
