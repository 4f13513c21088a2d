"""The groups of an image: which patches lead them, and how threads share the work."""

import threading
from typing import Any, NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem, check_cancelled, parallel
from wavemend_plugins.patch_groups import kernels
from wavemend_plugins.patch_groups.defaults import search_radius, usual_overlap, variance_factor
from wavemend_plugins.patch_groups.simd import SIDE

# Steps along y and x that spread the successive grids of leaders evenly (the R2 sequence).
_GRID_STEPS = (0.7549, 0.5698)
# Fewer groups take less time than waking a thread.
_WORTH_THREADS = 64
# With a ridge below this share of its trace, float32 rounding would make a matrix indefinite.
_LEAST_SHARE = 2e-6


class _Stripe(NamedTuple):
    """The leaders in some rows of the plane, and the corners of their search windows."""

    number: int
    leaders: np.ndarray
    corners: np.ndarray


class Groups:
    """Groups the patches of `image`, and adds what their filters remove to `sums`.

    The leaders lie on a grid that is fixed to the plane and shifts with every search. They are
    cut into stripes so high that only neighbouring stripes add to the same pixels. The even ones
    add first, so the sums depend neither on the number of threads nor on the crop.
    """

    def __init__(self, problem: ScaledProblem, size: int, options: Any) -> None:
        channels, rows, columns = problem.shape
        side = 2 * (options.search_radius or search_radius(size))
        self._size = size = min(size, rows, columns)
        self._window = min(side, rows - size + 1), min(side, columns - size + 1)
        overlap = usual_overlap(problem, size) if options.overlap is None else options.overlap
        self._stride = max(int(size * (1 - overlap) + 0.5), 1)
        self._count, self._origin = options.group_size, problem.origin or (0, 0)
        self._variance_factor = variance_factor(problem, size, self._count)
        self._taper = np.zeros((size + 1, 2 * SIDE), np.float32)
        self._taper[:size, :size] = np.outer(np.kaiser(size, 3), np.kaiser(size, 3))
        self._taper[size] = 1
        self._needed = _patches_on(problem.wanted, size)
        self._padded = np.zeros(channels * rows * columns + kernels.slack(columns), np.float32)
        self._stripes: list[_Stripe] = []
        self._members: dict[int, np.ndarray] = {}
        self._searches = 0
        #: So many of the first searches form groups of half the size.
        self.rough_searches = 0
        #: Whether σ is a multiple of each group's own deviation.
        self.relative = False
        self.image = self._padded[: channels * rows * columns].reshape(problem.shape)
        #: A row for each channel, and one for the weights, which change only with the groups.
        self.sums = np.zeros((channels + 1, rows * columns + 2 * SIDE), np.float32)

    def shrink(self, sigma: float, regroup: bool) -> None:
        """Add the sums for a noise of ``sigma``; with ``regroup``, for new groups and weights."""
        if regroup:
            self._stripes, self._members = self._next_stripes(), {}
        shape, size, count = self.image.shape, self._size, self._count
        if self._searches <= self.rough_searches:
            count = max(count // 16 * SIDE, SIDE)
        layout = self._padded, self._needed.reshape(-1), shape[2]
        variance, share = self._variance_factor * float(sigma) ** 2, _LEAST_SHARE
        if self.relative:
            variance, share = 0.0, max(variance / (shape[0] * size**2), share)
        added = {stripe.number: threading.Event() for stripe in self._stripes}

        def add(stripe: _Stripe) -> None:
            check_cancelled()
            number, where = stripe.number, (stripe.leaders, stripe.corners)
            if regroup:
                found = kernels.match(self._padded, shape, size, self._window, *where, count)
                self._members[number] = found
            for other in (number - 1, number + 1) if number % 2 else ():
                while other in added and not added[other].wait(0.05):
                    check_cancelled()
            groups, room = self._members[number], kernels.shrink_room(shape[0], size, count)
            kernels.shrink(*layout, groups, variance, share, self._taper, regroup, *room, self.sums)
            added[number].set()

        if sum(stripe.leaders.size for stripe in self._stripes) >= _WORTH_THREADS:
            parallel(add, self._stripes)
        else:
            for stripe in self._stripes:
                add(stripe)

    def _next_stripes(self) -> list[_Stripe]:
        """Return the stripes of the next grid, the even ones first."""
        (ys, tops), (xs, lefts) = self._grid(0), self._grid(1)
        self._searches += 1
        columns = self.image.shape[2]
        i, j = np.divmod(np.flatnonzero(self._needed[ys][:, xs]), xs.size)
        leaders, corners = ys[i] * columns + xs[j], tops[i] * columns + lefts[j]
        # Rows of eight may run over the end of a line.
        height = self._window[0] + self._size + 2 * SIDE // columns + 1
        numbers = ((tops + self._origin[0]) // height)[i]
        starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
        stripes = [
            _Stripe(int(numbers[start]), leaders[start:stop], corners[start:stop])
            for start, stop in zip(starts, [*starts[1:], None], strict=False)
        ]
        return sorted(stripes, key=lambda stripe: stripe.number % 2)

    def _grid(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where the leaders and their windows start along an axis."""
        last, window = self.image.shape[axis + 1] - self._size, self._window[axis]
        shift = int(self._searches * _GRID_STEPS[axis] % 1 * self._stride) + self._origin[axis]
        inner = np.arange(-shift % self._stride or self._stride, last, self._stride)
        starts = np.concatenate([[0], inner, [last]])[last == 0 :]
        return starts, np.clip(starts - window // 2, 0, last + 1 - window)


def _patches_on(wanted: np.ndarray, size: int) -> np.ndarray:
    """Return for each pixel whether the patch that starts there holds a wanted one."""
    found = np.logical_or.reduce(wanted)
    for lines in (found, found.T):
        covered = 1
        while covered < size:
            step = min(covered, size - covered)
            lines[:-step] |= lines[step:]
            covered += step
    return found
