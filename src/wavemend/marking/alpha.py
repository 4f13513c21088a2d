"""Where an alpha channel turns from opaque to not, be it clean or a scanner's noisy infrared."""

import itertools
from typing import Any

import numpy as np

from wavemend.arrays.boxes import scattered, spread_indices
from wavemend.arrays.sources import Source
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.notes import Note
from wavemend.io.image import Image

_WINDOW_SIDE, _WINDOWS = 512, 16
#: How far below the usual level a noisy channel marks damage, in standard deviations. Noise alone
#: gets there in one pixel of 10⁹.
_DEVIATIONS = 6


def infrared_of(picture: Image) -> Any:
    """Return a picture's infrared if it lies apart, or None if the last channel serves.

    Scanners store it after the colours under any tag, but a map's further band is no infrared.
    """
    samples = dict(zip(picture.axes, picture.data.shape, strict=True)).get("S")
    if picture.alpha or (samples in (2, 4) and picture.colour != "cmyk" and not picture.geotiff):
        return None
    if picture.infrared is None:
        text = "{mask_from_alpha=True} needs an alpha channel or infrared; this image has none."
        raise InputError(Note("no-alpha", text))
    return picture.infrared


def check_alpha(layout: Layout) -> None:
    """Refuse an image whose last channel cannot be alpha."""
    if layout.channels not in (2, 4):
        text = "{mask_from_alpha=True} needs an alpha channel; an image of shape {shape} has none."
        raise InputError(Note("no-alpha", text, "Give a mask instead.", shape=layout.shape))


def least_opaque(image: Source, layout: Layout) -> tuple[float, bool]:
    """Return the least value of the last channel that counts as opaque, and whether it is noisy."""
    side = _WINDOW_SIDE if len(layout.axes) == 2 else 64
    windows = (
        np.asarray(image.read(plane, box)[-1])
        for plane in spread_indices(layout.plane_counts)
        for box in scattered(layout.plane_shape, side)
    )
    lit = (
        values for window in windows if (values := window[(window > 0) & (window < np.inf)]).size
    )
    if not (sample := list(itertools.islice(lit, _WINDOWS))):
        return np.inf, False
    alpha = np.concatenate(sample)
    top = alpha.max().item()
    bright = alpha[alpha > np.quantile(alpha, 0.99) / 2].astype(float)
    # A soft edge spreads evenly over the range, where noise gathers at the top.
    near = np.count_nonzero((bright > 0.9 * top) & (bright < top))
    full = top == 1 or ((float(top) + 1).is_integer() and (int(top) + 1).bit_count() == 1)
    low, level = np.quantile(bright, [0.16, 0.5])
    if low == top or (full and near <= np.count_nonzero(bright <= 0.9 * top)):
        return top, False
    spread = max(level - low, 1.4826 * np.median(np.abs(bright - level)))
    threshold = level - _DEVIATIONS * max(spread, 0.5 * (alpha.dtype.kind != "f"))
    if threshold <= 0:
        raise InputError(
            f"The alpha channel varies too much, by {spread:.3g} around {level:.3g}, to tell "
            "damage from the rest. Give a mask instead."
        )
    return float(threshold), True
