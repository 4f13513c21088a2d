"""Noise like that around a hole."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.grain.solver import Grain


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [Grain]
