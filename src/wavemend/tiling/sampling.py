"""Settling a plane's plan from a bounded sample of it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Shape
from wavemend.core.errors import InputError
from wavemend.core.method import Method
from wavemend.core.plan import Plan, settle
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.scaled import ScaledProblem
from wavemend.tiling.outcome import known, wanted

_SIDE = {2: 512, 3: 64}
# The sample is at least the first number of windows. It grows up to the second while it has
# fewer damaged ones than the third.
_FEWEST, _MOST, _ENOUGH_DAMAGED = 16, 64, 4


def sample_plan(
    read: Callable[[Box], Problem], shape: Shape, step: int, method: Method, thorough: bool
) -> Plan | None:
    """Return the plan of a plane, from windows that start at multiples of ``step``.

    A ``thorough`` search goes on until it finds a hole. Any search goes on until it finds data.
    A plane that is ignored throughout has no plan.
    """
    lit: list[Problem] = []
    damaged: list[Problem] = []
    seen, any_lost = np.array(False), False
    for count, box in enumerate(_scattered(shape, step), 1):
        window = read(box)
        has_data = known(window).reshape(len(window.lost), -1).any(axis=1)
        if has_data.any() and (len(lit) < _FEWEST or (has_data & ~seen).any()):
            lit.append(window)
        seen, any_lost = seen | has_data, any_lost or bool(window.lost.any())
        if has_data.all() and wanted(window).any() and len(damaged) < _FEWEST:
            damaged.append(window)
        given_up = count >= _MOST and (damaged or not thorough)
        if seen.all() and count >= _FEWEST and (len(damaged) >= _ENOUGH_DAMAGED or given_up):
            break
    if not lit and any_lost:
        raise nothing_known(window)
    if not lit:
        return None
    lit += [window for window in damaged if window not in lit]
    scale = Scale.measure(lit)
    if window.transform is None:
        ranges = np.array([scale.apply(window).extremes for window in lit])
        scale = _SampledScale(scale.offsets, scale.spans, _widest(ranges).tolist())
    return settle(scale, [scale.apply(window) for window in damaged or lit[:1]], method)


@dataclass(frozen=True)
class _SampledScale(Scale):
    """Tells each window the range of the whole sample, so that tiles clip their fills alike."""

    extremes: list[list[float]]

    def apply(self, plane: Problem) -> ScaledProblem:
        scaled = super().apply(plane)
        return replace(scaled, extremes=_widest(np.array([scaled.extremes, self.extremes])))


def _widest(ranges: np.ndarray) -> np.ndarray:
    return np.stack([ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)])


def nothing_known(problem: Problem) -> InputError:
    """Return the error for a plane without data."""
    what = "pixel" if problem.transform is None else "coefficient"
    return InputError(
        f"Every {what} is missing, so there is nothing to fill from. A nonzero mask marks what is "
        "missing; is yours the other way round?"
    )


def _scattered(shape: Shape, step: int) -> Iterator[Box]:
    """Yield windows that cover ``shape``, in an order of which every beginning is well spread."""
    side = max(_SIDE[len(shape)], 8 * step)
    edges = []
    for length in shape:
        count = -(-length // side)
        starts = {length * number // count // step * step for number in range(count)}
        edges.append((*sorted(starts), length))
    grid = Grid(tuple(edges))
    total = math.prod(grid.counts)
    # Strides of the golden ratio spread over the rows; the shear spreads over the columns too.
    stride = next(s for s in itertools.count(round(total * 0.618)) if math.gcd(s, total) == 1)
    for number in range(total):
        first, *rest = np.unravel_index((total // 2 + number * stride) % total, grid.counts)
        sheared = ((i + first * first) % n for i, n in zip(rest, grid.counts[1:], strict=True))
        yield grid.box((int(first), *map(int, sheared)))
