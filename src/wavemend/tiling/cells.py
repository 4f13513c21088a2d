"""Where the holes of a window lie and how wide they are, measured in small cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from wavemend.arrays.boxes import (
    Box,
    Shape,
    bounding,
    extent,
    grown,
    overlap,
    placed,
    whole,
    within,
)

#: A hole sways its own fill over about this many times its depth.
SWAY = 3
# Starting a solver costs as much as solving this many cells.
_START_COST = 256


def pooled(values: np.ndarray, side: int) -> np.ndarray:
    """Add up (channels, *spatial) over cells of ``side``. For booleans that is "any"."""
    for axis in range(1, values.ndim):
        lines = np.moveaxis(values, axis, 0)
        total = lines[::side].copy(order="K")
        for offset in range(1, side):
            more = lines[offset::side]
            total[: len(more)] += more
        values = np.moveaxis(total, 0, axis)
    return values


def spread(cells: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array of ``shape`` (channels, *spatial) that repeats each cell's value."""
    for axis in range(1, cells.ndim):
        cells = cells.repeat(side, axis)
    return cells[whole(shape)]


def dilated(cells: np.ndarray, steps: int = 1) -> np.ndarray:
    """Return the cells of (channels, *spatial) that are at most ``steps`` from a marked one."""
    return ndimage.maximum_filter(cells, (1,) + (2 * steps + 1,) * (cells.ndim - 1))


def depths(empty: np.ndarray) -> np.ndarray:
    """Return each cell's distance in cells from one with data, channel by channel."""
    distances = np.stack([ndimage.distance_transform_cdt(channel) for channel in empty])
    return np.where(distances < 0, np.iinfo(distances.dtype).max, distances)


def local_depth(depth: np.ndarray, deepest: int) -> np.ndarray:
    """Return how deep the hole gets, up to ``deepest``, that each cell borders or lies in."""
    depth = np.minimum(depth, deepest)
    return (dilated(depth, deepest) * dilated(depth > 0)).max(axis=0)


@dataclass(frozen=True)
class HoleMap:
    """The holes that touch a box of cells. A hole here is a connected set of cells without data."""

    #: The cells that were looked at.
    region: Box
    #: The holes that are narrow enough to be solved in one window: each one's box with its rim,
    #: and which cells of that box it and its rim take up.
    bounded: list[tuple[Box, np.ndarray]]
    #: The depth of each cell of ``region``, for each channel.
    depth: np.ndarray
    #: The same in the other, vast holes, and 0 elsewhere.
    vast_depth: np.ndarray


def survey(
    empty: Callable[[Box], np.ndarray], shape: Shape, box: Box, margin: int, widest: int
) -> HoleMap:
    """Follow the holes at ``box`` until each has ended or proved wider than ``widest`` cells."""
    while True:
        region = grown(box, margin, shape)
        cells = empty(region)
        labels, _ = ndimage.label(cells.any(axis=0), np.ones((3,) * len(shape)))
        places = ndimage.find_objects(labels)
        touching = np.unique(labels[within(grown(box, 1, shape), region)])
        found = {n: placed(places[n - 1], region) for n in touching if n}
        rims = {n: grown(at, 1, shape) for n, at in found.items() if max(extent(at)) <= widest}
        if all(overlap(rim, region) == rim for rim in rims.values()):
            break
        margin *= 2
    bounded = [(rim, dilated(labels[None, *within(rim, region)] == n)) for n, rim in rims.items()]
    vast = np.isin(labels, [n for n in found if n not in rims])
    depth = depths(cells)
    return HoleMap(region, bounded, depth, depth * vast)


def pieces(needed: np.ndarray, margins: np.ndarray, solid: np.ndarray) -> list[tuple[Box, Box]]:
    """Cover the ``needed`` cells cheaply with boxes that cut no ``solid`` ones apart.

    Returns each box, and the same with its margin.
    """
    return _cheapest(needed, margins, solid, whole(needed.shape))[1]


def _cheapest(
    needed: np.ndarray, margins: np.ndarray, solid: np.ndarray, region: Box
) -> tuple[int, list[tuple[Box, Box]]]:
    tight = bounding(needed[region])
    if tight is None:
        return 0, []
    box = placed(tight, region)
    margin = int(margins[box][needed[box]].max())
    window = grown(box, margin, needed.shape)
    cost = math.prod(extent(window)) + _START_COST
    axis = int(np.argmax(extent(box)))
    if extent(box)[axis] > 4 * margin and pooled(needed[box][None], 2 * margin).mean() < 0.8:
        middle = (box[axis].start + box[axis].stop) // 2
        if solid[(*box[:axis], slice(middle - 1, middle + 1), *box[axis + 1 :])].any():
            return cost, [(box, window)]
        halves = [
            _cheapest(needed, margins, solid, (*box[:axis], half, *box[axis + 1 :]))
            for half in (slice(box[axis].start, middle), slice(middle, box[axis].stop))
        ]
        if (split := halves[0][0] + halves[1][0]) < 0.9 * cost:
            return split, halves[0][1] + halves[1][1]
    return cost, [(box, window)]
