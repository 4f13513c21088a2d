"""The undecimated tight frames."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from wavemend.plugin import Band, InputError, Options, Transform, option
from wavemend_plugins.wavelets.frames.cascade import Cascade
from wavemend_plugins.wavelets.frames.filters import Filters, framelet_filters, haar_filters

Shape = tuple[int, ...]


class FrameLevels(Options):
    levels: int = option(4, "The number of levels.", minimum=1, maximum=10)


class Frame(Transform):
    """A separable frame: the low-pass band, then each level's bands from the finest level on."""

    Options = FrameLevels
    tight = True
    redundant = True

    filters: ClassVar[Filters]
    #: A letter for each 1-D filter. A band's name is its horizontal, then its vertical one.
    letters: ClassVar[str]
    #: By how many rows and columns a band exceeds the image.
    margin: ClassVar[int]

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._names = [across + down for down in self.letters for across in self.letters][1:]
        self._idle: deque[Cascade] = deque()

    @property
    def reach(self) -> int:
        return 2**self.options.levels * (len(self.letters) - 1) // 2

    def bands(self, shape: Shape) -> list[Band]:
        levels = self.options.levels
        details = [(name, level + 1) for level in range(levels) for name in self._names]
        return [Band(*band, (index,)) for index, band in enumerate([("LL", levels), *details])]

    def coefficient_shape(self, shape: Shape) -> Shape:
        return (1 + self.options.levels * len(self._names), *(n + self.margin for n in shape))

    def image_shape(self, shape: Shape) -> Shape:
        image = tuple(length - self.margin for length in shape[1:])
        if shape != self.coefficient_shape(image) or 0 in image:
            raise InputError(
                f"Shape {shape} does not fit {self.name!r} at {self.options.levels} levels, which "
                f"turns an 8×8 image into shape {self.coefficient_shape((8, 8))}."
            )
        return image

    def forward_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        with self._cascade(image) as cascade:
            cascade.analyse(image[None], out[1:].reshape(cascade.details_shape), out[:1])

    def inverse_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        with self._cascade(out) as cascade:
            details = coefficients[1:].reshape(cascade.details_shape)
            cascade.synthesise(details, out[None], coefficients[:1])

    @contextmanager
    def _cascade(self, image: np.ndarray) -> Iterator[Cascade]:
        """Lend scratch space that no other thread is using, and keep it for the next call."""
        wanted = ((1, *image.shape), image.dtype)
        try:
            cascade = self._idle.pop()
        except IndexError:
            cascade = None
        if cascade is None or (cascade.shape, cascade.dtype) != wanted:
            cascade = Cascade(type(self).filters, self.options.levels, *wanted)
        yield cascade
        self._idle.append(cascade)


class Framelet(Frame):
    """The undecimated piecewise-linear B-spline tight frame.

    Its filters are L = [1, 2, 1]/4, B = √2·[1, 0, −1]/4 and H = [−1, 2, −1]/4, with mirrored
    edges. Each level has 8 bands of the image's size.
    """

    name = "framelet"
    filters = framelet_filters
    letters = "LBH"
    margin = 0


class UndecimatedHaar(Frame):
    """The undecimated Haar tight frame.

    Its filters are L = [1, 1]/2 and H = [1, −1]/2, with mirrored edges. Each level has 3 bands.
    Their samples lie on the corners of the pixels, so they have one more row and column.
    """

    name = "undecimated-haar"
    filters = haar_filters
    letters = "LH"
    margin = 1
