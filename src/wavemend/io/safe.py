"""Writing so that an interrupt or a full disk leaves the old file whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from wavemend.core.errors import InputError
from wavemend.core.notes import Note

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
#: The file that marks the folder of a streamed run that has not finished.
UNFINISHED = "wavemend-unfinished.json"
_unfinished: set[Path] = set()

#: Names in a folder, each with where it goes as seen from there. None stands for a deletion.
Moves = list[tuple[str | None, str]]


def is_zarr(path: Path) -> bool:
    """Return whether ``path`` is the folder of a Zarr array or group."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def check_output(path: Path, overwrite: bool = False) -> None:
    """Raise `InputError` unless ``path`` can be written, and is free or may be replaced."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link that leads nowhere. Name a file.")
    if not path.exists():
        nearest = next(parent for parent in path.absolute().parents if parent.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write {path}: {nearest} is a file, not a folder.")
    elif not (path.is_file() or is_zarr(path)):
        raise InputError(f"{path} is a folder or a device, which is never replaced. Name a file.")
    elif not overwrite:
        advice = "Choose another name, or use {overwrite=True}."
        raise InputError(Note("output-exists", "{path} exists.", advice, path=path))
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    try:
        Path(tempfile.mkdtemp(prefix=".wavemend-", dir=folder)).rmdir()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {folder} takes no new files.") from error


@contextmanager
def safe_write(
    path: str | Path, *, overwrite: bool = False, sidecars: Sequence[Path] = ()
) -> Iterator[Path]:
    """Yield a path to write a file or a Zarr folder to; it moves to ``path`` once all is well.

    The yielded path has the same name as ``path`` and lies in a hidden folder beside it.
    """
    path = Path(path)
    check_output(path, overwrite)
    place = path.resolve()  # a link goes on pointing at the result
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".wavemend-", dir=place.parent))
        _unfinished.add(folder)
        try:
            yield folder / path.name
            check_output(path, overwrite)
            make_moves(folder, planned_moves(folder / path.name, place, sidecars))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            _unfinished.discard(folder)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def discard_unfinished() -> None:
    """Remove what is being written, for a process that must end at once."""
    for folder in list(_unfinished):
        shutil.rmtree(folder, ignore_errors=True)


def planned_moves(draft: Path, place: Path, sidecars: Sequence[Path] = ()) -> Moves:
    """Return what gives a finished file or folder its name, with the files beside it."""
    named = {sidecar.name: sidecar.parent.resolve() / sidecar.name for sidecar in sidecars}
    targets = {draft.name: place} | {
        new.name: named.pop(new.name, place.with_name(new.name))
        for new in draft.parent.iterdir()
        if new != draft
    }
    moves = [*targets.items(), *((None, stale) for stale in named.values())]
    return [(name, os.path.relpath(target, draft.parent)) for name, target in moves]


def make_moves(folder: Path, moves: Moves) -> None:
    """Move files out of ``folder``. After an interrupt, the same call makes the rest."""
    placed: list[Path] = []
    for name, relative in moves:
        target = Path(os.path.normpath(folder / relative))
        if name is not None:
            _move(folder / name, target)
            placed.append(target)
        # Where case is ignored, an old sidecar's name may now be that of a new one.
        elif target.exists() and not any(map(target.samefile, placed)):
            target.unlink()


def _move(draft: Path, place: Path) -> None:
    # A folder cannot be replaced in one step. The old one waits where no clean-up reaches it.
    old = draft.parent.with_name(f"{draft.parent.name}-old")
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if place.is_file():
            shutil.copymode(place, draft)
    if draft.exists():
        try:
            if place.exists() and not (draft.is_file() and place.is_file()):
                place.rename(old)
            draft.replace(place)
        finally:
            if old.exists() and not place.exists():
                old.rename(place)
    if old.is_dir():
        shutil.rmtree(old, ignore_errors=True)
    else:
        old.unlink(missing_ok=True)
