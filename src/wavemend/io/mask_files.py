"""Masks as files: arrays, and pictures painted in an editor."""

from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, whole
from wavemend.arrays.foreign import equal_to
from wavemend.arrays.lazy import block_boxes, pointwise, rearranged
from wavemend.arrays.sources import load
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io.image import Image
from wavemend.io.place import PlaceLike
from wavemend.io.reading import origin_of, read

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def read_mask(path: PlaceLike, image: Image | None = None, lazy: bool = False) -> Any:
    """Return the marked area of a file or a part as booleans, lined up with ``image``.

    Nonzero is marked. In a painted picture the colours count together, and paint on a transparent
    ground counts whatever its colour. Axes are matched by their letters where those settle it.
    """
    mask = read(path, lazy=lazy)
    return by_letters(mask, *marked_area(mask, image), image)


def is_paint(mask: Image, image: Image | None) -> bool:
    """Say whether a mask is judged by its looks, and not by its values."""
    return _shows_palette(mask) or mask.lossy or _is_painted(mask, image)


def marked_area(mask: Image, image: Image | None) -> tuple[Any, str]:
    """Return what a mask for ``image`` marks as booleans, and their axes."""
    axes, name = mask.axes, str(mask.source or "")
    # What counts as paint, or as ringing, depends on the whole picture.
    if mask.palette is not None and _shows_palette(mask):
        return _painted(mask.palette.take(np.asarray(mask.data), 0, mode="clip"), True, False), axes
    if _is_painted(mask, image):
        colours = np.moveaxis(np.asarray(mask.data), axes.index("S"), -1)
        return _painted(colours, mask.alpha, mask.lossy), axes.replace("S", "")
    if mask.lossy:
        return _above_ringing(np.asarray(mask.data)), axes
    read = partial(_nonzero, name, mask.data, _unknown(mask))
    held = isinstance(mask.data, np.ndarray)
    return read(whole(mask.data.shape)) if held else pointwise(read, mask.data, bool), axes


def by_letters(mask: Image, marked: Any, axes: str, image: Image | None) -> Any:
    """Return a mask's `marked_area` with its axes as the image has them, if letters settle that."""
    # The letters of a bare array are guesses.
    if image is not None and (origin_of(mask).holds == "arrays" or not mask.format):
        if marked.shape == image.data.shape:
            return marked
        if len(axes) == 2:
            axes = "".join(letter for letter in image.axes if letter in "YX")
    order = None if image is None else _matching_axes(axes, marked.shape, image)
    return marked if order is None else rearranged(marked, order)


def _shows_palette(mask: Image) -> bool:
    shows_paint = (mask.classes or origin_of(mask).holds == "pictures") and not mask.geotiff
    return mask.palette is not None and shows_paint and "S" not in mask.axes


def _nonzero(name: str, data: Any, unknown: float | None, box: Box) -> np.ndarray:
    values = load(data, box)
    if values.dtype.kind == "f" and np.isnan(values).any():
        said = "{name} contains NaN.", "Use 0 for known and 1 for missing."
        raise InputError(Note("mask-nan", *said, name=f"{name}: The mask" if name else "The mask"))
    return values != 0 if unknown is None else (values != 0) & ~equal_to(values, unknown)


def _unknown(mask: Image) -> float | None:
    """Return the mask's nodata, unless that is the only value that could mark anything."""
    for box in block_boxes(mask.data.shape) if mask.nodata else ():
        values = mask.data[box]
        if ((values != 0) & ~equal_to(values, mask.nodata or 0)).any():
            return mask.nodata
    return None


def _matching_axes(axes: str, shape: tuple[int, ...], image: Image) -> list[int | None] | None:
    """Return the mask's axis for each of the image's, or None if letters do not settle that."""
    lengths = dict(zip(image.axes, image.data.shape, strict=True))
    own = {a: axis for axis, a in enumerate(axes) if shape[axis] > 1 or a in "YX"}
    for theirs, ours in ("SC", "CS"):
        if theirs in lengths and ours not in lengths and ours in own and theirs not in own:
            own[theirs] = own.pop(ours)
    if "S" in own and set(own) == set("SYX") and "Q" in lengths and len(image.axes) == 3:
        own["Q"] = own.pop("S")  # bands for the planes of a stack
        return [own[letter] for letter in image.axes]
    named = "Q" not in own and all(lengths.get(a) == shape[axis] for a, axis in own.items())
    if not named or (len(shape) == 2 and image.axes.endswith("YX")):
        return None
    return [own.get(letter) for letter in image.axes]


def _is_painted(mask: Image, image: Image | None) -> bool:
    """Say whether a mask is a picture whose colours count together, or has a band for each band."""
    picture = origin_of(mask).names_colours and (mask.colour == "rgb" or mask.alpha)
    if "S" not in mask.axes or not (picture or mask.colour == "cmyk"):
        return False
    axis, others = (
        mask.axes.index("S"),
        () if image is None else zip(image.axes, image.data.shape, strict=True),
    )
    if (
        image is None
        or mask.lossy
        or mask.data.shape[axis] not in [n for a, n in others if a not in "YX"]
    ):
        return True
    # GDAL tags any three or four bands of bytes as colours, so the values must tell.
    top, whole_bands, unseen = 0, np.ones(mask.data.shape[axis], bool), False
    for box in block_boxes(
        mask.data.shape, [n if a == axis else 1 for a, n in enumerate(mask.data.shape)]
    ):
        bands = np.moveaxis(mask.data[box], axis, 0).reshape(len(whole_bands), -1)
        top, whole_bands = max(top, bands.max()), whole_bands & bands.all(axis=1)
        unseen |= mask.alpha and bool(
            (bands.any(axis=0) & ~bands[:-1].all(axis=0) & (bands[-1] == 0)).any()
        )
    if whole_bands.any():  # an opaque picture, or paint on a light ground
        return top > 1
    edited = origin_of(mask).holds == "pictures"
    edited |= image.colour == "rgb" and mask.axes[-1] == "S" and not unseen
    return top > 1 and not mask.geotiff and (edited or (mask.alpha and not unseen))


def _painted(colours: np.ndarray, has_alpha: bool, lossy: bool) -> np.ndarray:
    if has_alpha:
        colours, alpha = colours[..., :-1], colours[..., -1]
        if alpha.any() and not alpha.all():
            return _on_transparent_ground(colours, alpha != 0)
    coloured = int(np.ptp(colours, axis=-1).max()) > (64 if lossy else 0)
    if lossy and colours.shape[-1] == 3:
        # JPEG keeps brightness at full resolution, and smears colour.
        luma = colours @ _LUMA
        on_white = coloured and np.median(luma) > 223 and colours.max(axis=-1).min() > 64
        return _above_ringing(255 - luma if on_white else luma)
    marked = np.asarray(colours.any(axis=-1))
    if coloured and marked.all():
        # With no black at all, the ground is the colour that most of the picture has.
        ground = np.median(colours.reshape(-1, colours.shape[-1]), axis=0)
        differing = np.asarray((colours != ground).any(axis=-1))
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
