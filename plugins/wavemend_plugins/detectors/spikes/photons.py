"""The noise of single photons, each amplified far above the read noise.

In the dark parts of an image from a photomultiplier or an electron-multiplying camera, most pixels
hold no photon and the others look like hot pixels. They are told apart by their number, and by the
scene: light that arrives in such large packets leaves some pixels empty wherever it is dim.
"""

import numpy as np

from wavemend_plugins.detectors.noise import sample_of
from wavemend_plugins.detectors.spikes.chance import THRESHOLD, neighbourhoods

# Lone bright pixels may be photons if they make up this share of the dark ones, and are that many.
_COMMON, _FEWEST = 0.004, 30
# Those that are this many times as high as the median are left out of the statistics.
_FAR_BRIGHTER = 5
# An amplifier's gain varies, so the brightest tenth lie at least this factor above the median.
_LEAST_SPREAD = 1.2
# A place is lit if its background lies this many times the noise above the darkest.
_LIT = 3
# The scene is not made of such photons if it has less than this share of the empty pixels that
# they would leave, of which there must be that many.
_TOO_FEW_EMPTY, _ENOUGH_EMPTY = 0.25, 20
# The number of photons in a plane that are expected to pass for damage.
_FALSE_MARKS = 0.02


def photon_noise(
    plane: np.ndarray, background: np.ndarray, noise: np.ndarray, sensitivity: float
) -> tuple[np.ndarray, float]:
    """Return the photons of a padded plane, and a noise under whose threshold all of them stay."""
    photons, excess = np.zeros(plane.shape, bool), plane - background
    places = np.flatnonzero(excess > THRESHOLD * noise)
    around = plane.ravel()[neighbourhoods(places, plane)] - background.ravel()[places, None]
    heights = excess.ravel()[places, None]
    # A photon may spill into the next pixel of a scan, while a track has two bright neighbours.
    lone = (np.count_nonzero(around > heights / 3, axis=1) <= 2) & ~(around > heights).any(axis=1)
    places, heights = places[lone], heights[lone, 0]
    for _ in range(3 if len(places) else 0):
        alike = heights < _FAR_BRIGHTER * np.median(heights)
        places, heights = places[alike], heights[alike]
    if len(places) < _FEWEST:
        return photons, 0.0
    read_noise = float(np.median(noise.ravel()[places]))
    dark = np.count_nonzero((noise < 2 * read_noise) & ~np.isnan(plane))
    typical, high = np.quantile(heights, (0.5, 0.9))
    if (
        len(places) < _COMMON * sensitivity**2 * dark
        or high < _LEAST_SPREAD * typical
        or _evenly_lit(plane, background, read_noise, typical)
    ):
        return photons, 0.0
    photons.flat[places] = True
    # An amplifier's gain has an exponential tail, which is followed from those two quantiles.
    decay = (high - typical) / np.log(0.5 / 0.1)
    return photons, float(high + decay * np.log(0.1 * len(places) / _FALSE_MARKS)) / THRESHOLD


def _evenly_lit(plane: np.ndarray, background: np.ndarray, read_noise: float, gain: float) -> bool:
    """Return whether the lit parts have far fewer empty pixels than Poisson's law asks for."""
    usable = ~np.isnan(plane)
    black = np.quantile(sample_of(background[usable][None]), 0.1)
    lit = usable & (background > black + _LIT * read_noise)
    # The mean of a small count lies up to log 2 above its median.
    expected = 0.5 * np.exp((black - background[lit]) / gain).sum()
    empty = np.count_nonzero(plane[lit] < black + read_noise)
    return bool(expected > _ENOUGH_EMPTY and empty < _TOO_FEW_EMPTY * expected)
