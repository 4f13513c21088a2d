"""The side of the tiles."""

import math
import numbers
from typing import Any

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.method import Method
from wavemend.core.notes import Note
from wavemend.marking.marked import Marked
from wavemend.tiling.bands import follows_grid

SMALLEST_TILE = 16
# The most samples in a tile of the default size, by the number of spatial axes.
_SAMPLES = {2: 1 << 20, 3: 1 << 22}


def check_tile(tile: Any) -> None:
    """Raise `InputError` unless ``tile`` is None or a side that tiles can have."""
    if tile is not None and (not isinstance(tile, numbers.Integral) or int(tile) < SMALLEST_TILE):
        raise InputError(
            f"tile must be a whole number of pixels, {SMALLEST_TILE} or more, not {tile!r}."
        )


def tile_side(marked: Marked, method: Method, tile: Any) -> int:
    """Return the side of the tiles: ``tile`` if it is given, on the coefficients' grid."""
    shape, transform = marked.layout.plane_shape, marked.transform
    check_tile(tile)
    if obstacle := _obstacle(marked, method):
        if tile is not None and tile < max(shape):
            text = "{obstacle}, so it cannot be tiled."
            raise InputError(Note("cannot-tile", text, "Leave {tile=} out.", obstacle=obstacle))
        return max(shape)
    step, margin = 1, method.reach
    if transform is not None:
        step = 2 ** transform.bands(shape)[0].level
        margin += transform.reach
    if tile is not None:
        return -(-int(tile) // step) * step
    budget = _SAMPLES[len(shape)] / max(marked.layout.channels / 4, 1)
    if math.prod(shape) <= 2 * budget:
        return max(shape)
    side = 64
    # A tile much smaller than its margins would spend its time on them.
    least = max((4 if len(shape) == 2 else 2) * margin, step)
    while side < least or math.prod(min(2 * side, n) for n in shape) <= budget:
        side *= 2
    return side


def _obstacle(marked: Marked, method: Method) -> str | None:
    for name, value in method.options.items():
        if isinstance(value, np.ndarray):
            return f"Option {name} is an array for the whole image"
    transform = marked.transform
    if transform is not None and not follows_grid(transform, marked.layout.plane_shape):
        return f"Transform {transform.name!r} does not halve the image level by level"
    return None
