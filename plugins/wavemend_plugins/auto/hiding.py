"""Which known pixels of a window to hide, so that they are as hard to fill as its holes."""

from itertools import product

import numpy as np

from wavemend.plugin import ScaledProblem

# The share of a window's known pixels to hide.
_SHARE = 0.08
# Sparse dead pixels are copied only up to this share, so that the copies stay as lonely.
_SPECKS = 0.015
# Pixels left unhidden where two windows meet, and on their other edges. Fills are worse there.
_SEAM_MARGIN, _EDGE_MARGIN = 6, 2
# Far outside the image's range of about 0..1.
_WILD = 10


def holes_in(problem: ScaledProblem) -> np.ndarray:
    """Return the lost pixels that are to be filled."""
    return problem.lost if problem.ignored is None else problem.lost & ~problem.ignored


def _usable(window: ScaledProblem) -> np.ndarray:
    usable = ~window.lost
    wild = np.abs(window.data) > _WILD
    if wild.any():
        for _ in range(4):
            wild = _widened(wild)
        # Hot pixels that no real hole comes near have no say in the choice or the estimate.
        usable &= ~wild | (wild & holes_in(window)).any()
    for axis in range(1, usable.ndim):
        lines = np.moveaxis(usable, axis, 0)
        margin = min(_SEAM_MARGIN if axis == usable.ndim - 2 else _EDGE_MARGIN, len(lines) // 8)
        lines[:margin] = lines[len(lines) - margin :] = False
    return usable


def scattered(window: ScaledProblem, random: np.random.Generator) -> np.ndarray:
    """Return single known pixels, drawn at random."""
    shared = (window.lost == window.lost[0]).all()
    draws = random.random(window.shape[1:] if shared else window.shape, np.float32)
    return _usable(window) & (draws < _SHARE)


def like_holes(window: ScaledProblem, width: float, random: np.random.Generator) -> np.ndarray:
    """Return shifted copies of the holes that keep clear of them and of each other."""
    holes, usable = holes_in(window), _usable(window)
    share = holes.mean()
    dense = (share > 0.08 and width < 2) or share > 0.65
    if (dense or holes.ndim == 4) and (lines := _like_lines(window)) is not None:
        return lines
    if share == 0 or dense:
        # A shifted copy of dense, fine loss would be a much harder problem than the real one.
        # Beside a wide hole scattered loss is a much easier one, unless all data is sparse.
        sparse = (usable & ~_widened(holes)).sum() < 0.1 * usable.sum()
        return scattered(window, random) if width < 8 or sparse else np.zeros_like(holes)
    axes = tuple(range(1, holes.ndim))
    reaches = np.geomspace(2 * width + 2, max(holes.shape[1:]) / 2, 24)
    shifts = np.rint(random.uniform(-1, 1, (reaches.size, len(axes))) * reaches[:, None]).astype(
        int
    )
    hidden, free = np.zeros_like(holes), usable & ~_widened(window.lost)
    best, most = hidden, 0
    for shift in shifts:
        copy = np.roll(holes, shift, axes)
        clear = int(np.count_nonzero(copy & free))
        if clear > most:
            best, most = copy, clear
        if clear >= 0.7 * share * holes.size:
            hidden |= copy & usable
            free &= ~_widened(copy)
            if hidden.mean() > (np.clip(share, _SPECKS, _SHARE) if width < 2 else _SHARE):
                break
    return hidden if hidden.any() else best & usable


def _like_lines(window: ScaledProblem) -> np.ndarray | None:
    """Where whole slices are lost, or many whole lines, return others; else return None.

    Single hidden pixels would have neighbours within their own slice, which the lost ones lack.
    """
    holes = np.logical_and.reduce(holes_in(window))
    for axis in range(holes.ndim):
        gone = np.moveaxis(holes, axis, 0).reshape(holes.shape[axis], -1).all(axis=1)
        if gone.mean() > 0.7 * holes.mean() and holes.size >= 8 * len(gone):
            chosen = _like_runs(gone)
            if chosen.any():
                return chosen.reshape(-1, *(1,) * (holes.ndim - 1 - axis)) & ~window.lost
    return None


def _like_runs(gone: np.ndarray) -> np.ndarray:
    """Return runs as long as those in ``gone``, or as long as fit between known neighbours."""
    chosen = np.zeros_like(gone)
    usual = round(gone.sum() / np.count_nonzero(np.diff(gone, prepend=False) & gone))
    for length, margin in product(range(usual, 0, -1), (2, 1)):
        for start in range(margin, len(gone) - length - margin + 1):
            if not (gone | chosen)[start - margin : start + length + margin].any():
                chosen[start : start + length] = True
        if chosen.any():
            return chosen
    # Hiding every third of the few known lines makes gaps twice as wide as the real ones.
    chosen[np.flatnonzero(~gone)[1:-1:3]] = True
    return chosen


def _widened(mask: np.ndarray) -> np.ndarray:
    wider = mask.copy()
    for axis in range(1, mask.ndim):
        lines = np.moveaxis(wider, axis, 0)
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return wider
