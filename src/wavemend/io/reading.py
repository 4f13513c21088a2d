"""Finding a file's format, and reading through it."""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import derived, keeping_strips
from wavemend.arrays.limits import check_lazy_size, check_size
from wavemend.core.errors import Cancelled, InputError, suggestion
from wavemend.core.notes import Note
from wavemend.core.registry import registry
from wavemend.io.format import Format, Part
from wavemend.io.image import Image
from wavemend.io.place import Place, PlaceLike
from wavemend.io.safe import UNFINISHED

#: The name of the part of a file that holds just one image.
ONLY_PART = "image"
#: The errors, and the words in any error, by which a library says that the bytes are at fault.
_DAMAGE = (EOFError, struct.error, zlib.error, gzip.BadGzipFile)
_DAMAGE_IN_WORDS = re.compile(
    r"truncat|corrupt|checksum|premature|unexpected end|broken|DATA_ERROR", re.I
)


def formats() -> list[Format]:
    """Return every format, the special cases before the general ones."""
    return sorted(
        (f() for f in registry().components("format").values()), key=lambda f: -f.priority
    )


def format_of(path: PlaceLike) -> Format:
    """Return the format of a file by its content, whatever its name."""
    place, start = Place.of(path), b""
    with reading(place):
        if not place.is_url:
            file = place.path
            if any((folder / UNFINISHED).is_file() for folder in (file, *file.parents[:2])):
                text = "It is the unfinished output of an interrupted run."
                raise InputError(Note("unfinished", text, "Repeat that run with {resume=True}."))
            if not file.is_dir():
                if file.exists() and not file.is_file():
                    raise InputError("It is a pipe or a device. Save the image to a file first.")
                with file.open("rb") as opened:
                    if not (start := opened.read(1024)):
                        raise InputError("The file is empty.")
        if found := next((f for f in formats() if f.claims(place, start)), None):
            return found
        if place.path.is_dir():
            raise InputError("It is a folder, and no Zarr store.")
        names = ", ".join(sorted(f.name for f in formats()))
        raise InputError(f"Its content is none of {names}; it begins with {start[:8]!r}.")


def format_named(path: PlaceLike) -> Format | None:
    """Return the format that the suffix of ``path`` stands for: a writable, general one first."""
    name = Place.of(path).name.lower()
    named = [found for found in formats() if name.endswith(found.suffixes)]
    return min(named, key=lambda f: (not f.writable, f.priority), default=None)


def origin_of(image: Image) -> type[Format]:
    """Return the format that an image was read from, or the protocol with its defaults."""
    return registry().components("format").get(image.format, Format)


@contextmanager
def needing(found: Format | None) -> Iterator[None]:
    """Turn the absence of a format's library into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f'"wavemend[{found.extra}]"' if found and found.extra else error.name
        raise InputError(
            f"{found.name if found else 'Such'} files need the package "
            f"{str(error.name).partition('.')[0]}. Install it with: pip install {advice}"
        ) from None


class ReadError(InputError):
    """A file that cannot be read; the message begins with its name."""


@contextmanager
def reading(place: object, found: Format | None = None) -> Iterator[None]:
    """Turn all that goes wrong in reading ``place`` into one line that names it."""
    try:
        with needing(found):
            yield
    except (Cancelled, ReadError):
        raise
    except InputError as error:
        raise ReadError(Note.of(error).within("{place}: {cause}", place=place)) from error.__cause__
    except MemoryError:
        raise ReadError(f"{place}: There is not enough memory to read it.") from None
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise ReadError(f"{place}: {error.strerror or error}.") from error
    except Exception as error:  # libraries raise every kind of error, on sound files too
        damaged = isinstance(error, _DAMAGE) or _DAMAGE_IN_WORDS.search(str(error))
        said = "is damaged or cut short" if damaged else "could not be read"
        note = Note(
            "file-damaged" if damaged else "file-unreadable",
            f"{{place}}: This {{kind}} {said} ({{cause}}).",
            place=str(place),
            kind=f"{found.name.removesuffix(' file')} file" if found else "file",
            cause=in_words(error) if damaged else f"{type(error).__name__}: {in_words(error)}",
        )
        raise ReadError(note) from error


def in_words(error: BaseException) -> str:
    """Return a library's error as part of one line."""
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__


def parts(path: PlaceLike) -> list[Part]:
    """Return all that a file holds."""
    place, found = Place.of(path), format_of(path)
    with reading(place, found):
        if listed := found.parts(place.absolute()):
            return listed
    image = read(Place(place.location), lazy=True)
    return [Part(ONLY_PART, image.data.shape, image.data.dtype.name, image.axes)]


def findings_of(path: PlaceLike) -> dict[str, Any] | None:
    """Return what a file's format finds in it, if that format judges its files itself."""
    found = format_of(path)
    with reading(path, found):
        return found.findings(Place.of(path).absolute())


def read(path: PlaceLike, part: str | int | None = None, lazy: bool = False) -> Image:
    """Read an image with its metadata.

    Parameters
    ----------
    path : a file, a Zarr store or its URL; ``"frame.fits[DQ]"`` names a part
    part : the name or number of a part, for a file with several; by default the first picture
    lazy : leave the data in the file until it is sliced, where the format allows

    Raises `InputError` with the file's name and the cause.
    """
    place, found = Place.of(path), format_of(path)
    return _read(place, found, _chosen(place, found, () if part is None else [part])[0], lazy)


def read_parts(
    path: PlaceLike, names: Sequence[str | int] = (), lazy: bool = False
) -> dict[str, Image]:
    """Read the named parts, or else all that hold the picture, by their names."""
    place, found = Place.of(path), format_of(path)
    return {name: _read(place, found, name, lazy) for name in _chosen(place, found, names)}


def _chosen(place: Place, found: Format, names: Sequence[str | int]) -> list[str]:
    wanted = [*names, *([] if place.part is None else [place.part])]
    with reading(place, found):
        listed = found.parts(place.absolute()) or [Part(ONLY_PART, (1, 1))]
        every = [part.name for part in listed]
        listing = ", ".join(every[:20]) + ", …" * (len(every) > 20)
        chosen = [] if wanted else [part for part in listed if part.picture]
        for name in wanted:
            same = [p for p in listed if p.name == name]
            same = same or [p for p in listed if p.name.lower() == str(name).lower()]
            same = same or [p for number, p in enumerate(listed) if str(number) == str(name)]
            if not same:
                hint = suggestion(str(name), every)
                raise InputError(f"It has no part {name!r}.{hint} Its parts: {listing}.")
            if len(same[0].shape) < 2:
                raise InputError(f"Its part {name!r} is no image.")
            chosen.append(same[0])
        if not chosen:
            raise InputError(f"None of its parts is known to hold a picture. Name one: {listing}.")
    return list(dict.fromkeys(part.name for part in chosen))


def _read(place: Place, found: Format, part: str, lazy: bool) -> Image:
    def settled(array: Any) -> Any:
        if array is None or callable(array):
            return array
        if isinstance(array, np.ndarray):
            return array.astype(array.dtype.newbyteorder("="), copy=False)
        array = derived(partial(_read_box, place, found, array), array)
        if lazy and not isinstance(image.data, np.ndarray):
            return keeping_strips(array, image.axes)
        return np.asarray(array)

    with reading(place, found):
        source = replace(place.absolute(), part=part)
        image = found.read(source, part)
        check_lazy_size(image.data.shape, image.axes)
        if chunks := derived(np.asarray, image.data).chunks:
            check_size(chunks, image.data.dtype)
        return replace(
            image,
            data=settled(image.data),
            marks={name: settled(mark) for name, mark in image.marks.items()},
            estimated=settled(image.estimated),
            infrared=settled(image.infrared),
            overviews=tuple(map(settled, image.overviews)) if lazy else (),
            format=found.name,
            notes=(*image.notes, *_on_scaling(image)),
            source=source,
        )


def _on_scaling(image: Image) -> list[Note]:
    if image.scaling is None:
        return []
    scale, offset = (
        f"({np.min(n):.7g} to {np.max(n):.7g})" if np.ptp(n) else f"{np.max(n):.7g}"
        for n in image.scaling
    )
    said = "Values are as stored; the physical value is {offset} + {scale} × value."
    return [Note("values-as-stored", said, scale=scale, offset=offset)]


def _read_box(place: Place, found: Format, array: Any, box: Box) -> np.ndarray:
    with reading(place, found):
        return np.asarray(array[box])
