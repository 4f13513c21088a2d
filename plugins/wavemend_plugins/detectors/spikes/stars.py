"""Giving marks back to the stars, beads and molecules that they lie on.

The real points of an image share a shape, which is learnt from its round spots, together with how
far they stray from it. That shape is fitted beneath each mark, and only what rises above it is
damage. So a star that is a little sharper than the others is left, and one under a ray loses only
the ray.
"""

from dataclasses import dataclass

import numpy as np

from wavemend_plugins.detectors.spikes.chance import grouped, neighbourhoods
from wavemend_plugins.detectors.spikes.optics import Optics
from wavemend_plugins.detectors.spikes.star_kernels import OUTLIER, RADIUS, fit_stars

# Moffat's β is 2 to one of these powers, from Gaussian to broad wings.
_SQUARINGS = (6, 2, 1)
# The shape is learnt from this many of the brightest spots at most.
_MOST_SPOTS = 24
# How far a star's centre strays from the shape, as a share of its peak: the least and the most that
# are believed, and what is assumed without spots to learn from.
_LEAST_SCATTER, _MOST_SCATTER, _USUAL_SCATTER = 0.03, 0.25, 0.06
# A fit is a star if at least this many pixels show its light and agree with it, and this share of
# those that should.
_FEWEST_AGREEING, _SHARE_AGREEING = 7, 0.55
# Damage on a star must somewhere lie this many standard deviations above it, since real stars
# stray from their shape with a long tail. Its other marks need only that many.
_FAR, _NEAR = 7.0, 2.0


@dataclass(frozen=True)
class _Fits:
    """Stars fitted to a plane. Each array has a row for each star, and a column for each pixel."""

    pixels: np.ndarray
    starlight: np.ndarray
    residuals: np.ndarray
    noise: np.ndarray
    #: The standard deviation that a scatter of 1 would add to the noise.
    leeway: np.ndarray

    @classmethod
    def at(
        cls,
        places: np.ndarray,
        light: np.ndarray,
        noise: np.ndarray,
        optics: Optics,
        squarings: int,
        scatter: float,
    ) -> "_Fits":
        stars = fit_stars(light, noise, places, optics.point, squarings, scatter)
        row, column, falloff, peak = stars.T[..., None]
        pixels = neighbourhoods(places, light, RADIUS)
        rows, columns = np.divmod(pixels, light.shape[1])
        beta, squares = 2.0**squarings, (rows - row) ** 2 + (columns - column) ** 2
        shares = (1 + (falloff ** (-1 / beta) - 1) * squares) ** -beta
        residuals = light.ravel()[pixels] - peak * shares
        deviation = noise.ravel()[places, None]
        return cls(pixels, peak * shares, residuals, deviation, peak * shares**0.75)

    def scores(self, scatter: float) -> np.ndarray:
        """Return the residuals in standard deviations."""
        return self.residuals / np.hypot(self.noise, scatter * self.leeway)


def without_stars(
    marks: np.ndarray, light: np.ndarray, noise: np.ndarray, optics: Optics, sensitivity: float
) -> np.ndarray:
    """Return ``marks`` less what stars explain, and with the rest of the tracks that cross them.

    ``light`` is the padded plane less its background.
    """
    places = _possible_stars(marks, light, noise)
    if not places.size:
        return marks
    squarings, scatter = _shape(light, noise, optics)
    fits = _Fits.at(places, light, noise, optics, squarings, scatter)
    scores = fits.scores(scatter)
    lit = (fits.starlight > 2 * fits.noise) & ~np.isnan(scores)
    agreeing = lit & (np.abs(scores) < OUTLIER)
    real = agreeing.sum(axis=1) >= np.maximum(_FEWEST_AGREEING, _SHARE_AGREEING * lit.sum(axis=1))
    # The rim of a blot fits the foot of a star too, so part of the core must be seen.
    real &= (fits.starlight * agreeing).max(axis=1) > optics.point * fits.starlight.max(axis=1)
    # Nothing explains a pixel that lies far below the star.
    real &= ~(scores < -_FAR).any(axis=1)
    lit &= real[:, None]
    scores *= sensitivity
    # Where stars overlap, the one that explains a pixel best speaks for it.
    best = np.full(marks.shape, np.inf, np.float32)
    np.minimum.at(best.ravel(), fits.pixels[lit], scores[lit])
    starlit = np.zeros_like(marks)
    starlit.flat[fits.pixels[lit & (fits.starlight > fits.residuals)]] = True
    kept = np.where(starlit, best > np.where(marks, _NEAR, _FAR), marks)
    groups = grouped(kept)[0]
    return kept & np.isin(groups, groups[kept & marks & (best > _FAR)])


def _possible_stars(marks: np.ndarray, light: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the flat places near marks where the light peaks once all that is thin is removed."""
    near = np.unique(neighbourhoods(np.flatnonzero(marks), marks, 2))
    squares = np.sort(light.ravel()[neighbourhoods(near, light)], axis=1)
    usable = np.count_nonzero(~np.isnan(squares), axis=1)
    # The mean of the darker two thirds of a square, of which a track covers one third.
    darker = np.arange(9) < (2 * usable[:, None] + 2) // 3
    bulk = np.zeros(light.size, np.float32)
    bulk[near] = np.where(darker, squares, 0).sum(axis=1) / np.maximum(darker.sum(axis=1), 1)
    near = near[bulk[near] > 2 * noise.ravel()[near]]
    return near[bulk[near] >= bulk[neighbourhoods(near, light)].max(axis=1)]


def _shape(light: np.ndarray, noise: np.ndarray, optics: Optics) -> tuple[int, float]:
    """Return the wings that suit the brightest spots best, and the spots' scatter about them."""
    spots = optics.spots[np.argsort(-light.ravel()[optics.spots])[:_MOST_SPOTS]]
    if not spots.size:
        return _SQUARINGS[1], _USUAL_SCATTER
    scatters = []
    for squarings in _SQUARINGS:
        fits = _Fits.at(spots, light, noise, optics, squarings, 0.4 * _MOST_SCATTER)
        core = fits.starlight > 0.05 * fits.starlight.max(axis=1, keepdims=True)
        excess = np.sqrt(np.maximum(fits.residuals**2 - fits.noise**2, 0))
        strays = np.nan_to_num(excess[core] / fits.leeway[core])
        # A Gaussian passes one standard deviation in a third of its samples.
        scatters.append(float(np.quantile(strays, 0.68)) if strays.size else _USUAL_SCATTER)
    best = int(np.argmin(scatters))
    if scatters[best] > _MOST_SCATTER and len(spots) < _MOST_SPOTS:
        # A few spots that share no shape are not points of light.
        return _SQUARINGS[1], _USUAL_SCATTER
    return _SQUARINGS[best], min(max(scatters[best], _LEAST_SCATTER), _MOST_SCATTER)
