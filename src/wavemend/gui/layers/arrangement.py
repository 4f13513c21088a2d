"""How an `Image` lies in napari's layers, and the way back from the layers to the `Image`.

The library is always handed an image in its file's order of axes, with all its channels, so that
it gives the pixels that the command gives.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from wavemend import Image
from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import derived, is_lazy
from wavemend.gui.layers.geometry import as_placed
from wavemend.gui.layers.records import record_of
from wavemend.io.cf import as_image

#: A file with more channels than this has them on a slider.
_MOST_CHANNELS = 7
#: The least rows and columns of a dask chunk; smaller ones cost more in tasks than they save.
_CHUNK_SIDE = 1024


@dataclass(frozen=True, eq=False)
class Arrangement:
    """An image, and where its axes go."""

    image: Image
    #: The image's axis for each axis of a layer.
    axes: tuple[int, ...]
    #: The axis that is not among them: the colours if ``rgb``, else a layer for each entry.
    separate: int | None = None
    rgb: bool = False
    #: Whether the layers began where the image lies, and whether they have revised that since.
    opened: bool = False
    revised: bool = False
    #: What the layers have and the image lacks, in words.
    unsaved: tuple[str, ...] = ()

    @classmethod
    def of(cls, image: Image) -> "Arrangement":
        """Return the way to show an image: rows and columns last, and channels apart."""
        letters, channel = image.axes, image.channel_axis
        count = 0 if channel is None else image.data.shape[channel]
        rgb = image.colour == "rgb" and "S" in letters and count in (3, 4)
        separate = channel if 1 < count <= _MOST_CHANNELS else None
        axes = sorted(set(range(len(letters))) - {separate})
        axes.sort(key=lambda axis: "QTCSZYX".find(letters[axis]))
        return cls(image, tuple(axes), separate, rgb, opened=True)

    def __deepcopy__(self, memo: Any) -> "Arrangement":
        return self  # napari copies the metadata of layers that it splits

    @property
    def order(self) -> tuple[int, ...]:
        """The layer's axes, then the separate one."""
        return self.axes if self.separate is None else (*self.axes, self.separate)

    @cached_property
    def views(self) -> list[list[Any]]:
        """Each layer's arrays, the finest first."""
        levels = [self.apart(level) for level in (self.image.data, *self.image.overviews)]
        return [list(arrays) for arrays in zip(*levels, strict=True)]

    def fits(self, layer: Any) -> bool:
        """Whether a layer has the shape that this gives it. One derived from it may not."""
        shape, axes = self.image.data.shape, self.order if self.rgb else self.axes
        return tuple(layer.data.shape) == tuple(shape[axis] for axis in axes)

    def placed_as(self, layer: Any) -> "Arrangement":
        """Return the same with the scale, units and position that a layer has been given."""
        image, lost = as_placed(self.image, self.axes, layer, self.opened)
        unsaved = tuple(dict.fromkeys((*self.unsaved, *lost)))
        revised = self.revised or image.spacing is not self.image.spacing
        return replace(self, image=image, revised=revised, unsaved=unsaved)

    def apart(self, array: Any) -> list[Any]:
        """Return an array that has the image's axes as an array for each layer."""
        array = array if isinstance(array, np.ndarray) else as_dask(array, self.image.axes)
        array = array.transpose(self.order)
        if self.separate is None or self.rgb:
            return [array]
        return [array[..., channel] for channel in range(array.shape[-1])]

    def joined(self, arrays: Sequence[Any]) -> Any:
        """Undo `apart`."""
        arrays = [a if isinstance(a, np.ndarray) else as_dask(a, "") for a in arrays]
        array = arrays[0] if len(arrays) == 1 else _stacked(arrays)
        return array.transpose(np.argsort(self.order).tolist())

    def image_box(self, box: Box) -> Box:
        """Return the box of the image that a box of its layers shows."""
        parts = dict(zip(self.axes, box, strict=True))
        return tuple(parts.get(a, slice(0, n)) for a, n in enumerate(self.image.data.shape))

    def holding(self, data: Any, *overviews: Any) -> "Arrangement":
        """Return the same for restored pixels."""
        return replace(self, image=replace(self.image.with_data(data), overviews=overviews))

    def level(self, number: int) -> Image:
        """Return one resolution as an image. A coarse one samples the file's masks."""
        image = self.image
        if number == 0:
            return replace(image, overviews=())
        data = image.overviews[number - 1]
        marks = {n: m if callable(m) else self.sampled(m, number) for n, m in image.marks.items()}
        return replace(image, data=data, marks=marks, estimated=None, overviews=())

    def sampled(self, array: Any, level: int) -> da.Array:
        """Return the samples of a full-sized array that a coarser level has."""
        array = as_dask(array, self.image.axes)
        for axis, count in enumerate(self.image.overviews[level - 1].shape):
            array = da.take(array, np.arange(count) * array.shape[axis] // count, axis)
        return array


def as_dask(array: Any, letters: str) -> da.Array:
    """Return any array as dask's, in chunks that hold whole chunks of its own."""
    if isinstance(array, da.Array):
        return array
    stored = derived(array.__getitem__, array)
    least = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "S": _MOST_CHANNELS}
    own = zip(letters or "YX".rjust(stored.ndim), stored.chunks or [1] * stored.ndim, strict=True)
    chunks = [side * -(-least.get(letter, 1) // side) for letter, side in own]
    return da.from_array(stored, chunks, name=False, fancy=False, meta=np.empty(0, stored.dtype))


def axis_name(viewer: Any, layer: Any, axis: int, unnamed: str = "") -> str:
    """Return what the layer, the viewer or the file calls an axis, or else its slider's number."""
    names = [layer.axis_labels[axis], slider := viewer.dims.axis_labels[axis - layer.ndim]]
    if (known := record_of(layer).get("arrangement")) and known.fits(layer):
        names.append(known.image.axes[known.axes[axis]].lower().strip("q"))
    return next((name for name in names if name.strip("-0123456789")), unnamed or f"axis {slider}")


def arrangement_of(sources: Mapping[int, Any]) -> Arrangement:
    """Return the image that the layers of some channels show now."""
    first = next(iter(sources.values()))
    known = record_of(first).get("arrangement")
    if known is None or not known.fits(first):
        return of_plain_layer(first, known).placed_as(first)
    views = [arrays_of(sources[n]) if n in sources else old for n, old in enumerate(known.views)]
    if any(now[0] is not then[0] for now, then in zip(views, known.views, strict=True)):
        finest, *coarser = (known.joined(arrays) for arrays in zip(*views, strict=False))
        known = replace(known, image=replace(known.image, data=finest, overviews=tuple(coarser)))
    return known.placed_as(first)


def of_plain_layer(layer: Any, ancestor: Arrangement | None) -> Arrangement:
    """Return a layer's pixels as an image. A crop or a slice keeps the meaning of its values."""
    own, rgb, (finest, *coarser) = record_of(layer), getattr(layer, "rgb", False), arrays_of(layer)
    letters = "CYX" if own.get("channel_axis") == 0 else "YX".rjust(layer.ndim, "Q")
    image = Image(finest, axes=letters + "S" * rgb, overviews=(*coarser,), source=own.get("file"))
    if rgb:
        image = replace(image, colour="rgb", alpha=finest.shape[-1] == 4)
    elif (labelled := as_image(finest)) is not None:  # a DataArray has dates and a range
        named = labelled.axes if labelled.axes.endswith("YX") else letters
        image = replace(image, axes=named, coordinates=labelled.coordinates)
        image = replace(image, valid_range=labelled.valid_range)
        image = replace(image, spacing=labelled.spacing, units=labelled.units)
    if old := ancestor and ancestor.image:
        by_value = {name: mark for name, mark in old.marks.items() if callable(mark)}
        image = replace(image, nodata=old.nodata, marks=by_value, classes=old.classes)
        image = replace(image, source=old.source, valid_range=old.valid_range, scaling=old.scaling)
    unsaved = (f"the metadata of {image.source.name}",) if image.source else ()
    colours = layer.ndim if rgb else None
    return Arrangement(image, tuple(range(layer.ndim)), colours, rgb, unsaved=unsaved)


def arrays_of(layer: Any) -> list[Any]:
    """Return a layer's arrays, as such that the library reads whole only if they are in memory."""
    data = layer.data
    if not layer.multiscale and not isinstance(data, np.memmap):
        known = isinstance(data, np.ndarray) or is_lazy(data) or hasattr(data, "dims")
        return [data if known else derived(data.__getitem__, data)]
    levels = data if layer.multiscale else [data]
    return [level if is_lazy(level) else derived(level.__getitem__, level) for level in levels]


def _stacked(arrays: Sequence[Any]) -> Any:
    """Stack arrays along a last axis. Evenly spaced views of one array need no copy."""
    first = arrays[0]
    if all(type(a) is np.ndarray and a.base is first.base is not None for a in arrays):
        steps = set(np.diff([array.ctypes.data for array in arrays]).tolist())
        if len(steps) == len({(a.strides, a.dtype) for a in arrays}) == 1:
            shape, strides = (*first.shape, len(arrays)), (*first.strides, steps.pop())
            return np.lib.stride_tricks.as_strided(first, shape, strides, writeable=False)
    return np.stack(arrays, -1)
