"""Rounding the fills of sparse counts, so that their sum is kept.

A fill of 0.25 counts would round to 0 everywhere. Instead it is rounded up at a quarter of the
pixels, by thresholds that are spread evenly along any line or area. They are tied to the plane,
so the result does not depend on tiles.
"""

from collections.abc import Sequence

import numpy as np

from wavemend.core.problem import Problem

# Further above the dark level than this, plain rounding errs by under 3%.
_FEW = 8
# Among counts, about half of the steps from one pixel to the next are turned back by the following
# step. In drawings and smooth pictures few are, and those are rounded plainly.
_TURNED = 0.35
# Roberts's sequence, "The Unreasonable Effectiveness of Quasirandom Sequences", for the columns,
# the rows and the slices. The last number serves planes and channels.
_STEPS, _FURTHER = (0.8191725134, 0.6710436067, 0.5497004779), 0.6180339887
_ROWS = 64


def holds_counts(plane: Problem, dark: Sequence[float]) -> bool:
    """Return whether a plane (channels, *spatial) is mostly noisy integers near ``dark``."""
    if plane.transform is not None or plane.samples.dtype.kind == "f":
        return False
    rows = (..., slice(None, None, plane.samples.shape[-2] // _ROWS + 1), slice(None))
    values = plane.samples[rows] - np.reshape(dark, (-1,) + (1,) * (plane.samples.ndim - 1))
    few = plane._known[rows] & (values < _FEW)
    if 2 * np.count_nonzero(few) < np.count_nonzero(plane._known[rows]):
        return False
    steps = np.diff(np.where(few, values, np.nan))
    first, second = steps[..., :-1], steps[..., 1:]
    taken = np.count_nonzero(np.abs(first + 0 * second) > 0)
    return bool(np.count_nonzero(first * second < 0) > _TURNED * max(int(taken), 20))


def rounded(
    values: np.ndarray, dark: float, position: Sequence[np.ndarray], key: Sequence[int]
) -> np.ndarray:
    """Return the fills at ``position``, with those near ``dark`` rounded to keep their sum."""
    offset = sum(_FURTHER ** (number + 1) * part for number, part in enumerate(key))
    thresholds = sum(step * at for step, at in zip(_STEPS, position[::-1], strict=False)) + offset
    # A fill that is whole but for the solver's tolerance stays so.
    near = np.round(values, 2)
    return np.where(values < dark + _FEW, np.floor(near + thresholds % 1), values)
