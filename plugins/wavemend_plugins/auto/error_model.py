"""An error bar for each pixel, learnt from the hidden ones.

The mean absolute error is modelled as a product of powers of the signs, fitted as a gamma
regression. One factor then makes it a bound for 95% of the hidden pixels, as in split conformal
prediction.
"""

from dataclasses import dataclass, replace

import numpy as np

from wavemend.plugin import ScaledProblem
from wavemend_plugins.auto.signs import around_specks, contrasts, depths
from wavemend_plugins.auto.trial import Trial

# The powers of the five contrasts and of the depth, averaged over photographs, fluorescence, sky
# and terrain. They count as much as this many hidden holes.
_USUAL_POWERS = np.array([0.25, 0.12, 0.05, 0.23, 0.19, 0.47])
_DOUBT = 8.0
# Hidden holes that stand for few others understate the tail, by about this over their number.
_FEW_HOLES = 1.0
# Errors beyond this multiple of the model count as this, so that one star does not set the powers.
_OUTLIER = 12.0
# Beyond the depth of any hidden pixel, the error is taken to grow at least as a random walk's.
_WALK = 0.5
# Nearer to data than any hidden pixel, it is trusted to fall with this power at most.
_NEARER = 0.33
_MOST_PIXELS = 30_000
# The powers for lost planes and coefficients, whose errors follow the contrast less closely.
_SPREAD_POWERS = np.array([0.2, 0.3, 0.1, 0.1, 0.0, 0.0])
# The mean of two noisy planes misses the one between by this many times its own roughness, which
# is read in its flattest tenth. That noise is taken to explain this share of the RMSE at most.
_NOISE_PER_ROUGHNESS, _FLATTEST, _MOST_NOISE = 2.4, 0.1, 0.95


@dataclass(frozen=True)
class ErrorModel:
    """Half of the 95% bound, as exp(level) · Π (contrast + floor)^power · depth^power."""

    powers: np.ndarray
    #: One for each channel.
    levels: np.ndarray
    floor: float
    #: It was learnt on every ``step``-th pixel, at these depths.
    step: int = 1
    shallowest: float = 1.0
    deepest: float = np.inf
    #: With noisy data, the share of the hidden pixels' squared error that was not their noise.
    clean_share: float = 1.0
    #: If no pixel was hidden, each channel's error where the image is flat.
    flat_errors: np.ndarray | None = None

    @classmethod
    def learnt(
        cls, trial: Trial, error: np.ndarray, where: np.ndarray, guided: bool = False
    ) -> "ErrorModel | None":
        """Fit the ``error`` on the hidden pixels ``where``; return None if they are too few."""
        if np.count_nonzero(where) < 20:
            return None
        problem = trial.problem
        fill = np.where(problem.lost, trial.truth + error, trial.truth)
        some = slice(None, None, int(np.count_nonzero(where)) // _MOST_PIXELS + 1)
        signs = contrasts(problem, fill, where)[:, some]
        depth, channels = trial.depths[where][some], np.nonzero(where)[0][some]
        sizes, weights = np.abs(error[where][some]) + 1e-7, trial.weights[where][some].astype(float)
        weights /= weights.sum()
        floor = _floor(signs)
        logs = np.log(np.vstack([signs + floor, depth]), dtype=float)
        usual, count = _USUAL_POWERS.copy(), trial.hole_count
        if guided:
            # Other planes see the middle of a hole as well as its rim, and err pixel by pixel.
            usual[-1], count = 0.1, max(count, len(sizes) / 50)
        powers = _fitted_powers(logs, sizes, weights, usual, _DOUBT / count)
        ratios = sizes / np.exp(powers @ logs)
        mean, share = weights @ ratios, 1 / max(count, 1)
        totals, shares = (np.bincount(channels, w, len(fill)) for w in (weights * ratios, weights))
        # A channel with few hidden pixels leans on the others.
        gains = (totals + share * mean / len(fill)) / (shares + share / len(fill))
        bound = np.quantile(ratios / gains[channels], 0.95, weights=weights, method="inverted_cdf")
        levels = np.log(gains * bound * (1 + _FEW_HOLES * share) / 2)
        clean = max(1 - problem.noise**2 / (weights @ sizes**2), 0.05)
        return cls(
            powers, levels, floor, trial.step, float(depth.min()), float(depth.max()), float(clean)
        )

    @classmethod
    def spread(cls, problem: ScaledProblem, fill: np.ndarray, errors: list[float]) -> "ErrorModel":
        """Return a model with the usual shape and a given RMSE, where no pixel can be hidden."""
        blank = replace(problem, lost=np.zeros_like(problem.lost))
        signs = contrasts(blank, fill, ~blank.lost)
        powers, floor = _SPREAD_POWERS, _floor(signs)
        squares = np.exp(2 * powers[:-1] @ np.log(signs + floor)).reshape(len(fill), -1)
        flat = np.zeros(len(fill))
        if problem.transform is None:
            roughness = np.quantile(signs[1].reshape(len(fill), -1), _FLATTEST, axis=1)
            flat = np.minimum(_NOISE_PER_ROUGHNESS * roughness, np.multiply(_MOST_NOISE, errors))
        levels = np.log((np.square(errors) - flat**2 + 1e-24) / squares.mean(axis=1)) / 2
        return cls(powers, levels, floor, flat_errors=flat)

    def bars(self, problem: ScaledProblem, fill: np.ndarray, where: np.ndarray) -> np.ndarray:
        """Return the error bars of the pixels ``where``."""
        counts = [np.count_nonzero(channel) for channel in where]
        levels = self.levels.repeat(counts)
        if problem.noise > 0:
            # The model learnt from the roughness of noisy pixels.
            fill = np.where(problem.lost, fill, problem.data)
        if self.flat_errors is not None:
            blank = replace(problem, lost=np.zeros_like(problem.lost))
            shaped = np.exp(levels + self._logs(blank, fill, where))
            return np.hypot(shaped, self.flat_errors.repeat(counts))
        if self.step == 1:
            problem, fill, where = around_specks(problem, fill, where)
            logs = levels + self._logs(problem, fill, where)
        else:
            logs = levels + self._coarse_logs(problem, fill)[where]
        depth = depths(problem.lost, problem.spacing)[where].clip(min=1) / self.step
        logs += self.powers[-1] * np.log(depth.clip(self.shallowest, self.deepest))
        logs += min(self.powers[-1], _NEARER) * np.log((depth / self.shallowest).clip(max=1))
        bars = np.exp(logs)
        if problem.extremes is not None:
            # No error is larger than the range, unless the hole hides what the rest never shows.
            ceiling = np.abs(np.diff(problem.extremes, axis=0)).max() / 2
            growth = (depth / self.deepest).clip(min=1) ** max(self.powers[-1], _WALK)
            bars = np.maximum(bars, np.minimum(bars * growth, ceiling))
        if problem.noise > 0:
            bars = np.sqrt(np.maximum(bars**2 - problem.noise**2, self.clean_share / 2 * bars**2))
            # A known pixel has its own noisy value to go by as well.
            bars = np.where(problem.lost[where], bars, bars / np.hypot(1, bars / problem.noise))
        return bars

    def _logs(self, problem: ScaledProblem, fill: np.ndarray, where: np.ndarray) -> np.ndarray:
        logs = np.log(contrasts(problem, fill, where) + self.floor)
        return np.einsum("i,ij->j", self.powers[:-1].astype(np.float32), logs)

    def _coarse_logs(self, problem: ScaledProblem, fill: np.ndarray) -> np.ndarray:
        """Return `_logs` everywhere, from the resolution at which the model was learnt."""
        from scipy.ndimage import uniform_filter

        origin = problem.origin or (0,) * len(problem.spacing)
        starts = [min(-o % self.step, n - 1) for o, n in zip(origin, fill.shape[1:], strict=True)]
        grid = tuple(slice(start, None, self.step) for start in starts)
        coarse = problem.crop(grid)
        coarse = replace(coarse, origin=tuple(o // self.step for o in coarse.origin))
        logs = self._logs(coarse, fill[:, *grid], np.ones_like(coarse.lost))
        logs = logs.reshape(coarse.shape).astype(np.float32)
        for axis, start in enumerate(starts, 1):
            nearest = (np.arange(fill.shape[axis]) - start + self.step // 2) // self.step
            logs = uniform_filter(logs.take(nearest, axis, mode="clip"), self.step, axes=axis)
        return logs


def _floor(signs: np.ndarray) -> float:
    return float(0.05 * np.median(signs[1]) + 0.005 * signs[1].mean() + 1e-6)


def _fitted_powers(
    logs: np.ndarray, sizes: np.ndarray, weights: np.ndarray, usual: np.ndarray, doubt: float
) -> np.ndarray:
    """Return the powers by Fisher scoring, with a ridge towards the ``usual`` ones."""
    centred = logs - (logs @ weights)[:, None]
    doubt += 1e-3
    information = (centred * weights) @ centred.T + doubt * np.eye(len(usual))
    powers = usual
    for _ in range(6):
        ratios = sizes / np.exp(powers @ centred)
        ratios = np.minimum(ratios, _OUTLIER * (weights @ ratios))
        score = centred @ (weights * ratios) / (weights @ ratios) - doubt * (powers - usual)
        powers = powers + 0.8 * np.linalg.solve(information, score).clip(-0.5, 0.5)
    # No pixel is surer for being farther from data.
    return np.append(powers[:-1], max(powers[-1], 0))
