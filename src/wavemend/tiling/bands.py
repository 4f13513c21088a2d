"""Windows of a Mallat layout: the coefficients of every band that belong to part of an image.

A window starts on the coarsest level's grid, so it is itself the transform of a smaller image
that equals the large one except within the transform's reach of a cut. A window at the image's
edge also holds a strip of the opposite edge, which a periodic wavelet wraps around to.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from wavemend.arrays.boxes import Box, Shape, assemble, corner, extent, grown, placed, whole, within
from wavemend.core.problem import Problem, plane_layout
from wavemend.core.transform import Band, Transform


def follows_grid(transform: Transform, shape: Shape) -> bool:
    """Return whether every band is the image, halved once for each of its levels."""
    return all(
        len(band.region) == 2
        and all(
            isinstance(part, slice)
            and part.step is None
            and None not in (part.start, part.stop)
            and abs(part.stop - part.start - length / 2**band.level) <= 1
            for part, length in zip(band.region, shape, strict=True)
        )
        for band in transform.bands(shape)
    )


def share(band: Band, box: Box, shape: Shape) -> Box:
    """Return the part of ``band`` that belongs to a box on the grid, counted from its corner."""
    return tuple(
        slice(part.start >> band.level, size if part.stop == length else part.stop >> band.level)
        for part, length, size in zip(box, shape, extent(band.region), strict=True)
    )


class BandWindow:
    """The coefficients for ``core`` and a margin around it, in an image of ``shape``."""

    def __init__(self, transform: Transform, shape: Shape, core: Box, margin: int) -> None:
        self._bands, self._image_shape, self._core = transform.bands(shape), shape, core
        step = 2 ** self._bands[0].level
        # A sliver at the edge would be too thin to split as the whole image does.
        margin = margin or (2 * step if min(extent(core)) < 2 * step else 0)
        self._spans = [
            _with_far_edge(part, length, margin, step)
            for part, length in zip(grown(core, margin, shape, step), shape, strict=True)
        ]
        self.shape = tuple(sum(extent(spans)) for spans in self._spans)
        self._own_bands = transform.bands(self.shape)
        #: Where the core lies in the window's image.
        self.inner = tuple(map(_position, core, self._spans))
        #: Where the window's image would start if the core were in its place in the large one.
        self.origin = corner(within(core, self.inner))

    def parts(self) -> Iterator[tuple[int, Box, Box]]:
        """Yield each piece's band number, its box in the large layout and its box in this one."""
        for number, (band, own) in enumerate(zip(self._bands, self._own_bands, strict=True)):
            for box in self.boxes():
                here = tuple(map(_position, box, self._spans))
                source = placed(share(band, box, self._image_shape), band.region)
                if 0 not in extent(source):
                    yield number, source, placed(share(own, here, self.shape), own.region)

    def boxes(self) -> Iterator[Box]:
        """Yield the parts of the large image that the window holds."""
        return itertools.product(*self._spans)

    def gather(self, read: Callable[[Box], np.ndarray]) -> np.ndarray:
        """Return the window's coefficients (channels, rows, columns), given any box of all."""
        return assemble(whole(self.shape), ((here, read(box)) for _, box, here in self.parts()))

    def owned(self, coefficients: np.ndarray) -> list[tuple[Box, np.ndarray]]:
        """Return the core's share of each band of the window, with its box in the large layout."""
        return [
            (
                placed(share(band, self._core, self._image_shape), band.region),
                coefficients[:, *placed(share(own, self.inner, self.shape), own.region)].copy(),
            )
            for band, own in zip(self._bands, self._own_bands, strict=True)
        ]


def read_window(
    read: Callable[[Box], Problem], window: BandWindow, transform: Transform
) -> Problem:
    """Return the problem of a window, given the problem of any box of the large layout."""
    parts = [(here, read(box)) for _, box, here in window.parts()]

    def joined(pick: Callable[[Problem], np.ndarray]) -> np.ndarray:
        return assemble(whole(window.shape), ((here, pick(part)) for here, part in parts))

    samples, first = joined(lambda part: part.samples), parts[0][1]
    return replace(
        first,
        samples=samples,
        lost=joined(lambda part: part.lost),
        layout=plane_layout(samples.shape),
        transform=transform,
        bounds=first.bounds and (joined(partial(_limit, 0)), joined(partial(_limit, 1))),
    )


def _limit(side: int, problem: Problem) -> np.ndarray:
    assert problem.bounds is not None
    return problem.bounds[side]


def _with_far_edge(span: slice, length: int, margin: int, step: int) -> tuple[slice, ...]:
    if margin == 0 or (span.start == 0) == (span.stop == length):
        return (span,)
    if span.start == 0:
        first, last = span, grown((slice(length, length),), margin, (length,), step)[0]
    else:
        first, last = grown((slice(0, 0),), margin, (length,), step)[0], span
    return (first, last) if first.stop < last.start else (slice(0, length),)


def _position(part: slice, spans: tuple[slice, ...]) -> slice:
    """Return where ``part`` lies once the spans are joined."""
    skipped = spans[0].start
    if len(spans) == 2 and part.start >= spans[1].start:
        skipped = spans[1].start - spans[0].stop
    return slice(part.start - skipped, part.stop - skipped)
