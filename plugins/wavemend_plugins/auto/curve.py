"""An intensity curve for images in which a few pixels are far brighter than the rest.

Under it, a star or a diffraction ring at a hole's rim continues as a shape rather than a glow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavemend.plugin import ScaledProblem

# The curve is straight within this many median absolute deviations of the median.
_KNEE = 3.0
# It is worth a trial where the farthest thousandth of the pixels lie this many knees out.
_HEAVY = 6.0
_SAMPLE_SIZE = 20_000


@dataclass(frozen=True)
class Curve:
    """asinh((x − centre) / knee), scaled to keep 0..1 a span of 1. A value for each channel."""

    centre: np.ndarray
    knee: np.ndarray
    heavy_tailed: bool

    @classmethod
    def measure(cls, samples: Sequence[ScaledProblem]) -> "Curve":
        """Return the curve about each channel's median."""
        size = sum(sample.data[0].size for sample in samples)
        step = int((size / _SAMPLE_SIZE) ** (1 / len(samples[0].spacing))) | 1
        grid = (slice(None, None, step),) * len(samples[0].spacing)
        rows = []
        for channel in range(samples[0].shape[0]):
            known = [s.data[channel][grid][~s.lost[channel][grid]] for s in samples]
            values = np.concatenate(known) if any(map(len, known)) else np.zeros(1)
            centre = np.median(values)
            away = np.abs(values - centre)
            typical, far = np.quantile(away, [0.5, 0.999])
            # Most pixels of a photon count may be equal.
            knee = _KNEE * max(typical, 0.1 * away.clip(max=1).mean(), 1e-4)
            rows.append((centre, knee, far / knee))
        centres, knees, tails = np.array(rows, np.float32).T
        return cls(centres, knees, bool(np.median(tails) > _HEAVY))

    def applied(self, problem: ScaledProblem) -> ScaledProblem:
        """Return ``problem`` under the curve."""
        centre, knee, span = self._columns(problem.data.ndim)
        data = np.arcsinh((problem.data - centre) / knee) / span
        data[problem.lost] = 0
        return replace(problem, data=data, guess=None, extremes=None)

    def undone(self, values: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return values of the given channels, brought back from under the curve."""
        centre, knee, span = (part[channels] for part in self._columns(1))
        # A fill that overshoots under the curve must not overflow.
        return np.sinh((values * span).clip(-20, 20)) * knee + centre

    def _columns(self, rank: int) -> list[np.ndarray]:
        span = np.arcsinh((1 - self.centre) / self.knee) + np.arcsinh(self.centre / self.knee)
        return [part.reshape(-1, *(1,) * (rank - 1)) for part in (self.centre, self.knee, span)]
