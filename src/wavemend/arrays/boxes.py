"""Boxes, which are tuples of slices with explicit limits, and grids of them."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Box = tuple[slice, ...]
Index = tuple[int, ...]
Shape = tuple[int, ...]


def whole(shape: Sequence[int]) -> Box:
    """Return the box that covers an array of ``shape``."""
    return tuple(slice(0, length) for length in shape)


def indices(counts: Sequence[int]) -> Iterator[Index]:
    """Yield every index of an array, row by row, in memory that does not grow with their number."""
    if not counts:
        yield ()
        return
    for head in indices(counts[:-1]):
        yield from ((*head, last) for last in range(counts[-1]))


def extent(box: Box) -> Shape:
    """Return the shape of ``box``."""
    return tuple(part.stop - part.start for part in box)


def corner(box: Box) -> Index:
    """Return where ``box`` starts."""
    return tuple(part.start for part in box)


def grown(box: Box, margin: int, shape: Sequence[int], step: int = 1) -> Box:
    """Return ``box`` with a margin, widened to multiples of ``step`` and cut to ``shape``."""
    return tuple(
        slice(
            max((part.start - margin) // step * step, 0),
            min(-(-(part.stop + margin) // step) * step, length),
        )
        for part, length in zip(box, shape, strict=True)
    )


def magnified(box: Box, factor: int, shape: Sequence[int]) -> Box:
    """Return the samples of an array of ``shape`` that a box of cells of side ``factor`` covers."""
    return grown(tuple(slice(part.start * factor, part.stop * factor) for part in box), 0, shape)


def reduced(box: Box, factor: int) -> Box:
    """Return the cells of side ``factor`` that ``box`` touches."""
    return tuple(slice(part.start // factor, -(-part.stop // factor)) for part in box)


def overlap(first: Box, second: Box) -> Box:
    """Return what two boxes share, which may be empty."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    return tuple(slice(start, max(start, stop)) for start, stop in zip(starts, stops, strict=True))


def within(box: Box, outer: Box) -> Box:
    """Return ``box`` counted from the corner of ``outer``."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True)
    )


def placed(box: Box, outer: Box) -> Box:
    """Undo `within`."""
    return tuple(
        slice(a.start + b.start, a.stop + b.start) for a, b in zip(box, outer, strict=True)
    )


def anywhere(marked: np.ndarray) -> np.ndarray:
    """Return the pixels of (channels, *spatial) that are marked in any channel; perhaps a view."""
    return marked[0] if len(marked) == 1 else np.logical_or.reduce(marked)


def selector(marked: np.ndarray) -> Any:
    """Return an index for the True entries; where they are few, one that costs by their number."""
    if marked.size < 1 << 14 or marked[..., ::7, ::5].mean() > 0.03:
        return marked
    return np.unravel_index(np.flatnonzero(marked), marked.shape)


def bounding(marked: np.ndarray) -> Box | None:
    """Return the smallest box around the True entries, or None if there are none."""
    box = []
    for axis in range(marked.ndim):
        places = np.flatnonzero(marked.any(axis=tuple(set(range(marked.ndim)) - {axis})))
        if places.size == 0:
            return None
        box.append(slice(int(places[0]), int(places[-1]) + 1))
    return tuple(box)


def assemble(box: Box, parts: Iterable[tuple[Box, np.ndarray]]) -> np.ndarray:
    """Return a new array for ``box``, pasted from parts that cover it. Boxes are the last axes."""
    out = None
    for place, values in parts:
        if out is None:
            out = np.empty(values.shape[: values.ndim - len(box)] + extent(box), values.dtype)
        if np.ma.isMaskedArray(values) and not np.ma.isMaskedArray(out):
            out = np.ma.masked_array(out, False)
        shared = overlap(box, place)
        if 0 not in extent(shared):
            lead = (slice(None),) * (values.ndim - len(box))
            out[lead + within(shared, box)] = values[lead + within(shared, place)]
    assert out is not None
    return out


@dataclass(frozen=True)
class _Steps(Sequence[int]):
    """0, step, 2·step, …, length; without a number in memory for each of a million planes."""

    length: int
    step: int

    @classmethod
    def of(cls, length: int, step: int) -> Sequence[int]:
        return cls(length, step) if length > 4096 * step else (*range(0, length, step), length)

    def __len__(self) -> int:
        return -(-self.length // self.step) + 1

    def __getitem__(self, place: Any) -> Any:
        numbers = range(len(self))[place]
        if isinstance(numbers, range):
            return tuple(self[number] for number in numbers)
        return min(numbers * self.step, self.length)


@dataclass(frozen=True)
class Grid:
    """A partition of an array into blocks; ``edges`` run from 0 to the length of each axis."""

    edges: tuple[Sequence[int], ...]

    @classmethod
    def regular(cls, shape: Sequence[int], sides: int | Sequence[int]) -> "Grid":
        """Return blocks of equal size, but for the last along each axis."""
        steps = np.broadcast_to(sides, len(shape)).tolist()
        return cls(tuple(_Steps.of(n, step) for n, step in zip(shape, steps, strict=True)))

    @property
    def counts(self) -> Shape:
        """The number of blocks along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    def indices(self) -> Iterator[Index]:
        """Yield every block's index, row by row."""
        return indices(self.counts)

    def box(self, index: Index) -> Box:
        """Return the box of one block."""
        return tuple(slice(e[i], e[i + 1]) for e, i in zip(self.edges, index, strict=True))

    def touching(self, box: Box) -> Iterator[Index]:
        """Yield the index of every block that shares samples with ``box``."""
        return itertools.product(
            *(
                range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
                for edges, part in zip(self.edges, box, strict=True)
            )
        )

    def gather(self, box: Box, block: Callable[[Index], np.ndarray]) -> np.ndarray:
        """Return the samples in ``box``, given a function that returns any block."""
        return assemble(box, ((self.box(index), block(index)) for index in self.touching(box)))


def spread_indices(counts: Sequence[int]) -> Iterator[Index]:
    """Yield every index of an array, in an order of which every beginning is well spread."""
    total = math.prod(counts)
    # Strides of the golden ratio spread over the rows; the shear spreads over the columns too.
    stride = next(s for s in itertools.count(round(total * 0.618)) if math.gcd(s, total) == 1)
    for number in range(total):
        index = [int(i) for i in np.unravel_index((total // 2 + number * stride) % total, counts)]
        sheared = ((i + index[0] ** 2) % n for i, n in zip(index[1:], counts[1:], strict=True))
        yield (*index[:1], *sheared)


def scattered(shape: Shape, side: int, step: int = 1) -> Iterator[Box]:
    """Yield even boxes of up to about ``side`` that cover ``shape``, in a well spread order.

    They start at multiples of ``step``.
    """
    grid = even_grid(shape, side, step)
    return map(grid.box, spread_indices(grid.counts))


def even_grid(shape: Shape, side: int, step: int = 1) -> Grid:
    """Return the grid of the boxes that `scattered` yields."""
    edges = []
    for length in shape:
        count = -(-length // side)
        starts = {length * number // count // step * step for number in range(count)}
        edges.append((*sorted(starts), length))
    return Grid(tuple(edges))
