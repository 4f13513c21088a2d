"""Finding the places where a picture goes wrong, though its codes are in order."""

import numpy as np

from wavemend_plugins.jpeg.borders import BOTTOM, TOP, Side, steps_between
from wavemend_plugins.jpeg.grid import UnitGrid
from wavemend_plugins.jpeg.joining import Levels, seam_evidence
from wavemend_plugins.jpeg.transform import cosines

#: The rows of units that are worked on at a time.
ROWS = 16
#: By so many standard deviations the slopes on a border's two sides must agree beyond chance.
_AGREEMENT = 3.0


def margin_of(grid: UnitGrid) -> int:
    """Return how many units around an alarm may be garbage."""
    return min(max(grid.columns // 8, 1), 8)


def alarms(grid: UnitGrid, first: int, stop: int, ends: np.ndarray | int) -> np.ndarray:
    """Return for some units how unusually the row from each on, up to ``ends``, fits the one above.

    An offset shows as steps of one sign, and a shift as a worse fit than that of the row before.
    The result is roughly in standard deviations.
    """
    columns, borders, places = grid.columns, grid.borders, np.arange(first, stop)
    limits = np.minimum(places + columns, ends)
    low, high = max(first - 2 * columns, 0), int(limits.max())
    if high - low <= columns:
        return np.zeros(len(places))
    own = borders.side(grid.values[low + columns : high], TOP)
    above = borders.side(grid.values[low : high - columns], BOTTOM)
    there = ~(grid.lost[low + columns : high] | grid.lost[low : high - columns])
    step, spread = steps_between(own, above)
    members = borders.across[:, None] == np.arange(len(borders.level))
    signs = np.tanh(step / spread / 2) @ (members / np.sqrt(members.sum(axis=0))) / 0.6
    misfit = borders.misfit(own, above, TOP).clip(0, 3).sum(axis=-1) / np.sqrt(len(members))
    worse = np.zeros(len(misfit))
    worse[columns:] = (misfit[columns:] - misfit[:-columns]) * there[:-columns]
    sums = np.zeros((high - low + 1, signs.shape[1] + 2))
    sums[columns + 1 :] = np.cumsum(np.c_[signs, worse, there] * there[:, None], axis=0)
    totals = sums[limits - low] - sums[places - low]
    loudest = np.maximum(np.abs(totals[:, :-2]).max(axis=1), totals[:, -2])
    return loudest / np.sqrt(np.maximum(totals[:, -1], 1))


def is_offset(grid: UnitGrid, values: np.ndarray, first: int, found: Levels, surely: bool) -> bool:
    """Say whether units that are put from ``first`` on are off in level, with no fault to say so.

    The step must be one that the rows above and below do not have, and hold all along the row,
    though that runs on in the next one. To be sure of it, the picture's pattern must also go on
    across the step, which it does not at the edge of an object.
    """
    borders, columns = grid.borders, grid.columns
    count = max(min(len(values), columns - margin_of(grid)), 1)
    owner = int(np.argmax(found.gains[:count].sum(axis=0)))
    gains, offset, own = found.gains[:count, owner], found.offsets[owner], borders.across == owner
    least = (20 + 0.8 * count, 3, 6) if surely else (8 + 0.4 * count, 2, 3)
    if gains.sum() < least[0] or abs(offset) < max(least[1], least[2] * found.errors[owner]):
        return False
    parts = np.split(gains, [-first % columns])
    if any(part.mean() < 0.3 * gains.mean() for part in parts if len(part) > 1):
        return False
    units = first + np.arange(count)
    above, there = grid.neighbours(units, TOP)
    higher, further = grid.neighbours(units - columns, TOP)
    lower = values[columns : columns + count]
    usual = [
        steps_between(higher, borders.side(grid.values[(units - columns).clip(0)], TOP))[0][
            further & there
        ],
        steps_between(borders.side(values[: len(lower)], BOTTOM), borders.side(lower, TOP))[0],
    ]
    step = offset * borders.level[owner]
    shared = [
        len(row) and row[:, own].clip(-abs(step), abs(step)).mean() / step > 0.3 for row in usual
    ]
    if any(shared) if surely else all(shared):
        return False
    return not surely or _pattern_goes_on(
        grid, above.at(there), borders.side(values[:count], TOP).at(there)
    )


def _pattern_goes_on(grid: UnitGrid, above: Side, below: Side) -> bool:
    """Say whether the first component rises and falls along a border alike on both its sides."""
    own = grid.borders.across == 0
    halves = cosines(8).reshape(8, 2, 4).sum(axis=-1)[:, : 1 + (grid.decoder.width > 1)]
    slopes = [np.diff((side.spectrum[:, own] @ halves).ravel()) for side in (above, below)]
    signs = np.sign(slopes[0] * slopes[1]) * (np.abs(slopes).min(axis=0) > 0.05)
    return signs.sum() > _AGREEMENT * np.sqrt(np.abs(signs).sum())


def stands_out(grid: UnitGrid, first: int, stop: int) -> bool:
    """Say whether the row from ``first`` on fits the one above worse than the rows around it do."""
    borders, columns, means = grid.borders, grid.columns, []
    for start in (first, first - columns, first + columns):
        units = np.arange(max(start, 0), min(start + columns, stop))
        above, there = grid.neighbours(units, TOP)
        misfit = borders.misfit(borders.side(grid.values[units], TOP), above, TOP).clip(0, 3)
        means.append(misfit[there].mean() if there.any() else 0)
    return means[0] > max(means[1:]) + 0.15


def shift_scores(grid: UnitGrid, first: int, stop: int, shift: int) -> np.ndarray:
    """Return for some units the evidence that all from each on belong ``shift`` further on."""
    borders, columns, places = grid.borders, grid.columns, np.arange(first, stop)
    gains, seams, misfits = np.zeros((3, len(places)))
    for part in np.array_split(places, -(-len(places) // (ROWS * columns))):
        own, fits = borders.side(grid.values[part], TOP), []
        for moved in (part, np.minimum(part + shift, len(grid.lost) - 1)):
            facing, there = grid.neighbours(moved, TOP)
            misfit = borders.misfit(own, facing, TOP).clip(0, 3).sum(axis=-1)
            fits.append(np.where(there & ~grid.lost[part], misfit, np.nan))
        misfits[part - first], gains[part - first] = fits[0], np.nan_to_num(fits[0] - fits[1])
        if len(part) > 1:
            seams[part[1:] - first] = seam_evidence(grid, grid.values[part])
    window = columns - abs(shift)
    if window < columns / 4:  # too little is left under the row above, so any poor fit will do
        gains = np.nan_to_num(misfits - np.median(np.nan_to_num(misfits)))
        window = columns
    sums = np.concatenate([[0], np.cumsum(gains)])
    scores = sums[np.minimum(places - first + window, len(places))] - sums[:-1]
    seams *= ((places + shift) % columns == 0).astype(int) - (places % columns == 0)
    scores += np.cumsum(seams[::-1])[::-1]
    scores[: max(-shift, 0)] = -np.inf
    return scores
