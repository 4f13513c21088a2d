"""Signs of a fill's error that can be seen without the truth."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem

# How far from a lonely pixel its signs are taken, where that spares a pass over the image.
_SPECK_REACH = 7


def depths(lost: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """Return each sample's distance from a known one in its channel, in steps along the axes."""
    depth = lost * np.float32(np.dot(lost.shape[1:], spacing))
    for axis, unit in enumerate(spacing, 1):
        ramp = np.arange(lost.shape[axis], dtype=np.float32) * np.float32(unit)
        ramp = ramp.reshape(-1, *(1,) * (lost.ndim - 1 - axis))
        ahead = np.minimum.accumulate(depth - ramp, axis) + ramp
        depth = np.flip(np.minimum.accumulate(np.flip(ahead + ramp, axis), axis), axis) - ramp
    return depth


def contrasts(problem: ScaledProblem, fill: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return five rows of values at ``where``, each in the image's units.

    They are the roughness of the known pixels nearby, at two scales; the slope of the fill; the
    part of that slope that follows no single direction, as at corners and spots; and the height
    above the dark level, which sets shot noise.
    """
    rough = np.abs(fill - _mean(fill, 3)) * ~problem.lost
    down, right = (
        np.gradient(fill, axis=axis) if fill.shape[axis] > 1 else np.zeros_like(fill)
        for axis in (-2, -1)
    )
    yy, xx, xy = (_mean(a * b, 5)[where] for a, b in ((down, down), (right, right), (down, right)))
    rows = [
        *(_nearby(rough, problem, side)[where] for side in (3, 15)),
        _mean(np.sqrt(down * down + right * right), 3)[where],
        np.sqrt(np.abs(yy + xx - np.hypot(yy - xx, 2 * xy))),
        fill[where],
    ]
    return np.array(rows, np.float32).clip(min=0)


def around_specks(
    problem: ScaledProblem, fill: np.ndarray, where: np.ndarray
) -> tuple[ScaledProblem, np.ndarray, np.ndarray]:
    """Return the arguments; for a few lonely pixels, cut down to a small channel around each."""
    count, side = np.count_nonzero(where), 2 * _SPECK_REACH + 1
    if where.ndim != 3 or 2 * count * side**2 > where.size:
        return problem, fill, where
    channel, y, x = (
        part[:, None, None] for part in np.unravel_index(np.flatnonzero(where), where.shape)
    )
    steps = np.arange(side) - _SPECK_REACH
    near = (
        channel,
        (y + steps[:, None]).clip(0, where.shape[1] - 1),
        (x + steps).clip(0, where.shape[2] - 1),
    )
    lost, centres = problem.lost[near], np.zeros((count, side, side), bool)
    if lost.mean(axis=(1, 2)).max() > 0.3:
        return problem, fill, where
    centres[:, _SPECK_REACH, _SPECK_REACH] = True
    return replace(problem, data=problem.data[near], lost=lost, origin=()), fill[near], centres


def _mean(values: np.ndarray, side: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    return uniform_filter(values, side, axes=range(1, values.ndim))


def _nearby(values: np.ndarray, problem: ScaledProblem, side: int) -> np.ndarray:
    """Return the mean over the known pixels around each pixel, carried on into wide holes."""
    known = (~problem.lost).astype(np.float32)
    total, share = (_mean(_mean(part, side), side) for part in (values, known))
    empty = share < min(0.02, share.max())
    mean = total / np.maximum(share, 1e-6) * ~empty
    return (
        ScaledProblem(data=mean, lost=empty, origin=problem.origin).start() if empty.any() else mean
    )
