"""Features of a fill that foretell its error, and can be seen without the truth."""

import numpy as np

from wavemend.core.threads import parallel
from wavemend.validation.rims import Rims

#: The rows of some of the features.
SPREAD, EXCESS, ROUGHNESS, DEPTH = 0, 1, 4, 6
# The broad roughness is read at these distances beyond twice the rim's.
_BEYOND = (1, 3, 7)
# Beyond this depth, the roughness is averaged over the pixels as near as that.
_DEEP = 4
_BATCH = 16384


def features_at(
    lost: np.ndarray, fill: np.ndarray, places: np.ndarray, spacing: tuple[float, ...], step: int
) -> np.ndarray:
    """Return the `features` of any number of pixels, by their flat indices."""
    curvature = _curvature(fill, step)

    def batch(start: int) -> np.ndarray:
        return features(
            Rims.of(lost, places[start : start + _BATCH], spacing), fill, step, curvature
        )

    rows = np.hstack(parallel(batch, range(0, len(places), _BATCH)))
    if (deep := rows[DEPTH] > _DEEP * step).any():
        from scipy.ndimage import uniform_filter

        # The long rays of neighbours end far apart, which would make the bars streaky.
        def total(values: np.ndarray | float) -> np.ndarray:
            image = np.zeros(fill.shape, np.float32)
            image.put(places, values)
            return uniform_filter(image, 2 * _DEEP * step + 1, axes=(-2, -1)).take(places[deep])

        count = total(1.0)
        for row in rows[ROUGHNESS - 1 : ROUGHNESS + 1]:
            row[deep] = total(row).clip(0) / count
    return rows


def features(
    rims: Rims, fill: np.ndarray, step: int, curvature: np.ndarray | None = None
) -> np.ndarray:
    """Return a row for each feature, measured with pixels ``step`` apart.

    They are the spread of the rim; the fill's distance from the rim's mean; its slope;
    the roughness of the known pixels on the rim and beyond it; and the height above the
    dark level, which sets shot noise. Those are in the image's units. The last is the depth.
    """
    curvature = _curvature(fill, step) if curvature is None else curvature
    values, (mean, variance, _) = fill.take(rims.places), rims.moments(fill)
    near = rims.nearness + np.float32(1e-9)
    beyond = np.zeros((2, len(values)), np.float32)
    for distance in _BEYOND:
        indices = rims.at(2 * rims.steps + distance * step)
        weights = near * ~rims.lost.take(indices) + np.float32(1e-9)
        beyond += np.sum(weights * curvature.take(indices), axis=0), weights.sum(axis=0)
    rows = [
        np.sqrt(variance),
        np.abs(values - mean),
        np.abs(fill.take(rims.at(step)) - values).mean(axis=0),
        np.sum(near * curvature.take(rims.at(rims.steps)), axis=0) / near.sum(axis=0),
        beyond[0] / beyond[1],
        values.clip(0),
        rims.depth.clip(1),
    ]
    return np.array(rows, np.float32)


def _curvature(image: np.ndarray, step: int) -> np.ndarray:
    """Return each pixel's distance from the mean of its four neighbours in the plane."""
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(step, step)] * 2, "edge")
    middle, before, after = slice(step, -step), slice(-2 * step), slice(2 * step, None)
    total = padded[..., middle, before] + padded[..., middle, after]
    total += padded[..., before, middle]
    total += padded[..., after, middle]
    total *= np.float32(0.25)
    total -= image
    return np.abs(total, out=total)
