"""What all components have in common."""

import inspect
from typing import Any, ClassVar

from wavemend.core import options as _options


class Component:
    """A named part with typed options. Its docstring is its help; the first line, its summary."""

    #: The hook that offers it, without "wavemend_" and the plural.
    _kind: ClassVar[str | None] = None

    name: ClassVar[str]
    #: Authors and title of the paper that the component implements.
    reference: ClassVar[str] = ""
    #: The options class, a subclass of `wavemend.plugin.Options`.
    Options: ClassVar[Any] = _options.Options
    #: An instance of ``Options``, with the values for this run.
    options: Any

    @classmethod
    def compile_ahead(cls) -> None:
        """Run on a tiny input the kernels that most runs need, but only late.

        On the command's first run, a second process calls this for solvers and regularizers.
        """

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the docstring."""
        return inspect.cleandoc(cls.__doc__ or cls.name).splitlines()[0]
