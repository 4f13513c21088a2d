"""How an `Image` lies in napari's layers, and the way back from the layers to the `Image`.

The library is always handed an image in its file's order of axes, with all its channels, so that
it gives the pixels that the command gives.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

import wavemend
from wavemend import Image, InputError
from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import derived, is_lazy
from wavemend.gui.layers.drawings import MOST_CHANNELS
from wavemend.gui.layers.records import record, record_in, record_of
from wavemend.io import Place, format_of
from wavemend.io.image import METRES

#: The least rows and columns of a dask chunk; smaller ones cost more in tasks than they save.
_CHUNK_SIDE = 1024
_LETTERS = {"t": "T", "time": "T", "z": "Z", "c": "C", "channel": "C"}


@dataclass(frozen=True, eq=False)
class Arrangement:
    """An image, and where its axes go."""

    image: Image
    #: The image's axis for each axis of a layer.
    axes: tuple[int, ...]
    #: The axis that is not among them: the colours if ``rgb``, else a layer for each entry.
    separate: int | None = None
    rgb: bool = False
    #: The layers' scale that stands for the image's spacing; None if that was taken from them.
    scale: tuple[float, ...] | None = None

    @classmethod
    def of(cls, image: Image) -> "Arrangement":
        """Return the way to show an image: rows and columns last, and channels apart."""
        letters, channel = image.axes, image.channel_axis
        count = 0 if channel is None else image.data.shape[channel]
        rgb = image.colour == "rgb" and "S" in letters and count in (3, 4)
        separate = channel if 1 < count <= MOST_CHANNELS else None
        axes = sorted(set(range(len(letters))) - {separate})
        return cls(
            image, tuple(sorted(axes, key=lambda a: "QTCSZYX".find(letters[a]))), separate, rgb
        )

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
        array = arrays[0] if len(arrays) == 1 else np.stack(arrays, -1)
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
        data, marks = image.overviews[number - 1], dict(image.marks)
        for name in [name for name in marks if not callable(marks[name])]:
            marks[name] = as_dask(marks[name], image.axes)
            for axis, (fine, coarse) in enumerate(zip(image.data.shape, data.shape, strict=True)):
                marks[name] = da.take(marks[name], np.arange(coarse) * fine // coarse, axis)
        return replace(image, data=data, marks=marks, estimated=None, overviews=())


def as_dask(array: Any, letters: str) -> da.Array:
    """Return any array as dask's, in chunks that hold whole chunks of its own."""
    if isinstance(array, da.Array):
        return array
    stored = derived(array.__getitem__, array)
    least = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "S": MOST_CHANNELS}
    own = zip(letters or "YX".rjust(stored.ndim), stored.chunks or [1] * stored.ndim, strict=True)
    chunks = [side * -(-least.get(letter, 1) // side) for letter, side in own]
    return da.from_array(stored, chunks, name=False, fancy=False, meta=np.empty(0, stored.dtype))


def channels_of(viewer: Any, layer: Any) -> dict[int, Any]:
    """Return the layers that show the same image as this one, by their channel."""
    own = record_of(layer)
    if "channel" not in own or not _still_shows(own["arrangement"], layer.data):
        return {0: layer}
    found = {
        record_of(other)["channel"]: other
        for other in (*reversed(viewer.layers), layer)
        if record_of(other).get("arrangement") is own["arrangement"]
        and other.data.shape == layer.data.shape
    }
    return dict(sorted(found.items()))


def axis_name(viewer: Any, layer: Any, axis: int) -> str:
    """Return what the layer, the viewer or the file calls an axis, or else its slider's number."""
    names = [layer.axis_labels[axis], slider := viewer.dims.axis_labels[axis - layer.ndim]]
    if (known := record_of(layer).get("arrangement")) and _still_shows(known, layer.data):
        names.append(known.image.axes[known.axes[axis]].lower().strip("q"))
    return next((name for name in names if name.strip("-0123456789")), f"axis {slider}")


def recall_file(layer: Any) -> None:
    """Give a layer that another reader has opened all that its file says, once."""
    path = layer.source.path
    if (parent := layer.source.parent and layer.source.parent()) is not None:
        recall_file(parent)
        if "file" in record_of(parent) and "wavemend" not in layer.metadata:
            layer.metadata.update(record(file=record_of(parent)["file"]))
    if path is None or layer.source.parent is not None or "wavemend" in layer.metadata:
        return
    # A layer that shows only some of a file still names it, so that it never replaces it.
    layer.metadata.update(record(file=Place(path).absolute()))
    with suppress(InputError):
        # The viewer waits while this reads.
        if Path(path).exists() and not format_of(path).slow:
            image, axes = wavemend.read(path, lazy=True), tuple(range(layer.ndim))
            if (image.data.shape, image.data.dtype) == (layer.data.shape, layer.data.dtype):
                separate, scale = layer.ndim if layer.rgb else None, tuple(layer.scale)
                known = Arrangement(image, axes, separate, layer.rgb, scale)
                layer.metadata.update(record(arrangement=known, file=image.source))


def arrangement_of(layers: Sequence[tuple[Any, ...]]) -> Arrangement:
    """Return the image that some layers show now, given as napari's (data, state) of each."""
    data, state = layers[0][:2]
    known = record_in(state["metadata"]).get("arrangement")
    if known is None or not _still_shows(known, data):
        return _of_plain_layer(_levels(data, state), state, known and known.image)
    image, views = known.image, list(known.views)
    for data, own, *_ in layers:
        views[record_in(own["metadata"]).get("channel", 0)] = _levels(data, own)
    if any(now[0] is not then[0] for now, then in zip(views, known.views, strict=True)):
        finest, *coarser = (known.joined(arrays) for arrays in zip(*views, strict=False))
        image = replace(image, data=finest, overviews=tuple(coarser))
    if known.scale is None or np.allclose(state["scale"], known.scale, atol=0):
        return replace(known, image=image)
    letters = "".join(image.axes[axis] for axis in known.axes)
    return replace(known, image=replace(image, **_geometry(letters, state)), scale=None)


def _still_shows(known: Arrangement, data: Any) -> bool:
    """Whether a layer has the shape that it was given. One derived from it may not."""
    shape = known.image.data.shape
    return tuple(data.shape) == tuple(shape[a] for a in (known.order if known.rgb else known.axes))


def _levels(data: Any, state: Mapping[str, Any]) -> list[Any]:
    """Return a layer's arrays, as such that the library reads whole only if they are in memory."""
    if not state["multiscale"] and not isinstance(data, np.memmap):
        known = isinstance(data, np.ndarray) or is_lazy(data) or hasattr(data, "dims")
        return [data if known else derived(data.__getitem__, data)]
    levels = data if state["multiscale"] else [data]
    return [level if is_lazy(level) else derived(level.__getitem__, level) for level in levels]


def _of_plain_layer(
    levels: list[Any], state: Mapping[str, Any], ancestor: Image | None
) -> Arrangement:
    letters, rgb = "", bool(state.get("rgb"))
    for label, unit in zip(state["axis_labels"][:-2], state["units"], strict=False):
        by_unit = "Z" if str(unit) in METRES else "T" if "second" in str(unit) else "Q"
        letter = _LETTERS.get(label.lower(), by_unit)
        letters += "Q" if letter in letters else letter
    if record_in(state["metadata"]).get("channel_axis") == 0:
        letters = "C"
    count = len(letters := letters + "YX")
    image = Image(
        levels[0],
        axes=letters + "S" * rgb,
        colour="rgb" * rgb,
        alpha=rgb and levels[0].shape[-1] == 4,
        overviews=tuple(levels[1:]),
        source=ancestor.source if ancestor else record_in(state["metadata"]).get("file"),
        **_geometry(letters, state),
    )
    if ancestor is not None:  # a crop or a slice keeps the meaning of its values
        by_value = {name: mark for name, mark in ancestor.marks.items() if callable(mark)}
        image = replace(image, nodata=ancestor.nodata, marks=by_value, classes=ancestor.classes)
    return Arrangement(image, tuple(range(count)), count if rgb else None, rgb)


def _geometry(letters: str, state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the spacing and the units that a layer has been given."""
    steps = zip(letters, np.abs(state["scale"]).tolist(), map(str, state["units"]), strict=True)
    named = [(letter, step, unit) for letter, step, unit in steps if letter in "TZYX"]
    units = {letter: unit for letter, _, unit in named if unit not in ("pixel", "dimensionless")}
    scaled = units or any(step != 1 for _, step, _ in named)
    return {"spacing": {letter: step for letter, step, _ in named if scaled}, "units": units}
