"""Straight lines across gaps."""

from collections.abc import Iterator, Sequence

import numpy as np

from wavemend.plugin import Candidate, Holes, ScaledProblem, Solver

# An axis counts by its gap's length to this power, so the shortest gap nearly decides alone.
_GAP_POWER = -4.0
# The length that stands for a gap with data on one side only.
_OPEN_GAP = 1e5


class Linear(Solver):
    """Linear interpolation along the axis in which a pixel's gap is shortest.

    It rebuilds whole slices or lines from those on either side, without blurring them. Past the
    last data it repeats that. It leaves noise as it is.
    """

    name = "linear"
    domains = ("pixels",)
    reach = 16

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        exact_volume = len(holes.problem.spacing) == 3 and holes.problem.noise == 0
        return [Candidate("fast" if exact_volume else None, 1.02)]

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        image = problem.start()
        for channel, lost in zip(image, problem.lost, strict=True):
            places = np.nonzero(lost)
            lines = [_along(channel, lost, places, axis) for axis in range(lost.ndim)]
            total = sum(weights * values for values, weights in lines)
            weight = sum(weights for _, weights in lines)
            channel[places] = np.divide(
                total, weight, out=channel[places].astype(float), where=weight > 0
            )
        self.progress = 1.0
        yield image


def _along(
    image: np.ndarray, lost: np.ndarray, places: tuple[np.ndarray, ...], axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the interpolation along one axis at ``places``, and how much it counts."""
    length, here = lost.shape[axis], places[axis]
    steps = np.arange(length, dtype=np.int32).reshape(-1, *(1,) * (lost.ndim - 1 - axis))
    before = np.maximum.accumulate(np.where(lost, -1, steps), axis)[places]
    backwards = np.flip(np.where(lost, length, steps), axis)
    after = np.flip(np.minimum.accumulate(backwards, axis), axis)[places]
    has_before, has_after = before >= 0, after < length
    first, last = (
        image[(*places[:axis], ends.clip(0, length - 1), *places[axis + 1 :])]
        for ends in (before, after)
    )
    closed = has_before & has_after
    share = np.where(closed, (here - before) / (after - before), has_after)
    gaps = np.where(closed, after - before, _OPEN_GAP)
    return (1 - share) * first + share * last, (has_before | has_after) * gaps**_GAP_POWER
