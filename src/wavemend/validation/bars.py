"""An error bar for each pixel, learnt from the held-out ones.

The mean absolute error is modelled as a product of powers of features, fitted as a gamma
regression. A factor then makes it a bound for 95% of the held-out pixels, as in split conformal
prediction. That is done twice: for the many pixels of the background, and with each pixel weighted
by its bar, for the few on objects. A pixel's bar lies between the two, by where it belongs.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Guided
from wavemend.validation.draws import Correlation
from wavemend.validation.features import DEPTH, EXCESS, ROUGHNESS, SPREAD, features_at

if TYPE_CHECKING:
    from wavemend.validation.windows import Windows

# The powers of the features, averaged over photographs, fluorescence, sky and terrain. They count
# as much as this many groups of held-out pixels.
_USUAL_POWERS = np.array([0.0, 0.0, 0.27, 0.29, 0.1, 0.16, 0.65])
_PRIOR_GROUPS = 20.0
# Few groups understate the tail, by about this over their number.
_FEW_GROUPS = 1.0
# Errors beyond this multiple of the model count as this, so that one star does not set the powers.
_OUTLIER = 12.0
# Beyond the depth of any held-out pixel, the error is taken to grow at least as a random walk's.
_WALK = 0.5
# A fill that rises clear of its rim, as on a summit, is in doubt by this share of that rise.
_RISE = 0.15
_FEWEST_PIXELS, _MOST_PIXELS = 20, 30_000
# The powers for lost planes and coefficients, whose errors follow the contrast less closely.
_SPREAD_POWERS = np.array([0.1, 0.0, 0.1, 0.2, 0.3, 0.0, 0.0])
# The mean of two noisy planes misses the one between by this many times its own roughness, which
# is read in its flattest tenth. That noise is taken to explain this share of the RMSE at most.
_NOISE_PER_ROUGHNESS, _FLATTEST, _MOST_NOISE = 2.4, 0.1, 0.95
# No fill is truer than float32 allows.
_ROUNDING = 2e-7


@dataclass(frozen=True)
class ErrorModel:
    """Half of the 95% bound, as exp(level) · Π (feature + floor)^power."""

    #: A row for the background and one for objects: of the features' powers, and of each channel's
    #: level.
    powers: np.ndarray
    levels: np.ndarray
    floor: float
    #: The logarithms of the background's bars up to which it holds, and from which objects' do.
    between: tuple[float, float] = (0.0, 1.0)
    #: It was learnt on every ``step``-th pixel, at these depths.
    step: float = 1
    depths: tuple[float, float] = (1.0, 1.0)
    rise: float = 0.0
    #: With noisy data, the share of the held-out pixels' squared error that was not their noise.
    clean_share: float = 1.0
    #: If no pixel was held out, each channel's error where the image is flat.
    flat_errors: np.ndarray | None = None

    @classmethod
    def learnt(
        cls, held: "Windows", rows: np.ndarray, errors: np.ndarray, where: np.ndarray, guided: bool
    ) -> "ErrorModel | None":
        """Fit features and errors of the held-out pixels ``where``; None if they are too few."""
        if np.count_nonzero(where) < _FEWEST_PIXELS:
            return None
        rows, sizes = rows[:, where], np.abs(errors[where]) + 1e-7
        channels, groups = held.likeness.channels[where], held.groups[where]
        floor, usual, count = _floor(rows), _USUAL_POWERS.copy(), len(held.problem.data)
        if guided:
            # Other planes see the middle of a hole as well as its rim.
            usual[DEPTH] = 0.1
        logs = np.log(np.vstack([rows[:DEPTH] + floor, rows[DEPTH]]), dtype=float)
        background = _fitted(logs, sizes, np.ones(len(sizes)), channels, count, groups, usual)
        bars = background[0] @ logs + background[1][channels]
        weights = np.exp(bars - bars.max())
        objects = _fitted(logs, sizes, weights, channels, count, groups, usual)
        low, high = np.quantile(bars, [0.1, 0.9], weights=weights, method="inverted_cdf")
        powers, levels = map(np.array, zip(background, objects, strict=True))
        return cls(
            powers,
            levels,
            floor,
            between=(low, high + 1e-6),
            step=held.step,
            depths=(float(rows[DEPTH].min()), float(rows[DEPTH].max())),
            rise=0.0 if guided else _RISE,
            clean_share=max(1 - held.problem.noise**2 / float(np.mean(sizes**2)), 0.05),
        )

    @classmethod
    def spread(cls, problem: ScaledProblem, fill: np.ndarray, errors: list[float]) -> "ErrorModel":
        """Return a model with the usual shape and a given RMSE, where no pixel can be held out."""
        size = fill[0].size
        some = np.random.default_rng(0).integers(size, size=_MOST_PIXELS // len(fill) + 1)
        places = np.add.outer(np.arange(len(fill)) * size, some).ravel()
        rows = features_at(np.zeros(fill.shape, bool), fill, places, problem.spacing, 1)
        powers, floor = _SPREAD_POWERS, _floor(rows)
        squares = np.exp(2 * powers[:DEPTH] @ np.log(rows[:DEPTH] + floor)).reshape(len(fill), -1)
        flat = np.zeros(len(fill))
        if problem.transform is None:
            roughness = np.quantile(rows[ROUGHNESS].reshape(len(fill), -1), _FLATTEST, axis=1)
            flat = np.minimum(_NOISE_PER_ROUGHNESS * roughness, np.multiply(_MOST_NOISE, errors))
        levels = np.log((np.square(errors) - flat**2 + 1e-24) / squares.mean(axis=1)) / 2
        return cls(np.array([powers] * 2), np.array([levels] * 2), floor, flat_errors=flat)

    def predicted(self, rows: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """Return the bars for some features, within the depths that were held out."""
        depth = np.clip(rows[DEPTH] / self.step, *self.depths)
        logs = np.log(np.vstack([rows[:DEPTH] + np.float32(self.floor), depth]))
        background, objects = self.powers.astype(np.float32) @ logs + self.levels[:, channels]
        bars = np.exp(
            background + np.interp(background, self.between, (0, 1)) * (objects - background)
        )
        return np.hypot(bars, self.rise * (rows[EXCESS] - rows[SPREAD]).clip(0))

    def bars(self, problem: ScaledProblem, fill: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the error bars at the flat indices ``places``."""
        channels, lost = places // fill[0].size, problem.lost
        if self.flat_errors is not None:
            rows = features_at(np.zeros(fill.shape, bool), fill, places, problem.spacing, 1)
            return np.hypot(self.predicted(rows, channels), self.flat_errors[channels])
        if problem.noise > 0:
            # The model learnt from the roughness of noisy pixels.
            fill = np.where(lost, fill, problem.data)
        rows = features_at(lost, fill, places, problem.spacing, max(round(self.step), 1))
        bars, depth = self.predicted(rows, channels), rows[DEPTH] / self.step
        power = self.powers[0, DEPTH]
        # Nearer to data than any held-out pixel, the error falls more slowly than it rises.
        bars *= (depth / self.depths[0]).clip(max=1) ** min(power, 1 / 3)
        # No error is larger than the range, unless the hole hides what the rest never shows.
        ceiling = np.inf if problem.extremes is None else np.ptp(problem.extremes, axis=0).max() / 2
        growth = (depth / self.depths[1]).clip(min=1) ** max(power, _WALK)
        bars = np.maximum(bars, np.minimum(bars * growth, ceiling))
        if problem.noise > 0:
            bars = np.sqrt(np.maximum(bars**2 - problem.noise**2, self.clean_share / 2 * bars**2))
            # A known pixel has its own noisy value to go by as well.
            bars = np.where(lost.take(places), bars, bars / np.hypot(1, bars / problem.noise))
        return bars


@dataclass(frozen=True)
class ErrorBars:
    """All that a plane's tiles need for their error bars and draws."""

    #: The errors of the pixels that no other plane or band shows, and of those that one does.
    blind: ErrorModel | None
    sighted: ErrorModel | None = None
    guided: Guided | None = None
    correlation: Correlation | None = None

    def of(self, problem: ScaledProblem, image: np.ndarray) -> np.ndarray:
        """Return the bars of a method's image, with NaN where nothing could be learnt."""
        bars, wanted = np.zeros(problem.shape, np.float32), problem.wanted
        parts = [(self.blind, problem, wanted)]
        if self.guided is not None and self.sighted is not None:
            # What the guides do not see is filled from what they do, and has that error too.
            dark = replace(problem, lost=problem.lost & ~(seen := self.guided(problem)))
            parts = [
                (self.sighted, problem, wanted & problem.lost),
                (self.blind, dark, wanted & ~seen),
            ]
        for model, part, where in parts:
            if (places := np.flatnonzero(where)).size:
                values = np.nan if model is None else model.bars(part, image, places)
                rounding = _ROUNDING * (1 + np.abs(image.take(places)))
                bars.put(places, np.hypot(bars.take(places), values + rounding))
        return bars

    def coarser(self, factor: int) -> "ErrorBars":
        """Return the bars for a plane that has one pixel for every ``factor`` along each axis."""
        blind, sighted = (
            m and replace(m, step=m.step / factor) for m in (self.blind, self.sighted)
        )
        return replace(self, blind=blind, sighted=sighted)


def _floor(rows: np.ndarray) -> float:
    return float(0.05 * np.median(rows[ROUGHNESS]) + 0.005 * rows[ROUGHNESS].mean() + 1e-6)


def _fitted(
    logs: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    channels: np.ndarray,
    count: int,
    groups: np.ndarray,
    usual: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the powers, and the levels of ``count`` channels that cover 95% of the ``sizes``."""
    weights = weights / weights.sum()
    # This is one over the effective number of groups.
    scarcity = float(np.sum(np.bincount(groups, weights) ** 2))
    centred, ridge = logs - (logs @ weights)[:, None], _PRIOR_GROUPS * scarcity + 1e-3
    information = (centred * weights) @ centred.T + ridge * np.eye(len(usual))
    powers = usual
    # Fisher scoring, with a ridge towards the usual powers.
    for _ in range(6):
        ratios = sizes / np.exp(powers @ centred)
        ratios = np.minimum(ratios, _OUTLIER * (weights @ ratios))
        score = centred @ (weights * ratios) / (weights @ ratios) - ridge * (powers - usual)
        powers = powers + 0.8 * np.linalg.solve(information, score).clip(-0.5, 0.5)
    # No pixel is surer for being farther from data.
    powers[DEPTH] = max(powers[DEPTH], 0)
    ratios = sizes / np.exp(powers @ logs)
    totals, shares = (np.bincount(channels, w, count) for w in (weights * ratios, weights))
    # A channel with few held-out pixels leans on the others.
    gains = (totals + scarcity / count * totals.sum()) / (shares + scarcity / count)
    bound = np.quantile(ratios / gains[channels], 0.95, weights=weights, method="inverted_cdf")
    return powers, np.log(gains * bound * (1 + _FEW_GROUPS * scarcity) / 2)
