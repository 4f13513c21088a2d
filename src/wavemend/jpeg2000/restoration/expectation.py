"""How far the damaged coefficients are likely to be from their estimates."""

import numpy as np

from wavemend.core.transform import Band

_NEIGHBOURHOOD = 9
# The least and the most that a band keeps of the energy of the next coarser one.
_DECAY = (1 / 50, 1 / 3)
# The energy of the coarsest details over that of the steps between low-pass values.
_COARSEST_SHARE = 1 / 10


def expected_squares(estimate: np.ndarray, reach: np.ndarray, bands: list[Band]) -> np.ndarray:
    """Return each coefficient's expected squared error, given half the width of its interval.

    The arrays are one plane of a nearly orthonormal transform, and ``bands`` run from coarse to
    fine. A nonzero value is uniform in its interval. A zero follows the Laplace distribution that
    gives the share of nonzero values around it. A lost one continues the fall of energy from the
    two bands above it.
    """
    from scipy.ndimage import uniform_filter

    squares = np.zeros(estimate.shape, np.float32)
    energies: dict[str, list[np.ndarray]] = {}
    low_pass = estimate[bands[0].region]
    steps = [np.diff(low_pass, axis=axis).ravel() for axis in (0, 1)]
    roughness = _COARSEST_SHARE * float(np.square(np.concatenate([*steps, [0]])).mean())
    for band in bands:
        values, half = estimate[band.region], reach[band.region]
        lost = np.isinf(half)
        share = uniform_filter((values != 0).astype(np.float32), _NEIGHBOURHOOD)
        share = np.clip(share, 0.1 * share.mean() + 1e-5, 0.5)
        laplace = 2 / np.log(share) ** 2
        own = np.where(lost, 0, half) ** 2 * np.where(values == 0, 1 / (3 + 1 / laplace), 1 / 3)
        above = energies.setdefault(band.name, [])
        if lost.any():
            own[lost] = _continued(above, values.shape)[lost] if above else roughness
        squares[band.region] = own
        above.append(uniform_filter(values**2 + own, 3))
    return squares


def _continued(above: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    decay = above[-1].mean() / max(above[-2].mean(), 1e-20) if len(above) > 1 else 1
    energy = above[-1] * np.clip(decay, *_DECAY)
    for axis, length in enumerate(shape):
        energy = energy.take(np.arange(length) // 2, axis, mode="clip")
    return energy
