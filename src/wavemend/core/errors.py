"""The errors and the warning that wavemend raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from wavemend.core.notes import Note


class InputError(ValueError):
    """An image, mask, file or option that cannot be used. The message names the cause."""

    @property
    def code(self) -> str:
        """The code of the message, as of a `Note`; "other" for one that has none."""
        return Note.of(self).code

    @property
    def fields(self) -> dict[str, Any]:
        """The values that the message is about."""
        return Note.of(self).fields


class UsageError(InputError):
    """The arguments are wrong whatever the files hold, so no file was touched."""


class SolverError(Exception):
    """A method diverged or returned something that is no image."""


class Cancelled(Exception):
    """The run was stopped through its ``cancel`` event."""


class WavemendWarning(UserWarning):
    """The run goes on, but something deserves a look."""


#: What can go wrong with one file without being a bug.
FAILURES = (InputError, SolverError, OSError, MemoryError)


@contextmanager
def usage() -> Iterator[None]:
    """Count an `InputError` within the block as wrong usage."""
    try:
        yield
    except InputError as error:
        raise UsageError(Note.of(error)) from None


def explained(error: BaseException) -> Note:
    """Return one of `FAILURES` as a line for the user, with the notes that were added to it."""
    note = Note.of(error)
    if isinstance(error, MemoryError):
        note = Note("no-memory", "There is not enough memory.")
    elif isinstance(error, OSError) and error.strerror:
        text = "{path}: {reason}." if error.filename else "{reason}."
        note = Note("system-error", text, path=error.filename, reason=error.strerror)
    for added in getattr(error, "__notes__", ()):
        note = note.within("{cause} {added}" if note else "{added}", added=added)
    return note


def suggestion(name: str, names: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest of ``names``, or "" if none is near."""
    nearest = get_close_matches(name, list(names), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
