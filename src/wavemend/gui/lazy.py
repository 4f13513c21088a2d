"""Restoring a dask, zarr or multiscale layer in tiles, as they come into view."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from wavemend.arrays.cache import Cache
from wavemend.arrays.lazy import Windowed, is_lazy
from wavemend.core.driver import describe_run
from wavemend.core.method import Traits, choose_method
from wavemend.core.plan import Plan, pooled_error
from wavemend.core.progress import cancelled_by, check_cancelled
from wavemend.core.threads import parallel
from wavemend.gui.job import Channel
from wavemend.gui.layers import Box, Grid, box_shape, grids, view_box
from wavemend.gui.marking import Marking, inside
from wavemend.gui.task import Outcome, Task
from wavemend.tiling.inputs import Inputs
from wavemend.tiling.job import Job

Index = tuple[int, ...]

#: How much of a level's solved tiles is kept.
_CACHED_BYTES = 512 << 20
_WAITING = (
    "The viewer waits for each new part, unless asynchronous rendering is on in napari's "
    "experimental preferences."
)


class Tiles:
    """One resolution of a result. A tile is solved when it is first asked for."""

    def __init__(self, task: Task, marking: Marking) -> None:
        array = marking.image.array
        if not (is_lazy(array) or isinstance(array, np.ndarray)):
            array = da.from_array(array, name=False)
        self._mask = _Mask(marking)
        # The tiles find NaN for themselves, and need not read the image twice for it.
        mask = self._mask if marking.mask_keywords() else _Drawn(marking)
        inputs = Inputs.of_pixels(array, mask, noise=task.noise, **task.layout_keywords())
        method = choose_method(task.method, task.options, Traits.of(inputs))
        self.job = job = Job(inputs, method, inputs.tile_side(method, None))
        self._plans: Cache[Plan | None] = Cache(1024)
        size = math.prod(job.chunks) * job.dtype.itemsize
        self._tiles: Cache[np.ndarray] = Cache(max(_CACHED_BYTES // size, 4))
        self._solved: dict[tuple[Index, Index], tuple[Plan, int, bool]] = {}

    def solve(self, box: Box) -> np.ndarray:
        """Return the restored pixels of the tile that ``box`` is."""
        job, layout = self.job, self.job.layout
        plane = tuple(box[axis].start for axis in layout.plane_axes)
        tile = tuple(box[axis].start // job.side for axis in sorted(layout.axes))
        outcome = job.solve(plane, tile, self._plans.get(plane, partial(job.plan, plane)))
        if outcome.plan is not None:
            self._solved[plane, tile] = outcome.plan, outcome.filled, outcome.converged
        return job.arranged(outcome.values)

    def get(self, box: Box) -> np.ndarray:
        """Return the same as `solve`, from memory if it is still there."""
        return self._tiles.get(tuple(part.start for part in box), partial(self.solve, box))

    def boxes(self, within: Box = ()) -> list[Box]:
        """Return the tiles that touch a box, or all of them."""
        spans = []
        for axis, (side, n) in enumerate(zip(self.job.chunks, self.job.layout.shape, strict=True)):
            part = within[axis] if axis < len(within) else slice(0, n)
            starts = range(part.start // side * side, part.stop, side)
            spans.append([slice(start, min(start + side, n)) for start in starts])
        return list(itertools.product(*spans))

    def image(self) -> da.Array:
        """Return the restored image, lazily."""
        return self._lazily(self.get, self.job.dtype)

    def outcome(self, data: Any, **details: Any) -> Outcome:
        """Return what the tiles that were solved so far have to say."""
        solved = [self._solved[key] for key in sorted(self._solved)]
        plans = {plane: self._solved[plane, tile][0] for plane, tile in sorted(self._solved)}
        errors = [plan.estimated_error for plan, _, _ in solved]
        return Outcome(
            data=data,
            mask=self._lazily(self._mask.__getitem__, np.dtype(bool)),
            settings=describe_run(self.job, self.job.method, list(plans.values()))[0],
            estimated_error=pooled_error(errors, [count for _, count, _ in solved]),
            converged=all(converged for _, _, converged in solved),
            **details,
        )

    def _lazily(self, block: Callable[[Box], np.ndarray], dtype: np.dtype) -> da.Array:
        name, sides = f"wavemend-{uuid.uuid4().hex}", self.job.chunks
        graph = {
            (name, *(p.start // side for p, side in zip(box, sides, strict=True))): (
                partial(block, box),
            )
            for box in self.boxes()
        }
        chunks = da.core.normalize_chunks(sides, self.job.layout.shape)
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(sides), dtype))


class _Mask(Windowed):
    """All that is missing, read box by box."""

    def __init__(self, marking: Marking) -> None:
        self.marking = marking
        self.shape, self.dtype = tuple(marking.image.array.shape), np.dtype(bool)

    def __getitem__(self, box: Box) -> np.ndarray:
        box = box[: len(self.marking.image.shape)]
        wide = self.marking.widened(box, self.marking.grow)
        return self.marking.cut(wide)[1][inside(box, wide)]


class _Drawn(_Mask):
    """What the drawing covers, without a look at the image."""

    def __getitem__(self, box: Box) -> np.ndarray:
        drawn = self.marking.drawn(box[: len(self.marking.image.shape)])
        return np.broadcast_to(False if drawn is None else drawn, box_shape(box))


def on_screen(viewer: Any, layer: Any) -> dict[int, Box]:
    """Return what napari reads to show a layer like this one now, by level."""
    levels, view = grids(layer), view_box(viewer, layer)
    shown = [axis + layer.ndim - viewer.dims.ndim for axis in viewer.dims.displayed]

    def needed(level: int) -> Box:
        box = []
        for axis, (part, length) in enumerate(zip(view, levels[level].shape, strict=True)):
            shrink = length / levels[0].shape[axis]
            if axis not in shown:
                place = min(round(part.start * shrink), length - 1)
                box.append(slice(place, place + 1))
            elif level == len(levels) - 1:  # read whole, for the thumbnail
                box.append(slice(0, length))
            else:
                start, stop = int(part.start * shrink) - 2, int(part.stop * shrink) + 2
                box.append(slice(max(start, 0), min(stop, length)))
        return tuple(box)

    return {level: needed(level) for level in (layer.data_level, len(levels) - 1)}


def as_viewed(
    task: Task, levels: Sequence[Grid], shown: dict[int, Box], channel: Channel
) -> Outcome:
    """Return a lazy result whose ``shown`` parts are solved already.

    Each coarser level is restored from the source's own, so that an overview needs no more than
    its own pixels.
    """
    channel.stage = "Restoring what is in view…"
    marking = task.marking.prepared()
    pyramid = []
    for level in levels:
        factor = max(np.divide(levels[0].shape, level.shape))
        coarse = replace(marking, image=level, grow=math.ceil(marking.grow / factor))
        pyramid.append(Tiles(task, coarse))
    needed = [
        partial(pyramid[level].get, box)
        for level, within in shown.items()
        for box in pyramid[level].boxes(within)
    ]
    in_parallel(needed, channel)
    images = [tiles.image() for tiles in pyramid]
    return pyramid[0].outcome(images if len(images) > 1 else images[0], notes=(_WAITING,))


def in_parallel(steps: Sequence[Callable[[], Any]], channel: Channel) -> None:
    """Take some steps on the available threads, reporting progress and heeding Cancel."""
    done = itertools.count(1)

    def take(step: Callable[[], Any]) -> None:
        check_cancelled()
        step()
        channel.fraction = next(done) / len(steps)

    with cancelled_by(channel.cancel):
        parallel(take, steps)
