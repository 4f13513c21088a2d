"""The division of a tile into bands, precincts and code-blocks (T.800 B.5 to B.7)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavemend.plugin import InputError
from wavemend_plugins.jpeg2000.budget import BAND_COST, DecodingBudget
from wavemend_plugins.jpeg2000.codestream import Codestream
from wavemend_plugins.jpeg2000.markers import (
    ALL,
    Coding,
    Header,
    Quantization,
    Rectangle,
    Style,
    Volume,
)

_MOST_PLANES = 60

#: A code-block. ``offset`` and ``stride`` place it in the flat array of the tile's coefficients.
BLOCK = np.dtype(
    [
        *((name, np.int64) for name in ("offset", "stride", "precinct")),
        *((name, np.int32) for name in ("rows", "columns", "orientation", "planes")),
        *((name, np.int32) for name in ("style", "roi_shift", "reversible", "component")),
        ("step", np.float64),
    ]
)
#: The code-blocks that one band gives to one precinct.
CELL = np.dtype([(name, np.int64) for name in ("first_block", "rows", "columns")])
#: A precinct. ``y`` and ``x`` are where the progressions meet it on the reference grid.
PRECINCT = np.dtype(
    [(name, np.int64) for name in ("component", "resolution", "y", "x", "first_cell", "cells")]
)


class Subband(NamedTuple):
    """A sub-band. Orientations 0 to 3 are LL, HL, LH and HH; level 1 is the finest."""

    orientation: int
    level: int
    box: Rectangle
    #: Where it lies in its component's coefficients, in Mallat layout.
    region: tuple[slice, slice]


@dataclass(frozen=True)
class TileComponent:
    """One component of a tile, whose coefficients start at ``offset`` in the flat array."""

    number: int
    box: Rectangle
    coding: Coding
    offset: int

    def resolution(self, level: int) -> Rectangle:
        """Return the low-pass image after ``level`` decompositions."""
        return self.box.reduced(1 << level, 1 << level)

    def bands(self) -> Iterator[Subband]:
        """Yield the bands in the codestream's order."""
        return bands_of(self.box, self.coding.levels)

    def view(self, flat: np.ndarray) -> np.ndarray:
        """Return this component's part of an array with an entry for each coefficient."""
        rows, columns = self.box.shape
        return flat[self.offset : self.offset + rows * columns].reshape(rows, columns)


@dataclass(frozen=True)
class Geometry:
    """A tile's structure as tables."""

    style: Style
    volumes: list[Volume]
    components: list[TileComponent]
    precincts: np.ndarray
    cells: np.ndarray
    blocks: np.ndarray
    size: int

    def regions(self, chosen: np.ndarray) -> Iterator[tuple[int, tuple[slice, slice]]]:
        """Yield the component of each ``chosen`` block, and its place in that component."""
        fields = ["component", "offset", "stride", "rows", "columns"]
        for number, offset, stride, rows, columns in self.blocks[chosen][fields].tolist():
            top, left = divmod(offset - self.components[number].offset, stride)
            yield number, (slice(top, top + rows), slice(left, left + columns))


def bands_of(box: Rectangle, levels: int) -> Iterator[Subband]:
    """Yield the bands of the samples in ``box``, coarsest first (B-15)."""
    low = box.reduced(1 << levels, 1 << levels)
    yield Subband(0, levels, low, low.within(low))
    for level in range(levels, 0, -1):
        whole = box.reduced(1 << level - 1, 1 << level - 1)
        rows = _halves(whole.top, whole.bottom)
        columns = _halves(whole.left, whole.right)
        for orientation in (1, 2, 3):
            top, bottom, down = rows[orientation >> 1]
            left, right, across = columns[orientation & 1]
            yield Subband(orientation, level, Rectangle(top, left, bottom, right), (down, across))


def _halves(start: int, stop: int) -> tuple[tuple[int, int, slice], ...]:
    """Return the low-pass and the high-pass half of an axis: its extent and its place."""
    low = (stop + 1) // 2 - (start + 1) // 2
    return (
        ((start + 1) // 2, (stop + 1) // 2, slice(0, low)),
        (start // 2, stop // 2, slice(low, stop - start)),
    )


def tile_geometry(stream: Codestream, index: int, budget: DecodingBudget) -> Geometry:
    """Lay out a tile by its own headers and the main header, in the precedence of A.6."""
    headers = [part.header for part in stream.tiles[index]]
    volumes = [volume for header in headers for volume in header.volumes] or stream.header.volumes
    headers = [headers[0], stream.header]
    style = next(header.style for header in headers if header.style)
    tile = stream.grid.tile(index)
    components: list[TileComponent] = []
    resolutions: list[tuple[int, ...]] = []
    bands: list[tuple[int, ...]] = []
    steps: list[float] = []
    size = 0
    for number, (bits, _, subsampling) in enumerate(stream.grid.components):
        coding, quantization, shift = _parameters(headers, number)
        budget.spend(BAND_COST * (3 * coding.levels + 1))
        component = TileComponent(number, tile.reduced(*subsampling), coding, size)
        components.append(component)
        size += component.box.shape[0] * component.box.shape[1]
        for place, band in enumerate(component.bands()):
            resolution = (place + 2) // 3
            precinct = coding.precinct_sizes[resolution]
            if band.orientation <= 1:
                level = coding.levels - resolution
                first, counts = _cover(component.resolution(level), precinct)
                budget.spend(3 * counts[0] * counts[1] + counts[0] * counts[1] * style.layers)
                pitch = [s << p + level for s, p in zip(subsampling, precinct, strict=True)]
                resolutions.append((number, resolution, len(bands), *first, *counts, *pitch))
            cell = [power - (resolution > 0) for power in precinct]
            block = [min(pair) for pair in zip(coding.block_size, cell, strict=True)]
            exponent, mantissa = _step(quantization, place, resolution)
            planes = quantization.guard_bits + exponent - 1 + shift
            if planes > _MOST_PLANES:
                raise InputError(f"The header is damaged: it declares {planes} bit-planes.")
            gain = band.orientation.bit_count()
            step = 2.0 ** (bits + gain - exponent) * (1 + mantissa / 2048)  # E-3
            steps.append(1.0 if coding.reversible else step)
            stride = component.box.shape[1]
            offset = component.offset + band.region[0].start * stride + band.region[1].start
            shared = (band.orientation, planes, coding.block_style, shift, coding.reversible)
            bands.append((*band.box, *cell, *block, offset, stride, *shared, number))
    tables = _tables(tile, np.array(resolutions), np.array(bands), np.array(steps), budget)
    return Geometry(style, volumes, components, *tables, size)


def _parameters(headers: list[Header], number: int) -> tuple[Coding, Quantization, int]:
    keys = [(header, key) for header in headers for key in (number, ALL)]
    return (
        next(header.coding[key] for header, key in keys if key in header.coding),
        next(header.quantization[key] for header, key in keys if key in header.quantization),
        next((header.roi_shifts[key] for header, key in keys if key in header.roi_shifts), 0),
    )


def _step(quantization: Quantization, band: int, resolution: int) -> tuple[int, int]:
    if quantization.derived:  # E-5
        exponent, mantissa = quantization.steps[0]
        return exponent - max(resolution - 1, 0), mantissa
    if band >= len(quantization.steps):
        raise InputError(
            f"The header is damaged: it has step sizes for only {len(quantization.steps)} bands."
        )
    return quantization.steps[band]


def _cover(box: Rectangle, powers: tuple[int, int]) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the first of the precincts that cover ``box``, and how many there are (B-16)."""
    first = box.top >> powers[0], box.left >> powers[1]
    if 0 in box.shape:
        return first, (0, 0)
    return first, (-(-box.bottom >> powers[0]) - first[0], -(-box.right >> powers[1]) - first[1])


def expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For parents with ``counts`` children, return each child's parent and its place in it."""
    parent = np.repeat(np.arange(len(counts)), counts)
    return parent, np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]


def _raster(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `expand`, for children in (rows, columns)."""
    parent, place = expand(counts[:, 0] * counts[:, 1])
    return parent, np.stack(np.divmod(place, counts[parent, 1]), axis=1)


def _tables(
    tile: Rectangle,
    resolutions: np.ndarray,
    bands: np.ndarray,
    steps: np.ndarray,
    budget: DecodingBudget,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the precincts, cells and blocks. Arrays with two columns hold (y, x)."""
    component, resolution, first_band = resolutions[:, :3].T
    first, counts, pitch = np.split(resolutions[:, 3:], 3, axis=1)
    owner, position = _raster(counts)
    position += first[owner]
    precincts = np.zeros(len(owner), PRECINCT)
    precincts["component"], precincts["resolution"] = component[owner], resolution[owner]
    precincts["y"], precincts["x"] = np.maximum(position * pitch[owner], tile[:2]).T
    precincts["cells"] = np.where(resolution[owner] > 0, 3, 1)
    precincts["first_cell"] = np.cumsum(precincts["cells"]) - precincts["cells"]

    precinct, place = expand(precincts["cells"])
    band = first_band[owner[precinct]] + place
    band_start, band_stop, cell_power, block_power = np.split(bands[band, :8], 4, axis=1)
    start = np.maximum(position[precinct] << cell_power, band_start)
    stop = np.minimum(position[precinct] + 1 << cell_power, band_stop)
    counts = np.where(stop > start, -(-stop >> block_power) - (start >> block_power), 0)
    totals = counts[:, 0] * counts[:, 1]
    budget.spend(int(totals.sum()))
    cells = np.zeros(len(band), CELL)
    cells["rows"], cells["columns"] = counts.T
    cells["first_block"] = np.cumsum(totals) - totals

    cell, position = _raster(counts)
    power = block_power[cell]
    position += start[cell] >> power
    corner = np.maximum(position << power, start[cell])
    blocks = np.zeros(len(cell), BLOCK)
    blocks["rows"], blocks["columns"] = (np.minimum(position + 1 << power, stop[cell]) - corner).T
    names = "offset stride orientation planes style roi_shift reversible component".split()  # noqa: SIM905
    for name, column in zip(names, bands[band[cell], 8:].T, strict=True):
        blocks[name] = column
    corner -= band_start[cell]
    blocks["offset"] += corner[:, 0] * blocks["stride"] + corner[:, 1]
    blocks["precinct"], blocks["step"] = precinct[cell], steps[band[cell]]
    return precincts, cells, blocks
