"""Writing Zarr: first a store without the image's chunks, then those, level by level."""

import itertools
import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wavemend.plugin import Image, InputError, Place, ZarrArray, copy_store, open_store
from wavemend_plugins.formats._pyramids import shrunk
from wavemend_plugins.formats._variables import writing
from wavemend_plugins.formats.zarr import arrays, members, ome_zarr
from wavemend_plugins.formats.zarr.stores import open_root

_METADATA = ("zarr.json", ".zarray", ".zattrs")
_GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata", "METADATA.ome.xml")
_CHUNK = 512


def check(path: Path, image: Image) -> None:
    """Refuse floats wider than 64 bits, and under an OME name the axes that OME lacks."""
    if image.data.dtype.itemsize > 8:
        raise InputError(f"Zarr cannot hold {image.data.dtype.name}. Write .npy instead.")
    if _named_ome(path):
        ome_zarr.new_pyramid(image)


def check_edit(source: Place, path: Path, images: Mapping[str, Image]) -> list[str] | None:
    """Name what a copy of the store would lose, or return None if OME-Zarr is to be made of it."""
    if _named_ome(path) and not all(members.member(source, name).ome for name in images):
        return None
    if source.storage.resolve() in path.resolve().parents:
        raise InputError("It lies inside the input. Write it somewhere else.")
    listed = members.can_list(open_root(source))
    return [] if listed else ["anything on the server that the metadata does not name"]


def create(source: Place | None, path: Path, images: Mapping[str, Image]) -> list[dict[str, Any]]:
    """Make a store that lacks only these images' chunks. Returns for each what `begin` does."""
    if source is None:
        return [_new_store(path, *images.values())]
    found = [members.member(source, name) for name in images]
    copy(source, path, {level for member in found for level in member.levels})
    return [{"levels": m.levels, "order": [*range(m.image.data.ndim)], "kept": []} for m in found]


def complete(
    path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
) -> None:
    """Fill each level from a finer one, and the first from ``image`` if it is staged."""
    folders, order = [path / name for name in setup["levels"]], setup["order"]
    if setup["staged"]:
        ZarrArray(folders[0]).fill_from(image.data, order, lambda share: report(share / 2))
    levels = [ZarrArray(folders[0])]
    for number, folder in enumerate(folders[1:], 2):
        level = ZarrArray(folder)
        finer = [each for each in levels if min(np.subtract(each.shape, level.shape)) >= 0]
        source = shrunk(finer[-1], level.shape, pick=image.classes, nodata=image.nodata)
        level.fill_from(source, range(level.ndim))
        levels.append(ZarrArray(folder))
        report((1 + number / len(folders)) / 2)
    arrays.add_history(path, [image])


def takes_tiles(source: Place | None, name: str) -> bool:
    """Say whether workers can write a part's values just as they are, and skip empty chunks."""
    if source is None:
        return True
    return members.member(source, name).image.data.is_plain


def is_dataset(path: Path, image: Image) -> bool:
    """Say whether a new store is to be a group for xarray: a map that has a variable's place."""
    return "CF" in image.placement and image.source is None and not _named_ome(path)


def write_parts(path: Path, images: Mapping[str, Image]) -> set[str]:
    """Write a group: of OME-Zarr images if it is named so, and else of variables for xarray."""
    root = zarr.create_group(open_store(path, True), zarr_format=3)
    if _named_ome(path):
        for name, image in images.items():
            if "/" in name:
                root.require_group(posixpath.dirname(name))
            setup = _new_pyramid(path / name, image)
            complete(path / name, setup | {"staged": True}, image, lambda share: None)
        return set(setup["kept"])
    for variable, data in writing.new_variables(images):
        target = root.create_array(
            variable.name,
            shape=variable.shape,
            dtype=variable.dtype.name,
            dimension_names=variable.dims,
            attributes=arrays.as_json(variable.attrs),
        )
        if target.shape:
            ZarrArray(path / variable.name, target).fill_from(data, range(target.ndim))
        else:
            target[...] = data[...]
    arrays.add_history(path, images.values())
    return set.intersection(*map(writing.kept_by_variables, images.values()))


def _named_ome(path: Path) -> bool:
    return path.name.lower().endswith(".ome.zarr")


def _new_store(path: Path, image: Image) -> dict[str, Any]:
    if not _named_ome(path):
        _new_array(path, image.data.shape, image.axes, image)
        return {"levels": [""], "order": [*range(image.data.ndim)], "kept": _kept(image)}
    return _new_pyramid(path, image)


def _kept(image: Image) -> list[str]:
    return sorted(writing.kept_by_variables(image) & {"axes", "nodata", "scaling"})


def _new_pyramid(path: Path, image: Image) -> dict[str, Any]:
    axes, order, shapes, attributes = ome_zarr.new_pyramid(image)
    zarr.create_group(open_store(path, True), attributes=attributes, zarr_format=3)
    for number, shape in enumerate(shapes):
        _new_array(path / str(number), shape, axes, image)
    # OME's readers apply no scale and offset.
    kept = sorted({*_kept(image), "channel_names", "spacing"} - {"scaling"})
    kept += ["coordinates"] * (bool(image.spacing) and image.coordinates.world is None)
    return {"levels": [*map(str, range(len(shapes)))], "order": [*order], "kept": kept}


def _new_array(path: Path, shape: tuple[int, ...], axes: str, image: Image) -> None:
    sizes, dtype = {"Y": _CHUNK, "X": _CHUNK, "S": 4}, image.data.dtype.newbyteorder("=")
    zarr.create_array(
        open_store(path, True),
        shape=shape,
        dtype=dtype,
        chunks=tuple(min(n, sizes.get(a, 1)) for a, n in zip(axes, shape, strict=True)),
        dimension_names=[None if letter == "Q" else letter.lower() for letter in axes],
        attributes=arrays.as_json(writing.attributes_of(image)),
        zarr_format=3,
    )


def copy(source: Place, path: Any, emptied: Iterable[str]) -> None:
    """Copy a store with its codecs, attributes and labels, but not the chunks of some arrays."""
    folder, emptied = source.storage, set(emptied)
    on_web = getattr(folder, "on_web", False)
    copy_store(folder, path, emptied, _named(open_root(source), emptied) if on_web else None)


def _named(root: Any, emptied: set[str]) -> Iterator[str]:
    """Yield the files that the metadata of a store leads to, where a server lists none."""
    for node in members.nodes(root):
        names: Any = _METADATA if isinstance(node, zarr.Array) else _GROUP_FILES
        if isinstance(node, zarr.Array) and node.path not in emptied:
            grid = [-(-n // c) for n, c in zip(node.shape, node.shards or node.chunks, strict=True)]
            names = itertools.chain(names, map(node.metadata.encode_chunk_key, np.ndindex(*grid)))
        yield from (f"{node.path}/{name}".lstrip("/") for name in names)
