"""The outputs beside the image: which pixels were filled, and how far to trust them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import StoredArray, derived, rearranged
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io import Image, check_writable, write

_EASILY_HELD = 1 << 24


def check_map(path: Path, images: Sequence[Image], dtype: type) -> None:
    """Raise `InputError` if a map of ``dtype`` for these parts cannot be written to ``path``."""
    blanks: list[Any] = [np.broadcast_to(np.zeros((), dtype), image.data.shape) for image in images]
    check_writable(path, _map(images, blanks, channels_agree=True, load=False))


def write_map(
    path: Path,
    images: Sequence[Image],
    values: Sequence[Any],
    overwrite: bool,
    channels_agree: bool = False,
) -> None:
    """Write an array for each part, lazy or not, with the parts' geometry.

    Booleans become 0 and 255, once for all channels if these agree. Parts are stacked.
    """
    write(path, _map(images, values, channels_agree), overwrite=overwrite)


def _map(
    images: Sequence[Image], values: Sequence[Any], channels_agree: bool, load: bool = True
) -> Image:
    first, arrays = images[0], list(values)
    letters, channel = first.axes, first.channel_axis
    if len({(image.data.shape, image.axes) for image in images}) > 1:
        text = "Its parts differ in shape, so they need a map each."
        raise InputError(Note("several-parts", text, "Choose one with {part=}."))
    if arrays[0].dtype == bool:
        order = list(range(len(letters)))
        if channel is not None and channels_agree:
            order.remove(channel)
        elif "S" in letters and "C" not in letters:
            # As colours, a mask for each channel would be read back as one painted area.
            order.insert(0, order.pop(letters.index("S")))
            letters = letters.replace("S", "C")
        letters = "".join(letters[axis] for axis in order)
        arrays = [rearranged(derived(partial(_levels, a), a, np.uint8), order) for a in arrays]
    whole = arrays[0]
    if len(arrays) > 1:
        whole = StoredArray(partial(_stacked, arrays), (len(arrays), *whole.shape), whole.dtype)
        letters = "Q" + letters
    # A lazy array would be written in tiles, which fewer programs open.
    held = isinstance(values[0], np.ndarray) or whole.size <= _EASILY_HELD
    return first.map_of(np.asarray(whole) if held and load else whole, letters)


def _levels(marked: Any, box: Box) -> np.ndarray:
    return marked[box] * np.uint8(255)


def _stacked(arrays: Sequence[Any], box: Box) -> np.ndarray:
    return np.stack([array[box[1:]] for array in arrays[box[0]]])
