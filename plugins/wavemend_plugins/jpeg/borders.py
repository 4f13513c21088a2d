"""How well blocks continue each other, worked out from their coefficients."""

from typing import Any, NamedTuple

import numpy as np

from wavemend_plugins.jpeg.entropy import UnitDecoder
from wavemend_plugins.jpeg.transform import ZIGZAG, cosines

TOP, BOTTOM, LEFT, RIGHT = range(4)
#: How far each frequency along a side is extrapolated, in pixels; high ones are mostly noise.
_EXTRAPOLATION = (0.5, 0.3, 0.1, 0, 0, 0, 0, 0)


def _side_maps() -> np.ndarray:
    """Return for each side the map from a block to three spectra along that side.

    They are of the samples extrapolated to the border, and of the two steps next to it. Entry 0 of
    each is the mean, and the sum of squares is the mean square.
    """
    maps = np.zeros((2, 8, 8, 3, 8))
    for frequency, reach in enumerate(_EXTRAPOLATION):
        mixes = np.array([[1 + reach, -reach, 0], [1, -1, 0], [0, 1, -1]]) / np.sqrt(8)
        for side, rows in enumerate((cosines(8).T, cosines(8).T[::-1])):
            maps[side, :, frequency, :, frequency] = (mixes @ rows[:3]).T
    top, bottom = maps
    sides = [top, bottom, top.swapaxes(0, 1), bottom.swapaxes(0, 1)]
    return np.array([side.reshape(64, 24)[ZIGZAG] for side in sides], np.float32)


_SIDE_MAPS = _side_maps()


class Side(NamedTuple):
    """One side of some units, block by block."""

    #: (..., blocks, 8): the spectrum of the samples at the border
    spectrum: np.ndarray
    #: (..., blocks): the squared mismatch to expect from a true neighbour
    expected: np.ndarray

    def at(self, index: np.ndarray) -> "Side":
        """Return the side of some of the units."""
        return Side(self.spectrum[index], self.expected[index])


class Borders:
    """The borders of a scan's units."""

    def __init__(self, decoder: UnitDecoder) -> None:
        self.owners, self.width = decoder.owners, decoder.width
        self.steps = decoder.steps[self.owners]
        numbers = np.split(np.arange(len(self.owners)), decoder.lasts[:-1] + 1)
        grids = [own.reshape(shape) for own, shape in zip(numbers, decoder.shapes, strict=True)]

        def gathered(index: Any) -> np.ndarray:
            return np.concatenate([grid[index].ravel() for grid in grids])

        #: The blocks along each side of a unit, and those whose neighbour there is in the unit.
        self.outer = [gathered(i) for i in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1])]
        self._inner = [gathered(i) for i in (np.s_[1:], np.s_[:-1], np.s_[:, 1:], np.s_[:, :-1])]
        #: The component of each block at the top or the bottom, and one DC step in grey levels.
        self.across = self.owners[self.outer[TOP]]
        self.level = decoder.steps[:, 0] / 8
        # Quantisation alone leaves steps between blocks. Without AC coefficients nothing tells of
        # a block's slope, so a typical one is assumed.
        coarseness = self.steps[:, :3].mean(axis=1) / 8
        self.floor = 0.5 + coarseness**2 + (self.width == 1) * np.where(self.owners, 4, 25)

    def side(self, values: np.ndarray, which: int, blocks: np.ndarray | None = None) -> Side:
        """Return one side of units (..., blocks, coefficients)."""
        blocks = self.outer[which] if blocks is None else blocks
        scaled = values[..., blocks, :] * self.steps[blocks, : self.width]
        spectra = scaled.reshape(-1, self.width) @ _SIDE_MAPS[which, : self.width]
        spectra = spectra.reshape(*scaled.shape[:-1], 24)
        roughness = np.einsum("...k,...k", spectra[..., 8:], spectra[..., 8:]) / 2
        return Side(spectra[..., :8], roughness + self.floor[blocks].astype(np.float32))

    def misfit(self, one: Side, other: Side, which: int) -> np.ndarray:
        """Return for each block the log of the squared mismatch over what is to be expected."""
        mismatch = squares(one, other) + self.floor[self.outer[which]]
        return np.log(mismatch / np.sqrt(one.expected * other.expected))

    def inner_misfit(self, values: np.ndarray) -> np.ndarray:
        """Return for each unit the sum of the logs of the squared mismatches within it."""
        total = np.zeros(values.shape[:-2])
        for one, other in ((TOP, BOTTOM), (LEFT, RIGHT)):
            first, second = (self.side(values, side, self._inner[side]) for side in (one, other))
            total += np.log(squares(first, second) + self.floor[self._inner[one]]).sum(axis=-1)
        return total


def squares(one: Side, other: Side) -> np.ndarray:
    """Return the mean squared mismatch between two sides, for each block."""
    difference = one.spectrum - other.spectrum
    return np.einsum("...k,...k", difference, difference)


def steps_between(one: Side, other: Side) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean step between two sides for each block, and the size to expect of it.

    Where the sides differ in shape, their means say less.
    """
    step = one.spectrum[..., 0] - other.spectrum[..., 0]
    rest = np.maximum(squares(one, other) - step**2, 0)
    return step, np.sqrt((one.expected + other.expected) / 8 + rest / 2)
