"""A scan's units in their places, as far as these are known."""

from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg.borders import BOTTOM, TOP, Borders, Side
from wavemend_plugins.jpeg.entropy import UnitDecoder

#: A neighbour whose squared mismatch is e to this power times the expected one is as likely
#: garbage as not. In photographs, 90% of true neighbours stay below 1, and garbage has about 2.
GARBAGE = 1.2


class Mend(NamedTuple):
    """A bad place, and what was done about it."""

    bit: int
    #: The first unit that it spoilt, and how many are lost.
    unit: int
    lost: int
    #: "flipped" if one bit was put right, "joined" if the rest was placed anew, "kept" if nothing
    #: changed, "cut" if nothing follows, and "surplus" if data is left after the last unit.
    outcome: str
    #: The standard error of each component's level from there on, in grey levels, if estimated.
    errors: np.ndarray | None = None


class UnitGrid:
    """The units of one scan, row after row."""

    def __init__(self, decoder: UnitDecoder) -> None:
        self.decoder, self.borders = decoder, Borders(decoder)
        self.columns = decoder.grid[1]
        count = decoder.grid[0] * self.columns
        self.values = np.zeros((count, len(decoder.owners), decoder.width), np.int16)
        self.starts = np.zeros(count + 1, np.int64)
        self.lost, self.suspect = np.ones(count, bool), np.zeros(count, bool)
        #: The variance of each component's level where that had to be estimated, in grey levels.
        self.variances = np.zeros((count, len(decoder.shapes)), np.float32)
        self.mends: list[Mend] = []

    def levels_before(self, unit: int) -> np.ndarray:
        """Return the DC values that predict those of a unit."""
        return self.values[unit - 1, self.decoder.lasts, 0].astype(np.int64)

    def neighbours(self, units: np.ndarray, side: int) -> tuple[Side, np.ndarray]:
        """Return the sides that face some units from above or below, and which of these exist."""
        others = units + (-self.columns if side == TOP else self.columns)
        inside = others.clip(0, len(self.lost) - 1)
        facing = self.borders.side(self.values[inside], BOTTOM if side == TOP else TOP)
        return facing, (inside == others) & ~self.lost[inside]

    def misfit(self, values: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return how ill each unit fits above and below if put from ``first`` on, and the terms."""
        units = first + np.arange(values.shape[-3])
        total, terms = np.zeros(values.shape[:-2]), np.zeros(len(units))
        for side in (TOP, BOTTOM):
            facing, there = self.neighbours(units, side)
            misfit = self.borders.misfit(self.borders.side(values, side), facing, side)
            total += there * np.maximum(misfit, 0).sum(axis=-1)
            terms += there * misfit.shape[-1]
        return total, terms

    def costs(self, values: np.ndarray, first: int) -> np.ndarray:
        """Return for each unit the evidence that it is garbage, if put from ``first`` on."""
        misfit, terms = self.misfit(values, first)
        return misfit - GARBAGE * terms - 1e-3

    def put(self, values: np.ndarray, first: int, variance: np.ndarray) -> None:
        """Put units in their place."""
        own = slice(first, first + len(values))
        self.values[own], self.lost[own], self.variances[own] = values, False, variance

    def move(self, first: int, end: int, shift: int) -> None:
        """Move the units from ``first`` to ``end`` on by ``shift``, as far as there is room."""
        count = max(min(end - first, end - first - shift), 0)
        for array in (self.values, self.lost, self.suspect, self.variances):
            array[first + shift : first + shift + count] = array[first : first + count].copy()
        self.lost[first : min(first + shift, end)] = True
        self.lost[max(first + shift + count, 0) : end] = True
