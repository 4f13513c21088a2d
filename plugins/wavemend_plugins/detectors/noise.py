"""The noise of an image as a function of brightness, estimated from the image."""

import numpy as np

# The noise is measured between these quantiles of brightness. They crowd towards the top, where
# most images have few pixels and a wide range.
_BANDS = np.array([0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.88, 0.95, 0.985, 0.996, 1])
# Samples for the whole estimate, and the fewest for one band.
_SAMPLES = 20_000
_PER_BAND = 60
# Residuals beyond this many standard deviations are damage. A wide limit keeps the long tail of
# photon counts in the estimate.
_CLIP = 4.5
# Where most residuals are zero, the others are single counts if they are at least this common.
_COUNTS_SHARE = 0.03
# Small counts have a longer tail than a Gaussian, so this part of a count is added to the noise.
_COUNT_SKEW = 0.6
#: The standard deviation of Gaussian noise over the median of its size.
SIGMA_PER_MEDIAN = 1.4826


def sample_of(values: np.ndarray) -> np.ndarray:
    """Return about `_SAMPLES` entries, spread over the rows and columns of a plane."""
    step = max(int(np.sqrt(values.size / _SAMPLES)), 1)
    if min(values.shape) < 4 * step:
        return values.ravel()[:: values.size // _SAMPLES | 1]
    return values[::step, ::step].ravel()


def standardised(plane: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a plane as float32 of moderate size around zero, and the least noise it can have.

    That is half the step between its values if they are whole multiples of one, as counts are.
    """
    plane = np.ascontiguousarray(plane)
    sample = sample_of(plane)
    levels = np.unique(sample[~np.isnan(sample)])
    if levels.size < 3:
        levels = np.unique(plane[~np.isnan(plane)])
    if levels.size < 2:
        return np.where(np.isnan(plane), np.nan, 0).astype(np.float32), 1.0
    usable = sample[~np.isnan(sample)]
    low, middle, high = np.quantile(usable if usable.size else levels, (0.05, 0.5, 0.8))
    gaps = np.diff(levels)
    step = float(gaps.min())
    if np.count_nonzero(gaps < 1.01 * step) < 2:
        # No ladder of values: whole numbers may still be counts, and others are exact.
        step = min(step, 1.0) if (levels == np.round(levels)).all() else 1e-3 * step
    unit = max(high - low, step)
    # The last term covers the rounding of data that was float32 at some time.
    least = max(
        _COUNT_SKEW * step / unit, 1e-4, 1e-7 * abs(middle) / unit if _single(levels) else 0
    )
    with np.errstate(over="ignore"):
        return np.clip((plane - middle) / unit, -1e12, 1e12).astype(np.float32), least


def noise_map(
    values: np.ndarray, background: np.ndarray, brightness: np.ndarray, least: float
) -> np.ndarray:
    """Return the standard deviation of ``values − background`` that each brightness has.

    It is measured in bands of brightness, and its square is interpolated. That covers read noise
    and gain, and also data that was clipped or has passed through a curve.
    """
    level, residual = sample_of(brightness), np.abs(sample_of(values) - sample_of(background))
    usable = ~np.isnan(residual + level)
    level, residual = level[usable], residual[usable]
    if not level.size:
        return np.full(values.shape, least, np.float32)
    order = np.argsort(level)
    level, residual = level[order], residual[order]
    centres, variances, start = [], [], 0
    for share in _BANDS[1:]:
        # Equal levels stay in one band.
        stop = int(np.searchsorted(level, level[int(share * (level.size - 1))], "right"))
        if stop > start and (share == 1 or min(stop - start, level.size - stop) >= _PER_BAND):
            centres.append(level[(start + stop) // 2])
            variances.append((_deviation(residual[start:stop], least) + least) ** 2)
            start = stop
    brightness = np.fmin(background, brightness)
    variance = np.interp(brightness, centres, variances)
    if len(centres) > 1:
        # Brighter than any band, the variance goes on rising with the gain.
        first, second = np.triu_indices(len(centres), 1)
        rise = np.take(variances, second) - np.take(variances, first)
        run = np.take(centres, second) - np.take(centres, first)
        gain = np.median(rise / np.maximum(run, np.sqrt(min(variances))))
        variance += max(gain, 0) * np.maximum(brightness - centres[-1], 0)
    return np.sqrt(variance, dtype=np.float32)


def _deviation(sizes: np.ndarray, least: float) -> float:
    """Return the root mean square of residuals of these ``sizes``, leaving out the wild ones."""
    moved = sizes[sizes > 0]
    if moved.size <= _COUNTS_SHARE * max(sizes.size, 100):
        return 0.0
    typical = float(np.partition(moved, moved.size // 2)[moved.size // 2])
    deviation = SIGMA_PER_MEDIAN * typical
    for _ in range(2):
        kept = sizes[sizes <= _CLIP * max(deviation, typical, least)]
        deviation = float(np.sqrt(np.mean(kept * kept)))
    return deviation


def _single(levels: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool((levels.astype(np.float32) == levels).all())
