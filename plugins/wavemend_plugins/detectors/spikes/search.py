"""The search for spikes in one plane."""

from dataclasses import dataclass

import numpy as np

from wavemend_plugins.detectors.noise import noise_map, standardised
from wavemend_plugins.detectors.spikes import kernels
from wavemend_plugins.detectors.spikes.chance import neighbourhoods, threshold_for, without_crowds
from wavemend_plugins.detectors.spikes.kernels import PAD
from wavemend_plugins.detectors.spikes.median import local_median, wide_median
from wavemend_plugins.detectors.spikes.optics import falloff_of, run_limits

# Beside damage, a pixel is marked if it scores this much, and more than all but this share of a
# sample of other pixels. Lower takes fainter rims, and more noise.
_RIM_THRESHOLD = 3.2
_RIM_FALSE_SHARE = 0.002
_RIM_SAMPLE = 6000
# If no more than this share of the pixels beside damage are faintly raised, it has no rims, and the
# threshold is raised by this factor.
_RIMS_SHOW = 0.015
_NO_RIMS = 3
# How many pixels the marks may spread from where they began.
_ROUNDS = 8


@dataclass(frozen=True)
class SharpPixels:
    """What is too sharp in a plane: ``bright`` and ``dark`` pixels."""

    bright: np.ndarray
    dark: np.ndarray


def sharp_pixels(values: np.ndarray, sensitivity: float) -> SharpPixels:
    """Search a plane, in which NaN is unusable."""
    plane, least = standardised(values)
    inner = (slice(PAD, -PAD),) * 2
    plane = np.pad(plane, PAD, constant_values=np.nan)
    background = local_median(plane)
    noise = np.pad(
        noise_map(plane[inner], background[inner], wide_median(background)[inner], least),
        PAD,
        constant_values=1,
    )
    rough = np.abs(plane - background)
    optics = run_limits(falloff_of(plane, background, noise))
    usable = np.count_nonzero(~np.isnan(values))

    points = kernels.point_scores(plane, background, noise, optics)
    tracks = kernels.track_scores(plane, background, noise, rough, optics)
    hot = points > threshold_for(points, usable) / sensitivity
    dead = -points > threshold_for(-points, usable) / sensitivity
    threshold = threshold_for(tracks, usable) / sensitivity
    bright = hot | (tracks > threshold)

    new = np.flatnonzero(bright)
    clean_rough = rough.copy()
    plane[dead] = np.nan
    others = ~np.isnan(plane)
    others.ravel()[neighbourhoods(new, plane)] = False
    places = np.flatnonzero(others)
    usual = kernels.rim_scores(
        plane, places[:: len(places) // _RIM_SAMPLE | 1], noise, rough, optics
    )
    threshold = (
        max(np.quantile(np.append(usual, 0), 1 - _RIM_FALSE_SHARE), _RIM_THRESHOLD) / sensitivity
    )
    for number in range(_ROUNDS):
        plane.flat[new] = clean_rough.flat[new] = np.nan
        beside = np.unique(neighbourhoods(new, plane))
        beside = beside[~np.isnan(plane.ravel()[beside])]
        scores = kernels.rim_scores(plane, beside, noise, clean_rough, optics)
        if number == 0:
            faint = np.count_nonzero((scores > threshold) & (scores < 2 * threshold))
            if faint < _RIMS_SHOW * len(beside) / sensitivity:
                threshold *= _NO_RIMS
        new = beside[scores > threshold]
        bright.flat[new] = True
    rough /= noise
    bright = without_crowds(bright, np.maximum(tracks, points), rough)
    dead = without_crowds(dead, -points, rough)
    return SharpPixels(bright[inner], dead[inner])
