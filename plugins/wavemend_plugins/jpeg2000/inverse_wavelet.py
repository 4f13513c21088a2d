"""The inverse wavelet transform as the standard defines it (T.800 Annex F).

The 5/3 filter works on whole numbers, which float32 holds exactly for up to 16-bit samples.
"""

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.jpeg2000.geometry import TileComponent
from wavemend_plugins.jpeg2000.inlining import helper

_K = 1.230174104914001
# The lifting steps in the order of synthesis, on even and odd samples in turn (F.3.8): each adds
# weight × (sum of the two neighbours), for the 5/3 filter rounded down after adding the bias.
_WEIGHTS_97 = (-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924)
_STEPS_97 = np.array([(weight, 0) for weight in _WEIGHTS_97], np.float32)
_STEPS_53 = np.array([[-0.25, 0.25], [0.5, 0]], np.float32)


def synthesize(coefficients: np.ndarray, component: TileComponent) -> np.ndarray:
    """Turn float32 coefficients in Mallat layout into samples, in place."""
    reversible = component.coding.reversible
    steps = _STEPS_53 if reversible else _STEPS_97
    gains = np.array([1, 1] if reversible else [_K, 1 / _K], np.float32)
    scratch = np.empty(coefficients.size, np.float32)
    for level in reversed(range(component.coding.levels)):
        box = component.resolution(level)
        rows, columns = box.shape
        if rows and columns:
            between = scratch[: rows * columns].reshape(rows, columns)
            _along_rows(coefficients, between, box.left & 1, steps, gains, reversible)
            _along_columns(between, coefficients, box.top & 1, steps, gains, reversible)
    return coefficients


@helper
def _lift(
    target: np.ndarray, before: np.ndarray, after: np.ndarray, step: np.ndarray, rounded: bool
) -> None:
    weight, bias = step[0], step[1]
    if rounded:
        for x in range(len(target)):
            target[x] += np.floor(weight * (before[x] + after[x]) + bias)
    else:
        for x in range(len(target)):
            target[x] += weight * (before[x] + after[x])


@kernel
def _along_rows(
    source: np.ndarray,
    out: np.ndarray,
    odd: int,
    steps: np.ndarray,
    gains: np.ndarray,
    rounded: bool,
) -> None:
    """HOR_SR on the corner of ``source`` that has the shape of ``out``; ``source`` is spent."""
    length = out.shape[1]
    lows = (length + 1 - odd) // 2
    for y in range(out.shape[0]):
        row = out[y]
        if length == 1:
            row[0] = source[y, 0] / (1 + odd)
            continue
        halves = (source[y, :lows], source[y, lows:length])
        for high in range(2):
            half, gain = halves[high], gains[high]
            for x in range(len(half)):
                half[x] *= gain
        for number in range(len(steps)):
            target, other, step = halves[number & 1], halves[1 - (number & 1)], steps[number]
            # The half that comes first has a sample at the edge, whose neighbour is mirrored.
            edge = np.int64((number & 1) == odd)
            inner = edge + len(other) - 1
            _lift(target[:edge], other, other, step, rounded)
            _lift(target[edge:inner], other, other[1:], step, rounded)
            _lift(target[inner:], other[-1:], other[-1:], step, rounded)
        for high in range(2):
            half, first = halves[high], high ^ odd
            for x in range(len(half)):
                row[np.uint64(first + 2 * x)] = half[x]


@kernel
def _along_columns(
    source: np.ndarray,
    out: np.ndarray,
    odd: int,
    steps: np.ndarray,
    gains: np.ndarray,
    rounded: bool,
) -> None:
    """VER_SR into the corner of ``out``. Each step trails the one before by a row."""
    length, width = source.shape
    lows = (length + 1 - odd) // 2
    for front in range(length + len(steps)):
        if front < length:
            high = (front + odd) & 1
            gain = gains[high] if length > 1 else np.float32(1 / (1 + odd))
            row, given = out[front], source[high * lows + front // 2]
            for x in range(width):
                row[x] = gain * given[x]
        for number in range(len(steps)):
            y = front - 1 - number
            if length > 1 and 0 <= y < length and (y + odd) & 1 == number & 1:
                above, below = abs(y - 1), y + 1 if y + 1 < length else y - 1
                _lift(out[y, :width], out[above], out[below], steps[number], rounded)
