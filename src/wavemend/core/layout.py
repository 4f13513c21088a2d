"""Which axes of an array are space, channels and independent planes."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Index, Shape, indices
from wavemend.core.errors import InputError


@dataclass(frozen=True)
class Layout:
    """The roles of the axes of an array of ``shape``. Axis numbers are not negative."""

    shape: tuple[int, ...]
    channel_axis: int | None
    axes: tuple[int, ...]

    @classmethod
    def of(
        cls, shape: tuple[int, ...], channel_axis: int | None, axes: Sequence[int] | None
    ) -> "Layout":
        """Check the axes that a user named, and fill in the default spatial ones."""
        if len(shape) < 2 + (channel_axis is not None) or 0 in shape:
            raise InputError(
                f"An image needs two spatial axes that are not empty, but its shape is {shape}"
                + ("." if channel_axis is None else " and one axis holds channels.")
            )
        channel = None if channel_axis is None else _axis(channel_axis, shape, "channel_axis")
        if axes is None:
            return cls(shape, channel, tuple(a for a in range(len(shape)) if a != channel)[-2:])
        spatial = tuple(_axis(axis, shape, "axes") for axis in np.ravel(axes).tolist())
        if len(spatial) not in (2, 3) or len(set(spatial) - {channel}) != len(spatial):
            raise InputError(
                f"axes must be two or three different axes besides the channel axis, not {axes}."
            )
        return cls(shape, channel, spatial)

    @cached_property
    def plane_axes(self) -> tuple[int, ...]:
        """The axes along which the planes of a stack lie."""
        return tuple(a for a in range(len(self.shape)) if a not in (self.channel_axis, *self.axes))

    @cached_property
    def plane_counts(self) -> Shape:
        """The number of planes along each of `plane_axes`."""
        return tuple(self.shape[axis] for axis in self.plane_axes)

    @cached_property
    def plane_shape(self) -> Shape:
        """The lengths of the spatial axes."""
        return tuple(self.shape[axis] for axis in sorted(self.axes))

    @property
    def plane_count(self) -> int:
        """The number of planes."""
        return math.prod(self.plane_counts)

    @property
    def channels(self) -> int:
        """The number of channels."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    def planes(self) -> Iterator[Index]:
        """Yield the index of every plane."""
        return indices(self.plane_counts)

    def number(self, plane: Index) -> int:
        """Return a plane's place among `planes`."""
        number = 0
        for place, count in zip(plane, self.plane_counts, strict=True):
            number = number * count + place
        return number

    def place(self, plane: Index, box: Box) -> Box:
        """Return where a box of one plane lies in the whole array, with all of its channels."""
        places = dict(zip(sorted(self.axes), box, strict=True))
        places |= {axis: slice(i, i + 1) for axis, i in zip(self.plane_axes, plane, strict=True)}
        return tuple(places.get(axis, slice(0, n)) for axis, n in enumerate(self.shape))

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Return part of a plane (channels, *spatial) with the axes of the whole array."""
        channels = () if self.channel_axis is None else (self.channel_axis,)
        order = (*self.plane_axes, *channels, *sorted(self.axes))
        values = (values if channels else values[0])[(None,) * len(self.plane_axes)]
        return values.transpose(np.argsort(order))

    def view(self, array: Any) -> Any:
        """Return ``array`` with its axes in the order (*planes, channels, *spatial)."""
        channel = self.channel_axis
        if channel is None:
            array, channel = array[..., None], array.ndim
        return array.transpose((*self.plane_axes, channel, *sorted(self.axes)))

    def broadcast_shape(self, shape: tuple[int, ...], name: str = "mask") -> tuple[int, ...]:
        """Return ``shape`` with 1 for each of the image's axes that such a mask leaves out."""
        every = range(len(self.shape))
        beside_channels = [axis for axis in every if axis != self.channel_axis]
        for kept in (every, sorted(self.axes), beside_channels, every):
            kept = list(kept)[-len(shape) :] if len(shape) >= 2 else []
            full = tuple(shape[kept.index(a)] if a in kept else 1 for a in every)
            if len(kept) == len(shape) >= 2 and all(
                full[a] == self.shape[a] or (full[a] == 1 and a not in sorted(self.axes)[-2:])
                for a in every
            ):
                return full
        raise InputError(
            f"The {name} has shape {shape}, which does not fit the image's shape {self.shape}. "
            f"Give it the image's shape, or that of its spatial axes, "
            f"{tuple(self.shape[axis] for axis in sorted(self.axes))}."
        )


def _axis(axis: Any, shape: tuple[int, ...], name: str) -> int:
    if not isinstance(axis, numbers.Integral) or not -len(shape) <= int(axis) < len(shape):
        raise InputError(f"{name} names axis {axis!r}, which an image of shape {shape} lacks.")
    return int(axis) % len(shape)


def guess_channel_axis(shape: tuple[int, ...], mask_shape: tuple[int, ...] | None) -> int | None:
    """Return -1 for an image that can only be meant as (rows, columns, channels), else None."""
    if len(shape) != 3:
        return None
    if mask_shape is not None and len(mask_shape) == 2:
        return -1 if mask_shape == shape[:2] != shape[1:] else None
    # Nobody means a stack of many planes that are three or four pixels wide.
    return -1 if shape[2] in (3, 4) and min(shape[:2]) > 4 else None
