"""Prediction from other planes and bands."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_solvers() -> list[type]:
    return []
