"""The loops of the regression. All images are float32, and 0 where they are lost."""

import numpy as np

from wavemend.plugin import kernel


@kernel
def box_means(data: np.ndarray, lost: np.ndarray, reach: int, out: np.ndarray) -> None:
    """Compute the mean of the known pixels up to ``reach`` away, or 0 where there are none."""
    rows, columns = data.shape
    totals, counts = np.zeros(columns + 2 * reach + 1), np.zeros(columns + 2 * reach + 1)
    for y in range(-reach, rows):
        for row, sign in ((y + reach, 1.0), (y - reach - 1, -1.0)):
            if 0 <= row < rows:
                for x in range(columns):
                    totals[np.uint64(x + reach + 1)] += sign * data[row, x]
                    counts[np.uint64(x + reach + 1)] += 0.0 if lost[row, x] else sign
        total = count = 0.0
        for x in range(-reach, columns if y >= 0 else -reach):
            new, old = np.uint64(x + 2 * reach + 1), np.uint64(x if x > 0 else 0)
            total += totals[new] - totals[old]
            count += counts[new] - counts[old]
            if x >= 0:
                out[y, x] = total / count if count > 0.5 else 0.0


@kernel
def unexplained(
    own: np.ndarray, other: np.ndarray, apart: np.ndarray, fewest: int, out: np.ndarray
) -> float:
    """Compute own − gain·other, and return the gain that fits where the two are not ``apart``.

    It is 1 if they share fewer than ``fewest`` pixels. The arrays are flat.
    """
    count = a = b = ab = bb = 0.0
    for i in range(own.size):
        shared = 0.0 if apart[i] else 1.0
        x, y = shared * own[i], shared * other[i]
        count, a, b, ab, bb = count + shared, a + x, b + y, ab + x * y, bb + y * y
    gain = (ab - a * b / count + 1e-9) / (bb - b * b / count + 1e-9) if count >= fewest else 1.0
    for i in range(own.size):
        out[i] = own[i] - np.float32(gain) * other[i]
    return gain


@kernel
def gather(values: np.ndarray, places: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Set out[k, i] to values[taps[k] + places[i]]."""
    for k in range(taps.size):
        for i in range(places.size):
            out[k, i] = values[np.uint64(taps[k] + places[i])]


@kernel
def bilinear(plane: np.ndarray, down: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Sample a plane of at least 2 × 2 between its pixels, and at its edge for places beyond it."""
    rows, columns = plane.shape
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            y, x = min(max(down[i, j], 0.0), rows - 1.0), min(max(right[i, j], 0.0), columns - 1.0)
            top, left = min(int(y), rows - 2), min(int(x), columns - 2)
            upper = plane[top, left] + (x - left) * (plane[top, left + 1] - plane[top, left])
            lower = plane[top + 1, left]
            lower += (x - left) * (plane[top + 1, left + 1] - lower)
            out[i, j] = upper + (y - top) * (lower - upper)
