"""Masks as files: arrays, and pictures painted in an editor."""

from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, whole
from wavemend.core.errors import InputError
from wavemend.io.image import Image
from wavemend.io.place import PlaceLike
from wavemend.io.reading import read
from wavemend.io.stored import derived, rearranged

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def read_mask(path: PlaceLike, image: Image | None = None, lazy: bool = False) -> Any:
    """Return the marked area of a file or a part as booleans, lined up with ``image``.

    Nonzero is marked. In a picture the colours count together, and paint on a transparent
    ground counts whatever its colour. Axes are matched by their letters where those settle it.
    """
    mask = read(path, lazy=lazy)
    axes = mask.axes
    # What counts as paint, or as ringing, depends on the whole picture.
    if _is_painted(mask):
        marked, axes = _painted(mask.with_data(np.asarray(mask.data))), axes[:-1]
    elif mask.lossy:
        marked = _above_ringing(np.asarray(mask.data))
    elif isinstance(mask.data, np.ndarray):
        marked = _nonzero(path, mask.data, whole(mask.data.shape))
    else:
        marked = derived(partial(_nonzero, path, mask.data), mask.data, bool)
    order = None if image is None else _matching_axes(axes, marked.shape, image)
    return marked if order is None else rearranged(marked, order)


def _nonzero(path: PlaceLike, data: Any, box: Box) -> np.ndarray:
    values = data[box]
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(f"{path}: The mask contains NaN. Use 0 for known and 1 for missing.")
    return values != 0


def _matching_axes(axes: str, shape: tuple[int, ...], image: Image) -> list[int | None] | None:
    """Return the mask's axis for each of the image's, or None if letters do not settle that."""
    lengths = dict(zip(image.axes, image.data.shape, strict=True))
    own = {a: axis for axis, a in enumerate(axes) if shape[axis] > 1 or a in "YX"}
    if "S" in lengths and "C" not in lengths and "C" in own:
        own = {"S" if letter == "C" else letter: axis for letter, axis in own.items()}
    named = "Q" not in own and all(lengths.get(a) == shape[axis] for a, axis in own.items())
    if not named or (len(shape) == 2 and image.axes.endswith("YX")):
        return None
    return [own.get(letter) for letter in image.axes]


def _is_painted(mask: Image) -> bool:
    """Return whether a mask file is a picture, whose colours count together."""
    picture = mask.format in ("PNG", "JPEG", "TIFF") and (mask.colour or mask.alpha)
    return bool(picture) and mask.axes.endswith("S")


def _painted(image: Image) -> np.ndarray:
    colours = image.data
    if image.alpha:
        colours, alpha = colours[..., :-1], colours[..., -1]
        if alpha.any() and not alpha.all():
            return _on_transparent_ground(colours, alpha != 0)
    coloured = int(np.ptp(colours, axis=-1).max()) > (64 if image.lossy else 0)
    if image.lossy and colours.shape[-1] == 3:
        # JPEG keeps brightness at full resolution, and smears colour.
        luma = colours @ _LUMA
        on_white = coloured and np.median(luma) > 223 and colours.max(axis=-1).min() > 64
        return _above_ringing(255 - luma if on_white else luma)
    marked = colours.any(axis=-1)
    if coloured and marked.all():
        # With no black at all, the ground is the colour that most of the picture has.
        ground = np.median(colours.reshape(-1, colours.shape[-1]), axis=0)
        differing = (colours != ground).any(axis=-1)
        return differing if differing.mean() < 0.5 else marked
    return marked


def _on_transparent_ground(colours: np.ndarray, opaque: np.ndarray) -> np.ndarray:
    """Opaque is painted, unless it is a black ground that only has transparent parts."""
    bright = colours.any(axis=-1) & opaque
    black_ground = bright.any() and (opaque & ~bright).mean() > 0.5
    return bright if black_ground else opaque


def _above_ringing(levels: np.ndarray) -> np.ndarray:
    """Threshold at half the paint's level, which its overshoot at edges would overstate."""
    peak = float(levels.max())
    if peak < 16:
        return np.zeros(levels.shape, bool)
    return levels > np.median(levels[levels > peak / 2]) / 2
