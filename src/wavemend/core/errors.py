"""The errors and the warning that wavemend raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """An image, mask, file or option that cannot be used. The message names the cause."""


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
        raise UsageError(str(error)) from None


def explained(error: BaseException) -> str:
    """Return one of `FAILURES` as a line for the user, with the notes that were added to it."""
    text = str(error)
    if isinstance(error, MemoryError):
        text = "There is not enough memory."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return " ".join([text, *getattr(error, "__notes__", ())]).strip()


def suggestion(name: str, names: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest of ``names``, or "" if none is near."""
    nearest = get_close_matches(name, list(names), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
