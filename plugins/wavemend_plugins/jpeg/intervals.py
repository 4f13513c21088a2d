"""Which units the data between two restart markers stands for."""

from typing import NamedTuple

import numpy as np

from wavemend_plugins.jpeg.entropy import Stream
from wavemend_plugins.jpeg.segments import Scan


class Stretch(NamedTuple):
    """The bits from ``start`` to ``stop``, which code the units from ``first`` to ``end``."""

    start: int
    stop: int
    first: int
    end: int
    #: Whether it begins with unit ``first``, and whether it ends with the one before ``end``.
    headed: bool
    closed: bool


def stretches(stream: Stream, scan: Scan, units: int, hint: int | None = None) -> list[Stretch]:
    """Cut a scan at its restart markers. Where some are lost, a stretch has several intervals.

    Those that cannot be placed count to the last stretch, or to the one with the bit ``hint``.
    """
    interval = scan.interval or units
    last = -(-units // interval) - 1
    places, numbers = _in_turn(stream.restarts.tolist(), stream.numbers.tolist())
    # A marker gives the count of the intervals before it, modulo 8.
    spans = (np.diff([-1, *numbers]) - 1) % 8 + 1
    edges = np.array([0, *places, stream.size])
    spans = np.append(spans, 1).astype(int)
    if spans.sum() != last + 1:
        signs = [*stream.strays.tolist(), *(start for start, _ in stream.bad + stream.blanks)]
        signs += [0] * (not scan.headed)
        _make_up(spans, edges, last + 1, signs if hint is None else [hint], scan.closed)
    firsts = np.minimum(np.cumsum([0, *spans]) * interval, units).tolist()
    bits, final = edges.tolist(), len(spans) - 1
    return [
        Stretch(
            bits[n],
            bits[n + 1],
            firsts[n],
            firsts[n + 1],
            n > 0 or scan.headed,
            n < final or scan.closed,
        )
        for n in range(len(spans))
        if firsts[n] < units
    ]


def _in_turn(places: list[int], numbers: list[int]) -> tuple[list[int], list[int]]:
    """Return the markers that follow the one before, or that the next one follows."""
    kept_places: list[int] = []
    kept = [7]
    for at, (place, number) in enumerate(zip(places, numbers, strict=True)):
        due, after = (kept[-1] + 1) % 8, numbers[at + 1 : at + 2]
        if number == due or after == [(number + 1) % 8] != [due]:
            kept_places.append(place)
            kept.append(number)
    return kept_places, kept[1:]


def _make_up(
    spans: np.ndarray, edges: np.ndarray, total: int, bad_bits: list[int], closed: bool
) -> None:
    """Add whole rounds of eight markers to the stretches that must have lost them."""
    sizes = np.diff(edges)
    surplus = sizes / max(float(np.median(sizes / spans)), 8.0) - spans
    signs = spans > 1
    signs[np.minimum(np.searchsorted(edges, bad_bits, "right"), len(spans)) - 1] = True
    for _ in range((total - int(spans.sum())) // 8 * signs.any()):
        where = int(np.argmax(np.where(signs, surplus, -np.inf)))
        if not closed and surplus[where] < 4:  # the rest is merely cut off
            break
        spans[where] += 8
        surplus[where] -= 8
    spans[-1] += max(total - int(spans.sum()), 0)
