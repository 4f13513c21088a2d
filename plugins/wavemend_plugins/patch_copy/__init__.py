"""Texture copied from elsewhere in the image."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_solvers() -> list[type]:
    return []
