"""Where the pixels of a FITS unit lie, by its world coordinate system."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from wavemend.plugin import Axis, Coordinates, World

# Positions hide in too many dialects to list, so a map takes every card but those on the values.
_ON_THE_VALUES = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|N?EXTEND|EXT(NAME|VER|LEVEL)|INHERIT|Z?BLANK"
    r"|B(SCALE|ZERO|UNIT|TYPE)|DATA(MIN|MAX|MEAN|SUM)|CHECKSUM|HDUCLAS\w|(SCI|ERR|QUAL)DATA|UTYPE"
    r"|HISTORY|COMMENT|"
)
#: Cards that lead to a table of distortions or of coordinates in another unit.
_TO_TABLES = re.compile(r"(C[PQ]DIS|D2IMDIS|D[PQ]|D2IM)\d.*|AXISCORR|PS\d+_0")


@dataclass(frozen=True, eq=False)
class Wcs(World):
    """The first two axes of a header's WCS. Tables of small distortions are left out."""

    cards: tuple[str, ...]

    def indices_in(self, other: "Wcs", indices: np.ndarray) -> np.ndarray:
        from astropy.wcs.utils import pixel_to_pixel

        with warnings.catch_warnings(action="ignore"):
            ours, theirs = self._parsed(), other._parsed()
            if ours.to_header_string(relax=True) == theirs.to_header_string(relax=True):
                return indices
            return np.transpose(pixel_to_pixel(ours, theirs, *indices.T))

    def _parsed(self) -> Any:
        from astropy.wcs import WCS

        cards = (card for card in self.cards if not _TO_TABLES.fullmatch(card[:8].rstrip()))
        return WCS(fits.Header.fromstring("".join(cards)), naxis=2)

    def __str__(self) -> str:
        header = fits.Header.fromstring("".join(self.cards))
        keys = (key for key in header if re.fullmatch(r"(CTYPE|CRVAL|CRPIX|CDELT|CD\d_)[12]", key))
        return "the WCS " + ", ".join(f"{key}={header[key]}" for key in keys)


def placing_cards(header: Any) -> list[str]:
    """Return the cards that a map of this unit takes over."""
    cards = []
    for card in header.cards:
        with suppress(fits.VerifyError, ValueError), warnings.catch_warnings(action="ignore"):
            if not _ON_THE_VALUES.fullmatch(card.keyword):
                cards.append(card.image)
    return cards


def tables_of(header: Any) -> set[str]:
    """Return the names of the units that a header's WCS draws on."""
    keys = [key for key in header if _TO_TABLES.fullmatch(key)]
    named = {str(header[key]) for key in keys if key.startswith("PS")}
    return named | ({"WCSDVARR", "D2IMARR"} if keys else set())


def coordinates_of(header: Any, shape: tuple[int, ...]) -> Coordinates:
    """Return the WCS of the planes, and the positions along further axes that are linear."""
    rank, axes, names = len(shape), {}, {}
    for number in range(1, rank + 1):
        with suppress(fits.VerifyError, TypeError, ValueError):
            kind, at = str(header.get(f"CTYPE{number}", "")).strip(), rank - number
            step = header.get(f"CDELT{number}", 1) * header.get(f"PC{number}_{number}", 1)
            step = float(header.get(f"CD{number}_{number}", step))
            start = header.get(f"CRVAL{number}", 0) + step * (1 - header.get(f"CRPIX{number}", 0))
            if number == 1 and kind[4:] in ("-CAR", "-CEA", "-MER"):  # a cylinder may close
                axes[at] = Axis.regular(start, step, shape[at], "degree", period=360.0)
            elif number > 2 and step and kind and not kind[4:].startswith("-"):
                unit = str(header.get(f"CUNIT{number}", ""))
                axes[at], names[at] = Axis.regular(start, step, shape[at], unit), kind
    placed = False
    with suppress(fits.VerifyError):
        kinds = [str(header.get(f"CTYPE{number}", "")).strip().upper() for number in (1, 2)]
        placed = "PLTRAH" in header or not {"", "PIXEL", "PIXELS"} & set(kinds)
    world = Wcs("sky", (rank - 1, rank - 2), tuple(placing_cards(header))) if placed else None
    return Coordinates(axes, names, world)
