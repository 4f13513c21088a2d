"""What commands print. Users' text is shown as it is, never as markup or terminal escapes."""

import re
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from wavemend.cli.flags import FLAGGED, spelled
from wavemend.core.notes import Note, with_convergence
from wavemend.core.words import without_secrets

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: object) -> str:
    """Return ``text`` with control characters spelled out, and no secret in a URL."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], without_secrets(str(text)))


def say(text: object = "", *, error: bool = False) -> None:
    """Print one line, to standard error if ``error``."""
    print(plain(text), file=sys.stderr if error else sys.stdout, flush=True)


def in_flags(message: object) -> str:
    """Return a note, or an error's, with flags in place of its keywords."""

    def spelling(keyword: str, value: str) -> str:
        value = value.strip('"')
        if keyword not in FLAGGED:
            return f"--set {keyword}={value}"
        return f"{spelled(keyword)} {'' if value == 'True' else value}".strip()

    return Note.of(message).worded(spelling)


def complain(message: object) -> None:
    """Print an error as one line."""
    say(f"Error: {in_flags(message)}", error=True)


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """Stand in for `warnings.showwarning`, without the file and line."""
    say(f"Warning: {' '.join(in_flags(message).splitlines())}", error=True)


def say_notes(notes: Sequence[str], converged: bool = True) -> None:
    """Print the sentences that a user should read about a result."""
    for note in with_convergence(notes, converged):
        say(f"  Note: {in_flags(note)}")


def say_wrapped(text: str, indent: int = 0) -> None:
    """Print a paragraph, broken into lines."""
    margin = " " * indent
    for line in textwrap.wrap(text, 96, initial_indent=margin, subsequent_indent=margin):
        say(line)


def say_table(rows: Sequence[Sequence[object]], indent: int = 0) -> None:
    """Print rows in aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        say((" " * indent + "  ".join(padded)).rstrip())


def method_used(settings: Mapping[str, Any]) -> str:
    """Return the method's name, with what it chose if it chooses among others."""
    choice = settings.get("choice")
    if isinstance(choice, list):
        choices = list(dict.fromkeys(str(each) for each in choice if each))
        choice = "; ".join(choices) if len(choices) < 3 else "chosen for each plane"
    return f"{settings['method']} ({choice})" if choice else settings["method"]
