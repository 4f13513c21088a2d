"""File formats, a module or subpackage each. A name that begins with _ holds shared code.

Every one is imported with the plugins, so each imports its library inside its methods.
"""

import pkgutil
from importlib import import_module

from wavemend.plugin import Format, hookimpl


@hookimpl
def wavemend_formats() -> list[type]:
    names = [found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_"]
    return [
        value
        for module in (import_module(f"{__name__}.{name}") for name in names)
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, Format)
        and f"{value.__module__}.".startswith(f"{module.__name__}.")
        and "name" in vars(value)
    ]
