"""The report: what a run did to each file, as versioned JSON."""

import json
import math
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np

from wavemend import __version__
from wavemend.core.notes import Note
from wavemend.core.result import Result
from wavemend.core.words import without_secrets
from wavemend.io.place import PlaceLike
from wavemend.io.safe import safe_write

VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "PyWavelets", "tifffile", "imagecodecs", "pillow", "zarr")


class Report(Mapping[str, Any]):
    """What was done to a file or found in it. Each key is also an attribute.

    The keys are those of an entry that ``--report`` or ``inspect --json`` saves, such as
    ``input``, ``output``, ``filled``, ``estimated_error``, ``settings``, ``notes`` and ``error``.
    Messages are `Note` objects, whose codes are also in ``note_codes`` and ``error_code``.
    """

    def __init__(self, facts: Mapping[str, Any]) -> None:
        self._facts = _with_codes(facts)
        if "error" in facts:
            self._facts["error_code"] = facts["error"] and Note.of(facts["error"]).code

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._facts:
            raise AttributeError(f"This report has no {key!r}.")
        return self._facts[key]

    def __dir__(self) -> list[str]:
        return list(self._facts)

    def __repr__(self) -> str:
        return f"Report({self._facts})"


def _with_codes(facts: Mapping[str, Any]) -> dict[str, Any]:
    coded = dict(facts)
    if "notes" in facts:
        notes = [Note.of(note) for note in facts["notes"]]
        coded |= {"notes": notes, "note_codes": [note.code for note in notes]}
    return coded | {"parts": [*map(_with_codes, facts["parts"])]} if "parts" in facts else coded


def result_entry(result: Result) -> dict[str, Any]:
    """Return what a report says about a result."""
    return {
        "method": result.settings.get("method"),
        "settings": result.settings,
        "seconds": result.seconds,
        "converged": result.converged,
        "estimated_error": result.estimated_error,
    }


def write_report(
    path: PlaceLike,
    command: str,
    options: Mapping[str, Any],
    files: Sequence[Mapping[str, Any]],
    *,
    overwrite: bool = False,
) -> None:
    """Write the report of a command that ran with ``options``, with an entry for each file."""
    report = {
        "version": VERSION,
        "command": command,
        "options": options,
        "versions": _versions(),
        "files": files,
    }
    with safe_write(path, overwrite=overwrite) as draft:
        draft.write_text(to_json(report) + "\n", encoding="ascii")


def to_json(value: Any) -> str:
    """Return strict JSON, in which NaN and the infinities are strings."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def packed(value: Any) -> str:
    """Return a line of JSON from which `unpacked` gets the notes back as notes."""
    return json.dumps(_plain(value, True))


def unpacked(text: str | bytes) -> Any:
    """Undo `packed`."""
    return json.loads(
        text, object_hook=lambda o: Note(*o["$note"], **o["of"]) if "$note" in o else o
    )


def _plain(value: Any, exact: bool = False) -> Any:
    if exact and isinstance(value, Note):
        return {"$note": value.__reduce__()[1], "of": _plain(value.fields, exact)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, exact) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, exact) for item in value]
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, float):
        return value if exact or math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int) else without_secrets(str(value))


def _versions() -> dict[str, str]:
    versions = {"wavemend": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    plugins = (point.dist for point in metadata.entry_points(group="wavemend"))
    return {plugin.name: plugin.version for plugin in plugins if plugin is not None} | versions
