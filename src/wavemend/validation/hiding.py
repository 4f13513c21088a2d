"""Which known pixels to hold out, so that they are as hard to fill as the real holes.

Each window has a template: a real lost pixel with the holes around it. Half of the windows lie on
their templates, which are drawn evenly. The others lie where the image looks most like the
surroundings of a hard one. So a bad column through stars is judged on stars, and not on the sky.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.core.scaled import ScaledProblem
from wavemend.validation.holes import Holes, spread_ranks
from wavemend.validation.rims import Rims

# The share of a window to hold out. More gives more evidence, on a problem that is too hard.
_SHARE = 0.08
# So many shifts of a template are tried, and one is kept if this share of it is clear of holes.
_SHIFTS, _CLEAR = 24, 0.7
# Fills are worse near the edge of a window, so nothing is held out there.
_MARGIN = 4
# A look-alike is sought among so many random pixels, from the so many of the nearest brightness.
_POOL, _STARTS = 16384, 16


class Site(NamedTuple):
    """A window of one of the samples, and its template."""

    sample: int
    box: Box
    template: np.ndarray


def sites(holes: Holes, shape: np.ndarray, count: int, look_alikes: bool) -> list[Site]:
    """Return ``count`` windows of ``shape``."""
    hard, chances = count // 2 if look_alikes else 0, np.cumsum(np.sqrt(holes._moments[1]) + 1e-9)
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
            corner = np.clip(end - shape // 2, 0, size - shape)
            source = map(np.arange, corner + start - end, corner + start - end + shape)
            template = sample.holes[np.ix_(np.arange(len(sample.data)), *map(np.mod, source, size))]
            box = tuple(map(slice, corner.tolist(), (corner + shape).tolist()))
            found.append(Site(number, box, template))
    return found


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
        free &= np.abs(position - position[number, rank]).max(axis=-1) > _MARGIN
    return np.array(chosen)


def held_out(holes: Holes, lost: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Return the pixels to hold out of windows that are shaped (windows, channels, *spatial)."""
    usable = ~lost & inner(lost.shape[2:])
    axes = tuple(range(1, lost.ndim))
    shares = templates.mean(axis=axes)
    # A shifted copy of dense, fine loss would be a much harder problem than the real one.
    dense = (shares == 0) | (shares > (0.08 if holes.width < 2 else 0.65))
    hidden = _copies(templates * ~dense.reshape(-1, *(1,) * len(axes)), lost, usable)
    random = np.random.default_rng(0)
    for number in np.flatnonzero(dense | (lost.ndim == 5)):
        if (lines := _lines(templates[number].all(axis=0), lost[number].all(axis=0))) is not None:
            hidden[number] = lines & ~lost[number]
        elif dense[number] and (holes.width < 8 or holes.share > 0.9):
            hidden[number] = scattered(lost[number], random)
    return hidden


def inner(shape: tuple[int, ...]) -> np.ndarray:
    """Return True away from the edges of a window."""
    inside = np.zeros(shape, bool)
    inside[tuple(slice(min(_MARGIN, n // 8), n - min(_MARGIN, n // 8)) for n in shape)] = True
    return inside


def scattered(lost: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return random known pixels of a window, the same in channels that have the same holes."""
    shape = lost.shape[1:] if (lost == lost[0]).all() else lost.shape
    return ~lost & inner(lost.shape[1:]) & (random.random(shape, np.float32) < _SHARE)


def _copies(templates: np.ndarray, lost: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return shifted copies of the templates that keep clear of the holes and of each other."""

    def counts(mask: np.ndarray) -> np.ndarray:
        return np.add.reduce(mask.reshape(len(mask), -1), 1, np.int32)

    hidden, free = np.zeros_like(lost), usable & ~_widened(lost)
    best, most = np.zeros_like(lost), np.zeros(len(lost), int)
    inside, active = inner(lost.shape[2:]), np.flatnonzero(counts(templates))
    # The first copy is not shifted, which suits a look-alike.
    shifts = np.random.default_rng(0).integers(lost.shape[2:], size=(_SHIFTS, lost.ndim - 2))
    for shift in [0, *shifts]:
        if not active.size:
            break
        copy = np.roll(templates[active], shift, tuple(range(2, lost.ndim))) & inside
        clear = counts(copy & free[active])
        better = clear > most[active]
        best[active[better]], most[active[better]] = copy[better], clear[better]
        fits = clear >= _CLEAR * counts(copy)
        hidden[active[fits]] |= copy[fits]
        free[active[fits]] &= ~_widened(_widened(copy[fits]))
        active = active[counts(hidden[active]) < _SHARE * lost[0].size]
    empty = counts(hidden) == 0
    hidden[empty] = best[empty]
    return hidden & usable


def _lines(template: np.ndarray, lost: np.ndarray) -> np.ndarray | None:
    """Where whole slices are lost, or many whole lines, return others; else return None.

    Single pixels would have neighbours within their own slice, which the lost ones lack.
    """
    for axis, length in enumerate(lost.shape):
        like, gone = (
            np.moveaxis(a, axis, 0).reshape(length, -1).all(axis=1) for a in (template, lost)
        )
        if like.mean() > 0.7 * template.mean() and lost.size >= 8 * length:
            run = round(like.sum() / np.count_nonzero(np.diff(like, prepend=False) & like))
            return _runs(np.asarray(gone), run).reshape(-1, *(1,) * (lost.ndim - 1 - axis))
    return None


def _runs(gone: np.ndarray, usual: int) -> np.ndarray:
    """Return runs of the ``usual`` length, or the longest that fit between known neighbours."""
    chosen = np.zeros_like(gone)
    for length, margin in product(range(usual, 0, -1), (2, 1)):
        for start in range(margin, len(gone) - length - margin + 1):
            if not (gone | chosen)[start - margin : start + length + margin].any():
                chosen[start : start + length] = True
        if chosen.any():
            return chosen
    # Holding out every third of the few known lines makes gaps twice as wide as the real ones.
    chosen[np.flatnonzero(~gone)[1:-1:3]] = True
    return chosen


def _widened(mask: np.ndarray) -> np.ndarray:
    wider = mask.copy()
    for axis in range(2, mask.ndim):
        lines = np.moveaxis(wider, axis, 0)
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return wider
