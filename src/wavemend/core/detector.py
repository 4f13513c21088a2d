"""The detector protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wavemend.arrays.boxes import Box, Index
from wavemend.core import options as _options
from wavemend.core.component import Component
from wavemend.core.notes import Note

_notes: ContextVar[list[Note] | None] = ContextVar("detector_notes", default=None)


@dataclass(frozen=True)
class PlaneStack:
    """The image that a detector searches. The slices of a volume are planes too."""

    #: The number of planes along each stack axis; empty for a single plane.
    counts: tuple[int, ...]
    #: The rows and columns of a plane.
    shape: tuple[int, int]
    #: ``read(plane, box)`` gives read-only float64 of shape (channels, rows, columns), with NaN
    #: where a sample is masked, ignored or not finite.
    read: Callable[[Index, Box], np.ndarray]


class Detector(Component, ABC):
    """A way to find damage that nobody has marked.

    wavemend cuts each plane into blocks that depend on its shape alone, and asks for one block at
    a time, from several threads. So a detector may estimate what it likes from the block, and its
    result is still the same however the image is tiled.
    """

    _kind = "detector"

    #: The margin, in pixels, that it needs around a block. An instance may set its own.
    reach: int = 32
    #: A run warns when the detector marks a larger share of the image than this.
    plausible_share: ClassVar[float] = 0.05
    #: A run warns when the marks take a larger share of any plane's signal; None for never.
    plausible_signal: ClassVar[float | None] = None
    #: It marks the same pixels in every plane, and so is asked for the first plane only.
    same_in_every_plane: ClassVar[bool] = False

    class Options(_options.Options):
        sensitivity: float = _options.option(
            1.0, "Above 1 marks fainter damage, and more that is none; below 1 marks less.", above=0
        )

    def __init__(self, stack: PlaneStack, options: Any = None) -> None:
        self.stack = stack
        self.options = self.Options() if options is None else options

    @abstractmethod
    def find(self, plane: Index, box: Box) -> np.ndarray:
        """Return True for each damaged sample of ``self.stack.read(plane, box)``.

        ``box`` is a block and its margin, as a slice of rows and one of columns. Marks in the
        margin and on NaN are dropped.
        """

    def note(self, note: Note) -> None:
        """Tell the user something from within `find`. A run gives each distinct note once."""
        if (notes := _notes.get()) is not None:
            notes.append(Note.of(note))


def find_with_notes(detector: Detector, plane: Index, box: Box) -> tuple[np.ndarray, list[Note]]:
    """Return what a detector finds, and what it noted meanwhile."""
    notes: list[Note] = []
    token = _notes.set(notes)
    try:
        return detector.find(plane, box), notes
    finally:
        _notes.reset(token)
