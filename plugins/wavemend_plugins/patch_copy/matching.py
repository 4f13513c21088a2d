"""Finding a source for every patch of a hole, from coarse to fine."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from wavemend.plugin import check_cancelled
from wavemend_plugins.patch_copy import kernels
from wavemend_plugins.patch_copy.kernels import HALF
from wavemend_plugins.patch_copy.pyramid import Resolution, places

# Fresh starts compete at each reduced resolution where the hole is at most this deep.
_START_DEPTH = 15
# How many of them copy the hole in one piece, and from how far at most.
_WHOLE_COPIES, _WHOLE_REACH = 2, 48
# Rounds of matching and voting: after a start, after doubling, and where the hole is deeper than
# _DEEP pixels. Its layout is settled by then, and time grows with the area.
_START_ROUNDS, _ROUNDS, _DEEP_ROUNDS, _DEEP = 5, 3, 1, 50
# More cohesion copies larger pieces, which fit less well.
_COHESION = 0.1
# A patch's say falls by this factor for each pixel of depth, so the fill grows in from the rim.
_INWARD = 0.5
# Its say rises with this power of its source's contrast, so that lines do not fade out.
_BOLDNESS = 0.7


class Matches:
    """A shift to a source for every target, and the image that they vote for."""

    def __init__(self, level: Resolution, shifts: np.ndarray, random: np.random.Generator) -> None:
        self.level, self.shifts, self.random = level, shifts, random
        self.image = level.features.copy()
        self.means = ndimage.uniform_filter(self.image, (kernels.SIDE, kernels.SIDE, 1))
        self.means *= level.forgiven
        self.costs = np.zeros(level.hole.shape, np.float32)
        sources = self._sources().clip(0, np.subtract(level.hole.shape, 1))
        stray = level.targets[~level.usable[*sources.T]]
        if len(stray):
            shifts[*stray.T] = random.choice(places(level.usable), len(stray)) - stray
            self.costs[*stray.T] = 1e3

    def search(self, sweeps: int, radius: int) -> None:
        """Look for better sources, up to ``radius`` from the present ones."""
        level = self.level
        radii = np.geomspace(radius, 1.5, max(radius.bit_length(), 2))[:, None]
        kernels.patch_means(self.image, level.targets, level.forgiven, self.means)
        for sweep in range(sweeps):
            check_cancelled()
            jumps = np.rint(self.random.uniform(-1, 1, (1009, len(radii), 2)) * radii)
            kernels.search(
                self.image,
                self.means,
                level.trust,
                level.prices,
                level.targets[::-1].copy() if sweep % 2 else level.targets,
                level.is_target,
                jumps.astype(np.int64),
                _COHESION,
                self.shifts,
                self.costs,
            )

    def say(self) -> np.ndarray:
        """Return each patch's weight in a vote."""
        level = self.level
        costs = self.costs[level.is_target].astype(float)
        weights = level.contrast[*self._sources().T] ** _BOLDNESS
        weights = weights * _INWARD ** np.minimum(level.depths, _DEEP)
        say = np.zeros(level.hole.shape)
        say[level.is_target] = weights / (costs + 0.1 * np.median(costs) + 1e-12)
        return say

    def vote(self) -> None:
        """Redraw the hole from the sources."""
        kernels.vote(self.image, self.means, self.level.pixels, self.shifts, self.say())

    def refine(self, rounds: int, radius: int) -> None:
        """Match and vote in turn."""
        for _ in range(rounds):
            self.search(2, radius)
            self.vote()

    def misfit(self) -> float:
        """Return the mean distance of the patches from their sources, most of all on the rim."""
        weights = 0.8 ** np.minimum(self.level.depths, _DEEP)
        return float(np.average(np.sqrt(self.costs[self.level.is_target]), weights=weights))

    def doubled(self, level: Resolution) -> "Matches":
        """Return the same matches at the next higher resolution."""

        def enlarged(array: np.ndarray) -> np.ndarray:
            rows, columns = level.hole.shape
            return np.ascontiguousarray(array.repeat(2, 0).repeat(2, 1)[:rows, :columns])

        edges = ((HALF, HALF), (HALF, HALF), (0, 0))
        shifts = np.pad(2 * self.shifts[HALF:-HALF, HALF:-HALF], edges, "edge")
        finer = Matches(level, enlarged(shifts), self.random)
        finer.image[level.hole] = self.image[*(level.pixels // 2).T]
        kernels.patch_means(finer.image, level.targets, level.forgiven, finer.means)
        finer.vote()
        return finer

    def _sources(self) -> np.ndarray:
        return self.level.targets + self.shifts[self.level.is_target]


def best_matches(levels: Sequence[Resolution], random: np.random.Generator) -> Matches:
    """Return matches at the last resolution; the best at each is carried to the next."""
    rivals: list[Matches] = []
    for level in levels:
        depth = level.depths.max()
        if rivals:
            rivals = [min(rivals, key=Matches.misfit).doubled(level)]
            rivals[0].refine(*((_ROUNDS, 64) if depth <= _DEEP else (_DEEP_ROUNDS, 4)))
        if not rivals or (depth <= _START_DEPTH and level is not levels[-1]):
            rivals.extend(_starts(level, random))
    return min(rivals, key=Matches.misfit)


def _starts(level: Resolution, random: np.random.Generator) -> Iterator[Matches]:
    """Yield matches that grew from the prediction, and from copies of the hole in one piece."""
    for shift in (None, *_whole_shifts(level, random)):
        shifts = np.full((*level.hole.shape, 2), 0 if shift is None else shift, np.int64)
        matches = Matches(level, shifts, random)
        if shift is None:
            matches.search(6, max(level.hole.shape))
        else:
            matches.vote()
        matches.refine(_START_ROUNDS, max(level.hole.shape))
        yield matches


def _whole_shifts(level: Resolution, random: np.random.Generator) -> np.ndarray:
    """Return the shifts under which the rim, and less so the prediction, match best."""
    near = ndimage.maximum_filter(level.hole, 5) & (level.clean | level.hole)
    spots = random.permutation(places(near))[:200]
    reach = min(max(level.hole.shape) * 2 // 3, _WHOLE_REACH)
    weights = level.trust[*spots.T]
    costs = kernels.shift_costs(level.features, level.clean, spots, weights, level.forgiven, reach)
    dips = places((costs == ndimage.minimum_filter(costs, 5)) & np.isfinite(costs))
    return dips[np.argsort(costs[*dips.T], kind="stable")[:_WHOLE_COPIES]] - reach
