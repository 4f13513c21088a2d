"""How wide the holes are, for methods that plan by it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from wavemend.core.scaled import ScaledProblem

# Sides up to this are counted one by one, and longer ones in steps that grow with them.
_EXACT_SIDES = 16


def hole_width(samples: Sequence[ScaledProblem]) -> float:
    """Return the typical width of the holes in pixels, with wide holes counting the most.

    It is about 1 for scattered pixels, single slices and coefficients, and the side for squares.
    """
    masks = [sample.holes for sample in samples if sample.transform is None]
    widths = []
    for axes in combinations(range(1, len(samples[0].shape)), 2):
        total = squares = 0.0
        for mask in masks:
            planes = np.moveaxis(mask, axes, (-2, -1))
            sides = _square_sides(planes.reshape(-1, planes.shape[-1]))
            total, squares = total + sides[0], squares + sides[1]
        widths.append(2 * squares / total - 1 if total else 1.0)
    return round(min(widths), 1)


def _square_sides(lost: np.ndarray) -> tuple[float, float]:
    """Return Σs and Σs² of the side s of the largest lost square that ends at each pixel."""
    framed = np.zeros((lost.shape[0] + 1, lost.shape[1] + 1), bool)
    framed[1:, 1:] = lost
    ends, row = framed.reshape(-1), framed.shape[1]
    total = squares = float(np.count_nonzero(ends))
    # `ends` marks where squares of `side` end. Four of them, `step` apart, make a larger one.
    side = step = 1
    while True:
        pairs = ends[step:] & ends[:-step]
        ends = pairs[step * row :] & pairs[: -step * row]
        if not (count := int(np.count_nonzero(ends))):
            return total, squares
        total, squares = total + step * count, squares + step * (2 * side + step) * count
        side += step
        step = 1 + side // _EXACT_SIDES
