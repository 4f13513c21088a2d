"""Straight lines along a stack, for each pixel by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    InputError,
    Note,
    ScaledProblem,
    Settlement,
    Solver,
    run_method,
)
from wavemend_plugins.regression.bridging import LONGEST_GAP, bridge_along
from wavemend_plugins.regression.guides import in_stack, read_plane
from wavemend_plugins.regression.survey import Survey

# As a candidate it must miss the known pixels by less than this share of their variance.
_TELLING = 0.5
# That is judged up to this far from a pixel.
_REACH = 64
_ALONE = Note("empty-plane", "Every pixel is missing, and no plane near it has data.")


class Interpolation(Solver):
    """Linear interpolation along the stack, by the planes' dates or positions.

    Each lost pixel lies on the line between the nearest planes that have it, as with xarray's
    ``interpolate_na``. Past the last one it repeats that. Of several axes, it takes the one along
    which the planes are most alike. A pixel that no plane has gets a smooth fill.
    """

    name = "interpolation"
    domains = ("pixels",)
    dimensions = (2,)
    reach = 16

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        # Where nothing can be held out, `regression` interpolates as well, and follows motion.
        problem = holes.problem
        offered = problem.others is not None and problem.noise == 0 and not holes.lone
        if offered and not _blank(holes.samples).any() and _best_axis(holes.samples)[1] < _TELLING:
            return [Candidate("fast", 3, 0.1, guided=True)]
        return [Candidate(None, 3, guided=True)]

    def reads_other_planes(self) -> bool:
        return True

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        others, blank = samples[0].others, _blank(samples)
        if others is None:
            return Settlement()
        if not blank.any():
            axis = _best_axis(samples)[0]
            return Settlement(state=axis, guided=partial(_seen, axis))
        surveys = [Survey(samples, channel) for channel in np.flatnonzero(blank).tolist()]
        bridges = [[bridge_along(s, axis) for s in surveys] for axis in range(len(others.counts))]
        squares = [[b.error**2 if b else np.inf for b in each] for each in bridges]
        axis = int(np.lexsort((np.negative(others.counts), np.sum(squares, axis=1)))[0])
        if not any(_seen(axis, sample)[blank].any() for sample in samples):
            raise InputError(_ALONE)
        errors = np.zeros(len(blank))
        errors[blank] = np.sqrt(squares[axis])
        judged = errors.tolist() if np.isfinite(errors).all() else None
        return Settlement(errors=judged, state=axis, guided=partial(_seen, axis))

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        image, lost = problem.data.copy(), problem.lost
        if problem.others is not None:
            axis = problem.settled if isinstance(problem.settled, int) else None
            axis = self.settle([problem]).state if axis is None else axis
            values, seen = interpolated(problem, axis, problem.holes)
            np.copyto(image, values, where=seen)
            lost = lost & ~seen
        if (lost & problem.holes).any():
            image = run_method(replace(problem, data=image, lost=lost, noise=0.0), "harmonic")
        self.progress = 1.0
        yield image


def interpolated(
    problem: ScaledProblem, axis: int, wanted: np.ndarray, longest: int = LONGEST_GAP
) -> tuple[np.ndarray, np.ndarray]:
    """Return the interpolation, and the ``wanted`` pixels that some plane has."""
    others = problem.others
    assert others is not None
    total, weights = np.zeros((2, *problem.shape), np.float32)
    for way in (-1, 1):
        unseen = wanted.copy()
        for step in range(way, way * (longest + 1), way):
            offset = tuple(step * (axis == other) for other in range(len(others.counts)))
            if not (unseen.any() and in_stack(problem, offset)):
                break
            data, lost = read_plane(problem, offset)
            weight = (unseen & ~lost) / np.float32(abs(others.distance(axis, step)))
            total += weight * data
            weights += weight
            unseen &= lost
    return total / np.maximum(weights, np.float32(1e-30)), weights > 0


def _seen(axis: int, problem: ScaledProblem) -> np.ndarray:
    return interpolated(problem, axis, problem.holes)[1]


def _blank(samples: Sequence[ScaledProblem]) -> np.ndarray:
    """Return for each channel whether it has holes and no data."""
    holes = np.any([sample.holes.any(axis=(1, 2)) for sample in samples], axis=0)
    return holes & np.all([sample.lost.all(axis=(1, 2)) for sample in samples], axis=0)


def _best_axis(samples: Sequence[ScaledProblem]) -> tuple[int, float]:
    """Return the axis that best gives the known pixels, and the share of variance left."""
    sample = max(samples, key=lambda each: np.count_nonzero(~each.lost))
    assert sample.others is not None
    # The surroundings of one known pixel are enough to tell.
    known = np.flatnonzero(~sample.lost.all(axis=0))
    middle = np.unravel_index(known[len(known) // 2] if len(known) else 0, sample.shape[1:])
    others, sample = (
        sample.others,
        sample.crop(tuple(slice(max(at - _REACH, 0), at + _REACH) for at in middle)),
    )
    shares = []
    for axis in range(len(others.counts)):
        values, seen = interpolated(sample, axis, ~sample.lost, longest=4)
        own = sample.data[seen]
        shares.append(np.var(own - values[seen]) / (own.var() + 1e-12) if own.size else np.inf)
    axis = int(np.lexsort((np.negative(others.counts), np.array(shares)))[0])
    return axis, float(shares[axis])
