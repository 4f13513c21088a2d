"""Things that move by themselves, followed from a plane before the damaged one to a plane after.

The motion is measured between those two, so it is known inside the holes as well.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wavemend_plugins.regression.guides import Guide
from wavemend_plugins.regression.kernels import bilinear

# The Gaussian blur of the planes, in pixels. More follows longer steps, and less finer things.
_BLUR = 1.5
# Motion is measured on every second pixel, and pooled by a Gaussian of this many of those.
_POOLING = 3.0
# The pull towards no motion, for each unit of squared mismatch. It keeps noise from moving.
_INERTIA = 0.1
_ROUNDS = 6


class Pair(NamedTuple):
    """Two guides on either side of the damaged plane, by their places in the list."""

    before: int
    after: int
    #: How much of the way from the first to the second the damaged plane lies.
    way: float

    @classmethod
    def among(cls, guides: Sequence[Guide]) -> "Pair | None":
        """Return the guides that the priors interpolate between, if there are such."""
        steps = sorted((sum(g.offset), number) for number, g in enumerate(guides) if g.prior > 0)
        if len(steps) != 2 or not steps[0][0] < 0 < steps[1][0]:
            return None
        (_, before), (_, after) = steps
        return cls(before, after, guides[after].prior)

    def met(self, layers: np.ndarray, origin: Sequence[int]) -> np.ndarray:
        """Return ``layers``, with what these two show moved to where it is in between."""
        from scipy.ndimage import gaussian_filter, map_coordinates

        both, shares = [self.before, self.after], (-self.way, 1 - self.way)
        if min(layers.shape[1:]) < 4:
            return layers
        # All tiles of a plane measure on the same pixels.
        start = np.array(origin or (0, 0)) % 2
        coarse = gaussian_filter(layers[both], (0, _BLUR, _BLUR))[:, start[0] :: 2, start[1] :: 2]
        grid = np.indices(layers.shape[1:], np.float32)
        places = (grid - start[:, None, None]) / 2
        flow = np.array([2 * _sampled(part, places) for part in _flow(coarse, shares)])
        moved = layers.copy()
        for number, share in zip(both, shares, strict=True):
            moved[number] = map_coordinates(layers[number], grid + share * flow, mode="nearest")
        return moved


def _flow(planes: np.ndarray, shares: tuple[float, float]) -> np.ndarray:
    """Return the motion from one plane to the other, by Lucas and Kanade's least squares."""
    grid = np.indices(planes.shape[1:], np.float32)
    rows, columns = map(_pooling, planes.shape[1:])
    flow = np.zeros_like(grid)
    for _ in range(_ROUNDS):
        first, second = (_sampled(p, grid + s * flow) for p, s in zip(planes, shares, strict=True))
        down, right = np.gradient(shares[1] * second - shares[0] * first)
        change = first - second + down * flow[0] + right * flow[1]
        terms = [down**2, right**2, down * right, down * change, right * change]
        pooled = rows @ np.array([*terms, (first - second) ** 2]) @ columns.T
        yy, xx, xy, y, x, mismatch = pooled.astype(float)
        ridge = _INERTIA * mismatch + 1e-3 * (yy + xx) + 1e-12
        yy, xx = yy + ridge, xx + ridge
        flow = np.array([xx * y - xy * x, yy * x - xy * y]) / (yy * xx - xy * xy)
        flow = flow.astype(np.float32)
    return flow


@lru_cache(8)
def _pooling(length: int) -> np.ndarray:
    """Return the Gaussian as a matrix, which at the size of a piece is quicker than a filter."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(np.eye(length, dtype=np.float32), _POOLING, 0, truncate=3)


def _sampled(plane: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = np.empty(places.shape[1:], np.float32)
    plane, places = (np.ascontiguousarray(each, np.float32) for each in (plane, places))
    bilinear(plane, places[0], places[1], values)
    return values
