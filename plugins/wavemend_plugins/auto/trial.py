"""A small problem whose answer is known: windows around the holes, with more pixels hidden."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavemend.plugin import ScaledProblem, hole_width
from wavemend_plugins.auto import hiding
from wavemend_plugins.auto.hiding import holes_in
from wavemend_plugins.auto.roughness import roughness_around
from wavemend_plugins.auto.signs import depths
from wavemend_plugins.auto.specks import Specks

Box = tuple[slice, ...]

# Wider holes are judged on every second, third, … pixel, where they are this wide.
_WIDEST = 24
_FEWEST_ROWS = 16
# Fine loss of more than this share gives ample evidence on half the area.
_DENSE = 0.4


@dataclass(frozen=True)
class Trial:
    """Windows stacked along y. The real holes are ``problem.ignored``."""

    problem: ScaledProblem
    #: Known pixels that were hidden, and the part of them that has the shape of the real holes.
    hidden: np.ndarray
    like_holes: np.ndarray
    truth: np.ndarray
    #: For each pixel: its window's number, and how many real missing pixels it stands for.
    windows: np.ndarray
    weights: np.ndarray
    #: How many real missing pixels each pixel of a real hole stands for; 0 elsewhere.
    real_weights: np.ndarray
    #: Each pixel's distance from the data that is left.
    depths: np.ndarray
    #: How many times farther from data the real holes are than the hidden, on average.
    deeper: float
    #: About how many independent holes were hidden.
    hole_count: float
    #: For each channel, how many times rougher the image is at the real holes than at the hidden.
    rougher: np.ndarray
    #: The sample and the box that each window is from. It has every ``step``-th pixel of them.
    places: list[tuple[ScaledProblem, Box]]
    step: int
    #: The lost pixels in which no other plane or band has data, if any of those are drawn on.
    unseen: np.ndarray | None = None


def make_trial(
    samples: Sequence[ScaledProblem], area: int, specks: Specks | None = None
) -> Trial | None:
    """Return a trial on about ``area`` pixels, or None if too few pixels can be hidden."""
    samples = specks.windows(samples) if specks else samples
    width = 1.0 if specks else hole_width(samples)
    step = math.ceil(width / _WIDEST)
    width /= step
    grid = (slice(None, None, step),) * len(samples[0].spacing)
    originals, samples = samples, [sample.crop(grid) if step > 1 else sample for sample in samples]
    side = int(64 + 4 * width) if len(grid) == 2 else int(24 + 2 * width)
    least = np.min([sample.shape[1:] for sample in samples], axis=0)
    # Windows divide the image evenly, so that they cover it without overlapping much.
    shape = np.ceil(least / np.maximum(np.rint(least / side), 1)).astype(int)
    # Wide holes are few, and cheap for their area, so they get more of it.
    if width < 2 and np.mean([holes_in(sample).mean() for sample in samples]) > _DENSE:
        area //= 2
    count = max(round(area * min(width, 4) ** 0.8 / shape.prod()), 2)
    if specks:
        shape, count, area = least, len(samples), len(samples) * int(least.prod())
    elif shape[-2] < _FEWEST_ROWS:
        # Stacked, such windows would be filled from each other. One long window serves instead.
        shape[-1], count = min(least[-1], count * shape[-1]), 1
    random = np.random.default_rng(0)
    parts, places, real_depth = [], [], 0.0
    for number, (source, box, stands_for) in enumerate(_windows(samples, shape, count)):
        window = samples[source].crop(box)
        places.append((originals[source], tuple(slice(s.start * step, s.stop * step) for s in box)))
        like_holes = (
            specks.copies(window, area, random)
            if specks
            else hiding.like_holes(window, width, random)
        )
        hidden = like_holes | (hiding.scattered(window, random) if window.noise else False)
        weights = np.full(window.shape, stands_for / max(like_holes.sum(), 1), np.float32)
        numbers = np.full(window.shape, number, np.int32)
        holes = holes_in(window)
        real = holes * np.float32(stands_for / max(holes.sum(), 1))
        depth = np.ones_like(weights) if specks else depths(window.lost | hidden, window.spacing)
        real_depth += 0 if specks else float(np.sum(real * depths(window.lost, window.spacing)))
        parts.append((window.data, window.lost, hidden, like_holes, numbers, weights, real, depth))
    if not parts:
        return None
    # A lost row parts the windows, so that no candidate takes a seam for the image's own edge.
    truth, lost, hidden, like_holes, numbers, weights, real_weights, depth = (
        stacked(arrays, gap)
        for arrays, gap in zip(zip(*parts, strict=True), (0, 1, 0, 0, 0, 0, 0, 0), strict=True)
    )
    unknown = lost | hidden
    if like_holes.any(axis=0).sum() < 20 or any(channel.all() for channel in unknown):
        return None
    data = np.where(unknown, np.float32(0), truth)
    problem = replace(
        samples[0], data=data, lost=unknown, ignored=lost, guess=None, origin=(), others=None
    )
    if specks:
        rougher, hidden_width = specks.rougher_than(problem, hidden), 1.0
    else:
        real = roughness_around(((sample, holes_in(sample)) for sample in samples), width)
        mock = roughness_around([(problem, weights * like_holes)], width)
        rougher = np.nan_to_num((real + 1e-12) / (mock + 1e-12), nan=1)
        hidden_width = min(width, 2 * hole_width([problem]))
    mock_depth = np.average(depth[like_holes], weights=weights[like_holes])
    return Trial(
        problem=problem,
        hidden=hidden,
        like_holes=like_holes,
        truth=truth,
        windows=numbers,
        weights=weights,
        real_weights=real_weights,
        depths=depth,
        deeper=float(real_depth / real_weights.sum() / mock_depth) if real_depth else 1.0,
        hole_count=hidden.any(axis=0).sum() / hidden_width**2,
        rougher=rougher.clip(0.01, 100),
        places=places,
        step=step,
    )


def stacked(arrays: Sequence[np.ndarray], gap: int) -> np.ndarray:
    """Join windows along y, with a row of ``gap`` between them."""
    row = np.full_like(arrays[0][..., :1, :], gap)
    return np.concatenate([part for array in arrays for part in (row, array)][1:], axis=-2)


def _windows(
    samples: Sequence[ScaledProblem], shape: np.ndarray, count: int
) -> list[tuple[int, Box, float]]:
    """Draw up to ``count`` windows by their missing pixels, with how many each stands for."""
    cells, sizes = [], []
    for source, sample in enumerate(samples):
        holes = holes_in(sample)
        for index in np.ndindex(*-(-np.array(sample.shape[1:]) // shape)):
            corner = index * shape
            size = np.count_nonzero(holes[(slice(None), *map(slice, corner, corner + shape))])
            corner = np.minimum(corner, sample.shape[1:] - shape)
            if size or sample.noise:
                cells.append((source, tuple(map(slice, corner, corner + shape))))
                sizes.append(size or 1e-3)
    shares = np.array(sizes, float)
    if len(cells) > count:
        # Golden-ratio steps do not fall in with the columns of the grid, as even steps can.
        marks = (np.arange(count) + np.arange(1, count + 1) * 0.618 % 1) / count * shares.sum()
        drawn = np.bincount(np.searchsorted(shares.cumsum(), marks), minlength=len(cells))
        shares = drawn * shares.sum() / count
    return [(*cell, share) for cell, share in zip(cells, shares, strict=True) if share]
