"""Tiling an array that is in memory, so that the solvers' working arrays stay small."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.core.driver import describe_run
from wavemend.core.errors import Cancelled
from wavemend.core.plan import Plan, pooled_error
from wavemend.core.progress import ProgressCallback, cancelled_by, check_cancelled
from wavemend.core.result import Result
from wavemend.core.threads import parallel
from wavemend.tiling.job import Job
from wavemend.tiling.meter import Meter
from wavemend.tiling.outcome import Outcome, wanted


def solve_tiled(
    job: Job, samples: np.ndarray, filled: np.ndarray, progress: ProgressCallback | None
) -> Result:
    """Solve every tile of a job whose image is ``samples``; ``filled`` goes into the result."""
    output = np.array(samples, job.dtype, order="C")
    planes = job.layout.planes()
    done: set[Index] = set()

    def preview() -> np.ndarray:
        current = output.copy()
        if job.transform is not None:
            for plane in set(planes) - done:
                values = job.layout.view(current)[plane]
                values[...] = job.transform.inverse(np.where(np.isfinite(values), values, 0))
        return current

    meter = Meter(progress, job.count + 1, preview)
    outcomes = []
    for number, plane in enumerate(planes):
        values = job.layout.view(output)[plane]
        outcomes.append(_solve_plane(job, number, plane, values, meter))
        if job.transform is not None:
            _synthesise(job, values)
            done.add(plane)
    check_cancelled()
    meter.update("end")
    solved = [(outcome.plan, outcome.filled) for outcome in outcomes if outcome.plan]
    settings, notes = describe_run(job, job.method, [plan for plan, _ in solved])
    return Result(
        image=output,
        filled=filled,
        history=tuple(step for outcome in outcomes for step in outcome.history),
        converged=all(outcome.converged for outcome in outcomes),
        estimated_error=pooled_error(
            [plan.estimated_error for plan, _ in solved], [count for _, count in solved]
        ),
        settings=settings | {"tile": job.side},
        seconds=meter.seconds,
        notes=notes,
    )


def _solve_plane(job: Job, number: int, plane: Index, values: np.ndarray, meter: Meter) -> Outcome:
    """Write a plane's restored samples into ``values``, and return the sum of its tiles."""
    damaged = []
    for tile in job.grid.indices():
        if wanted(job.window(plane, job.grid.box(tile))).any():
            damaged.append(tile)
        else:
            meter.update((plane, tile))
    if not damaged:
        return Outcome(None)
    plan = job.plan(plane, thorough=True)

    def solve(tile: Index, plan: Plan | None) -> Outcome:
        began = meter.seconds
        outcome = job.solve(plane, tile, plan, partial(meter.update, (plane, tile)))
        parts = outcome.values if job.transform else [(job.grid.box(tile), outcome.values)]
        for box, part in parts:
            values[:, *box] = part
        outcome.values = None
        outcome.history = [
            step._replace(plane=number, seconds=began + step.seconds) for step in outcome.history
        ]
        meter.update((plane, tile))
        return outcome

    tiles = _all_or_none(partial(solve, plan=plan), damaged)
    history = sorted((step for tile in tiles for step in tile.history), key=lambda s: s.seconds)
    filled, converged = sum(tile.filled for tile in tiles), all(tile.converged for tile in tiles)
    return Outcome(None, filled, plan, converged, history)


def _synthesise(job: Job, values: np.ndarray) -> None:
    """Turn a plane's coefficients into its pixels, in place."""
    coefficients = values.copy()

    def synthesise(tile: Index) -> None:
        check_cancelled()
        pixels = job.synthesise(tile, lambda box: coefficients[:, *box])
        values[:, *job.grid.box(tile)] = pixels

    parallel(synthesise, list(job.grid.indices()))


def _all_or_none(function: Callable[[Index], Outcome], tiles: Sequence[Index]) -> list[Outcome]:
    """Solve tiles on threads; if one fails or is interrupted, stop the others at once."""
    abandoned = threading.Event()

    def guarded(tile: Index) -> Any:
        try:
            with cancelled_by(abandoned):
                return function(tile)
        except BaseException as error:
            if isinstance(error, Cancelled) and abandoned.is_set():
                return None
            abandoned.set()
            raise

    return parallel(guarded, tiles)
