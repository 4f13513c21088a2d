"""What solving a tile yields, and the sum over all tiles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.core.driver import solve_planned
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.result import Step

#: Told the share of a tile that is done.
Report = Callable[[float], None]


@dataclass
class Outcome:
    """One tile's pixels or coefficients, and how they came about."""

    values: Any
    #: How many samples were not known exactly.
    filled: int = 0
    #: None if there was nothing to solve.
    plan: Plan | None = None
    converged: bool = True
    history: list[Step] = field(default_factory=list)

    def solve(
        self, problem: Problem, plan: Plan, origin: Index = (), report: Report | None = None
    ) -> np.ndarray:
        """Return the solution of the window at ``origin``, and record the run."""
        watch = None if report is None else lambda progress: report(progress.fraction)
        result = solve_planned(problem, plan, watch, origin)
        before = self.history[-1].seconds if self.history else 0.0
        self.history += [step._replace(seconds=before + step.seconds) for step in result.history]
        self.converged &= result.converged
        return result.image


def anywhere(marked: np.ndarray) -> np.ndarray:
    """Return the pixels of (channels, *spatial) that are marked in any channel."""
    return np.logical_or.reduce(marked)


def known(problem: Problem) -> np.ndarray:
    """Return where a problem has data to fill from."""
    return ~problem.lost if problem.ignored is None else ~(problem.lost | problem.ignored)


def wanted(problem: Problem) -> np.ndarray:
    """Return where the result may differ from the samples."""
    if problem.noise == 0:
        return problem.unknown
    return np.ones(problem.lost.shape, bool) if problem.ignored is None else ~problem.ignored
