"""What a repair returns, and what it says about the damage."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from wavemend.core.result import Result

NO_DAMAGE_FOUND = "no damage found"
QUIRKS = "harmless quirks"
DAMAGED = "damaged"

_MOST_NOTES = 40


class DamageCode(IntEnum):
    """The values of a damage map. Where several apply to a pixel, the highest stands."""

    #: The pixel is what any decoder makes of the file.
    NONE = 0
    #: Coefficients that reach the pixel lost their lower bit-planes.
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
    verdict : "no damage found", "harmless quirks" or "damaged". The format has no checksum, so
        no file can be called intact.
    notes : a sentence for each finding
    map : uint8 (rows, columns), a `DamageCode` for each pixel
    shares : the share of the pixels under each code, by its name in lower case
    """

    verdict: str
    notes: tuple[str, ...]
    map: np.ndarray = field(repr=False)
    shares: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class RepairResult(Result):
    """A repaired JPEG 2000 image: (rows, columns), or (rows, columns, channels).

    Attributes
    ----------
    damage : what was wrong, and where
    bit_depth : the bits that the file uses of the image's 8- or 16-bit dtype
    colour : "grey", "rgb" (three channels, or four with alpha) or "other"
    """

    damage: Damage
    bit_depth: int
    colour: str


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
        self._damage |= dict.fromkeys(prefix + note for note in other._damage)
        self._quirks |= dict.fromkeys(prefix + note for note in other._quirks)

    @property
    def verdict(self) -> str:
        """The verdict on all that was noted."""
        return DAMAGED if self._damage else QUIRKS if self._quirks else NO_DAMAGE_FOUND

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes, damage first, cut to a length that someone will read."""
        notes = (*self._damage, *self._quirks)
        if len(notes) > _MOST_NOTES:
            notes = (*notes[:_MOST_NOTES], f"There are {len(notes) - _MOST_NOTES} more findings.")
        return notes + self.advice if self._damage else notes
