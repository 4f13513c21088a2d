"""The frames of a file that holds one codestream for each."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavemend.plugin import (
    DamageCode,
    DamageLog,
    Image,
    InputError,
    Intervals,
    Note,
    Piece,
    Salvage,
)
from wavemend_plugins.jpeg2000.codestream import Range
from wavemend_plugins.jpeg2000.file import Jpeg2000File
from wavemend_plugins.jpeg2000.markers import Unsupported
from wavemend_plugins.jpeg2000.remains import Jpeg2000Salvage

#: Turns a codestream's samples into the values of the file that holds it.
Conform = Callable[[np.ndarray], np.ndarray]


class EncodedFrame(NamedTuple):
    """One codestream of a series, and the ranges within it that are known to be bad."""

    data: bytes
    bad_ranges: Sequence[Range] = ()


class SeriesSalvage(Salvage):
    """The frames of ``outline``. One that cannot be decoded has no data, and is left at 0."""

    of_coefficients = True

    def __init__(
        self,
        frames: Sequence[EncodedFrame],
        outline: Image,
        conform: Conform,
        log: DamageLog,
        max_samples: int | None,
    ) -> None:
        super().__init__(outline, log, len(frames))
        self._conform, self._several, self._tiles = conform, len(frames) > 1, 0
        self._shape = outline.data.shape[self._several :]
        self._errors: dict[int, Note] = {}
        self._files = [self._opened(n, frame, max_samples) for n, frame in enumerate(frames)]
        if not (files := [file for file in self._files if file is not None]):
            raise InputError(self._errors[0].within("None of its frames can be decoded. {cause}"))
        self.bit_depth, self._tiles = files[0].channels.bit_depth, files[0].grid.tile_count
        self.count += sum(file.grid.tile_count - 1 for file in files)

    def pieces(self) -> Iterator[Piece]:
        for number, file in enumerate(self._files):
            if file is None:
                self.log.damage(self._errors[number])
                gone = np.full(self._shape[:2], DamageCode.NO_DATA, np.uint8)
                box = tuple(slice(0, length) for length in gone.shape)
                yield _InFrame(_Gone(box, gone, np.zeros(self._shape)), number, np.asarray)
                continue
            for piece in Jpeg2000Salvage(file).pieces():
                yield _InFrame(piece, number if self._several else None, self._conformed)
            self.log.adopt(file.findings, self._prefix(number))

    def facts(self) -> dict[str, Any]:
        return {"tiles": self._tiles}

    def _conformed(self, samples: np.ndarray) -> np.ndarray:
        return self._conform(samples if len(self._shape) > 2 else samples[..., 0])

    def _prefix(self, number: int) -> str:
        return f"Frame {number}: " if self._several else ""

    def _opened(
        self, number: int, frame: EncodedFrame, max_samples: int | None
    ) -> Jpeg2000File | None:
        """Return a frame with its headers read, or note why it has no use."""
        try:
            if not frame.data:
                raise InputError("It is missing.")
            file = Jpeg2000File(
                frame.data, list(frame.bad_ranges), max_samples or int(np.prod(self._shape))
            )
            if file.channels.shape != self._shape:
                raise InputError(
                    f"Its header gives the shape {file.channels.shape}, not {self._shape}."
                )
        except Unsupported:
            raise
        except InputError as error:
            prefix = self._prefix(number)
            self._errors[number] = Note.of(error).within("{prefix}{cause}", prefix=prefix)
            return None
        return file


class _Gone(Piece):
    """A frame that is not filled, since an invented slice of a patient would mislead."""

    def holes(self) -> np.ndarray:
        return np.zeros(self.codes.shape, bool)


class _InFrame(Piece):
    """A piece of a codestream, in its place in the series."""

    def __init__(self, piece: Piece, frame: int | None, conform: Conform) -> None:
        self._piece, self._conform = piece, conform
        self._stacked = () if frame is None else (None,)
        place = () if frame is None else (slice(frame, frame + 1),)
        super().__init__((*place, *piece.box), piece.codes[self._stacked])

    def intervals(self) -> Sequence[Intervals]:
        return self._piece.intervals()

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        return self._conform(self._piece.pixels(coefficients))

    def lost(self) -> np.ndarray:
        return self._piece.lost()[self._stacked]

    def holes(self) -> np.ndarray:
        return self._piece.holes()[self._stacked]

    def detail(self) -> np.ndarray | None:
        return self._piece.detail()

    def variances(self) -> np.ndarray | float:
        return self._piece.variances()
