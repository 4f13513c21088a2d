"""The known pixels around a lost one. They tell how hard it is to fill, before any solver runs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

# The variance of a photograph on the 0..1 scale, for a pixel from which no ray meets data.
_UNKNOWN_VARIANCE = 0.08
# A ray takes single steps at first, and then steps of this fraction of its length.
_STRIDE = 6


def directions(rank: int) -> np.ndarray:
    """Return the steps to the eight neighbours in a plane, and in a volume to two more."""
    steps = np.array([step for step in product((-1, 0, 1), repeat=rank) if any(step)])
    return steps[(steps[:, :-2] == 0).all(axis=1) | (np.abs(steps).sum(axis=1) == 1)]


@dataclass(frozen=True)
class Rims:
    """Rays from some pixels to the first known one in each direction.

    The arrays are shaped (directions, pixels), and indices are flat ones into the whole image,
    which is shaped (channels, *spatial).
    """

    lost: np.ndarray
    places: np.ndarray
    #: How far the flat index moves with a step in each direction, and how long that step is.
    strides: np.ndarray
    lengths: np.ndarray
    #: The steps to the first known pixel, and to the image's edge. Without data, they are equal.
    steps: np.ndarray
    room: np.ndarray

    @classmethod
    def of(cls, lost: np.ndarray, places: np.ndarray, spacing: tuple[float, ...]) -> "Rims":
        """Follow the rays from ``places``. The time goes by their number, not by the image."""
        shape, moves = lost.shape[1:], directions(lost.ndim - 1)
        room = np.full((len(moves), len(places)), max(shape), np.int32)
        for axis, at in enumerate(np.unravel_index(places, lost.shape)[1:]):
            for sign, left in ((-1, at), (1, shape[axis] - 1 - at)):
                for ray in np.flatnonzero(moves[:, axis] == sign):
                    np.minimum(room[ray], left, out=room[ray], casting="unsafe")
        strides = moves @ np.cumprod((1, *shape[:0:-1]))[::-1]
        steps = np.minimum(room, 1)
        rays = np.flatnonzero(lost.take(places + strides[:, None] * steps) & (steps < room))
        starts, stride = places[rays % len(places)], strides[rays // len(places)]
        limit, step = room.take(rays), 1
        while rays.size:
            step += step // _STRIDE + 1
            steps.put(rays, reached := np.minimum(limit, step))
            on = np.flatnonzero(lost.take(starts + stride * reached) & (reached < limit))
            rays, starts, stride, limit = rays[on], starts[on], stride[on], limit[on]
        lengths = np.linalg.norm(moves * spacing, axis=1).astype(np.float32)
        return cls(lost, places, strides[:, None], lengths[:, None], steps, room)

    def at(self, steps: np.ndarray | int) -> np.ndarray:
        """Return the indices that lie ``steps`` along each ray, or at the image's edge."""
        return self.places + self.strides * np.minimum(steps, self.room)

    @cached_property
    def nearness(self) -> np.ndarray:
        """One over the length of each ray, and 0 for one that met no data."""
        met = ~self.lost.take(self.at(self.steps)) & (self.steps > 0)
        return met / (self.steps.clip(1).astype(np.float32) * self.lengths)

    @cached_property
    def depth(self) -> np.ndarray:
        """The harmonic mean of the rays' lengths, such that a lone pixel has 1."""
        nearest = np.sum((self.room > 0) / self.lengths, axis=0)
        return nearest / np.maximum(self.nearness.sum(axis=0), nearest / max(self.lost.shape[1:]))

    @cached_property
    def stencil(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the rim and of the pixels as far again, with weights that add up to 1."""
        indices = np.concatenate([self.at(self.steps), self.at(2 * self.steps)])
        weights = np.concatenate([self.nearness, self.nearness / 2]) * ~self.lost.take(indices)
        return indices, weights / np.maximum(weights.sum(axis=0), np.float32(1e-12))

    def moments(self, image: np.ndarray) -> np.ndarray:
        """Return rows of the mean and the variance of ``image`` on the stencil, and of its rise.

        The rise is how far the rim lies above that mean, in standard deviations. It is near 0 on a
        slope or an edge, and near 0.7 where a hole covers a peak.
        """
        indices, weights = self.stencil
        values, rim = image.take(indices), slice(len(self.steps))
        mean = np.einsum("ij,ij->j", weights, values)
        values -= mean
        variance = np.einsum("ij,ij,ij->j", weights, values, values)
        rise = np.einsum("ij,ij->j", weights[rim], values[rim]) / (weights[rim].sum(axis=0) + 1e-9)
        rise /= np.sqrt(variance) + 1e-9
        return np.array([mean, np.where(weights.any(axis=0), variance, _UNKNOWN_VARIANCE), rise])
