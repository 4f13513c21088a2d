"""Things that move by themselves, followed from a plane before the damaged one to a plane after.

The motion is measured between those two, so it is known inside the holes as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend_plugins.regression.guides import Guide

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
        from scipy.ndimage import gaussian_filter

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
            moved[number] = _sampled(layers[number], grid + share * flow, order=3)
        return moved


def _flow(planes: np.ndarray, shares: tuple[float, float]) -> np.ndarray:
    """Return the motion from one plane to the other, by Lucas and Kanade's least squares."""
    from scipy.ndimage import gaussian_filter

    grid = np.indices(planes.shape[1:], np.float32)
    flow = np.zeros_like(grid)
    for _ in range(_ROUNDS):
        first, second = (_sampled(p, grid + s * flow) for p, s in zip(planes, shares, strict=True))
        down, right = np.gradient(shares[1] * second - shares[0] * first)
        change = first - second + down * flow[0] + right * flow[1]
        terms = [down**2, right**2, down * right, down * change, right * change]
        yy, xx, xy, y, x, mismatch = gaussian_filter(
            np.array([*terms, (first - second) ** 2], float), (0, _POOLING, _POOLING), truncate=3
        )
        ridge = _INERTIA * mismatch + 1e-3 * (yy + xx) + 1e-12
        yy, xx = yy + ridge, xx + ridge
        flow = np.array([xx * y - xy * x, yy * x - xy * y]) / (yy * xx - xy * xy)
    return flow


def _sampled(plane: np.ndarray, places: np.ndarray, order: int = 1) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    return map_coordinates(plane, places, order=order, mode="nearest")
