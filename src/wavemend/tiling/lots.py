"""Many small planes in one run of the solver, as the channels of one problem.

With a few dead pixels in each, starting a solver would take longer than all its arithmetic. The
planes share a plan whose method keeps channels apart, so each gets the pixels that it would alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.core.iteration import Iterate, iterations
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem, plane_layout
from wavemend.core.scale import to_dtype
from wavemend.tiling.sharing import SharedPlans

#: A lot has about this many samples, and is not worth making of fewer planes than this.
SAMPLES, FEWEST = 1 << 19, 8


class Lot(NamedTuple):
    """The planes that one run solved."""

    #: Their places among the planes that were given.
    members: list[int]
    #: The scale has the channels of all of them.
    plan: Plan
    #: Shaped (planes, channels, rows, columns).
    values: np.ndarray
    last: Iterate
    notes: tuple[str, ...]


def solve_lots(
    shared: SharedPlans, indices: Sequence[Index], planes: Sequence[Problem]
) -> Iterator[Lot]:
    """Solve those of some whole planes that can be solved together."""
    fitting = [n for n, plane in enumerate(planes) if plane.ignored is None]
    if not fitting:
        return
    together = _joined([planes[n] for n in fitting])
    channels = len(planes[0].lost)
    for loan in shared.loans([indices[n] for n in fitting], together):
        plan = loan.plan
        if not (plan.separable and not plan.sparse and loan.lone.any()):
            continue
        members = [fitting[n] for n in loan.planes[loan.lone]]
        kept = loan.lone.repeat(channels)
        offsets, spans = np.array([plan.scale.offsets, plan.scale.spans])[:, kept]
        scale = replace(plan.scale, offsets=tuple(offsets.tolist()), spans=tuple(spans.tolist()))
        problem = (
            together if len(members) == len(fitting) else _joined([planes[n] for n in members])
        )
        method = plan.chosen(problem)
        solver = method.solver(method.solver_options)
        *_, last = iterations(scale.apply(problem, settled=plan.state), method, solver)
        if last.fraction < 1:
            continue
        values, places = problem.samples.copy(), np.flatnonzero(problem.lost)
        own = places // values[0].size
        values.put(
            places, to_dtype(last.image.take(places) * spans[own] + offsets[own], values.dtype)
        )
        values = values.reshape(len(members), channels, *values.shape[1:])
        yield Lot(members, replace(plan, scale=scale), values, last, tuple(solver.notes))


def _joined(planes: Sequence[Problem]) -> Problem:
    samples = np.concatenate([plane.samples for plane in planes], dtype=planes[0].samples.dtype)
    lost = np.concatenate([plane.lost for plane in planes])
    return replace(planes[0], samples=samples, lost=lost, layout=plane_layout(samples.shape))
