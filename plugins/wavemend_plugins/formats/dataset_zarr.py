"""Zarr groups as xarray writes them: variables with named dimensions, by the CF conventions."""

import base64
import shutil
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, Part, Place, block_boxes
from wavemend_plugins.formats import _variables
from wavemend_plugins.formats._variables import Variable

_DIMENSIONS = "_ARRAY_DIMENSIONS"
_OME = ("ome", "multiscales", "bioformats2raw.layout", "plate", "well", "labels")


class DatasetZarr(Format):
    """The variables of an xarray Dataset or DataTree in Zarr 2 or 3."""

    name = "xarray Zarr"
    suffixes = (".zarr",)
    priority = 1
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        markers = ("zarr.json", ".zgroup")
        if not place.is_url and not any((place.path / name).is_file() for name in markers):
            return False
        import zarr

        try:
            root = _root(place)
            return isinstance(root, zarr.Group) and _is_dataset(root)
        except Exception:  # the general Zarr format meets the same fault, and names it
            return False

    def parts(self, place: Place) -> list[Part]:
        return _variables.listed(_scan(_root(place)))

    def read(self, place: Place, part: str) -> Image:
        root = _root(place)
        every = _scan(root)
        axes = _variables.axes_of(every[part], every)
        image = _variables.image_of(every[part], axes, root[part].__getitem__)
        return _variables.with_coordinates(image, every[part], every, lambda name: root[name][...])

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        return None if path.name.lower().endswith(".ome.zarr") else []

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        import zarr

        if source.is_url:
            _download(_root(source), path)
        else:
            shutil.copytree(source.path, path, copy_function=shutil.copyfile)
        notes = []
        for name, image in images.items():
            target = zarr.open_array(path / name, mode="r+")
            read, write = target.__getitem__, target.__setitem__
            notes += _variables.replace_values(_described(name, target), image.data, read, write)
        return notes


def _root(place: Place) -> Any:
    from wavemend_plugins.formats.zarr.stores import open_root

    return open_root(place)


def _download(root: Any, path: Path) -> None:
    """Copy a store whose files cannot be listed: its metadata as it is, and each array's values."""
    import zarr
    from zarr.core.buffer import default_buffer_prototype

    for name, node in [("", root), *root.members(max_depth=None)]:
        (path / name).mkdir(parents=True, exist_ok=True)
        for key, text in node.metadata.to_buffer_dict(default_buffer_prototype()).items():
            if key != ".zmetadata":
                (path / name / key).write_bytes(text.to_bytes())
        if isinstance(node, zarr.Array) and node.size:
            copy = zarr.open_array(path / name, mode="r+")
            for box in block_boxes(node.shape, node.shards or node.chunks):
                copy[box] = node[box]
    if root.metadata.consolidated_metadata is not None:
        zarr.consolidate_metadata(path)


def _dimensions(array: Any) -> tuple[Any, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS)
    return tuple(names or ())


def _is_dataset(group: Any) -> bool:
    """Say whether a group's images have named dimensions, and are not OME's."""
    if any(key in group.attrs for key in _OME):
        return False
    if images := [array for _, array in group.arrays() if array.ndim >= 2]:
        return all(len(names := _dimensions(a)) == a.ndim and all(names) for a in images)
    return any(_is_dataset(inner) for _, inner in group.groups())


def _scan(root: Any) -> dict[str, Variable]:
    members = sorted(root.members(max_depth=None), key=lambda member: member[0])
    return {name: _described(name, node) for name, node in members if hasattr(node, "shape")}


def _described(name: str, array: Any) -> Variable:
    attrs, dims = dict(array.attrs), _dimensions(array)
    if array.metadata.zarr_format == 2:
        if array.fill_value is not None:
            attrs["_FillValue"] = array.fill_value
    elif array.dtype.kind == "f" and isinstance(attrs.get("_FillValue"), str):
        (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(attrs["_FillValue"]))
    dims = dims if len(dims) == array.ndim else ("",) * array.ndim
    chunks = array.shards or array.chunks
    return Variable(name, dims, array.shape, np.dtype(array.dtype), attrs, chunks)
