"""Elementwise loops that the driver and all solvers share, on C-contiguous float32 arrays."""

import numpy as np

from wavemend.core.jit import kernel


@kernel(allocates=False)
def _add_scaled(x: np.ndarray, factor: np.float32, y: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = x[i] + factor * y[i]


@kernel(allocates=False)
def _accumulate(total: np.ndarray, keep: np.float32, factor: np.float32, y: np.ndarray) -> None:
    for i in range(total.size):
        total[i] = keep * total[i] + factor * y[i]


def add_scaled(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> None:
    """Write x + factor·y into ``out``, which may be ``x`` or ``y``."""
    # The compiler falls back to scalar code when two arguments overlap.
    if out is x:
        _accumulate(flat(out), np.float32(1), np.float32(factor), flat(y))
    elif out is y:
        _accumulate(flat(out), np.float32(factor), np.float32(1), flat(x))
    else:
        _add_scaled(flat(x), np.float32(factor), flat(y), flat(out))


def flat(array: np.ndarray) -> np.ndarray:
    """Return a 1-D view of a C-contiguous array."""
    if not array.flags.c_contiguous:
        raise ValueError("This array must be C-contiguous; pass it through np.ascontiguousarray.")
    return array.reshape(-1)


@kernel(allocates=False)
def pull_into(samples: np.ndarray, lower: np.ndarray, upper: np.ndarray, keep: np.float32) -> None:
    """Shrink each sample's distance from its interval to the share ``keep``."""
    for i in range(samples.size):
        value = samples[i]
        nearest = lower[i] if value < lower[i] else value
        nearest = upper[i] if nearest > upper[i] else nearest
        samples[i] = nearest + keep * (value - nearest)


@kernel(allocates=False)
def track_change(image: np.ndarray, previous: np.ndarray) -> float:
    """Return Σ(image − previous)², and copy ``image`` into ``previous``."""
    total = np.float32(0)
    for i in range(image.size):
        difference = image[i] - previous[i]
        total += difference * difference
        previous[i] = image[i]
    return float(total)
