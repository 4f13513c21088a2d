"""The protocol of a file format."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from wavemend.core.component import Component
from wavemend.io.image import Image
from wavemend.io.place import Place
from wavemend.io.salvage import Salvage, SalvageRequest


@dataclass(frozen=True)
class Part:
    """One of the things in a file: a FITS unit, a series, a variable.

    ``picture`` says that it is filled by default; errors, flags and tables are kept as they are.
    What is no image has the shape ``()``.
    """

    name: str
    shape: tuple[int, ...] = ()
    dtype: str = ""
    axes: str = ""
    picture: bool = True


class Format(Component, ABC):
    """A kind of file. Only `read` is required.

    Import the format's library inside the methods. Raise `InputError` without the file's name,
    which wavemend adds. Every ``path`` to write to lies in an empty folder, and has the output's
    name; files that are written beside it move into place with it.
    """

    _kind = "format"

    #: How its names end, in small letters, the usual one first.
    suffixes: ClassVar[tuple[str, ...]] = ()
    #: How its files begin.
    signatures: ClassVar[tuple[bytes, ...]] = ()
    #: A special case of another format has a higher one, and is asked first.
    priority: ClassVar[int] = 0
    #: The extra of wavemend that installs its library.
    extra: ClassVar[str] = ""
    #: Whether writing changes the values.
    lossy: ClassVar[bool] = False
    #: What its files are for: "pictures" to look at, bare "arrays" whose axes have no names,
    #: wavelet "coefficients", or any other "data".
    holds: ClassVar[str] = "data"
    #: Whether its files say when their samples are colours, and when one is alpha.
    names_colours: ClassVar[bool] = False
    #: Whether it is a Zarr store that it reads and writes through `open_store`. Its ``path`` may
    #: then be a URL, as `Place.storage` gives it. Any other output is written here, and uploaded.
    is_store: ClassVar[bool] = False
    #: Whether coding is so slow that it is neither read nor written unasked.
    slow: ClassVar[bool] = False
    #: How the name of an output ends by default, if the format is slow or writes none itself.
    converts_to: ClassVar[str] = ".tif"
    #: Whether it writes lazy data block by block. Other formats are handed NumPy arrays.
    streams: ClassVar[bool] = False

    def claims(self, place: Place, start: bytes) -> bool:
        """Say whether a file is one of these, given its first 1024 bytes; a folder has none."""
        return start.startswith(self.signatures)

    def parts(self, place: Place) -> list[Part]:
        """List a file's parts without reading pixels; none, if the format holds just one image."""
        return []

    @abstractmethod
    def read(self, place: Place, part: str) -> Image:
        """Return the image of one of `parts`, with a `StoredArray` if it can be read in pieces."""

    def findings(self, place: Place) -> dict[str, Any] | None:
        """Return facts and a ``verdict`` for ``inspect``, if the format judges its files itself."""
        return None

    def salvage(self, place: Place, part: str, request: SalvageRequest) -> Salvage | None:
        """Return what survives of a part, damaged or not; or None for a kind that it cannot judge.

        With it, ``inspect`` checks the format's files, and ``repair`` restores them.
        """
        return None

    def salvages(self, place: Place | None = None) -> bool:
        """Say whether it has a way to `salvage`: at all, or for the kind of file at ``place``."""
        return type(self).salvage is not Format.salvage

    def recognises(self, place: Place) -> bool:
        """Say whether a file that no format claims is one of these, with its start destroyed."""
        return False

    def marks_lost(self, name: str) -> str:
        """Return how a new file of this name marks pixels: by a "mask", by "alpha", or ""."""
        return ""

    def sidecars(self, path: Path) -> list[Path]:
        """Return the files that would count as part of ``path``, whether or not they exist."""
        return []

    def check(self, path: Path, image: Image) -> list[str] | None:
        """Raise `InputError` if `write` could not hold this image, without reading a pixel.

        May return notes on what `write` will change, such as characters that the format lacks.
        """
        return None

    def write(self, path: Path, image: Image) -> set[str]:
        """Write a new file, and return the names of the fields of `Image` that it keeps.

        Like `edit` and `complete`, it adds the image's ``history`` if it has a place for that.
        """
        raise NotImplementedError

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        """Do as `write` for several images, each a part of that name, if the format has parts."""
        raise NotImplementedError

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        """Name what `edit` would lose, or return None if ``path`` must be a new file instead.

        Raises `InputError` if neither would do. ``images`` are the parts as they were read.
        """
        return [] if type(self).edit is not Format.edit else None

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        """Write a copy of ``source`` with the data of these parts replaced; return any notes.

        Each image has the shape and dtype that were read. Its ``missing`` is what still is.
        """
        raise NotImplementedError

    def begin(
        self, source: Place | None, path: Path, images: Mapping[str, Image]
    ) -> dict[str, Any] | None:
        """Make the output without its pixels, if they go into a Zarr array that workers can share.

        ``source`` is None for a new file. Returns the ``levels`` (paths of arrays within ``path``,
        the finest first), the ``order`` in which they hold the image's axes, and the fields
        ``kept``; or None, having made nothing.
        """
        return None

    def complete(
        self, path: Path, setup: Mapping[str, Any], image: Image, report: Callable[[float], None]
    ) -> None:
        """Finish what `begin` made. If ``setup["staged"]``, the finest level is yet to write."""
        raise NotImplementedError

    @property
    def writable(self) -> bool:
        """Whether it writes new files."""
        return type(self).write is not Format.write
