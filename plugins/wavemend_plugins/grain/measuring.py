"""The level and the correlations of the noise around a hole.

All come from second differences, which slopes do not enter, and from clipped means of them, which
a few stars, cells or edges hardly move.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from wavemend_plugins.grain.field import blur_taps

# Fewer differences than this tell too little.
_FEWEST = 24
# The curve of level against brightness: more points follow it more closely, and each is noisier.
_CURVE_POINTS, _PER_POINT = 12, 250
# From white noise to a Gaussian blur of 2 pixels. Anything smoother would look like objects.
_BLURS = np.linspace(0, 0.88, 177)
# Magnitudes are clipped at this many times their typical value.
_CLIP = 3.0
# The local level is pooled from cells of this side.
_CELL = 4
# A prediction from the rim brings up to this share of the detail, which conditioning allows for.
_USUAL_SHARE = 0.5
# Between these shares over all holes, grain fades out, so that it does not spoil an exact fill.
_FULL_SHARE = 0.6, 0.85
# By how much chance may part the variances that two axes suggest.
_CHANCE = 1.4
_TINY = 1e-12

Stencil = tuple[int, ...]
# Second differences; then, for sparser data, first differences ever further apart.
_STENCILS: list[Stencil] = [(1, -2, 1), (1, -1), *((1, *(0,) * gap, -1) for gap in range(1, 8))]


@dataclass(frozen=True)
class Noise:
    """One channel's noise in a window."""

    #: The standard deviation that the prediction lacks, at each pixel.
    level: np.ndarray
    #: For each axis, the kernel that turns white noise into this.
    taps: list[np.ndarray]
    #: Differences of about unit spread, or NaN, for comparing channels.
    detail: np.ndarray


def measure_noise(image: np.ndarray, known: np.ndarray, corner: Sequence[int]) -> Noise | None:
    """Return the noise of a filled window at ``corner``, or None if too few pixels are known."""
    data = np.where(known, image, np.nan)
    for stencil in _STENCILS:
        details = {axis: _differences(data, stencil, axis) for axis in range(image.ndim)}
        details = {axis: d for axis, d in details.items() if np.isfinite(d).sum() >= _FEWEST}
        if details:
            break
    else:
        return None
    size = _mean_size(list(details.values()))
    even = size * _evenness(image)
    level = _by_brightness(even, ndimage.uniform_filter(image, 5))
    level *= _nearby(np.minimum(even / level, _CLIP), corner)
    level *= _typical((size / level)[np.isfinite(size)])
    # Only parts about as rough as the holes tell of their correlations: no stars, nothing flat.
    usual = np.quantile(level[~known], 0.75)
    alike = (level > 0.1 * usual) & ~ndimage.maximum_filter(level > 2 * usual, 3)
    unit = np.where(alike, level, np.nan) if np.isfinite(size[alike]).sum() > _PER_POINT else level
    variance, taps = _correlation(data, unit, stencil, details)
    lacking = level * np.sqrt(variance * _lacking(image, known, level, stencil, list(details)))
    return Noise(lacking, taps, details[max(details)] / unit)


def channel_mix(noises: Sequence[Noise]) -> np.ndarray:
    """Return the matrix that gives independent fields the correlation between these channels."""
    details = np.array([noise.detail.ravel() for noise in noises], float)
    seen = np.isfinite(details).astype(float)
    details = np.nan_to_num(details).clip(-_CLIP, _CLIP)
    energies = details**2 @ seen.T
    correlation = details @ details.T / (np.sqrt(energies * energies.T) + _TINY)
    correlation[seen @ seen.T < _FEWEST] = 0
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return (root / np.linalg.norm(root, axis=1, keepdims=True)).astype(np.float32)


def _lacking(
    image: np.ndarray, known: np.ndarray, level: np.ndarray, stencil: Stencil, axes: list[int]
) -> np.ndarray:
    """Return the share of the variance that the prediction does not bring itself.

    One from similar patches brings some here and there, and one from other planes may bring all.
    """

    def detail_of(values: np.ndarray) -> np.ndarray:
        sizes = _mean_size([_differences(values, stencil, axis) for axis in axes])
        return np.minimum(sizes / level, _CLIP)

    inside = detail_of(np.where(known, np.nan, image))
    seen = np.isfinite(inside)
    share = ndimage.uniform_filter(np.where(seen, inside, 0), 9)
    share /= ndimage.uniform_filter(seen.astype(np.float32), 9) + 0.02
    share = np.clip((share - _USUAL_SHARE) / (1 - _USUAL_SHARE), 0, 1)
    everywhere = np.nan_to_num(detail_of(image))
    overall = everywhere[~known].mean() / (everywhere[known].mean() + _TINY)
    return (1 - share**2) * np.interp(overall, _FULL_SHARE, (1, 0))


def _differences(data: np.ndarray, stencil: Stencil, axis: int) -> np.ndarray:
    """Return the stencil's sum around each pixel, or NaN where it meets a NaN or the edge."""
    out = np.full_like(data, np.nan)
    lines, count = np.moveaxis(data, axis, 0), data.shape[axis] - len(stencil) + 1
    if count > 0:
        terms = (weight * lines[i : i + count] for i, weight in enumerate(stencil) if weight)
        np.moveaxis(out, axis, 0)[len(stencil) // 2 :][:count] = sum(terms)
    return out


def _mean_size(details: Sequence[np.ndarray]) -> np.ndarray:
    counts = np.sum(np.isfinite(details), axis=0, dtype=np.float32)
    return sum(np.fmax(np.abs(detail), 0) for detail in details) / np.where(counts, counts, np.nan)


def _evenness(image: np.ndarray) -> np.ndarray:
    """Return the least bend in any direction over the mean: near 1 in noise, and low on edges."""
    bends = []
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        stencil = np.zeros((1,) * (image.ndim - 2) + (3, 3))
        stencil[..., [1 - down, 1, 1 + down], [1 - right, 1, 1 + right]] = 1, -2, 1
        bend = ndimage.uniform_filter(np.abs(ndimage.correlate(image, stencil)), 5)
        bends.append(bend.clip(0) + _TINY)
    return np.maximum(np.min(bends, axis=0) / np.mean(bends, axis=0), 0.05)


def _typical(sizes: np.ndarray) -> float:
    """Return the clipped mean of magnitudes. A median would jump about on whole numbers."""
    mean = float(sizes.mean())
    for _ in range(4):
        mean = float(np.minimum(sizes, _CLIP * mean).mean())
    return mean + _TINY


def _by_brightness(size: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Return the typical ``size`` among pixels as bright as each, which follows shot noise."""
    seen = np.isfinite(size)
    sizes, tones = size[seen], brightness[seen]
    count = min(max(sizes.size // _PER_POINT, 1), _CURVE_POINTS)
    groups = np.array_split(np.argsort(tones), count)
    curve = np.array([_typical(sizes[group]) for group in groups])
    middles = [tones[group[group.size // 2]] for group in groups]
    return np.interp(brightness, middles, curve).astype(np.float32)


def _nearby(values: np.ndarray, corner: Sequence[int]) -> np.ndarray:
    """Return a local mean of the finite ``values``, from further off where none are near."""
    seen = np.isfinite(values)
    cells = [
        (start % _CELL + np.arange(n)) // _CELL
        for start, n in zip(corner, seen.shape, strict=False)
    ]
    sums = np.array([np.where(seen, values, 0), seen])
    for axis, numbers in enumerate(cells, 1):
        sums = np.add.reduceat(sums, np.flatnonzero(np.diff(numbers, prepend=-1)), axis)
    # A geometric mean over cells, so that an edge nearby does not make the sky beside it grainy.
    sums[0] = sums[1] * np.log(sums[0] / (sums[1] + _TINY) + 0.05)
    pooled = np.zeros_like(sums)
    for octave in range(max(sums.shape[1:]).bit_length()):
        widths = (0, *(2**octave,) * seen.ndim)
        pooled += 0.15**octave * ndimage.gaussian_filter(sums, widths, mode="constant")
    return np.maximum(np.exp(pooled[0] / (pooled[1] + 1e-30)) - 0.05, 1e-6)[np.ix_(*cells)]


@cache
def _variances(stencil: Stencil) -> np.ndarray:
    """Return the variance of the stencil's sums on a unit field, for each of the blurs."""
    return np.array([np.sum(np.convolve(blur_taps(blur), stencil) ** 2) for blur in _BLURS])


def _correlation(
    data: np.ndarray, unit: np.ndarray, stencil: Stencil, details: dict[int, np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """Return the variance of the noise in ``unit``, and its kernel along each axis.

    How differences grow when the stencil is stretched tells each axis' blur, and so a variance.
    Structure only ever raises that, so the least one sets a limit.
    """

    def variance_of(detail: np.ndarray) -> float:
        sizes = np.abs(detail / unit)
        sizes = sizes[np.isfinite(sizes)]
        # The clipped mean magnitude of a standard normal variable is 0.792.
        return (_typical(sizes) / 0.792) ** 2 if sizes.size >= _FEWEST else np.nan

    stretched = tuple(np.kron(stencil, (1, 0))[:-1].tolist())
    expected, last = _variances(stencil), len(_BLURS) - 1
    found = {axis: variance_of(detail) for axis, detail in details.items()}
    found = {axis: value for axis, value in found.items() if value > 1e-6}
    if not found:
        return 0.0, [blur_taps(0)] * data.ndim
    claims = []
    for axis, value in found.items():
        growth = np.nan_to_num(variance_of(_differences(data, stretched, axis)) / value)
        # White noise shows this much growth by chance.
        real = all(stencil) and growth > 1 + 6 / np.sqrt(np.isfinite(details[axis]).sum())
        best = np.abs(_variances(stretched) / expected - growth).argmin() if real else 0
        # An axis that is smoother than any of the blurs understates the variance.
        claims.append((best == last, value / expected[best]))
    smooth, least = min(claims)
    variance = min(float(np.mean([v for s, v in claims if s == smooth])), _CHANCE * float(least))
    blurs = {axis: _BLURS[np.abs(variance * expected - v).argmin()] for axis, v in found.items()}
    if not all(stencil) or max(blurs.values()) < 0.06:
        blurs = dict.fromkeys(blurs, 0.0)
    return variance, [blur_taps(blurs.get(axis, min(blurs.values()))) for axis in range(data.ndim)]
