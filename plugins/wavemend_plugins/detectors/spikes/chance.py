"""Telling damage from what the scene itself does now and then.

The tests rest on damage being independent of the scene: its scores do not continue the tail of the
noise, and it falls on quiet and busy places alike.
"""

import numpy as np

from wavemend_plugins.detectors.noise import sample_of
from wavemend_plugins.detectors.spikes.kernels import LEAST_SCORE

#: The least score that marks a pixel: Gaussian noise passes it once in 10⁹ samples.
THRESHOLD = 6.0
# Peaks are counted in bands of scores, each this much higher than the last; two lie below the
# least threshold.
_BAND = (THRESHOLD / LEAST_SCORE) ** 0.5
_BANDS = 10
# The threshold rises until the scene's tail is expected to pass it at this share of all pixels, or
# to make up no more than this share of the next band.
_FALSE_SHARE = 3e-5
_FALSE_PART = 0.5
# The tail begins at the last of the low bands that hold this share of the pixels, and that many.
_BULK_SHARE = 0.005
_BULK_FEWEST = 30
# The tail is taken to thin out at least this fast from one band to the next.
_SLOWEST_DECAY = 0.55
# The power by which that decay steepens with each band: 1 is a power law, `_BAND` an exponential.
_STEEPENING = 1.2
# A group's peak must be this many times a quantile of the detail within some pixels.
_CLEAR_OF_CLUTTER = 6
_CLUTTER_QUANTILE = 0.75
_CLUTTER_RADIUS = 4
# Places are sorted by the roughness within a square of this side, into classes at these quantiles.
_SURROUNDINGS = 17
_CLASSES = (0.5, 0.75, 0.9)
# Detail counts from this many times the noise, and no more beyond that many.
_DETAIL = (2, 6)
# A class is crowded if it has this many times the marks that the quiet half leads one to expect.
_CROWDED = 2.0
# In a crowded class, a group stands if its score is this many times the upper quartile, and it
# has no more than that many pixels.
_OUTSTANDING = 3.0
_LARGEST_TRACK = 60
#: The most pixels in a defect of the sensor: a 2×2 cluster, or one pixel and its rim.
LARGEST_DEFECT = 5


def threshold_for(scores: np.ndarray, usable: int) -> float:
    """Return the score that the scene is not expected to reach, given ``usable`` pixels.

    Texture and photon noise have longer tails than a Gaussian. The tail is followed from scores too
    low for damage, band by band, and is never taken to thin out more slowly than it did before.
    """
    flat = scores.ravel()
    places = np.flatnonzero(flat > LEAST_SCORE)
    peaks = flat[places][flat[places] >= flat[neighbourhoods(places, scores)].max(axis=1)]
    edges = LEAST_SCORE * _BAND ** np.arange(_BANDS + 1)
    counts = np.histogram(peaks, edges)[0]
    allowed = max(_FALSE_SHARE * usable, 0.5)
    first = max(int(np.argmin(counts > _BULK_SHARE * usable + _BULK_FEWEST)) - 1, 0)
    decay, scene = _SLOWEST_DECAY, float(counts[first])
    for band in range(first + 1, _BANDS - 1):
        decay = min(decay**_STEEPENING, counts[band] / max(scene, 1))
        scene = counts[band] if band == first + 1 else scene * decay
        beyond = scene * decay / (1 - decay)
        if beyond <= allowed:
            # Where, in this band, the tail came down to that.
            back = np.log(beyond / allowed) / np.log(decay) if beyond else 1.0
            return max(float(edges[band + 1] / _BAND ** min(back, 1.0)), THRESHOLD)
        if scene * decay < _FALSE_PART * counts[band + 1]:
            return float(edges[band + 1])
    return float(edges[-1])


def neighbourhoods(places: np.ndarray, plane: np.ndarray, radius: int = 1) -> np.ndarray:
    """Return the square of flat indices around each of the flat ``places`` of a padded plane."""
    steps = np.arange(-radius, radius + 1)
    return places[:, None] + (steps[:, None] * plane.shape[1] + steps).ravel()


def grouped(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the groups of touching marks from 1; return the numbers, and each number's size."""
    from scipy import ndimage

    groups, count = ndimage.label(marks, np.ones((3, 3)))
    return groups, np.bincount(groups[marks], minlength=count + 1)


def without_clutter(marks: np.ndarray, rough: np.ndarray, sensitivity: float) -> np.ndarray:
    """Drop groups of marks that do not stand clear of the unmarked detail around them.

    The scores compare a pixel with the median of that detail, as damage may be part of it. Once
    the damage is known, a higher quantile can be used.
    """
    groups = grouped(marks)[0]
    peaks = _peaks(groups, rough)
    rest = rough.copy()
    rest.ravel()[neighbourhoods(np.flatnonzero(marks), marks)] = np.nan
    around = np.sort(rest.ravel()[neighbourhoods(peaks, marks, _CLUTTER_RADIUS)], axis=1)
    ranks = (_CLUTTER_QUANTILE * np.count_nonzero(around == around, axis=1)).astype(int)
    clutter = np.nan_to_num(around[np.arange(len(peaks)), ranks])
    clear = rough.ravel()[peaks] * sensitivity > _CLEAR_OF_CLUTTER * clutter
    return np.append(False, clear)[groups]


def _peaks(groups: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the flat index of each group's highest score."""
    places = np.flatnonzero(groups)
    members = groups.ravel()[places]
    order = np.lexsort((scores.ravel()[places], members))
    return places[order][np.flatnonzero(np.diff(members[order], append=0))]


def without_crowds(marks: np.ndarray, scores: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Drop groups of marks that crowd where the scene is busy, as glints and diffraction spots do.

    ``rough`` is the size of each pixel's fine detail, and NaN where the pixel is unusable.
    """
    from scipy import ndimage

    groups, sizes = grouped(marks)
    sizes, count = sizes[1:], len(sizes) - 1
    if count < 2:
        return marks
    places = np.flatnonzero(marks)
    members = groups.ravel()[places]
    peaks = _peaks(groups, scores)

    usable = ~np.isnan(rough)
    detail = np.where(usable, np.clip(rough - _DETAIL[0], 0, _DETAIL[1] - _DETAIL[0]), 0)
    sums = [
        ndimage.uniform_filter(each, _SURROUNDINGS) for each in (detail, usable * np.float32(1))
    ]
    everywhere = sample_of((sums[0][usable] / sums[1][usable])[None])

    # A group is no part of its own surroundings, and neither is its rim.
    owners = np.zeros(marks.size, groups.dtype)
    owners[neighbourhoods(places, marks)] = members[:, None]
    owned = np.flatnonzero(owners * usable.ravel())
    owner = owners[owned] - 1
    offsets = np.subtract(np.divmod(owned, marks.shape[1]), np.divmod(peaks[owner], marks.shape[1]))
    near = np.abs(offsets).max(axis=0) <= _SURROUNDINGS // 2
    total, weight = (
        whole.ravel()[peaks] * _SURROUNDINGS**2 - np.bincount(owner, own, count)
        for whole, own in zip(sums, (detail.ravel()[owned] * near, near), strict=True)
    )
    edges = np.quantile(everywhere, _CLASSES)
    areas = np.bincount(np.searchsorted(edges, everywhere), minlength=len(edges) + 1)
    classes = np.searchsorted(edges, total / np.maximum(weight, 1))
    strengths = np.bincount(members, scores.ravel()[places])[1:] / sizes

    doubtful = np.zeros(count, bool)
    rate = np.count_nonzero(classes == 0) / areas[0]
    for number in range(1, len(areas)):
        inside, expected = np.flatnonzero(classes == number), rate * areas[number]
        if len(inside) > _CROWDED * expected + 3 * np.sqrt(expected) + 3:
            doubtful[inside[np.argsort(-strengths[inside])[round(expected) :]]] = True
    if not doubtful.any():
        return marks
    # In such a scene a chain of marks may be a wire or a ring, whose surroundings look quiet.
    limit = _OUTSTANDING * np.quantile(strengths[doubtful], 0.75)
    doubtful |= sizes > LARGEST_DEFECT
    outstanding = (strengths > limit) & (sizes <= _LARGEST_TRACK)
    return np.append(False, ~doubtful | outstanding)[groups]
