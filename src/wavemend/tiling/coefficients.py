"""Solving any box of a plane with lost coefficients.

Each tile estimates the coefficients that it owns, and the image is then synthesised from those
of neighbouring tiles. So known coefficients hold exactly, and the wavelet blends the tiles.
Wide and vast holes are pinned as in `pixels`. The coarser plane is the top left corner of the
layout, which is the same problem with one level fewer.
"""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from wavemend.arrays.boxes import (
    Box,
    Grid,
    Index,
    Shape,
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
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.driver import (
    Solution,
    Watch,
    image_dtype,
    keeps_coefficients,
    solve_window,
    watch_share,
)
from wavemend.core.errors import InputError
from wavemend.core.method import Traits, choose_method, fitting_methods
from wavemend.core.options import option_values
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.transform import Transform
from wavemend.core.window import Window
from wavemend.tiling.bands import BandWindow, read_window
from wavemend.tiling.cells import SWAY, dilated, local_depth, pooled, spread, survey
from wavemend.tiling.pixels import BLOCK, CELL, DEEPEST, WIDEST, BoxReader, PixelPlane


class CoefficientPlane:
    """A plane of ``shape`` whose layout ``read`` returns box by box.

    Holes are measured in the low-pass band, in cells of at least 16 pixels. Only the cells count
    whose neighbours are lost as well, so that scattered losses do not join up.
    """

    def __init__(
        self,
        read: BoxReader,
        shape: Shape,
        transform: Transform,
        plan: Plan,
        side: int = 0,
        plane: Index = (),
    ) -> None:
        self.read, self.shape, self.transform = read, shape, transform
        self.plan, self.plane = plan, plane
        traits = Traits("coefficients", 2, transform.tight)
        reach = choose_method(plan.method, plan.options, traits).reach
        self._low = transform.bands(shape)[0]
        self._low_shape, self._step = extent(self._low.region), 2**self._low.level
        #: A cell's side, in low-pass coefficients.
        self._cell = max(16 // self._step, 1)
        self._cells = extent(reduced(whole(self._low_shape), self._cell))
        pixels = self._cell * self._step
        self._widest = max(WIDEST[2], side) // pixels
        self._deepest = max(DEEPEST[2] * CELL[2] // pixels, 2)
        self._margin = transform.reach + reach
        self._blocks = Grid.regular(self._low_shape, max(2 * BLOCK[2] // self._step, 16))
        self._holes: Cache[Solution] = Cache(8)
        self._solved: Cache[np.ndarray] = Cache(64)
        self._coarser: Cache[CoefficientPlane | PixelPlane] = Cache(1)

    def restore(self, core: Box, own: Problem, watch: Watch | None = None) -> Solution:
        """Return the coefficients that ``core`` owns, as a (box, values) for each band."""
        solution = Solution(None)
        window, problem = self._surroundings(core, solution)
        coefficients = problem.samples
        if any(part.any() for _, part in window.owned(problem._wanted)):
            solved = self._solve(window, problem, watch)
            solution.heed(solved)
            coefficients = solved.values
            if solved.uncertainty is not None:
                solution.uncertainty = solved.uncertainty[:, *window.inner]
        elif self.plan.chosen(problem).stages.uncertainty:
            solution.uncertainty = np.full((len(own.lost), *extent(core)), np.nan, np.float32)
        dtype = image_dtype(own.samples.dtype)
        solution.values = window.owned(coefficients.astype(dtype, copy=False))
        return solution

    def solution(self, box: Box) -> np.ndarray:
        """Return a box of the restored low-pass band, from blocks that are kept."""

        def solve(index: Index) -> np.ndarray:
            core = self._in_pixels(self._blocks.box(index))
            window = BandWindow(self.transform, self.shape, core, 0)
            own = read_window(self.read, window, self.transform)
            if own._wanted.any():
                return self.restore(core, own).values[0][1]
            return window.owned(own.samples.astype(image_dtype(own.samples.dtype)))[0][1]

        return self._blocks.gather(box, lambda i: self._solved.get(i, partial(solve, i)))

    def _solve(self, window: BandWindow, problem: Problem, watch: Watch | None) -> Solution:
        """Return a window's restored coefficients."""
        place = Window(problem, window.origin, self.plane)
        solved = solve_window(place, self.plan, watch and partial(watch_share, watch, 0, 1))
        solved.values = self.transform.forward(solved.values)
        if keeps_coefficients(problem, self.plan.chosen(problem)):
            np.copyto(solved.values, problem.samples, where=~problem.unknown)
        return solved

    def _in_pixels(self, low: Box) -> Box:
        """Return the part of the image that owns a box of the low-pass band."""
        return tuple(
            slice(part.start * self._step, length if part.stop == last else part.stop * self._step)
            for part, last, length in zip(low, self._low_shape, self.shape, strict=True)
        )

    def _inside_holes(self, cells: Box) -> np.ndarray:
        around = grown(cells, 1, self._cells)
        lost = self.read(magnified(around, self._cell, self._low_shape)).lost
        return ~dilated(pooled(~lost, self._cell))[:, *within(cells, around)]

    def _surroundings(self, core: Box, outcome: Solution) -> tuple[BandWindow, Problem]:
        """Return a window with all that matters, and its problem with the pins."""
        pixels = self._cell * self._step
        cells = overlap(reduced(core, pixels), whole(self._cells))
        furthest = -(-self._margin // pixels) + (SWAY + 1) * self._deepest + 1
        found = survey(
            self._inside_holes, self._cells, grown(cells, 1, self._cells), furthest, self._widest
        )
        swayed = SWAY * local_depth(found.vast_depth, self._deepest)[within(cells, found.region)]
        margin = max(self._margin + int(swayed.max(initial=0)) * pixels, 64)
        window = BandWindow(self.transform, self.shape, core, margin)
        problem = read_window(self.read, window, self.transform)

        for box, _ in found.bounded:
            low = magnified(grown(box, 1, self._cells), self._cell, self._low_shape)
            place = self._in_pixels(low)
            if overlap(place, core) != place:
                problem = _pinned(problem, window, self._whole_hole(place, outcome))
        deep = found.vast_depth >= self._deepest
        region = magnified(found.region, self._cell, self._low_shape)
        deep = spread(deep, self._cell, (len(deep), *extent(region)))
        for band, box, _ in window.parts():
            box = overlap(box, region)
            if band == 0 and (where := deep[:, *within(box, region)]).any():
                values = self._from_coarser(box)
                problem = _pinned(problem, window, [(box, np.where(where, values, np.nan))])
        return window, problem

    def _whole_hole(self, place: Box, outcome: Solution) -> list[tuple[Box, np.ndarray]]:
        """Return the restored coefficients that the hole at ``place`` owns."""

        def solve() -> Solution:
            window = BandWindow(self.transform, self.shape, place, self._margin)
            own = self._solve(window, read_window(self.read, window, self.transform), None)
            return replace(own, values=window.owned(own.values), uncertainty=None)

        solved = self._holes.get(tuple((part.start, part.stop) for part in place), solve)
        outcome.heed(solved)
        return solved.values

    def _from_coarser(self, box: Box) -> np.ndarray | float:
        try:
            return self._coarser.get(None, self._make_coarser).solution(box)
        except InputError:
            # With no low-pass sample at all the details are the only guide, and nothing is pinned.
            if self._inside_holes(whole(self._cells)).all(axis=(1, 2)).any():
                return np.nan
            raise

    def _make_coarser(self) -> "CoefficientPlane | PixelPlane":
        levels, read = self._low.level, self.read
        bands = self.transform.bands(self.shape)
        options = option_values(self.transform.options)
        if levels > 1 and "levels" in options:
            fewer = type(self.transform)(**{**options, "levels": levels - 1})
            shape = tuple(part.start for part in bands[-1].region)
            # A transform that is offset against the image's corner may not nest like this.
            if [b.region for b in fewer.bands(shape)] == [b.region for b in bands[:-3]]:
                return CoefficientPlane(read, shape, fewer, _gained(self.plan, 2))
        plan = _gained(self.plan, self._step)
        if plan.method not in fitting_methods(Traits()):
            plan = replace(plan, method=DEFAULT_METHOD, options={}, state=None)

        def read_pixels(box: Box) -> Problem:
            problem = read(box)
            samples = problem.samples.astype(float)
            return replace(problem, samples=samples, transform=None, bounds=None)

        return PixelPlane(read_pixels, extent(self._low.region), plan)


def _pinned(problem: Problem, window: BandWindow, solved: list[tuple[Box, np.ndarray]]) -> Problem:
    """Return a window's problem with the unknowns set that ``solved`` has a number for."""
    samples, lost = problem.samples.astype(float), problem.lost.copy()
    bounds = problem.bounds and (problem.bounds[0].astype(float), problem.bounds[1].astype(float))
    unknown = problem.unknown
    for (_, box, here), (place, part) in itertools.product(window.parts(), solved):
        shared = overlap(box, place)
        if 0 not in extent(shared):
            values, target = part[:, *within(shared, place)], placed(within(shared, box), here)
            where = unknown[:, *target] & ~np.isnan(values)
            for array in (samples, *(bounds or ())):
                np.copyto(array[:, *target], values, where=where)
            lost[:, *target] &= ~where
    return replace(problem, samples=samples, lost=lost, bounds=bounds)


def _gained(plan: Plan, gain: float) -> Plan:
    """Return the plan for a low-pass band, which is ``gain`` times as bright as the image."""
    offsets, spans = (tuple(gain * v for v in vs) for vs in (plan.scale.offsets, plan.scale.spans))
    # Only the pixels of the finest plane get error bars.
    options = plan.options | ({"uncertainty": False} if plan.bars else {})
    return replace(plan, scale=Scale(offsets, spans), options=options, bars=None)
