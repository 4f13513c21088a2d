"""Restore images with lost pixels or lost wavelet coefficients."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from wavemend._api import detect, inpaint, inpaint_coefficients, make_mask, restore, solve
    from wavemend.core.errors import Cancelled, InputError, SolverError, WavemendWarning
    from wavemend.core.notes import Note
    from wavemend.core.problem import Problem
    from wavemend.core.progress import Progress
    from wavemend.core.registry import get_transform
    from wavemend.core.result import Result
    from wavemend.files.inpainting import inpaint_file
    from wavemend.files.inspecting import detect_file, inspect_file
    from wavemend.files.repairing import repair_file
    from wavemend.files.report import Report
    from wavemend.files.results import write_result
    from wavemend.io import Image, read, write
    from wavemend.salvaging.run import repair

__all__ = [
    "Cancelled",
    "Image",
    "InputError",
    "Note",
    "Problem",
    "Progress",
    "Report",
    "Result",
    "SolverError",
    "WavemendWarning",
    "detect",
    "detect_file",
    "get_transform",
    "inpaint",
    "inpaint_coefficients",
    "inpaint_file",
    "inspect_file",
    "make_mask",
    "read",
    "repair",
    "repair_file",
    "restore",
    "solve",
    "write",
    "write_result",
]

# Names load on first use, so that importing the package does not import numba or dask.
_HOMES = {
    "Cancelled": "core.errors",
    "Image": "io",
    "InputError": "core.errors",
    "Note": "core.notes",
    "Problem": "core.problem",
    "Progress": "core.progress",
    "Report": "files.report",
    "Result": "core.result",
    "SolverError": "core.errors",
    "WavemendWarning": "core.errors",
    "detect": "_api",
    "detect_file": "files.inspecting",
    "get_transform": "core.registry",
    "inpaint": "_api",
    "inpaint_coefficients": "_api",
    "inpaint_file": "files.inpainting",
    "inspect_file": "files.inspecting",
    "make_mask": "_api",
    "read": "io",
    "repair": "salvaging.run",
    "repair_file": "files.repairing",
    "restore": "_api",
    "solve": "_api",
    "write": "io",
    "write_result": "files.results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wavemend' has no attribute {name!r}")
    return getattr(import_module(f"wavemend.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
