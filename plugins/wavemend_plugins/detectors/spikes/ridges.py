"""Giving marks back to membranes, rims and fibres, which go on where a track would end."""

import numpy as np

from wavemend_plugins.detectors.spikes.chance import grouped
from wavemend_plugins.detectors.spikes.optics import SHARPEST

# A ridge is followed in this many directions, over these distances in pixels.
_DIRECTIONS, _STEPS = 16, np.arange(2, 9)
# A mark on a ridge stays if it is this many times as high as the ridge.
_ABOVE = 2.5
# A pixel is part of a ridge if it lies this many times the noise above the 5×5 median.
_RAISED = 2.0
# A ridge is a curve of the scene if it has this many pixels, and they stray this far, as a standard
# deviation in pixels, from a straight line.
_LONG, _BENT = 30, 2.0


def without_ridges(
    marks: np.ndarray, detail: np.ndarray, light: np.ndarray, noise: np.ndarray, sensitivity: float
) -> np.ndarray:
    """Return ``marks`` less the groups that are mostly no higher than the ridge beneath them.

    ``detail`` is the padded plane less its 5×5 median, and ``light`` less its wider background.
    """
    places = np.flatnonzero(marks)
    scene = np.where(marks & ~_curves(marks, detail, light, noise), np.nan, light)
    level, crest = _ridges(places, scene)
    ridge, height = crest - level, light.ravel()[places] - level
    explained = (ridge > _RAISED * noise.ravel()[places]) & (height * sensitivity < _ABOVE * ridge)
    groups, sizes = grouped(marks)
    votes = np.bincount(groups.ravel()[places], explained, len(sizes))
    return marks & (votes <= sizes / 2)[groups]


def _ridges(places: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the level around each flat place, and the highest that two opposite sides keep."""
    angles = np.arange(_DIRECTIONS)[:, None] * 2 * np.pi / _DIRECTIONS
    rows, columns = (np.rint(_STEPS * f(angles)).astype(int) for f in (np.sin, np.cos))
    paths = np.sort(light.ravel()[places[:, None, None] + rows * light.shape[1] + columns], axis=2)
    middles = np.maximum(np.count_nonzero(~np.isnan(paths), axis=2, keepdims=True) - 1, 0) // 2
    arms = np.nan_to_num(np.take_along_axis(paths, middles, axis=2)[..., 0])
    # A ridge may bend by up to three of the directions.
    opposite = np.max([np.roll(arms, _DIRECTIONS // 2 + turn, 1) for turn in range(-3, 4)], axis=0)
    return np.median(arms, axis=1), np.minimum(arms, opposite).max(axis=1)


def _curves(
    marks: np.ndarray, detail: np.ndarray, light: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Return the ridges that are long, bent and blurred by optics. No track is all three."""
    groups, sizes = grouped(detail > _RAISED * noise)
    curves = np.zeros(len(sizes), bool)
    touched = np.unique(groups[marks])
    long = touched[sizes[touched] >= _LONG]
    members = np.flatnonzero(np.isin(groups, long))
    members = members[np.argsort(groups.ravel()[members], kind="stable")]
    for group, places in zip(long, np.split(members, np.cumsum(sizes[long])), strict=False):
        bend = np.linalg.eigvalsh(np.cov(np.divmod(places, marks.shape[1])))[0]
        curves[group] = bend > _BENT**2 and _crest_share(places, light) > SHARPEST
    return curves[groups]


def _crest_share(places: np.ndarray, light: np.ndarray) -> float:
    """Return the share of its height that a ridge typically keeps one pixel from its crest."""
    flat, steps = light.ravel(), np.array([[1], [light.shape[1]]])
    ahead, behind = (np.maximum(flat[places + s], 0) for s in (steps, -steps))
    crest = np.maximum(ahead, behind) < flat[places]
    flanks = np.where(crest, np.sqrt(ahead * behind), np.inf).min(axis=0)
    on_crest = crest.any(axis=0)
    return float(np.median(flanks[on_crest] / flat[places][on_crest])) if on_crest.any() else 1.0
