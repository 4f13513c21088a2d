"""Decoding many code-blocks on all threads."""

from typing import NamedTuple

import numpy as np

from wavemend.plugin import check_cancelled, parallel
from wavemend_plugins.jpeg2000 import tier1

# Contexts, and five words for each column of the widest block with its border.
_SCRATCH = 32 + 5 * 3 * 1026
_BYTES_PER_BATCH = 1 << 15
_NO_VALUES, _NO_PLANES = np.zeros(0, np.float32), np.zeros(0, np.uint8)


class Decoded(NamedTuple):
    """What decoding showed."""

    #: For each piece, by how many bytes it is longer than what was taken from it; see `tier1`.
    slack: np.ndarray
    #: The blocks that had pieces, and a `tier1.OUTCOME` for each.
    blocks: np.ndarray
    outcomes: np.ndarray


def decode(
    data: np.ndarray,
    blocks: np.ndarray,
    pieces: np.ndarray,
    values: np.ndarray = _NO_VALUES,
    unknown: np.ndarray = _NO_PLANES,
    *,
    limits: np.ndarray | None = None,
    margin: int = 0,
) -> Decoded:
    """Decode the blocks that ``pieces`` belong to, each up to its limit of passes.

    Without ``values`` and ``unknown`` to write to, they are only checked.
    """
    order = np.argsort(pieces["block"], kind="stable")
    pieces = pieces[order]
    firsts = np.flatnonzero(np.diff(pieces["block"], prepend=-1, append=-1))
    numbers = pieces["block"][firsts[:-1]]
    chosen = blocks[numbers]
    most = np.full(len(numbers), 1 << 20) if limits is None else limits[numbers]
    slack = np.full(len(pieces), tier1.UNCHECKED)
    outcomes = np.zeros(len(numbers), tier1.OUTCOME)
    before = np.concatenate([[0], np.cumsum(pieces["good"] + 16)])[firsts]
    edges = [*np.flatnonzero(np.diff(before[:-1] // _BYTES_PER_BATCH, prepend=-1)), len(numbers)]

    def run(batch: int) -> None:
        check_cancelled()
        start, stop = edges[batch], edges[batch + 1]
        tier1.decode_blocks(
            data,
            chosen[start:stop],
            pieces,
            firsts[start : stop + 1],
            most[start:stop],
            margin,
            values,
            unknown,
            slack,
            outcomes[start:stop],
            np.empty(before[stop] - before[start], np.uint8),
            np.empty(_SCRATCH, np.int64),
        )

    parallel(run, range(len(edges) - 1))
    in_file_order = np.empty_like(slack)
    in_file_order[order] = slack
    return Decoded(in_file_order, numbers, outcomes)
