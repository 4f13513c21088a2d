"""What several formats need: letters for axes, and arrays that stay in their files."""

import math
import threading
from collections.abc import Callable, Iterable, Sized
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from wavemend.plugin import Image, InputError, Note, StoredArray

Slices = tuple[slice, ...]
Scan = TypeVar("Scan", bound=Sized)

#: Listing more parts than this takes long enough to remember the last result.
_MANY_PARTS = 16
_LETTERS = {
    **{letter.lower(): letter for letter in "TZCYXS"},
    **{"time": "T", "channel": "C", "band": "C"},
    **{"lat": "Y", "latitude": "Y", "lon": "X", "longitude": "X"},
}


def letter_of(name: object) -> str:
    """Return the letter for the name of an axis, Q if there is none."""
    return _LETTERS.get(str(name).lower(), "Q")


def named_axes(names: Iterable[object]) -> str:
    """Return letters for a file's axes, with Q for each that is unknown or repeats.

    Without both Y and X there are none, which leaves `Image` to guess.
    """
    letters = "".join(map(letter_of, names))
    axes = "".join("Q" if a in letters[index + 1 :] else a for index, a in enumerate(letters))
    return axes if "Y" in axes and "X" in axes else ""


def with_known_letters(axes: str) -> str:
    """Return ``axes`` with Z, T and C for its unknown ones, from the right; OME has no others."""
    free = iter(letter for letter in "ZTC" if letter not in axes)
    return "".join(next(free, "Q") if letter == "Q" else letter for letter in axes[::-1])[::-1]


def cut_short(needed: int, present: int) -> InputError:
    """Return the error for a file with fewer bytes than its header needs."""
    said = (
        "The file is cut short or its header is wrong: it needs {needed:,} bytes and has {has:,}."
    )
    return InputError(Note("file-damaged", said, needed=needed, has=present))


def damaged(evidence: str) -> InputError:
    """Return the error for a file that breaks its format's rules."""
    said = "The file is damaged or cut short: {evidence}."
    return InputError(Note("file-damaged", said, evidence=evidence))


def plain_scaling(image: Image) -> tuple[float, float] | None:
    """Return an image's scale and offset, if one pair holds for all its samples."""
    if image.scaling is None or any(np.ptp(each) for each in image.scaling):
        return None
    return float(np.max(image.scaling[0])), float(np.max(image.scaling[1]))


def remembered(scan: Callable[[Path], Scan]) -> Callable[[Path], Scan]:
    """Let the parts of one file be read in turn without listing all of them each time."""
    last: dict[tuple[Any, ...], Scan] = {}

    @wraps(scan)
    def remembering(path: Path) -> Scan:
        status = path.stat()
        key = (path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if (known := last.get(key)) is not None:
            return known
        if len(found := scan(path)) > _MANY_PARTS:
            last.clear()
            last[key] = found
        return found

    return remembering


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: str = "C"
) -> StoredArray:
    """Return uncompressed samples that lie in one run of bytes."""
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if needed > size:
        raise cut_short(needed, size)
    layout = {"dtype": dtype, "offset": offset, "shape": shape, "order": order}
    return StoredArray(partial(_read_mapped, path, layout), shape, dtype)


def _read_mapped(path: Path, layout: dict[str, Any], box: Slices) -> np.ndarray:
    # A mapping that stayed open would keep every page that was read in this process's memory.
    return np.array(np.memmap(path, mode="r", **layout)[box], layout["dtype"].newbyteorder("="))


class Reopening:
    """The ``read`` of a `StoredArray`, for an array that each process opens for itself."""

    def __init__(self, opener: Callable[..., Any], *arguments: Any, opened: Any = None) -> None:
        self._opener, self._arguments = opener, arguments
        self._lock, self._array = threading.Lock(), opened

    def __reduce__(self) -> tuple[Any, ...]:
        return Reopening, (self._opener, *self._arguments)

    def __call__(self, box: Slices) -> Any:
        with self._lock:
            array = self._array = (
                self._opener(*self._arguments) if self._array is None else self._array
            )
        return array[box]
