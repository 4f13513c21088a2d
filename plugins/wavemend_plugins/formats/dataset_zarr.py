"""Zarr groups as xarray writes them: variables with named dimensions, by the CF conventions."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wavemend.plugin import Format, Image, Part, Place, Variable, ZarrArray, open_store
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._variables import reading, roles, writing
from wavemend_plugins.formats.zarr import arrays, ome_zarr


class DatasetZarr(Format):
    """The variables of an xarray Dataset or DataTree in Zarr 2 or 3."""

    name = "xarray Zarr"
    suffixes = (".zarr",)
    priority = 1
    streams = is_store = True

    def claims(self, place: Place, start: bytes) -> bool:
        markers = ("zarr.json", ".zgroup")
        if start or not (place.is_url or any((place.path / name).is_file() for name in markers)):
            return False
        import zarr

        try:
            root = _root(place)
            return isinstance(root, zarr.Group) and _is_dataset(root)
        except Exception:  # the general Zarr format meets the same fault, and names it
            return False

    def parts(self, place: Place) -> list[Part]:
        return roles.listed(_scan(_root(place)))

    def read(self, place: Place, part: str) -> Image:
        root = _root(place)
        image = reading.image_in(_scan(root), part, partial(_read_box, root, {}))
        return replace(image, data=ZarrArray(place.storage / part, root[part], image.data.dtype))

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        return None if path.name.lower().endswith(".ome.zarr") else []

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        import zarr

        from wavemend_plugins.formats.zarr import outputs

        # A filter may be lossy, so only those chunks of its array that change are written again.
        root, notes = _root(source), []
        plain = [name for name in images if not root[name].filters]
        outputs.copy(source, path, plain)
        for name, image in images.items():
            target = zarr.open_array(open_store(path / name, True), mode="r+")
            if name in plain:
                ZarrArray(path / name, target).fill_from(image.data, range(target.ndim))
            else:
                read, write = target.__getitem__, ZarrArray(path / name, target).__setitem__
                notes += writing.replace_values(arrays.described(target), image.data, read, write)
        arrays.add_history(path, images.values())
        return notes


def _root(place: Place) -> Any:
    from wavemend_plugins.formats.zarr.stores import open_root

    return open_root(place)


def _read_box(root: Any, opened: dict[str, Any], name: str, box: Slices) -> Any:
    if name not in opened:
        opened[name] = root[name]
    return opened[name][box]


def _is_dataset(group: Any) -> bool:
    """Say whether a group's images have named dimensions, and are not OME's."""
    if ome_zarr.is_ome(group):
        return False
    if images := [array for _, array in group.arrays() if array.ndim >= 2]:
        return all(all(arrays.described(image).dims) for image in images)
    return any(_is_dataset(inner) for _, inner in group.groups())


def _scan(root: Any) -> dict[str, Variable]:
    members = sorted(root.members(max_depth=None), key=lambda member: member[0])
    return {name: arrays.described(node) for name, node in members if hasattr(node, "shape")}
