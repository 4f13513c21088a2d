"""The error model of coefficients that are known only to an interval.

No sample can be held out to measure it, since all of a damaged area are bounded. So each
coefficient's error is worked out from its interval and its neighbours, and carried to the pixels
by synthesising the image with a few such errors added.
"""

from collections.abc import Callable, Sequence

import numpy as np

from wavemend.core.progress import check_cancelled
from wavemend.core.transform import Band

_NEIGHBOURHOOD = 9
# The least and the most that a band keeps of the energy of the next coarser one.
_DECAY = (1 / 50, 1 / 3)
# The energy of the coarsest details over that of the steps between low-pass values.
_COARSEST_SHARE = 1 / 10
# The error is this share of what the model gives: restoring removes some, and the sound file lacked
# the lowest bits too. Errors have heavier tails than a normal law, which the bar allows for. Both
# are set on the cut and zeroed files of ``benchmarks/jpeg2000.py`` and ``benchmarks/jpeg.py``.
_REMAINING, _TAILS = 0.64, 1.5
# Rounding turns the slightest change into one of a whole level, now and then.
_LEAST_BAR = 0.5
_DRAWS, _POOLED = 4, 5


def expected_squares(
    estimate: np.ndarray, reach: np.ndarray, bands: list[Band], sizes: np.ndarray | None = None
) -> np.ndarray:
    """Return each coefficient's expected squared error, given half the width of its interval.

    The arrays are (channels, rows, columns) of a nearly orthonormal transform, and ``bands`` run
    from coarse to fine. A nonzero value is uniform in its interval. A zero has the mean square
    ``sizes``, as far as its interval allows.
    """
    if sizes is None:
        return np.stack([_in_a_pyramid(*pair, bands) for pair in zip(estimate, reach, strict=True)])
    with np.errstate(divide="ignore"):
        return 1 / (3 / reach**2 + np.where(estimate == 0, 1 / sizes, 0))


def _in_a_pyramid(estimate: np.ndarray, reach: np.ndarray, bands: list[Band]) -> np.ndarray:
    """Do as `expected_squares` for one channel of a wavelet transform.

    A zero follows the Laplace distribution that gives the share of nonzero values around it. A lost
    value continues the fall of energy from the two bands above it.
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


def with_hidden_texture(squares: np.ndarray, lost: np.ndarray, bands: list[Band]) -> np.ndarray:
    """Return expected squares with an allowance in each lost coefficient: the mean of its band.

    Fine texture may lie where the coarser bands show nothing, as on striped cloth.
    """
    squares = squares.copy()
    for band in bands:
        for own, gone in zip(squares[(..., *band.region)], lost[(..., *band.region)], strict=True):
            if gone.any():
                own[gone] += own[gone].mean()
    return squares


def pixel_variances(
    synthesise: Callable[[Sequence[np.ndarray]], np.ndarray],
    values: Sequence[np.ndarray],
    squares: Sequence[np.ndarray],
) -> np.ndarray:
    """Return the variance of the pixels (rows, columns, …) that some coefficients give.

    Each draw adds to every coefficient its expected error, with a random sign. Whatever
    ``synthesise`` does, such as mixing colours or clipping, thus acts on the errors too.
    """
    from scipy.ndimage import uniform_filter

    random, errors = np.random.default_rng(0), [_REMAINING * np.sqrt(own) for own in squares]
    plain = synthesise(values).astype(np.float32)
    total = np.zeros(plain.shape, np.float32)
    for _ in range(_DRAWS):
        check_cancelled()
        drawn = [
            own + np.where(random.integers(2, size=own.shape, dtype=bool), error, -error)
            for own, error in zip(values, errors, strict=True)
        ]
        total += np.square(synthesise(drawn) - plain)
    return np.maximum(uniform_filter(total / _DRAWS, _POOLED, axes=(0, 1)), 0)


def error_bars(variances: np.ndarray, affected: np.ndarray) -> np.ndarray:
    """Return half of the distance within which the truth lies for 95% of the pixels."""
    return np.maximum(_TAILS * np.sqrt(variances), np.float32(_LEAST_BAR) * affected)
