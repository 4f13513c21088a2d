"""Finding the format that salvages a file, even if the start of that is destroyed."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.io.damage import checked_max_samples, checked_ranges
from wavemend.io.format import Format
from wavemend.io.place import Place
from wavemend.io.reading import ReadError, chosen_parts, format_named, format_of, formats, reading
from wavemend.io.salvage import Salvage, SalvageRequest

PathOrBytes = str | os.PathLike[str] | bytes | bytearray | memoryview


@contextmanager
def as_file(source: PathOrBytes | None) -> Iterator[Place | None]:
    """Yield the place of a file. That of bytes is a temporary one, which errors do not name."""
    if isinstance(source, bytes | bytearray | memoryview):
        with tempfile.TemporaryDirectory(prefix="wavemend-", ignore_cleanup_errors=True) as folder:
            (path := Path(folder, "bytes")).write_bytes(source)
            try:
                yield Place(str(path))
            except ReadError as error:
                note = Note.of(error)
                if str(note.fields.get("place")) != str(path):
                    raise
                raise InputError(note.altered(place="The bytes")) from error.__cause__
    elif source is None or isinstance(source, str | os.PathLike):
        yield None if source is None else Place.of(source)
    else:
        text = "A file to repair is a path or bytes, not {kind}."
        raise InputError(Note("bad-option", text, kind=type(source).__name__))


def salvaging_format(place: Place) -> Format:
    """Return a file's format by its start, or else by signs anywhere in it or by its name."""
    try:
        return format_of(place)
    except InputError:
        if place.is_url or not place.path.is_file() or not place.path.stat().st_size:
            raise
        named = [found for found in [format_named(place)] if found and found.salvages()]
        with reading(place):
            recognised = [found for found in named + formats() if found.recognises(place)]
        if not recognised + named:
            raise
        return (recognised + named)[0]


def repairing_format(place: Place) -> Format:
    """Do as `salvaging_format`, and tell of an unknown file which formats are repaired."""
    try:
        return salvaging_format(place)
    except ReadError as error:
        if place.is_url or not place.path.is_file() or error.__cause__:
            raise
        names = " or ".join(found.name for found in reversed(formats()) if found.salvages())
        text = "{place}: This is not a {names} file, or its main header is lost."
        raise ReadError(Note("file-unknown", text, place=place, names=names)) from None


def open_salvage(
    found: Format,
    place: Place,
    part: str | None,
    *,
    bad_ranges: Iterable[Any] = (),
    max_samples: int | None = None,
    like: Path | None = None,
    metadata: bool = True,
) -> Salvage:
    """Return what survives of a part of a file, by default its first picture."""
    salvage, limit = None, checked_max_samples(max_samples)
    if found.salvages():
        ranges = checked_ranges(bad_ranges, place.path.stat().st_size)
        part = part or chosen_parts(place, found, ())[0]
        with reading(place, found):
            salvage = found.salvage(
                place.absolute(), part, SalvageRequest(ranges, limit, like, metadata)
            )
    if salvage is None:
        text = "{place}: A {format} file of this kind can be neither checked nor repaired."
        raise ReadError(Note("cannot-repair", text, place=place, format=found.name))
    return salvage
