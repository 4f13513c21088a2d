"""What detectors have found. It is shown on a paint layer, and counts until it is erased there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from wavemend.gui.layers.drawings import FOUND, PointsDrawing
from wavemend.gui.layers.placing import to_world
from wavemend.gui.layers.records import record_of


@dataclass(frozen=True, eq=False)
class Findings:
    """The samples that searches have found, sorted by their place on the paint layer."""

    #: The layer's shape, and each sample's indices in it. They have fractions on a coarse layer.
    shape: tuple[int, ...]
    points: np.ndarray
    channels: np.ndarray
    #: Whether the last search has found it, or it was rejected before. Undo brings others back.
    offered: np.ndarray
    #: The keywords of the last search.
    search: dict[str, Any]

    @cached_property
    def index(self) -> tuple[np.ndarray, ...]:
        """The layer's pixel for each sample."""
        return tuple(np.floor(self.points + 0.5).astype(int).T)

    @cached_property
    def places(self) -> np.ndarray:
        """The same as flat indices."""
        return np.asarray(np.ravel_multi_index(self.index, self.shape))

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each sample's finding: pixels that touch within a plane are one."""
        places, (*_, rows, columns), pairs = self.places, self.index, []
        for down, across in ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1)):
            wanted = places + down * self.shape[-1] + across
            other = np.searchsorted(places, wanted).clip(max=len(places) - 1)
            beside = (rows[other] == rows + down) & (columns[other] == columns + across)
            touching = np.flatnonzero(beside & (places[other] == wanted))
            pairs.append([touching, other[touching]])
        links = np.concatenate(pairs, axis=1)
        graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), (len(places),) * 2)
        return np.asarray(csgraph.connected_components(graph, directed=False)[1])

    def labels_in(self, layer: Any) -> np.ndarray:
        """Return the label that each sample has now."""
        return np.asarray(layer.data[self.index]) if len(self.points) else np.zeros(0, np.uint8)

    def centres(self, layer: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of each finding that counts, and its pixel nearest to its middle."""
        alive = self.labels_in(layer) == FOUND
        pixels = np.transpose(self.index)[alive]
        numbers, own, sizes = np.unique(self.numbers[alive], False, True, True)
        offsets = (at - (np.bincount(own, at) / sizes)[own] for at in pixels.T)
        order = np.lexsort(np.array([np.sum([each**2 for each in offsets], axis=0), own]))
        return numbers, pixels[order[np.cumsum(sizes) - sizes]]

    def drawings(self, layer: Any, rejected: bool = False) -> dict[int, PointsDrawing]:
        """Return by channel the findings that count, or those that were erased."""
        labels = self.labels_in(layer)
        chosen = self.offered & (labels == 0) if rejected else labels == FOUND
        own = {c: self.points[chosen & (self.channels == c)] for c in set(self.channels[chosen])}
        return {int(c): PointsDrawing(p, np.zeros(len(p)), to_world(layer)) for c, p in own.items()}

    def paint(self, layer: Any) -> None:
        """Show these in place of a layer's findings. Paint stays, and so do rejections."""
        old, merged = findings_of(layer), self
        erased = self.places[:0]
        if old is not None:
            rejected = old.offered & (old.labels_in(layer) == 0)
            rejected &= rejected.sum() < old.offered.sum()  # with all gone, the user starts afresh
            erased, rest = old.places[rejected], ~np.isin(old.places, self.places)
            arrays = (
                (self.points, old.points),
                (self.channels, old.channels),
                (self.offered, rejected),
            )
            order = np.argsort(np.append(self.places, old.places[rest]), stable=True)
            points, channels, offered = (np.concatenate([a, b[rest]])[order] for a, b in arrays)
            merged = Findings(self.shape, points, channels, offered, self.search)
        record_of(layer)["findings"], now = merged, merged.labels_in(layer)
        labels = np.where(merged.offered & ~np.isin(merged.places, erased), FOUND, 0)
        if len(now):
            layer.data_setitem(merged.index, np.where(now % FOUND, now, labels).astype(now.dtype))


def findings_of(layer: Any) -> Findings | None:
    """Return the findings that a layer shows."""
    found = record_of(layer).get("findings")
    return found if found is not None and found.shape == layer.data.shape else None
