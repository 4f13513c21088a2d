"""What is settled once for a whole plane, however many tiles it is then solved in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavemend.core.method import Method, Traits, choose_method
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
    #: The ``state`` of the solver's settlement.
    state: Any = None
    shareable: bool = False
    #: Whether a channel of the plane has no data at all, so that other planes must supply it.
    empty: bool = False

    def chosen(self, problem: Problem) -> Method:
        """Return the method with its settled options, checked against such a problem."""
        return choose_method(self.method, self.options, Traits.of(problem))


def settle(scale: Scale, samples: Sequence[ScaledProblem], method: Method) -> Plan:
    """Let the solver settle its options on samples that already have ``scale``."""
    settlement = method.solver(method.solver_options).settle(samples)
    errors = PooledError()
    if settlement.errors is not None:
        counts = np.sum([[np.count_nonzero(c) for c in sample.wanted] for sample in samples], 0)
        counts = counts if counts.any() else counts + 1
        for error, span, count in zip(settlement.errors, scale.spans, counts.tolist(), strict=True):
            errors.add(float(error) * span, count)
    options = {
        key: settlement.options.get(key) if value is None else value
        for key, value in method.options.items()
    }
    notes = tuple(settlement.notes)
    return Plan(
        method.solver.name,
        options,
        scale,
        errors.value,
        notes,
        settlement.state,
        settlement.shareable,
    )


class PooledError:
    """The RMSE over many parts. The sums are exact, so the order of the parts has no effect."""

    # Every float is a whole multiple of 2 to the minus this.
    _BITS = 1074

    def __init__(self) -> None:
        self._squares = self._judged = self._unjudged = 0

    def add(self, error: float | None, count: int) -> None:
        """Add a part of ``count`` samples, with its RMSE if it has an estimate."""
        if error is None or not math.isfinite(error):
            self._unjudged += count
            return
        numerator, denominator = error.as_integer_ratio()
        self._judged += count
        self._squares += numerator**2 * count << 2 * (self._BITS + 1 - denominator.bit_length())

    @property
    def value(self) -> float | None:
        """The RMSE, or None if most samples have no estimate."""
        if self._judged == 0 or self._judged < self._unjudged:
            return None
        return math.isqrt(self._squares // self._judged) / (1 << self._BITS)
