"""Gaps along a stack: for how many planes on end a pixel is lost."""

from collections.abc import Callable

import numpy as np

from wavemend.arrays.boxes import Box, Index, within
from wavemend.core.layout import Layout
from wavemend.marking.geometry import Geometry


def in_long_gaps(
    lost: Callable[[Index, Box], np.ndarray],
    layout: Layout,
    geometry: Geometry,
    longest: int,
    plane: Index,
    box: Box,
) -> np.ndarray:
    """Return the samples of a box that are ``lost`` in more than ``longest`` planes on end.

    In a volume, the slices count as the planes.
    """
    if len(box) == 3:
        depth = slice(max(box[0].start - longest, 0), box[0].stop + longest)
        wide = (slice(*depth.indices(layout.plane_shape[0])[:2]), *box[1:])
        return (_run_lengths(lost(plane, wide)) > longest)[:, *within(box, wide)]
    own, axis = lost(plane, box), geometry.along
    lengths = own.astype(np.int32)
    if axis is None:
        return lengths > longest
    series = geometry.series.get(axis)
    order = range(layout.plane_counts[axis]) if series is None else series.order
    place = plane[axis] if series is None else series.places[plane[axis]]
    for others in (order[:place][::-1], order[place + 1 :]):
        unbroken = own
        for other in others[:longest]:
            if not (unbroken := unbroken & (lengths <= longest)).any():
                break
            unbroken = unbroken & lost((*plane[:axis], int(other), *plane[axis + 1 :]), box)
            lengths += unbroken
    return lengths > longest


def _run_lengths(lost: np.ndarray) -> np.ndarray:
    """Return the length of the run along the slices that each lost sample is part of."""
    lengths = lost.astype(np.int32)
    for z in range(1, lost.shape[1]):
        lengths[:, z] += lengths[:, z - 1] * lost[:, z]
    for z in reversed(range(lost.shape[1] - 1)):
        np.maximum(lengths[:, z], lengths[:, z + 1] * lost[:, z], out=lengths[:, z])
    return lengths
