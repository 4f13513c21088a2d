"""The damaged part of a tile-component as a wavelet problem of its own, to save time and memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavemend_plugins.jpeg2000.geometry import Subband, TileComponent, bands_of
from wavemend_plugins.jpeg2000.markers import Rectangle

_WIDEST_MARGIN = 128


@dataclass(frozen=True)
class Excerpt:
    """The samples of a component that lie in ``box``."""

    component: TileComponent
    box: Rectangle

    def cut(self, planes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the excerpt's coefficients in its own Mallat layout and PyWavelets' scaling."""
        cut = np.empty((len(planes), *self.box.shape), np.float32)
        for band, own in self._bands():
            for plane, target in zip(planes, cut, strict=True):
                target[own.region] = plane[band.region][own.box.within(band.box)] * _gain(band)
        return cut

    def add(self, changes: np.ndarray, planes: Sequence[np.ndarray]) -> None:
        """Add to the planes some changes to what `cut` gave; whole ones, in a lossless file."""
        for band, own in self._bands():
            for plane, source in zip(planes, changes, strict=True):
                change = source[own.region] / _gain(band)
                whole = self.component.coding.reversible
                plane[band.region][own.box.within(band.box)] += (
                    np.trunc(change) if whole else change
                )

    def _bands(self) -> Iterator[tuple[Subband, Subband]]:
        own = bands_of(self.box, self.component.coding.levels)
        return zip(self.component.bands(), own, strict=True)


def _gain(band: Subband) -> float:
    """Return the factor from the standard's scaling (DC gain 1, Nyquist gain 2) to PyWavelets'."""
    return 2.0 ** (band.level - band.orientation.bit_count())


def excerpt_of(component: TileComponent, reach: Sequence[np.ndarray]) -> Excerpt | None:
    """Return an excerpt that has a margin around all coefficients with a ``reach``, if any has."""
    free, box, extents, deepest = np.any(reach, axis=0), component.box, [], 0
    if any(np.isinf(own[next(component.bands()).region]).any() for own in reach):
        return Excerpt(component, box)  # lost local means are filled from far away
    for band in component.bands():
        if (marked := free[band.region]).any():
            rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
            extent = np.array([rows[0], columns[0], rows[-1] + 1, columns[-1] + 1])
            extents.append(extent + band.box[:2] * 2 << band.level)
            deepest = max(deepest, band.level)
    if not extents:
        return None
    # However shallow the damage, the excerpt must be large enough for every level.
    margin = max(min(8 << deepest, _WIDEST_MARGIN), 2 << component.coding.levels)
    first = np.maximum(np.min(extents, axis=0)[:2] - margin, box[:2])
    last = np.minimum(np.max(extents, axis=0)[2:] + margin, box[2:])
    return Excerpt(component, Rectangle(*first.tolist(), *last.tolist()))
