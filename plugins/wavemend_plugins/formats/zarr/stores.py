"""Zarr 2 and 3, plain or as OME-Zarr."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wavemend.plugin import Image, InputError, block_boxes, parallel
from wavemend_plugins.formats._shared import named_axes
from wavemend_plugins.formats.zarr import ome_zarr

_METADATA = ("zarr.json", ".zarray", ".zattrs")
_CHUNK = 512


@dataclass(frozen=True)
class Native:
    """The store that was read, and the paths within it of the image's levels, finest first."""

    store: Path
    levels: tuple[str, ...]
    ome: bool


def read(path: Path) -> tuple[Image, Native]:
    """Return the image of a store: an array, or the finest level of an OME-Zarr image."""
    root: Any = zarr.open(path, mode="r")
    inner = "" if isinstance(root, zarr.Array) else _image_within(root)
    node = root[inner] if inner else root
    if isinstance(node, zarr.Array):
        names: Any = getattr(node.metadata, "dimension_names", None)
        names = names or node.attrs.get("_ARRAY_DIMENSIONS") or ()
        return Image(
            data=node,
            axes=named_axes(names) if len(names) == node.ndim else "",
            format_only=("Zarr attributes",) if node.attrs or inner else (),
        ), Native(path, (inner,), False)
    levels = [node[level] for level in ome_zarr.level_paths(node.attrs)]
    return Image(
        data=levels[0],
        **ome_zarr.fields(node.attrs, levels[0].ndim),
        overviews=tuple(levels[1:]),
        format_only=("OME-Zarr metadata", *(["labels"] if "labels" in node else [])),
    ), Native(path, tuple(level.path for level in levels), True)


def check(path: Path, image: Image) -> None:
    """Refuse floats wider than 64 bits, and under an OME name the axes that OME lacks."""
    if image.data.dtype.itemsize > 8:
        raise InputError(f"Zarr cannot hold {image.data.dtype.name}. Write .npy instead.")
    if named_ome(path):
        ome_zarr.new_pyramid(image)


def complete(
    path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
) -> None:
    """Fill each level from the one before it, and the first from ``image`` if it is staged."""
    levels, order = [zarr.open_array(path / n, mode="r+") for n in setup["levels"]], setup["order"]

    def copy(box: tuple[slice, ...]) -> None:
        levels[0][box] = image.data[tuple(box[a] for a in np.argsort(order))].transpose(order)

    def shrink(finer: Any, level: Any, box: tuple[slice, ...]) -> None:
        edges = map(ome_zarr.cell_edges, finer.shape, level.shape)
        own = [along[part.start : part.stop + 1] for along, part in zip(edges, box, strict=True)]
        pixels = finer[tuple(slice(int(along[0]), int(along[-1])) for along in own)]
        level[box] = ome_zarr.means(pixels, [along - along[0] for along in own])

    for n, level in enumerate(levels):
        if n or setup["staged"]:
            boxes = list(block_boxes(level.shape, level.shards or level.chunks))
            parallel(partial(shrink, levels[n - 1], level) if n else copy, boxes)
        report((n + 1) / len(levels))


def create(
    path: Path, image: Image, native: Native | None
) -> tuple[list[Any], tuple[int, ...], set[str]]:
    """Make an empty store for ``image``.

    Returns its levels, the order in which they hold the image's axes, and the fields kept.
    """
    ome = named_ome(path)
    order = tuple(range(image.data.ndim))
    if native is not None and (native.ome or not ome):
        _copy_without_chunks(native.store, path, [native.store / level for level in native.levels])
        return list(native.levels), order, {"native", "axes", "spacing", "channel_names"}
    if not ome:
        _new_array(path, image.data.shape, image.axes, image)
        return [""], order, {"axes"}
    axes, order, shapes, attributes = ome_zarr.new_pyramid(image)
    zarr.create_group(path, attributes=attributes, zarr_format=3)
    for n, shape in enumerate(shapes):
        _new_array(path / str(n), shape, axes, image)
    return list(map(str, range(len(shapes)))), order, {"axes", "spacing", "channel_names"}


def named_ome(path: Path) -> bool:
    return path.name.lower().endswith(".ome.zarr")


def _image_within(root: zarr.Group) -> str:
    """Return the path of a group's one image: itself, a converter's first, or its only array."""
    if ome_zarr.level_paths(root.attrs):
        return ""
    members: dict[str, Any] = dict(root.members())
    images = sorted(
        name
        for name, member in members.items()
        if (
            member.ndim >= 2
            if isinstance(member, zarr.Array)
            else ome_zarr.level_paths(member.attrs)
        )
    )
    if len(images) != 1:
        listing = ", ".join((images or sorted(members))[:8]) or "nothing"
        raise InputError(f"It is a Zarr group that holds {listing}. Give the path of one image.")
    return images[0]


def _new_array(path: Path, shape: tuple[int, ...], axes: str, image: Image) -> Any:
    sizes = {"Y": _CHUNK, "X": _CHUNK, "S": 4}
    return zarr.create_array(
        path,
        shape=shape,
        dtype=image.data.dtype.newbyteorder("="),
        chunks=tuple(min(n, sizes.get(a, 1)) for a, n in zip(axes, shape, strict=True)),
        dimension_names=[None if letter == "Q" else letter.lower() for letter in axes],
        zarr_format=3,
    )


def _copy_without_chunks(source: Path, target: Path, levels: list[Path]) -> None:
    """Copy a store with its codecs, attributes and labels, but not the chunks of ``levels``."""
    target.mkdir()
    for entry in source.iterdir():
        if source in levels and entry.name not in _METADATA:
            continue
        if entry.is_dir():
            _copy_without_chunks(entry, target / entry.name, levels)
        else:
            shutil.copyfile(entry, target / entry.name)
