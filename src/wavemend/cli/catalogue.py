"""The registry as ``wavemend methods`` shows it."""

import inspect
import warnings
from dataclasses import asdict
from typing import Any

from wavemend.cli.printing import say, say_table, say_wrapped
from wavemend.core.errors import InputError, UsageError, WavemendWarning, suggestion
from wavemend.core.method import Traits, fitting_regularizers, method_options
from wavemend.core.options import OptionSpec, option_specs
from wavemend.core.registry import registry

VERSION = 1
_SECTIONS = {"methods": "solver"} | {
    f"{kind}s": kind for kind in ("detector", "regularizer", "transform", "format")
}


def catalogue(name: str | None = None) -> dict[str, Any]:
    """Describe every component, or those called ``name``, and the plugins that failed to load."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WavemendWarning)  # the failures are listed
        installed = registry()
    listing: dict[str, Any] = {"version": VERSION}
    for section, kind in _SECTIONS.items():
        components = installed.components(kind)
        listing[section] = [_entry(kind, c) for n, c in components.items() if name in (None, n)]
    if name is not None and not any(listing[section] for section in _SECTIONS):
        names = [known for kind in _SECTIONS.values() for known in installed.components(kind)]
        raise UsageError(
            f"Nothing is called {name!r}.{suggestion(name, names)} `wavemend methods` lists all."
        )
    return listing | {"failures": [asdict(failure) for failure in installed.failures]}


def say_overview(listing: dict[str, Any]) -> None:
    """Print a line for each component, or for each family of transforms."""
    for section in _SECTIONS:
        say(
            section.capitalize()
            + (", for lost pixels, coefficients or both" * (section == "methods"))
        )
        families: dict[str, list[dict[str, Any]]] = {}
        for entry in listing[section]:
            families.setdefault(entry.get("family") or entry["name"], []).append(entry)
        say_table([_row(members) for members in families.values()], 2)
        say()
    _say_failures(listing)
    say("For options and papers: wavemend methods NAME")


def say_details(listing: dict[str, Any]) -> None:
    """Print all that is known about each component of ``listing``."""
    for section in _SECTIONS:
        for entry in listing[section]:
            say(f"{entry['name']}: a {section[:-1]} of the plugin {entry['plugin']}")
            for line in ("", *entry["description"].splitlines(), ""):
                say(f"  {line}".rstrip())
            facts = {
                "Paper": entry["reference"],
                "Suffixes": ", ".join(entry.get("suffixes", ())),
                "Fills": ", ".join(entry.get("domains", ())),
                "Solves in": " and ".join(f"{n}-D" for n in entry.get("dimensions", ())),
                "Regularizer": entry.get("regularizer"),
                "With --set regularizer=": ", ".join(entry.get("regularizers", ())),
            }
            for label, fact in facts.items():
                if fact:
                    say_wrapped(f"{label}{' one of' if label[-1] == '=' else ':'} {fact}", 2)
            say()
            for option in entry["options"]:
                default = "auto" if option["default"] is None else option["default"]
                say(f"  {option['name']} = {default}  ({option['allowed']})")
                say_wrapped(option["help"], 6)
            say()
    _say_failures(listing)


def _entry(kind: str, component: Any) -> dict[str, Any]:
    specs = option_specs(component.Options)
    entry = {
        "name": component.name,
        "plugin": registry().plugin_of(kind, component.name),
        "summary": component.summary(),
        "description": inspect.cleandoc(component.__doc__ or ""),
        "reference": component.reference,
    }
    if kind == "transform":
        entry |= {key: getattr(component, key) for key in ("family", "tight", "redundant")}
    elif kind == "format":
        entry |= {key: getattr(component, key) for key in ("suffixes", "writable", "extra")}
    elif kind != "detector":
        entry["dimensions"] = component.dimensions
    if kind == "solver":
        entry["domains"] = component.domains
        entry["regularizer"] = component.regularizer
        entry["regularizers"] = fitting_regularizers(component, Traits())
        try:
            specs = method_options(component.name)
        except InputError as error:  # its regularizer is not installed
            entry["summary"] = f"Unusable: {error}"
    return entry | {"options": [option_entry(spec) for spec in specs.values()]}


def option_entry(spec: OptionSpec) -> dict[str, Any]:
    """Describe an option."""
    described = {**vars(spec), "type": spec.kind.__name__, "allowed": spec.allowed}
    return {key: value for key, value in described.items() if key != "kind"}


def _row(members: list[dict[str, Any]]) -> list[str]:
    first = members[0]
    name = first["name"] if len(members) == 1 else f"{first['name']} ... {members[-1]['name']}"
    fills = (
        ["both" if len(first["domains"]) > 1 else first["domains"][0]] if "domains" in first else []
    )
    return [name, *fills, f"{first['summary']} [{first['plugin']}]"]


def _say_failures(listing: dict[str, Any]) -> None:
    for failure in listing["failures"]:
        say(f"Plugin {failure['plugin']!r} failed to load: {failure['reason']}")
