"""Texture copied from elsewhere in the image."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.patch_copy.solver import PatchCopy


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [PatchCopy]
