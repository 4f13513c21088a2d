"""Running one method on one scaled problem: stopping, cancelling and catching divergence."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wavemend.core import texture
from wavemend.core.errors import SolverError
from wavemend.core.kernels import flat, track_change
from wavemend.core.method import Method, Stages, Traits, choose_method
from wavemend.core.options import option_specs
from wavemend.core.progress import check_cancelled
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Settlement, Solver

# An iterate this many times larger than the starting guess is no picture any more.
_RUNAWAY = 100.0
# A run is still on its way if its last iterations together moved the unknown samples by more than
# this. Less would also hold up runs that are within 0.3 dB of their end, on photographs.
_DRIFT = 1e-3
# A frame with few coefficients left gains several dB at changes far below the usual tolerances.
_FRAME_TOLERANCE = 1e-6


class Iterate(NamedTuple):
    """One iteration's outcome. ``image`` is overwritten by the next."""

    image: np.ndarray
    iteration: int
    change: float
    fraction: float


class _Rest:
    """Tells when a run has converged: a tenth of its iterations were calm, and led nowhere.

    Fewer small changes can be a solver warming up, or the turning point of a slow oscillation.
    """

    def __init__(self, problem: ScaledProblem, solver: Solver) -> None:
        self.problem, self.calm = problem, 0
        self.tolerance = 0 if solver.stops_itself else solver.options.tolerance
        # A tolerance above the default asks for an early end.
        self.strict = self.tolerance <= option_specs(solver.Options)["tolerance"].default
        if problem.redundant and self.strict:
            self.tolerance = min(self.tolerance, _FRAME_TOLERANCE)
        self.first: np.ndarray | None = None

    def reached(self, image: np.ndarray, count: int, change: float) -> bool:
        self.calm = self.calm + 1 if change < self.tolerance else 0
        needed = max(2, count // 10)
        if self.calm == 1:
            may_creep = self.strict and needed * self.tolerance > _DRIFT
            self.first = image.copy() if may_creep else None
        if self.calm < needed:
            return False
        if self.first is not None and _follow(self.problem, image, self.first) > _DRIFT:
            self.calm = 0
        return self.calm > 0


def iterations(
    problem: ScaledProblem, method: Method, solver: Solver | None = None
) -> Iterator[Iterate]:
    """Yield the method's iterates. The last has ``fraction`` 1 if, and only if, it converged.

    A run that meets its cap while the image is still on its way sets ``solver.unfinished``.
    """
    check_cancelled()
    if problem.redundant:
        problem = replace(problem)  # its data step remembers the run before
    solver = solver or method.solver(method.solver_options)
    prior = method.regularizer(problem, method.regularizer_options) if method.regularizer else None
    problem = getattr(prior, "problem", problem)
    limit, tolerance = solver.options.max_iterations, solver.options.tolerance
    latest = earlier = None
    rest = _Rest(problem, solver)
    count, change, peak, travelled, late = 0, 0.0, 0.0, 0.0, 0.0
    images = iter(solver.iterate(problem, prior))
    for count, image in enumerate(images, 1):
        if np.shape(image) != problem.shape:
            raise SolverError(
                f"Method {solver.name!r} yielded shape {np.shape(image)}, not {problem.shape}."
            )
        if solver.reported_change is None:
            latest = problem.start() if latest is None else latest
            if count == limit - limit // 4:
                earlier = latest.copy()
            change = _follow(problem, image, latest)
        else:
            latest, change = np.ascontiguousarray(image, np.float32), solver.reported_change
            late += change * (count >= limit - limit // 4)
        peak, travelled = max(peak, change), travelled + change
        done = rest.reached(latest, count, change) or (solver.progress or 0) >= 1
        last = done or count >= limit
        # No pixel can have moved further than this, so most runs need no look at the image.
        suspect = last and not travelled**2 * problem.degrees_of_freedom < _RUNAWAY**2
        # Other planes may hold anything, however flat this one is.
        if problem.others is not None and solver.reads_other_planes():
            diverged = not math.isfinite(change)
        else:
            diverged = _runaway(problem, change) or (
                suspect and _runaway(problem, np.abs(latest).max())
            )
        if diverged:
            raise SolverError(
                f"Method {solver.name!r} diverged at iteration {count}. If you set a step size, "
                "lower it or leave it to the default."
            )
        if last and not done and solver.stops_itself:
            # A schedule that ends with this step has finished, however far that step went.
            latest = latest.copy()
            done = next(images, None) is None
        if last and not done:
            drift = late if earlier is None else _follow(problem, latest, earlier)
            solver.unfinished = drift > _DRIFT
        share = solver.progress or max(count / limit, _closeness(peak, change, tolerance))
        yield Iterate(latest, count, change, 1.0 if done else min(share, 0.99))
        if last:
            return
        check_cancelled()
        if prior is not None:
            prior.adapt(latest, count)
    if latest is None:
        raise SolverError(f"Method {solver.name!r} yielded no image.")
    yield Iterate(latest, count, change, 1.0)


def _runaway(problem: ScaledProblem, size: float) -> bool:
    return not (size < _RUNAWAY or size < _RUNAWAY * (1 + float(np.abs(problem.start()).max())))


def _follow(problem: ScaledProblem, image: np.ndarray, previous: np.ndarray) -> float:
    """Copy ``image`` into ``previous``, and return how far that moved each unknown sample."""
    squares = track_change(flat(np.require(image, np.float32, ["C", "W"])), flat(previous))
    return math.sqrt(squares / problem.degrees_of_freedom)


def _closeness(peak: float, change: float, tolerance: float) -> float:
    """Return how far the change has come from its peak to the tolerance, allowing for a tail."""
    if not 0 < tolerance < change < peak:
        return 0.0
    return (math.log(peak / change) / math.log(peak / tolerance)) ** 2


def iterate_method(problem: ScaledProblem, method: str, **options: Any) -> Iterator[Iterate]:
    """Step another registered method: yield (image, iteration, change, fraction) for each step."""
    chosen = choose_method(method, options, Traits.of(problem))
    if chosen.stages.texture == "none":
        return iterations(problem, chosen)
    texture.check(problem, chosen.stages.texture)
    *_, last = iterations(problem, chosen)
    return iter([last._replace(image=textured(problem, last.image, chosen.stages))])


def textured(problem: ScaledProblem, prediction: np.ndarray, stages: Stages) -> np.ndarray:
    """Return ``prediction`` with the texture that was asked for in its holes, if any."""
    solver = texture.solver_of(stages.texture)
    if solver is None or problem.lost.all():
        return prediction
    return run_method(
        replace(problem, guess=prediction, settled=None), solver.name, seed=stages.seed
    )


def run_method(problem: ScaledProblem, method: str, **options: Any) -> np.ndarray:
    """Return the image that another registered method finds for ``problem``."""
    *_, last = iterate_method(problem, method, **options)
    return last.image


def settle_method(samples: Sequence[ScaledProblem], method: str, **options: Any) -> Settlement:
    """Return what another registered method settles; its ``state`` goes in ``problem.settled``."""
    return choose_method(method, options, Traits.of(samples[0])).settle(samples)
