"""Fills with values that occur around the hole."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_solvers() -> list[type]:
    return []
