"""Filling thin gaps in stars and spots from others of the same shape."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.analogues.solver import Analogues


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [Analogues]
