"""Planes with periodic axes, laid out so that solvers need not know of them.

Such a plane is continued on either side. Its tiles then have neighbours beyond the
seam like any others, and a plane that is solved whole is cut open away from its holes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Index, anywhere, whole
from wavemend.core.driver import Solution, Watch, solve_window
from wavemend.core.iteration import Iterate
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.window import Stack, Window
from wavemend.marking.geometry import runs
from wavemend.marking.marked import Marked

# The plane starts at a multiple of this, so that all the grids that are fixed to it stay in step.
_STEP = 512
# Where no cut avoids the holes, the two ends overlap by this many times the method's reach.
_OVERLAP = 3


class Unrolled:
    """The continued planes of a marked image. Without periodic axes, they are the planes."""

    def __init__(self, marked: Marked) -> None:
        self._marked, self._shape = marked, marked.layout.plane_shape
        self.periods = marked.geometry.periods
        self._starts = [
            -(-2 * length // _STEP) * _STEP if axis in self.periods else 0
            for axis, length in enumerate(self._shape)
        ]
        shape = tuple(n + 2 * start for n, start in zip(self._shape, self._starts, strict=True))
        read = self._read if self.periods else marked.read
        self.stack = Stack(marked.layout.plane_counts, shape, read, marked.geometry.series)

    def placed(self, box: Box, way: int = 1) -> Box:
        """Return where a box of a plane lies in the continued one, or the other ``way`` round."""
        if not self.periods:
            return box
        shifts = zip(box, np.multiply(way, self._starts).tolist(), strict=True)
        return tuple(slice(part.start + shift, part.stop + shift) for part, shift in shifts)

    def opened(self, plane: Problem, reach: int) -> Box:
        """Return a box with all of a plane, which passes the seam if there are holes near that."""
        reach = max(reach, 1)
        box, holes = list(whole(self._shape)), anywhere(plane._wanted)
        for axis, period in self.periods.items():
            counts = np.moveaxis(holes, axis, 0).reshape(self._shape[axis], -1).sum(axis=1)[:period]
            around = np.pad(counts, (reach, reach - 1), "wrap")
            near = np.convolve(around, np.ones(2 * reach), "valid")
            if near[0]:
                # Of the cuts with the fewest holes near them, this is the farthest from the seam.
                cuts = np.flatnonzero(near == near.min())
                cut = int(cuts[np.abs(cuts - period / 2).argmin()])
                margin = min(_OVERLAP * reach, period // 2) if near.min() else 0
                box[axis] = slice(cut - margin, cut + period + margin)
        return tuple(box)

    def gathered(self, values: np.ndarray, box: Box) -> np.ndarray:
        """Return the `opened` box of a plane's ``values`` (channels, *spatial)."""
        for axis, period in self.periods.items():
            stretches = runs(box[axis], self._shape[axis], period)
            values = values.take(np.r_[*stretches], axis + 1)
        return values

    def solve(self, window: Window, box: Box, plan: Plan, watch: Watch | None) -> Solution:
        """Return the solution of a whole plane, from its window on the `opened` box."""
        if box == whole(self._shape):
            return solve_window(window, plan, watch)
        places = [np.arange(length) for length in self._shape]
        for axis, period in self.periods.items():
            if box[axis] != slice(0, self._shape[axis]):
                margin = (box[axis].stop - box[axis].start - period) // 2
                places[axis] = (places[axis] - box[axis].start - margin) % period + margin
        closed: Any = (slice(None), *np.ix_(*places))

        def follow(watch: Watch, state: Iterate, image: Callable[[], np.ndarray] | None) -> None:
            watch(state, image and (lambda: image()[closed]))

        solution = solve_window(window, plan, watch and partial(follow, watch))
        bars = None if solution.uncertainty is None else solution.uncertainty[closed]
        return replace(solution, values=solution.values[closed], uncertainty=bars)

    def _read(self, plane: Index, box: Box) -> Problem:
        return self._marked.read(plane, self.placed(box, -1))
