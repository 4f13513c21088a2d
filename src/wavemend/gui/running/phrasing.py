"""What the panels say: the library's messages in terms of their controls, and a run in words."""

import logging
from itertools import chain

import numpy as np

from wavemend import Cancelled, Result
from wavemend.core.errors import FAILURES, explained
from wavemend.core.method import Stages
from wavemend.core.notes import Note, with_convergence
from wavemend.core.options import option_specs
from wavemend.core.registry import registry
from wavemend.marking.keywords import NAMES

#: The controls that are not named after their keyword.
_CONTROLS = {
    "axes": "Solve",
    "detect": "Find the damage",
    "every_plane": "Same in all planes",
    "ignore": "Leave alone",
    "mask": "Marked by",
    "subfolders": "Include subfolders",
    "update_errors": "Put the error bars into the file's own error arrays",
    "overwrite": "Replace files that exist",
    "save_mask": "Save the map of filled pixels",
    "save_uncertainty": "Save the uncertainty",
    "report": "Save a report",
    "fwhm": "Point width",
}
_FIELDS = (
    "method",
    "noise",
    "output",
    *option_specs(Stages),
    *(set(NAMES) - {"channel_axis", "spacing"}),
)
OUT_OF_DATE = "The result is out of date: the marks or the settings have changed."

_log = logging.getLogger(__name__)


def label_of(keyword: str) -> str:
    """Return the label of the control for a keyword."""
    return _CONTROLS.get(keyword, keyword.replace("_", " ").capitalize())


def in_controls(message: object) -> str:
    """Return a note, or an error's, in terms of the controls. Advice that has none is left out."""

    def spelling(keyword: str, value: str) -> str | None:
        classes = (registry().components(kind).values() for kind in ("solver", "detector"))
        options = (name for each in chain(*classes) for name in option_specs(each.Options))
        if keyword not in chain(_CONTROLS, _FIELDS, options):
            return None
        value = {"True": "", "False": "off"}.get(value, value.strip('"'))
        return f"“{label_of(keyword)}{f': {value}' if value else ''}”"

    return Note.of(message).worded(spelling)


def sentence(error: BaseException) -> str:
    """Return what to tell the user. An error that nobody foresaw is logged with its traceback."""
    if isinstance(error, (*FAILURES, Cancelled)):
        return in_controls(explained(error))
    _log.error("A wavemend run failed.", exc_info=error)
    cause = " ".join(str(error).split())[:300].rstrip(".")
    return f"The run failed with {type(error).__name__}{': ' if cause else ''}{cause}."


def summary(result: Result, opening: str) -> str:
    """Return the time, the method and the estimated error, with anything that needs a look."""
    lazy = not isinstance(result.image, np.ndarray)
    when = "as it is viewed" if lazy else f"in {duration(result.seconds)}"
    choice = result.settings.get("choice")
    picked = "chosen plane by plane" if isinstance(choice, list) else choice
    lines = [f"{opening} {when} with {result.settings['method']}{f' ({picked})' * bool(picked)}."]
    if result.estimated_error is not None:
        lines.append(f"Estimated error: {figure(result.estimated_error)} (RMS intensity)")
    return "\n".join([*lines, *map(in_controls, with_convergence(result.notes, result.converged))])


def figure(value: float, digits: int = 3) -> str:
    """Return some digits of a number, written out unless that takes too many zeros."""
    if value and not 1e-6 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{float(f'{value:.{digits}g}'):,.12f}".rstrip("0").rstrip(".")


def duration(seconds: float) -> str:
    """Return a time with the digits that matter."""
    return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 100 else 0}f} s"
