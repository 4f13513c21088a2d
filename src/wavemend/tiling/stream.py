"""Solving a job's tiles into a Zarr array, a few at a time.

There is no graph: tasks are submitted as others finish, and each writes its own tile.
"""

import zlib
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wavemend.arrays.boxes import Index
from wavemend.arrays.cache import Cache
from wavemend.core.errors import InputError
from wavemend.core.plan import Plan
from wavemend.core.threads import thread_limit
from wavemend.tiling.executors import Executor
from wavemend.tiling.job import Job

#: What a finished tile reports; all of it can be written as JSON.
Record = dict[str, Any]


@dataclass(frozen=True)
class Stream:
    """A job, and the existing array that its tiles go to. No stored chunk may span two tiles."""

    job: Job
    path: Path
    #: The image's axes in the order that the array has them.
    order: tuple[int, ...]
    #: ``(restored, changed)``: may alter a tile in place before it is written.
    amend: Callable[[np.ndarray, np.ndarray], None] | None = None
    _array: Cache[Any] = field(default_factory=lambda: Cache(1))

    def run(self, executor: Executor, done: Container[tuple[Index, Index]]) -> Iterator[Record]:
        """Solve and write the tiles that are not ``done``, and yield a record as each finishes."""
        shared, running, room = executor.share(self), set(), 0
        for plane in self.job.layout.planes():
            plan = None
            for tile in self.job.grid.indices():
                if (plane, tile) in done:
                    continue
                if plan is None and not self.job.untiled:
                    plan = executor.submit(_plan, shared, plane)
                running.add(executor.submit(_write_tile, shared, plane, tile, plan))
                if len(running) > room:
                    room = 3 * executor.capacity()
                while len(running) > room:
                    yield from _collect(executor, running)
        while running:
            yield from _collect(executor, running)

    def holds(self, record: Record) -> bool:
        """Return whether a recorded tile is in the array; after a power cut it may not be."""
        try:
            stored = self._open()[self._place(tuple(record["plane"]), tuple(record["tile"]))]
            return _checksum(stored) == record["crc32"]
        except Exception:  # each codec has its own errors for a damaged chunk
            return False

    def _open(self) -> Any:
        def open_array() -> Any:
            if not self.path.is_dir():
                raise InputError(
                    f"A worker cannot see {self.path}. All workers need the input and the output "
                    "under the same paths as this command, as on a shared file system."
                )
            return zarr.open_array(self.path, mode="r+")

        return self._array.get(None, open_array)

    def _place(self, plane: Index, tile: Index) -> tuple[slice, ...]:
        box = self.job.place(plane, tile)
        return tuple(box[axis] for axis in self.order)


def _collect(executor: Executor, running: set[Any]) -> Iterator[Record]:
    for future in executor.some_done(running):
        running.remove(future)
        yield future.result()


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)


def _plan(stream: Stream, plane: Index) -> Plan | None:
    stream._open()
    with thread_limit(1):
        return stream.job.plan(plane)


def _write_tile(stream: Stream, plane: Index, tile: Index, plan: Plan | None) -> Record:
    job, array = stream.job, stream._open()
    with thread_limit(1):
        outcome = job.solve(plane, tile, plan)
    values, pixels = outcome.values, outcome.filled
    if outcome.plan is not None and (stream.amend is not None or len(values) > 1):
        own = job.read(plane, job.grid.box(tile))
        pixels = int(np.count_nonzero(own.lost.any(axis=0)))
        if stream.amend is not None:
            stream.amend(values, own.lost | (values != own.samples))
    stored = job.arranged(values).transpose(stream.order)
    array[stream._place(plane, tile)] = stored
    return {
        "plane": plane,
        "tile": tile,
        "crc32": _checksum(stored),
        "pixels": pixels,
        "samples": outcome.filled,
        "converged": bool(outcome.converged),
        "options": outcome.plan and outcome.plan.options,
        "estimated_error": outcome.plan and outcome.plan.estimated_error,
    }
