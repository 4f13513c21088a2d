"""What can be told of a plane's holes from a sample of their pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavemend.core.holes import hole_width
from wavemend.core.method import Traits, fitting_methods
from wavemend.core.registry import registry
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Candidate
from wavemend.validation.rims import Rims

_MOST_PIXELS, _MOST_LEVELS = 4096, 20_000
# In a peaked image, the farthest thousandth of the pixels lie this many deviations out.
_PEAKED = 18
# The damage is dead pixels if less than this share is lost, and this share of the lost pixels has
# at most this many lost neighbours.
_MOST_LOST, _LONE_SHARE, _MOST_NEIGHBOURS = 0.02, 0.95, 2


@dataclass(frozen=True)
class Holes:
    """The holes in the samples that `Solver.settle` gets, as candidates and hold-outs see them.

    Attributes
    ----------
    samples : the plane, or some windows of it
    """

    samples: Sequence[ScaledProblem]

    @property
    def problem(self) -> ScaledProblem:
        """The first sample, which shows the noise, the transform and the spacing of all."""
        return self.samples[0]

    @cached_property
    def share(self) -> float:
        """The share of the samples that is lost and to be filled."""
        return sum(map(len, self._places)) / sum(sample.lost.size for sample in self.samples)

    @property
    def bounded(self) -> bool:
        """Whether no sample is lost, and some are known only to an interval."""
        return self.problem.bounds is not None and self.share == 0

    @cached_property
    def lone(self) -> bool:
        """Whether they are a few dead pixels of an exact plane, alone or in twos and threes."""
        problem = self.problem
        exact_plane = problem.transform is None and problem.noise == 0 and problem.data.ndim == 3
        if not (exact_plane and 0 < self.share < _MOST_LOST):
            return False
        neighbours = np.concatenate([(rims.steps > 1).sum(axis=0) for rims in self._rims])
        return bool(np.mean(neighbours <= _MOST_NEIGHBOURS) >= _LONE_SHARE)

    @cached_property
    def width(self) -> float:
        """Their typical width in pixels; see `hole_width`."""
        return 1.0 if self.lone else hole_width(self.samples)

    @cached_property
    def levels(self) -> np.ndarray:
        """Rows of each channel's median, its typical deviation, and that of its farthest 0.1%."""
        size, rank = sum(s.data[0].size for s in self.samples), len(self.problem.spacing)
        grid = (slice(None, None, int((size / _MOST_LEVELS) ** (1 / rank)) | 1),) * rank
        rows = []
        for channel in range(len(self.problem.data)):
            known = [s.data[channel][grid][~s.lost[channel][grid]] for s in self.samples]
            values = np.concatenate(known) if any(map(len, known)) else np.zeros(1)
            away = np.abs(values - (centre := np.median(values)))
            typical, far = np.quantile(away, [0.5, 0.999])
            # Most pixels of a photon count may be equal.
            rows.append((centre, max(typical, 0.1 * away.clip(max=1).mean(), 1e-4), far))
        return np.array(rows, np.float32).T

    @cached_property
    def peaked(self) -> bool:
        """Whether the pixels are exact, and a few of them are far brighter than the rest."""
        if self.problem.transform is not None or self.problem.noise > 0:
            return False
        return bool(np.median(self.levels[2] / self.levels[1]) > _PEAKED)

    def candidates(self, effort: str) -> dict[str, Candidate]:
        """Return by name what the installed solvers offer for these holes, the cheapest first."""
        offers: dict[str, Candidate] = {}
        for method in fitting_methods(Traits.of(self.problem)):
            for candidate in registry().get("solver", method).candidates(self, effort):
                name = candidate.name or method
                offers.setdefault(name, replace(candidate, name=name, method=method))
        return dict(sorted(offers.items(), key=lambda item: item[1].cost))

    @cached_property
    def _places(self) -> list[np.ndarray]:
        return [np.flatnonzero(sample.holes) for sample in self.samples]

    @cached_property
    def _rims(self) -> list[Rims]:
        """The rims of an even sample of the holes' pixels, or of any if there is only noise."""
        found = self._places if self.share else [np.flatnonzero(s.wanted) for s in self.samples]
        step, rims = max(sum(map(len, found)) / _MOST_PIXELS, 1), []
        for sample, places in zip(self.samples, found, strict=True):
            drawn = spread_ranks(int(np.ceil(len(places) / step)), len(places))
            rims.append(Rims.of(sample.lost, places[drawn.astype(int)], sample.spacing))
        return rims

    @cached_property
    def _moments(self) -> np.ndarray:
        """`Rims.moments` for each pixel of `_rims`."""
        pairs = zip(self._rims, self.samples, strict=True)
        return np.hstack([rims.moments(sample.data) for rims, sample in pairs])


def spread_ranks(count: int, total: float) -> np.ndarray:
    """Return a number from each of ``count`` equal parts of 0..total.

    Golden-ratio offsets do not fall in with the columns of an image, as even steps can.
    """
    parts = np.arange(count)
    return (parts + (parts + 1) * 0.618034 % 1) * (total / max(count, 1))
