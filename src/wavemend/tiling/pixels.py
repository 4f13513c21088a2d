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
    anywhere,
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
from wavemend.core.driver import Solution, Watch, solve_window, watch_share, widened_reach
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.window import Stack, Window
from wavemend.tiling import resample
from wavemend.tiling.cells import SWAY, depths, dilated, local_depth, pieces, pooled, spread, survey

# Each of these is keyed by the number of spatial axes.
#: The side of the cells in which holes are measured.
CELL = {2: 8, 3: 4}
#: A hole of up to this many pixels across is solved in one window, however small the tiles are.
WIDEST = {2: 1024, 3: 128}
#: In a wider hole, cells further than this many from any data come from the coarser plane.
DEEPEST = {2: 8, 3: 3}
#: The side of the blocks in which cells are measured, and coarse planes are solved and kept.
BLOCK = {2: 512, 3: 64}

BoxReader = Callable[[Box], Problem]


class PixelPlane:
    """A plane of ``shape`` whose boxes ``read`` returns as problems (channels, *spatial).

    A ``rough`` plane makes its coarser ones by averaging alone; see `_shrunk`.
    """

    def __init__(
        self,
        read: BoxReader,
        shape: Shape,
        plan: Plan,
        side: int = 0,
        plane: Index = (),
        stack: Stack | None = None,
        rough: bool = False,
    ) -> None:
        self.read, self.shape, self.plan, self.plane, self.stack = read, shape, plan, plane, stack
        self._method = plan.chosen(read(whole((1,) * len(shape))))
        reach = self._method.reach
        rank = len(shape)
        self._cell, self._deepest = CELL[rank], DEEPEST[rank]
        self._widest = max(WIDEST[rank], side) // self._cell
        self._margin = max(-(-reach // self._cell), 2)
        self._blocks = Grid.regular(shape, BLOCK[rank])
        self._cells = extent(reduced(whole(shape), self._cell))
        self._cell_blocks = Grid.regular(self._cells, BLOCK[rank] // self._cell)
        self._empty: Cache[np.ndarray] = Cache(1024)
        self._holes: Cache[Solution] = Cache(16)
        self._solved: Cache[Solution] = Cache(2 * 3**rank)
        self._coarser: Cache[PixelPlane] = Cache(2)
        self._rough = rough

    def restore(self, core: Box, own: Problem, watch: Watch | None = None) -> Solution:
        """Return the restored pixels of ``core``, whose problem is ``own``."""
        to_fill = own._wanted
        target = bounding(anywhere(to_fill))
        solution = Solution(np.array(own.samples))
        if target is None:
            return solution
        damaged = placed(target, core)
        context, problem, pinned, margins = self._surroundings(core, damaged)
        inner = within(damaged, context)
        needed = np.zeros(problem.lost.shape, bool)
        needed[:, *inner] = wanted = to_fill[:, *target]
        if pinned is not None:
            needed[:, *inner] &= problem.lost[:, *inner] | ~own.lost[:, *target]
            solution.paste(target, pinned, inner, wanted & ~needed[:, *inner])
        self._fill(solution, core, context, problem, needed, margins, watch)
        if pinned and pinned.uncertainty is not None and solution.uncertainty is not None:
            # Beside a pin, a pixel only seems to be near data.
            bars = solution.uncertainty[:, *target]
            np.maximum(bars, pinned.uncertainty[:, *inner], out=bars, where=wanted)
        return solution

    def solution(self, box: Box, bars: bool = False) -> np.ndarray:
        """Return the restored pixels of ``box`` or their bars, from blocks that are kept."""

        def block(index: Index) -> np.ndarray:
            core = self._blocks.box(index)
            solved = self._solved.get(index, lambda: self.restore(core, self.read(core)))
            if not bars:
                return solved.values
            return (
                np.zeros(solved.values.shape) if solved.uncertainty is None else solved.uncertainty
            )

        return self._blocks.gather(box, block)

    def _solve(self, problem: Problem, box: Box, watch: Watch | None = None) -> Solution:
        return solve_window(Window(problem, corner(box), self.plane, self.stack), self.plan, watch)

    def _fill(
        self,
        solution: Solution,
        core: Box,
        context: Box,
        problem: Problem,
        needed: np.ndarray,
        margins: np.ndarray | int,
        watch: Watch | None = None,
    ) -> None:
        """Solve the ``needed`` samples of ``context`` in windows, into the solution of ``core``."""
        cell, size = self._cell, needed.shape[1:]
        cells = anywhere(pooled(needed, cell))
        solid = cells & ~pooled(problem._known, cell).all(axis=0)
        found = pieces(cells, np.broadcast_to(margins, cells.shape), solid)
        for number, boxes in enumerate(found):
            piece, window = (placed(magnified(box, cell, size), context) for box in boxes)
            share = watch and partial(watch_share, watch, number, len(found))
            solved = self._solve(problem._crop(within(window, context)), window, share)
            piece = overlap(piece, core)
            where = needed[:, *within(piece, context)]
            solution.paste(within(piece, core), solved, within(piece, window), where)

    def _surroundings(
        self, core: Box, damaged: Box
    ) -> tuple[Box, Problem, Solution | None, np.ndarray | int]:
        """Return a box with all that matters, its pinned problem, the pins and the margins."""
        cell = self._cell
        context = grown(damaged, self._margin * cell, self.shape, cell)
        problem = self.read(context)
        if self.plan.empty or pooled(problem._known, cell).all():
            return context, problem, None, self._margin

        cells = reduced(damaged, cell)
        # Within this distance of the survey's edge, a cell may only seem deep.
        uncertain = self._deepest
        furthest = self._margins(self._deepest, self._deepest)
        found = survey(self._no_data, self._cells, cells, int(furthest) + uncertain, self._widest)
        depths = (local_depth(d, self._deepest) for d in (found.depth, found.vast_depth))
        margins = self._margins(*depths)
        near = grown(cells, int(margins[within(cells, found.region)].max()), self._cells)
        if magnified(near, cell, self.shape) != context:
            context = magnified(near, cell, self.shape)
            problem = self.read(context)
        near = within(near, found.region)

        pins: list[tuple[Box, np.ndarray, Callable[[Box], Solution]]] = [
            (place, cover, partial(self._whole_hole, place, cover))
            for box, cover in found.bounded
            if overlap(place := magnified(box, cell, self.shape), core) != place
        ]
        deep = found.vast_depth[:, *near] > self._deepest
        if not pins and not deep.any():
            return context, problem, None, margins[near]
        dtype = problem.samples.dtype if self._method.solver.keeps_values else float
        pinned = Solution(problem.samples.astype(dtype), coarse=bool(deep.any()))
        if self._method.stages.uncertainty and deep.any():
            # Only the coarser plane sees how far from data the inside of a vast hole is.
            inside = spread(found.vast_depth[:, *near] > 0, cell, problem.lost.shape)
            coarser = self._coarser.get(self._rough, partial(self._make_coarser, self._rough))
            bars = resample.repeated(partial(coarser.solution, bars=True), coarser.shape, context)
            pinned.uncertainty = np.where(inside, bars, 0).astype(np.float32)
        lost = problem.lost.copy()
        pins.append((context, deep, lambda box: Solution(self._from_coarser(self._rough, box))))
        for place, cover, solve in pins:
            shared = overlap(place, context)
            where = spread(cover, cell, (len(cover), *extent(place)))[:, *within(shared, place)]
            where = where & lost[:, *within(shared, context)]
            if tight := bounding(anywhere(where)):
                box, where = placed(tight, shared), where[:, *tight]
                pinned.paste(within(box, context), solve(box), whole(extent(box)), where)
                lost[:, *within(box, context)] &= ~where
        return context, replace(problem, samples=pinned.values, lost=lost), pinned, margins[near]

    def _margins(self, depth: Any, vast_depth: Any) -> np.ndarray:
        """Return how many cells around a hole matter, given its depth and that of a vast one."""
        reach = widened_reach(self._margin, (2 * depth + 0.5) * self._cell, len(self.shape))
        return np.maximum(reach, self._margin + SWAY * vast_depth)

    def _no_data(self, cells: Box) -> np.ndarray:
        def measure(index: Index) -> np.ndarray:
            return ~pooled(self.read(self._blocks.box(index))._known, self._cell)

        return self._cell_blocks.gather(cells, lambda i: self._empty.get(i, partial(measure, i)))

    def _whole_hole(self, place: Box, cover: np.ndarray, box: Box) -> Solution:
        """Return ``box`` from the solution of the hole that takes up ``cover`` of ``place``."""
        # The padding ends a cover that fills its box; the cover includes the rim.
        framed = np.pad(cover, [(0, 0)] + [(1, 1)] * len(place))
        depth = min(int(depths(framed).max()) - 1, self._deepest)
        window = grown(place, int(self._margins(depth, 0)) * self._cell, self.shape)
        key = tuple((part.start, part.stop) for part in place)
        solved = self._holes.get(key, lambda: self._solve(self.read(window), window))
        inner = (slice(None), *within(box, window))
        bars = None if solved.uncertainty is None else solved.uncertainty[inner]
        return replace(solved, values=solved.values[inner], uncertainty=bars)

    def _from_coarser(self, rough: bool, box: Box) -> np.ndarray:
        coarser = self._coarser.get(rough, partial(self._make_coarser, rough))
        enlarge = resample.repeated if self._method.solver.keeps_values else resample.enlarged
        return enlarge(coarser.solution, coarser.shape, box)

    def _make_coarser(self, rough: bool) -> "PixelPlane":
        rank = len(self.shape)
        shape = extent(reduced(whole(self.shape), resample.FACTOR))
        grid = Grid.regular(shape, BLOCK[rank] // resample.FACTOR)
        blocks: Cache[np.ndarray] = Cache(64)
        sample = self.read(whole((1,) * rank))

        def problem(values: np.ndarray) -> Problem:
            noise, axes = sample.noise / resample.FACTOR ** (rank / 2), range(1, rank + 1)
            return Problem.from_pixels(
                values, channel_axis=0, axes=axes, noise=noise, spacing=sample.spacing
            )

        def read(box: Box) -> Problem:
            return problem(
                grid.gather(box, lambda i: blocks.get(i, partial(self._shrunk, i, rough)))
            )

        def read_other(plane: Index, box: Box) -> Problem:
            assert self.stack is not None
            fine = self.stack.read(plane, magnified(box, resample.FACTOR, self.shape))
            return problem(resample.shrunk(fine.samples, fine._known))

        stack = self.stack and replace(self.stack, shape=shape, read=read_other)
        plan = replace(self.plan, bars=self.plan.bars and self.plan.bars.coarser(resample.FACTOR))
        return PixelPlane(read, shape, plan, 0, self.plane, stack, rough)

    def _shrunk(self, index: Index, rough: bool) -> np.ndarray:
        """Return a block of the coarser plane, with NaN where it is missing.

        Unless it is ``rough``, the first pixels inside wide holes are solved before they are
        averaged, so that the coarse fill leaves the rim with the slope that the fine one would.
        They are solved as a correction to the rough fill, because their windows end in the hole,
        where a solver would flatten any slope.
        """
        block, cell, margin = self._blocks.box(index), self._cell, 2 * self._margin
        if self._method.solver.keeps_values:
            problem = self.read(block)
            return resample.picked(problem.samples, problem._known)
        context = grown(block, margin * cell, self.shape, cell)
        problem = self.read(context)
        inner, has_data = (slice(None), *within(block, context)), problem._known
        empty = ~pooled(has_data, cell)
        if rough or self.stack or not empty.any() or any(channel.all() for channel in empty):
            coarse = resample.shrunk(problem.samples, has_data)
            return coarse[:, *reduced(within(block, context), resample.FACTOR)].copy()
        beside_data = dilated(pooled(has_data, resample.FACTOR), 2)
        rim = np.zeros_like(has_data)
        rim[inner] = (
            spread(beside_data, resample.FACTOR, rim.shape)
            & spread(dilated(empty), cell, rim.shape)
            & problem.lost
        )[inner]
        grey = self.plan.scale.undo(np.full((1,) * rim.ndim, 0.5))
        trend = self._from_coarser(True, context) - grey
        detail = replace(problem, samples=np.where(has_data, problem.samples, 0) - trend)
        solution = Solution(detail.samples.copy())
        self._fill(solution, context, context, detail, rim, margin)
        values = solution.values + trend
        return resample.shrunk(values[inner], (has_data | rim)[inner])
