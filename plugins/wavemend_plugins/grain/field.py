"""Gaussian fields: white noise that is tied to the plane, blurred, and conditioned on a rim."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

# Frequencies weaker than this share of the strongest are conditioned only in part. A tenth of it
# would take three times as many steps.
_WEAKEST = 1e-3


def white_noise(key: Sequence[int], corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
    """Return standard normal values that depend only on ``key`` and on their place in the plane."""
    bits = np.random.SeedSequence(list(key)).generate_state(1, np.uint64)
    for start, length in zip(corner, shape, strict=True):
        # The generator SplitMix64, which can jump to any place in its sequence.
        places = np.arange(start, start + length).astype(np.uint64)
        bits = bits[..., None] + places * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return special.ndtri(((bits[0] >> np.uint64(32)) + 0.5) / 2**32).astype(np.float32)


def blur_taps(blur: float) -> np.ndarray:
    """Return the Gaussian kernel of unit energy whose second tap is ``blur`` times its middle."""
    taps = blur ** (np.arange(-8.0, 9.0) ** 2)
    taps = taps[taps > 1e-3]
    return taps / np.linalg.norm(taps)


def blurred(values: np.ndarray, taps: Sequence[np.ndarray]) -> np.ndarray:
    """Return ``values`` convolved with a kernel along each axis."""
    for axis, line in enumerate(taps):
        if line.size > 1:
            values = ndimage.correlate1d(values, line, axis, mode="constant")
    return values


def conditioned(field: np.ndarray, taps: Sequence[np.ndarray], known: np.ndarray) -> np.ndarray:
    """Return a field, made by blurring with ``taps``, less its kriging from the ``known`` pixels.

    Chebyshev's iteration solves the kriging system. Unlike conjugate gradients it is linear and
    local, so the result has mean 0 and does not depend on pixels far away.
    """
    covariances = [np.convolve(line, line) for line in taps]
    high = math.prod(line.sum() ** 2 for line in taps)
    low = math.prod((line[::2].sum() - line[1::2].sum()) ** 2 for line in taps)
    low = max(low, _WEAKEST * high)
    if low >= high:
        return field
    # A prediction continues the values on the rim but not their slopes, so only they are held.
    known = known & ndimage.binary_dilation(~known)
    centre, radius = float(high + low) / 2, float(high - low) / 2
    ratio = radius / centre
    step = known * field / centre
    for _ in range(math.ceil(2 * math.sqrt(high / low))):
        field = field - blurred(step, covariances)
        previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
        step = ratio * previous * step + 2 * ratio / radius * field * known
    return field
