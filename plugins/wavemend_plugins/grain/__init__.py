"""Noise like that around a hole."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_solvers() -> list[type]:
    return []
