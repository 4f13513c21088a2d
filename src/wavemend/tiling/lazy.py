"""A job as a dask array.

The graph has one task for the job, one for each plane's plan and one for each tile. Tiles read
their input themselves, because how much they need depends on the holes that they find. A graph
with every dependency that might arise would make each tile wait for the whole image.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask.array as da
import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, assemble
from wavemend.core.plan import Plan
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by, check_cancelled
from wavemend.core.threads import thread_count, thread_limit
from wavemend.tiling.job import Job
from wavemend.tiling.meter import Meter


def lazy_result(job: Job, progress: ProgressCallback | None, cancel: CancelEvent | None) -> Any:
    """Return the restored image as a dask array with a chunk for each tile."""
    token = uuid.uuid4().hex
    name, root = f"inpaint-{token}", f"job-{token}"
    with cancelled_by(cancel):
        graph: dict[Any, Any] = {root: _Run(job, Meter(progress, job.count), cancel)}
    tiles = list(job.grid.indices())
    two_stages = job.transform is not None and not job.untiled
    neighbours = {tile: job.neighbours(tile) for tile in tiles} if two_stages else {}
    layout = job.layout
    axes = (*layout.plane_axes, *sorted(layout.axes))
    order = [axes.index(axis) if axis in axes else -1 for axis in range(len(layout.shape))]
    for plane in layout.planes():
        plan = None if job.untiled else (f"plan-{token}", *plane, 0)
        if plan is not None:
            graph[plan] = (_plan, root, plane)
        for tile in tiles:
            numbers = (*plane, *tile, 0)
            key = (name, *(numbers[position] for position in order))
            if two_stages:
                graph[f"solve-{token}", *plane, *tile] = (_coefficients, root, plane, tile, plan)
                around = [(f"solve-{token}", *plane, *other) for other in neighbours[tile]]
                graph[key] = (_synthesised, root, plane, tile, around)
            else:
                graph[key] = (_pixels, root, plane, tile, plan)
    edges = Grid.regular(layout.shape, job.chunks).edges
    chunks = tuple(tuple(np.diff(along).tolist()) for along in edges)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), job.dtype))


class _Run:
    """The job, with the caller's progress and cancel, which reach threads but no process."""

    def __init__(self, job: Job, meter: Meter, cancel: CancelEvent | None) -> None:
        self.job, self.meter, self.cancel = job, meter, cancel
        self._token = uuid.uuid4().hex

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cancel": None}

    def __dask_tokenize__(self) -> str:
        return self._token

    @contextmanager
    def task(self) -> Iterator[Job]:
        """Keep a task to one thread, unless it is the only one, and let it be cancelled."""
        with cancelled_by(self.cancel), thread_limit(1 if self.job.count > 1 else thread_count()):
            check_cancelled()
            yield self.job


def _plan(run: _Run, plane: Index) -> Plan | None:
    with run.task() as job:
        return job.plan(plane)


def _pixels(run: _Run, plane: Index, tile: Index, plan: Plan | None) -> np.ndarray:
    with run.task() as job:
        values = job.arranged(job.solve(plane, tile, plan).values)
    run.meter.update((plane, tile))
    return values


def _coefficients(run: _Run, plane: Index, tile: Index, plan: Plan) -> list[tuple[Box, Any]]:
    with run.task() as job:
        return job.solve(plane, tile, plan).values


def _synthesised(
    run: _Run, plane: Index, tile: Index, around: list[list[tuple[Box, Any]]]
) -> np.ndarray:
    parts = [part for owned in around for part in owned]
    with run.task() as job:
        values = job.arranged(job.synthesise(tile, lambda box: assemble(box, parts)))
    run.meter.update((plane, tile))
    return values
