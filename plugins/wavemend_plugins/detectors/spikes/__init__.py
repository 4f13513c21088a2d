"""Hot pixels, dead pixels and tracks."""

import numpy as np

from wavemend.plugin import Detector


class Spikes(Detector):
    """Hot and dead pixels, cosmic rays and zingers: whatever is sharper than the optics allow."""

    name = "spikes"

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        from scipy.ndimage import median_filter

        values = np.nan_to_num(self.stack.read(plane, box))
        excess = np.abs(values - median_filter(values, (1, 3, 3), mode="mirror"))
        noise = median_filter(excess, (1, 7, 7), mode="mirror") + np.median(excess)
        return excess * self.options.sensitivity > 10 * noise
