"""The driver: everything around a method that each would otherwise repeat."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavemend.core.errors import Cancelled, InputError
from wavemend.core.holes import hole_width
from wavemend.core.iteration import Iterate, iterations
from wavemend.core.method import Method, Traits, choose_method
from wavemend.core.plan import Plan, pooled_error, settle
from wavemend.core.problem import Problem
from wavemend.core.progress import (
    CancelEvent,
    Progress,
    ProgressCallback,
    cancelled_by,
    check_cancelled,
)
from wavemend.core.result import Result, Step
from wavemend.core.scale import Scale, to_dtype
from wavemend.core.scaled import OtherPlanes, ScaledProblem
from wavemend.core.threads import parallel

Box = tuple[slice, ...]


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Result:
    """Solve each plane of ``problem`` whole, with a plan of its own."""
    with cancelled_by(cancel):
        return _Run(problem, method, options, None, progress).result()


def solve_planned(
    problem: Problem,
    plan: Plan,
    progress: ProgressCallback | None = None,
    origin: tuple[int, ...] = (),
) -> Result:
    """Solve the part of a plane that starts at ``origin``, by the plan for all of it."""
    return _Run(problem, plan.method, plan.options, plan, progress, origin).result()


def describe_run(
    problem: Any, method: Method, plans: Sequence[Plan]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the settings and notes of a run on a problem with these plans, one per plane."""
    settings: dict[str, Any] = {"method": method.solver.name, "noise": problem.noise}
    for key, default in method.options.items():
        values = [plan.options[key] for plan in plans] or [default]
        same = all(np.array_equal(value, values[0]) for value in values)
        settings[key] = values[0] if same else values
    if problem.transform is None:
        return settings, ()
    shape = tuple(problem.layout.shape[axis] for axis in problem.layout.axes)
    used = problem.transform.bands(shape)[0].level
    settings |= {"transform": problem.transform.name, "levels": used}
    asked = getattr(problem.transform.options, "levels", used)
    note = f"Used {used} of the {asked} levels asked for; shape {shape} allows no more."
    return settings, () if used == asked else (note,)


@dataclass(frozen=True)
class _Outcome:
    plan: Plan
    history: list[Step]
    converged: bool
    unknowns: int


class _Run:
    """One call: its output as it fills up, its clock and its progress."""

    def __init__(
        self,
        problem: Problem,
        method: str,
        options: Mapping[str, Any],
        plan: Plan | None,
        progress: ProgressCallback | None,
        origin: tuple[int, ...] = (),
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"solve needs a wavemend.Problem, not {type(problem).__name__}.")
        if progress is not None and not callable(progress):
            raise InputError(f"progress must be a function of one argument, not {progress!r}.")
        self.began = time.perf_counter()
        self.problem, self.plan, self.callback = problem, plan, progress
        self.origin = origin
        self.method = choose_method(method, options, Traits.of(problem))
        self.planes = problem.layout.planes()
        self.fractions = np.zeros(len(self.planes))
        self.lock = threading.Lock()
        self.abandoned = threading.Event()
        self.output = _undamaged(problem)

    def result(self) -> Result:
        solver = self.method.solver(self.method.solver_options)
        self.shares = len(self.planes) > 1 and solver.reads_other_planes()
        for index in self.planes[: 1 if self.problem.lost.all() else 0 if self.shares else None]:
            _refuse_empty(self.problem, index)
        check_cancelled()
        outcomes = [o for o in parallel(self._guarded, range(len(self.planes))) if o is not None]
        check_cancelled()
        seconds = self._seconds()
        if self.callback is not None:
            self.callback(Progress(fraction=1.0, seconds=seconds, image=self.output.copy))
        settings, notes = describe_run(self.problem, self.method, [o.plan for o in outcomes])
        return Result(
            image=self.output,
            filled=np.array(self.problem.unknown),
            history=tuple(step for outcome in outcomes for step in outcome.history),
            converged=all(outcome.converged for outcome in outcomes),
            estimated_error=pooled_error(
                [o.plan.estimated_error for o in outcomes], [o.unknowns for o in outcomes]
            ),
            settings=settings,
            seconds=seconds,
            notes=(*notes, *dict.fromkeys(note for o in outcomes for note in o.plan.notes)),
        )

    def _seconds(self) -> float:
        return time.perf_counter() - self.began

    def _guarded(self, number: int) -> _Outcome | None:
        """Solve a plane; if that fails or is interrupted, stop the other threads' planes too."""
        try:
            with cancelled_by(self.abandoned):
                return self._solve_plane(number)
        except Cancelled:
            if not self.abandoned.is_set():
                raise
            return None
        except BaseException:
            self.abandoned.set()
            raise

    def _solve_plane(self, number: int) -> _Outcome | None:
        plane = self.problem._plane(self.planes[number])
        if not _has_work(plane):
            self.fractions[number] = 1
            return None
        index = self.planes[number]
        nearest = sorted(self.planes, key=lambda i: np.abs(np.subtract(i, index)).sum())
        lit = (p for p in map(self.problem._plane, nearest) if not p.lost.all())
        scale = (
            self.plan.scale
            if self.plan
            else Scale.measure([next(lit)], self.method.solver_options.data_range)
        )
        scaled = replace(scale.apply(plane), origin=self.origin)
        if (start := self.method.solver_options.start) is not None:
            given = replace(
                plane,
                samples=self.problem.layout.view(start)[index],
                transform=None,
                lost=np.zeros_like(plane.lost),
                bounds=None,
            )
            scaled = replace(scaled, guess=scale.apply(given).data)
        if self.shares:

            def read(other: tuple[int, ...], box: Box) -> ScaledProblem:
                part = self.problem._plane(other)
                cut = (slice(None), *box)
                ignored = None if part.ignored is None else part.ignored[cut]
                part = replace(
                    part, samples=part.samples[cut], lost=part.lost[cut], ignored=ignored
                )
                return replace(scale.apply(part), origin=tuple(s.start for s in box))

            counts = tuple(n + 1 for n in self.planes[-1])
            scaled = replace(scaled, others=OtherPlanes(counts, index, scaled.shape[1:], read))
        plan = self.plan or settle(scale, [scaled], self.method)
        scaled = replace(scaled, settled=plan.state)
        method = choose_method(plan.method, plan.options, Traits.of(plane))
        box = _working_box(scaled, method.reach)
        history: dict[int, Step] = {}
        for state in iterations(scaled.crop(box) if box else scaled, method):
            history[state.iteration] = Step(number, state.iteration, self._seconds(), state.change)
            self._report(number, state, scale, box)
        self._store(self.output, number, scale.undo(state.image), box)
        self.fractions[number] = 1
        return _Outcome(plan, list(history.values()), state.fraction == 1, scaled.unknowns)

    def _report(self, number: int, state: Iterate, scale: Scale, box: Box) -> None:
        if self.callback is None:
            return

        def image() -> np.ndarray:
            current = self.output.copy()
            self._store(current, number, scale.undo(state.image), box)
            return current

        with self.lock:
            self.fractions[number] = max(self.fractions[number], state.fraction)
            seconds = self._seconds()
            self.callback(
                Progress(
                    fraction=float(self.fractions.mean()),
                    iteration=state.iteration,
                    change=state.change,
                    seconds=seconds,
                    image=image,
                )
            )
            self.began += self._seconds() - seconds

    def _store(self, output: np.ndarray, number: int, image: np.ndarray, box: Box) -> None:
        """Write a plane's solution into ``output``, keeping all that is known exactly."""
        plane = self.problem._plane(self.planes[number])
        region = (slice(None), *box)
        target = self.problem.layout.view(output)[self.planes[number]][region]
        if plane.transform is not None:
            target[...] = image if plane.noise > 0 else _consistent(plane, image)
            return
        where = plane.lost[region]
        if plane.noise > 0:
            where = np.ones_like(where) if plane.ignored is None else ~plane.ignored[region]
        target[where] = to_dtype(image[where], output.dtype)


def _undamaged(problem: Problem) -> np.ndarray:
    """Return the output array, already right wherever there is nothing to solve."""
    if problem.transform is None:
        return np.array(problem.samples, order="C")
    image = problem.transform.inverse(
        np.where(problem.lost, 0, problem.samples), channel_axis=problem.layout.channel_axis
    )
    return np.ascontiguousarray(image)


def _consistent(plane: Problem, image: np.ndarray) -> np.ndarray:
    """Return ``image`` with its coefficients put back within their limits, in float64."""
    assert plane.transform is not None
    coefficients = plane.transform.forward(image)
    if plane.bounds is None:
        return plane.transform.inverse(np.where(plane.lost, coefficients, plane.samples))
    return plane.transform.inverse(np.clip(coefficients, *plane.bounds))


def _has_work(plane: Problem) -> bool:
    if plane.noise > 0:
        return plane.ignored is None or not plane.ignored.all()
    return bool(plane.unknown.any())


def _refuse_empty(problem: Problem, index: tuple[int, ...]) -> None:
    plane = problem._plane(index)
    unusable = plane.lost if plane.ignored is None else plane.lost | plane.ignored
    empty = [c for c, holes in enumerate(unusable) if holes.all() and plane.lost[c].any()]
    if not empty:
        return
    what = "pixel" if problem.transform is None else "coefficient"
    if problem.lost.all() or (not index and len(empty) == len(unusable)):
        raise InputError(
            f"Every {what} is missing, so there is nothing to fill from. A nonzero mask marks "
            "what is missing; is yours the other way round?"
        )
    places = [f"plane {', '.join(map(str, index))}"] if index else []
    places += [f"channel {empty[0]}"] if len(empty) < len(unusable) else []
    hint = " To rebuild it from its neighbours, solve in 3-D: axes=(-3, -2, -1)."
    advice = hint if index and what == "pixel" else ""
    raise InputError(f"Every {what} of {', '.join(places)} is missing.{advice}")


def widened_reach(reach: int, width: Any, dimensions: int) -> Any:
    """Return how far the surroundings of holes of ``width`` matter, for a method of ``reach``.

    Planar methods may fill wide holes at lower resolutions first, where they see further.
    """
    return np.ceil(reach * np.clip(width / 10, 1, 4 if dimensions == 2 else 1)).astype(int)


def _working_box(problem: ScaledProblem, reach: int) -> Box:
    """Return the box around the holes beyond which nothing matters, or () for everything."""
    if problem.transform is not None:
        return ()
    spans = []
    for axis in range(1, len(problem.shape)):
        others = tuple(a for a in range(len(problem.shape)) if a != axis)
        places = np.flatnonzero(problem.wanted.any(axis=others))
        spans.append((places[0], places[-1] + 1))

    def around(margin: int) -> Box:
        return tuple(slice(max(start - margin, 0), stop + margin) for start, stop in spans)

    if problem.lost[(slice(None), *around(reach))].shape == problem.shape:
        return ()
    box = around(widened_reach(reach, hole_width([problem.crop(around(1))]), len(spans)))
    lost = problem.lost[(slice(None), *box)]
    whole = lost.shape == problem.shape or any(channel.all() for channel in lost)
    return () if whole else box
