"""Writing so that an interrupt or a full disk leaves the old file whole."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.threads import distributing
from wavemend.io.place import PlaceLike, located
from wavemend.io.storage import Denied, Location, Url, copy_file, tidy_up
from wavemend.io.stores import copy_store, remove_store

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
#: The file that marks the folder of a streamed run that has not finished.
UNFINISHED = "wavemend-unfinished.json"
_unfinished: set[Path] = set()
_writable: set[Url] = set()

_Located = TypeVar("_Located", Path, Url)

#: Names in a folder, each with where it goes as seen from there. None stands for a deletion.
Moves = list[tuple[str | None, str]]


def unfinished(output: _Located) -> _Located:
    """Return the folder that holds all there is to an output while it is written."""
    if isinstance(output, Path):
        output = Path(os.path.realpath(output))
    return output.with_name(f"{output.name}.unfinished")


def is_zarr(path: Location) -> bool:
    """Return whether ``path`` is the folder of a Zarr array or group."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def check_output(given: PlaceLike, overwrite: bool = False) -> None:
    """Raise `InputError` unless an output can be written, and is free or may be replaced."""
    if isinstance(path := located(given), Url):
        path.check_takes_files()
    if not path.exists():
        _check_folder(path)
    elif not (path.is_file() or is_zarr(path)):
        # In a bucket, the chunks of an unfinished output lie under its own name.
        if isinstance(path, Path) or not (unfinished(path) / UNFINISHED).is_file():
            raise InputError(
                f"{path} is a folder or a device, which is never replaced. Name a file."
            )
    elif overwrite:
        _check_folder(path)
    else:
        advice = "Choose another name, or use {overwrite=True}."
        raise InputError(Note("output-exists", "{path} exists.", advice, path=path))


def _check_folder(path: Location) -> None:
    """Try to make something beside an output, so that a long run does not end in a refusal."""
    if isinstance(path, Url):
        if path.parent not in _writable:
            (probe := path.with_name(f".wavemend-{uuid.uuid4().hex}")).write_bytes(b"")
            with suppress(Denied):
                probe.unlink()
            _writable.add(path.parent)
        return
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} is a link that leads nowhere. Name a file.")
    nearest = next(parent for parent in path.absolute().parents if parent.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write {path}: {nearest} is a file, not a folder.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    try:
        Path(tempfile.mkdtemp(prefix=".wavemend-", dir=folder)).rmdir()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {folder} takes no new files.") from error


@contextmanager
def safe_write(
    given: PlaceLike, *, overwrite: bool = False, sidecars: Sequence[Any] = ()
) -> Iterator[Path]:
    """Yield a path to write a file or a Zarr folder to; it moves to ``path`` once all is well.

    The yielded path has the same name as ``path`` and lies in a hidden folder beside it, or for a
    URL in the system's temporary folder.
    """
    check_output(path := located(given), overwrite)
    place = path.resolve() if isinstance(path, Path) else path  # a link keeps pointing at it
    try:
        if beside := place.parent if isinstance(place, Path) else None:
            beside.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".wavemend-", dir=beside))
        _unfinished.add(folder)
        try:
            yield folder / path.name
            check_output(path, overwrite)
            if isinstance(place, Url):
                _upload(folder / path.name, place, sidecars, overwrite)
            else:
                make_moves(folder, planned_moves(folder / path.name, place, sidecars))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            _unfinished.discard(folder)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _upload(draft: Path, output: Url, sidecars: Sequence[Url], overwrite: bool) -> None:
    """Store a finished file or folder, after the files beside it; old sidecars go."""
    beside = [file for file in draft.parent.iterdir() if file != draft]
    for file in beside:
        output.with_name(file.name).upload(file)
    if draft.is_dir():
        with distributing(None), writing_store(output, overwrite) as staged:
            copy_store(draft, staged)
    else:
        output.upload(draft)
    for stale in sidecars if overwrite else ():
        if stale.name not in [file.name for file in beside]:
            stale.unlink()


@contextmanager
def writing_store(output: Url, overwrite: bool) -> Iterator[Url]:
    """Do as `safe_write` for a Zarr store behind a URL, which any machine may then write to."""
    check_output(output, overwrite)
    marker = (folder := unfinished(output)) / UNFINISHED
    if marker.is_file() and not overwrite:
        raise InputError(interrupted(folder))
    if not marker.is_file() and folder.exists():
        raise InputError(in_the_way(folder))
    marker.write_bytes(b"")
    discard(output, [UNFINISHED])
    try:
        yield (staged := staging(output, direct=not output.exists()))
    except Exception:
        tidy_up(partial(discard, output))
        raise
    publish(staged, output)
    discard(output)


def interrupted(folder: Location) -> Note:
    """Return the refusal to begin an output that an earlier run has begun."""
    advice = "Give {resume=True} to continue it.", "Use {overwrite=True} to start again."
    return Note("interrupted-run", "{path} holds an interrupted run.", *advice, path=folder)


def in_the_way(folder: Location) -> Note:
    """Return the refusal to use someone else's folder for an unfinished output."""
    text = "{path} is in the way, and wavemend did not write it. Move it."
    return Note("in-the-way", text, path=folder)


def staging(output: Url, direct: bool) -> Url:
    """Return where a store is written, in a bucket that cannot rename.

    Its metadata waits aside, so no reader takes it for a store. Its chunks go ``direct`` to their
    places, unless an old output is there and has to stay whole.
    """
    folder = unfinished(output)
    home = output if direct else folder / "output" / output.name
    return Url(home.location, aside=folder / "metadata" / output.name)


def publish(staged: Url, output: Url) -> None:
    """Make a staged store the output. After an interrupt, the same call does it again."""
    assert staged.aside is not None
    if staged != output:
        remove_store(output)
        output.unlink()
        copy_store(Url(staged.location), output)
    # What a reader opens first comes last: a node after its attributes and all that is in it.
    names = sorted(staged.aside.files(), key=lambda n: (-n.count("/"), not n.endswith(".zattrs")))
    for name in names:
        copy_file(staged.aside / name, output / name)


def discard(output: Url, sparing: Sequence[str] = ()) -> None:
    """Delete what an unfinished output has in a bucket, but for some files of its folder."""
    if not is_zarr(output) and output.is_dir():
        remove_store(output)
    remove_store(unfinished(output), [*sparing, UNFINISHED])
    if UNFINISHED not in sparing:  # which goes last, as it says whose the rest is
        (unfinished(output) / UNFINISHED).unlink()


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
