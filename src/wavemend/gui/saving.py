"""Restoring a lazy layer straight into a Zarr store."""

import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from zarr import open_array

from wavemend.core.errors import InputError
from wavemend.core.progress import cancelled_by, check_cancelled
from wavemend.gui.job import Channel
from wavemend.gui.layers import Box, grids
from wavemend.gui.lazy import Tiles, in_parallel
from wavemend.gui.task import Outcome, Task
from wavemend.io import Destination, Image, read, safe_write
from wavemend.io.image import METRES


def store_path(name: str, layer: Any) -> Path:
    """Return the path for a name that the user chose. A multiscale layer needs OME's pyramid."""
    stem = name[: -len(".zarr")] if name.lower().endswith(".zarr") else name
    ome = ".ome" if layer.multiscale and not stem.lower().endswith(".ome") else ""
    path = Path(f"{stem}{ome}.zarr")
    if path.exists():
        raise InputError(f"{path} exists already. Press Restore again, and choose another name.")
    return path


def described(layer: Any) -> Image:
    """Return a layer's finest level with its axes and pixel size. Reads no pixel."""
    leading = [label.upper() for label in layer.axis_labels[:-2]]
    if len(set(leading) & set("TZC")) < len(leading):
        leading = list("TZ"[-len(leading) :] if len(leading) < 3 else "TCZ")
    axes = "".join(leading).rjust(layer.ndim - 2, "Q") + "YX"
    units = dict(zip(axes, map(str, layer.units), strict=True))
    return Image(
        data=grids(layer)[0].array,
        axes=axes + "S" * layer.rgb,
        spacing=dict(zip(axes, np.abs(layer.scale).tolist(), strict=True)),
        units={letter: unit for letter, unit in units.items() if unit in METRES},
    )


def to_zarr(task: Task, image: Image, path: Path, channel: Channel) -> Outcome:
    """Solve every tile into a new store, and return its levels. Cancelling leaves nothing."""
    began = time.perf_counter()
    channel.stage = f"Restoring into {path.name}…"
    tiles = Tiles(task, task.marking.prepared())
    lock = threading.Lock()
    with cancelled_by(channel.cancel), safe_write(path) as draft:
        output = Destination(path, {"image": image})
        setup = output.begin(draft)
        assert setup is not None
        finest, order = open_array(draft / setup["levels"][0], mode="r+"), setup["order"]

        def write(box: Box) -> None:
            pixels = tiles.solve(box).transpose(order)
            with lock:  # two tiles may share a stored chunk
                finest[tuple(box[axis] for axis in order)] = pixels

        in_parallel([partial(write, box) for box in tiles.boxes()], channel)
        channel.stage = "Making the coarser levels…"
        output.complete(draft, setup, None, partial(setattr, channel, "fraction"))
        check_cancelled()
    stored = [level.transpose(np.argsort(order).tolist()) for level in zarr_levels(path)[1]]
    return tiles.outcome(
        stored if len(stored) > 1 else stored[0],
        seconds=time.perf_counter() - began,
        notes=(f"Saved to {path}",),
    )


def zarr_levels(path: Path) -> tuple[Image, list[Any]]:
    """Return the image of a store, and its resolutions as dask arrays, the finest first."""
    image = read(path, lazy=True)
    arrays = (image.data, *image.overviews)
    return image, [da.from_array(array, array.chunks, name=False) for array in arrays]
