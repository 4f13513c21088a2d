"""Choosing damaged coefficients within their intervals, through any registered method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.core.method import Stages, Traits
from wavemend.core.options import option_specs
from wavemend.core.problem import Problem
from wavemend.core.progress import ProgressCallback, one_of
from wavemend.core.registry import registry
from wavemend.core.solver import IntervalRun
from wavemend.io.salvage import Intervals
from wavemend.marking.marked import Marked
from wavemend.salvaging.holes import smooth_fill
from wavemend.salvaging.solving import NO_METHOD, Solving
from wavemend.validation.intervals import expected_squares, with_hidden_texture

# The best image under a prior presses against the limits, where the truth seldom is. So a solver
# gets only a share of each interval, one for those around zero and one for the others, and never
# more than a few times the expected error.
_AROUND_ZERO, _ELSEWHERE, _DEVIATIONS = 0.7, 0.3, 3.0


class Restored(NamedTuple):
    """Coefficients, and the squared error to expect of each."""

    values: np.ndarray
    squares: np.ndarray


def restored(
    every: Sequence[Intervals], solving: Solving, progress: ProgressCallback
) -> list[Restored]:
    """Restore each of a piece's intervals, or only work out their errors if there is no method."""
    return [
        _restored(intervals, solving, one_of(progress, number, len(every)) or progress)
        for number, intervals in enumerate(every)
    ]


def _restored(intervals: Intervals, solving: Solving, progress: ProgressCallback) -> Restored:
    estimate, reach, transform, sizes = intervals
    low_pass, *details = bands = transform.bands(estimate.shape[1:])
    estimate, reach = estimate.copy(), reach.copy()
    # No solver knows more of a lost local mean than a smooth fill does, so that comes first.
    for values, half in zip(estimate, reach, strict=True):
        lost = np.isinf(half[low_pass.region])
        half[low_pass.region][lost] = 0
        if solving.method != NO_METHOD:
            values[low_pass.region] = smooth_fill(values[low_pass.region], lost)
    squares = expected_squares(estimate, reach, bands, sizes)
    allowed = squares if sizes is not None else with_hidden_texture(squares, np.isinf(reach), bands)
    detailed = any(estimate[(..., *band.region)].any() for band in details or [low_pass])
    if solving.method == NO_METHOD or not reach.any() or not (detailed or sizes is not None):
        return Restored(estimate, allowed)
    solving.check(Traits("coefficients", 2, transform.tight))
    run = _run_for(solving, _relative_error(transform.inverse(estimate), squares))
    reach *= np.where(estimate == 0, np.float32(_AROUND_ZERO), np.float32(_ELSEWHERE))
    np.minimum(reach, _DEVIATIONS * np.sqrt(squares), out=reach)
    problem = Problem.from_intervals(
        estimate - reach, estimate + reach, estimate=estimate, transform=transform, channel_axis=0
    )
    image = solving.solve(Marked.of(problem), run.method, run.options, progress).image
    change = np.where(reach > 0, transform.forward(image) - estimate, 0)
    return Restored(estimate + np.float32(run.trust) * change, allowed)


def _run_for(solving: Solving, error: float) -> IntervalRun:
    """Ask the method how it runs within intervals, and then any method that it hands them to."""
    stages = option_specs(Stages)  # texture and its seed are for holes
    options = {name: value for name, value in solving.options.items() if name not in stages}
    run, asked = IntervalRun(solving.method, options), set()
    while run.method not in asked:
        asked.add(run.method)
        solving.settings = {"method": run.method, **run.options}
        run = registry().get("solver", run.method).within_intervals(run.options, error)
    return run


def _relative_error(image: np.ndarray, squares: np.ndarray) -> float:
    """Return the expected error on the 0..1 scale that solvers work in."""
    low, high = np.percentile(image[:, ::3, ::3], (1, 99), axis=(1, 2))
    return float(np.sqrt(squares.mean(dtype=float) / max(np.mean((high - low) ** 2), 1.0)))
