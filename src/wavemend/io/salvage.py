"""What a format can give of a damaged file. `wavemend.salvaging` makes an image of it."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.transform import Transform
from wavemend.io.damage import DamageCode, DamageLog
from wavemend.io.image import Image


@dataclass(frozen=True)
class SalvageRequest:
    """What the user knows about a damaged file.

    Attributes
    ----------
    bad_ranges : (start, stop) of each run of bytes that is known to be bad, within the file
    max_samples : how many samples the header may declare, if the user has said so
    like : a sound file of the same kind, which may lend what the header has lost
    metadata : whether more than the samples is wanted
    """

    bad_ranges: Sequence[tuple[int, int]] = ()
    max_samples: int | None = None
    like: Path | None = None
    metadata: bool = True


class Intervals(NamedTuple):
    """Coefficients that are each known, bounded or lost.

    Attributes
    ----------
    estimate : float32 (channels, rows, columns) under ``transform``, with 0 for mid-grey
    reach : half the width of each one's interval; 0 if it is known, and infinite if it is lost
    sizes : the mean square to expect of each that is estimated as 0, if the format has a model of
        its own; by default that of a wavelet's bands is used
    """

    estimate: np.ndarray
    reach: np.ndarray
    transform: Transform
    sizes: np.ndarray | None = None


class Piece:
    """A box of a damaged image. This class serves for pixels that are either known or lost.

    A format that codes coefficients overrides the methods. ``box`` and ``codes`` have the image's
    axes without a last one of colours.

    Parameters
    ----------
    box : where it lies
    codes : a `DamageCode` for each pixel, as uint8
    values : the pixels; those under ``NO_DATA`` are ignored
    """

    def __init__(self, box: Box, codes: np.ndarray, values: Any = None) -> None:
        self.box, self.codes, self._values = box, codes, values

    def intervals(self) -> Sequence[Intervals]:
        """Return the coefficients among which some are to be restored."""
        return ()

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        """Return the pixels, given values for each of the `intervals`.

        It is called several times for error bars. With no values it is the last call, and gives
        what a decoder that restores nothing would.
        """
        return np.asarray(self._values)

    def lost(self) -> np.ndarray:
        """Return True where no data survives, which is what ``mark_lost`` marks."""
        return self.codes == DamageCode.NO_DATA

    def holes(self) -> np.ndarray:
        """Return True where the surroundings must fill `pixels`; it may have their colour axis."""
        return self.lost()

    def detail(self) -> np.ndarray | None:
        """Return what to add to the `holes` once filled, if they lack only their local means."""
        return None

    def variances(self) -> np.ndarray | float:
        """Return the pixels' variance beyond that of the `intervals`; NaN where it is unbounded."""
        return 0.0


class Salvage(ABC):
    """What survives of one image of a file, whether or not that is damaged.

    Attributes
    ----------
    outline : the image with its metadata; only the shape and the dtype of its data are used
    log : the findings, which are complete once all `pieces` have been taken
    count : the number of pieces
    bit_depth : the bits that the file uses of the dtype
    """

    #: Whether `write` is there.
    writes = False
    #: Whether its losses are always of coefficients, which rules out methods for pixels.
    of_coefficients = False
    #: Whether the colours come from a palette, which `Format.read` may keep as classes.
    indexed = False

    def __init__(self, outline: Image, log: DamageLog, count: int = 1) -> None:
        self.outline, self.log, self.count = outline, log, count
        self.bit_depth = outline.bit_depth or 8 * outline.data.dtype.itemsize

    @property
    def plane_shape(self) -> tuple[int, ...]:
        """The image's shape without a last axis of colours."""
        return tuple(self.outline.data.shape[: len(self.outline.axes.rstrip("S"))])

    @abstractmethod
    def pieces(self) -> Iterator[Piece]:
        """Yield pieces that cover the image once, decoding no more at a time than each needs."""

    def facts(self) -> dict[str, Any]:
        """Return what else ``inspect`` should show, once all `pieces` have been taken."""
        return {}

    def write(self, path: Path, image: Image) -> list[str]:
        """Write the repaired image in the file's own format, where `Format.edit` cannot.

        Returns any notes.
        """
        raise NotImplementedError


def mapped_bytes(path: Path) -> mmap.mmap:
    """Return the bytes of a file, which stay on disk until they are read."""
    with path.open("rb") as file:
        if not path.stat().st_size:
            raise InputError(Note("file-empty", "The file is empty."))
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def survey(salvage: Salvage) -> dict[str, Any]:
    """Check every piece, and return the verdict with the facts behind it."""
    counts = sum(
        (count_codes(piece.codes) for piece in salvage.pieces()), np.zeros(len(DamageCode))
    )
    image = salvage.outline
    return {
        "shape": image.data.shape,
        "dtype": image.data.dtype.name,
        "bit_depth": salvage.bit_depth,
        **salvage.facts(),
        "verdict": salvage.log.verdict,
        "shares": {name: round(share, 6) for name, share in shares_of(counts).items()},
        "notes": list(salvage.log.notes),
    }


def count_codes(codes: np.ndarray) -> np.ndarray:
    """Return how many pixels each `DamageCode` has."""
    if not codes.any():
        return np.array([codes.size] + [0] * (len(DamageCode) - 1))
    return np.array([np.count_nonzero(codes == code) for code in DamageCode])


def shares_of(counts: np.ndarray) -> dict[str, float]:
    """Return the share of each `DamageCode`, by its name in lower case."""
    return {code.name.lower(): float(counts[code] / max(counts.sum(), 1)) for code in DamageCode}
