"""Zarr groups as xarray writes them: variables with named dimensions, by the CF conventions."""

import base64
import json
import shutil
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, Part, Place
from wavemend_plugins.formats import _variables
from wavemend_plugins.formats._variables import Variable

_DIMENSIONS = "_ARRAY_DIMENSIONS"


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

        root = _root(place)
        return isinstance(root, zarr.Group) and _is_dataset(root)

    def parts(self, place: Place) -> list[Part]:
        return _variables.listed(_scan(_root(place)))

    def read(self, place: Place, part: str) -> Image:
        root = _root(place)
        every = _scan(root)
        axes = _variables.axes_of(every[part], every)
        return _variables.image_of(every[part], axes, root[part].__getitem__)

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        return None if source.is_url or path.name.lower().endswith(".ome.zarr") else []

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        import zarr

        shutil.copytree(source.path, path, copy_function=shutil.copyfile)
        notes = []
        for name, image in images.items():
            target = zarr.open_array(path / name, mode="r+")
            read, write = target.__getitem__, target.__setitem__
            notes += _variables.replace_values(_described(name, target), image.data, read, write)
        return notes


def _root(place: Place) -> Any:
    import zarr

    return zarr.open(place.location, mode="r")


def _dimensions(array: Any) -> tuple[Any, ...]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS)
    return tuple(names or ())


def _is_dataset(group: Any) -> bool:
    """Say whether a group's images have named dimensions, and are not OME's."""
    if any(key in json.dumps(list(group.attrs)) for key in ('"ome"', "multiscales", "bioformats")):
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
