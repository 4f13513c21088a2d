"""What survives of a damaged JPEG, turned upright and with its metadata."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wavemend.plugin import Image, Intervals, Piece, Salvage, SalvageRequest, check_size
from wavemend_plugins.formats import jpeg
from wavemend_plugins.formats._sidecars import check_sidecars, copy_sidecars
from wavemend_plugins.jpeg import writing
from wavemend_plugins.jpeg.coefficients import Coefficients
from wavemend_plugins.jpeg.remains import JpegPiece
from wavemend_plugins.jpeg.segments import COM


class JpegSalvage(Salvage):
    """A JPEG of 8 bits with Huffman codes."""

    writes = True

    def __init__(self, path: Path, request: SalvageRequest) -> None:
        self.path, self.data = path, path.read_bytes()
        like = None if request.like is None else request.like.read_bytes()
        self.found = Coefficients.read(self.data, request.bad_ranges, like, request.max_samples)
        frame, end = self.found.frame, self.found.structure.end
        self.trailer = self.data[end:] if end else b""
        image, self.orientation = self._described()
        shape = (frame.rows, frame.columns, *image.data.shape[2:])
        check_size(shape, np.uint8)
        blank = jpeg.upright(np.broadcast_to(np.uint8(0), shape), self.orientation)
        self._piece = JpegPiece(self.data, self.found)
        super().__init__(
            jpeg.placed(image.with_data(blank), path, self.orientation), self.found.log
        )

    def _described(self) -> tuple[Image, int]:
        """Read the metadata from a file of one pixel that has the same segments."""
        structure = self.found.structure
        frame = structure.frame._replace(rows=1, columns=1)
        planes = [np.zeros((*plane.unit, 64), np.int16) for plane in self.found.planes]
        with suppress(Exception):  # Pillow raises every kind of error on damaged metadata
            small = writing.encode(frame, structure.steps, planes, structure.metadata)
            return jpeg.described(small + self.trailer, self.path)
        return jpeg.described(writing.encode(frame, structure.steps, planes, ()), self.path)

    def pieces(self) -> Iterator[Piece]:
        yield _Upright(self._piece, self.orientation)

    def write(self, path: Path, image: Image) -> list[str]:
        check_sidecars(self.path, path)
        copy_sidecars(self.path, path)
        if not self.log.notes:
            path.write_bytes(self.data)
            return []
        # An index of further pictures would lead nowhere if those are cut off.
        metadata = self.found.structure.metadata
        metadata = [own for own in metadata if self.trailer or own[4:8] != jpeg.INDEX]
        at = next((n for n, own in enumerate(metadata) if own[1] == COM), len(metadata))
        metadata.insert(at, jpeg.history_of(image))
        new = self._piece.encoded(jpeg.as_stored(image.data, self.orientation), metadata)
        indexes = [own[4:] for own in metadata if own[4:8] == jpeg.INDEX]
        path.write_bytes(jpeg.with_trailer(new, self.data, self.trailer, indexes))
        return []


class _Upright(Piece):
    """A picture as a viewer shows it."""

    def __init__(self, piece: JpegPiece, orientation: int) -> None:
        self._piece, self._orientation = piece, orientation
        codes = jpeg.upright(piece.codes, orientation)
        super().__init__(tuple(slice(0, length) for length in codes.shape), codes)

    def intervals(self) -> Sequence[Intervals]:
        return self._piece.intervals()

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        return jpeg.upright(self._piece.pixels(coefficients), self._orientation)

    def lost(self) -> np.ndarray:
        return jpeg.upright(self._piece.lost(), self._orientation)

    def variances(self) -> np.ndarray:
        return jpeg.upright(self._piece.variances(), self._orientation)
