"""The mask flags of ``wavemend inpaint``, applied to an image that is read box by box."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid
from wavemend.arrays.lazy import Windowed
from wavemend.cli.holes import HoleFinder, MaskFlags, without_nodata
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.masks import find_holes
from wavemend.core.method import Traits, choose_method
from wavemend.io import Image
from wavemend.io.mask_files import read_mask
from wavemend.io.stored import rearranged
from wavemend.tiling.inputs import Inputs
from wavemend.tiling.job import Job
from wavemend.tiling.selection import LeftAlone


def marked_job(
    source: Path,
    image: Image,
    finder: HoleFinder,
    *,
    method: str,
    options: dict[str, Any],
    noise: float,
    tile: int | None,
) -> tuple[Job, LeftAlone | None]:
    """Return the job that fills what the flags choose, and the holes that they leave alone."""
    flags = finder.flags
    finder.check_alpha(image)
    mask, ignore = (
        None if path is None else read_mask(finder.file_for(path, source), image, lazy=True)
        for path in (flags.mask, flags.ignore)
    )
    layout = finder.axes.layout(image, None if mask is None else mask.shape)
    inputs = Inputs.of_pixels(
        image.data,
        mask,
        noise=noise,
        channel_axis=layout.channel_axis,
        axes=layout.axes,
        ignore=ignore,
        spacing=finder.axes.voxel_size(image, layout),
    )
    chosen = choose_method(method, options, Traits.of(inputs))
    side = inputs.tile_side(chosen, tile)
    selects = flags.max_hole_size is not None or flags.enclosed_only
    rules = (flags.missing_value, image.nodata) != (None, None) or flags.mask_from_alpha
    if not (rules or selects or flags.invert_mask or flags.grow):
        return Job(inputs, chosen, side), None
    if image.nodata is not None and image.colour == "rgb" and layout.channel_axis is None:
        raise InputError("Its nodata is a colour, so streaming needs the colours as channels.")
    opaque = _most_opaque(image.data, layout) if flags.mask_from_alpha else None
    blank = Image(
        np.zeros([1] * len(image.axes)), axes=image.axes, colour=image.colour, nodata=image.nodata
    )
    marks = _Marks(flags, blank, layout, opaque)
    left_alone = None
    if selects:
        bare = replace(inputs, marking=replace(marks, flags=replace(flags, grow=0)))
        left_alone = LeftAlone(Job(bare, chosen, side), flags.max_hole_size, flags.enclosed_only)
        inputs = replace(inputs, arrays=inputs.arrays | {"ignore mask": left_alone})
    return Job(replace(inputs, marking=marks), chosen, side), left_alone


@dataclass(frozen=True)
class _Marks:
    """The rules that need no more of the image than a window."""

    flags: MaskFlags
    #: The image's metadata, without pixels.
    blank: Image
    layout: Layout
    #: The greatest alpha in the whole image, if less than that is missing.
    opaque: float | None

    @property
    def halo(self) -> int:
        return self.flags.grow

    def __call__(
        self, image: np.ndarray, mask: np.ndarray | None, ignore: np.ndarray | None
    ) -> np.ndarray:
        pixels, channel_axis = (
            without_nodata(replace(self.blank, data=image)),
            self.layout.channel_axis,
        )
        if self.opaque is not None:
            alpha = image.take([-1], channel_axis)
            clear = np.broadcast_to((alpha <= 0) | (alpha < self.opaque), image.shape)
            pixels = np.ma.MaskedArray(pixels, clear)
        return find_holes(
            pixels,
            mask,
            missing_value=self.flags.missing_value,
            invert_mask=self.flags.invert_mask,
            grow=self.flags.grow,
            ignore=ignore,
            channel_axis=channel_axis,
            axes=self.layout.axes,
        ).mask


def _most_opaque(pixels: Any, layout: Layout) -> float:
    axis, shape = layout.channel_axis, layout.shape
    if axis is None or shape[axis] not in (2, 4):
        raise InputError(
            f"--mask-from-alpha needs an alpha channel, which this image of shape {shape} lacks. "
            "Give a mask instead."
        )
    limit = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else np.inf
    sides = [1024 if a == axis or a in sorted(layout.axes)[-2:] else 1 for a in range(len(shape))]
    grid, most = Grid.regular(shape, sides), -np.inf
    for index in grid.indices():
        most = np.fmax.reduce(pixels[grid.box(index)].take(-1, axis), None, float, initial=most)
        if most >= limit:
            break
    return float(most)


def filled_map(job: Job, image: Image, channels_agree: bool) -> Image:
    """Return what `Image.map_of` would for the job's holes, with lazy pixels."""
    axis = image.channel_axis
    # A few samples with the same axes show what becomes of the channels.
    sample = np.zeros([2 if a == axis else 1 for a in range(len(image.axes))], bool)
    sample.flat[0] = not channels_agree
    small = image.map_of(sample)
    axes: list[int | None] = [a for a in range(sample.ndim) if a != axis]
    if small.axes == image.axes:
        axes = list(range(sample.ndim))
    elif len(small.axes) == sample.ndim:
        axes.insert(0, axis)
    return replace(small, data=rearranged(_Filled(job), axes))


class _Filled(Windowed):
    def __init__(self, job: Job) -> None:
        self._job, self.shape, self.dtype = job, job.layout.shape, np.dtype(np.uint8)

    def __getitem__(self, box: Box) -> np.ndarray:
        job, layout = self._job, self._job.layout
        values = np.empty([part.stop - part.start for part in box], np.uint8)
        spatial = tuple(box[axis] for axis in sorted(layout.axes))
        channels = slice(None) if layout.channel_axis is None else box[layout.channel_axis]
        view = layout.view(values)
        for index in np.ndindex(view.shape[: len(layout.plane_axes)]):
            plane = tuple(box[a].start + i for a, i in zip(layout.plane_axes, index, strict=True))
            view[index] = job.read(plane, spatial).lost[channels] * np.uint8(255)
        return values
