"""A part of one plane, with its place in the plane and in the stack."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Index, Shape, corner
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.scaled import OtherPlanes, ScaledProblem


@dataclass(frozen=True)
class Stack:
    """Planes of one ``shape``, ``counts`` along each axis, of which any box can be read."""

    counts: Shape
    shape: Shape
    read: Callable[[Index, Box], Problem]


@dataclass(frozen=True, eq=False)
class Window:
    """A problem shaped (channels, *spatial) that starts at ``origin`` of the plane ``plane``."""

    problem: Problem
    origin: Index = ()
    plane: Index = ()
    #: None unless the solver is to see the other planes.
    stack: Stack | None = None
    #: An image to start from, in the user's units.
    start: np.ndarray | None = None
    _scaled: dict[int, tuple[Scale, ScaledProblem]] = field(default_factory=dict, init=False)

    def scaled(self, scale: Scale, settled: Any = None) -> ScaledProblem:
        """Return the window as solvers see it. Settling and solving share the one copy."""
        if id(scale) not in self._scaled:
            self._scaled[id(scale)] = scale, self._apply(scale, settled)
        scaled = self._scaled[id(scale)][1]
        return scaled if scaled.settled is settled else replace(scaled, settled=settled)

    def _apply(self, scale: Scale, settled: Any) -> ScaledProblem:
        others = None
        if stack := self.stack:

            def read(index: Index, box: Box) -> ScaledProblem:
                index = tuple(map(int, index))
                box = tuple(slice(*p.indices(n)[:2]) for p, n in zip(box, stack.shape, strict=True))
                return scale.apply(stack.read(index, box), origin=corner(box), plane=index)

            others = OtherPlanes(stack.counts, self.plane, stack.shape, read)
        guess = None if self.start is None else scale.pixels(self.start)
        return scale.apply(
            self.problem,
            origin=self.origin,
            plane=self.plane,
            others=others,
            guess=guess,
            settled=settled,
        )
