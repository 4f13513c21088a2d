"""Finding a file's format, and reading through it."""

import gzip
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, whole
from wavemend.arrays.lazy import StoredArray, derived, keeping_strips, pointwise
from wavemend.arrays.limits import check_lazy_size, check_size
from wavemend.core.errors import Cancelled, InputError, suggestion
from wavemend.core.notes import Note
from wavemend.core.registry import registry
from wavemend.io.format import Format, Part
from wavemend.io.image import Image
from wavemend.io.place import Place, PlaceLike
from wavemend.io.safe import UNFINISHED, is_zarr, unfinished
from wavemend.io.storage import Denied, Url

#: The name of the part of a file that holds just one image.
ONLY_PART = "image"
_UNFINISHED = Note(
    "unfinished",
    "It is the unfinished output of an interrupted run.",
    "Repeat that run with {resume=True}.",
)
#: The errors, and the words in any error, by which a library says that the bytes are at fault.
_DAMAGE = (EOFError, struct.error, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)
_DAMAGE_IN_WORDS = re.compile(
    r"truncat|corrupt|checksum|premature|unexpected end|broken|DATA_ERROR|decompress|bad.data", re.I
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
        if isinstance(file := place.storage, Url):
            start = _beginning(file)
        else:
            if any((folder / UNFINISHED).is_file() for folder in (file, *file.parents[:2])):
                raise InputError(_UNFINISHED)
            if not file.is_dir():
                if file.exists() and not file.is_file():
                    raise InputError("It is a pipe or a device. Save the image to a file first.")
                with file.open("rb") as opened:
                    if not (start := opened.read(1024)):
                        raise InputError("The file is empty.")
        if found := next((f for f in formats() if f.claims(place, start)), None):
            return found
        if isinstance(file, Path) and file.is_dir():
            raise InputError("It is a folder, and no Zarr store.")
        names = ", ".join(sorted(f.name for f in formats()))
        raise InputError(f"Its content is none of {names}; it begins with {start[:8]!r}.")


def _beginning(url: Url) -> bytes:
    """Return the first bytes of a file, or none of what may be a store."""
    named = format_named(url)
    if any(folder.suffix == ".unfinished" for folder in (url, *url.parents)):
        raise InputError(_UNFINISHED)
    if named is not None and named.is_store:
        with suppress(Denied):
            if not url.on_web and (unfinished(url) / UNFINISHED).is_file() and not is_zarr(url):
                raise InputError(_UNFINISHED)
        return b""
    with suppress(Denied) if named is None else nullcontext():
        # A web server answers with a page where it is asked for a folder.
        if (found := url.beginning(1024)) and not found[0].lstrip().startswith(b"<"):
            return found[0]
    if named is not None:
        raise InputError(Note("no-such-file", "There is no such file, or it is empty."))
    return b""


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
    return _read(place, found, chosen_parts(place, found, () if part is None else [part])[0], lazy)


def read_parts(
    path: PlaceLike, names: Sequence[str | int] = (), lazy: bool = False
) -> dict[str, Image]:
    """Read the named parts, or else all that hold the picture, by their names."""
    place, found = Place.of(path), format_of(path)
    return {name: _read(place, found, name, lazy) for name in chosen_parts(place, found, names)}


def chosen_parts(place: Place, found: Format, names: Sequence[str | int]) -> list[str]:
    """Return the names of the parts that were asked for, or else of all that hold the picture."""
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
    def settled(array: Any, field: str, key: Any = None) -> Any:
        if array is None or callable(array):
            return array
        if isinstance(array, np.ndarray):
            return array.astype(array.dtype.newbyteorder("="), copy=False)
        read: Any = partial(_read_box, place, found, array)
        if place.is_url and not found.is_store:
            read = _Fetched(source, field, key, read)
        array = pointwise(read, array)
        if lazy and not isinstance(image.data, np.ndarray):
            return keeping_strips(array, image.axes)
        return np.asarray(array)

    with reading(place, found):
        source = replace(place.absolute(), part=part)
        image = found.read(source, part)
        check_lazy_size(image.data.shape, image.axes)
        if chunks := derived(np.asarray, image.data).chunks:
            check_size(chunks, image.data.dtype)
        data, store = settled(image.data, "data"), getattr(image.data, "origin", None)
        if isinstance(data, StoredArray) and _marks_by_place(image):
            data.blank = None
        absent = store.on_absence(store.absent(whole(data.shape))) if store and not lazy else ()
        levels = enumerate(image.overviews if lazy else ())
        return replace(
            image,
            data=data,
            marks={name: settled(mark, "marks", name) for name, mark in image.marks.items()},
            estimated=settled(image.estimated, "estimated"),
            infrared=settled(image.infrared, "infrared"),
            overviews=tuple(settled(level, "overviews", number) for number, level in levels),
            format=found.name,
            notes=(*image.notes, *_on_scaling(image), *absent),
            source=source,
        )


def _marks_by_place(image: Image) -> bool:
    return image.estimated is not None or not all(map(callable, image.marks.values()))


class _Fetched:
    """Reads an array of a file behind a URL. Another process has no copy, so it opens it anew."""

    def __init__(self, source: Place, field: str, key: Any, read: Any = None) -> None:
        self._where, self._read = (source, field, key), read

    def __reduce__(self) -> tuple[Any, ...]:
        return _Fetched, self._where

    def __call__(self, box: Box) -> np.ndarray:
        if self._read is None:
            source, field, key = self._where
            array = getattr(read(source, lazy=True), field)
            self._read = (array if key is None else array[key]).__getitem__
        return self._read(box)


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
