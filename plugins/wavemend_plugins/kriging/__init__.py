"""Lone missing pixels, predicted with weights that are fitted around each."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.kriging.solver import Kriging


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [Kriging]
