"""The smooth fill of areas of which not even the local mean survives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wavemend import tiling
from wavemend.core.problem import Problem
from wavemend.core.progress import check_cancelled
from wavemend.jpeg2000.codec.channels import Channels

# The fill is worked out on a copy with at most this many pixels along a side.
_LARGEST_SIDE = 768
# Over this share of the image's side, divided by the share that is lost, the known pixels stop
# saying much about a hole.
_MEMORY = 0.04
_STRIP = 256


def smooth_fill(values: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return 2-D ``values``, centred on mid-grey, with a membrane stretched over the lost ones.

    Far from all data the membrane would only repeat the nearest edge, so there it gives way to a
    level between mid-grey and the mean of what is known: nearer to that mean the more is known,
    and the more clearly it differs from mid-grey.
    """
    from scipy.ndimage import distance_transform_edt

    if lost.all() or not lost.any():
        return np.where(lost, np.float32(0), values)
    membrane = tiling.solve(Problem.from_pixels(values, lost), "harmonic").image
    known, share = values[~lost], lost.mean()
    level = (1 - share) * known.mean() ** 3 / max(np.mean(known**2), 1e-9)
    trust = np.exp(-distance_transform_edt(lost) * share / (_MEMORY * max(lost.shape)))
    return np.where(lost, level + trust * (membrane - level), values).astype(np.float32)


def fill_tiles(image: Any, channels: Channels, holes: Mapping[int, np.ndarray]) -> None:
    """Add a smooth base to the tiles of ``holes``, in the channels that it marks.

    ``image`` may be on disk; those tiles hold mid-grey, plus any detail that survived.
    """
    step = -(-max(channels.box.shape) // _LARGEST_SIDE)
    middle = channels.middle.astype(np.float32)
    small = np.atleast_3d(image[::step, ::step]) - middle
    lost = np.zeros(small.shape, bool)
    for index, marked in holes.items():
        rows, columns = channels.tile_box(index).within(channels.box)
        lost[_reduced(rows, step), _reduced(columns, step)] = marked
    for channel in range(small.shape[2]):
        small[..., channel] = smooth_fill(small[..., channel], lost[..., channel])
    if channels.alpha:  # a guess at the colour is of no use behind a guess at its opacity
        small[..., -1][lost[..., -1]] = middle[-1]
    for index, marked in holes.items():
        rows, columns = channels.tile_box(index).within(channels.box)
        for top in range(rows.start, rows.stop, _STRIP):
            check_cancelled()
            strip = (slice(top, min(top + _STRIP, rows.stop)), columns)
            before = image[strip]
            filled = np.atleast_3d(before) + marked * _enlarged(small, strip, step)
            filled = np.clip(np.rint(filled), *channels.limits)
            image[strip] = filled.astype(channels.dtype).reshape(before.shape)


def _reduced(part: slice, step: int) -> slice:
    return slice(-(-part.start // step), -(-part.stop // step))


def _enlarged(small: np.ndarray, region: tuple[slice, slice], step: int) -> np.ndarray:
    """Return a region of the full grid, interpolated linearly from every ``step``-th pixel."""
    for axis, part in enumerate(region):
        before, rest = np.divmod(np.arange(part.start, part.stop), step)
        share = (rest / step).astype(np.float32).reshape((-1,) + (1,) * (2 - axis))
        near, far = small.take(before, axis), small.take(before + 1, axis, mode="clip")
        small = near + share * (far - near)
    return small
