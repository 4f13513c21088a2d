"""The images in a Zarr store: arrays and OME-Zarr pyramids, at any depth."""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import zarr

from wavemend.plugin import Image, InputError, Part, Place, ZarrArray
from wavemend_plugins.formats._companions import is_companion
from wavemend_plugins.formats._shared import named_axes
from wavemend_plugins.formats.zarr import arrays, ome_zarr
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
    loose = [n for n in nodes(root) if isinstance(n, zarr.Array) and n.path not in levels]
    for node in (*pyramids, *loose):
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
    return not str(root.store).startswith(("http://", "https://"))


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
    return ome_zarr.level_paths(node.attrs) if ome_zarr.is_image(node) else []


def _member(place: Place, node: Any) -> Member:
    # The path may lead into a store, as cells.zarr/labels/nuclei does.
    outer, _, inner = place.location.partition("?")[0].replace("\\", "/").rpartition(".zarr/")
    within = f"{inner if outer else ''}/{node.path}"
    labels = bool(_LABELS.search(f"{within}/{place.name.removesuffix('.zarr')}"))
    pyramid = isinstance(node, zarr.Group)
    levels = [node[path] for path in _level_paths(node)] if pyramid else [node]
    variable = arrays.described(levels[0], ome=pyramid or _is_level(place))
    data, *overviews = (ZarrArray(place.storage / a.path, a, variable.meant) for a in levels)
    fields: dict[str, Any] = {"axes": named_axes(variable.dims), "overviews": tuple(overviews)}
    if pyramid:
        fields |= ome_zarr.fields(node.attrs, data.shape) | {"format_only": ("OME-Zarr metadata",)}
        labels = ome_zarr.is_labels(node.attrs) or "labels" in within.split("/")
    elif set(node.attrs) - {"_FillValue"}:
        fields["format_only"] = ("Zarr attributes",)
    image = variable.image(data, {})
    classes = image.classes or (labels and (data.dtype.kind != "f" or pyramid))
    return Member(replace(image, classes=classes, **fields), [a.path for a in levels], pyramid)


def _is_level(place: Place) -> bool:
    """Say whether a path leads to one level of an OME-Zarr image."""
    with suppress(Exception):  # what lies around the input need not be readable, or a store
        return ome_zarr.is_image(open_root(Place.of(place.storage.parent)))
    return False
