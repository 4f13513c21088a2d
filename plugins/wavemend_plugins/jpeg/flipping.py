"""Finding the one flipped bit that explains a bad place."""

from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg.borders import BOTTOM, LEFT, RIGHT, TOP, squares
from wavemend_plugins.jpeg.grid import GARBAGE, UnitGrid

#: The most candidates that are scored, and the most bits that are decoded to find them.
_MOST_CANDIDATES, _MOST_WORK = 256, 3e8
#: Candidates whose costs differ by less than this cannot be told apart.
_ALIKE = 1.0


class Flip(NamedTuple):
    """A bit to flip, the units that this gives, and how unsure their last DC values still are."""

    bit: int
    values: np.ndarray
    errors: np.ndarray


def find_flip(
    grid: UnitGrid,
    units: range,
    bits: tuple[int, int, int, int],
    before: np.ndarray,
    after: np.ndarray,
    errors: np.ndarray,
) -> Flip | None:
    """Return the flip that best makes ``units`` of some bits, if any makes them fit at all.

    ``bits`` are the first, the first that is not tried, the last, and how many may be padding.
    The DC values are ``before`` at first, and ``after`` with these standard errors at the end.
    """
    start, tried, stop, padding = bits
    if not len(units) or (tried - start) * (stop - start) > _MOST_WORK:
        return None
    reach = 4 * errors + 1
    limits = np.array([np.ceil(after - reach), np.floor(after + reach)])
    window = (start, start, min(tried, stop), stop, padding)
    found, values = grid.decoder.flips(window, len(units), before, limits, _MOST_CANDIDATES)
    if not len(found):
        return None
    ends = values[:, -1, grid.decoder.lasts, 0]
    costs = _costs(grid, values, units) + np.square((ends - after) / (errors + 0.3)).sum(axis=1) / 4
    best = int(np.argmin(costs))
    misfit, terms = grid.misfit(values[best], units.start)
    if (misfit > 1.5 * GARBAGE * terms).any():
        return None
    rivals = ends[costs <= costs[best] + _ALIKE]
    return Flip(int(found[best]), values[best], np.abs(rivals - ends[best]).max(axis=0) / 2)


def _costs(grid: UnitGrid, values: np.ndarray, units: range) -> np.ndarray:
    """Return each candidate's sum of the logs of the squared mismatches at all block borders."""
    borders, costs = grid.borders, costs_within(grid, values, units)
    for side in (TOP, BOTTOM):
        facing, there = grid.neighbours(np.array(units), side)
        misfit = borders.misfit(borders.side(values, side), facing, side)
        costs += (there * misfit.sum(axis=-1)).sum(axis=1)
    return costs


def costs_within(grid: UnitGrid, values: np.ndarray, units: range) -> np.ndarray:
    """Do as `_costs` for the borders within and between the units alone."""
    borders = grid.borders
    left, right = borders.side(values[:, 1:], LEFT), borders.side(values[:, :-1], RIGHT)
    between = np.log(squares(left, right) + borders.floor[borders.outer[LEFT]]).sum(axis=-1)
    between *= np.array(units[1:]) % grid.columns > 0
    return borders.inner_misfit(values).sum(axis=1) + between.sum(axis=1)
