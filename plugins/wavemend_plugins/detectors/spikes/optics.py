"""How sharp the real features of an image are."""

import numpy as np

# The share of its peak that a point of light keeps one pixel away, where the image shows none:
# that of a Gaussian 2.3 pixels wide at half maximum. No image is trusted to be softer, as its
# spots may not be points of light.
_USUAL = 0.6
# Round spots sharper than this, 1.25 pixels wide, are taken for damage with a rim.
_SHARPEST = 0.17
# The quantile of the spots that is taken. Blurred damage pulls it down, and galaxies pull it up.
_SPOT_QUANTILE = 0.6
# The tests assume this much of the measured share, as points of light differ across an image.
_SAFETY = 0.82
# The widest run of pixels that is tested, and how much noisier than a pixel its test may be.
_WIDEST = 3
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


def falloffs(
    plane: np.ndarray, background: np.ndarray, wide: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """Return the least share of its peak that a real point keeps one pixel away, and a real line.

    Spots show the first. A scene with sharper edges than that may have lines as sharp.
    """
    spots = min(float(np.quantile(_spot_shares(plane, wide, noise), _SPOT_QUANTILE)), _USUAL)
    edges = np.concatenate([_edge_shares(plane, background, noise, s) for s in (1, plane.shape[1])])
    lines = min(spots, float(np.median(edges))) if len(edges) >= _ENOUGH_EDGES else spots
    return _SAFETY * spots, _SAFETY * max(lines, _SHARPEST)


def run_limits(falloff: float) -> np.ndarray:
    """Return ρʷ and a weight for runs of w = 1, 2 and 3 pixels.

    Dividing the flanks by ρʷ magnifies their noise. The weight takes that out again, where it would
    otherwise let a faint star pass for a spike.
    """
    shares = falloff ** np.arange(1.0, _WIDEST + 1)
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


def _spot_shares(plane: np.ndarray, background: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the share for each bright, round spot.

    For a Gaussian, wherever it is centred, the geometric
    mean of two opposite neighbours is ρ times the peak along an axis and ρ² along a diagonal. Hot
    pixels have no such neighbours, and tracks are not round.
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
        & (along.min(axis=0) > np.maximum(0.6 * along.max(axis=0), _SHARPEST))
        & (along.min(axis=0) * peak > _CLEAR_FLANK * noise.ravel()[places])
        & (diagonal.min(axis=0) > 0.4 * expected)
        & (diagonal.max(axis=0) < 2 * expected)
    )
    # Some damage is round by chance, so the more that is bright, the more the usual share counts.
    usual = np.full(1 + len(places) // _PIXELS_PER_CHANCE, _USUAL)
    return np.append(np.sqrt(expected[round_spot]), usual)
