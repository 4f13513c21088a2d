"""Where an image lies: a path or a URL, and perhaps a part of what is there."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from wavemend.core.errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_WITH_PART = re.compile(r"(.+)\[([^\[\]]+)\]", re.DOTALL)


@dataclass(frozen=True)
class Place:
    """A path or URL as it was typed, and the part that was named after it in brackets."""

    location: str
    part: str | None = None

    @classmethod
    def of(cls, given: "PlaceLike") -> "Place":
        """Read ``frame.fits[DQ]`` as a part, unless a file has that very name."""
        if isinstance(given, Place):
            return given
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"A file is named by a path or a URL, not a {type(given).__name__}.")
        text = os.fspath(given)
        split = _WITH_PART.fullmatch(text)
        if split and not os.path.lexists(text) and (_URL.match(text) or os.path.lexists(split[1])):
            return cls(split[1], split[2])
        return cls(text)

    @property
    def is_url(self) -> bool:
        """Whether it lies behind a URL, and so has no `path`."""
        return bool(_URL.match(self.location))

    @property
    def path(self) -> Path:
        """The local file or folder."""
        if self.is_url:
            raise InputError("Only Zarr is read by URL. Download the file first.")
        return Path(self.location)

    @property
    def name(self) -> str:
        """The last piece of the path or URL, without the part."""
        return Path(self.location.partition("?")[0] if self.is_url else self.location).name

    def absolute(self) -> "Place":
        """Return the same place, as any working directory finds it."""
        return self if self.is_url else Place(str(self.path.absolute()), self.part)

    def __str__(self) -> str:
        return self.location if self.part is None else f"{self.location}[{self.part}]"


PlaceLike = str | os.PathLike[str] | Place
