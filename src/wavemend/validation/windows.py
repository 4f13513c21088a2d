"""The hold-out for missing pixels: windows of the image, joined into one small problem.

Arrays are kept as (channels × windows, *spatial), so that nothing is measured across a seam.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.core.notes import Note
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Guided
from wavemend.core.threads import parallel
from wavemend.validation import hiding
from wavemend.validation.bars import ErrorBars, ErrorModel
from wavemend.validation.draws import Correlation
from wavemend.validation.features import features
from wavemend.validation.holdout import Fill, HoldOut
from wavemend.validation.holes import Holes
from wavemend.validation.likeness import Likeness
from wavemend.validation.rims import Rims
from wavemend.validation.sites import choose_sites, groups_of

# Wider holes are judged on every second, third, … pixel, where they are this wide.
_WIDEST = 24
# Fewer held-out pixels are no evidence.
_FEWEST_PIXELS = 20
# Real holes in the windows are filled too, until they add this share to the work.
_REAL_SHARE = 0.1
# Real holes that are this many times as deep as the held-out ones are beyond the evidence.
_DEEPER = 1.4
# The squared error grows with this power of what other planes reveal in a hole. Shot noise alone
# would give 0.5; it was set on z-stacks and moving cells.
_REVEALED = 0.7
# In stacking, a pixel's weight is divided by this power of its hardness.
_EVENING = 0.3

_WIDENED = Note(
    "error-extrapolated",
    "The holes reach farther from data than any that could be held out, so the estimated error "
    "was widened by extrapolation.",
)


@dataclass(frozen=True, kw_only=True)
class Windows(HoldOut):
    """Most of the real holes in the windows are ``problem.ignored``."""

    #: Where each window is from. It has every ``step``-th pixel of that box.
    sources: Sequence[tuple[ScaledProblem, Box]]
    step: int
    hidden: np.ndarray
    #: The weight of each pixel of the real holes, which is the same in sum for each window.
    real: np.ndarray
    rims: Rims
    likeness: Likeness
    #: The lost pixels that other planes or bands show, if a method draws on any.
    seen: np.ndarray | None = None

    def fill(self, run: Fill, in_place: bool = False) -> np.ndarray:
        if not in_place:
            return run(self.problem)
        hidden = self.hidden.reshape(-1, len(self.sources), *self.hidden.shape[1:])
        grid = (slice(None, None, self.step),) * (hidden.ndim - 2)

        def one(number: int) -> np.ndarray:
            sample, box = self.sources[number]
            window, fine = replace(sample.crop(box), noise=0.0), hidden[:, number]
            for axis, length in enumerate(window.shape[1:], 1):
                fine = fine.take(np.arange(length) // self.step, axis)
            return run(hiding.without(window, fine))[:, *grid]

        return np.concatenate(parallel(one, range(len(self.sources))), axis=-2)

    def residuals(self, image: np.ndarray) -> np.ndarray:
        return self._split(image).take(self.places) - self.truth

    def clamped(self, image: np.ndarray, side: int) -> np.ndarray:
        # The plane's own range includes what is held out, so that clamping to it could never hurt.
        data, lost = self._split(self.problem.data), self._split(self.problem.lost)
        sign, axes = (1, -1)[side], tuple(range(1, data.ndim))
        limits = np.min(sign * data, axes, keepdims=True, where=~lost, initial=np.inf)
        windows = sign * np.maximum(sign * self._split(image), np.where(limits < np.inf, limits, 0))
        return _joined(windows, len(image))

    def disagreement(self, image: np.ndarray, other: np.ndarray | None) -> tuple[float, float]:
        reference = self._smooth if other is None else self._split(other)
        squares = (self._split(image) - reference) ** 2
        real, rows = self.real, self.real.shape[-2]
        if other is not None:
            # Only a method that works in place fills every hole, and does so beside a seam too.
            middle = np.abs(np.arange(rows) - rows / 2)[:, None] < rows / 4
            real = real * (self._split(self.problem.holes) & middle)
        held = self.weights @ squares.take(self.places)
        return float(np.sum(squares * real) / max(real.sum(), 1e-12)), float(held)

    def errors(self, image: np.ndarray, guided: bool = False) -> list[float]:
        squares, noise = self.residuals(image) ** 2, self.problem.noise
        expected = self.likeness.expected(squares)
        if guided and self.seen is not None and (lit := self.seen.take(self.places)).any():
            # Other planes see the middle of a hole as well as its rim, so no hole is harder.
            real, held = self.disagreement(image, None)
            expected = self.likeness.mean(squares, lit) * max(real / (held + 1e-12), 1) ** _REVEALED
            # What they do not see is filled from around it, and they may show that.
            dark = np.flatnonzero(self.real * ~self.seen)
            depths = Rims.of(self.rims.lost & ~self.seen, dark, self.problem.spacing).depth
            order = np.argsort(self.likeness.depth)
            blind = ((self._smooth.take(self.places) - self.truth) ** 2)[order]
            misses = np.interp(depths, self.likeness.depth[order], _running_mean(blind))
            totals = self.real.reshape(len(image), -1).sum(axis=1).clip(1e-12)
            channels = dark // (self.real.size // len(image))
            expected += np.bincount(channels, misses * self.real.take(dark), len(image)) / totals
        # The held-out pixels carry noise that the clean image lacks.
        return np.sqrt(np.maximum(expected - noise**2, 0.05 * expected)).tolist()

    def error_bars(self, image: np.ndarray, guided: Guided | None = None) -> ErrorBars:
        def learnt(fill: np.ndarray, where: np.ndarray, sighted: bool) -> tuple[Any, ...]:
            rows, errors = features(self.rims, fill, 1), fill.take(self.places) - self.truth
            return ErrorModel.learnt(self, rows, errors, where, sighted), rows, errors

        fill = np.where(self.rims.lost, self._split(image), self._split(self.problem.data))
        lit = everywhere = np.ones(len(self.places), bool)
        if guided is None or self.seen is None:
            own, rows, errors = learnt(fill, everywhere, False)
            models = own, None
        else:
            own, rows, errors = learnt(fill, lit := self.seen.take(self.places), True)
            models = learnt(self._smooth, everywhere, False)[0], own
        if own is None:
            return ErrorBars(*models, guided)
        bars, scores = np.zeros((2, *fill.shape), np.float32)
        bars.put(self.places, lit * replace(own, step=1).predicted(rows, self.likeness.channels))
        scores.put(self.places[lit], errors[lit] / bars.take(self.places[lit]))
        return ErrorBars(*models, guided, Correlation.learnt(scores, bars, len(image), self.step))

    @property
    def _votes(self) -> np.ndarray:
        # The many middling pixels tell more of a method than the few hardest, whatever those weigh.
        votes = self.weights / self.likeness.hardness**_EVENING
        return votes * (self.weights @ self.likeness.hardness) / (votes @ self.likeness.hardness)

    @cached_property
    def _smooth(self) -> np.ndarray:
        """A plain fill, which stands for what any method does where no guide has data."""
        return self._split(self.problem.start())

    def _split(self, image: np.ndarray) -> np.ndarray:
        windows = image.reshape(*image.shape[:-2], len(self.sources), -1, image.shape[-1])
        return np.moveaxis(windows, -3, 1).reshape(self.hidden.shape)


def _running_mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of each value with the tenth of them that comes before it."""
    sums, count = np.cumsum(np.append(0, values)), len(values) // 10 + 1
    return np.pad((sums[count:] - sums[:-count]) / count, (count - 1, 0), "edge")


def _joined(windows: np.ndarray, channels: int) -> np.ndarray:
    """Return the windows as one image, each below the last."""
    image = np.moveaxis(windows.reshape(channels, -1, *windows.shape[1:]), 1, -3)
    return np.ascontiguousarray(image.reshape(*image.shape[:-3], -1, image.shape[-1]))


def held_out_windows(
    holes: Holes, area: int, guided: Guided | None, in_place: bool
) -> Windows | None:
    """Return the hold-out of `HoldOut.of` for missing pixels."""
    originals, step = holes.samples, math.ceil(holes.width / _WIDEST)
    if step > 1:
        grid = (slice(None, None, step),) * len(holes.problem.spacing)
        holes = Holes([sample.crop(grid) for sample in originals])
    if not holes._moments.size:
        return None
    sites = choose_sites(holes, area, in_place)
    data, lost, real = (
        np.stack([getattr(holes.samples[site.sample], name)[:, *site.box] for site in sites])
        for name in ("data", "lost", "holes")
    )
    hidden = hiding.held_out(holes, lost, np.stack([site.template for site in sites]))
    if holes.problem.noise > 0:
        # The known pixels are denoised, so they are judged as well.
        random = np.random.default_rng(1)
        hidden |= np.stack([hiding.scattered(window, random) for window in lost])
    channels, unknown = lost.shape[1], lost | hidden
    if hidden.any(axis=1).sum() < _FEWEST_PIXELS or any(c.all() for c in unknown.swapaxes(0, 1)):
        return None
    sizes = real.sum(axis=tuple(range(1, real.ndim)), keepdims=True)
    # The last windows lie on real holes.
    before, work = np.cumsum(sizes[::-1], axis=0)[::-1] - sizes, np.count_nonzero(hidden)
    affordable = (before <= _REAL_SHARE * work) & (sizes <= work / 2)
    lost, real = lost & ~(real & affordable), real / sizes.clip(1)
    data, lost, hidden, unknown, real = (
        np.ascontiguousarray(part.swapaxes(0, 1)).reshape(-1, *part.shape[2:])
        for part in (data, lost, hidden, unknown, real / max(real.sum(), 1))
    )
    places = np.flatnonzero(hidden)
    truth, data = data.take(places), data * ~hidden
    rims = Rims.of(unknown, places, holes.problem.spacing)
    likeness = Likeness.of(holes, rims, data, channels)
    found = Windows(
        problem=replace(
            holes.problem,
            data=_joined(data, channels),
            lost=_joined(unknown, channels),
            ignored=_joined(lost, channels),
            guess=None,
            origin=(),
            others=None,
        ),
        places=places,
        truth=truth,
        weights=likeness.weights,
        groups=groups_of(sites, hidden, holes.width),
        notes=(_WIDENED,) if likeness.deeper > _DEEPER else (),
        sources=[
            (originals[site.sample], tuple(slice(s.start * step, s.stop * step) for s in site.box))
            for site in sites
        ],
        step=step,
        hidden=hidden,
        real=real,
        rims=rims,
        likeness=likeness,
    )
    return found if guided is None else _with_sight(found, guided)


def _with_sight(windows: Windows, guided: Guided) -> Windows:
    """Return the hold-out, weighted so that other planes see as much of it as of the real holes."""
    seen = windows._split(windows.fill(guided, in_place=True))
    lit, weights = seen.take(windows.places), windows.weights
    real, held = float(np.sum(windows.real * seen)), float(weights @ lit / weights.sum())
    factors = np.clip([(1 - real) / (1 - held + 1e-6), real / (held + 1e-6)], 1e-3, 5)
    return replace(windows, seen=seen, weights=weights * factors[lit.astype(int)])
