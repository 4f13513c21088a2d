"""Bad rows and columns."""

import numpy as np

from wavemend.plugin import Detector
from wavemend_plugins.detectors.lines.search import bad_lines
from wavemend_plugins.detectors.mosaic import sample_grids


class Lines(Detector):
    """Rows and columns that are dead, stuck or of the wrong gain, in whole or in part.

    A line is bad if it repeats one value while its neighbours vary, or if it stands apart from
    both neighbours while they keep to the scene. A real line, such as one in a spectrum, raises
    its neighbours too, and is left.
    """

    name = "lines"
    plausible_share = 0.05

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        values = self.stack.read(plane, box)
        marks = np.zeros(values.shape, bool)
        for grid in sample_grids(values):
            marks[grid] = bad_lines(values[grid], self.options.sensitivity)
        return marks
