"""Telling sound pieces from garbage.

The format has no checksum. But the MQ decoder ends a sound piece within a few bytes of the length
that the header states, and ends garbage anywhere. A piece that ends where it should is evidence,
the more the longer it is, that both it and its header are right.
"""

import numpy as np

from wavemend_plugins.jpeg2000 import blocks, tier1, tier2
from wavemend_plugins.jpeg2000.codestream import Range
from wavemend_plugins.jpeg2000.packets import Reading
from wavemend_plugins.jpeg2000.tile_data import TileData

#: The slack of sound pieces, over the conformance files and what OpenJPEG writes.
LEAST_SLACK, MOST_SLACK = -4, 3
#: Zero runs shorter than this happen by chance in packet headers and raw passes.
SHORTEST_RUN = 8
# Runs from this length on are taken for damage unless they are shown to be sound.
_LONG_RUN = 64
# So many bytes of a run are decoded to see whether it was encoded, less a margin.
_PROBE, _PROBE_MARGIN = 16, 6
# What a failed piece weighs against the bits of evidence of those that pass.
_FAILURE = 4.0


def failed(slack: np.ndarray) -> np.ndarray:
    """Return True for the pieces that were checked and found wanting."""
    return (slack != tier1.UNCHECKED) & ((slack < LEAST_SLACK) | (slack > MOST_SLACK))


def evidence(pieces: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Return the bits of evidence that each piece gives of being sound."""
    passed = (slack >= LEAST_SLACK) & (slack <= MOST_SLACK)
    return passed * np.log2(np.maximum(pieces["length"] / tier2.WINDOW, 1))


def after_first(pieces: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Return True for the pieces that come after a marked one of the same block."""
    places = np.arange(len(pieces))
    first = np.full(pieces["block"].max(initial=0) + 1, len(pieces))
    np.minimum.at(first, pieces["block"][marked], places[marked])
    return places > first[pieces["block"]]


def first_failures(pieces: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Return True for the piece of each block from which on it seems to be garbage.

    An encoder is free in where it cuts a codeword into layers, so a failure does not count if a
    later piece of the block gives solid evidence.
    """
    wrong = failed(slack)
    if not wrong.any():
        return wrong
    cleared = after_first(pieces[::-1], evidence(pieces, slack)[::-1] >= 3)[::-1]
    wrong &= ~cleared | (slack == tier1.FAULTY)
    return wrong & ~after_first(pieces, wrong)


def turning_point(failures: np.ndarray, bits: np.ndarray) -> int | None:
    """Return the failure from which on the rest looks more like garbage than not, if any."""
    balance = np.cumsum((_FAILURE * failures - bits)[::-1])[::-1] * failures
    return int(np.argmax(balance)) if balance.max(initial=0) > 0 else None


def damaging_runs(
    runs: list[Range], tile: TileData, table: np.ndarray, reading: Reading, slack: np.ndarray
) -> list[Range]:
    """Return those runs of zeros that no encoder wrote.

    Sound runs do occur: empty packets, raw passes over unused bits, and regular patterns that
    keep the MQ coder at the bottom of its interval.
    """
    pieces, wrong = reading.pieces, failed(slack)
    telling = np.flatnonzero(wrong | (evidence(pieces, slack) >= 2))
    starts, stops = pieces["start"], pieces["start"] + pieces["length"]
    starts, stops = np.maximum.accumulate(starts), np.maximum.accumulate(stops)
    reached = reading.stretches[-1].position if reading.stretches else 0
    damaging = []
    for start, stop in runs:
        first, last = np.searchsorted(stops, start, "right"), np.searchsorted(starts, stop)
        shared = np.minimum(stops[first:last], stop) - np.maximum(starts[first:last], start)
        next_telling = telling[np.searchsorted(telling, last) :][:1]
        if start > reached:
            sound = stop - start < _LONG_RUN
        else:
            goes_on = reading.clean or (len(next_telling) == 1 and not wrong[next_telling[0]])
            sound = (
                (goes_on or shared.max(initial=0) == stop - start)
                and not wrong[first:last][shared > 2].any()
                and all(
                    _encoded_zeros(tile, table, pieces, int(first + place), start)
                    for place in np.flatnonzero(shared >= _PROBE)
                )
            )
        if not sound:
            damaging.append((start, stop))
    return damaging


def _encoded_zeros(
    tile: TileData, table: np.ndarray, pieces: np.ndarray, index: int, start: int
) -> bool:
    """Say whether the zeros in a piece from ``start`` on can be an encoder's.

    Within zeros that were encoded the decoder's code register is empty. Zeros that replaced other
    bytes leave a remainder in it.
    """
    piece = pieces[index]
    bypassed = table["style"][piece["block"]] & tier1.BYPASS and piece["first_pass"] >= 10
    if bypassed and piece["first_pass"] % 3:
        return True
    own = pieces[: index + 1][pieces["block"][: index + 1] == piece["block"]]
    own["good"][-1] = min(piece["good"], max(start - piece["start"], 0) + _PROBE - 1)
    return bool(blocks.decode(tile.data, table, own, margin=_PROBE_MARGIN).outcomes["drained"][0])
