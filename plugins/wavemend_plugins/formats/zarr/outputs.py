"""Writing Zarr: first a store without the image's chunks, then those, level by level."""

import itertools
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from wavemend.plugin import Image, InputError, Place, block_boxes, check_cancelled, parallel
from wavemend_plugins.formats._pyramids import shrunk
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._variables import writing
from wavemend_plugins.formats.zarr import arrays, members, ome_zarr
from wavemend_plugins.formats.zarr.stores import open_root

_METADATA = ("zarr.json", ".zarray", ".zattrs")
_GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata", "METADATA.ome.xml")
_CHUNK = 512
#: The blocks that are handed to the threads at once.
_BATCH = 64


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
    if not source.is_url and source.path.resolve() in path.resolve().parents:
        raise InputError("It lies inside the input. Write it somewhere else.")
    listed = members.can_list(open_root(source))
    return [] if listed else ["anything on the server that the metadata does not name"]


def create(source: Place | None, path: Path, images: Mapping[str, Image]) -> list[dict[str, Any]]:
    """Make a store that lacks only these images' chunks. Returns for each what `begin` does."""
    if source is None:
        return [_new_store(path, *images.values())]
    found = [members.member(source, name) for name in images]
    emptied = {level for member in found for level in member.levels}
    if source.is_url:
        _download(open_root(source), path, emptied)
    else:
        _copy(source.path, path, {source.path / level for level in emptied})
    return [{"levels": m.levels, "order": [*range(m.image.data.ndim)], "kept": []} for m in found]


def complete(
    path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
) -> None:
    """Fill each level from a finer one, and the first from ``image`` if it is staged."""
    levels, order = [arrays.for_writing(path / n) for n in setup["levels"]], setup["order"]
    for number, level in enumerate(levels):
        if number:
            finer = [f for f in levels[:number] if min(np.subtract(f.shape, level.shape)) >= 0]
            source = shrunk(finer[-1], level.shape, pick=image.classes, nodata=image.nodata)
            _fill(level, source, [*range(level.ndim)])
        elif setup["staged"]:
            _fill(level, image.data, order)
        report((number + 1) / len(levels))
    arrays.add_history(path, [image])


def takes_tiles(source: Place | None, name: str) -> bool:
    """Say whether workers can write a part's values just as they are, and skip empty chunks."""
    if source is None:
        return True
    found = members.member(source, name)
    stored = members.array_at(source, found.levels[0])
    return (
        stored.metadata.fill_value is not None and stored.dtype.kind == found.image.data.dtype.kind
    )


def is_dataset(path: Path, image: Image) -> bool:
    """Say whether a new store is to be a group for xarray: a map that has a variable's place."""
    return "CF" in image.placement and image.source is None and not _named_ome(path)


def write_parts(path: Path, images: Mapping[str, Image]) -> set[str]:
    """Write a group: of OME-Zarr images if it is named so, and else of variables for xarray."""
    root = zarr.create_group(path, zarr_format=3)
    if _named_ome(path):
        for name, image in images.items():
            root.require_group(name)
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
        for box in block_boxes(target.shape, target.chunks) if target.shape else [...]:
            target[box] = data[box]
    arrays.add_history(path, images.values())
    return set.intersection(*map(writing.kept_by_variables, images.values()))


def _fill(level: Any, data: Any, order: list[int]) -> None:
    def copy(box: Slices) -> None:
        level[box] = np.asarray(data[tuple(box[a] for a in np.argsort(order))]).transpose(order)

    boxes = block_boxes(level.shape, level.shards or level.chunks)
    while batch := list(itertools.islice(boxes, _BATCH)):
        parallel(copy, batch)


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
    zarr.create_group(path, attributes=attributes, zarr_format=3, overwrite=True)
    for number, shape in enumerate(shapes):
        _new_array(path / str(number), shape, axes, image)
    # OME's readers apply no scale and offset.
    kept = sorted({*_kept(image), "channel_names", "spacing"} - {"scaling"})
    kept += ["coordinates"] * (bool(image.spacing) and image.coordinates.world is None)
    return {"levels": [*map(str, range(len(shapes)))], "order": [*order], "kept": kept}


def _new_array(path: Path, shape: tuple[int, ...], axes: str, image: Image) -> None:
    sizes, dtype = {"Y": _CHUNK, "X": _CHUNK, "S": 4}, image.data.dtype.newbyteorder("=")
    zarr.create_array(
        path,
        shape=shape,
        dtype=dtype,
        chunks=tuple(min(n, sizes.get(a, 1)) for a, n in zip(axes, shape, strict=True)),
        dimension_names=[None if letter == "Q" else letter.lower() for letter in axes],
        attributes=arrays.as_json(writing.attributes_of(image)),
        zarr_format=3,
    )


def _copy(source: Path, target: Path, emptied: set[Path]) -> None:
    """Copy a store with its codecs, attributes and labels, but not the chunks of some arrays."""
    target.mkdir()
    for entry in source.iterdir():
        check_cancelled()
        if source in emptied and entry.name not in _METADATA:
            continue
        if entry.is_dir():
            _copy(entry, target / entry.name, emptied)
        else:
            shutil.copyfile(entry, target / entry.name)


def _download(root: Any, target: Path, emptied: set[str]) -> None:
    """Do as `_copy` does, by the names that the metadata gives."""

    def fetch(key: str) -> None:
        check_cancelled()
        if (data := sync(root.store.get(key, default_buffer_prototype()))) is not None:
            file = target / key
            if not file.resolve().is_relative_to(target.resolve()):
                raise InputError(f"The input names {key!r}, which lies outside it.")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(data.to_bytes())

    for node in members.nodes(root):
        names: Any = iter(_METADATA if isinstance(node, zarr.Array) else _GROUP_FILES)
        if isinstance(node, zarr.Array) and node.path not in emptied:
            grid = [-(-n // c) for n, c in zip(node.shape, node.shards or node.chunks, strict=True)]
            names = itertools.chain(names, map(node.metadata.encode_chunk_key, np.ndindex(*grid)))
        while batch := list(itertools.islice(names, _BATCH)):
            parallel(fetch, [f"{node.path}/{name}".lstrip("/") for name in batch])
