"""Solving any box of a plane with lost coefficients.

Each tile estimates the coefficients that it owns, and the image is then synthesised from those
of neighbouring tiles. So known coefficients hold exactly, and the wavelet blends the tiles.
Wide and vast holes are pinned as in `pixels`. The coarser plane is the top left corner of the
layout, which is the same problem with one level fewer.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wavemend.arrays.boxes import (
    Box,
    Grid,
    Index,
    Shape,
    assemble,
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
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.method import Traits, fitting_methods
from wavemend.core.options import option_values
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.transform import Transform
from wavemend.tiling import holes
from wavemend.tiling.bands import Window
from wavemend.tiling.outcome import Outcome, Report, wanted
from wavemend.tiling.pixels import BLOCK, CELL, DEEPEST, WIDEST, PixelPlane, Reader


def read_window(read: Reader, window: Window, transform: Transform) -> Problem:
    """Return the problem of a window, given the problem of any box of the large layout."""
    parts = [(here, read(box)) for _, box, here in window.parts()]

    def joined(pick: Callable[[Problem], np.ndarray]) -> np.ndarray:
        return assemble(whole(window.shape), ((here, pick(part)) for here, part in parts))

    samples, first = joined(lambda part: part.samples), parts[0][1]
    return replace(
        first,
        samples=samples,
        lost=joined(lambda part: part.lost),
        layout=Layout(samples.shape, 0, (1, 2)),
        transform=transform,
        bounds=first.bounds and (joined(partial(_limit, 0)), joined(partial(_limit, 1))),
    )


def _limit(side: int, problem: Problem) -> np.ndarray:
    assert problem.bounds is not None
    return problem.bounds[side]


def image_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype of the image that has coefficients of ``dtype``."""
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


class CoefficientPlane:
    """A plane of ``shape`` whose layout ``read`` returns box by box.

    Holes are measured in the low-pass band, in cells of at least 16 pixels. Only the cells count
    whose neighbours are lost as well, so that scattered losses do not join up.
    """

    def __init__(
        self,
        read: Reader,
        shape: Shape,
        transform: Transform,
        plan: Plan,
        reach: int,
        side: int = 0,
    ) -> None:
        self.read, self.shape, self.transform = read, shape, transform
        self.plan, self.reach = plan, reach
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
        self._holes: Cache[Outcome] = Cache(8)
        self._solved: Cache[np.ndarray] = Cache(64)
        self._coarser: Cache[CoefficientPlane | PixelPlane] = Cache(1)

    def restore(self, core: Box, report: Report | None = None) -> Outcome:
        """Return the coefficients that ``core`` owns, as a (box, values) for each band."""
        window = Window(self.transform, self.shape, core, 0)
        own = read_window(self.read, window, self.transform)
        dtype = image_dtype(own.samples.dtype)
        if not wanted(own).any():
            return Outcome(window.owned(own.samples.astype(dtype)))
        filled = sum(int(np.count_nonzero(part)) for _, part in window.owned(own.unknown))
        outcome = Outcome(None, filled, self.plan)
        window, problem = self._surroundings(core, outcome)
        coefficients = problem.samples
        if any(part.any() for _, part in window.owned(wanted(problem))):
            coefficients = self._solve(window, problem, outcome, report)
        outcome.values = window.owned(coefficients.astype(dtype, copy=False))
        return outcome

    def solution(self, box: Box) -> np.ndarray:
        """Return a box of the restored low-pass band, from blocks that are kept."""

        def solve(index: Index) -> np.ndarray:
            return self.restore(self._in_pixels(self._blocks.box(index))).values[0][1]

        return self._blocks.gather(box, lambda i: self._solved.get(i, partial(solve, i)))

    def _solve(
        self, window: Window, problem: Problem, outcome: Outcome, report: Report | None
    ) -> np.ndarray:
        image = outcome.solve(problem, self.plan, window.origin, report)
        coefficients = self.transform.forward(image)
        if problem.noise == 0:
            np.copyto(coefficients, problem.samples, where=~problem.unknown)
        return coefficients

    def _in_pixels(self, low: Box) -> Box:
        """Return the part of the image that owns a box of the low-pass band."""
        return tuple(
            slice(part.start * self._step, length if part.stop == last else part.stop * self._step)
            for part, last, length in zip(low, self._low_shape, self.shape, strict=True)
        )

    def _inside_holes(self, cells: Box) -> np.ndarray:
        around = grown(cells, 1, self._cells)
        lost = self.read(magnified(around, self._cell, self._low_shape)).lost
        return ~holes.dilated(holes.pooled(~lost, self._cell))[:, *within(cells, around)]

    def _surroundings(self, core: Box, outcome: Outcome) -> tuple[Window, Problem]:
        """Return a window with all that matters, and its problem with the pins."""
        pixels = self._cell * self._step
        cells = overlap(reduced(core, pixels), whole(self._cells))
        furthest = -(-self._margin // pixels) + (holes.SWAY + 1) * self._deepest + 1
        found = holes.survey(
            self._inside_holes, self._cells, grown(cells, 1, self._cells), furthest, self._widest
        )
        swayed = (
            holes.SWAY
            * holes.local_depth(found.vast_depth, self._deepest)[within(cells, found.region)]
        )
        margin = max(self._margin + int(swayed.max(initial=0)) * pixels, 64)
        window = Window(self.transform, self.shape, core, margin)
        problem = read_window(self.read, window, self.transform)

        for box, _ in found.bounded:
            low = magnified(grown(box, 1, self._cells), self._cell, self._low_shape)
            place = self._in_pixels(low)
            if overlap(place, core) != place:
                problem = _pinned(problem, window, self._whole_hole(place, outcome))
        deep = found.vast_depth >= self._deepest
        region = magnified(found.region, self._cell, self._low_shape)
        deep = holes.spread(deep, self._cell, (len(deep), *extent(region)))
        for band, box, _ in window.parts():
            box = overlap(box, region)
            if band == 0 and (where := deep[:, *within(box, region)]).any():
                values = self._from_coarser(box)
                problem = _pinned(problem, window, [(box, np.where(where, values, np.nan))])
        return window, problem

    def _whole_hole(self, place: Box, outcome: Outcome) -> list[tuple[Box, np.ndarray]]:
        """Return the restored coefficients that the hole at ``place`` owns."""

        def solve() -> Outcome:
            own, window = Outcome(None), Window(self.transform, self.shape, place, self._margin)
            problem = read_window(self.read, window, self.transform)
            own.values = window.owned(self._solve(window, problem, own, None))
            outcome.history += own.history
            return own

        solved = self._holes.get(tuple((part.start, part.stop) for part in place), solve)
        outcome.converged &= solved.converged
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
                return CoefficientPlane(read, shape, fewer, _gained(self.plan, 2), self.reach)
        plan = _gained(self.plan, self._step)
        if plan.method not in fitting_methods(Traits()):
            plan = replace(plan, method="harmonic", options={})

        def read_pixels(box: Box) -> Problem:
            problem = read(box)
            samples = problem.samples.astype(float)
            return replace(problem, samples=samples, transform=None, bounds=None)

        return PixelPlane(read_pixels, extent(self._low.region), plan, self.reach)


def _pinned(problem: Problem, window: Window, solved: list[tuple[Box, np.ndarray]]) -> Problem:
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
    return replace(plan, scale=Scale(offsets, spans))
