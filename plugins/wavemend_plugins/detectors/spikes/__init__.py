"""Hot pixels, dead pixels and tracks."""

import numpy as np

from wavemend.plugin import Detector
from wavemend_plugins.detectors.mosaic import sample_grids
from wavemend_plugins.detectors.spikes.evidence import reconsidered, witnesses
from wavemend_plugins.detectors.spikes.search import sharp_pixels


class Spikes(Detector):
    """Hot and dead pixels, cosmic rays and zingers: whatever is sharper than the optics allow.

    The noise at each brightness, and the sharpness of real spots and edges, are measured on the
    image. A pixel is marked if it stands out from the noise and the nearby texture, and has darker
    flanks than a real feature would. The marks then spread to faint rims. In a stack, the
    neighbouring planes show what belongs to the scene.
    """

    name = "spikes"
    plausible_share = 0.02

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        values = self.stack.read(plane, box)
        others = [self.stack.read(other, box) for other in witnesses(plane, self.stack.counts)]
        sensitivity = self.options.sensitivity
        marks = np.zeros(values.shape, bool)
        for grid in sample_grids(values):
            found = sharp_pixels(values[grid], sensitivity)
            bright = found.bright
            if others:
                bright = reconsidered(bright, values[grid], [o[grid] for o in others], sensitivity)
            marks[grid] = bright | found.dark
        return marks
