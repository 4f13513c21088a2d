"""The search for spikes in one plane."""

from dataclasses import dataclass

import numpy as np

from wavemend_plugins.detectors.median import local_median, wide_median
from wavemend_plugins.detectors.noise import noise_map, standardised
from wavemend_plugins.detectors.spikes import kernels
from wavemend_plugins.detectors.spikes.chance import (
    neighbourhoods,
    threshold_for,
    without_clutter,
    without_crowds,
)
from wavemend_plugins.detectors.spikes.kernels import PAD
from wavemend_plugins.detectors.spikes.optics import measure_optics, run_limits, width_of
from wavemend_plugins.detectors.spikes.photons import photon_noise
from wavemend_plugins.detectors.spikes.ridges import without_ridges
from wavemend_plugins.detectors.spikes.stars import without_stars

# Beside damage, a pixel is marked if it scores this much, and more than all but this share of a
# sample of other pixels. Lower takes fainter rims, and more noise.
_RIM_THRESHOLD = 3.2
_RIM_FALSE_SHARE = 0.002
_RIM_SAMPLE = 6000
# If no more than this share of the pixels beside damage are faintly raised, it has no rims, and the
# threshold is raised by this factor.
_RIMS_SHOW = 0.015
_NO_RIMS = 2.5
# If more than this share are, a raised pixel is most likely a rim, and it is lowered by this one.
_RIMS_ABOUND = 0.06
_MANY_RIMS = 0.8
# How many pixels the marks may spread from where they began.
_ROUNDS = 8
# Dark detail counts from this many times the noise, and as a deviation of this part of its depth.
_DEEP = 4
_PER_DEPTH = 0.4


@dataclass(frozen=True)
class SharpPixels:
    """What is too sharp in a plane: ``bright`` and ``dark`` pixels."""

    bright: np.ndarray
    dark: np.ndarray
    #: Lone bright pixels that were left, since they are as common as photons.
    photons: np.ndarray
    #: The width at half maximum of the sharpest points that were taken to be real.
    width: float


def sharp_pixels(
    values: np.ndarray, sensitivity: float, fwhm: float | None = None, *, amplified: bool = False
) -> SharpPixels:
    """Search a plane, in which NaN is unusable.

    ``fwhm`` is the width of a real point, if known. With ``amplified``, lone bright pixels may be
    single photons.
    """
    plane, least = standardised(values)
    inner = (slice(PAD, -PAD),) * 2
    plane = np.pad(plane, PAD, constant_values=np.nan)
    background = local_median(plane)
    wide = wide_median(background)
    noise = noise_map(plane[inner], background[inner], wide[inner], least)
    noise = np.pad(noise, PAD, constant_values=1)
    rough = np.abs(plane - background)
    photons, shot_noise = np.zeros(plane.shape, bool), 0.0
    if amplified:
        photons, shot_noise = photon_noise(plane, background, noise, sensitivity)
    read_noise, noise = noise, np.hypot(noise, np.float32(shot_noise))
    measured = measure_optics(plane, background, wide, noise, fwhm)
    point_optics, optics = run_limits(measured.point), run_limits(measured.line)
    usable = int(np.count_nonzero(~np.isnan(values)))

    points = kernels.point_scores(plane, background, noise, point_optics)
    dark = -points > threshold_for(-points, usable) / sensitivity
    depths = np.fmin(background, wide) - plane
    plane[dark] = depths[dark] = np.nan
    scale = _raised_near_dips(noise, depths)
    tracks = kernels.track_scores(plane, background, scale, rough, optics)
    hot = points > threshold_for(points, usable) / sensitivity
    bright = hot | (tracks > threshold_for(tracks, usable) / sensitivity)
    _add_rims(bright, plane.copy(), read_noise, rough.copy(), optics, sensitivity)

    detail = rough / noise
    kept = without_crowds(bright, np.maximum(tracks, points), detail)
    if kept.any():
        kept &= hot | without_clutter(kept, rough, sensitivity)
        kept = without_ridges(kept, plane - background, plane - wide, noise, sensitivity)
        kept = without_stars(kept, plane - wide, noise, measured, sensitivity)
    dark = without_crowds(dark, -points, detail)
    return SharpPixels(kept[inner], dark[inner], photons[inner], width_of(measured.point))


def _raised_near_dips(noise: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the noise, or more near dark detail: a ray only adds light, and a halo has both."""
    dips = np.flatnonzero(depths > _DEEP * noise)
    scale = noise.copy()
    around = neighbourhoods(dips, noise, 2)
    np.maximum.at(scale.ravel(), around, _PER_DEPTH * depths.ravel()[dips, None])
    return scale


def _add_rims(
    marks: np.ndarray,
    plane: np.ndarray,
    noise: np.ndarray,
    rough: np.ndarray,
    optics: np.ndarray,
    sensitivity: float,
) -> None:
    """Spread ``marks`` to raised neighbours. They become NaN in ``plane`` and ``rough``."""
    new = np.flatnonzero(marks)
    if not new.size:
        return
    others = ~np.isnan(plane)
    others.ravel()[neighbourhoods(new, plane)] = False
    sample = np.flatnonzero(others)
    sample = sample[:: len(sample) // _RIM_SAMPLE | 1].copy()
    usual = np.append(kernels.rim_scores(plane, sample, noise, rough, optics), 0)
    threshold = max(np.quantile(usual, 1 - _RIM_FALSE_SHARE), _RIM_THRESHOLD) / sensitivity
    for number in range(_ROUNDS):
        plane.flat[new] = rough.flat[new] = np.nan
        beside = np.unique(neighbourhoods(new, plane))
        beside = beside[~np.isnan(plane.ravel()[beside])]
        scores = kernels.rim_scores(plane, beside, noise, rough, optics)
        if number == 0:
            faint = np.count_nonzero((scores > threshold) & (scores < 2 * threshold))
            if faint < _RIMS_SHOW * len(beside) / sensitivity:
                threshold *= _NO_RIMS
            elif faint > _RIMS_ABOUND * len(beside):
                threshold *= _MANY_RIMS
        new = beside[scores > threshold]
        if not new.size:
            break
        marks.flat[new] = True
