"""The mean of each labelled object in a result, and how much of it rests on the fill."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.arrays.lazy import block_boxes, derived
from wavemend.arrays.sources import load
from wavemend.core.errors import InputError
from wavemend.core.progress import check_cancelled

if TYPE_CHECKING:
    from wavemend.core.result import Result

#: With this many draws, a standard error is itself known to within a tenth.
_DRAWS = 50


def measure(result: "Result", labels: Any, apart: Sequence[int]) -> dict[str, np.ndarray]:
    """Return the columns of `Result.measure`."""
    shape = result.image.shape
    if tuple(labels.shape) != shape or labels.dtype.kind not in "biu":
        raise InputError(
            f"The labels must be integers of the image's shape {shape}, not {labels.dtype} of "
            f"shape {tuple(labels.shape)}. np.broadcast_to repeats them over planes or channels."
        )
    apart = [axis % len(shape) for axis in apart]
    lengths = [shape[axis] for axis in apart]
    planes = int(np.prod(lengths))
    # An object's key tells its label and its plane. The sums of each block wait under their keys.
    keys, sums, holes = [np.zeros(0, np.int64)], [np.zeros((3, 0))], []
    for box in block_boxes(shape, derived(np.asarray, result.image).chunks):
        part = load(labels, box)
        if not (index := np.nonzero(part))[0].size:
            continue
        plane = (
            np.ravel_multi_index([index[a] + box[a].start for a in apart], lengths) if apart else 0
        )
        own = part[index].astype(np.int64) * planes + plane
        unique, number = np.unique(own, return_inverse=True)
        values, filled = load(result.image, box)[index], load(result.filled, box)[index]
        keys.append(unique)
        sums.append(np.array([np.bincount(number, each) for each in (None, values, filled)]))
        unsure = result.uncertainty is not None and load(result.uncertainty, box)[index] != 0
        if np.any(unsure):
            holes.append((box, tuple(at[unsure] for at in index), own[unsure], values[unsure]))
    every, number = np.unique(np.concatenate(keys), return_inverse=True)
    pixels, total, filled = (np.bincount(number, each) for each in np.concatenate(sums, axis=1))

    squares = np.full(len(every), np.nan if result.uncertainty is None else 0.0)
    for seed in range(_DRAWS if holes else 0):
        check_cancelled()
        drawn, moved = result.draw(seed), np.zeros(len(every))
        for box, index, own, values in holes:
            errors = load(drawn, box)[index] - values
            moved += np.bincount(np.searchsorted(every, own), errors, len(every))
        squares += moved**2
    places = np.unravel_index(every % planes, lengths) if apart else ()
    return {
        "label": every // planes,
        **{f"axis {axis}": at for axis, at in zip(apart, places, strict=True)},
        "pixels": pixels.astype(np.int64),
        "mean": total / pixels,
        "filled_share": filled / pixels,
        "error": np.sqrt(squares / _DRAWS) / pixels,
    }
