"""Solving any box of a plane with missing pixels, as if the plane were solved whole.

Small holes are solved in windows that reach past them by the method's reach. What a box shares
with its neighbours is settled first, in a way that does not depend on the box, and is *pinned*,
which means treated as known:

- A wide hole that crosses the box's edge is solved in a window of its own.
- A hole too vast for that takes its inside from a coarser plane, which is solved in the same way
  and only where it is asked for. The band along its rim is then solved with a wider margin.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import (
    Box,
    Grid,
    Index,
    Shape,
    bounding,
    corner,
    extent,
    grown,
    magnified,
    overlap,
    placed,
    reduced,
    whole,
    within,
)
from wavemend.arrays.cache import Cache
from wavemend.core.driver import widened_reach
from wavemend.core.layout import Layout
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.scale import to_dtype
from wavemend.tiling import holes, resample
from wavemend.tiling.outcome import Outcome, Report, anywhere, known, wanted

# Each of these is keyed by the number of spatial axes.
#: The side of the cells in which holes are measured.
CELL = {2: 8, 3: 4}
#: A hole of up to this many pixels across is solved in one window, however small the tiles are.
WIDEST = {2: 1024, 3: 128}
#: In a wider hole, cells further than this many from any data come from the coarser plane.
DEEPEST = {2: 8, 3: 3}
#: The side of the blocks in which cells are measured, and coarse planes are solved and kept.
BLOCK = {2: 512, 3: 64}

Reader = Callable[[Box], Problem]


class PixelPlane:
    """A plane of ``shape`` whose boxes ``read`` returns as problems (channels, *spatial).

    A ``rough`` plane makes its coarser ones by averaging alone; see `_shrunk`.
    """

    def __init__(
        self, read: Reader, shape: Shape, plan: Plan, reach: int, side: int = 0, rough: bool = False
    ) -> None:
        self.read, self.shape, self.plan, self.reach = read, shape, plan, reach
        rank = len(shape)
        self._cell, self._deepest = CELL[rank], DEEPEST[rank]
        self._widest = max(WIDEST[rank], side) // self._cell
        self._margin = max(-(-reach // self._cell), 2)
        self._blocks = Grid.regular(shape, BLOCK[rank])
        self._cells = extent(reduced(whole(shape), self._cell))
        self._cell_blocks = Grid.regular(self._cells, BLOCK[rank] // self._cell)
        self._empty: Cache[np.ndarray] = Cache(1024)
        self._holes: Cache[Outcome] = Cache(16)
        self._solved: Cache[np.ndarray] = Cache(2 * 3**rank)
        self._coarser: Cache[PixelPlane] = Cache(2)
        self._rough = rough

    def restore(self, core: Box, report: Report | None = None) -> Outcome:
        """Return the restored pixels of ``core``."""
        own = self.read(core)
        to_fill = wanted(own)
        damaged = bounding(anywhere(to_fill))
        if damaged is None:
            return Outcome(own.samples)
        outcome = Outcome(np.array(own.samples), int(np.count_nonzero(own.lost)), self.plan)
        target, damaged = (slice(None), *damaged), placed(damaged, core)
        context, problem, margins = self._surroundings(core, damaged, outcome)
        inner = (slice(None), *within(damaged, context))
        needed = np.zeros(problem.lost.shape, bool)
        needed[inner] = to_fill[target] & (problem.lost[inner] | ~own.lost[target])
        values = self._fill(context, problem, needed, margins, outcome, report)[inner]
        if values.dtype != own.samples.dtype:
            values = to_dtype(np.where(to_fill[target], values, 0), own.samples.dtype)
        np.copyto(outcome.values[target], values, where=to_fill[target])
        return outcome

    def solution(self, box: Box) -> np.ndarray:
        """Return the restored pixels of ``box``, from blocks that are kept for the next call."""

        def block(index: Index) -> np.ndarray:
            return self._solved.get(index, lambda: self.restore(self._blocks.box(index)).values)

        return self._blocks.gather(box, block)

    def _fill(
        self,
        context: Box,
        problem: Problem,
        needed: np.ndarray,
        margins: np.ndarray | int,
        outcome: Outcome,
        report: Report | None = None,
    ) -> np.ndarray:
        """Return the samples with the ``needed`` ones solved, in windows around them."""
        cell, size = self._cell, needed.shape[1:]
        cells = anywhere(holes.pooled(needed, cell))
        solid = cells & ~holes.pooled(known(problem), cell).all(axis=0)
        pieces = holes.pieces(cells, np.broadcast_to(margins, cells.shape), solid)
        values = np.array(problem.samples)
        for number, boxes in enumerate(pieces):
            piece, window = (magnified(box, cell, size) for box in boxes)
            share = report and partial(_report_share, report, number, len(pieces))
            origin = corner(placed(window, context))
            image = outcome.solve(_crop(problem, window), self.plan, origin, share)
            solved = image[:, *within(piece, window)]
            np.copyto(values[:, *piece], solved, where=needed[:, *piece])
        return values

    def _surroundings(
        self, core: Box, damaged: Box, outcome: Outcome
    ) -> tuple[Box, Problem, np.ndarray | int]:
        """Return a box with all that matters, its problem with the pins, and its cells' margins."""
        cell = self._cell
        context = grown(damaged, self._margin * cell, self.shape, cell)
        problem = self.read(context)
        if holes.pooled(known(problem), cell).all():
            return context, problem, self._margin

        cells = reduced(damaged, cell)
        # Within this distance of the survey's edge, a cell may only seem deep.
        uncertain = self._deepest
        furthest = self._margins(self._deepest, self._deepest)
        found = holes.survey(
            self._no_data, self._cells, cells, int(furthest) + uncertain, self._widest
        )
        depths = (holes.local_depth(d, self._deepest) for d in (found.depth, found.vast_depth))
        margins = self._margins(*depths)
        near = grown(cells, int(margins[within(cells, found.region)].max()), self._cells)
        if magnified(near, cell, self.shape) != context:
            context = magnified(near, cell, self.shape)
            problem = self.read(context)
        near = within(near, found.region)

        pins: list[tuple[Box, np.ndarray, Callable[[Box], np.ndarray]]] = [
            (place, cover, partial(self._whole_hole, place, cover, outcome))
            for box, cover in found.bounded
            if overlap(place := magnified(box, cell, self.shape), core) != place
        ]
        deep = found.vast_depth[:, *near] > self._deepest
        if pins or deep.any():
            samples, lost = problem.samples.astype(float), problem.lost.copy()
            problem = replace(problem, samples=samples, lost=lost)
            pins.append((context, deep, partial(self._from_coarser, self._rough)))
            for place, cover, solve in pins:
                where = holes.spread(cover, cell, (len(cover), *extent(place)))
                _pin(problem, context, place, where, solve)
        return context, problem, margins[near]

    def _margins(self, depth: Any, vast_depth: Any) -> np.ndarray:
        """Return how many cells around a hole matter, given its depth and that of a vast one."""
        reach = widened_reach(self._margin, (2 * depth + 0.5) * self._cell, len(self.shape))
        return np.maximum(reach, self._margin + holes.SWAY * vast_depth)

    def _no_data(self, cells: Box) -> np.ndarray:
        def measure(index: Index) -> np.ndarray:
            return ~holes.pooled(known(self.read(self._blocks.box(index))), self._cell)

        return self._cell_blocks.gather(cells, lambda i: self._empty.get(i, partial(measure, i)))

    def _whole_hole(self, place: Box, cover: np.ndarray, outcome: Outcome, box: Box) -> np.ndarray:
        """Return ``box`` from the solution of the hole that takes up ``cover`` of ``place``."""
        # The padding ends a cover that fills its box; the cover includes the rim.
        framed = np.pad(cover, [(0, 0)] + [(1, 1)] * len(place))
        depth = min(int(holes.depths(framed).max()) - 1, self._deepest)
        window = grown(place, int(self._margins(depth, 0)) * self._cell, self.shape)

        def solve() -> Outcome:
            own = Outcome(None)
            own.values = own.solve(self.read(window), self.plan, corner(window))
            outcome.history += own.history
            return own

        solved = self._holes.get(tuple((part.start, part.stop) for part in place), solve)
        outcome.converged &= solved.converged
        return solved.values[:, *within(box, window)]

    def _from_coarser(self, rough: bool, box: Box) -> np.ndarray:
        coarser = self._coarser.get(rough, partial(self._make_coarser, rough))
        return resample.enlarged(coarser.solution, coarser.shape, box)

    def _make_coarser(self, rough: bool) -> "PixelPlane":
        rank = len(self.shape)
        shape = extent(reduced(whole(self.shape), resample.FACTOR))
        grid = Grid.regular(shape, BLOCK[rank] // resample.FACTOR)
        blocks: Cache[np.ndarray] = Cache(64)
        sample = self.read(whole((1,) * rank))

        def read(box: Box) -> Problem:
            return Problem.from_pixels(
                grid.gather(box, lambda i: blocks.get(i, partial(self._shrunk, i, rough))),
                channel_axis=0,
                axes=range(1, rank + 1),
                noise=sample.noise / resample.FACTOR ** (rank / 2),
                spacing=sample.spacing,
            )

        return PixelPlane(read, shape, self.plan, self.reach, rough=rough)

    def _shrunk(self, index: Index, rough: bool) -> np.ndarray:
        """Return a block of the coarser plane, with NaN where it is missing.

        Unless it is ``rough``, the first pixels inside wide holes are solved before they are
        averaged, so that the coarse fill leaves the rim with the slope that the fine one would.
        They are solved as a correction to the rough fill, because their windows end in the hole,
        where a solver would flatten any slope.
        """
        block, cell, margin = self._blocks.box(index), self._cell, 2 * self._margin
        context = grown(block, margin * cell, self.shape, cell)
        problem = self.read(context)
        inner, has_data = (slice(None), *within(block, context)), known(problem)
        empty = ~holes.pooled(has_data, cell)
        if rough or not empty.any() or any(channel.all() for channel in empty):
            coarse = resample.shrunk(problem.samples, has_data)
            return coarse[:, *reduced(within(block, context), resample.FACTOR)].copy()
        beside_data = holes.dilated(holes.pooled(has_data, resample.FACTOR), 2)
        rim = np.zeros_like(has_data)
        rim[inner] = (
            holes.spread(beside_data, resample.FACTOR, rim.shape)
            & holes.spread(holes.dilated(empty), cell, rim.shape)
            & problem.lost
        )[inner]
        grey = self.plan.scale.undo(np.full((1,) * rim.ndim, 0.5))
        trend = self._from_coarser(True, context) - grey
        detail = replace(problem, samples=np.where(has_data, problem.samples, 0) - trend)
        values = self._fill(context, detail, rim, margin, Outcome(None)) + trend
        return resample.shrunk(values[inner], (has_data | rim)[inner])


def _pin(
    problem: Problem,
    context: Box,
    place: Box,
    where: np.ndarray,
    solve: Callable[[Box], np.ndarray],
) -> None:
    """In the problem of ``context``, make known the lost pixels ``where`` in ``place``."""
    shared = overlap(place, context)
    where = where[:, *within(shared, place)] & problem.lost[:, *within(shared, context)]
    if tight := bounding(anywhere(where)):
        box, where = placed(tight, shared), where[:, *tight]
        inner = (slice(None), *within(box, context))
        np.copyto(problem.samples[inner], solve(box), where=where)
        problem.lost[inner] &= ~where


def _report_share(report: Report, number: int, count: int, fraction: float) -> None:
    report((number + fraction) / count)


def _crop(problem: Problem, box: Box) -> Problem:
    samples = problem.samples[:, *box]
    return replace(
        problem,
        samples=samples,
        lost=problem.lost[:, *box],
        layout=Layout(samples.shape, 0, problem.layout.axes),
        ignored=None if problem.ignored is None else problem.ignored[:, *box],
    )
