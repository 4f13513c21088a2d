"""What the panels say: the library's messages in terms of their controls, and a run in words."""

import logging
import re

import numpy as np

from wavemend import Cancelled, Result
from wavemend.core.errors import FAILURES, explained
from wavemend.core.options import option_specs
from wavemend.core.registry import registry

#: The controls that are not named after their keyword.
_CONTROLS = {
    "axes": "Solve",
    "detect": "Find the damage",
    "every_plane": "Same in all planes",
    "mask": "Marked by",
    "overwrite": "Replace files that exist",
    "save_mask": "Save the map of filled pixels",
    "save_uncertainty": "Save the uncertainty",
    "report": "Save a report",
}
_FIELDS = ("grow", "method", "missing_value", "noise", "output", "sensitivity")
#: Keywords that the panels have no control for. Advice to use them is left out.
_ABSENT = (
    "bad_range channel_axis enclosed_only ignore invert_mask mark_lost mask_from_alpha "
    "max_hole_size max_samples part resume scheduler spacing tile workers"
)
_KEYWORD = re.compile(r'(?:(?<=[ (])|^)(?:([a-z_]+)=(?:"([\w,-]*)"|([\w-]*))|--([a-z-]+))')

_log = logging.getLogger(__name__)


def label_of(keyword: str) -> str:
    """Return the label of the control for a keyword."""
    return _CONTROLS.get(keyword, keyword.replace("_", " ").capitalize())


def in_controls(text: str) -> str:
    """Return a message of the library with controls in place of its keywords and flags."""
    solvers = registry().components("solver").values()
    known = {*_CONTROLS, *_FIELDS, *(n for solver in solvers for n in option_specs(solver.Options))}

    def name(match: re.Match[str]) -> str:
        return match[1] or match[4].replace("-", "_")

    def control(match: re.Match[str]) -> str:
        if name(match) not in known:
            return match[0]
        value = match[2] or {"True": "", "N": "", "False": "off"}.get(match[3], match[3])
        return f"“{label_of(name(match))}{f': {value}' if value else ''}”"

    first, *rest = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    usable = [s for s in rest if not {*map(name, _KEYWORD.finditer(s))} & {*_ABSENT.split()}]
    worded = _KEYWORD.sub(control, " ".join([first, *usable]))
    return re.sub(r"\b([Gg])ive “", lambda m: "Use “" if m[1] == "G" else "use “", worded)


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
    if not result.converged and not any("converging" in note for note in result.notes):
        lines.append("It stopped before converging. For more, raise max_iterations=.")
    return "\n".join(map(in_controls, [*lines, *result.notes]))


def figure(value: float) -> str:
    """Return three digits of a number, written out unless that takes too many zeros."""
    if value and not 1e-6 <= abs(value) < 1e12:
        return f"{value:.3g}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else np.format_float_positional(rounded, trim="-")


def duration(seconds: float) -> str:
    """Return a time with the digits that matter."""
    return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 100 else 0}f} s"
