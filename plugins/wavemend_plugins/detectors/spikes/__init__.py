"""Hot pixels, dead pixels and tracks."""

from functools import partial

import numpy as np

from wavemend.plugin import Detector, Note, option
from wavemend_plugins.detectors.mosaic import sample_grids
from wavemend_plugins.detectors.spikes.evidence import (
    change_from,
    reconsidered,
    stay_in_place,
    witnesses,
)
from wavemend_plugins.detectors.spikes.search import sharp_pixels

# Real points narrower than this, in pixels at half maximum, hide a good part of the spikes.
_NARROW = 1.45

_PHOTONS = Note(
    "photons-or-spikes",
    "Lone bright pixels are so common that they may be single photons, so spikes left all but "
    "the brightest.",
    "If they are damage, raise {sensitivity=}.",
)
_SHARP_POINTS = Note(
    "points-or-spikes",
    "The real points of this image are nearly as sharp as spikes, so spikes left what could be "
    "either.",
    "If you know their width, give {fwhm=}.",
)


class Spikes(Detector):
    """Hot and dead pixels, cosmic rays and zingers: whatever is sharper than the optics allow.

    The noise at each brightness, its tail, and the shape of real points and edges are measured on
    the image. A pixel is marked if it stands out from the noise and the nearby texture, and has
    darker flanks than a real feature would. The marks spread to faint rims, and then give back what
    a star or a ridge beneath them explains. In a stack, the neighbouring planes show what belongs
    to the scene.
    """

    name = "spikes"
    plausible_share = 0.02
    plausible_signal = 0.01

    class Options(Detector.Options):
        fwhm: float | None = option(
            None,
            "The width of a real point at half maximum, in pixels. By default it is measured.",
            minimum=0.5,
        )

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        values = self.stack.read(plane, box)
        others = [self.stack.read(other, box) for other in witnesses(plane, self.stack.counts)]
        marks = np.zeros(values.shape, bool)
        for grid in sample_grids(values):
            marks[grid] = self._in_plane(values[grid], [other[grid] for other in others])
        return marks

    def _in_plane(self, values: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
        fwhm = self.options.fwhm
        search = partial(
            sharp_pixels, sensitivity=self.options.sensitivity, fwhm=fwhm, amplified=True
        )
        found, change = search(values), change_from(values, others)
        if found.photons.any():
            if change is not None and stay_in_place(found.photons, values, change):
                found = search(values, amplified=False)
            else:
                self.note(_PHOTONS)
        if fwhm is None and found.width < _NARROW:
            self.note(_SHARP_POINTS)
        if change is None:
            return found.bright | found.dark
        return reconsidered(found.bright, values, change, search) | found.dark
