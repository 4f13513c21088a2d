"""A pixel problem at half the resolution, and the way back."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem


def halvable(problem: ScaledProblem, box: tuple[slice, ...]) -> tuple[slice, ...]:
    """Return ``box`` from the first even row and column of the plane on."""
    origin = problem.origin or (0,) * len(box)
    return tuple(
        slice(part.start + (part.start + start) % 2, part.stop)
        for part, start in zip(box, origin, strict=True)
    )


def halved(problem: ScaledProblem, image: np.ndarray) -> ScaledProblem:
    """Return the exact problem on 2×2 means of ``image``, lost where most of a cell is."""
    guess = _means(image)
    lost = _means(problem.lost) > 0.5
    return replace(
        problem,
        data=np.where(lost, np.float32(0), guess),
        lost=lost,
        noise=0.0,
        ignored=None if problem.ignored is None else lost & (_means(problem.wanted) == 0),
        guess=guess,
        origin=tuple(start // 2 for start in problem.origin),
    )


def doubled(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return ``image`` at twice the resolution, by linear interpolation, cut to ``shape``."""
    for axis in range(1, image.ndim):
        places = np.arange(shape[axis])
        beside = (places // 2 + places % 2 * 2 - 1).clip(0, image.shape[axis] - 1)
        image = 0.75 * image.take(places // 2, axis) + 0.25 * image.take(beside, axis)
    return image


def _means(values: np.ndarray) -> np.ndarray:
    means = np.asarray(values, np.float32)
    for axis in range(1, means.ndim):
        even = np.arange(0, means.shape[axis], 2)
        means = (means.take(even, axis) + means.take(even + 1, axis, mode="clip")) / 2
    return means
