"""What is settled once for a whole plane, however many tiles it is then solved in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wavemend.core.method import Method, Traits, choose_method
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale

if TYPE_CHECKING:
    from wavemend.validation.bars import ErrorBars


@dataclass(frozen=True)
class Plan:
    """A method's name, its settled options and the intensity scale. Plain data, so it pickles."""

    method: str
    options: dict[str, Any]
    scale: Scale
    #: Each channel's expected RMSE on that scale, and how many pixels of the samples it is for.
    errors: tuple[float, ...] | None = None
    counts: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    #: The ``state`` of the solver's settlement.
    state: Any = None
    shareable: bool = False
    #: Whether a channel of the plane has no data at all, so that other planes must supply it.
    empty: bool = False
    #: The model of each pixel's error, if error bars were asked for.
    bars: "ErrorBars | None" = None
    #: Whether the pixels are sparse counts, whose fills are rounded so as to keep their sum.
    sparse: bool = False
    #: Whether nothing tells what the plane showed, so that it is left as it is. The notes say why.
    left: bool = False
    #: As in the solver's settlement.
    separable: bool = False
    misfits: Sequence[float] | None = None

    def chosen(self, problem: Problem) -> Method:
        """Return the method with its settled options, checked against such a problem."""
        return choose_method(self.method, self.options, Traits.of(problem))

    def estimate(
        self, moves: Any, spans: Sequence[float] = ()
    ) -> tuple[float | None, tuple[float | None, ...]]:
        """Return the RMSE in the user's units, over all and for each channel with holes.

        ``moves`` is that of the `Solution`. Texture is independent of the prediction's error.
        ``spans`` take the place of the scale's.
        """
        if self.errors is None:
            return None, ()
        errors = self.errors
        if not isinstance(moves, int):
            errors = tuple(
                math.hypot(e, math.sqrt(s / max(n, 1)))
                for e, s, n in zip(errors, *moves, strict=True)
            )
        spans = spans or self.scale.spans
        if len(errors) == 1:
            return errors[0] * spans[0], (errors[0] * spans[0],)
        rows = list(zip(errors, spans, self.counts, strict=True))
        total = sum(self.counts)
        overall = math.hypot(
            *(error * span * math.sqrt(count / total) for error, span, count in rows)
        )
        return overall, tuple(error * span if count else None for error, span, count in rows)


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
