"""Candidates that are settled for a plane, and ready to run."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from wavemend.plugin import (
    Candidate,
    ScaledProblem,
    Settlement,
    iterate_method,
    parallel,
    settle_method,
)
from wavemend_plugins.auto.curve import Curve

#: A candidate of a higher cost than this uses all threads. The others run side by side.
QUICK = 3.0
# Smaller problems are filled before a second thread has started.
_WORTH_THREADS = 10_000


@dataclass(frozen=True)
class Member:
    """A candidate, what it settled, and the intensity curve under which it works, if any."""

    candidate: Candidate
    settlement: Settlement
    curve: Curve | None

    @classmethod
    def settled(
        cls, candidate: Candidate, samples: Sequence[ScaledProblem], curve: Curve | None
    ) -> "Member":
        """Let a candidate settle its own options on the samples."""
        samples = [curve.applied(sample) for sample in samples] if curve else samples
        settlement = settle_method(samples, candidate.method, **candidate.options)
        options = {**candidate.options, **settlement.options}
        candidate = replace(candidate, options=options, guided=settlement.guided is not None)
        return cls(candidate, replace(settlement, validated=None), curve)

    def iterate(self, problem: ScaledProblem) -> Iterator[Any]:
        """Step the method. Read its images through `values`."""
        problem = self.curve.applied(problem) if self.curve else problem
        problem = replace(problem, settled=self.settlement.state)
        return iterate_method(problem, self.candidate.method, **self.candidate.options)

    def values(self, image: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the intensities that one of its images has at the flat indices ``places``."""
        values = image.take(places)
        return self.curve.undone(values, places // image[0].size) if self.curve else values

    def fill(self, problem: ScaledProblem, steps: int | None = None) -> np.ndarray:
        """Return the method's last image, or that after so many ``steps``."""
        image = deque(islice(self.iterate(problem), steps), maxlen=1)[0].image
        if self.curve is None:
            return image
        places, filled = np.flatnonzero(problem.lost), problem.data.copy()
        filled.put(places, self.values(image, places))
        return filled


def fills(members: Mapping[str, Member], problem: ScaledProblem) -> dict[str, np.ndarray]:
    """Return each member's image."""
    quick = [name for name in members if members[name].candidate.cost <= QUICK]
    quick = quick if problem.data.size > _WORTH_THREADS else []
    done = dict(zip(quick, parallel(lambda name: members[name].fill(problem), quick), strict=True))
    return {name: done[name] if name in done else members[name].fill(problem) for name in members}
