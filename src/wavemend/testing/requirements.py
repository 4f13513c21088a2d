"""What all conformance checks share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wavemend.core.errors import InputError, SolverError
from wavemend.core.options import option_specs
from wavemend.core.registry import Registry, kind_of, registry


class _Broken(Exception):
    """A rule is broken; `checking` adds by whom and where."""


@contextmanager
def checking(cls: Any, where: str) -> Iterator[None]:
    try:
        yield
    except (_Broken, InputError, SolverError, NotImplementedError) as error:
        name = getattr(cls, "name", cls)
        raise AssertionError(f"{name!r} fails {where}: {str(error).rstrip('.')}.") from error


def require(condition: Any, message: str) -> None:
    if not condition:
        raise _Broken(message)


def declared(kind: str, component: Any) -> Any:
    """Return the class, after checking its name, its docstring and its options."""
    cls = registry().get(kind, component) if isinstance(component, str) else component
    with checking(cls, "in its declaration"):
        require(kind_of(cls) == kind, f"it is no {kind} class")
        Registry().add(cls)
        require(cls.__doc__, "it needs a docstring, which is its help")
        for spec in option_specs(cls.Options).values():
            require(spec.help, f"option {spec.name} needs help text; declare it with option()")
    return cls
