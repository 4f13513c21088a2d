"""What commands print. Users' text is shown as it is, never as markup or terminal escapes."""

import re
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# The library's advice names Python keywords, after a space and with an equals sign.
_KEYWORD = re.compile(r'(?:(?<=[ (])|^)([a-z_]+)=(?:True\b|"([\w,-]*)"|(?=[\w-])|(?=[ .,;)]|$))')
_FLAGS = (
    "axes bad_range channel_axis detect grow ignore invert_mask mark_lost mask mask_from_alpha "
    "max_hole_size max_samples method missing_value noise output overwrite part resume "
    "save_uncertainty scheduler sensitivity spacing texture tile workers"
)
_OPTIONS = ("max_iterations", "other_planes", "choice", "effort")


def plain(text: object) -> str:
    """Return ``text`` with control characters spelled out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(text))


def say(text: object = "", *, error: bool = False) -> None:
    """Print one line, to standard error if ``error``."""
    print(plain(text), file=sys.stderr if error else sys.stdout, flush=True)


def in_flags(text: str) -> str:
    """Return a message of the library with flags in place of its keywords."""

    def flag(match: re.Match[str]) -> str:
        if match[1] not in _FLAGS.split():
            return f"--set {match[0]}" if match[1] in _OPTIONS else match[0]
        valued = match[0].endswith("=") and re.match(r"[\w-]", text[match.end() :])
        value = f" {match[2]}" if match[2] else " " if valued else ""
        return f"--{match[1].replace('_', '-')}{value}"

    inverted = "if yours is the other way round, give --invert-mask."
    return _KEYWORD.sub(flag, text).replace("is yours the other way round?", inverted)


def complain(text: str) -> None:
    """Print an error as one line."""
    say(f"Error: {in_flags(text)}", error=True)


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """Stand in for `warnings.showwarning`, without the file and line."""
    say(f"Warning: {in_flags(' '.join(str(message).split()))}", error=True)


def say_notes(notes: Sequence[str], converged: bool = True) -> None:
    """Print the sentences that a user should read about a result."""
    stopped = not converged and not any("converging" in note for note in notes)
    for note in [
        *notes,
        *["Stopped before converging. For more, give max_iterations=N."] * stopped,
    ]:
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
