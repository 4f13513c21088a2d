"""Signs of a fill's error that can be seen without the truth."""

import numpy as np

from wavemend.plugin import ScaledProblem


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
    rows = np.empty((5, np.count_nonzero(where)), np.float32)
    done = 0
    for image, lost, chosen in zip(fill, problem.lost, where, strict=True):
        if not chosen.any():
            continue
        rough = np.abs(image - _mean(image, 3)) * ~lost
        down, right = (
            np.gradient(image, axis=axis) if image.shape[axis] > 1 else np.zeros_like(image)
            for axis in (-2, -1)
        )
        yy, xx, xy = (_mean(part, 5)[chosen] for part in (down * down, right * right, down * right))
        part = rows[:, done : done + len(yy)]
        part[0], part[1] = (_nearby(rough, lost, side, problem)[chosen] for side in (3, 15))
        part[2] = _mean(np.sqrt(down * down + right * right), 3)[chosen]
        part[3] = np.sqrt(np.abs(yy + xx - np.hypot(yy - xx, 2 * xy)))
        part[4] = image[chosen]
        done += len(yy)
    return rows.clip(min=0)


def _mean(values: np.ndarray, side: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    return uniform_filter(values, side)


def _nearby(values: np.ndarray, lost: np.ndarray, side: int, problem: ScaledProblem) -> np.ndarray:
    """Return the mean over the known pixels around each pixel, carried on into wide holes."""
    total, share = (_mean(_mean(a, side), side) for a in (values, (~lost).astype(np.float32)))
    empty = share < min(0.02, share.max())
    mean = total / np.maximum(share, 1e-6) * ~empty
    if not empty.any():
        return mean
    return ScaledProblem(data=mean[None], lost=empty[None], origin=problem.origin).start()[0]
