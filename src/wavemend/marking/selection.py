"""Measuring whole holes, and choosing them by size or place, without loading the image.

Blocks are labelled one at a time. A first pass joins the labels that meet across block borders,
after which any block can be judged alone.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from wavemend.arrays.boxes import Box, Grid, Index, anywhere, extent
from wavemend.arrays.cache import Cache
from wavemend.core.layout import Layout
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import distribute, in_lots

_BLOCK_SIDE = {2: 1024, 3: 128}

#: Returns what is marked in a box of a plane, as (channels, *spatial).
MarkReader = Callable[[Index, Box], np.ndarray]
#: Says without reading that all of a box is marked, or none of it; None if that is not known.
Uniform = Callable[[Index, Box], bool | None]


def _unknown(plane: Index, box: Box) -> None:
    return None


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


class _Labelled(NamedTuple):
    """A block: the holes on its faces, and the census of the others.

    For each axis, ``faces`` has the first and the last face as places in ``outer``, and -1 where
    there is no hole. A face that is the same throughout has one entry.
    """

    outer: _Crossing
    faces: list[tuple[np.ndarray, np.ndarray]]
    inner: Census


class Selection:
    """The holes of ``lost`` that are too large or not enclosed."""

    def __init__(
        self,
        lost: MarkReader,
        layout: Layout,
        max_hole_size: int | None,
        enclosed_only: bool,
        uniform: Uniform = _unknown,
    ) -> None:
        self._uniform, self._channels = uniform, range(layout.channels)
        self._lost, self._enclosed_only, self._grid = lost, enclosed_only, _blocks(layout)
        self._largest = np.inf if max_hole_size is None else max_hole_size
        self._judged: Cache[np.ndarray] = Cache(2 * 3 ** len(layout.axes))
        # Traced now, so that the workers of a cluster need not each read the whole image.
        self._crossing = {
            (plane, channel): _trace(self._grid, partial(_channel, lost, channel), uniform, plane)[
                0
            ]
            for plane in (layout.planes() if max(self._grid.counts) > 1 else ())
            for channel in range(layout.channels)
        }

    def unwanted(self, plane: Index, box: Box) -> np.ndarray:
        """Return the samples of a box that belong to holes which are left alone."""
        return self._grid.gather(
            box, lambda block: self._judged.get((plane, block), partial(self._judge, plane, block))
        )

    def uniformly_unwanted(self, plane: Index, box: Box) -> bool | None:
        """Say without reading whether all of a box is left alone, or none; None if not known."""
        verdicts = set[bool | None]()
        for block in self._grid.touching(box):
            if not (lost := self._uniform(plane, self._grid.box(block))):
                verdicts.add(lost)
                continue
            for channel in self._channels:
                hole = self._crossing.get((plane, channel), {}).get(block)
                verdicts.add(hole and bool(self._leaves(hole.sizes, hole.open)[0]))
        return verdicts.pop() if len(verdicts) == 1 else None

    def _leaves(self, sizes: np.ndarray, touching: np.ndarray) -> np.ndarray:
        return (sizes > self._largest) | (touching & self._enclosed_only)

    def _judge(self, plane: Index, block: Index) -> np.ndarray:
        channels = []
        for channel, lost in enumerate(self._lost(plane, self._grid.box(block))):
            labels, sizes, touching = _label(self._grid, block, lost)
            if crossing := self._crossing.get((plane, channel), {}).get(block):
                sizes[crossing.labels], touching[crossing.labels] = crossing.sizes, crossing.open
            channels.append(self._leaves(sizes, touching)[labels] & lost)
        return np.stack(channels)


def census(marked: MarkReader, layout: Layout, uniform: Uniform = _unknown) -> Census:
    """Count the holes of every plane, whichever channels they lack."""
    grid = _blocks(layout)
    count = partial(_census, grid, partial(_channel, marked, None), uniform)
    spread = distribute if max(grid.counts) == 1 else map
    return reduce(_joined, spread(count, in_lots(layout.planes())), Census())


def _census(grid: Grid, marked: MarkReader, uniform: Uniform, planes: list[Index]) -> Census:
    return reduce(_joined, (_trace(grid, marked, uniform, plane)[1] for plane in planes))


def _channel(marked: MarkReader, channel: int | None, plane: Index, box: Box) -> np.ndarray:
    return anywhere(marked(plane, box)) if channel is None else marked(plane, box)[channel]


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


def _labelled(grid: Grid, marked: MarkReader, plane: Index, block: Index) -> _Labelled:
    lost = marked(plane, grid.box(block))
    if (everywhere := bool(lost.all())) or not lost.any():
        return _throughout(grid, block, everywhere)
    labels, sizes, touching = _label(grid, block, lost)
    faces = [(labels.take(0, axis), labels.take(-1, axis)) for axis in range(labels.ndim)]
    outer = np.setdiff1d(np.concatenate([face.ravel() for pair in faces for face in pair]), [0])
    places = np.full(len(sizes), -1, np.int32)
    places[outer] = np.arange(len(outer))
    return _Labelled(
        _Crossing(outer, sizes[outer], touching[outer]),
        [(places[first].ravel(), places[last].ravel()) for first, last in faces],
        _of_sizes(sizes[places < 0][1:]),
    )


def _throughout(grid: Grid, block: Index, lost: bool) -> _Labelled:
    """Return a block that is one hole, or has none."""
    on_edge = any(block[axis] in (0, grid.counts[axis] - 1) for axis in (-2, -1))
    hole = (1, math.prod(extent(grid.box(block))), on_edge)
    face = np.array([0 if lost else -1])
    outer = _Crossing(*(np.full(int(lost), value) for value in hole))
    return _Labelled(outer, [(face, face)] * len(block), Census())


def _trace(
    grid: Grid, marked: MarkReader, uniform: Uniform, plane: Index
) -> tuple[dict[Index, _Crossing], Census]:
    """Return the holes on each block's faces, and the census of the plane."""
    if max(grid.counts) == 1:
        block = (0,) * len(grid.counts)
        return {}, _of_sizes(_label(grid, block, marked(plane, grid.box(block)))[1][1:])
    unknown = (block for block in grid.indices() if uniform(plane, grid.box(block)) is None)
    labelled = distribute(partial(_labelled, grid, marked, plane), unknown)
    blocks: dict[Index, tuple[int, _Crossing]] = {}
    waiting: dict[tuple[Index, int], np.ndarray] = {}
    links = [np.empty((2, 0), int)]
    nodes, inner = 0, Census()
    for block in grid.indices():
        check_cancelled()
        lost = uniform(plane, grid.box(block))
        own = next(labelled) if lost is None else _throughout(grid, block, lost)
        inner = _joined(inner, own.inner)
        before = [waiting.pop((block, axis), None) for axis in range(len(block))]
        if not own.outer.labels.size:
            continue
        for axis, faces in enumerate(own.faces):
            first, last = (np.where(face < 0, -1, face + np.int64(nodes)) for face in faces)
            if (other := before[axis]) is not None:
                pairs = np.stack(np.broadcast_arrays(other, first))
                pairs = pairs[:, (pairs >= 0).all(axis=0)]
                links.append(np.unique(pairs, axis=1) if pairs.shape[1] > 1 else pairs)
            if block[axis] + 1 < grid.counts[axis]:
                waiting[(*block[:axis], block[axis] + 1, *block[axis + 1 :]), axis] = last
        blocks[block], nodes = (nodes, own.outer), nodes + len(own.outer.labels)
    if nodes == 0:
        return {}, inner
    ends = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (nodes, nodes))
    groups = sparse.csgraph.connected_components(graph, directed=False)[1]
    sizes = np.bincount(groups, np.concatenate([own.sizes for _, own in blocks.values()]))
    opened = np.bincount(groups, np.concatenate([own.open for _, own in blocks.values()])) > 0
    joined = {}
    for block, (start, outer) in blocks.items():
        members = groups[start : start + len(outer.labels)]
        joined[block] = _Crossing(outer.labels, sizes[members].astype(int), opened[members])
    return joined, _joined(inner, _of_sizes(sizes))
