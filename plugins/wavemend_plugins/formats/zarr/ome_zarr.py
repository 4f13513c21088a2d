"""The attributes and the pyramid of an OME-Zarr image. Versions 0.4 and 0.5 are read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wavemend.plugin import Axis, Coordinates, Image, InputError
from wavemend_plugins.formats._shared import letter_of, named_axes, with_known_letters

_NEWEST = (0, 5)
_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
#: A new pyramid ends with a level of at most this side.
_SMALLEST = 1024


def is_image(node: Any) -> bool:
    """Say whether a node is a group with OME's pyramid. Others use that key for other things."""
    pyramids = node.attrs.get("multiscales")
    if hasattr(node, "shape") or isinstance(node.attrs.get("ome"), dict):
        return not hasattr(node, "shape") and "multiscales" in node.attrs["ome"]
    try:
        first = pyramids[0]["datasets"][0]["path"]
    except (TypeError, LookupError):
        return False
    return first not in node or hasattr(node[first], "shape")


def is_ome(group: Any) -> bool:
    """Say whether a group is an image, or one of OME's collections of them."""
    kinds = {"ome": dict, "plate": dict, "well": dict, "bioformats2raw.layout": int}
    return is_image(group) or any(isinstance(group.attrs.get(k), v) for k, v in kinds.items())


def level_paths(attributes: Mapping[str, Any]) -> list[str]:
    """Return the paths of a group's levels, finest first; none if it is no image."""
    ome = attributes.get("ome", attributes)
    if not ome.get("multiscales"):
        return []
    version = str(ome.get("version", "0.4"))
    if tuple(int(part) if part.isdecimal() else 99 for part in version.split(".")[:2]) > _NEWEST:
        raise InputError(f"It is OME-Zarr {version}, and this wavemend reads up to 0.5.")
    # Several pyramids may rest on the same finest level.
    pyramids = [[level["path"] for level in each["datasets"]] for each in ome["multiscales"]]
    return list(dict.fromkeys(p for paths in pyramids if paths[0] == pyramids[0][0] for p in paths))


def named_paths(attributes: Mapping[str, Any]) -> list[str]:
    """Return the members that a group names: levels, labels, a plate's wells, a well's fields."""
    ome = attributes.get("ome", attributes)
    entries = [*ome.get("plate", {}).get("wells", ()), *ome.get("well", {}).get("images", ())]
    return [*level_paths(attributes), *ome.get("labels", ()), *(e["path"] for e in entries)]


def is_labels(attributes: Mapping[str, Any]) -> bool:
    """Say whether an image declares itself to hold labels."""
    return "image-label" in attributes.get("ome", attributes)


def fields(attributes: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the axes, spacing, units, coordinates and channel names of the finest level."""
    ome = attributes.get("ome", attributes)
    pyramid, rank = ome["multiscales"][0], len(shape)
    # Before 0.4, axes were bare names or implied.
    axes = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in pyramid.get("axes", _ORDER[-rank:])
    ]
    spatial = iter("ZYX"[-sum(axis.get("type") == "space" for axis in axes) :])
    named = [letter_of(axis["name"]) for axis in axes]
    typed = [next(spatial) if a.get("type") == "space" else letter_of(a.get("type")) for a in axes]
    letters = "".join(t if n == "Q" else n for n, t in zip(named, typed, strict=True))
    scale, shift = np.ones(rank), np.zeros(rank)
    for holder in (pyramid["datasets"][0], pyramid):
        for step in holder.get("coordinateTransformations", ()):
            scale *= step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    units = {a: axis["unit"] for a, axis in zip(letters, axes, strict=True) if "unit" in axis}
    spacing = {a: s for a, s in zip(letters, scale.tolist(), strict=True) if a in "TZYX" and s > 0}
    names = tuple(str(c.get("label", "")) for c in ome.get("omero", {}).get("channels", ()))
    positions = {
        n: Axis.regular(shift[n], scale[n], shape[n], units.get(a, ""), implied=not shift[n])
        for n, a in enumerate(letters)
        if a in spacing
    }
    return {
        "axes": named_axes(letters),
        "coordinates": Coordinates(positions),
        "spacing": spacing if units or (scale != 1).any() else {},
        "units": units,
        "channel_names": names if any(names) else (),
    }


def new_pyramid(image: Image) -> tuple[str, tuple[int, ...], list[tuple[int, ...]], dict[str, Any]]:
    """Plan an image of version 0.5, which fixes the order of axes.

    Returns its axes, their places in ``image``, each level's shape and the group's attributes.
    """
    letters = with_known_letters(image.axes if "C" in image.axes else image.axes.replace("S", "C"))
    if set(letters) - set(_ORDER):
        raise InputError(f"OME-Zarr cannot hold axes {image.axes}. Write a plain .zarr instead.")
    axes = "".join(letter for letter in _ORDER if letter in letters)
    order = tuple(letters.index(letter) for letter in axes)
    shapes = [tuple(image.data.shape[axis] for axis in order)]
    while max(shapes[-1][-2:]) > _SMALLEST and min(shapes[-1][-2:]) > 1:
        shapes.append((*shapes[-1][:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    even = {
        letters[number]: axis
        for number, axis in image.coordinates.axes.items()
        if letters[number] in image.spacing and axis.unit == image.units.get(letters[number], "")
    }
    steps = np.array([image.spacing.get(letter, 1.0) for letter in axes])
    origin = np.array([even[letter].positions[0] if letter in even else 0 for letter in axes])
    datasets, centred = [], not image.classes
    for level in range(len(shapes)):
        scale = steps * [2**level if letter in "YX" else 1 for letter in axes]
        shift = origin + (scale - steps) / 2 * centred
        transformations = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": shift.tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
    described = [
        {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        | ({"unit": image.units[letter]} if letter in image.units else {})
        for letter in axes
    ]
    kind = "nearest" if image.classes else "mean"
    pyramid = {"name": "image", "type": kind, "axes": described, "datasets": datasets}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    if image.classes and image.data.dtype.kind in "iu":
        ome["image-label"] = {}
    if image.channel_names:
        dtype = image.data.dtype
        low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
        window = {"min": low, "max": high, "start": low, "end": high}
        channels = [{"label": n, "color": "FFFFFF", "window": window} for n in image.channel_names]
        ome["omero"] = {"channels": channels}
    return axes, order, shapes, {"ome": ome}
