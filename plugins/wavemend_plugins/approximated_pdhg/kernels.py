"""The loops of the primal-dual methods. Arrays are (channels, samples); ``steps`` has one row."""

import numpy as np

from wavemend.plugin import kernel

ONE = np.float32(1)


@kernel(allocates=False)
def descend(
    samples: np.ndarray,
    slope: np.ndarray,
    last_slope: np.ndarray,
    steps: np.ndarray,
    theta: np.float32,
    lower: np.ndarray,
    upper: np.ndarray,
    weight: np.float32,
) -> None:
    """Step against the extrapolated slope, then pull towards the limits; fully if weight is 0."""
    for channel in range(samples.shape[0]):
        x, new, old = samples[channel], slope[channel], last_slope[channel]
        low, high = lower[channel], upper[channel]
        for i in range(x.size):
            value = x[i] - steps[i] * (new[i] + theta * (new[i] - old[i]))
            nearest = low[i] if value < low[i] else value
            nearest = high[i] if nearest > high[i] else nearest
            x[i] = nearest + (value - nearest) * (weight / (weight + steps[i]))


@kernel(allocates=False)
def descend_with_multiplier(
    samples: np.ndarray,
    slope: np.ndarray,
    last_slope: np.ndarray,
    steps: np.ndarray,
    theta: np.float32,
    lower: np.ndarray,
    upper: np.ndarray,
    weight: np.float32,
    multiplier: np.ndarray,
) -> None:
    """Do `descend` with the limits moved by ``multiplier``, and take the misfit off that."""
    for channel in range(samples.shape[0]):
        x, new, old = samples[channel], slope[channel], last_slope[channel]
        low, high, shift = lower[channel], upper[channel], multiplier[channel]
        for i in range(x.size):
            value = x[i] - steps[i] * (new[i] + theta * (new[i] - old[i])) - shift[i]
            nearest = low[i] if value < low[i] else value
            nearest = high[i] if nearest > high[i] else nearest
            excess = (value - nearest) * (weight / (weight + steps[i]))
            x[i] = nearest + excess + shift[i]
            shift[i] = -excess


@kernel(allocates=False)
def update_residual(
    samples: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    carry: np.float32,
    residual: np.ndarray,
    bregman: np.ndarray,
) -> None:
    """Keep ``carry`` of the misfit of samples + bregman in ``bregman``; then measure it again."""
    for i in range(samples.size):
        value = samples[i] + bregman[i]
        bregman[i] = carry * (value - min(max(value, lower[i]), upper[i]))
        value = samples[i] + bregman[i]
        residual[i] = value - min(max(value, lower[i]), upper[i])


@kernel(allocates=False)
def curvature(samples: np.ndarray, before: np.ndarray, lost: np.ndarray, move: np.ndarray) -> float:
    """Return ‖the change in the samples that are not lost‖² / ‖move‖²."""
    change, length = np.float32(0), np.float32(1e-30)
    for i in range(samples.size):
        difference = samples[i] - before[i]
        change += np.float32(0) if lost[i] else difference * difference
        length += move[i] * move[i]
    return float(change / length)
