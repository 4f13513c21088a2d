"""Patch size and schedule, from the width of the holes and the roughness of the image."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from wavemend.plugin import ScaledProblem

# Roughness is measured on about this many lines, up to this far from the holes. A crop leaves more.
_LINES, _SURROUNDINGS = 64, 32
_PHOTOGRAPH = 0.08


def patch_size(width: float) -> int:
    """Return the side of patches that span holes of this width, as far as patches can."""
    return (6, 7, 8, 10, 12)[bisect((1.6, 2, 3.5, 7), width)]


def search_radius(size: int) -> int:
    """Return how far to look for patches of this side."""
    return max(2 * size - 8, 8)


def usual_overlap(problem: ScaledProblem, size: int) -> float:
    """Return the overlap of the leaders. Over scratches it costs twice the time for no gain."""
    return 0.0 if problem.transform is None and problem.noise == 0 and 6 < size <= 10 else 0.25


def around_holes(problem: ScaledProblem, margin: int) -> tuple[slice, ...]:
    """Return the box that holds the wanted pixels and a margin; everything if there are none."""
    box, wanted = [], problem.wanted
    for axis in range(1, wanted.ndim):
        marked = np.flatnonzero(wanted.any(axis=tuple(a for a in range(wanted.ndim) if a != axis)))
        length = wanted.shape[axis]
        first, last = (int(marked[0]), int(marked[-1])) if marked.size else (0, length)
        box.append(slice(max(first - margin, 0), min(last + 1 + margin, length)))
    return tuple(box)


def variance_factor(problem: ScaledProblem, size: int, group_size: int) -> float:
    """Return what σ² is multiplied by, so that one σ suits any patch and any number of channels.

    A few long patches overstate the variance in every direction that they span, and noise alone
    then looks like signal, by the ratio of their length to their number.
    """
    channels = problem.shape[0]
    if problem.noise > 0:
        return channels * size**2 / (1.6 * group_size)
    return channels if problem.bounds is None else 1


def first_sigma(samples: Sequence[ScaledProblem], width: float) -> float:
    """Return a σ somewhat above the error of a smooth fill, so that the first steps undo it."""
    factor, most = (min(width, 32) ** 0.25, 0.6) if samples[0].transform is None else (1.8, 0.13)
    sigma = np.clip(factor * _roughness(samples), 0.002, most)
    if samples[0].bounds is not None:
        # Stronger steps press every sample against a limit, where the truth seldom is.
        widths = [np.minimum(0.05 * (sample.upper - sample.lower), 1) for sample in samples]
        sigma = min(sigma, max(np.sqrt(np.mean([np.mean(w**2) for w in widths])), 1e-6))
    return float(f"{sigma:.2g}")


def _roughness(samples: Sequence[ScaledProblem]) -> float:
    """Return the size of second differences: between their mean, set by texture, and their RMS."""
    parts = []
    for sample in samples:
        pixels = sample.transform is None
        image = sample.data if pixels else sample.start()
        box = (slice(None), *around_holes(sample, _SURROUNDINGS))
        for axis in range(1, image.ndim):
            lines, lost = (np.moveaxis(a[box], axis, -1) for a in (image, sample.lost))
            # Where little is known, few pixels have both neighbours.
            count = _LINES * (4 if sample.unknowns > 0.6 * sample.data.size else 1)
            some = (slice(None), slice(None, None, lines.shape[1] // count | 1))
            values = np.where(lost[some] & pixels, np.float32(np.nan), lines[some])
            steps = np.abs(np.diff(values, 2))
            parts.append(steps[~np.isnan(steps)])
    steps = np.concatenate(parts)
    if steps.size < 50:
        return _PHOTOGRAPH
    steps = np.minimum(steps, min(np.quantile(steps, 0.995), 2))  # hot pixels are no texture
    return float(np.sqrt(steps.mean() * np.sqrt(np.mean(steps**2))))
