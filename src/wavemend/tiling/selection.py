"""Choosing holes by their size, or by whether they touch the edge, without loading the image.

Blocks are labelled one at a time. A first pass joins the labels that meet across block borders,
after which any block can be judged alone.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from wavemend.arrays.boxes import Box, Index, extent
from wavemend.arrays.lazy import Windowed
from wavemend.tiling.job import Job
from wavemend.tiling.outcome import anywhere


class _Holes(NamedTuple):
    """Some labels of a block, with the size of each whole hole and whether it touches the edge."""

    labels: np.ndarray
    sizes: np.ndarray
    open: np.ndarray


class LeftAlone(Windowed):
    """The ignore mask of ``job``, with the holes added that are too large or not enclosed."""

    def __init__(self, job: Job, max_hole_size: int | None, enclosed_only: bool) -> None:
        self.shape, self.dtype, self.chunks = job.layout.shape, np.dtype(bool), job.chunks
        self._job, self._enclosed_only = job, enclosed_only
        self._largest = np.inf if max_hole_size is None else max_hole_size
        self._crossing: dict[tuple[Index, int], dict[Index, _Holes]] = {}
        axis = job.layout.channel_axis
        for plane in [] if job.untiled else job.layout.planes():
            for channel in range(1 if axis is None else self.shape[axis]):
                self._crossing[plane, channel] = _trace(job, partial(self._lost, plane, channel))[0]

    def __getitem__(self, box: Box) -> np.ndarray:
        job, layout = self._job, self._job.layout
        plane = tuple(box[axis].start for axis in layout.plane_axes)
        spatial = tuple(box[axis] for axis in sorted(layout.axes))
        marked = job.grid.gather(spatial, partial(self._unwanted, plane))
        ignored = job.read(plane, spatial).ignored
        return job.arranged(marked if ignored is None else marked | ignored).reshape(extent(box))

    def count(self) -> tuple[int, int]:
        """Return how many holes are left alone, and their pixels, whichever channels they lack."""
        totals = [
            _trace(self._job, partial(self._unwanted_anywhere, plane))[1:]
            for plane in self._job.layout.planes()
        ]
        return sum(holes for holes, _ in totals), sum(pixels for _, pixels in totals)

    def _lost(self, plane: Index, channel: int, tile: Index) -> np.ndarray:
        return self._job.read(plane, self._job.grid.box(tile)).lost[channel]

    def _unwanted_anywhere(self, plane: Index, tile: Index) -> np.ndarray:
        return anywhere(self._unwanted(plane, tile))

    def _unwanted(self, plane: Index, tile: Index) -> np.ndarray:
        channels = []
        for channel, lost in enumerate(self._job.read(plane, self._job.grid.box(tile)).lost):
            labels, sizes, touching = _label(self._job, tile, lost)
            if crossing := self._crossing.get((plane, channel), {}).get(tile):
                sizes[crossing.labels], touching[crossing.labels] = crossing.sizes, crossing.open
            leave = (sizes > self._largest) | (touching & self._enclosed_only)
            channels.append(leave[labels] & lost)
        return np.stack(channels)


def _label(job: Job, tile: Index, lost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a block's labels, each one's size, and whether it touches the image's edge."""
    labels, count = ndimage.label(lost)
    touching = np.zeros(count + 1, bool)
    for axis in (-2, -1):
        if tile[axis] == 0:
            touching[labels.take(0, axis)] = True
        if tile[axis] == job.grid.counts[axis] - 1:
            touching[labels.take(-1, axis)] = True
    return labels, np.bincount(labels[lost], minlength=count + 1), touching


def _trace(job: Job, lost: Callable[[Index], np.ndarray]) -> tuple[dict[Index, _Holes], int, int]:
    """Return the holes on each block's faces, and the number of holes and pixels in the plane."""
    blocks: dict[Index, tuple[int, _Holes]] = {}
    waiting: dict[tuple[Index, int], np.ndarray] = {}
    links = [np.empty((2, 0), int)]
    nodes = inner = pixels = 0
    for tile in job.grid.indices():
        labels, sizes, touching = _label(job, tile, lost(tile))
        faces = [(labels.take(0, axis), labels.take(-1, axis)) for axis in range(labels.ndim)]
        outer = np.setdiff1d(np.concatenate([f.ravel() for pair in faces for f in pair]), [0])
        numbers = np.full(len(sizes), -1)
        numbers[outer] = nodes + np.arange(len(outer))
        for axis, (first, last) in enumerate(faces):
            if tile[axis]:
                pairs = np.stack([waiting.pop((tile, axis)).ravel(), numbers[first].ravel()])
                links.append(np.unique(pairs[:, (pairs >= 0).all(axis=0)], axis=1))
            if tile[axis] + 1 < job.grid.counts[axis]:
                waiting[(*tile[:axis], tile[axis] + 1, *tile[axis + 1 :]), axis] = numbers[last]
        blocks[tile] = nodes, _Holes(outer, sizes[outer], touching[outer])
        nodes, inner = nodes + len(outer), inner + len(sizes) - 1 - len(outer)
        pixels += int(sizes.sum())
    if nodes == 0:
        return {}, inner, pixels
    ends = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (nodes, nodes))
    count, groups = sparse.csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(groups, np.concatenate([own.sizes for _, own in blocks.values()]))
    opened = np.bincount(groups, np.concatenate([own.open for _, own in blocks.values()])) > 0
    joined = {}
    for tile, (start, own) in blocks.items():
        members = groups[start : start + len(own.labels)]
        joined[tile] = _Holes(own.labels, sizes[members].astype(int), opened[members])
    return joined, inner + count, pixels
