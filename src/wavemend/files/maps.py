"""The outputs beside the image: which pixels were filled, and how far to trust them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import StoredArray, pointwise, rearranged
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io import Destination, Image, output_format
from wavemend.io.storage import Location
from wavemend.io.writing import holds_parts

_EASILY_HELD = 1 << 24


def check_map(path: Location, images: Sequence[Image], dtype: type) -> None:
    """Raise `InputError` if a map of ``dtype`` for these parts cannot be written to ``path``."""
    blanks: list[Any] = [np.broadcast_to(np.zeros((), dtype), image.data.shape) for image in images]
    Destination(path, _maps(path, images, blanks, channels_agree=True), overwrite=True)


def write_map(
    path: Location,
    images: Sequence[Image],
    values: Sequence[Any],
    overwrite: bool,
    channels_agree: bool = False,
) -> list[Note]:
    """Write an array for each part, lazy or not, under that part's name and in its place.

    Booleans become 0 and 255, once for all channels if these agree. Other values are error bars,
    and become physical. Returns a note if the file cannot say where the pixels lie.
    """
    maps = _maps(path, images, values, channels_agree)
    # A lazy array would be written in tiles, which fewer programs open.
    if isinstance(values[0], np.ndarray) or sum(m.data.size for m in maps.values()) <= _EASILY_HELD:
        maps = {name: replace(each, data=np.asarray(each.data)) for name, each in maps.items()}
    output = Destination(path, maps, overwrite=overwrite)
    output.write(maps)
    if all(map(output.keeps_place, images)):
        return []
    said = "{path} does not say where its pixels lie.", "A map in the input's format would."
    return [Note("map-unplaced", *said, path=path)]


def physical_bars(image: Image, bars: Any) -> Any:
    """Return error bars in the units of the image's physical values, lazily."""
    if image.scaling is None:
        return bars
    return pointwise(partial(_scaled, bars, np.abs(image.scaling[0])), bars, np.float32)


def _scaled(bars: Any, scale: np.ndarray, box: Box) -> np.ndarray:
    return bars[box] * np.broadcast_to(scale, bars.shape)[box]


def _maps(
    path: Location, images: Sequence[Image], values: Sequence[Any], channels_agree: bool
) -> dict[str, Image]:
    """Return the maps by their parts' names; in a format without parts, as one stack."""
    level = np.uint8(255) if _holds_bytes(path) else np.int16(255)
    maps = [_map(i, each, channels_agree, level) for i, each in zip(images, values, strict=True)]
    if len(maps) == 1 or holds_parts(output_format(path)):
        names = (str(i.source.part if i.source else n) for n, i in enumerate(images))
        return dict(zip(names, maps, strict=True))
    if len({(each.data.shape, each.axes) for each in maps}) > 1:
        said = "Its parts differ in shape, and {path} can hold only one array."
        advice = "Name a .tif file or one in the input's format, or choose with {part=}."
        raise InputError(Note("several-parts", said, advice, path=path))
    arrays, first = [each.data for each in maps], maps[0].data
    stack = StoredArray(partial(_stacked, arrays), (len(arrays), *first.shape), first.dtype)
    return {"": Image(stack, axes="Q" + maps[0].axes)}


def _holds_bytes(path: Location) -> bool:
    try:
        output_format(path).check(Path(path.name), Image(np.zeros((2, 2), np.uint8)))
    except (InputError, ImportError):
        return False
    return True


def _map(image: Image, values: Any, channels_agree: bool, level: np.integer) -> Image:
    letters, channel = image.axes, image.channel_axis
    if values.dtype != bool:
        bars = image.map_of(physical_bars(image, values), letters)
        return replace(bars, value_unit=image.value_unit)
    order = list(range(len(letters)))
    if channel is not None and channels_agree:
        order.remove(channel)
    elif "S" in letters and "C" not in letters:
        # As colours, a mask for each channel would be read back as one painted area.
        order.insert(0, order.pop(letters.index("S")))
        letters = letters.replace("S", "C")
    levels = rearranged(pointwise(partial(_levels, values, level), values, level.dtype), order)
    return image.map_of(levels, "".join(letters[axis] for axis in order))


def _levels(marked: Any, level: np.integer, box: Box) -> np.ndarray:
    return marked[box] * level


def _stacked(arrays: Sequence[Any], box: Box) -> np.ndarray:
    return np.stack([array[box[1:]] for array in arrays[box[0]]])
