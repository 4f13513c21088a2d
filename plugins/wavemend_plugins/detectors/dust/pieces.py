"""From each pixel's odds of being dust to whole pieces of it.

The limits are log odds, set on `benchmarks.dust`. Lower ones gain on dusty scans, and harm clean
ones.
"""

from dataclasses import dataclass

import numpy as np

from wavemend_plugins.detectors.spikes.chance import grouped

# A piece spreads as far as this.
_EDGE = -1.0
# Dust seldom comes alone, and a glint often does. So as the number of pieces beyond `_SURE` goes
# through the range `_COMPANY`, what a piece must reach goes through `_NEEDED`.
_SURE, _COMPANY, _NEEDED = 5.0, (3, 7), (7.0, 1.0)
# A piece of more pixels than this has more chances to peak, and must peak higher.
_USUAL_AREA = 55
# Further pieces that reach this are marked while the mean squared change stays within that share
# of the squared range of tones. If all of them are wrong, the scan still has 42.5 dB.
_LIKELY, _AFFORDABLE = 3.5, 10**-4.25
# Doubling the sensitivity adds this much.
_PER_DOUBLING = 2.0


@dataclass(frozen=True)
class Pieces:
    """The pieces of one polarity, numbered from 1 in ``groups``. The rest go by that number."""

    groups: np.ndarray
    peaks: np.ndarray
    sure: np.ndarray
    #: What filling each would add to the mean squared change of the plane.
    costs: np.ndarray

    @classmethod
    def of(cls, odds: np.ndarray, grey: np.ndarray, width: float, sensitivity: float) -> "Pieces":
        """Group the log ``odds`` of a plane, leaving out what is wider than ``width``."""
        from scipy import ndimage

        odds = odds + _PER_DOUBLING * np.log2(sensitivity)
        marks = odds > _EDGE
        groups, sizes = grouped(marks)
        peaks = np.full(len(sizes), -np.inf)
        np.maximum.at(peaks, groups[marks], odds[marks])
        depths, nearest = ndimage.distance_transform_edt(marks, return_indices=True)
        # The marks include a soft edge of about a pixel.
        peaks[groups[depths > width / 2 + 1.5]] = -np.inf
        scores = peaks - np.log(np.maximum(sizes / _USUAL_AREA, 1))
        needed = np.interp(np.count_nonzero(scores > _SURE), _COMPANY, _NEEDED)
        changes = (grey - grey[*nearest])[marks]
        costs = np.bincount(groups[marks], changes**2, len(sizes)) / grey.size
        return cls(groups, peaks, scores > needed, costs)


def chosen(sides: list[Pieces], sensitivity: float) -> tuple[np.ndarray, bool]:
    """Return the pixels of the sure pieces, and of the likeliest others that change little.

    With them comes whether any likely piece was left.
    """
    taken = [side.sure.copy() for side in sides]
    left = _AFFORDABLE * sensitivity**2 - sum(side.costs[side.sure].sum() for side in sides)
    likely = [
        (side.peaks[number], which, number)
        for which, side in enumerate(sides)
        for number in np.flatnonzero((side.peaks > _LIKELY) & ~side.sure)
    ]
    for _, which, number in sorted(likely, reverse=True):
        if (cost := sides[which].costs[number]) <= left:
            taken[which][number], left = True, left - cost
    marks = [each[side.groups] for each, side in zip(taken, sides, strict=True)]
    return np.logical_or.reduce(marks), not all(taken[which][n] for _, which, n in likely)
