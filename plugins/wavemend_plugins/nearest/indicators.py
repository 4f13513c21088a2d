"""Telling classes from continuous values, and a few indicator images for any number of classes."""

import numpy as np

# More classes than this share indicators. Each indicator costs a smooth fill.
_MOST_INDICATORS = 8
# Values are classes if there are this few, or if this share of neighbours is equal on every axis.
_FEW_VALUES, _FLAT_SHARE = 32, 0.5
# The biharmonic fill sees two pixels around a hole.
_RIM = 2


def class_indicators(data: np.ndarray, holes: np.ndarray, sources: np.ndarray) -> np.ndarray | None:
    """Return float32 (indicators, *spatial), 1 where a pixel is of the indicator's classes.

    ``sources`` is the flat index of each pixel's closest known one. Continuous values give None.
    """
    from scipy.ndimage import maximum_filter

    rim = maximum_filter(holes, 2 * _RIM + 1) & ~holes
    numbers = np.zeros(np.count_nonzero(rim), np.int64)
    for channel in data:
        values, ranks = np.unique(channel[rim], return_inverse=True)
        numbers = np.unique(numbers * len(values) + ranks, return_inverse=True)[1]
    classes = np.full(holes.shape, -1)
    classes[rim] = numbers
    count = int(numbers.max()) + 1
    if count > _FEW_VALUES and not _mostly_flat(classes):
        return None
    shared = _share_out(classes.reshape(-1)[sources], count)
    indicators = np.zeros((min(count, _MOST_INDICATORS), *holes.shape), np.float32)
    indicators[(shared[numbers], *np.nonzero(rim))] = 1
    return indicators


def _neighbours(classes: np.ndarray, axis: int) -> np.ndarray:
    """Return the classes (2, pairs) of the pixels that have one and are adjacent along an axis."""
    lines = np.moveaxis(classes, axis, 0)
    both = (lines[1:] >= 0) & (lines[:-1] >= 0)
    return np.stack([lines[1:][both], lines[:-1][both]])


def _mostly_flat(classes: np.ndarray) -> bool:
    pairs = (_neighbours(classes, axis) for axis in range(classes.ndim))
    shares = [np.mean(first == second) for first, second in pairs if first.size]
    return min(shares, default=0) >= _FLAT_SHARE


def _share_out(classes: np.ndarray, count: int) -> np.ndarray:
    """Give each class the indicator with which it has the shortest border, as in a coloured map."""
    shared = np.arange(count) % _MOST_INDICATORS
    if count <= _MOST_INDICATORS:
        return shared
    pairs = np.hstack([_neighbours(classes, axis) for axis in range(classes.ndim)])
    pairs = pairs[:, pairs[0] != pairs[1]]
    later, earlier = pairs.max(axis=0), pairs.min(axis=0)
    order = np.argsort(later)
    ends = np.searchsorted(later[order], np.arange(count + 1))
    for number in np.unique(later):
        beside = shared[earlier[order[ends[number] : ends[number + 1]]]]
        borders = np.bincount(beside, minlength=_MOST_INDICATORS)
        if borders[shared[number]]:
            shared[number] = (number + np.roll(borders, -number).argmin()) % _MOST_INDICATORS
    return shared
