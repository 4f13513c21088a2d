"""A small U-Net that gives each pixel the odds of being bright dust.

The design follows Ronneberger, Fischer and Brox, "U-Net: Convolutional Networks for Biomedical
Image Segmentation". ``python -m benchmarks.dust_training`` makes the weights.
"""

from functools import cache
from pathlib import Path

import numpy as np

from wavemend_plugins.detectors.median import local_median, wide_median

WEIGHTS = Path(__file__).with_name("weights.npz")
#: The channels at each level, of which each has half the size of the last.
CHANNELS = (8, 16, 32, 32)
#: The width in pixels of the widest speck that it was shown.
WIDEST = 24
# Detail is compressed beyond this share of the range of tones, so that faint and strong both show.
_FAINT = 0.03
# The medians need this margin.
_MARGIN = 9


def features(colours: np.ndarray) -> np.ndarray:
    """Return the network's input for (channels, rows, columns) that run from about 0 to 1.

    That is the brightness, the saturation, the excess over a narrow and a wide median, and the
    opacity that a white speck would need for the latter.
    """
    grey = colours.mean(axis=0, dtype=np.float32)
    narrow = local_median(np.pad(grey, _MARGIN, mode="symmetric"))
    inner = (slice(_MARGIN, -_MARGIN),) * 2
    narrow, wide = narrow[inner], wide_median(narrow)[inner]
    details = (np.arcsinh((grey - median) / _FAINT) for median in (narrow, wide))
    opacity = np.maximum(grey - wide, 0) / (1.15 - wide)
    planes = [4 * grey - 2, 4 * np.ptp(colours, axis=0), *details, 5 * opacity]
    return np.stack(planes, dtype=np.float32)


def log_odds(colours: np.ndarray) -> np.ndarray:
    """Return the log odds that each pixel is bright dust; for dark dust, give the negative."""
    rows, columns = colours.shape[1:]
    step = 2 ** (len(CHANNELS) - 1)
    values = np.pad(features(colours), ((0, 0), (0, -rows % step), (0, -columns % step)), "reflect")
    skips = []
    for level in range(len(CHANNELS)):
        values = _rectified(f"in{level}", binned(values, 2) if level else values)
        values = values + _rectified(f"down{level}", values)
        skips.append(values)
    for level in reversed(range(len(CHANNELS) - 1)):
        values = skips[level] + _convolved(f"lift{level}", values).repeat(2, 1).repeat(2, 2)
        values = _rectified(f"up{level}", values)
    return _convolved("out", values)[0, :rows, :columns]


def binned(values: np.ndarray, side: int) -> np.ndarray:
    """Return the means of squares of (channels, rows, columns), whose sides ``side`` divides."""
    return np.mean([values[:, i::side, j::side] for i, j in np.ndindex(side, side)], axis=0)


def _rectified(layer: str, values: np.ndarray) -> np.ndarray:
    return np.maximum(_convolved(layer, values), 0)


def _convolved(layer: str, values: np.ndarray) -> np.ndarray:
    """Correlate with a layer's filters, as one matrix product for each of their taps."""
    filters, bias = _weights()[f"{layer}.weight"], _weights()[f"{layer}.bias"]
    (channels, rows, columns), side = values.shape, filters.shape[-1]
    half, stride = side // 2, columns + side - 1
    flat = np.pad(values, ((0, 0), (half, half + 1), (half, half))).reshape(channels, -1)
    total = np.repeat(bias[:, None], rows * stride, axis=1)
    for i, j in np.ndindex(side, side):
        total += filters[:, :, i, j].copy() @ flat[:, i * stride + j :][:, : rows * stride]
    return total.reshape(-1, rows, stride)[:, :, :columns]


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}
