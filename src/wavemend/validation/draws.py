"""Plausible errors of a fill, with the sizes and the correlations of the held-out residuals.

A draw is each pixel's bar times a sum of Gaussian fields: white noise, and noise that is smooth
over 2, 4, 8, … pixels. Their variances are fitted so that sums over squares of each size vary as
much as the residuals' sums did. Small and large bars get variances of their own, since errors on a
flat background are noise, and those on an object go together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

_LEVELS, _STRATA = 7, 3
# Two pixels that share a square, and none of its quarters, lie about this share of its side apart.
_APART = 0.55


@dataclass(frozen=True)
class Correlation:
    """What is known of the scores z = error / bar, for strata of the bar."""

    #: The logarithm of the typical bar of each stratum, on the 0..1 scale.
    strata: np.ndarray
    #: For squares of side 1, 2, 4, …: Σ(Σz)² and Σn², both over Σn. Shaped (strata, 2, sides).
    sums: np.ndarray
    #: The correlation of the channels of one pixel.
    channels: float = 0.0
    #: The squares were measured on every ``step``-th pixel.
    step: float = 1
    #: What the bars of each channel are divided by, to be on the 0..1 scale.
    spans: Sequence[float] | None = None

    @classmethod
    def learnt(cls, scores: np.ndarray, bars: np.ndarray, count: int, step: int) -> "Correlation":
        """Measure windows (channels × windows, *spatial) whose bars are 0 where none is scored."""
        places = np.flatnonzero(bars)
        places = places[np.argsort(bars.take(places), stable=True)]
        mass = np.cumsum(bars.take(places), dtype=float)
        cuts = np.searchsorted(mass, mass[-1] * np.arange(1, _STRATA) / _STRATA)
        parts = (
            [part for part in np.split(places, cuts) if part.size]
            if np.ptp(bars.take(places))
            else [places]
        )
        sums = np.empty((len(parts), 2, _LEVELS))
        for rows, part in zip(sums, parts, strict=True):
            window, *position = np.unravel_index(part, bars.shape)
            for level in range(_LEVELS):
                shape = (len(bars), *((n >> level) + 1 for n in bars.shape[1:]))
                cells = np.ravel_multi_index((window, *(at >> level for at in position)), shape)
                rows[:, level] = _squared_sums(cells, scores.take(part))
        together, occupied = _squared_sums(places % (bars.size // count), scores.take(places))
        alone = np.mean(scores.take(places) ** 2) + 1e-30
        shared = (together / alone - 1) / max(occupied - 1, 1e-9)
        strata = np.array([np.log(bars.take(part)).mean() for part in parts])
        return cls(strata, sums, float(np.clip(shared, 0, 1)), step)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The standard deviation of each field, shaped (strata, fields)."""
        from scipy.optimize import nnls

        sides = 2.0 ** np.arange(_LEVELS)
        apart = np.append(0, _APART * sides[1:])[:, None] / np.append(1e-9, sides[1:])
        # The correlation of a field that is interpolated linearly is the cubic B-spline.
        spline = (np.clip(2 - apart, 0, None) ** 3 - 4 * np.clip(1 - apart, 0, None) ** 3) / 4
        variances = []
        for squares, occupied in self.sums:
            design = np.cumsum(np.diff(occupied, prepend=0)[:, None] * spline, axis=0)
            scale = np.maximum.accumulate(squares) + 1e-12
            variances.append(nnls(design / scale[:, None], squares / scale)[0])
        return np.sqrt(variances)


#: For bars that came with no hold-out: about what holes in photographs show.
USUAL = Correlation(
    np.zeros(1), np.array([[[1, 3, 8, 20, 40, 60, 70], 4.0 ** np.arange(_LEVELS)]]), 0.5
)


def drawn_errors(
    bars: np.ndarray, correlation: Correlation | None, key: Sequence[int], origin: Sequence[int]
) -> np.ndarray:
    """Return errors for the ``bars`` (channels, *spatial) of a box that starts at ``origin``.

    They depend on ``key`` and on their place in the plane, so tiles join up.
    """
    correlation = correlation or USUAL
    errors, places = np.zeros(bars.shape, np.float32), np.flatnonzero(bars)
    channels, *position = np.unravel_index(places, bars.shape)
    position = [at + start for at, start in zip(position, origin, strict=True)]
    sizes, total = bars.take(places), np.zeros(len(places))
    logs = np.log(sizes / np.take(correlation.spans or [1.0] * len(bars), channels))
    shares = [(channels + 1, 1 - correlation.channels), (channels * 0, correlation.channels)]
    for level, amplitudes in enumerate(correlation.amplitudes.T):
        side = correlation.step * 2**level if level or correlation.step > 1 else 0
        for stream, share in shares if amplitudes.any() else ():
            if share:
                field = _field((*key, level), stream, position, side)
                total += np.interp(logs, correlation.strata, amplitudes) * np.sqrt(share) * field
    errors.put(places, sizes * total)
    return errors


def _field(
    key: Sequence[int], stream: np.ndarray, position: list[np.ndarray], side: float
) -> np.ndarray:
    """Return unit Gaussian noise at some pixels, interpolated between points ``side`` apart."""
    random = np.random.default_rng(list(key))
    bits = _mixed(random.integers(1 << 63, dtype=np.uint64), stream)
    corners = [(bits, np.ones(len(stream)))]
    for at in position:
        cell, part = np.divmod(at / side + random.random(), 1) if side else (at, None)
        steps = [(0, 1.0)] if part is None else [(0, 1 - part), (1, part)]
        corners = [
            (_mixed(b, cell + k), w * share) for (b, w), (k, share) in product(corners, steps)
        ]
    from scipy.special import ndtri

    total = sum(w * ndtri(((b >> np.uint64(32)) + 0.5) / 2**32) for b, w in corners)
    return total / np.sqrt(sum(w * w for _, w in corners))


def _mixed(bits: np.ndarray | np.uint64, place: np.ndarray) -> np.ndarray:
    """Return the generator SplitMix64's numbers, ``place`` steps on from the state ``bits``."""
    bits = bits + place.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def _squared_sums(cells: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    totals, counts = np.bincount(cells, scores), np.bincount(cells).astype(float)
    return float(totals @ totals) / len(cells), float(counts @ counts) / len(cells)
