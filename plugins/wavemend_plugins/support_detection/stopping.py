"""Telling a finished photograph from a drawing or a wide hole that is still creeping."""

import math

import numpy as np

from wavemend.plugin import ScaledProblem
from wavemend_plugins.support_detection.kernels import track_changes

# Beside known pixels, the tolerance is raised by a factor of the image's grain over this.
_FINE_GRAIN = 7e-4
# The limits of that factor and of the tolerance that it gives. With them, photographs end within
# 0.15 dB of a run that is ten times as long, and on average level with it.
_MOST_SLACK, _LOOSEST = 13, 6e-4
# A fill settles in a time that grows with the square of its distance from known pixels, past this.
_SHALLOW = 2


class Movement:
    """Measures the steps of a run against what each pixel is allowed.

    A step that is small beside the image's grain, the median difference of adjacent known pixels,
    no longer changes the error, unless many more follow. They do follow far from known pixels,
    where only ``tolerance`` is allowed, as in drawings, which have no grain, and for coefficients.
    The same holds everywhere if the run is ``strict``.
    """

    def __init__(self, problem: ScaledProblem, tolerance: float, strict: bool = False) -> None:
        self._previous, self._count = problem.start().ravel(), problem.degrees_of_freedom
        self._weights = np.ones(problem.shape, np.float32)
        if problem.transform is None and tolerance > 0 and not strict:
            from scipy.ndimage import distance_transform_cdt  # slow to load, and few runs need it

            # With noise, the known pixels settle first and thin out the others' change.
            most = _MOST_SLACK / (2 if problem.noise else 1)
            slack = min(_grain(problem) / _FINE_GRAIN, most, _LOOSEST / tolerance)
            for weights, lost in zip(self._weights, problem.lost, strict=True):
                if slack > 1 and not lost.all():
                    depths = np.maximum(distance_transform_cdt(lost) / _SHALLOW, 1)
                    np.minimum(depths**2 / slack, 1, out=weights)

    def to(self, image: np.ndarray) -> tuple[float, float]:
        """Return the RMS change since the last image: plain, and to compare with the tolerance."""
        plain, weighted = track_changes(image.ravel(), self._previous, self._weights.ravel())
        return math.sqrt(plain / self._count), math.sqrt(weighted / self._count)


def _grain(problem: ScaledProblem) -> float:
    values = np.where(problem.lost, np.nan, problem.data)
    steps = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (1, 2)])
    steps = np.abs(steps[~np.isnan(steps)])
    return float(np.median(steps)) if steps.size else 0.0
