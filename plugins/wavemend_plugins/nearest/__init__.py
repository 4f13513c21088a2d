"""Fills with values that occur around the hole."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.nearest.solver import Nearest


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [Nearest]
