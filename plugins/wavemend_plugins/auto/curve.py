"""An intensity curve for images in which a few pixels are far brighter than the rest.

Under it, a star or a diffraction ring at a hole's rim continues as a shape rather than a glow.
"""

from dataclasses import dataclass, replace

import numpy as np

from wavemend.plugin import Holes, ScaledProblem

# The curve is straight within this many typical deviations of the median.
_KNEE = 3.0


@dataclass(frozen=True)
class Curve:
    """asinh((x − centre) / knee) / span, which keeps 0..1 a span of 1. A value for each channel."""

    centre: np.ndarray
    knee: np.ndarray
    span: np.ndarray

    @classmethod
    def around(cls, holes: Holes) -> "Curve":
        """Return the curve about each channel's median."""
        centre, deviation, _ = holes.levels
        knee = _KNEE * deviation
        return cls(centre, knee, np.arcsinh((1 - centre) / knee) + np.arcsinh(centre / knee))

    def applied(self, problem: ScaledProblem) -> ScaledProblem:
        """Return ``problem`` under the curve."""
        column = (slice(None), *(None,) * len(problem.spacing))
        data = (
            np.arcsinh((problem.data - self.centre[column]) / self.knee[column]) / self.span[column]
        )
        data[problem.lost] = 0
        return replace(problem, data=data, guess=None, extremes=None)

    def undone(self, values: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return values of the given channels, brought back from under the curve."""
        # A fill that overshoots under the curve must not overflow.
        bent = (values * self.span[channels]).clip(-20, 20)
        return np.sinh(bent) * self.knee[channels] + self.centre[channels]
