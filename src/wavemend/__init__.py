"""Restore images with lost pixels or lost wavelet coefficients."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from wavemend._api import get_transform, inpaint, inpaint_coefficients, solve
    from wavemend.core.errors import Cancelled, InputError, SolverError, WavemendWarning
    from wavemend.core.masks import make_mask
    from wavemend.core.problem import Problem
    from wavemend.core.progress import Progress
    from wavemend.core.result import Result
    from wavemend.io import Image, read, write
    from wavemend.jpeg2000 import repair

__all__ = [
    "Cancelled",
    "Image",
    "InputError",
    "Problem",
    "Progress",
    "Result",
    "SolverError",
    "WavemendWarning",
    "get_transform",
    "inpaint",
    "inpaint_coefficients",
    "make_mask",
    "read",
    "repair",
    "solve",
    "write",
]

# Names load on first use, so that importing the package does not import numba or dask.
_HOMES = {
    "Cancelled": "core.errors",
    "Image": "io",
    "InputError": "core.errors",
    "Problem": "core.problem",
    "Progress": "core.progress",
    "Result": "core.result",
    "SolverError": "core.errors",
    "WavemendWarning": "core.errors",
    "get_transform": "_api",
    "inpaint": "_api",
    "inpaint_coefficients": "_api",
    "make_mask": "core.masks",
    "read": "io",
    "repair": "jpeg2000",
    "solve": "_api",
    "write": "io",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wavemend' has no attribute {name!r}")
    return getattr(import_module(f"wavemend.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
