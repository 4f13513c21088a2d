"""File formats, a module each."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_formats() -> list[type]:
    return []
