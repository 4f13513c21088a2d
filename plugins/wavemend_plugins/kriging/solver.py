"""The method for dead pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    ScaledProblem,
    Settlement,
    Solver,
    parallel,
    run_method,
)
from wavemend_plugins.kriging.kernels import REACH, predict

#: The pixels in one call of the kernel; about 3 ms of work.
_BATCH = 256


class Kriging(Solver):
    """Predicts each lone missing pixel from its neighbours, with weights that are fitted there.

    A pixel is a weighted sum of its 20 nearest. The weights minimise the squared error of that
    same sum over the known pixels within 8, each counting by how much its neighbourhood resembles
    the missing one's, plus a penalty that favours near and symmetric weights. Where the
    neighbourhood is unlike all others, the prediction leans towards the biharmonic one. The time
    follows the number of missing pixels. Those with few known neighbours get the biharmonic fill.
    """

    name = "kriging"
    domains = ("pixels",)
    dimensions = (2,)
    reach = REACH

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        return [Candidate("balanced" if holes.lone else None, 4, 2, curved=True)]

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return Settlement(separable=samples[0].noise == 0)

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        image, holes = problem.data.copy(), np.flatnonzero(problem.lost & problem.wanted)
        done = np.empty(len(holes), bool)

        def fill(start: int) -> None:
            part = slice(start, start + _BATCH)
            predict(problem.data, problem.lost, holes[part], image.reshape(-1), done[part])

        parallel(fill, range(0, len(holes), _BATCH))
        if problem.noise > 0 or not done.all():
            lost = problem.lost.copy()
            lost.reshape(-1)[holes[done]] = False
            image = run_method(replace(problem, data=image, lost=lost, guess=None), "biharmonic")
        self.progress, self.reported_change = 1.0, 0.0
        yield image
