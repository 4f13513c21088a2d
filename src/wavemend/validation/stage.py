"""Settling a plane for any method: its own choices, then its error bars if they are asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavemend.core import texture
from wavemend.core.iteration import run_method
from wavemend.core.method import Method
from wavemend.core.notes import Note
from wavemend.core.plan import Plan
from wavemend.core.scale import Scale
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Settlement
from wavemend.validation.bars import ErrorBars, ErrorModel
from wavemend.validation.holdout import HoldOut
from wavemend.validation.holes import Holes

_NO_EVIDENCE = Note(
    "no-evidence", "Too little could be held out to judge some fills by; their uncertainty is NaN."
)


def settle(scale: Scale, samples: Sequence[ScaledProblem], method: Method) -> Plan:
    """Return the plan of a plane, from samples that already have ``scale``."""
    texture.check(samples[0], method.stages.texture)
    settlement = method.settle(samples)
    options = method.options | dict(settlement.options)
    errors, bars, notes = settlement.errors, None, list(settlement.notes)
    if method.stages.uncertainty:
        errors, bars, said = _validated(samples, method, settlement)
        notes += [note for note in said if note not in notes]
    counts = np.sum([[np.count_nonzero(c) for c in sample.wanted] for sample in samples], axis=0)
    return Plan(
        method.solver.name,
        options,
        scale,
        None if errors is None else tuple(map(float, errors)),
        tuple((counts if counts.any() else counts + 1).tolist()),
        texture.noted(notes, samples, method.stages.texture),
        settlement.state,
        settlement.shareable,
        bars=bars,
        separable=settlement.separable,
        misfits=settlement.misfits,
    )


def _validated(
    samples: Sequence[ScaledProblem], method: Method, settlement: Settlement
) -> tuple[Sequence[float] | None, ErrorBars, Sequence[Note]]:
    """Return the method's errors, its own estimate first, with its bars and what to say of them."""
    options = method.solving_options | dict(settlement.options)

    def run(problem: ScaledProblem) -> np.ndarray:
        return run_method(replace(problem, settled=settlement.state), method.solver.name, **options)

    errors, guided, first = settlement.errors, settlement.guided, samples[0]
    if settlement.validated is not None:
        held, image = settlement.validated() or (None, None)
    else:
        in_place = guided is not None or first.others is not None
        held = HoldOut.of(Holes(samples), guided=guided, in_place=in_place)
        image = None if held is None else held.fill(run, in_place)
    if held is not None and image is not None:
        own = held.errors(image, guided is not None)
        bars = held.error_bars(image, guided)
        if errors is not None and first.transform is not None:
            bars = replace(bars, blind=ErrorModel.spread(first, image, list(errors)))
        return own if errors is None else errors, bars, () if guided else held.notes
    if errors is None:
        return None, ErrorBars(None), [_NO_EVIDENCE]
    return errors, ErrorBars(ErrorModel.spread(first, run(first), list(errors))), ()
