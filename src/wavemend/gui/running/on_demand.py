"""Computing chosen chunks of dask arrays on the library's threads, with progress and Cancel."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.local import get_sync

from wavemend.arrays.boxes import Box, Grid, Index
from wavemend.arrays.lazy import StoredArray, derived
from wavemend.core.progress import cancelled_by, check_cancelled
from wavemend.core.threads import parallel, thread_count
from wavemend.gui.layers.placing import read_box
from wavemend.gui.running.worker import Mailbox


def chunk_grid(array: da.Array) -> Grid:
    """Return the partition of an array into its chunks."""
    return Grid(tuple((0, *itertools.accumulate(sizes)) for sizes in array.chunks))


def compute_chunks(
    chunks: Sequence[tuple[da.Array, Index]],
    mailbox: Mailbox,
    keep: Callable[[Index, np.ndarray], Any] = lambda index, values: None,
    span: tuple[float, float] = (0.0, 1.0),
) -> list[Any]:
    """Compute some chunks, and return what ``keep`` makes of each. Progress covers ``span``."""
    done = itertools.count(1)

    def compute(chunk: tuple[da.Array, Index]) -> Any:
        check_cancelled()
        key = (chunk[0].name, *chunk[1])
        values = get_sync(dict(chunk[0].dask.cull({key})), key, callbacks=())
        mailbox.fraction = span[0] + (span[1] - span[0]) * next(done) / len(chunks)
        return keep(chunk[1], values)

    with cancelled_by(mailbox.cancel):
        return parallel(compute, chunks)


def solved_ahead(restored: da.Array, mailbox: Mailbox) -> StoredArray:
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
            span = (len(solved) / count, len(solved | new) / count)
            compute_chunks([(restored, place) for place in places], mailbox, span=span)
            solved.update(new)
        return read_box(restored, box)

    return derived(read, restored)
