"""The method for the lost coefficients of a redundant frame, which few solvers take."""

from collections.abc import Mapping
from typing import Any

from wavemend.core.errors import InputError
from wavemend.core.method import method_options
from wavemend.core.registry import registry
from wavemend.marking.marked import Marked

_DEFAULT = "apdhg"


def method_for_frame(marked: Marked, name: str, options: Mapping[str, Any]) -> str:
    """Return the method to run in place of "auto", and refuse one that takes no frames."""
    if name == "auto" and options.keys() <= method_options(_DEFAULT).keys():
        marked.notes.append(f"The transform is a redundant frame, so the method is {_DEFAULT}.")
        return _DEFAULT
    if "frames" not in registry().get("solver", name).domains:
        solvers = registry().components("solver")
        fitting = [key for key, solver in solvers.items() if "frames" in solver.domains]
        raise InputError(
            f"Method {name!r} cannot fill the lost coefficients of a redundant frame. Methods "
            f"that fit: {', '.join(fitting)}."
        )
    return name
