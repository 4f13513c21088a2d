"""Computing chosen chunks of dask arrays on wavemend's threads, where they can be cancelled."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.local import get_sync

from wavemend.arrays.boxes import Box, Grid, Index
from wavemend.arrays.lazy import StoredArray, derived
from wavemend.arrays.sources import load
from wavemend.core.progress import check_cancelled
from wavemend.core.threads import parallel, thread_count


def chunk_grid(array: da.Array) -> Grid:
    """Return the partition of an array into its chunks."""
    return Grid(tuple((0, *itertools.accumulate(sizes)) for sizes in array.chunks))


def compute_chunks(
    chunks: Sequence[tuple[da.Array, Index]],
    keep: Callable[[Index, np.ndarray], Any] = lambda index, values: None,
    report: Callable[[float], None] = lambda share: None,
) -> list[Any]:
    """Compute some chunks, and return what ``keep`` makes of each."""
    done = itertools.count(1)

    def compute(chunk: tuple[da.Array, Index]) -> Any:
        check_cancelled()
        key = (chunk[0].name, *chunk[1])
        values = get_sync(dict(chunk[0].dask.cull({key})), key, callbacks=())
        report(next(done) / len(chunks))
        return keep(chunk[1], values)

    return parallel(compute, chunks)


def solved_ahead(restored: da.Array) -> StoredArray:
    """Return a lazy result for a writer, which asks for one box at a time.

    The tiles that come next are solved beside those asked for, and wait in the result's cache.
    """
    grid, solved = chunk_grid(restored), set[int]()
    count = math.prod(grid.counts)

    def read(box: Box) -> np.ndarray:
        asked = {int(np.ravel_multi_index(index, grid.counts)) for index in grid.touching(box)}
        if new := asked - solved:
            new |= set(range(max(new), min(max(new) + thread_count(), count))) - solved
            places = (tuple(map(int, np.unravel_index(n, grid.counts))) for n in sorted(new))
            compute_chunks([(restored, place) for place in places])
            solved.update(new)
        return load(restored, box)

    return derived(read, restored)
