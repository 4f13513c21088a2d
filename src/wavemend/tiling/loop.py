"""The one loop over the tiles of a job, on this process's threads or on a cluster."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Container, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from wavemend.arrays.boxes import Index
from wavemend.arrays.lazy import is_lazy
from wavemend.core.driver import Watch
from wavemend.core.plan import Plan
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import in_lots, parallel
from wavemend.tiling.job import Job, Solved, Tally
from wavemend.tiling.meter import Meter

if TYPE_CHECKING:
    from wavemend.tiling.cluster import Cluster

#: How many tiles are handed out together.
_AT_ONCE = 4096
#: A plane of up to this many pixels may be solved too quickly to gain from a second thread.
_SMALL_PLANE, _QUICK_SECONDS = 1 << 15, 0.002

#: A tile's plane, and its index in the plane.
Key = tuple[Index, Index]


class Sink(Protocol):
    """Where the outputs go. Several threads or processes call it, each for other tiles."""

    def put(self, solved: Solved) -> Any:
        """Store a tile's outputs, and return a receipt for the caller of the loop."""


def run(
    job: Job,
    sink: Sink,
    meter: Meter,
    finished: Callable[[Tally, Any], None],
    *,
    done: Container[Key] = (),
    cluster: "Cluster | None" = None,
) -> None:
    """Solve the tiles that are not ``done`` into ``sink``.

    ``finished`` gets each one's tally and receipt, in calls that never overlap.
    """
    lock = threading.Lock()

    def finish(tally: Tally, receipt: Any) -> None:
        with lock:
            finished(tally, receipt)
        meter.finish(tally.plane, tally.tile)

    def take(key: Key, plan: Plan | None = None) -> None:
        check_cancelled()
        finish(*step(job, sink, key, plan, meter.watch(*key, job.layout.number(key[0]))))

    def take_together(keys: list[Key]) -> list[Key]:
        """Solve what can be solved in one run, and return the rest."""
        check_cancelled()
        rest = dict(keys)
        for solved, last in job.solve_together(list(rest)):
            plane = solved.tally.plane
            if watch := meter.watch(plane, rest.pop(plane), job.layout.number(plane)):
                watch(last, None)
            finish(solved.tally, sink.put(solved))
        return list(rest.items())

    if cluster is not None:
        cluster.solve(job, partial(step, job, sink), _batches(job, done), finish)
        return
    for batch in _batches(job, done):
        plan = None
        if not job.untiled and not is_lazy(job.marked.samples):
            # Setting the intact tiles apart leaves all threads to a lone damaged one.
            damaged = {key for key in batch if _is_damaged(job, key)}
            parallel(take, [key for key in batch if key not in damaged])
            batch = [key for key in batch if key in damaged]
        if batch and not job.untiled:
            plan = job.plan(batch[0][0], brief=True)
        if job.lot_size:
            # The solver may use threads. Around it they would only wait for each other's Python.
            batch = [key for lot in in_lots(batch, job.lot_size) for key in take_together(lot)]
        if job.untiled and math.prod(job.shape) <= _SMALL_PLANE:
            batch = _after_quick_ones(take, batch)
        parallel(partial(take, plan=plan), batch)


def step(
    job: Job, sink: Sink, key: Key, plan: Plan | None, watch: Watch | None = None
) -> tuple[Tally, Any]:
    """Solve and store one tile."""
    solved = job.solve(*key, plan, watch)
    return solved.tally, sink.put(solved)


def _after_quick_ones(take: Callable[[Key], None], batch: list[Key]) -> list[Key]:
    """Take tiles on this thread while they are quick, and return the rest.

    Their time is then mostly Python's, in which threads only hinder each other.
    """
    slow = 0
    for count, key in enumerate(batch):
        if slow > count // 4 + 8:
            return batch[count:]
        began = time.perf_counter()
        take(key)
        slow += time.perf_counter() - began > _QUICK_SECONDS
    return []


def _is_damaged(job: Job, key: Key) -> bool:
    detects = job.marked.detection is not None  # too costly to do twice
    return detects or bool(job.window(key[0], job.grid.box(key[1])).problem._wanted.any())


def _batches(job: Job, done: Container[Key]) -> Iterator[list[Key]]:
    """Yield some tiles of one plane at a time, or many planes that are one tile each."""
    tiles = list(job.grid.indices()).copy if job.untiled else job.grid.indices
    keys = ((plane, tile) for plane in job.layout.planes() for tile in tiles())
    left = (key for key in keys if key not in done)
    for _, group in itertools.groupby(left, lambda key: job.untiled or key[0]):
        yield from in_lots(group, _AT_ONCE)
