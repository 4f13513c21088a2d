"""What the indices of an image with a colour table stand for: classes, intensities or colours."""

from dataclasses import replace

import numpy as np

from wavemend.plugin import Image

#: A map with up to this many values is taken for classes on weaker evidence.
_FEW = 32
#: The shares of pixels that equal their neighbour in a map of few classes, and of many. Dithered
#: photographs stay below 0.4, and plainly quantised ones of 256 colours below 0.7.
_PATCHY_FEW, _PATCHY_MANY = 0.6, 0.9
#: The largest step between neighbouring colours of a ramp, of 255.
_RAMP_STEP = 16
_SAMPLE_SIDE = 1024


def with_palette(image: Image, palette: np.ndarray, *, for_display: bool = False) -> Image:
    """Return an image of indices so that it can be filled, given rows of RGBA.

    Classes and intensities keep their indices. Other indices, whose mean means nothing, become
    colours. ``for_display`` says that the table only shows the values, as ImageJ's do.
    """
    steps = np.abs(np.diff(palette[:, :3].astype(int), axis=0)).max(axis=1, initial=0)
    if for_display:
        # Such a ramp may jump, to flag saturation or to show bands; tables of labels always do.
        return replace(image, palette=palette, classes=np.mean(steps > 2 * _RAMP_STEP) > 0.1)
    sample = _sample(image)
    used, counts = np.unique(sample, return_counts=True)
    few, between = len(used) <= _FEW, steps[int(used[0]) + 1 : max(int(used[-1]) - 1, 0)]
    inner = sample[:, 1:] != used[counts.argmax()]  # any image may have a plain ground
    same = (sample[:, 1:] == sample[:, :-1])[inner].mean() if inner.any() else 1.0
    patchy = same >= (_PATCHY_FEW if few else _PATCHY_MANY)
    mapped = bool(image.geotiff) or image.nodata is not None or bool(image.marks)
    if not (few and (patchy or mapped)) and between.size and between.max() <= _RAMP_STEP:
        return replace(image, palette=palette)
    if patchy or mapped or "S" in image.axes:
        return replace(image, palette=palette, classes=True)
    return replace(image, palette=palette).in_colours()


def _sample(image: Image) -> np.ndarray:
    """Return the middle of the middle plane."""
    key = tuple(
        slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2)
        if letter in "YX"
        else n // 2 * (letter != "S")
        for letter, n in zip(image.axes, image.data.shape, strict=True)
    )
    return np.asarray(image.data[key])
