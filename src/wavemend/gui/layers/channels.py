"""Which layers show one image, and the file behind a layer that another reader has opened."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import wavemend
from wavemend import InputError
from wavemend.gui.layers.arrangement import Arrangement, arrays_of, of_plain_layer
from wavemend.gui.layers.placing import read_box
from wavemend.gui.layers.records import record, record_of
from wavemend.io import Place, format_of


def channels_of(layers: Sequence[Any], layer: Any) -> dict[int, Any]:
    """Return those of some layers that show the same image as this one, by their channel."""
    own = record_of(layer)
    if "split" in own or not _is_arranged(layer):
        _recall(layers, layer)
        own = record_of(layer)
    if "channel" not in own or not _is_arranged(layer):
        return {0: layer}
    found = {
        record_of(other)["channel"]: other
        for other in (*reversed(layers), layer)
        if record_of(other).get("arrangement") is own["arrangement"] and _is_arranged(other)
    }
    return dict(sorted(found.items()))


def channel_names(sources: dict[int, Any]) -> dict[int, str]:
    """Return a name for each channel that is no plane of a slider; nothing if there is but one."""
    first, *others = sources.values()
    if first.rgb:
        return dict(enumerate(("red", "green", "blue", "alpha")[: first.data.shape[-1]]))
    return {channel: layer.name for channel, layer in sources.items()} if others else {}


def _is_arranged(layer: Any) -> bool:
    known = record_of(layer).get("arrangement")
    return known is not None and known.fits(layer)


def _recall(layers: Sequence[Any], layer: Any) -> None:
    """Note the file that a layer came from, and join it to those that were split off with it."""
    kin = _split_with(layers, layer)
    informed = next((each for each in kin if record_of(each)), layer)
    if "wavemend" not in informed.metadata:
        _recall_file(informed)
    own = record_of(informed)
    if len(kin) <= record_of(layer).get("split", 1):
        return
    # napari adds the channels one by one, so the last one to come settles what they are.
    whole = own.get("whole", own.get("arrangement"))
    shown = (whole and _within(whole, kin)) or _stacked(kin, of_plain_layer(informed, whole))
    for channel, each in enumerate(kin):
        joined = {"arrangement": shown, "channel": channel, "split": len(kin), "whole": whole}
        each.metadata = each.metadata | record(**own | joined)


def _recall_file(layer: Any) -> None:
    path = layer.source.path
    if (parent := layer.source.parent and layer.source.parent()) is not None:
        _recall([parent], parent)
        layer.metadata.update(record(file=record_of(parent).get("file")))
    if path is None or layer.source.parent is not None:
        return
    # A layer that shows only some of a file still names it, so that it never replaces it.
    layer.metadata.update(record(file=Place(path).absolute()))
    with suppress(InputError):
        # The viewer waits while this reads.
        if Path(path).exists() and not format_of(path).slow:
            image = wavemend.read(path, lazy=True)
            count = image.data.ndim - (rgb := bool(getattr(layer, "rgb", False)))
            if image.data.dtype == layer.data.dtype:
                known = Arrangement(image, tuple(range(count)), count if rgb else None, rgb)
                layer.metadata.update(record(arrangement=known, file=image.source))


def _split_with(layers: Sequence[Any], layer: Any) -> list[Any]:
    """Return the layers that were cut from one array with this one, and are shown as channels."""

    def traits(each: Any) -> Any:
        own, array = record_of(each), _bare(each)
        free = "source" not in own and ("split" in own or not _is_arranged(each))
        if not free or getattr(each, "rgb", True):
            return None
        if hasattr(array, "dask"):
            origin = each.source.path or frozenset(array.dask.dependencies.get(array.name, ()))
        else:
            origin = id(array.base) if getattr(array, "base", None) is not None else None
        origin = origin or each.source.path
        return origin and (origin, array.shape, array.dtype, *each.scale, *each.translate)

    def address(each: Any) -> Any:
        array = _bare(each)
        return array.ctypes.data if isinstance(array, np.ndarray) else getattr(array, "name", each)

    if not (wanted := traits(layer)):
        return [layer]
    group: dict[Any, Any] = {}
    for each in (each for each in layers if hasattr(each, "rgb") and traits(each) == wanted):
        if address(each) in group:  # the same array was split again
            if layer in group.values():
                break
            group = {}
        group[address(each)] = each
    kin = list(group.values())
    mixed = any(each.blending == "additive" or each.colormap != layer.colormap for each in kin)
    if layer not in kin or not mixed:
        return [layer]
    return sorted(kin, key=address) if isinstance(wanted[0], int) else kin


def _bare(layer: Any) -> Any:
    array = layer.data[0] if layer.multiscale else layer.data
    return array.data if hasattr(array, "dims") else array


def _within(whole: Arrangement, kin: Sequence[Any]) -> Arrangement | None:
    """Return the image that the layers were split from, if they are all of it."""
    arrays = [arrays_of(layer)[0] for layer in kin]
    *planes, rows, columns = arrays[0].shape
    # Two axes may have the same length, and only the pixels tell which one was split.
    box = (*[slice(2)] * len(planes), slice(rows // 2, rows // 2 + 1), slice(min(columns, 512)))
    for axis in sorted(whole.order, key=lambda axis: axis != whole.image.channel_axis):
        rest = tuple(other for other in whole.order if other != axis)
        shown = replace(whole, axes=rest, separate=axis, rgb=False)
        if shown.fits(kin[0]) and whole.image.data.shape[axis] == len(kin):
            pairs = zip((levels[0] for levels in shown.views), arrays, strict=True)
            if all(np.array_equal(read_box(a, box), read_box(b, box), True) for a, b in pairs):
                return shown
    return None


def _stacked(kin: Sequence[Any], plain: Arrangement) -> Arrangement:
    """Return the layers as the channels of a new image, given one of them as an image."""
    first, second = (arrays_of(layer)[0] for layer in kin[:2])
    place = 0
    if isinstance(first, np.ndarray) and first.base is getattr(second, "base", None) is not None:
        place = sum(step > second.ctypes.data - first.ctypes.data for step in first.strides[:-2])
    others = plain.image.axes.replace("C", "Q")
    letters = others[:place] + "C" + others[place:]
    shown = replace(plain, axes=tuple(a + (a >= place) for a in plain.axes), separate=place)
    finest, *coarser = map(shown.joined, zip(*map(arrays_of, kin), strict=False))
    names = tuple(layer.name for layer in kin)
    along = plain.image.coordinates.rearranged([*plain.axes[:place], None, *plain.axes[place:]])
    image = replace(plain.image, data=finest, axes=letters, coordinates=along, channel_names=names)
    return replace(shown, image=replace(image, overviews=tuple(coarser)))
