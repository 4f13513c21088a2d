"""How much of the real holes each held-out pixel stands for.

This is a post-stratified ratio estimator. The strata go by the variance around a pixel, by its
depth in the hole, and by how the image rises towards it. Within and beyond them, the squared error
is taken to follow the pixel's *hardness*, a product of powers of the first two.
"""

from dataclasses import dataclass

import numpy as np

from wavemend.validation.holes import Holes
from wavemend.validation.rims import Rims

# The powers of the variance and of the depth, set on photographs, fluorescence, sky and terrain.
_VARIANCE_POWER, _DEPTH_POWER = 0.8, 0.5
# From one stratum to the next, the logarithms of the variance and of the depth grow by so much, and
# so does the rise.
_STEPS = np.array([[1.4], [0.4], [0.2]])
# A stratum lends this share of its evidence to the next, so that an empty one is no obstacle.
_LEAK = 0.2


@dataclass(frozen=True)
class Likeness:
    """The first three fields have a value for each held-out pixel."""

    weights: np.ndarray
    hardness: np.ndarray
    channels: np.ndarray
    #: The mean hardness of the real holes in each channel.
    real_hardness: np.ndarray
    #: The depth of each held-out pixel, and how many times deeper the real holes are on average.
    depth: np.ndarray
    deeper: float
    #: Each channel's variance. However deep a hole is, a fill can miss by as little as that.
    ceiling: np.ndarray

    @classmethod
    def of(cls, holes: Holes, held: Rims, data: np.ndarray, count: int) -> "Likeness":
        """Compare the real holes with those of windows of ``data``, in ``count`` channels."""
        pairs = zip(holes._rims, holes.samples, strict=True)
        real_channels = np.concatenate([rims.places // s.data[0].size for rims, s in pairs])
        channels, split = held.places // (data.size // count), len(real_channels)
        _, variances, rises = np.hstack([holes._moments, held.moments(data)], dtype=float)
        # A variance that is near 0 by chance, as among sparse counts, does not make a pixel easy.
        variances += np.quantile(variances, 0.25) + 1e-3 * variances.clip(max=1).mean() + 1e-12
        depths = np.concatenate([*(rims.depth for rims in holes._rims), held.depth]).clip(1)
        logs = np.log([variances, depths])
        hardness = np.exp(np.array([_VARIANCE_POWER, _DEPTH_POWER]) @ logs)
        marks = np.vstack([logs, rises.clip(-1, 1)])
        strata = ((marks - marks.min(axis=1, keepdims=True)) / _STEPS).astype(int)
        shape = strata.max(axis=1) + 1
        cells = np.ravel_multi_index(tuple(strata), shape)
        real, own = (
            np.bincount(cells[part], hardness[part], shape.prod()).reshape(shape)
            for part in (np.s_[:split], np.s_[split:])
        )
        weights = _leaked(real / split / _leaked(own)).take(cells[split:])
        totals, counts = (np.bincount(real_channels, w, count) for w in (hardness[:split], None))
        known = np.where(held.lost, np.nan, data).reshape(count, -1)
        return cls(
            weights,
            hardness[split:],
            channels,
            np.where(counts, totals / counts.clip(1), hardness[:split].mean()),
            depths[split:],
            float(depths[:split].mean() / np.average(depths[split:], weights=weights)),
            np.nanvar(known, axis=1),
        )

    def mean(self, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Return each channel's weighted mean. One with little evidence leans on the others."""
        weights, count = self.weights * where, len(self.ceiling)
        totals, shares = (np.bincount(self.channels, w, count) for w in (weights * values, weights))
        loan = 1 / len(values)
        return (totals + loan * totals.sum()) / (shares + loan * shares.sum() + 1e-30)

    def expected(self, squares: np.ndarray) -> np.ndarray:
        """Return each channel's mean in the real holes, given the held-out squared errors."""
        expected = self.mean(squares) / self.mean(self.hardness) * self.real_hardness
        deep = self.depth > self.depth.mean()
        within = expected / self.deeper**_DEPTH_POWER
        if self.deeper <= 1 or deep.all() or not deep.any():
            # Shallower holes get the credit of their calmer rims alone, as the evidence ends there.
            return np.maximum(expected, within)
        # Beyond the held-out depths the error goes on as it began: flat on noise, steep on hills.
        rise, run = (
            np.log((part[deep].mean() + 1e-20) / (part[~deep].mean() + 1e-20))
            for part in (squares / self.hardness, self.depth)
        )
        growth = self.deeper ** np.clip(_DEPTH_POWER + rise / max(run, 0.1), 0, 3)
        return np.minimum(within * growth, np.maximum(within, self.ceiling))


def _leaked(table: np.ndarray) -> np.ndarray:
    """Return what each stratum has, with what the others lend it."""
    for length in table.shape:
        steps = np.arange(length)
        table = np.tensordot(table, _LEAK ** np.abs(steps - steps[:, None]), (0, 0))
    return table
