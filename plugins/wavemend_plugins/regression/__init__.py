"""Prediction from other planes, bands and slices."""

from wavemend.plugin import Solver, hookimpl
from wavemend_plugins.regression.interpolation import Interpolation
from wavemend_plugins.regression.linear import Linear
from wavemend_plugins.regression.solver import Regression


@hookimpl
def wavemend_solvers() -> list[type[Solver]]:
    return [Regression, Interpolation, Linear]
