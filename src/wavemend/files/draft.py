"""The folder in which a streamed output grows, and from which a run can be resumed.

``NAME.unfinished`` holds the marker with the run's settings, the output so far, and a journal
with a line of JSON for each finished tile. The output gets its own name only when it is whole.
"""

import json
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from wavemend import __version__
from wavemend.core.errors import InputError
from wavemend.files.report import to_json
from wavemend.io.safe import UNFINISHED

#: In format 1 the marker identified the inputs by their times of change. In format 2 each tile's
#: record does so by their content.
VERSION = 2
_JOURNAL = "tiles.jsonl"
_AGAIN = "To start again, give overwrite=True without resume=True."


class Draft:
    """An unfinished output. Use `open_draft`."""

    def __init__(self, output: Path) -> None:
        place = output.resolve()
        self.folder = place.with_name(f"{place.name}.unfinished")
        #: Where the output is written.
        self.path = self.folder / "output" / output.name
        #: What an earlier run noted about the stores that it made; None if they are yet to make.
        self.setup: dict[str, Any] | None = None
        #: The version of wavemend that began it.
        self.begun_by = __version__
        #: Whether the folder is to stay, and whether this run may not continue it.
        self.worth_keeping = self.refused = False

    def store(self, output: str, part: int) -> Path:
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
        self.refused = True
        return InputError(f"Cannot resume {self.folder}: {reason}. {_AGAIN}")

    def finish(self, install: Callable[[Path], None]) -> None:
        """Let ``install`` give the output its name."""
        # zarr renames each chunk into place, and a run that is killed leaves the first names.
        for stray in self.path.rglob("*.partial"):
            stray.unlink()
        install(self.path)
        self.worth_keeping = False

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with (self.folder / _JOURNAL).open("a", encoding="ascii") as journal:
                # The break comes first, to end a line that an interrupt cut short.
                journal.write("\n" + json.dumps(entry))
        except OSError as error:
            raise InputError(f"Cannot write to {self.folder}: {error.strerror}.") from error

    def _entries(self) -> Iterator[dict[str, Any]]:
        with suppress(FileNotFoundError), (self.folder / _JOURNAL).open("rb") as journal:
            for line in journal:
                with suppress(ValueError):
                    yield json.loads(line)

    def _clear(self) -> None:
        (self.folder / _JOURNAL).unlink(missing_ok=True)
        for folder in (self.path.parent, *self.folder.glob("*.zarr")):
            shutil.rmtree(folder, ignore_errors=True)
        self.path.parent.mkdir()


@contextmanager
def open_draft(
    output: Path, settings: Mapping[str, Any], resume: bool, overwrite: bool
) -> Iterator[Draft]:
    """Yield the draft of ``output``, for a run with these ``settings``.

    The folder stays only if the block is left with tiles in it that are worth resuming.
    """
    draft = Draft(output)
    folder, marker = draft.folder, draft.folder / UNFINISHED
    if folder.exists() and not marker.is_file() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is in the way, and wavemend did not write it. Move it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = marker.open("a+", encoding="ascii", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from error
    with file:
        _lock(file, output)
        file.seek(0)
        earlier = file.read()
        now = to_json({"version": VERSION, "wavemend": __version__, "settings": settings})
        if earlier and resume:
            draft.begun_by = _check_same(earlier, json.loads(now)["settings"], draft)
            if draft.path.parent.is_dir():
                draft.setup = next(draft._entries(), None)
                draft.worth_keeping = next(draft.records(), None) is not None
        elif earlier and not overwrite:
            raise InputError(
                f"{folder} holds an interrupted run. Give resume=True to continue it, or "
                "overwrite=True to start again."
            )
        if draft.setup is None:
            draft._clear()
            file.truncate(0)
            file.write(now)
            file.flush()
        try:
            yield draft
        finally:
            if not draft.worth_keeping:
                file.close()
                shutil.rmtree(folder, ignore_errors=True)


def _lock(file: IO[str], output: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"Another run is writing {output} now.") from None
    except OSError:
        pass  # some network file systems have no locks


def _check_same(text: str, settings: dict[str, Any], draft: Draft) -> str:
    """Raise `InputError` unless a marker has these settings. Returns the version that wrote it."""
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
    return str(earlier.get("wavemend"))
