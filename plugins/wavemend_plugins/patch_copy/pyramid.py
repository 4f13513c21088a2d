"""One hole and its surroundings, as features to match at ever lower resolutions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from wavemend.plugin import ScaledProblem
from wavemend_plugins.patch_copy.kernels import HALF, SIDE

# The constants here and in `matching` were set on discs in the tuning images of the benchmark.
# The share of a difference in mean colour that a match is forgiven. More gives more sources under
# uneven light, and lets colours bleed.
_FORGIVEN = 0.65
# The weight of roughness against colour. It keeps texture alive at resolutions that hide it.
_ROUGHNESS = 2.0
# Halving stops at a hole this deep, which a patch nearly spans, or before sources get this few.
_SHALLOW, _FEWEST_SOURCES = 7, 50
# The weight in a match of pixels that are filled, against that of known ones.
_TRUST = 0.3


def places(mask: np.ndarray) -> np.ndarray:
    """Return the row and column of each marked pixel, as the kernels take them."""
    return np.ascontiguousarray(np.argwhere(mask), np.int64)


@dataclass(frozen=True)
class Resolution:
    """The window at one resolution."""

    #: (rows, columns, features): the colours, then the roughness along y and along x.
    features: np.ndarray
    hole: np.ndarray
    #: The pixels that may be copied.
    clean: np.ndarray

    @cached_property
    def forgiven(self) -> np.ndarray:
        """The share of each feature's mean that matching leaves out."""
        return np.array([_FORGIVEN] * (self.features.shape[2] - 2) + [0, 0], np.float32)

    @cached_property
    def usable(self) -> np.ndarray:
        """True at the centres of sources."""
        return ndimage.minimum_filter(self.clean, SIDE, mode="constant")

    @cached_property
    def is_target(self) -> np.ndarray:
        """True at the centres of the patches that touch the hole."""
        return np.pad(ndimage.maximum_filter(self.hole, SIDE)[HALF:-HALF, HALF:-HALF], HALF)

    @cached_property
    def targets(self) -> np.ndarray:
        """The places of those centres."""
        return places(self.is_target)

    @cached_property
    def pixels(self) -> np.ndarray:
        """The places of the hole's pixels."""
        return places(self.hole)

    @cached_property
    def depths(self) -> np.ndarray:
        """How far within the hole each target lies."""
        (box,) = ndimage.find_objects(self.is_target.view(np.uint8) | self.hole)
        return ndimage.distance_transform_edt(self.hole[box])[self.is_target[box]]

    @cached_property
    def trust(self) -> np.ndarray:
        """Each pixel's weight in a match; next to none in other holes and ignored areas."""
        return np.where(self.clean, 1, np.where(self.hole, _TRUST, 0.01)).astype(np.float32)

    @cached_property
    def contrast(self) -> np.ndarray:
        """Each patch's variance over that on the rim, with a floor."""
        variance = np.zeros(self.hole.shape, np.float32)
        for colour in np.moveaxis(self.features[..., :-2], -1, 0):
            means = ndimage.uniform_filter(colour, SIDE)
            variance += (ndimage.uniform_filter(colour**2, SIDE) - means**2).clip(0)
        rim = self.is_target & ~self.hole
        return variance / (variance[rim if rim.any() else self.clean].mean() + 1e-12) + 0.3

    @cached_property
    def prices(self) -> np.ndarray:
        """A factor on each source's distance, as flat ones are the nearest to any blurred vote."""
        return self.usable / np.sqrt(np.minimum(self.contrast, 1.5))

    def halved(self) -> "Resolution":
        """Return the next lower resolution."""
        soft = ndimage.gaussian_filter(self.features, (0.55, 0.55, 0), radius=1)
        return Resolution(
            np.mean(_quarters(soft), axis=0),
            np.any(_quarters(self.hole), axis=0),
            np.all(_quarters(self.clean), axis=0),
        )


def pyramid(colours: np.ndarray, hole: np.ndarray, clean: np.ndarray) -> list[Resolution]:
    """Return the resolutions of a window (rows, columns, colours), the lowest first."""
    features = np.dstack([colours, *(_ROUGHNESS * _roughness(colours, clean))])
    levels = [Resolution(np.ascontiguousarray(features, np.float32), hole, clean)]
    while levels[-1].depths.max() > _SHALLOW:
        lower = levels[-1].halved()
        if lower.usable.sum() < _FEWEST_SOURCES:
            break
        levels.append(lower)
    return levels[::-1]


def _roughness(colours: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Return the local size of the steps along y and x, carried smoothly into the holes."""
    inner = ndimage.minimum_filter(clean, 3)
    steps = [
        np.linalg.norm(ndimage.correlate1d(colours, [0, -1, 1], axis), axis=2) * inner
        for axis in (0, 1)
    ]
    *sums, share = ndimage.uniform_filter(np.array([*steps, inner], np.float32), (1, 5, 5))
    unknown = ~clean | (share < 0.1)
    return ScaledProblem(data=sums / np.maximum(share, 0.1), lost=np.array([unknown] * 2)).start()


def _quarters(array: np.ndarray) -> list[np.ndarray]:
    odd = [(0, length % 2) for length in array.shape[:2]] + [(0, 0)] * (array.ndim - 2)
    even = np.pad(array, odd, "edge")
    return [even[y::2, x::2] for y in (0, 1) for x in (0, 1)]
