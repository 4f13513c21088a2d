"""Detectors of unmarked damage, a module each."""

from wavemend.plugin import hookimpl


@hookimpl
def wavemend_detectors() -> list[type]:
    return []
