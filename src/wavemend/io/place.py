"""Where an image lies: a path or a URL, and perhaps a part of what is there."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from wavemend.core.errors import InputError
from wavemend.io.storage import Location, Url

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_WITH_PART = re.compile(r"(.+)\[([^\[\]]+)\]", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Place:
    """A path or URL as it was typed, and the part that was named after it in brackets.

    Printing it leaves out the token or password of a URL.
    """

    location: str
    part: str | None = None

    @classmethod
    def of(cls, given: "PlaceLike") -> "Place":
        """Read ``frame.fits[DQ]`` as a part, unless a file has that very name."""
        if isinstance(given, Place):
            return given
        if isinstance(given, Url):
            return cls(given.location)
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"A file is named by a path or a URL, not a {type(given).__name__}.")
        text = os.fspath(given).removeprefix("file://")
        split = _WITH_PART.fullmatch(text)
        if split and not os.path.lexists(text) and (_URL.match(text) or os.path.lexists(split[1])):
            return cls(split[1], split[2])
        return cls(text)

    @property
    def is_url(self) -> bool:
        """Whether it lies behind a URL."""
        return bool(_URL.match(self.location))

    @property
    def path(self) -> Path:
        """The local file or folder. A file behind a URL is fetched, once."""
        if isinstance(found := self.storage, Path):
            return found
        from wavemend.io.fetching import fetched

        return fetched(found)

    @property
    def storage(self) -> Location:
        """The file or folder where it is: a path, or a URL that is used like one."""
        return Url(self.location) if self.is_url else Path(self.location)

    def outline(self, parse: Callable[[IO[bytes]], object]) -> Path | None:
        """Return a copy of a file behind a URL that has only the bytes which ``parse`` reads.

        It is None if the file is local, or its server sends no ranges. Zeros stand for the rest,
        which ``storage.read_range(start, stop)`` fetches.
        """
        if isinstance(url := self.storage, Path) or not (url.beginning(8) or (b"", False))[1]:
            return None
        from wavemend.io.fetching import outline

        return outline(url, parse)

    @property
    def name(self) -> str:
        """The last piece of the path or URL, without the part."""
        return self.storage.name

    def absolute(self) -> "Place":
        """Return the same place, as any working directory finds it."""
        return self if self.is_url else Place(str(self.path.absolute()), self.part)

    def __str__(self) -> str:
        shown = str(self.storage) if self.is_url else self.location
        return shown if self.part is None else f"{shown}[{self.part}]"

    def __repr__(self) -> str:
        return f"Place({str(self)!r})"


PlaceLike = str | os.PathLike[str] | Place | Url


def located(given: PlaceLike) -> Location:
    """Return where an output goes. Brackets in its name are no part."""
    place = Place.of(given)
    return Place(place.location + (f"[{place.part}]" if place.part else "")).storage
