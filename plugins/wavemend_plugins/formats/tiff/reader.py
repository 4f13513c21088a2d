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
from wavemend_plugins.formats.tiff.contents import Contents, PageStack, contents, reopened


def read(path: Path, name: str, samples: Any = None) -> Image:
    """Return a part at full resolution, with these ``samples`` in place of its own if given."""
    found = contents(path)
    stack = found.stacks[name]
    by_gdal = gdal.reads(path, stack)
    with reopened(found.file), reopened(stack.first.parent):
        own = segments.stack_array(path, stack, name) if samples is None else samples
        data = segments.with_lab_offset(stack, own)
        image = tags.described(found.file, stack, data)
        palette = tags.palette_of(stack.first)
        if by_gdal:
            image, palette = gdal.read(path, stack, image)
            image = image if samples is None else replace(image, data=data)
    if stack.masks and (path in segments.BEHIND or not (by_gdal and len(found.stacks) == 1)):
        valid = segments.stack_array(path, stack.masks[0], name, mask=True)
        masked = StoredArray(partial(_masked, valid, image.axes), image.data.shape, bool)
        image = replace(image, marks={"mask band": masked})
    elif by_gdal and len(found.stacks) > 1 and stack.first.index == 0 and not named_sidecars(path):
        image = replace(image, marks={})  # GDAL gives the first page the mask of any other
    image = replace(image, format_only=(*image.format_only, *named_sidecars(path)))
    if not image.geotiff:
        image = replace(image, infrared=_infrared(path, found, stack, image.data))
    if palette is None or image.classes:
        return replace(image, palette=palette)
    return with_palette(image, palette, for_display=found.file.is_imagej)


def _infrared(path: Path, found: Contents, stack: PageStack, data: Any) -> Any:
    """Return the grey page of a picture's size that follows it, as a mask or as an image."""
    size = stack.first.imagelength, stack.first.imagewidth
    if stack.kind == "generic" and stack.part.shape == (2, *size):
        # After a grey picture it has the same tags, so the two were taken for a stack.
        return StoredArray(partial(_second_page, data), size, data.dtype)
    if stack.part.axes.replace("S", "") != "YX":
        return None
    stacks = list(found.stacks.values())
    later = stacks[next(n for n, each in enumerate(stacks) if each is stack) + 1 :]
    for page, owner in (*((each, stack) for each in stack.masks), *zip(later, later, strict=True)):
        if page.part.shape == size and page.first.bitspersample > 1:
            with reopened(found.file):
                return segments.stack_array(path, page, owner.part.name, mask=page is not owner)
    return None


def _second_page(pages: Any, box: Slices) -> np.ndarray:
    return np.asarray(pages[1:2, *box])[0]


def _masked(valid: Any, axes: str, box: Slices) -> np.ndarray:
    masked = valid[box[axes.index("Y")], box[axes.index("X")]] == 0
    masked = np.expand_dims(masked, axes.index("S")) if "S" in axes else masked
    return np.broadcast_to(masked, [part.stop - part.start for part in box])
