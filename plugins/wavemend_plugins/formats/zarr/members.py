"""The images in a Zarr store: arrays and OME-Zarr pyramids, at any depth."""

import base64
import itertools
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import zarr

from wavemend.plugin import Image, InputError, Part, Place, StoredArray
from wavemend_plugins.formats._companions import is_companion
from wavemend_plugins.formats._shared import Reopening, named_axes
from wavemend_plugins.formats.zarr import ome_zarr
from wavemend_plugins.formats.zarr.stores import open_root

#: The name of the image at the top of a store.
TOP = "image"
_LABELS = re.compile(r"(^|[/_-])(labels|segmentations?|classes)($|[/_-])", re.IGNORECASE)
_MAX_DEPTH = 8


@dataclass(frozen=True)
class Member:
    """An image, and the paths in the store of its levels, the finest first."""

    image: Image
    levels: list[str]
    ome: bool


def parts(place: Place) -> list[Part]:
    """List the images. Labels, and arrays that are named as masks or errors, are no pictures."""
    root, found = open_root(place), []
    pyramids = [node for node in nodes(root) if _level_paths(node)]
    levels = {node[path].path for node in pyramids for path in _level_paths(node)}
    arrays = [n for n in nodes(root) if isinstance(n, zarr.Array) and n.path not in levels]
    for node in (*pyramids, *arrays):
        name, plain = node.path or TOP, isinstance(node, zarr.Array)
        if (
            plain
            and node.path
            and (node.ndim < 2 or node.dtype.kind not in "biuf" or not node.size)
        ):
            found.append(Part(name, picture=False))
            continue
        image = _member(place, node).image
        aside = image.classes or (plain and (bool(pyramids) or is_companion(name)))
        found.append(Part(name, image.data.shape, image.data.dtype.name, image.axes, not aside))
    images = [part for part in found if part.shape]
    if not images:
        listing = ", ".join(part.name for part in found[:8]) or "nothing that can be listed"
        raise InputError(f"It is a Zarr group that holds {listing}, and no image.")
    if any(part.picture for part in found):
        return found
    return [replace(part, picture=part is images[0]) for part in found]


def member(place: Place, name: str) -> Member:
    """Return one of `parts`."""
    root = open_root(place)
    return _member(place, root if isinstance(root, zarr.Array) or name not in root else root[name])


def nodes(node: Any, depth: int = 0) -> Iterator[Any]:
    """Yield an array, or a group and all that is in it."""
    yield node
    if isinstance(node, zarr.Group) and depth < _MAX_DEPTH:
        for child in _children(node):
            yield from nodes(child, depth + 1)


def can_list(root: Any) -> bool:
    """Say whether all members of a store are known. A web server does not list them."""
    if isinstance(root, zarr.Array) or root.metadata.consolidated_metadata is not None:
        return True
    return not str(getattr(root.store, "path", "")).startswith(("http://", "https://"))


def _children(group: zarr.Group) -> list[Any]:
    if can_list(group):
        with warnings.catch_warnings(action="ignore"):  # about files that are no part of Zarr
            return [child for _, child in sorted(group.members(), key=lambda m: (len(m[0]), m[0]))]
    numbered = itertools.takewhile(group.__contains__, map(str, itertools.count()))
    paths = [
        *ome_zarr.named_paths(group.attrs),
        "labels",
        "OME",
        *itertools.islice(numbered, 10**4),
    ]
    found = (group.get(path) for path in dict.fromkeys(p.partition("/")[0] for p in paths))
    children = [child for child in found if child is not None]
    # The rows of a plate, and the folders of some levels, name nothing within them.
    return children + [
        group[path] for path in dict.fromkeys(paths) if "/" in path and path in group
    ]


def _level_paths(node: Any) -> list[str]:
    return ome_zarr.level_paths(node.attrs) if isinstance(node, zarr.Group) else []


def _member(place: Place, node: Any) -> Member:
    # The path may lead into a store, as cells.zarr/labels/nuclei does.
    outer, _, inner = place.location.partition("?")[0].replace("\\", "/").rpartition(".zarr/")
    within = f"{inner if outer else ''}/{node.path}"
    labels = bool(_LABELS.search(f"{within}/{place.name.removesuffix('.zarr')}"))
    if isinstance(node, zarr.Array):
        levels, fields = [node], _array_fields(node)
    else:
        levels = [node[path] for path in _level_paths(node)]
        fields = _array_fields(levels[0]) | ome_zarr.fields(node.attrs, levels[0].ndim)
        fields["format_only"] = ("OME-Zarr metadata",)
        labels = ome_zarr.is_labels(node.attrs) or "labels" in within.split("/")
    data, *overviews = (
        StoredArray(Reopening(_array, place, a.path, opened=a), a.shape, a.dtype, a.chunks)
        for a in levels
    )
    classes = labels and (data.dtype.kind != "f" or isinstance(node, zarr.Group))
    image = Image(data, overviews=tuple(overviews), classes=classes, **fields)
    return Member(image, [level.path for level in levels], isinstance(node, zarr.Group))


def _array(place: Place, path: str) -> Any:
    return open_root(place)[path] if path else open_root(place)


def _array_fields(array: Any) -> dict[str, Any]:
    """Return an array's axes, and the markers that xarray would mask."""
    attributes = array.attrs.asdict()
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS")
    given = [attributes.get(key) for key in ("_FillValue", "missing_value", "nodata")]
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        given.insert(0, array.metadata.fill_value)
    markers = [_number(v) for each in given for v in (each if isinstance(each, list) else [each])]
    found = [*dict.fromkeys(m for m in markers if m is not None and m == m)]
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    packed = f"Values are as stored; the physical value is {offset} + {scale} × value."
    return {
        "axes": named_axes(names) if names and len(names) == array.ndim else "",
        "nodata": found[0] if found else None,
        "marks": {"missing_value": partial(_among, found[1:])} if found[1:] else {},
        "format_only": ("Zarr attributes",) if set(attributes) - {"_FillValue"} else (),
        "notes": (packed,) if (scale, offset) != (1, 0) else (),
    }


def _number(value: Any) -> float | None:
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
        with suppress(ValueError, struct.error):  # as xarray stores a float in Zarr 3
            return struct.unpack("<d", base64.b64decode(value))[0]
    value = value.item() if isinstance(value, np.generic) else value
    return value if type(value) in (int, float) else None


def _among(markers: list[float], values: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce([values == marker for marker in markers])
