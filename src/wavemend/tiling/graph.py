"""A job as dask arrays.

The graph has one task for the job, one for each plane's plan and one for each tile. Tiles read
their input themselves, because how much they need depends on the holes that they find. A graph
with every dependency that might arise would make each tile wait for the whole image.
"""

import math
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from wavemend.arrays.boxes import Index, assemble, corner
from wavemend.arrays.cache import Cache
from wavemend.core.plan import Plan
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by, check_cancelled
from wavemend.core.result import Result
from wavemend.core.threads import thread_count, thread_limit
from wavemend.tiling.job import Job
from wavemend.tiling.meter import Meter
from wavemend.tiling.summary import Summary
from wavemend.validation.draws import drawn_errors


class LazyResult(Result):
    """A result whose arrays are dask's, and whose other fields cover the tiles solved so far.

    Up to ``kept_bytes`` of solved tiles stay in memory, for viewers and for the second output.
    """

    def __init__(
        self,
        job: Job,
        progress: ProgressCallback | None,
        cancel: CancelEvent | None,
        kept_bytes: int = 0,
    ) -> None:
        with cancelled_by(cancel):
            vars(self)["_run"] = _Run(job, Meter(progress, job.count), cancel, kept_bytes)

    def __getattribute__(self, name: str) -> Any:
        known = object.__getattribute__(self, "__dict__")
        if name in ("converged", "estimated_error", "channel_errors", "settings", "notes"):
            return known["_run"].summary.fields()[name]
        if name == "_errors":
            return lambda _, seed: known["_run"].array("uncertainty", seed)
        if name in ("image", "filled", "uncertainty") and name not in known:
            known[name] = known["_run"].array(name)
        return object.__getattribute__(self, name)


class _Run:
    """The job, with the caller's progress and cancel, which reach threads but no process."""

    def __init__(self, job: Job, meter: Meter, cancel: CancelEvent | None, kept_bytes: int) -> None:
        self.job, self.meter, self.cancel = job, meter, cancel
        self.summary: Summary | None = Summary(job)
        size = math.prod(job.chunks) * sum(dtype.itemsize for dtype in job.outputs.values())
        self._kept: Cache[dict[str, Any]] = Cache(kept_bytes and max(kept_bytes // size, 4))
        self._counted: dict[tuple[Index, Index], object] = {}
        self._token = uuid.uuid4().hex

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cancel": None, "summary": None, "_counted": {}}

    def __dask_tokenize__(self) -> str:
        return self._token

    def array(self, output: str, seed: int | None = None) -> Any:
        """Return an output as a dask array with a chunk for each tile; None if it is not made.

        With a ``seed``, it is the errors that are drawn from the uncertainty.
        """
        job, layout, token = self.job, self.job.layout, self._token
        if output not in (*job.outputs, "filled"):
            return None
        name, root = f"{'inpaint' if output == 'image' else output}-{token}", f"job-{token}"
        name = name if seed is None else f"draw-{seed}-{token}"
        graph: dict[Any, Any] = {root: self}
        tiles = list(job.grid.indices())
        axes = (*layout.plane_axes, *sorted(layout.axes))
        order = [axes.index(axis) if axis in axes else -1 for axis in range(len(layout.shape))]
        neighbours = {tile: job.neighbours(tile) for tile in tiles} if job.synthesises else {}
        for plane in layout.planes():
            plan = None if job.untiled or output == "filled" else (f"plan-{token}", *plane, 0)
            if plan is not None:
                graph[plan] = (_Run.plan, root, plane)
            for tile in tiles:
                numbers = (*plane, *tile, 0)
                key = (name, *(numbers[position] for position in order))
                if output == "filled":
                    graph[key] = (_Run.filled, root, plane, tile)
                elif seed is not None:
                    graph[key] = (_Run.drawn, root, plane, tile, plan, seed)
                elif output == "image" and job.synthesises:
                    graph[f"solve-{token}", *plane, *tile] = (_Run.solve, root, plane, tile, plan)
                    around = [(f"solve-{token}", *plane, *other) for other in neighbours[tile]]
                    graph[key] = (_Run.synthesise, root, tile, around)
                else:
                    graph[key] = (_OUTPUTS[output], root, plane, tile, plan)
        chunks = da.core.normalize_chunks(job.chunks, layout.shape)
        meta = np.empty((0,) * len(chunks), job.outputs.get(output, bool))
        return da.Array(graph, name, chunks, meta=meta)

    def chunk(self, values: np.ndarray) -> np.ndarray:
        return np.array(self.job.layout.arranged(values), order="C")

    def plan(self, plane: Index) -> Plan | None:
        with self._task():
            return self.job.plan(plane, brief=True)

    def filled(self, plane: Index, tile: Index) -> np.ndarray:
        with self._task():
            return self.chunk(self.job.filled(plane, self.job.grid.box(tile)))

    def solve(self, plane: Index, tile: Index, plan: Plan | None) -> dict[str, Any]:
        def outputs() -> dict[str, Any]:
            with self._task():
                solved = self.job.solve(plane, tile, plan)
            first = self._counted.setdefault((plane, tile), mark := object()) is mark
            if first and self.summary is not None:
                self.summary.add(solved.tally)
                self.meter.finish(plane, tile)
            return solved.outputs | {"correlation": solved.correlation}

        return self._kept.get((plane, tile), outputs)

    def drawn(self, plane: Index, tile: Index, plan: Plan | None, seed: int) -> np.ndarray:
        outputs, origin = self.solve(plane, tile, plan), corner(self.job.grid.box(tile))
        bars, correlation = outputs["uncertainty"], outputs["correlation"]
        return self.chunk(drawn_errors(bars, correlation, (seed, *plane), origin))

    def synthesise(self, tile: Index, around: list[dict[str, Any]]) -> np.ndarray:
        parts = [part for outputs in around for part in outputs["image"]]
        with self._task():
            return self.chunk(self.job.synthesise(tile, partial(assemble, parts=parts)))

    @contextmanager
    def _task(self) -> Iterator[None]:
        """Keep a task to one thread, unless it is the only one, and let it be cancelled."""
        with cancelled_by(self.cancel), thread_limit(1 if self.job.count > 1 else thread_count()):
            check_cancelled()
            yield


def _output(name: str, run: _Run, plane: Index, tile: Index, plan: Plan | None) -> np.ndarray:
    return run.chunk(run.solve(plane, tile, plan)[name])


_OUTPUTS: dict[str, Callable[..., np.ndarray]] = {
    name: partial(_output, name) for name in ("image", "uncertainty")
}
