"""The method of a run, whose options may differ from plane to plane."""

import socket
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Grid, Index
from wavemend.arrays.cache import Cache
from wavemend.core.errors import InputError
from wavemend.core.method import Method, Traits, choose_method, method_options
from wavemend.core.notes import Note
from wavemend.core.registry import UNPACKAGED, registry
from wavemend.marking.marked import Marked


class Settings:
    """A method's name and options. It pickles by name, so that a worker can say what it lacks.

    An option that is a list has an entry for each plane, or for each with something to solve.
    """

    def __init__(self, marked: Marked, name: str, options: Mapping[str, Any]) -> None:
        if marked.classes or (marked.transform is not None and marked.transform.redundant):
            name, options = _delegated(marked, name, options)
        self.name, self.given, self._traits = name, dict(options), Traits.of(marked)
        self._layout = marked.layout
        self._methods: Cache[Method] = Cache(64)
        #: The plugin of each component that the run uses, by its kind and name.
        self.plugins: dict[tuple[str, str], str] = {}
        specs = method_options(name, options.get("regularizer"))
        self._lists = {
            key: _for_every_plane(key, value, marked)
            for key, value in options.items()
            if isinstance(value, list) and key in specs and specs[key].kind is not np.ndarray
        }
        method = self.method()
        components = {"solver": method.solver, "regularizer": method.regularizer}
        self.plugins = {
            (kind, component.name): registry().plugin_of(kind, component.name)
            for kind, component in components.items()
            if component is not None
        }

    def method(self, plane: Index | None = None) -> Method:
        """Return the method for a plane, as this process has it."""
        number = 0 if plane is None or not self._lists else self._layout.number(plane)
        own = {key: values[number] for key, values in self._lists.items()}

        def choose() -> Method:
            check_plugins(self.plugins)
            return choose_method(self.name, self.given | own, self._traits)

        return self._methods.get(repr(own), choose)

    def alike(self, one: Index, other: Index) -> bool:
        """Return whether two planes have the same options."""
        number = self._layout.number
        return all(each[number(one)] == each[number(other)] for each in self._lists.values())


def check_plugins(plugins: dict[tuple[str, str], str]) -> None:
    """Raise `InputError` if this process lacks one of a run's `Settings.plugins`."""
    for (kind, name), plugin in plugins.items():
        if name in registry().components(kind):
            continue
        what = f"{'method' if kind == 'solver' else kind} {name!r}"
        start = f"A worker on {socket.gethostname()} lacks the"
        if plugin == UNPACKAGED:
            raise InputError(
                f"{start} {what}, which was registered in the calling process only. Install "
                "it as a plugin on every worker, or compute with threads."
            )
        reasons = "".join(
            f" It failed to load there: {failure.reason}"
            for failure in registry().failures
            if failure.plugin == plugin
        )
        raise InputError(
            f"{start} plugin {plugin!r}, which offers the {what}. Install it on every worker "
            f"and restart them.{reasons}"
        )


def _delegated(
    marked: Marked, name: str, options: Mapping[str, Any]
) -> tuple[str, Mapping[str, Any]]:
    """Return the method for classes or a redundant frame, which few solvers take, or refuse."""
    kind, solvers = "classes" if marked.classes else "frames", registry().components("solver")
    what = "Its values are classes" if marked.classes else "The transform is a redundant frame"
    if marked.classes and (marked.noise > 0 or options.get("uncertainty")):
        raise InputError(f"{what}, which have neither noise nor error bars.")
    asked, name = name, registry().get("solver", name).delegates.get(kind, name)
    fitting = [
        key
        for key, solver in solvers.items()
        if (solver.keeps_values if marked.classes else kind in solver.domains)
    ]
    if name not in fitting:
        statement = "Method {method!r} cannot fill the lost coefficients of a redundant frame."
        if marked.classes:
            statement = "Its values are classes, which {method} would average."
        advice, names = "Methods that fit: {fitting}.", ", ".join(fitting)
        raise InputError(Note("unfit-method", statement, advice, method=name, fitting=names))
    spare = method_options(asked).keys() - method_options(name, options.get("regularizer")).keys()
    unused = [
        key
        for key in options
        if key in spare or (marked.classes and key == "texture" and options[key] != "none")
    ]
    if name != asked or unused:
        left_out = ["It has no use for {unused}."] if unused else []
        statement = what + ", so the method is {method}."
        marked.notes.append(
            Note("other-method", statement, *left_out, method=name, unused=", ".join(unused))
        )
    return name, {key: value for key, value in options.items() if key not in unused}


def _for_every_plane(key: str, values: list[Any], marked: Marked) -> list[Any]:
    layout = marked.layout
    if len(values) == layout.plane_count:
        return values
    grid = Grid.regular(layout.plane_shape, 1024 if len(layout.axes) == 2 else 128)
    damaged = [
        any(marked.read(plane, grid.box(block))._wanted.any() for block in grid.indices())
        for plane in layout.planes()
    ]
    if len(values) != sum(damaged) or not values:
        raise InputError(
            f"Option {key} is a list of {len(values)}, and the image has {layout.plane_count} "
            f"plane(s), {sum(damaged)} of them damaged. Give one value, or one for each."
        )
    entries = iter(values)
    return [next(entries) if solved else values[0] for solved in damaged]
