"""Running detectors over fixed blocks, so that any window of their marks can be asked for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, assemble, corner, extent, grown, within
from wavemend.arrays.cache import Cache
from wavemend.core.detector import Detector, PlaneStack
from wavemend.core.errors import SolverError
from wavemend.core.options import option_specs
from wavemend.core.progress import check_cancelled
from wavemend.core.registry import registry
from wavemend.core.threads import parallel

#: ``(plane, box)`` to the values and to True where they are unusable: (channels, rows, columns).
SampleReader = Callable[[Index, Box], tuple[np.ndarray, np.ndarray]]

# The longest side of a block. Larger blocks give steadier statistics; smaller ones follow changes
# across the image, and waste less when a small window is asked for.
_BLOCK = 512
# Blocks of marks, at a bit a sample, and blocks of values that are kept for the next question.
_KEPT_MARKS = 1024
_KEPT_VALUES = 8


class Detection:
    """What the detectors named in ``kinds`` find in an image. It pickles; threads may share it.

    ``counts`` is the number of planes along each stack axis, and ``shape`` that of a plane. Each of
    ``options`` goes to every detector that has it.
    """

    def __init__(
        self,
        kinds: Sequence[str],
        options: Mapping[str, Any],
        read: SampleReader,
        counts: tuple[int, ...],
        shape: tuple[int, int],
    ) -> None:
        self._values = _FloatValues(read)
        self._stack = PlaneStack(tuple(counts), shape, self._values)
        self._grid = Grid(tuple(_even_edges(length) for length in shape))
        self._marks: Cache[np.ndarray] = Cache(_KEPT_MARKS)
        #: The detectors by name.
        self.detectors: dict[str, Detector] = {}
        for kind in kinds:
            cls = registry().get("detector", kind)
            own = {key: options[key] for key in option_specs(cls.Options) if key in options}
            self.detectors[kind] = cls(self._stack, cls.Options(**own))

    def found(self, plane: Index, box: Box) -> dict[str, np.ndarray]:
        """Return each detector's marks in ``box``, of shape (channels, rows, columns)."""
        if 0 in extent(box):
            shape = self._values(plane, box).shape
            return {kind: np.zeros(shape, bool) for kind in self.detectors}
        blocks = [self._grid.box(index) for index in self._grid.touching(box)]
        packed = parallel(lambda block: self._packed(tuple(plane), block), blocks)
        parts = (
            (block, np.unpackbits(bits, axis=-1, count=extent(block)[1]).view(bool))
            for block, bits in zip(blocks, packed, strict=True)
        )
        return dict(zip(self.detectors, assemble(box, parts), strict=True))

    def _packed(self, plane: Index, block: Box) -> np.ndarray:
        """Return the bits of a block: (detectors, channels, rows, bytes)."""

        def every_kind() -> np.ndarray:
            return np.stack([self._usable_marks(kind, plane, block) for kind in self.detectors])

        return self._marks.get((plane, corner(block)), every_kind)

    def _usable_marks(self, kind: str, plane: Index, block: Box) -> np.ndarray:
        check_cancelled()
        detector = self.detectors[kind]
        window = grown(block, detector.reach, self._stack.shape)
        inner = (slice(None), *within(block, window))
        values = self._values(plane, window)

        def search(where: Index) -> np.ndarray:
            marks = detector.find(where, window)
            if not isinstance(marks, np.ndarray) or marks.dtype != bool:
                raise SolverError(f"The detector {kind!r} must return a boolean array.")
            if marks.shape != values.shape:
                raise SolverError(
                    f"The detector {kind!r} returned the shape {marks.shape}, not {values.shape}."
                )
            return np.packbits(marks[inner], axis=-1)

        if detector.same_in_every_plane:
            bits = self._marks.get((kind, corner(block)), lambda: search((0,) * len(plane)))
        else:
            bits = search(plane)
        return bits & np.packbits(~np.isnan(values[inner]), axis=-1)


class _FloatValues:
    """`PlaneStack.read` over a `SampleReader`. Detectors and neighbouring planes share windows."""

    def __init__(self, read: SampleReader) -> None:
        self._read = read
        self._windows: Cache[np.ndarray] = Cache(_KEPT_VALUES)

    def __call__(self, plane: Index, box: Box) -> np.ndarray:
        def convert() -> np.ndarray:
            check_cancelled()
            samples, unusable = self._read(plane, box)
            values = np.array(samples, np.float64, order="C")
            values[unusable | np.isinf(values)] = np.nan
            values.flags.writeable = False
            return values

        return self._windows.get((plane, corner(box), extent(box)), convert)


def _even_edges(length: int) -> tuple[int, ...]:
    """Cut an axis into nearly equal parts, so that none is too thin for statistics."""
    count = max(-(-length // _BLOCK), 1)
    return tuple(length * part // count for part in range(count + 1))
