"""A JPEG's coefficients as a piece to be restored, and the repaired picture as coefficients."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from wavemend.plugin import DamageCode, Intervals, Note, Piece, check_cancelled
from wavemend_plugins.jpeg import samples, writing
from wavemend_plugins.jpeg.bounds import Blocks, as_blocks, intervals_of, limits
from wavemend_plugins.jpeg.coefficients import UNSEEN, Coefficients
from wavemend_plugins.jpeg.previews import Preview, best_preview

#: The blocks around the damaged ones that a solver is shown.
_MARGIN = 4
#: A preview stands in for whole rows that are lost, if they are more than this many of its own.
_PREVIEW_ROWS = 6
_STRIP, _BLOCKS_AT_ONCE = 512, 1 << 14


class JpegPiece(Piece):
    """The whole picture, as it is stored."""

    def __init__(self, data: bytes, found: Coefficients) -> None:
        self.data, self.found, self.structure = data, found, found.structure
        shape = (found.frame.rows, found.frame.columns)
        self._plain: np.ndarray | None = None
        self._preview: Preview | None = None
        self._holes, self._previewed = np.zeros(shape, bool), np.zeros(shape[0], bool)
        codes = np.zeros(shape, np.uint8)
        if found.log.damaged:
            self._assess(codes)
        super().__init__((slice(0, shape[0]), slice(0, shape[1])), codes)

    def _assess(self, codes: np.ndarray) -> None:
        """Work out the damage map, the holes, and the rows that a preview stands in for."""
        for numbers in self._groups():
            planes = [self.found.planes[number] for number in numbers]
            own = np.max([plane.codes()[plane.inside] for plane in planes], axis=0)
            if own.any():
                np.maximum(codes, samples.enlarged(own, self.structure, numbers[0]), out=codes)
        # Where the brightness survives, lost colour is left to a smooth fill of the DC values.
        empty = [plane.unknown[plane.inside].min(axis=-1) == UNSEEN for plane in self.found.planes]
        mixed = samples.is_mixed(self.structure) and len(self.structure.scans) > 1
        for number in [0] if mixed and not empty[0].any() else range(len(empty)):
            if empty[number].any() and not (mixed and number and empty[number].all()):
                self._holes |= samples.enlarged(empty[number], self.structure, number)
        rows = np.asarray(self._holes.all(axis=1))
        if rows.any() and len(self.found.planes) < 4:
            beside = [*self.structure.metadata, self.data[self.structure.end or len(self.data) :]]
            if any(b"\xff\xd8\xff" in own for own in beside):
                self._plain = self._decoded()
                self._use(best_preview(beside, self._plain, self._holes), rows, codes)

    def _use(self, preview: Preview | None, rows: np.ndarray, codes: np.ndarray) -> None:
        from scipy import ndimage

        if preview is None:
            return
        least = _PREVIEW_ROWS * len(rows) / (preview.box[3] - preview.box[1])
        labels = ndimage.label(self._holes.any(axis=1))[0]
        sizes = np.bincount(labels, rows)
        self._previewed = (labels > 0) & ((sizes[labels] > least) | (labels == labels[-1]))
        if self._previewed.any():
            self._preview, self._from_preview = preview, self._holes & self._previewed[:, None]
            codes[self._from_preview], self._holes[self._previewed] = DamageCode.LOST_DETAIL, False
            text = "Its preview of {columns} × {rows} pixels stands in for what is gone."
            columns, height = preview.picture.size
            self.found.log.damage(Note("jpeg-preview", text, columns=columns, rows=height))

    def _groups(self) -> Iterable[list[int]]:
        """Return the components that have one size."""
        groups: dict[tuple[int, int], list[int]] = {}
        for number, plane in enumerate(self.found.planes):
            groups.setdefault(plane.unit, []).append(number)
        return groups.values()

    @cached_property
    def _bounded(self) -> list[tuple[list[int], Blocks]]:
        """The components and the blocks of each of the `intervals`."""
        bounded = []
        for numbers in self._groups() if len(self.structure.scans) > 1 else ():
            planes = [self.found.planes[number] for number in numbers]
            hurt = np.any([plane.unknown[plane.inside].any(axis=-1) for plane in planes], axis=0)
            if hurt.any():
                spans = (np.flatnonzero(hurt.any(axis=axis)) for axis in (1, 0))
                rows, columns = (
                    slice(max(span[0] - _MARGIN, 0), min(span[-1] + 1 + _MARGIN, length))
                    for span, length in zip(spans, hurt.shape, strict=True)
                )
                bounded.append((numbers, (rows, columns)))
        return bounded

    def intervals(self) -> Sequence[Intervals]:
        planes = self.found.planes
        return [
            intervals_of([planes[n] for n in numbers], blocks) for numbers, blocks in self._bounded
        ]

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        pixels = self._decoded(coefficients) if coefficients or self._plain is None else self._plain
        pixels = pixels.copy() if self._preview else pixels
        for top in range(0, len(pixels) if self._preview else 0, _STRIP):
            rows = slice(top, min(top + _STRIP, len(pixels)))
            if self._preview and (where := self._from_preview[rows]).any():
                pixels[rows][where] = self._preview.enlarged(rows, pixels.shape)[where]
        return pixels

    def _decoded(self, coefficients: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Return libjpeg's pixels. Restored components get steps of 1, and so lose nothing."""
        if not self.found.log.notes:
            try:
                return writing.decode(self.data)
            except (OSError, SyntaxError):
                text = "Its data is in order, but libjpeg refuses its headers."
                self.found.log.quirk(Note("jpeg-refused", text))
        steps, planes = list(self.structure.steps), [plane.values for plane in self.found.planes]
        for (numbers, blocks), bands in zip(
            self._bounded if coefficients else (), coefficients, strict=True
        ):
            for number, own in zip(numbers, bands, strict=True):
                planes[number] = (planes[number] * steps[number]).clip(-2048, 2048).astype(np.int16)
                planes[number][blocks] = np.rint(as_blocks(own)).clip(-2048, 2048)
                steps[number] = np.ones(64, np.float32)
        colours = [own for own in self.structure.metadata if own[4:9] in (b"JFIF\0", b"Adobe")]
        return writing.decode(writing.encode(self.found.frame, steps, planes, colours))

    def lost(self) -> np.ndarray:
        return self._holes

    def variances(self) -> np.ndarray:
        weights = np.square(np.linalg.inv(samples.mixing(self.structure))).astype(np.float32)
        total = np.zeros((*self.codes.shape, len(weights)), np.float32)
        for number, plane in enumerate(self.found.planes):
            if plane.variances.any():
                own = samples.enlarged(plane.variances, self.structure, number)
                total += own[..., None] * weights[:, number]
        if self._preview:
            total[self._from_preview] = self._preview.variance
        return total if len(weights) > 1 else total[..., 0]

    def encoded(self, pixels: np.ndarray, metadata: Iterable[bytes]) -> bytes:
        """Return a sound file in which only what was unknown is taken from the repaired pixels."""
        planes = []
        for number, plane in enumerate(self.found.planes):
            values, unknown = plane.values, np.argwhere(plane.unknown.any(axis=-1))
            values = values.copy() if len(unknown) else values
            for first in range(0, len(unknown), _BLOCKS_AT_ONCE):
                check_cancelled()
                rows, columns = unknown[first : first + _BLOCKS_AT_ONCE].T
                wanted = (
                    samples.blocks_of(self.structure, pixels, number, rows, columns) / plane.steps
                )
                values[rows, columns] = np.rint(wanted).clip(*limits(plane, (rows, columns)))
            planes.append(values)
        return writing.encode(self.found.frame, self.structure.steps, planes, metadata)
