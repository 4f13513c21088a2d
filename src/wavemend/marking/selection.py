"""Measuring whole holes, and choosing them by size or place, without loading the image.

Blocks are labelled one at a time. A first pass joins the labels that meet across block borders,
after which any block can be judged alone.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from wavemend.arrays.boxes import Box, Grid, Index, anywhere
from wavemend.arrays.cache import Cache
from wavemend.core.layout import Layout
from wavemend.core.progress import check_cancelled

_BLOCK_SIDE = {2: 1024, 3: 128}

#: Returns what is marked in a box of a plane, as (channels, *spatial).
MarkReader = Callable[[Index, Box], np.ndarray]


class Census(NamedTuple):
    """How many holes there are, their pixels, and those of the largest."""

    holes: int = 0
    pixels: int = 0
    largest: int = 0


class _Crossing(NamedTuple):
    """Some labels of a block, with the size of each whole hole and whether it touches the edge."""

    labels: np.ndarray
    sizes: np.ndarray
    open: np.ndarray


class Selection:
    """The holes of ``lost`` that are too large or not enclosed."""

    def __init__(
        self, lost: MarkReader, layout: Layout, max_hole_size: int | None, enclosed_only: bool
    ) -> None:
        self._lost, self._enclosed_only, self._grid = lost, enclosed_only, _blocks(layout)
        self._largest = np.inf if max_hole_size is None else max_hole_size
        self._judged: Cache[np.ndarray] = Cache(2 * 3 ** len(layout.axes))
        # Traced now, so that the workers of a cluster need not each read the whole image.
        self._crossing = {
            (plane, channel): _trace(self._grid, partial(self._channel, plane, channel))[0]
            for plane in (layout.planes() if max(self._grid.counts) > 1 else ())
            for channel in range(layout.channels)
        }

    def unwanted(self, plane: Index, box: Box) -> np.ndarray:
        """Return the samples of a box that belong to holes which are left alone."""
        return self._grid.gather(
            box, lambda block: self._judged.get((plane, block), partial(self._judge, plane, block))
        )

    def _channel(self, plane: Index, channel: int, box: Box) -> np.ndarray:
        return self._lost(plane, box)[channel]

    def _judge(self, plane: Index, block: Index) -> np.ndarray:
        channels = []
        for channel, lost in enumerate(self._lost(plane, self._grid.box(block))):
            labels, sizes, touching = _label(self._grid, block, lost)
            if crossing := self._crossing.get((plane, channel), {}).get(block):
                sizes[crossing.labels], touching[crossing.labels] = crossing.sizes, crossing.open
            leave = (sizes > self._largest) | (touching & self._enclosed_only)
            channels.append(leave[labels] & lost)
        return np.stack(channels)


def census(marked: MarkReader, layout: Layout) -> Census:
    """Count the holes of every plane, whichever channels they lack."""

    def pixels(plane: Index, box: Box) -> np.ndarray:
        return anywhere(marked(plane, box))

    total, grid = Census(), _blocks(layout)
    for plane in layout.planes():
        total = _joined(total, _trace(grid, partial(pixels, plane))[1])
    return total


def _blocks(layout: Layout) -> Grid:
    return Grid.regular(layout.plane_shape, _BLOCK_SIDE[len(layout.axes)])


def _joined(one: Census, other: Census) -> Census:
    return Census(
        one.holes + other.holes, one.pixels + other.pixels, max(one.largest, other.largest)
    )


def _of_sizes(sizes: np.ndarray) -> Census:
    return Census(len(sizes), int(sizes.sum()), int(sizes.max(initial=0)))


def _label(grid: Grid, block: Index, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a block's labels, each one's size, and whether it touches the image's edge."""
    labels, count = ndimage.label(lost)
    touching = np.zeros(count + 1, bool)
    for axis in (-2, -1):
        if block[axis] == 0:
            touching[labels.take(0, axis)] = True
        if block[axis] == grid.counts[axis] - 1:
            touching[labels.take(-1, axis)] = True
    return labels, np.bincount(labels[lost], minlength=count + 1), touching


def _trace(grid: Grid, lost: Callable[[Box], np.ndarray]) -> tuple[dict[Index, _Crossing], Census]:
    """Return the holes on each block's faces, and the census of the plane."""
    blocks: dict[Index, tuple[int, _Crossing]] = {}
    waiting: dict[tuple[Index, int], np.ndarray] = {}
    links = [np.empty((2, 0), int)]
    nodes, inner = 0, Census()
    for block in grid.indices():
        check_cancelled()
        labels, sizes, touching = _label(grid, block, lost(grid.box(block)))
        if max(grid.counts) == 1:
            return {}, _of_sizes(sizes[1:])
        faces = [(labels.take(0, axis), labels.take(-1, axis)) for axis in range(labels.ndim)]
        outer = np.setdiff1d(np.concatenate([f.ravel() for pair in faces for f in pair]), [0])
        numbers = np.full(len(sizes), -1)
        numbers[outer] = nodes + np.arange(len(outer))
        for axis, (first, last) in enumerate(faces):
            if block[axis]:
                pairs = np.stack([waiting.pop((block, axis)).ravel(), numbers[first].ravel()])
                links.append(np.unique(pairs[:, (pairs >= 0).all(axis=0)], axis=1))
            if block[axis] + 1 < grid.counts[axis]:
                waiting[(*block[:axis], block[axis] + 1, *block[axis + 1 :]), axis] = numbers[last]
        blocks[block] = nodes, _Crossing(outer, sizes[outer], touching[outer])
        nodes, inner = nodes + len(outer), _joined(inner, _of_sizes(sizes[numbers < 0][1:]))
    if nodes == 0:
        return {}, inner
    ends = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (nodes, nodes))
    groups = sparse.csgraph.connected_components(graph, directed=False)[1]
    sizes = np.bincount(groups, np.concatenate([own.sizes for _, own in blocks.values()]))
    opened = np.bincount(groups, np.concatenate([own.open for _, own in blocks.values()])) > 0
    joined = {}
    for block, (start, own) in blocks.items():
        members = groups[start : start + len(own.labels)]
        joined[block] = _Crossing(own.labels, sizes[members].astype(int), opened[members])
    return joined, _joined(inner, _of_sizes(sizes))
