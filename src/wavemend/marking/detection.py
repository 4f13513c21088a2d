"""Running detectors over fixed blocks, so that any window of their marks can be asked for."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, assemble, corner, extent, grown, overlap, within
from wavemend.arrays.cache import Cache
from wavemend.core.detector import Detector, PlaneStack, find_with_notes
from wavemend.core.errors import SolverError
from wavemend.core.notes import Note
from wavemend.core.options import option_specs
from wavemend.core.progress import check_cancelled
from wavemend.core.registry import registry
from wavemend.core.threads import parallel
from wavemend.marking.findings import Account, removed_by, signal_of

#: ``(plane, box)`` to the values and to True where they are unusable: (channels, rows, columns).
SampleReader = Callable[[Index, Box], tuple[np.ndarray, np.ndarray]]

# The longest side of a block. Larger blocks give steadier statistics; smaller ones follow changes
# across the image, and waste less when a small window is asked for.
_BLOCK = 512
# The marks of this many blocks are kept, so that no later pass over a file searches it again: up
# to 34 gigapixels, in about 2 kB a block. Values are kept only for the next question.
_KEPT_MARKS = 1 << 17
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
        self._marks: Cache[tuple[_Packed, Account]] = Cache(_KEPT_MARKS)
        self._shared: Cache[tuple[_Packed, list[Note]]] = Cache(_KEPT_MARKS)
        #: The detectors by name.
        self.detectors: dict[str, Detector] = {}
        for kind in kinds:
            cls = registry().get("detector", kind)
            own = {key: options[key] for key in option_specs(cls.Options) if key in options}
            self.detectors[kind] = cls(self._stack, cls.Options(**own))

    @property
    def reach(self) -> int:
        """How far from a pixel the values lie that decide whether it is marked."""
        return _BLOCK + max(detector.reach for detector in self.detectors.values())

    def found(self, plane: Index, box: Box) -> dict[str, np.ndarray]:
        """Return each detector's marks in ``box``, of shape (channels, rows, columns)."""
        if 0 in extent(box):
            shape = self._values(plane, box).shape
            return {kind: np.zeros(shape, bool) for kind in self.detectors}
        blocks = self._blocks(box)
        kept = parallel(lambda block: self._searched(tuple(plane), block), blocks)
        parts = ((block, marks.unpacked()) for block, (marks, _) in zip(blocks, kept, strict=True))
        return dict(zip(self.detectors, assemble(box, parts), strict=True))

    def accounts(self, plane: Index, box: Box) -> list[Account]:
        """Return those of the blocks that start in ``box``, so that tiles count each one once."""
        blocks = [b for b in self._blocks(box) if corner(overlap(b, box)) == corner(b)]
        return [self._searched(tuple(plane), block)[1] for block in blocks]

    def _blocks(self, box: Box) -> list[Box]:
        return [self._grid.box(index) for index in self._grid.touching(box)]

    def _searched(self, plane: Index, block: Box) -> tuple["_Packed", Account]:
        """Return a block's marks as (detectors, channels, rows, columns), and its account."""

        def search() -> tuple[_Packed, Account]:
            every, removed, notes = [], {}, []
            for kind, detector in self.detectors.items():
                check_cancelled()
                window = grown(block, detector.reach, self._stack.shape)
                values = self._values(plane, window)[:, *within(block, window)]
                if detector.same_in_every_plane:
                    first = partial(self._asked, kind, (0,) * len(plane), block, window)
                    marks, noted = self._shared.get((kind, corner(block)), first)
                else:
                    marks, noted = self._asked(kind, plane, block, window)
                every.append(marks.unpacked() & ~np.isnan(values))
                removed[kind] = removed_by(every[-1], values)
                notes += noted
            account = {"plane": plane, "signal": signal_of(values), "removed": removed}
            return _Packed(np.stack(every)), account | {"notes": list(dict.fromkeys(notes))}

        return self._marks.get((plane, corner(block)), search)

    def _asked(
        self, kind: str, plane: Index, block: Box, window: Box
    ) -> tuple["_Packed", list[Note]]:
        shape = self._values(plane, window).shape
        marks, notes = find_with_notes(self.detectors[kind], plane, window)
        if not isinstance(marks, np.ndarray) or marks.dtype != bool:
            raise SolverError(f"The detector {kind!r} must return a boolean array.")
        if marks.shape != shape:
            raise SolverError(
                f"The detector {kind!r} returned the shape {marks.shape}, not {shape}."
            )
        return _Packed(marks[:, *within(block, window)]), notes


class _Packed:
    """Booleans, compressed. A block with few marks takes a few hundred bytes."""

    __slots__ = ("_bytes", "_shape")

    def __init__(self, marks: np.ndarray) -> None:
        self._bytes, self._shape = zlib.compress(np.packbits(marks).data, 1), marks.shape

    def unpacked(self) -> np.ndarray:
        bits = np.frombuffer(zlib.decompress(self._bytes), np.uint8)
        return np.unpackbits(bits, count=math.prod(self._shape)).view(bool).reshape(self._shape)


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
