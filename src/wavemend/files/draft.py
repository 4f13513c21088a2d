"""The folder in which a streamed output grows, and from which a run can be resumed.

``NAME.unfinished`` holds the marker with the run's settings, the output so far, and a journal
with a line of JSON for each finished tile. The output gets its own name only when it is whole.

Before anything moves, the moves and the report are noted as "ready". From then on the input may be
gone or replaced, so resuming never reads it: it only makes the moves that are left.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

from wavemend import __version__
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.files.report import packed, to_json, unpacked
from wavemend.io.safe import (
    UNFINISHED,
    Moves,
    in_the_way,
    interrupted,
    make_moves,
    unfinished,
)
from wavemend.io.storage import Denied, Location, tidy_up

#: In format 1 the marker identified the inputs by their times of change. In format 2 each tile's
#: record does so by their content. Format 3 adds the notes on finishing.
VERSION = 3
_JOURNAL = "tiles.jsonl"
READY = "ready.json"
_AGAIN = "To start again, give {overwrite=True} without {resume=True}."


class Draft:
    """An unfinished output. Use `open_draft`."""

    def __init__(self, output: Location) -> None:
        self.output = output
        self.folder: Any = unfinished(output)  # type: ignore[type-var]
        #: Where the output is written.
        self.path: Any = self.folder / "output" / output.name
        #: What an earlier run noted about the stores that it made; None if they are yet to make.
        self.setup: dict[str, Any] | None = None
        #: The version of wavemend that began it.
        self.begun_by = __version__
        #: Whether the folder is to stay, and whether this run may not continue it.
        self.worth_keeping = self.refused = False

    def store(self, output: str, part: int) -> Location:
        """Return where the tiles of an output wait that cannot go straight into its file."""
        name = "tiles" if output == "image" else output
        return self.folder / f"{name}{f'-{part}' * bool(part)}.zarr"

    def begin(self, setup: dict[str, Any]) -> dict[str, Any]:
        """Note that the output exists, with what a later run needs to open it."""
        self._append(setup)
        return setup

    def record(self, entry: dict[str, Any]) -> None:
        """Note a finished tile."""
        self.worth_keeping = True
        self._append(entry)

    def records(self) -> Iterator[dict[str, Any]]:
        """Yield the records of the tiles that an earlier run finished."""
        return (entry for entry in self._entries() if "tile" in entry) if self.setup else iter(())

    def refusal(self, reason: str) -> InputError:
        """Return the error for a run that cannot continue this one."""
        self.refused, text = True, "Cannot resume {path}: {reason}."
        return InputError(Note("resume-refused", text, _AGAIN, path=self.folder, reason=reason))

    def note(self, name: str, value: Any) -> None:
        """Store a value in one step, for `noted` in a later run."""
        with _writing(self.folder):
            with (new := self.folder / f"{name}.new").open("w", encoding="ascii") as file:
                file.write(packed(value))
                file.flush()
                os.fsync(file.fileno())
            new.replace(self.folder / f"{name}.json")

    def noted(self, name: str) -> Any:
        """Return what an earlier run has stored with `note`, or None."""
        with suppress(OSError, json.JSONDecodeError, UnicodeError, Denied):
            return unpacked((self.folder / f"{name}.json").read_bytes())
        return None

    def has_output(self) -> bool:
        """Say whether the output that an earlier run began is still there."""
        return bool(self.path.exists())

    def empty_output(self) -> None:
        """Remove what an earlier run has written of the output."""
        shutil.rmtree(self.path.parent, ignore_errors=True)
        self.path.parent.mkdir()

    def finish(self, moves: Moves, call: Any, facts: Mapping[str, Any]) -> None:
        """Give the output its name. The ``facts`` of its report stay until `remove`."""
        # zarr renames each chunk into place, and a run that is killed leaves the first names.
        for stray in self.path.rglob("*.partial"):
            stray.unlink()
        self.note("ready", {"moves": moves, "call": call, "facts": facts})
        self._move(moves)

    def concluded(self, call: Any, resume: bool) -> dict[str, Any] | None:
        """Complete an earlier run that was ready, and return its facts if it was this ``call``."""
        if (ready := self.noted("ready")) is None:
            return None
        if not resume and self._is_moving():
            raise InputError(
                Note(
                    "interrupted-move",
                    "A run was interrupted while it moved {path} into place.",
                    "Give {resume=True} to complete it.",
                    path=self.output,
                )
            )
        with self._locked():
            self._move(ready["moves"])
        if resume and self.output.exists() and packed(ready["call"]) == packed(call):
            return ready["facts"]
        self.remove()
        if resume and self.output.exists():
            text = "{path} is now finished, but by an interrupted run with other settings."
            raise InputError(Note("resume-refused", text, path=self.output))
        return None

    def remove(self) -> None:
        """Delete the folder, in an order that leaves it recognisable at every step."""
        with suppress(OSError):
            self._clear()
            for name in (UNFINISHED, READY):
                (self.folder / name).unlink(missing_ok=True)
            self.folder.rmdir()

    def _is_moving(self) -> bool:
        return bool(self.path.parent.exists())

    def _marker(self) -> bytes | None:
        """Return the description of an earlier run, or None if the folder has none."""
        marker = self.folder / UNFINISHED
        return marker.read_bytes() if marker.is_file() else None

    def _is_foreign(self) -> bool:
        return self.folder.is_file() or (self.folder.is_dir() and any(self.folder.iterdir()))

    def _start(self, description: dict[str, Any]) -> None:
        self._clear()
        self.empty_output()
        (self.folder / UNFINISHED).write_bytes(to_json(description).encode())

    def _continue(self, description: dict[str, Any]) -> None:
        if self.path.parent.is_dir():
            self.setup = next(self._entries(), None)

    def _close(self) -> None:
        """Store what is only in memory, as a run ends."""

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with _writing(self.output):
            self.folder.mkdir(parents=True, exist_ok=True)
            marker = (self.folder / UNFINISHED).open("a")
        with marker:
            _lock(marker, self.output)
            yield

    def _move(self, moves: Moves) -> None:
        with _writing(self.output):
            if self._is_moving():
                make_moves(self.path.parent, moves)
            self._clear()

    def _append(self, entry: dict[str, Any]) -> None:
        with _writing(self.folder), (self.folder / _JOURNAL).open("a", encoding="ascii") as journal:
            # The break comes first, to end a line that an interrupt cut short.
            journal.write("\n" + packed(entry))

    def _entries(self) -> Iterator[dict[str, Any]]:
        with suppress(FileNotFoundError), (self.folder / _JOURNAL).open("rb") as journal:
            for line in journal:
                with suppress(ValueError):
                    yield unpacked(line)

    def _clear(self) -> None:
        (self.folder / _JOURNAL).unlink(missing_ok=True)
        for entry in list(self.folder.iterdir()):
            if entry.is_dir():
                shutil.rmtree(entry)
            elif entry.name not in (UNFINISHED, READY):
                entry.unlink()


@contextmanager
def _writing(path: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        text = "Cannot write {path}: {cause}."
        raise InputError(Note("cannot-write", text, path=path, cause=error.strerror)) from error


@contextmanager
def open_draft(
    draft: Draft, settings: Mapping[str, Any], resume: bool, overwrite: bool
) -> Iterator[Draft]:
    """Begin or continue a draft, for a run with these ``settings``.

    The folder stays only if the block is left with tiles in it that are worth resuming.
    """
    if draft._marker() is None and draft._is_foreign():
        raise InputError(in_the_way(draft.folder))
    description = {"version": VERSION, "wavemend": __version__, "settings": settings}
    begun = False
    try:
        with draft._locked():
            if (earlier := draft._marker()) and resume:
                before = _check_same(earlier, json.loads(to_json(settings)), draft)
                draft.begun_by = str(before.get("wavemend"))
                draft._continue(before)
                draft.worth_keeping = next(draft.records(), None) is not None
            elif earlier and not overwrite:
                raise InputError(interrupted(draft.folder))
            begun = True
            if draft.setup is None:
                draft._start(description)
            yield draft
    finally:
        if begun:
            tidy_up(draft._close if draft.worth_keeping else draft.remove)


def _lock(file: IO[str], output: Location) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another run is writing {output} now.") from None
    except OSError:
        pass  # some network file systems have no locks


def _check_same(text: bytes, settings: dict[str, Any], draft: Draft) -> dict[str, Any]:
    """Raise `InputError` unless a marker has these settings. Returns what it holds."""
    try:
        earlier = json.loads(text)
        before = None if earlier["version"] > VERSION else dict(earlier["settings"])
    except (ValueError, KeyError, TypeError):
        raise draft.refusal("the description of its run is damaged") from None
    if before is None:
        raise InputError(
            f"{draft.folder} has format version {earlier['version']}, and this wavemend reads up "
            f"to {VERSION}. Resume it with a newer wavemend."
        )
    # A setting that the earlier run does not list did not exist in its release.
    for key, old in before.items():
        if old != (new := settings.get(key)):
            raise draft.refusal(f"{key} was {old} and is now {new}")
    return earlier
