"""Where to hold out known pixels, so that they are as hard to fill as the real holes.

Each window has a template: a real lost pixel with the holes around it. Half of the windows lie on
their templates, which are drawn evenly. The others lie where the image looks most like the
surroundings of a hard one. So a bad column through stars is judged on stars, and not on the sky.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Box, corner
from wavemend.core.scaled import ScaledProblem
from wavemend.validation.holes import Holes, spread_ranks
from wavemend.validation.rims import Rims

# The side of a small window, a large one and one in a volume, before the holes' width is added.
_SIDES = (36, 56, 24)
# From this share of lost pixels on, the loss is dense.
_DENSE = 0.3
# The windows may cover a small image this many times, each time with other pixels held out.
_REUSE = 1.6
# Windows of fewer rows would be filled from each other, once they are joined.
_FEWEST_ROWS = 16
# A look-alike is sought among so many random pixels, from the so many of the nearest brightness.
_POOL, _STARTS = 16384, 16
# Pixels that are no further apart than this, or than a hole's width more, are not independent.
_NEAR = 5


class Site(NamedTuple):
    """A window of one of the samples, and its template."""

    sample: int
    box: Box
    template: np.ndarray


def choose_sites(holes: Holes, area: int, in_place: bool) -> list[Site]:
    """Return equal windows of about ``area`` pixels; all on real holes, for work ``in_place``."""
    shape, count = _layout(holes, area, in_place)
    hard, chances = 0 if in_place else count // 2, np.cumsum(np.sqrt(holes._moments[1]) + 1e-9)
    matched = np.searchsorted(chances, spread_ranks(hard, chances[-1]))
    even = spread_ranks(count - hard, len(chances)).astype(int)
    found, first = [], 0
    for number, (sample, rims) in enumerate(zip(holes.samples, holes._rims, strict=True)):
        last, size = first + len(rims.places), np.array(sample.shape[1:])
        hard_ones, others = (
            each[(each >= first) & (each < last)] - first for each in (matched, even)
        )
        starts, first = rims.places[np.append(hard_ones, others)], last
        alike = _look_alikes(sample, rims, hard_ones, _POOL // len(holes.samples))
        places = np.unravel_index([starts, np.append(alike, rims.places[others])], sample.shape)
        for start, end in np.transpose(places[1:], (2, 1, 0)):
            low = np.clip(end - shape // 2, 0, size - shape)
            source = map(np.arange, low + start - end, low + start - end + shape)
            template = sample.holes[np.ix_(np.arange(len(sample.data)), *map(np.mod, source, size))]
            box = tuple(map(slice, low.tolist(), (low + shape).tolist()))
            found.append(Site(number, box, template))
    return found


def groups_of(sites: Sequence[Site], hidden: np.ndarray, width: float) -> np.ndarray:
    """Number the cells of the samples that the pixels of (channels × windows, *spatial) lie in.

    So a star that two windows show counts once.
    """
    window, *position = np.nonzero(hidden)
    corners = np.array([(site.sample, *corner(site.box)) for site in sites])[window % len(sites)].T
    cells = np.array([corners[0], *(corners[1:] + position) // (int(width) + _NEAR + 1)])
    numbers = np.ravel_multi_index(tuple(cells), cells.max(axis=1) + 1)
    return np.unique(numbers, return_inverse=True)[1]


def _layout(holes: Holes, area: int, in_place: bool) -> tuple[np.ndarray, int]:
    """Return the shape and the number of the windows."""
    least, width = np.min([sample.shape[1:] for sample in holes.samples], axis=0), holes.width
    # Small windows can lie on many look-alikes. Where much is lost, or each window is fitted by
    # itself, methods need more around a hole.
    side = (_SIDES[1] if in_place or holes.share > _DENSE else _SIDES[0]) + 4 * width
    side = side if len(least) == 2 else _SIDES[2] + 2 * width
    shape = np.where(least < 1.5 * side, least, int(side))
    # Wide holes are few, and cheap for their area. Dense, fine loss gives ample evidence.
    growth = 0.75 if width < 2 and holes.share > _DENSE else min(width, 4) ** 0.8
    whole = sum(sample.data[0].size for sample in holes.samples) * (1 if in_place else _REUSE)
    count = max(round(min(area * growth, whole) / shape.prod()), 1)
    if shape[-2] < _FEWEST_ROWS:
        shape[-1], count = min(least[-1], count * shape[-1]), 1
    return shape, count


def _look_alikes(sample: ScaledProblem, rims: Rims, pixels: np.ndarray, pool: int) -> np.ndarray:
    """Return for some of the pixels of ``rims`` a known pixel each whose rim would be like theirs.

    Only the rims are compared, so what is then held out is as unknown as what the holes hide.
    """
    if not pixels.size:
        return pixels
    data, lost, size = sample.data, sample.lost, sample.data[0].size
    places = rims.places[pixels]
    indices, weights = (part[:, pixels] for part in rims.stencil)
    offsets, values, firsts = indices - places, data.take(indices), places // size * size
    level = np.sum(weights * values, axis=0)
    # Differences count in proportion, so a brighter star is more alike than the sky is.
    dark = np.where(weights > 0, values, level).min(axis=0)
    dark -= 0.3 * (level - dark) + 1e-9

    def nearest(tried: np.ndarray) -> np.ndarray:
        around = tried[..., None, :] + offsets
        seen = data.take(around, mode="clip")
        gaps = np.abs(seen - values) / (np.abs(seen - dark) + np.abs(values - dark))
        gaps = np.einsum(
            "...ij,ij->...j", np.maximum(gaps, lost.take(around, mode="clip")), weights
        )
        return np.take_along_axis(tried, np.argsort(gaps + lost.take(tried), 0, stable=True), 0)

    drawn = np.random.default_rng(0).integers(size, size=min(pool, size)) + firsts[:, None]
    gaps = np.where(lost.take(drawn), np.inf, np.abs(data.take(drawn) - level[:, None]))
    order = gaps.argpartition(min(_STARTS, gaps.shape[1] - 1), axis=1)[:, :_STARTS]
    tried = np.take_along_axis(drawn, order, 1).T
    steps = np.append(rims.strides, 0)[:, None, None]
    for reach in (2, 1, 1):
        moves = np.clip(tried + reach * steps, firsts, firsts + size - 1)
        # Each start goes on from the best of its moves.
        tried = nearest(moves)[0]
    # Each template takes its best place that no other has come near.
    ranked, chosen = nearest(tried).T, []
    position = np.stack(np.unravel_index(ranked, data.shape)[1:], axis=-1)
    free = np.ones(ranked.shape, bool)
    for number, options in enumerate(ranked):
        chosen.append(options[rank := free[number].argmax()])
        free &= np.abs(position - position[number, rank]).max(axis=-1) >= _NEAR
    return np.array(chosen)
