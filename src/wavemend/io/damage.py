"""What is wrong with a file: the findings, their verdict, and the codes of a damage map."""

import math
import numbers
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.notes import Note

NO_DAMAGE_FOUND = "no damage found"
QUIRKS = "harmless quirks"
DAMAGED = "damaged"

FETCH_AGAIN = Note(
    "fetch-again",
    "The file ends early, as after an interrupted download or copy. Fetch it again if you can: "
    "no repair brings back what never arrived.",
)

_MOST_NOTES = 40
#: The samples that any file may declare, and those that each of its bytes may add.
_FREE_SAMPLES, _SAMPLES_PER_BYTE = 1 << 24, 1 << 12


class DamageCode(IntEnum):
    """The values of a damage map. Where several apply to a pixel, the highest stands."""

    #: The pixel is what the sound file would give, as far as can be told.
    NONE = 0
    #: Coefficients that reach the pixel lost their lower bits, or their level is estimated.
    COARSE = 1
    #: Coefficients that reach the pixel are lost altogether.
    LOST_DETAIL = 2
    #: The pixel was decoded from bytes that seem altered, at a place that could not be told.
    SUSPECT = 3
    #: Not even the pixel's local mean survives, in at least one component.
    NO_DATA = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Damage:
    """What is wrong with a file.

    Attributes
    ----------
    verdict : "no damage found", "harmless quirks" or "damaged". Most formats have no checksum, so
        no file is called intact.
    notes : a sentence for each finding
    map : uint8 (rows, columns), a `DamageCode` for each pixel
    shares : the share of the pixels under each code, by its name in lower case
    """

    verdict: str
    notes: tuple[str, ...]
    map: np.ndarray = field(repr=False)
    shares: dict[str, float] = field(default_factory=dict)


class DamageLog:
    """The notes on a file as they come in."""

    def __init__(self) -> None:
        self._damage: dict[str, None] = {}
        self._quirks: dict[str, None] = {}
        #: What to do about damage, if any is found.
        self.advice: tuple[str, ...] = ()

    def quirk(self, note: str) -> None:
        """Note a breach of the standard that costs no pixel."""
        self._quirks[note] = None

    def damage(self, note: str) -> None:
        """Note that something is lost."""
        self._damage[note] = None

    def adopt(self, other: "DamageLog", prefix: str) -> None:
        """Take over the notes on one frame of the file."""
        for own, notes in ((self._damage, other._damage), (self._quirks, other._quirks)):
            for note in map(Note.of, notes):
                own[note.within("{prefix}{cause}", prefix=prefix) if prefix else note] = None
        self.advice = self.advice or other.advice

    @property
    def damaged(self) -> bool:
        """Whether something is lost."""
        return bool(self._damage)

    @property
    def verdict(self) -> str:
        """The verdict on all that was noted."""
        return DAMAGED if self._damage else QUIRKS if self._quirks else NO_DAMAGE_FOUND

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes, damage first, cut to a length that someone will read."""
        notes = (*self._damage, *self._quirks)
        if (more := len(notes) - _MOST_NOTES) > 0:
            rest = Note("more-findings", "There are {count} more findings.", count=more)
            notes = (*notes[:_MOST_NOTES], rest)
        return notes + self.advice if self._damage else notes


def check_samples(shape: Sequence[int], size: int, max_samples: int | None) -> None:
    """Refuse a shape that a file of ``size`` bytes declares, if damage is the likelier cause."""
    samples = math.prod(int(length) for length in shape)
    if samples > (max_samples or _FREE_SAMPLES + _SAMPLES_PER_BYTE * size):
        raise InputError(
            Note(
                "too-many-samples",
                "The header declares the shape {shape}, which is too much for {size} bytes of data "
                "and may be damage.",
                f"If the size is right, allow it with {{max_samples={samples}}}.",
                shape=tuple(shape),
                size=size,
            )
        )


def checked_max_samples(max_samples: Any) -> int | None:
    """Return the user's limit on the samples that a header may declare."""
    if max_samples is None:
        return None
    if isinstance(max_samples, numbers.Integral) and int(max_samples) > 0:
        return int(max_samples)
    raise InputError(f"max_samples must be a whole number from 1 up, not {max_samples!r}.")


def checked_ranges(bad_ranges: Iterable[Any], size: int) -> list[tuple[int, int]]:
    """Return the user's ranges of bad bytes within a file of ``size`` bytes."""
    try:
        ranges = [(operator.index(start), operator.index(stop)) for start, stop in bad_ranges]
    except (TypeError, ValueError):
        raise InputError(
            f"bad_ranges needs pairs of byte positions, as in [(4096, 8192)], not {bad_ranges!r}."
        ) from None
    for start, stop in ranges:
        if not 0 <= start < min(stop, size):
            raise InputError(
                f"The bad range {start}:{stop} is empty or outside the file's {size} bytes. Give "
                "its first byte and the one after its last."
            )
    return [(start, min(stop, size)) for start, stop in ranges]
