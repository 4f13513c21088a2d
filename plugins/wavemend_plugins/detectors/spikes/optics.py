"""How sharp the real features of an image are."""

from dataclasses import dataclass

import numpy as np

from wavemend_plugins.detectors.noise import SIGMA_PER_MEDIAN
from wavemend_plugins.detectors.spikes.kernels import UNSEEN, WIDEST

# The share of its peak that a point of light keeps one pixel away, where the image shows none:
# that of a Gaussian 2.3 pixels wide at half maximum. No image is trusted to be softer, as its
# spots may not be points of light.
_USUAL = 0.6
#: Round spots sharper than this, 1.25 pixels wide, are taken for damage with a rim.
SHARPEST = 0.17
# The quantile of the spots that is taken. Blurred damage pulls it down, and galaxies pull it up.
_SPOT_QUANTILE = 0.6
# Given this many spots, a real point may be that many of their standard deviations sharper.
_FEWEST_SPOTS, _DEVIATIONS = 5, 3
# The tests assume this much of the measured share, as points of light differ across an image.
_SAFETY = 0.82
# How much noisier than a pixel the test of a run may be.
_HARMLESS = 1.8
# Points are measured if they stand this many times the noise above the background, and their
# flanks that many.
_BRIGHT = 15
_CLEAR_FLANK = 5
# Among this many bright pixels, one round spot may be chance.
_PIXELS_PER_CHANCE = 400
# Edges are measured if they rise this many times the noise in a pixel, and there are enough.
_STEEP = 6
_ENOUGH_EDGES = 30


@dataclass(frozen=True)
class Optics:
    """The least share of its peak that a real point keeps one pixel away, and that a line does."""

    point: float
    line: float
    #: The flat places of the bright, round spots, if they are too many to be chance.
    spots: np.ndarray


def measure_optics(
    plane: np.ndarray,
    background: np.ndarray,
    wide: np.ndarray,
    noise: np.ndarray,
    fwhm: float | None,
) -> Optics:
    """Measure the sharpness of a padded plane, unless the width ``fwhm`` of a point is known.

    Spots show that of points. A scene with sharper edges than that may have lines as sharp.
    """
    places, shares, bright = _round_spots(plane, wide, noise)
    # Some damage is round by chance, so the more that is bright, the more the usual share counts.
    chance = 1 + bright // _PIXELS_PER_CHANCE
    if len(places) < chance + _FEWEST_SPOTS:
        places = places[:0]
    if fwhm is not None:
        point = _SAFETY * 2.0 ** (-4 / fwhm**2)
        return Optics(point, point, places)
    typical = np.quantile(np.append(shares, np.full(chance, _USUAL)), _SPOT_QUANTILE)
    point = _SAFETY * min(float(typical), _USUAL)
    if places.size:
        middle = np.median(shares)
        spread = SIGMA_PER_MEDIAN * np.median(np.abs(np.log(shares / middle)))
        sharpest = max(middle * np.exp(-_DEVIATIONS * spread), shares.min())
        point = min(point, _SAFETY * float(sharpest))
    edges = np.concatenate([_edge_shares(plane, background, noise, s) for s in (1, plane.shape[1])])
    if len(edges) < _ENOUGH_EDGES:
        return Optics(point, point, places)
    return Optics(point, min(point, _SAFETY * max(float(np.median(edges)), SHARPEST)), places)


def width_of(falloff: float) -> float:
    """Return the full width at half maximum of the Gaussian for which ``falloff`` is allowed."""
    return float(np.sqrt(-4 / np.log2(falloff / _SAFETY)))


def run_limits(falloff: float) -> np.ndarray:
    """Return ρʷ and a weight for runs of w = 1, 2, … pixels.

    Dividing the flanks by ρʷ magnifies their noise. The weight takes that out again, where it would
    otherwise let a faint star pass for a spike.
    """
    shares = falloff ** np.arange(1.0, WIDEST + UNSEEN + 1)
    weights = np.minimum(_HARMLESS / np.sqrt(1 + 0.5 / shares**2), 1)
    return np.column_stack((shares, weights))


def _edge_shares(
    plane: np.ndarray, background: np.ndarray, noise: np.ndarray, step: int
) -> np.ndarray:
    """Return the share for each strong edge met at a flat ``step``: its slope is the line spread.

    An edge counts if the median filter keeps it, which tracks fail, and if neither side is
    constant, which padding and saturation fail.
    """
    level = background.ravel()
    places = np.flatnonzero(np.abs(level[step:] - level[:-step]) > _STEEP * noise.ravel()[:-step])
    across = places + step * np.arange(-3, 5)[:, None]
    profile = plane.ravel()[across]
    rise = profile[4] - profile[3]
    slopes = np.diff(profile, axis=0) * np.sign(rise)
    rise = np.abs(rise)
    true_edge = (
        (np.abs(profile - level[across]).max(axis=0) < 0.25 * rise)
        & (slopes.max(axis=0) <= rise)
        & (slopes[:2] != 0).any(axis=0)
        & (slopes[-2:] != 0).any(axis=0)
    )
    return (slopes[2] + slopes[4])[true_edge] / (2 * rise[true_edge])


def _round_spots(
    plane: np.ndarray, background: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the flat place and the share of each bright, round spot, and the bright pixels' count.

    For a Gaussian, wherever it is centred, the geometric mean of two opposite neighbours is ρ times
    the peak along an axis and ρ² along a diagonal. Hot pixels have no such neighbours, and tracks
    are not round.
    """
    places = np.flatnonzero(plane - background > _BRIGHT * noise)
    steps = np.array([1, plane.shape[1], plane.shape[1] + 1, plane.shape[1] - 1])[:, None]
    flat, level = plane.ravel(), background.ravel()[places]
    peak = flat[places] - level
    ahead, behind = (np.maximum(flat[places + s] - level, 0) / peak for s in (steps, -steps))
    shares = np.sqrt(ahead * behind)
    along, diagonal = shares[:2], shares[2:]
    expected = along.prod(axis=0)
    round_spot = (
        (np.maximum(ahead, behind).max(axis=0) <= 1)
        & (along.min(axis=0) > np.maximum(0.6 * along.max(axis=0), SHARPEST))
        & (along.min(axis=0) * peak > _CLEAR_FLANK * noise.ravel()[places])
        & (diagonal.min(axis=0) > 0.4 * expected)
        & (diagonal.max(axis=0) < 2 * expected)
    )
    return places[round_spot], np.sqrt(expected[round_spot]), len(places)
