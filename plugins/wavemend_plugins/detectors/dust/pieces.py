"""From each pixel's odds of being dust to whole pieces of it."""

import numpy as np

from wavemend_plugins.detectors.spikes.chance import grouped

# These are log odds, set on `benchmarks.dust`. Lower ones gain on dusty scans, and harm clean ones.
# A piece spreads as far as `_EDGE`. It is dust if it reaches `_ALONE`, or only `_AMONG_OTHERS`
# where `_MANY` pieces reach `_SURE`: dust seldom comes alone, and a glint often does.
_EDGE, _ALONE, _AMONG_OTHERS, _SURE, _MANY = -1.0, 4.0, 0.0, 2.5, 6
# Doubling the sensitivity adds this much to the log odds.
_PER_DOUBLING = 1.5


def pieces(odds: np.ndarray, sensitivity: float) -> np.ndarray:
    """Return the pixels of the pieces that are dust, given the log ``odds`` of each pixel."""
    odds = odds + _PER_DOUBLING * np.log2(sensitivity)
    groups, sizes = grouped(odds > _EDGE)
    peaks = np.full(len(sizes), -np.inf)
    np.maximum.at(peaks, groups[groups > 0], odds[groups > 0])
    least = np.interp(np.count_nonzero(peaks > _SURE), (1, _MANY), (_ALONE, _AMONG_OTHERS))
    return (peaks > least)[groups]


def no_wider_than(marks: np.ndarray, width: float) -> np.ndarray:
    """Drop the groups of marks that hold a disc wider than ``width``."""
    from scipy import ndimage

    if not marks.any():
        return marks
    groups = grouped(marks)[0]
    # The marks include a soft edge of about a pixel.
    cores = ndimage.distance_transform_edt(marks) > width / 2 + 1.5
    return marks & ~np.isin(groups, groups[cores])
