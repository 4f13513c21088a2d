"""Elementwise loops of support detection and MDAL, on flat float32 arrays."""

import numpy as np

from wavemend.plugin import kernel


@kernel(allocates=False)
def add_outside_support(
    dual: np.ndarray, step: np.float32, details: np.ndarray, support: np.ndarray
) -> None:
    """Add step·details to ``dual``, and set it to 0 on the support."""
    for i in range(dual.size):
        value = dual[i] + step * details[i]
        dual[i] = np.float32(0) if support[i] else value


@kernel(allocates=False)
def hard_threshold_step(
    bands: np.ndarray,
    sparse: np.ndarray,
    bregman: np.ndarray,
    inertia: np.float32,
    threshold: np.float32,
) -> None:
    """Given Wu in ``bands``, update MDAL's α (``sparse``) and v, and leave α − v in ``bands``."""
    for i in range(bands.size):
        shifted = bands[i] + bregman[i]
        blend = shifted + inertia * (sparse[i] - shifted)
        kept = blend if abs(blend) >= threshold else np.float32(0)
        sparse[i] = kept
        bregman[i] = shifted - kept
        bands[i] = kept + kept - shifted


@kernel(allocates=False)
def track_changes(
    image: np.ndarray, previous: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Return Σd² and Σ(weights·d)² for d = image − previous, and copy ``image`` there."""
    plain = weighted = np.float32(0)
    for i in range(image.size):
        square = (image[i] - previous[i]) * (image[i] - previous[i])
        plain += square
        weighted += weights[i] * weights[i] * square
        previous[i] = image[i]
    return float(plain), float(weighted)
