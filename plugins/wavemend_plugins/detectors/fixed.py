"""Pixels that are wrong throughout a stack."""

import math
from typing import Any

import numpy as np

from wavemend.plugin import Detector, InputError
from wavemend_plugins.detectors.lines.search import bad_lines
from wavemend_plugins.detectors.mosaic import sample_grids
from wavemend_plugins.detectors.spikes.chance import LARGEST_DEFECT, grouped
from wavemend_plugins.detectors.spikes.search import sharp_pixels

# The most planes that are read. Noise falls with the root of this, and the time rises with it.
_MOST_PLANES = 200
_FEWEST_PLANES = 3
# Planes are averaged in this many groups, and the highest and lowest group of each pixel are
# dropped, so that a cosmic ray or a passing object does not count.
_GROUPS = 7
# A pixel is stuck if it never changes, and its neighbours change so often that it would do so by
# chance with less than this probability.
_STUCK_CHANCE = 1e-8


class Fixed(Detector):
    """Pixels that are wrong in the same place throughout a stack, even too faintly for one frame.

    The mean of the planes has little noise, and what moves is blurred in it. Lone pixels and lines
    that are too sharp in it are marked, and so are pixels that never change, or flicker, while
    their neighbours do not. A still scene has passed through the optics, and is left.
    """

    name = "fixed"
    same_in_every_plane = True

    def __init__(self, stack: Any, options: Any = None) -> None:
        super().__init__(stack, options)
        count = math.prod(stack.counts)
        if count < _FEWEST_PLANES:
            raise InputError(
                f"The detector 'fixed' compares the planes of a stack, and needs {_FEWEST_PLANES} "
                f"or more, not {count}. For single images, use 'spikes' and 'lines'."
            )
        numbers = np.linspace(0, count - 1, min(count, _MOST_PLANES)).round().astype(int)
        self._planes = [tuple(map(int, np.unravel_index(n, stack.counts))) for n in numbers]

    def find(self, plane: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
        mean, flicker, changes, steps = self._summary(box)
        sensitivity = self.options.sensitivity
        marks = np.zeros(mean.shape, bool)
        for grid in sample_grids(mean):
            sharp = sharp_pixels(mean[grid], sensitivity)
            marks[grid] = (
                sharp.dark
                | _small(sharp.bright)
                | bad_lines(mean[grid], sensitivity)
                | _flickering(flicker[grid], sensitivity)
                | _stuck(mean[grid], changes[grid], steps[grid], _STUCK_CHANCE ** (1 / sensitivity))
            )
        return marks

    def _summary(self, box: tuple[slice, ...]) -> tuple[np.ndarray, ...]:
        """Return each pixel's mean, its mean step between planes, and its changes and steps."""
        last = self.stack.read(self._planes[0], box)
        groups = min(_GROUPS, len(self._planes))
        levels, jumps = _GroupMeans(groups, last.shape), _GroupMeans(groups, last.shape)
        changes, steps = np.zeros((2, *last.shape), np.int16)
        levels.add(0, last)
        for number, plane in enumerate(self._planes[1:], 1):
            values = self.stack.read(plane, box)
            jump = np.abs(values - last)
            levels.add(number % groups, values)
            # One event makes two jumps in a row, which mostly fall in one group.
            jumps.add(number * groups // len(self._planes), jump)
            changes += jump > 0
            steps += jump >= 0
            last = values
        return levels.trimmed(1), jumps.trimmed(2), changes, steps


class _GroupMeans:
    """Means of planes in a few groups, skipping NaN."""

    def __init__(self, groups: int, shape: tuple[int, ...]) -> None:
        self._sums = np.zeros((groups, *shape))
        self._counts = np.zeros((groups, *shape), np.int16)

    def add(self, group: int, values: np.ndarray) -> None:
        usable = ~np.isnan(values)
        np.add(self._sums[group], values, out=self._sums[group], where=usable)
        self._counts[group] += usable

    def trimmed(self, cut: int) -> np.ndarray:
        """Return the mean of the groups but the ``cut`` at either end; NaN where too few are."""
        with np.errstate(invalid="ignore"):
            means = np.sort(self._sums / self._counts, axis=0)
            ranks = np.arange(len(means))[:, None, None, None]
            kept = (ranks >= cut) & (ranks < np.count_nonzero(self._counts, axis=0) - cut)
            return np.where(kept, means, 0).sum(axis=0) / kept.sum(axis=0)


def _small(marks: np.ndarray) -> np.ndarray:
    groups, sizes = grouped(marks)
    return marks & (sizes <= LARGEST_DEFECT)[groups]


def _flickering(flicker: np.ndarray, sensitivity: float) -> np.ndarray:
    """Mark lone pixels that jump much more between planes than those around them."""
    moving = flicker[flicker > 0]
    if not moving.size:
        return np.zeros(flicker.shape, bool)
    # The error of a measured noise is in proportion to it; that of its logarithm is even.
    return _small(sharp_pixels(np.log1p(flicker / np.median(moving)), sensitivity).bright)


def _stuck(mean: np.ndarray, changes: np.ndarray, steps: np.ndarray, chance: float) -> np.ndarray:
    """Mark pixels that made no change in their ``steps``, where most around them make many."""
    from scipy import ndimage

    saturated = np.isclose(mean, np.fmax.reduce(mean, axis=None), rtol=1e-12, atol=0)
    still = (changes == 0) & (steps > 0) & ~saturated
    if not still.any():
        return still
    # Up to a 3×3 cluster, the lower 40% of the square still reaches a sound pixel.
    rate = ndimage.percentile_filter(changes / (steps + 0.02), 40, 5, mode="mirror")
    return still & ((1 - rate) ** steps < chance)
