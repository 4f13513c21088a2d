"""Parts of a tile-component as wavelet problems of their own, to save time and memory."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wavemend.core.transform import Band
from wavemend.jpeg2000.codec.geometry import Subband, TileComponent, bands_of
from wavemend.jpeg2000.codec.markers import Rectangle

#: The longest side of an excerpt without its margin.
SIDE = 1024
_WIDEST_MARGIN = 128
_NAMES = ("LL", "HL", "LH", "HH")


@dataclass(frozen=True)
class Excerpt:
    """The samples in ``box``, which is ``core`` with a margin that is solved but not kept."""

    component: TileComponent
    core: Rectangle
    box: Rectangle

    def cut(self, planes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the excerpt's coefficients in its own Mallat layout and PyWavelets' scaling."""
        cut = np.empty((len(planes), *self.box.shape), np.float32)
        for band, own in zip(self.component.bands(), self._bands(self.box), strict=True):
            for plane, target in zip(planes, cut, strict=True):
                target[own.region] = plane[band.region][own.box.within(band.box)] * _gain(band)
        return cut

    def paste(self, cut: np.ndarray, planes: Sequence[np.ndarray], scaled: bool = True) -> None:
        """Undo `cut` for the core; unless ``scaled``, only its change of layout."""
        for band, own, core in zip(
            self.component.bands(), self._bands(self.box), self._bands(self.core), strict=True
        ):
            for plane, source in zip(planes, cut, strict=True):
                kept = source[own.region][core.box.within(own.box)]
                plane[band.region][core.box.within(band.box)] = (
                    kept / _gain(band) if scaled else kept
                )

    def has_detail(self, cut: np.ndarray) -> bool:
        """Say whether anything is there besides the low-pass band, or nothing but that can be."""
        low_pass, *details = self._bands(self.box)
        return any(cut[(..., *band.region)].any() for band in details or [low_pass])

    def bands(self) -> list[Band]:
        """Return the bands of what `cut` gives, coarsest first."""
        return [
            Band(_NAMES[band.orientation], band.level, band.region)
            for band in self._bands(self.box)
        ]

    def _bands(self, box: Rectangle) -> Iterator[Subband]:
        return bands_of(box, self.component.coding.levels)


def _gain(band: Subband) -> float:
    """Return the factor from the standard's scaling (DC gain 1, Nyquist gain 2) to PyWavelets'."""
    return 2.0 ** (band.level - band.orientation.bit_count())


def excerpts(component: TileComponent, free: np.ndarray) -> Iterator[Excerpt]:
    """Yield excerpts whose cores cover the ``free`` coefficients without overlap."""
    box, levels = component.box, component.coding.levels
    edges = [
        np.linspace(box[axis], box[axis + 2], -(-box.shape[axis] // SIDE) + 1).astype(int).tolist()
        for axis in (0, 1)
    ]
    for (top, bottom), (left, right) in itertools.product(*map(itertools.pairwise, edges)):
        cell = Rectangle(top, left, bottom, right)
        extents, deepest = [], 0
        for band, part in zip(component.bands(), bands_of(cell, levels), strict=True):
            marked = free[band.region][part.box.within(band.box)]
            if marked.any():
                rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
                extent = np.array([rows[0], columns[0], rows[-1] + 1, columns[-1] + 1])
                extents.append(extent + part.box[:2] * 2 << band.level)
                deepest = max(deepest, band.level)
        if extents:
            reached = Rectangle(
                *np.min(extents, axis=0)[:2].tolist(), *np.max(extents, axis=0)[2:].tolist()
            )
            core = _grown(reached, 0, cell)
            # However shallow the damage, the excerpt must be large enough for every level.
            margin = max(min(8 << deepest, _WIDEST_MARGIN), 2 << levels)
            yield Excerpt(component, core, _grown(core, margin, box))


def _grown(box: Rectangle, margin: int, outer: Rectangle) -> Rectangle:
    """Return ``box`` with a margin, as far as it lies within ``outer``."""
    return Rectangle(
        max(box.top - margin, outer.top),
        max(box.left - margin, outer.left),
        min(box.bottom + margin, outer.bottom),
        min(box.right + margin, outer.right),
    )
