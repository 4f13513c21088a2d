"""From typed text to the values of `Keywords`, for the command and the panel alike."""

import functools
from typing import Any

from wavemend.core.errors import UsageError


def numbers(text: str, flag: str) -> list[float]:
    """Return the numbers of a list typed with commas; whole ones keep all their digits."""
    words = text.replace("\N{MINUS SIGN}", "-").strip(" ()[]\"'").split(",")
    try:
        return [int(w) if w.strip().lstrip("-").isdecimal() else float(w) for w in words]
    except ValueError:
        raise UsageError(
            f"{flag} needs a number, or several with commas between them, not {text!r}."
        ) from None


def number(text: str, flag: str) -> float:
    """Return one number."""
    value, *more = numbers(text, flag)
    if more:
        raise UsageError(f"{flag} was given {text!r}, which has a comma. Write 0.5, with a point.")
    return float(value)


def _axes(text: str, flag: str, one: bool = False) -> Any:
    letters = "".join(text.upper().replace(",", " ").split())
    if one and letters == "NONE":
        return "none"
    named: Any = letters if letters and set(letters) <= set("TZCYXSQ") else None
    if named is None and not set(letters) - set("0123456789-\N{MINUS SIGN}()[]"):
        named = tuple(numbers(text, flag))
    if not named or len(set(named)) != len(named) or len(named) not in ((1,) if one else (2, 3)):
        wanted = "one axis" if one else "two or three axes, such as YX or ZYX"
        raise UsageError(f"{flag} needs {wanted}, as letters or numbers, not {text!r}.")
    return named[0] if one else named


#: For each way of typing a keyword: the type that is read, and what makes a value of that.
WAYS: dict[str, tuple[Any, Any]] = {
    "switch": (bool, None),
    "count": (int, None),
    "text": (str, None),
    "number": (str, number),
    "numbers": (str, numbers),
    "pair": (tuple[str, str], lambda texts, flag: tuple(number(text, flag) for text in texts)),
    "list": (list[str], lambda texts, flag: numbers(",".join(texts), flag)),
    "names": (list[str], lambda texts, _: [n.strip().lower() for n in ",".join(texts).split(",")]),
    "markers": (list[str], lambda texts, flag: [numbers(text, flag) for text in texts]),
    "axes": (str, _axes),
    "axis": (str, functools.partial(_axes, one=True)),
}


def parsed(way: str, text: str, name: str) -> Any:
    """Return the value in a text field. Semicolons part what a flag takes by being repeated."""
    kind, read = WAYS[way]
    if kind == tuple[str, str]:
        texts = text.replace(",", " ").split()
        if len(texts) != 2:
            raise UsageError(f"{name} needs two numbers, not {text!r}.")
        return read(texts, name)
    return text if read is None else read(text.split(";") if kind == list[str] else text, name)
