"""The coefficient file: an .npz of wavelet coefficients, of which some are lost."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wavemend.arrays.limits import check_size
from wavemend.core.errors import InputError, suggestion
from wavemend.core.notes import Note
from wavemend.core.problem import Problem
from wavemend.io.place import PlaceLike
from wavemend.io.reading import format_of, reading
from wavemend.io.safe import safe_write

VERSION = 1
_REQUIRED = ("coefficients", "transform", "levels")
_KEYS = (*_REQUIRED, "lost", "noise", "channel_axis", "dtype", "version")


@dataclass(frozen=True)
class CoefficientFile:
    """A coefficient problem, and the dtype of the image that it came from if that is known."""

    problem: Problem
    dtype: np.dtype | None = None


def read_coefficients(path: str | Path) -> CoefficientFile:
    """Read a coefficient file, or raise `InputError` with the file's name and the cause."""
    path = Path(path)
    found = format_of(path)
    with reading(path, found):
        if found.holds != "coefficients":
            raise InputError(f"It is a {found.name} file, not a coefficient file (.npz).")
        arrays = _arrays(path)
        problem = Problem.from_coefficients(
            arrays["coefficients"],
            arrays.get("lost"),
            transform=_scalar(arrays, "transform", str),
            levels=_scalar(arrays, "levels", int),
            noise=_scalar(arrays, "noise", float) or 0.0,
            channel_axis=_scalar(arrays, "channel_axis", int),
        )
        return CoefficientFile(problem, _dtype(_scalar(arrays, "dtype", str)))


def write_coefficients(
    path: PlaceLike, problem: Problem, *, dtype: np.dtype | None = None, overwrite: bool = False
) -> None:
    """Write a coefficient problem safely. ``dtype`` is that of the image to be restored."""
    if problem.transform is None or problem.bounds is not None:
        raise InputError("A coefficient file holds lost coefficients, not pixels or intervals.")
    shape = tuple(problem.layout.shape[axis] for axis in problem.layout.axes)
    arrays: dict[str, Any] = {
        "version": VERSION,
        "coefficients": problem.samples,
        "lost": problem.lost,
        "transform": problem.transform.name,
        "levels": getattr(
            problem.transform.options, "levels", problem.transform.bands(shape)[0].level
        ),
        "noise": problem.noise,
        "channel_axis": problem.layout.channel_axis,
        "dtype": None if dtype is None else np.dtype(dtype).name,
    }
    with safe_write(path, overwrite=overwrite) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **{k: v for k, v in arrays.items() if v is not None})


def _array(file: IO[bytes], size: int) -> np.ndarray:
    """Read an entry of ``size`` bytes, after checking its header."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("It holds pickled Python objects, which are not safe to load.")
    if check_size(shape, dtype) > size:
        raise InputError(f"It is cut short, or its header is wrong in claiming shape {shape}.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}

        def load(key: str) -> np.ndarray:
            with archive.open(members[key]) as file:
                try:
                    return _array(file, members[key].file_size)
                except InputError as error:
                    raise InputError(
                        Note.of(error).within("Entry {key!r}: {cause}", key=key)
                    ) from None

        version = (
            _scalar({"version": load("version")}, "version", int) if "version" in members else 1
        )
        if version > VERSION:
            raise InputError(
                f"This coefficient file has version {version}, and this wavemend reads up to "
                f"version {VERSION}. Upgrade wavemend."
            )
        if missing := [key for key in _REQUIRED if key not in members]:
            raise InputError(
                f"A coefficient file needs the entries {', '.join(_REQUIRED)}. This one lacks "
                f"{', '.join(missing)}, and has {', '.join(list(members)[:10]) or 'none'}."
            )
        if unknown := [key for key in members if key not in _KEYS]:
            # Read past, a misnamed `lost` would pass the damage off as data.
            raise InputError(
                f"A coefficient file has no entry {unknown[0]!r}.{suggestion(unknown[0], _KEYS)} "
                f"Its entries: {', '.join(_KEYS)}."
            )
        return {key: load(key) for key in members}


def _scalar(arrays: dict[str, np.ndarray], key: str, kind: type) -> Any:
    """Return an entry that holds one value as ``kind``, or None if it is absent."""
    if key not in arrays:
        return None
    value: Any = arrays[key].item() if arrays[key].size == 1 else arrays[key].shape
    if kind is str and isinstance(value, str | bytes):
        return value if isinstance(value, str) else value.decode(errors="replace")
    number = isinstance(value, int | float)
    if number and (kind is float or (kind is int and float(value).is_integer())):
        return kind(value)
    wanted = {str: "text", int: "a whole number", float: "a number"}[kind]
    given = f"an array of shape {value}" if isinstance(value, tuple) else repr(value)
    raise InputError(f"Entry {key!r} must be {wanted}, not {given}.")


def _dtype(name: str | None) -> np.dtype | None:
    if name is None:
        return None
    try:
        if np.dtype(name).kind in "iuf":
            return np.dtype(name)
    except TypeError:
        pass
    raise InputError(f"Entry 'dtype' must name an integer or float type, not {name!r}.")
