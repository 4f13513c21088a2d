"""Which known pixels of some windows to hold out, so that they have the shape of the real holes."""

from dataclasses import replace
from itertools import product

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.core.scaled import ScaledProblem
from wavemend.validation.holes import Holes

# The share of a window to hold out. More gives more evidence, on a problem that is too hard.
_SHARE = 0.08
# So many shifts of a template are tried, and one is kept if this share of it is clear of holes.
_SHIFTS, _CLEAR = 24, 0.7
# Fills are worse near the edge of a window, so nothing is held out there.
_MARGIN = 4
# Another plane that lacks this share of the real holes is made to lack the held-out pixels too.
_SAME_DAMAGE = 0.8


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


def without(window: ScaledProblem, hidden: np.ndarray) -> ScaledProblem:
    """Return the window without ``hidden``, which planes that share its holes then lack as well."""
    others, holes = window.others, window.holes

    def read(index: tuple[int, ...], box: Box) -> ScaledProblem:
        assert others is not None
        part = others.read(index, box)
        corner = np.array([edge.start for edge in box]) - window.origin
        start, stop = np.maximum(corner, 0), np.minimum(corner + part.shape[1:], holes.shape[1:])
        if (start >= stop).any():
            return part
        here = (slice(None), *map(slice, start, stop))
        there = (slice(None), *map(slice, start - corner, stop - corner))
        shared = part.lost[there][holes[here]]
        if shared.size == 0 or shared.mean() < _SAME_DAMAGE:
            return part
        also = np.zeros_like(part.lost)
        also[there] = hidden[here]
        return part.without(also)

    return replace(window.without(hidden), others=others and replace(others, read=read))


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
