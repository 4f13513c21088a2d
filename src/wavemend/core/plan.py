"""What is settled once for a whole plane, however many tiles it is then solved in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavemend.core.method import Method
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.scaled import ScaledProblem


@dataclass(frozen=True)
class Plan:
    """A method's name, its settled options and the intensity scale. Plain data, so it pickles."""

    method: str
    options: dict[str, Any]
    scale: Scale
    estimated_error: float | None
    notes: tuple[str, ...] = ()
    state: Any = None


def make_plan(windows: Sequence[Problem], method: Method) -> Plan:
    """Settle a plan from a plane, or from some windows of it, each a single-plane problem."""
    planes = [window._plane(window.layout.planes()[0]) for window in windows]
    scale = Scale.measure(planes)
    return settle(scale, [scale.apply(plane) for plane in planes], method)


def settle(scale: Scale, samples: Sequence[ScaledProblem], method: Method) -> Plan:
    """Let the solver settle its options on samples that already have ``scale``."""
    settlement = method.solver(method.solver_options).settle(samples)
    error = None
    if settlement.errors is not None:
        counts = sum(sample.wanted.reshape(len(scale.spans), -1).sum(axis=1) for sample in samples)
        errors = np.multiply(settlement.errors, scale.spans)
        error = pooled_error(errors.tolist(), np.maximum(counts, 1e-9).tolist())
    options = {
        key: settlement.options.get(key) if value is None else value
        for key, value in method.options.items()
    }
    return Plan(
        method.solver.name, options, scale, error, tuple(settlement.notes), settlement.state
    )


def pooled_error(errors: Sequence[float | None], counts: Sequence[float]) -> float | None:
    """Return the RMSE over parts of ``counts`` samples each; None if most have no estimate."""
    pairs = [(e, count) for e, count in zip(errors, counts, strict=True) if e is not None]
    judged = sum(count for _, count in pairs)
    if judged == 0 or judged < sum(counts) / 2:
        return None
    return float(np.hypot.reduce([error * np.sqrt(count / judged) for error, count in pairs]))
