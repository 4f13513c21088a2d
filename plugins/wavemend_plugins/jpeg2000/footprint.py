"""Which pixels the damaged coefficients reach."""

import numpy as np

from wavemend.plugin import DamageCode
from wavemend_plugins.jpeg2000.geometry import TileComponent
from wavemend_plugins.jpeg2000.markers import Rectangle


def footprint(codes: np.ndarray, component: TileComponent) -> np.ndarray:
    """Return for each sample the highest of the ``codes`` of the coefficients that make it.

    This is the inverse transform with a maximum in place of each sum. It uses up ``codes``.
    A lost low-pass coefficient leaves no data in its own square, and lost detail around that.
    """
    low_pass = next(component.bands())
    empty = codes[low_pass.region] == DamageCode.NO_DATA
    codes[low_pass.region][empty] = DamageCode.LOST_DETAIL
    reach = 1 if component.coding.reversible else 3
    for level in reversed(range(component.coding.levels)):
        box = component.resolution(level)
        part = codes[: box.shape[0], : box.shape[1]]
        if part.any():
            part[...] = _merge(_merge(part.T, _transposed(box), reach).T, box, reach)
    if empty.any():
        for axis in (0, 1):
            places = np.arange(component.box[axis], component.box[axis + 2])
            nearest = (places + (1 << low_pass.level >> 1) >> low_pass.level) - low_pass.box[axis]
            empty = empty.take(nearest, axis, mode="clip")
        codes[empty] = DamageCode.NO_DATA
    return codes


def _transposed(box: Rectangle) -> Rectangle:
    return Rectangle(box.left, box.top, box.right, box.bottom)


def _merge(halves: np.ndarray, box: Rectangle, reach: int) -> np.ndarray:
    """Interleave along the first axis. High-pass filters reach one sample further than low-pass."""
    odd = box.top & 1
    lows = (len(halves) + 1 - odd) // 2
    merged = np.zeros_like(halves)
    merged[1 - odd :: 2] = halves[lows:]
    merged = _widened(merged)
    np.maximum(merged[odd::2], halves[:lows], out=merged[odd::2])
    for _ in range(reach):
        merged = _widened(merged)
    return merged


def _widened(codes: np.ndarray) -> np.ndarray:
    wide = codes.copy(order="K")
    np.maximum(wide[1:], codes[:-1], out=wide[1:])
    np.maximum(wide[:-1], codes[1:], out=wide[:-1])
    return wide
