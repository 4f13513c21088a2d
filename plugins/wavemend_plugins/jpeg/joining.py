"""Where the units after a bad place belong, and by how much their levels are off.

Scores are rough log-likelihood ratios. The constants were set on damaged photographs of
``benchmarks/jpeg.py``.
"""

from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg.borders import BOTTOM, LEFT, RIGHT, TOP, steps_between
from wavemend_plugins.jpeg.entropy import Run
from wavemend_plugins.jpeg.grid import UnitGrid
from wavemend_plugins.jpeg.samples import TO_YCC

#: So many units are compared with the row above; more would add time and no certainty.
_COMPARED = 96
#: The bits before a run that are tried as starts of units, and the starts of each that are scored.
_SEARCHED_BITS, _FOLLOWED = 1 << 15, 4
#: The level of a component is this far off if nothing in the picture shows it.
UNKNOWN_LEVEL = 40.0
#: A level with a smaller standard error is left as it is.
_SURE_LEVEL = 3.0


class Levels(NamedTuple):
    """For each component: what to add to its DC values, and the standard error, in DC steps."""

    offsets: np.ndarray
    errors: np.ndarray
    #: (units, components): how much better each unit fits with the offsets than as it is
    gains: np.ndarray
    #: Whether any of them has a neighbour.
    adjacent: bool


def frontier(grid: UnitGrid, before: int) -> tuple[np.ndarray, np.ndarray]:
    """Return for each column its last unit before ``before``, and whether there is one."""
    units = before - 1 - (before - 1 - np.arange(grid.columns)) % grid.columns
    for _ in range(3):
        units = units - grid.columns * ((units >= grid.columns) & grid.lost[units.clip(0)])
    return units.clip(0), (units >= 0) & ~grid.lost[units.clip(0)]


def column_scores(grid: UnitGrid, values: np.ndarray, before: int, room: int) -> np.ndarray:
    """Return for each column the evidence that ``values`` begin there.

    It comes from how the first ``room`` of them continue the units above, whatever their levels,
    and from where the picture's right edge meets its left one.
    """
    borders, columns = grid.borders, grid.columns
    last, there = frontier(grid, before)
    above = borders.side(grid.values[last], BOTTOM)
    own = borders.side(values[: max(min(room, _COMPARED), 1)], TOP)
    places = (np.arange(columns)[:, None] + np.arange(len(own.expected))) % columns
    scores, weights = np.zeros(columns), there[places][..., None].astype(np.float32)
    if there.any():
        differences = own.spectrum - above.spectrum[places]
        for owner in np.unique(borders.across):
            steps, own_blocks = differences[..., 0], borders.across == owner
            steps[..., own_blocks] -= _medians(steps[..., own_blocks], weights)[:, None, None]
        costs = np.log(np.square(differences).sum(axis=-1) + borders.floor[borders.outer[TOP]])
        # What a unit costs anywhere, and what a column costs under any unit, is no evidence.
        costs -= (costs * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
        by_column = np.bincount(places.ravel(), costs.mean(axis=-1).ravel()) / places.shape[1]
        scores -= ((costs - by_column[places][..., None]) * weights).sum(axis=(1, 2))
    if len(values) > 1:
        seams = seam_evidence(grid, values)
        scores += np.bincount(-np.arange(1, len(values)) % columns, seams, columns)
    return scores


def seam_evidence(grid: UnitGrid, values: np.ndarray) -> np.ndarray:
    """Return for each unit but the first the evidence that it does not continue the one before."""
    left, right = grid.borders.side(values[1:], LEFT), grid.borders.side(values[:-1], RIGHT)
    evidence = grid.borders.misfit(left, right, LEFT).clip(0, 3).sum(axis=-1)
    return evidence - evidence.mean()


def _medians(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted median over all but the first axis."""
    weights = np.broadcast_to(weights, values.shape).reshape(len(values), -1)
    values = values.reshape(len(values), -1)
    order = np.argsort(values, axis=1)
    sums = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    rows = np.arange(len(values))
    return values[rows, order[rows, (sums < sums[:, -1:] / 2).sum(axis=1)]]


def levels(grid: UnitGrid, values: np.ndarray, first: int, before: int, end: int) -> Levels:
    """Estimate the offsets of units that are put from ``first`` on, from their neighbours.

    Those below count from ``end`` on. Where a whole row is lost, the last units before ``before``
    stand in, and say less.
    """
    borders, following, values = grid.borders, values, values[: grid.columns]
    units = first + np.arange(len(values))
    sides = []
    for side in (TOP, BOTTOM):
        facing, there = grid.neighbours(units, side)
        there &= (side == TOP) | (units + grid.columns >= end)
        step, spread = steps_between(facing, borders.side(values, side))
        sides.append((step, spread, there))
    adjacent = sum(int(there.sum()) for _, _, there in sides) >= min(4, len(values))
    if not adjacent:
        sides = [_across_gap(grid, following, first, before)]
    step, spread, there = map(np.array, zip(*sides, strict=True))
    there = there[..., None]
    count = len(borders.level)
    offsets, errors = np.zeros(count), np.full(count, UNKNOWN_LEVEL)
    gains = np.zeros((len(values), count))
    for owner in range(count if there.any() else 0):
        own, size = step[..., borders.across == owner], spread[..., borders.across == owner]
        offset = _medians(own[None], (there / size)[None])[0]
        for _ in range(6):  # the mean under a Cauchy law, by reweighting
            weight = there / (size**2 + (own - offset) ** 2)
            offset = (weight * own).sum() / weight.sum()
        scatter = np.sqrt((weight * (own - offset) ** 2).sum() / weight.sum())
        effective = weight.sum() ** 2 / np.square(weight).sum()
        # Neighbours' steps are alike, so many of them say little more than a few.
        errors[owner] = 2 * scatter / effective**0.4 + weight.sum() ** -0.5
        errors[owner] = min(errors[owner] + (0 if adjacent else scatter + 0.5), UNKNOWN_LEVEL - 1)
        offsets[owner] = offset
        gain = np.log((size**2 + own**2) / (size**2 + (own - offset) ** 2))
        gains[:, owner] = adjacent * (there * gain).sum(axis=(0, 2))
    return Levels(
        np.rint(offsets / borders.level).astype(np.int64), errors / borders.level, gains, adjacent
    )


def _across_gap(
    grid: UnitGrid, values: np.ndarray, first: int, before: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return as `steps_between` for a row of units below lost rows, and where there is a step.

    The slope across the gap is taken to lie between those above and below it.
    """
    borders, columns = grid.borders, grid.columns
    units = first + np.arange(min(len(values), columns))
    last, there = (part[units % columns] for part in frontier(grid, before))
    higher = np.where((last >= columns) & ~grid.lost[last - columns], last - columns, last)
    lower = np.arange(len(units)) + columns * (np.arange(len(units)) + columns < len(values))
    above, own = borders.side(grid.values[last], BOTTOM), borders.side(values[: len(units)], TOP)
    step, spread = steps_between(above, own)
    slopes = (
        -steps_between(borders.side(grid.values[higher], BOTTOM), above)[0],
        -steps_between(own, borders.side(values[lower], TOP))[0],
    )
    gap = np.maximum((units - last) // columns - 1, 0)[:, None]
    slope = np.median([*slopes, np.zeros(step.shape)], axis=0)
    doubt = np.abs(slopes[0] - slope) + np.abs(slopes[1] - slope) + np.abs(slope) / 3
    # Smooth columns may hide an edge in the gap, so none counts for much more than the others.
    spread += gap * doubt
    return step + gap * slope, spread + 2 * np.median(spread, axis=0), there


def extents(
    grid: UnitGrid, before: np.ndarray, start: int, after: np.ndarray, first: int
) -> tuple[int, int]:
    """Return where the sound ones among the units ``before`` end, and those ``after`` begin.

    They lie from ``start`` and from ``first`` on. Each unit is taken from one of them, or is lost.
    """
    ends, begins = start + np.arange(len(before) + 1), first + np.arange(len(after) + 1)
    heads = np.concatenate([[0], np.cumsum(grid.costs(before, start))])
    tails = np.concatenate([np.cumsum(grid.costs(after, first)[::-1])[::-1], [0]])
    totals = np.where(ends[:, None] <= begins, heads[:, None] + tails, np.inf)
    end, begin = np.unravel_index(np.argmin(totals), totals.shape)
    return int(ends[end]), int(begins[begin])


def extended_back(grid: UnitGrid, run: Run, first: int, lowest: int, bit: int) -> tuple[Run, int]:
    """Return a run that starts at ``first`` with the sound units before it, and its new start.

    A decoder may take dozens of units to fall back into step. So every bit from ``bit`` on is
    tried as the start of a unit, and the best chain of those that lead to the run is followed
    backwards, as far as ``lowest``.
    """
    decoder, stop = grid.decoder, int(run.starts[1])
    bit = max(bit, stop - _SEARCHED_BITS)
    if bit >= run.starts[0] or first <= lowest:
        return run, first
    ends, depths = decoder.unit_ends(bit, stop)
    units, starts, levels = list[np.ndarray](), [stop], run.values[0, decoder.lasts, 0]
    for place in range(first, lowest - 1, -1):
        found = np.flatnonzero(ends == starts[-1] - bit)
        found = found[np.argsort(-depths[found], kind="stable")[:_FOLLOWED]]
        if not len(found):
            break
        values = np.concatenate(
            [decoder.units(bit + int(start), stop, 1).values for start in found]
        )
        earlier = levels - values[:, decoder.lasts, 0]
        values[..., 0] += earlier[:, decoder.owners]
        costs = grid.costs(values[:, None], place)[:, 0] + grid.borders.inner_misfit(values) / 2
        best = int(np.argmin(costs - 2 * np.minimum(depths[found], min(place - lowest, 3))))
        units, starts, levels = [*units, values[best]], [*starts, bit + found[best]], earlier[best]
    if len(units) < 2:
        return run, first
    values = np.array(units[::-1])
    costs = grid.costs(values[:-1], first + 1 - len(units))
    count = int(np.argmin(np.concatenate([[0], np.cumsum(costs[::-1])])))
    if not count:
        return run, first
    return Run(
        np.concatenate([values[-count - 1 :], run.values[1:]]),
        np.concatenate([starts[count + 1 : 0 : -1], run.starts[1:]]),
        np.zeros(count + len(run.faults), bool),
    ), first - count


def bring_into_range(grid: UnitGrid, first: int, end: int, errors: np.ndarray) -> None:
    """Correct estimated levels by the fact that no unit's mean colour lies outside 0 to 255.

    Where nothing else shows the levels, brightness is first centred, and colour made grey overall.
    """
    there, owners, level = (
        first + np.flatnonzero(~grid.lost[first:end]),
        grid.decoder.owners,
        grid.borders.level,
    )
    if not len(there) or errors.max() < _SURE_LEVEL:
        return
    members = owners[:, None] == np.arange(len(level))
    means = grid.values[there, :, 0] @ (members / members.sum(axis=0)) * level
    mixing = TO_YCC if len(level) == 3 else np.eye(len(level))
    colours = means @ np.linalg.inv(mixing).T
    low, high = np.percentile(colours, (0.2, 99.8), axis=0)
    least, most = -128 - level.max() - low, 127 + level.max() - high
    wanted = -np.mean(np.percentile(means, (0.2, 99.8), axis=0), axis=0)
    if len(level) == 3:
        wanted[1:] = -np.median(means[:, 1:], axis=0)
    wanted = np.linalg.solve(mixing, wanted) * (errors.min() > UNKNOWN_LEVEL - 0.5)
    shift = mixing @ np.where(least <= most, np.clip(wanted, least, most), (least + most) / 2)
    if wanted.any() or (np.abs(shift) <= 8 * errors).all():
        grid.values[first:end, :, 0] += (
            np.rint(shift / level).clip(-32000, 32000).astype(np.int16)[owners]
        )
