"""The graph that links each pixel to those beside it and to those with the most similar patches."""

from typing import NamedTuple

import numpy as np

from wavemend_plugins.total_variation import graph_kernels
from wavemend_plugins.total_variation.strips import over_strips

_ADJACENT = 4
# The least weight of a link; with none, a pixel unlike all others could take any value.
_FLOOR = 0.005
# A pixel whose links all match perfectly has this much weight, as in local total variation.
_FULL_WEIGHT = 2.0
# Smooth patches are the best match of many others. Such hubs would set the step for all pixels.
_MOST_INFLOW = 3.0


class Graph(NamedTuple):
    """Each link's far end and the root of its weight, as `graph_kernels` lays them out."""

    targets: np.ndarray
    strengths: np.ndarray
    #: An upper bound on the largest eigenvalue of the graph's Laplacian.
    bound: float


def build_graph(
    guide: np.ndarray, patch: int, window: int, neighbours: int, similarity: float
) -> Graph:
    """Link the pixels of ``guide``, with weights exp(−(patch RMS difference / similarity)²)."""
    targets, distances = find_links(guide, patch, window, neighbours)
    weights = np.exp(distances / np.float32(-(similarity**2)))
    weights += np.float32(_FLOOR) * np.isfinite(distances)
    # Adjacent links count double, which keeps groups of similar pixels from drifting apart.
    weights[:, :_ADJACENT] *= 2
    # Halfway to equal sums: pixels on edges keep some hold without forcing poor matches.
    totals = np.maximum(weights.sum(axis=1, keepdims=True), _FLOOR)
    weights *= _FULL_WEIGHT / np.sqrt(totals * (2 * _ADJACENT + neighbours))
    inflow = np.zeros(guide[0].size, np.float32)
    graph_kernels.limit_inflow(targets.ravel(), weights.ravel(), _MOST_INFLOW, inflow)
    strengths = np.sqrt(weights, out=weights)
    return Graph(targets, strengths, _laplacian_bound(targets, strengths))


def find_links(
    guide: np.ndarray, patch: int, window: int, neighbours: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each link's target and the mean squared difference of its patches.

    The first four links go to the adjacent pixels. A link that the image has no room for leads
    back to its pixel, at an infinite distance.
    """
    channels, rows, columns = guide.shape
    offsets, margin = _offsets(window), window // 2 + patch // 2
    padded = np.pad(guide, ((0, 0), (margin, margin), (margin, margin)), "symmetric")

    def best(count: int, first: int, last: int) -> np.ndarray:
        matches = np.empty((rows, count, columns), np.int32)
        room = np.empty((rows, 2 * columns + patch - 1), np.float32)
        arguments = padded, offsets, first, last, patch, matches, room
        over_strips(graph_kernels.match_patches, rows, guide.size * (last - first), *arguments)
        return matches

    matches = np.hstack([best(_ADJACENT, 0, _ADJACENT), best(neighbours, _ADJACENT, len(offsets))])
    missing = matches == graph_kernels.NO_MATCH
    targets = (offsets @ (columns, 1)).astype(np.int32).take(matches & graph_kernels.OFFSET_BITS)
    targets[missing] = 0
    targets += np.arange(rows * columns, dtype=np.int32).reshape(rows, 1, columns)
    matches &= ~graph_kernels.OFFSET_BITS
    distances = matches.view(np.float32) / np.float32(channels * patch**2)
    distances[missing] = np.inf
    return targets.view(np.uint32), distances


def _offsets(window: int) -> np.ndarray:
    """Return the (row, column) offsets within a window, nearest first, so that those win ties."""
    offsets = np.argwhere(np.ones((window, window))) - window // 2
    return np.ascontiguousarray(offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")[1:]])


def _laplacian_bound(targets: np.ndarray, strengths: np.ndarray) -> float:
    """Return Merris' bound: the largest sum of a degree and the mean degree of its neighbours."""
    degrees, around = np.zeros((2, targets[:, 0].size), np.float32)
    graph_kernels.spread(targets, strengths, np.ones_like(degrees), degrees)
    graph_kernels.spread(targets, strengths, degrees, around)
    return float(np.max(degrees + around / np.maximum(degrees, 1e-9))) or 1.0
