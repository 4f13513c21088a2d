"""The registry: every component by name, with the plugin that it came from."""

import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

import pluggy

from wavemend.core import hookspecs
from wavemend.core.component import Component
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError, WavemendWarning, suggestion
from wavemend.core.notes import Note
from wavemend.core.options import Options, SolverOptions
from wavemend.core.transform import Transform

Class = TypeVar("Class", bound=type)

KINDS = ("transform", "regularizer", "solver", "format", "detector")
_HOOKS = [f"wavemend_{kind}s" for kind in KINDS]
#: Stands as the plugin of components that were registered by a call.
UNPACKAGED = "(registered in this process)"


@dataclass(frozen=True)
class Failure:
    """A plugin, or one of its components, that could not be loaded."""

    plugin: str
    reason: str


class Registry:
    """Components by kind, which is one of `KINDS`, and name."""

    def __init__(self, entry_points: Iterable[metadata.EntryPoint] = ()) -> None:
        self.failures: list[Failure] = []
        #: How often a component was added or removed.
        self.changes = 0
        self._entries: dict[tuple[str, str], tuple[Any, str]] = {}
        self._manager = pluggy.PluginManager("wavemend")
        self._manager.add_hookspecs(hookspecs)
        # pluggy's own loader stops at the first broken plugin.
        for entry_point in entry_points:
            try:
                self.add_plugin(entry_point.load(), entry_point.name)
            except (Exception, SystemExit) as error:
                self.failures.append(Failure(entry_point.name, _describe(error)))

    def add_plugin(self, plugin: object, name: str) -> None:
        """Add the components that the hooks of a module or object return."""
        self._manager.register(plugin, f"{name} {id(plugin)}")
        self.failures += [Failure(name, reason) for reason in self._unheard_hooks(plugin)]
        for hook_name in _HOOKS:
            for hook in getattr(self._manager.hook, hook_name).get_hookimpls():
                for component in hook.function() if hook.plugin is plugin else ():
                    try:
                        self.add(component, name)
                    except InputError as error:
                        self.failures.append(Failure(name, str(error)))

    def _unheard_hooks(self, plugin: object) -> Iterator[str]:
        """Say which of a plugin's functions look like hooks, and would never be called."""
        marked = {caller.name for caller in self._manager.get_hookcallers(plugin) or ()}
        # A hook that is marked optional may be meant for a later release.
        optional = {
            name
            for name in marked
            if any(i.optionalhook for i in getattr(self._manager.hook, name).get_hookimpls())
        }
        for name in sorted(marked - optional - set(_HOOKS)):
            yield f"There is no hook {name!r}.{suggestion(name, _HOOKS)}"
        if not marked:
            named = [name for name in dir(plugin) if name.startswith("wavemend_")]
            what = f"{named[0]} needs" if named else f"It has no hook, such as {_HOOKS[2]}, with"
            yield f"{what} the decorator @wavemend.plugin.hookimpl."

    def add(self, component: type, plugin: str = UNPACKAGED) -> None:
        """Add one component. An unpackaged one may replace another, as when a cell is rerun."""
        key = _key(component)
        if key in self._entries and not self._entries[key][1] == plugin == UNPACKAGED:
            raise InputError(
                f"The {key[0]} name {key[1]!r} is claimed by two plugins, "
                f"{self._entries[key][1]!r} and {plugin!r}. The first keeps it."
            )
        self._entries[key] = (component, plugin)
        self.changes += 1

    def remove(self, component: type) -> None:
        """Remove a component, if it is registered."""
        if self._entries.get(_key(component), (None,))[0] is component:
            del self._entries[_key(component)]
            self.changes += 1

    def components(self, kind: str) -> dict[str, Any]:
        """Return the classes of one kind by name, in the order of registration."""
        return {name: entry[0] for (its, name), entry in self._entries.items() if its == kind}

    def plugin_of(self, kind: str, name: str) -> str:
        """Return the name of the plugin that offers a component."""
        self.get(kind, name)
        return self._entries[kind, name][1]

    def get(self, kind: str, name: str) -> Any:
        """Return a component's class, or raise `InputError` with the names that exist."""
        if isinstance(name, str) and (kind, name) in self._entries:
            return self._entries[kind, name][0]
        components = self.components(kind)
        names = dict.fromkeys(getattr(c, "family", "") or n for n, c in components.items())
        broken = "".join(f" Plugin {f.plugin!r} failed to load: {f.reason}" for f in self.failures)
        raise InputError(
            f"There is no {'method' if kind == 'solver' else kind} {name!r}."
            f"{suggestion(str(name), components)} Installed: {', '.join(names)}.{broken}"
        )


def kind_of(component: Any) -> str | None:
    """Return which of `KINDS` a class is, or None."""
    known = isinstance(component, type) and issubclass(component, Component)
    return component._kind if known else None


def _key(component: Any) -> tuple[str, str]:
    kind = kind_of(component)
    if kind is None:
        bases = ", ".join(each.title() for each in KINDS)
        raise InputError(f"{component!r} is not a subclass of one of {bases}.")
    name = getattr(component, "name", None)
    if not isinstance(name, str) or not name:
        raise InputError(f"{component.__name__} must be a component with a `name` of its own.")
    if inspect.isabstract(component):
        missing = ", ".join(sorted(component.__abstractmethods__))  # type: ignore[attr-defined]
        raise InputError(f"The {kind} {name!r} must define {missing}.")
    _check_signatures(component, f"{kind} {name!r}")
    base = SolverOptions if kind == "solver" else Options
    if not (isinstance(component.Options, type) and issubclass(component.Options, base)):
        raise InputError(f"The Options of {kind} {name!r} must derive from {base.__name__}.")
    try:
        component.Options()
    except (TypeError, NameError) as error:
        raise InputError(f"The Options of {kind} {name!r} are not valid: {error}") from None
    return kind, name


def _check_signatures(component: type, title: str) -> None:
    """Refuse a class whose methods cannot be called as its protocol's are."""
    # The methods that wavemend calls are those of its own base classes.
    for base in component.__mro__:
        for key, declared in vars(base).items() if base.__module__.startswith("wavemend.") else ():
            if key[0] != "_" and inspect.isfunction(declared):
                own = next(vars(each)[key] for each in component.__mro__ if key in vars(each))
                if inspect.isfunction(own) and (names := _unmet(own, declared)):
                    raise InputError(f"In the {title}, {key} must take ({names}).")


@cache
def _unmet(own: Any, declared: Any) -> str:
    """Return the parameters of ``declared`` if ``own`` cannot be called with them, else ""."""
    if own is declared:
        return ""
    parameters = inspect.signature(declared).parameters.values()
    names = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    fits = any(_takes(own, count) for count in range(len(names), len(parameters) + 1))
    return "" if fits else ", ".join(names)


def _takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


_lock = threading.RLock()
_installed: Registry | None = None


def registry() -> Registry:
    """Return the registry of the installed plugins, loading them on the first call."""
    global _installed
    with _lock:
        if _installed is None:
            # Built-in plugins go first, so that they keep their names in a clash, and the default
            # method heads every list.
            entry_points = sorted(
                metadata.entry_points(group="wavemend"),
                key=lambda point: (
                    not point.value.startswith("wavemend_plugins."),
                    point.name != DEFAULT_METHOD,
                    point.name,
                ),
            )
            _installed = Registry(entry_points)
            for failure in _installed.failures:
                text = "Plugin {plugin!r} failed to load: {reason}"
                message = Note("plugin-failed", text, plugin=failure.plugin, reason=failure.reason)
                warnings.warn(message, WavemendWarning, stacklevel=2)
        return _installed


def register(component: Class) -> Class:
    """Register a component's class without packaging it; a decorator too."""
    registry().add(component)
    return component


def unregister(component: type) -> None:
    """Undo `register`."""
    registry().remove(component)


def get_transform(name: str, **options: Any) -> Transform:
    """Return a registered transform, set up with ``options`` such as ``levels``.

    Examples
    --------
    >>> transform = get_transform("cdf97", levels=4)
    >>> coefficients = transform.forward(image)  # doctest: +SKIP
    """
    return registry().get("transform", name)(**options)
