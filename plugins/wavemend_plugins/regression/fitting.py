"""Least squares whose weights vary across the image."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from wavemend_plugins.regression.kernels import gather

# The best guides give a 3 × 3 neighbourhood each, which follows blur and motion of under a pixel.
_DETAILED = 4
# The prior counts as this share of the evidence. It is measured on what the guides show in the
# hole, so it decides wherever that is far stronger than anything around the hole.
_CAUTION = 0.03
# The same where things move by themselves, so that the rim says less about the hole.
_CAUTION_IN_MOTION = 0.3
# The ridge, in units of the residual's variance: higher trades local detail for steadiness.
_RIDGE = 150.0


def local_prediction(
    target: np.ndarray,
    layers: np.ndarray,
    priors: np.ndarray,
    known: np.ndarray,
    holes: np.ndarray,
    corner: np.ndarray,
    block: int,
    moving: bool = False,
) -> np.ndarray:
    """Return what ``layers`` add to their prior combination, at the ``known`` pixels and ``holes``.

    ``target`` is what that combination leaves. There is a fit for each block of a grid over the
    whole plane, in which these arrays start at ``corner``. It draws on the blocks around, less
    with distance, and each pixel mixes the four nearest fits.
    """
    table = _Features(layers, priors)
    shape = (corner % block + target.shape - 1) // block + 1
    count, size = int(shape.prod()), table.size
    moments, spread = np.zeros((2, count, size + 1, size + 1))
    sums, hole_sums = np.zeros((2, count, size + 1))
    counts, hole_counts = np.zeros((2, count))
    for number, y, x in _by_block(known, corner % block, block, shape[1]):
        rows = table.at(y, x, target[y, x])
        sums[number], counts[number] = rows.sum(axis=1), len(y)
        # Slow changes are left to the fill of the residual.
        rows -= sums[number, :, None] / len(y)
        moments[number] = rows @ rows.T
    for number, y, x in _by_block(holes, corner % block, block, shape[1]):
        rows = table.at(y, x, 0)
        hole_sums[number], hole_counts[number] = rows.sum(axis=1), len(y)
        spread[number] = rows @ rows.T

    cells = np.indices(shape).reshape(2, -1)
    nearness = (1.0 + np.sum((cells[:, :, None] - cells[:, None]) ** 2, axis=0)) ** -2
    moments, spread, sums, hole_sums, counts, hole_counts = (
        np.tensordot(nearness, part, 1)
        for part in (moments, spread, sums, hole_sums, counts, hole_counts)
    )
    means = sums / (counts[:, None] + 1e-6)
    cross = (hole_sums - hole_counts[:, None] * means / 2)[:, :, None] * means[:, None]
    spread -= cross + cross.transpose(0, 2, 1)
    caution = (
        (_CAUTION_IN_MOTION if moving else _CAUTION) * counts / np.maximum(hole_counts, 4 * size)
    )
    weights = _solved(moments, caution[:, None, None] * spread[:, :-1, :-1], counts)
    levels = means[:, -1] - np.sum(weights * means[:, :-1], axis=1)
    fits = np.column_stack([weights, levels]).reshape(*shape, -1)
    fits = np.pad(fits, ((1, 1), (1, 1), (0, 0)), "edge")

    prediction = np.zeros(target.shape, np.float32)
    start = corner % block + block // 2
    for number, y, x in _by_block(known | holes, start, block, shape[1] + 1):
        row, column = divmod(number, shape[1] + 1)
        four = fits[row : row + 2, column : column + 2].reshape(4, -1)
        values = (four @ table.at(y, x, 1)).reshape(2, 2, -1)
        down, right = ((np.array([y, x]) + start[:, None]) % block + 0.5) / block
        values = values[0] + down * (values[1] - values[0])
        prediction[y, x] = values[0] + right * (values[1] - values[0])
    return prediction


def _solved(moments: np.ndarray, penalty: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ridge regression's weights, with the ridge set by the residual of a first fit."""
    gram, right, total = moments[:, :-1, :-1], moments[:, :-1, -1:], moments[:, -1, -1]
    size = gram.shape[1]
    least = 1e-7 * np.trace(gram + penalty, axis1=1, axis2=2) / size + 1e-12
    first = np.linalg.solve(gram + (least + 1e-3 * total)[:, None, None] * np.eye(size), right)
    left = np.maximum(total - np.sum(first * right, axis=(1, 2)), 0)
    # A fit to few pixels explains them by chance.
    variance = (left + total * size / (counts + size)) / (counts + 1e-6)
    ridge = (least + _RIDGE * variance)[:, None, None] * np.eye(size)
    return np.linalg.solve(gram + penalty + ridge, right)[..., 0]


class _Features:
    """The guides' values at and around pixels."""

    def __init__(self, layers: np.ndarray, priors: np.ndarray) -> None:
        padded = np.pad(layers, ((0, 0), (1, 1), (1, 1)), "edge")
        self.values, self.width = padded.reshape(-1), padded.shape[2]
        detailed = np.argsort(-np.abs(priors), stable=True)[:_DETAILED]
        self.taps = np.array(
            [
                number * padded[0].size + y * self.width + x
                for number in range(len(layers))
                for y, x in product(range(3) if number in detailed else [1], repeat=2)
            ]
        )
        self.size = len(self.taps)

    def at(self, y: np.ndarray, x: np.ndarray, last: np.ndarray | float) -> np.ndarray:
        """Return a row for each feature at some pixels, and one more that holds ``last``."""
        rows = np.empty((self.size + 1, len(y)))
        gather(self.values, y * self.width + x, self.taps, rows)
        rows[-1] = last
        return rows


def _by_block(
    mask: np.ndarray, start: np.ndarray, block: int, columns: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield the number of each block that has pixels of ``mask``, and their coordinates."""
    y, x = np.divmod(np.flatnonzero(mask), mask.shape[1])
    numbers = (y + start[0]) // block * columns + (x + start[1]) // block
    order = np.argsort(numbers.astype(np.uint16), stable=True)
    for first, last in pairwise([*np.flatnonzero(np.diff(numbers[order], prepend=-1)), len(y)]):
        chosen = order[first:last]
        yield int(numbers[chosen[0]]), y[chosen], x[chosen]
