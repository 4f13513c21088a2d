"""How well blocks continue each other, worked out from their coefficients."""

from typing import Any, NamedTuple

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.jpeg.entropy import UnitDecoder
from wavemend_plugins.jpeg.transform import ZIGZAG, cosines

TOP, BOTTOM, LEFT, RIGHT = range(4)
#: How far each frequency along a side is extrapolated, in pixels; high ones are mostly noise.
_EXTRAPOLATION = (0.5, 0.3, 0.1, 0, 0, 0, 0, 0)


def _side_weights() -> tuple[np.ndarray, np.ndarray]:
    """Return for each side and coefficient its frequency along the side, and three weights.

    These give the samples extrapolated to the border, and the two steps next to it. They are scaled
    so that frequency 0 is the mean, and the sum of squares is the mean square.
    """
    down, across = np.divmod(ZIGZAG, 8)
    frequencies, weights = np.array([across, across, down, down]), np.empty((4, 64, 3), np.float32)
    for side, (along, inward) in enumerate(zip(frequencies, frequencies[::-1], strict=True)):
        first, second, third = cosines(8)[inward].T[:: -1 if side % 2 else 1][:3] / np.sqrt(8)
        edge = first + np.take(_EXTRAPOLATION, along) * (first - second)
        weights[side] = np.transpose([edge, first - second, second - third])
    return frequencies, weights


_FREQUENCIES, _WEIGHTS = _side_weights()


@kernel
def _sides(
    values: np.ndarray,
    blocks: np.ndarray,
    steps: np.ndarray,
    frequencies: np.ndarray,
    weights: np.ndarray,
    spectra: np.ndarray,
    roughness: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add up the spectrum at one side of some blocks of each unit, and the mean squared slope."""
    for unit in range(len(values)):
        for place, block in enumerate(blocks):
            slopes.fill(0)
            for index in range(values.shape[2]):
                if values[unit, block, index]:
                    value, along = (
                        values[unit, block, index] * steps[block, index],
                        frequencies[index],
                    )
                    spectra[unit, place, along] += value * weights[index, 0]
                    slopes[along] += value * weights[index, 1]
                    slopes[8 + along] += value * weights[index, 2]
            for slope in slopes:
                roughness[unit, place] += slope * slope / 2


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
        units = np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])
        spectra = np.zeros((len(units), len(blocks), 8), np.float32)
        expected = np.tile(self.floor[blocks].astype(np.float32), (len(units), 1))
        weights, slopes = (_FREQUENCIES[which], _WEIGHTS[which]), np.empty(16, np.float32)
        _sides(units, blocks, self.steps, *weights, spectra, expected, slopes)
        shape = (*values.shape[:-2], len(blocks))
        return Side(spectra.reshape(*shape, 8), expected.reshape(shape))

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
