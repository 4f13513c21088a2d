"""A part of one plane, with its place in the plane and in the stack."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Index, Shape, corner
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.scaled import OtherPlanes, ScaledProblem

# Planes at one position are taken to lie this share of the usual step apart.
_LEAST_STEP = 1e-3


@dataclass(frozen=True)
class Series:
    """The planes along one axis of a stack as solvers meet them, in the order of position."""

    #: The plane at each place, and the place of each plane.
    order: np.ndarray
    places: np.ndarray
    #: Where each place lies, in usual steps.
    positions: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, periodic: bool) -> "Series":
        """Return it for positions in any unit. A periodic series goes on to either side."""
        falling = (np.diff(positions) <= 0).all()
        order = np.arange(len(positions)) if falling else np.argsort(positions, stable=True)
        steps, places = np.abs(np.diff(positions[order])), np.argsort(order)
        steps = steps / np.median(steps[steps > 0]) if steps.any() else steps + 1
        if periodic:
            steps = np.tile(np.append(steps, 1), 3)[:-1]
            order, places = np.tile(order, 3), places + len(order)
        return cls(order, places, np.append(0, steps.clip(_LEAST_STEP).cumsum()))


@dataclass(frozen=True)
class Stack:
    """Planes of one ``shape``, ``counts`` along each axis, of which any box can be read."""

    counts: Shape
    shape: Shape
    read: Callable[[Index, Box], Problem]
    #: By their numbers, the axes whose planes do not simply follow each other at even steps.
    series: Mapping[int, Series] = field(default_factory=dict)

    def seen_from(self, plane: Index, scale: Scale) -> OtherPlanes:
        """Return the stack as the solver of one plane sees it."""
        lines = [self.series.get(axis) for axis in range(len(self.counts))]

        def read(index: Index, box: Box) -> ScaledProblem:
            index = tuple(int(s.order[i] if s else i) for s, i in zip(lines, index, strict=True))
            box = tuple(slice(*p.indices(n)[:2]) for p, n in zip(box, self.shape, strict=True))
            return scale.apply(self.read(index, box), origin=corner(box), plane=index)

        if not self.series:
            return OtherPlanes(self.counts, plane, self.shape, read)
        counts = tuple(len(s.order) if s else n for s, n in zip(lines, self.counts, strict=True))
        index = tuple(int(s.places[i]) if s else i for s, i in zip(lines, plane, strict=True))
        positions = {axis: series.positions for axis, series in self.series.items()}
        return OtherPlanes(counts, index, self.shape, read, positions)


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

    def cropped(self, box: Box) -> "Window":
        """Return a box of a window of pixels."""
        origin = tuple(np.add(corner(box), self.origin or 0).tolist())
        start = None if self.start is None else self.start[:, *box]
        return replace(self, problem=self.problem._crop(box), origin=origin, start=start)

    def _apply(self, scale: Scale, settled: Any) -> ScaledProblem:
        guess = None if self.start is None else scale.pixels(self.start)
        return scale.apply(
            self.problem,
            origin=self.origin,
            plane=self.plane,
            others=self.stack and self.stack.seen_from(self.plane, scale),
            guess=guess,
            settled=settled,
        )
