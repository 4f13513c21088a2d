"""One part of a TIFF as an `Image`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Image, StoredArray
from wavemend_plugins.formats._palettes import with_palette
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._sidecars import named_sidecars
from wavemend_plugins.formats.tiff import gdal, segments, tags
from wavemend_plugins.formats.tiff.contents import contents, reopened


def read(path: Path, name: str) -> Image:
    """Return a part at full resolution."""
    found = contents(path)
    stack = found.stacks[name]
    by_gdal = gdal.reads(path, stack)
    with reopened(found.file), reopened(stack.first.parent):
        data = segments.with_lab_offset(stack, segments.stack_array(path, stack, name))
        image = tags.described(found.file, stack, data)
        palette = tags.palette_of(stack.first)
        if by_gdal:
            image, palette = gdal.read(path, stack, image)
    if stack.masks and not (by_gdal and len(found.stacks) == 1):
        valid = segments.stack_array(path, stack.masks[0], name, mask=True)
        masked = StoredArray(partial(_masked, valid, image.axes), image.data.shape, bool)
        image = replace(image, marks={"mask band": masked})
    elif by_gdal and len(found.stacks) > 1 and stack.first.index == 0 and not named_sidecars(path):
        image = replace(image, marks={})  # GDAL gives the first page the mask of any other
    image = replace(image, format_only=(*image.format_only, *named_sidecars(path)))
    if palette is None or image.classes:
        return replace(image, palette=palette)
    return with_palette(image, palette, for_display=found.file.is_imagej)


def _masked(valid: Any, axes: str, box: Slices) -> np.ndarray:
    masked = valid[box[axes.index("Y")], box[axes.index("X")]] == 0
    masked = np.expand_dims(masked, axes.index("S")) if "S" in axes else masked
    return np.broadcast_to(masked, [part.stop - part.start for part in box])
