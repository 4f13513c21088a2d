"""Write reference.md from the registry: ``python -m docs.make_reference``."""

import re
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from wavemend.cli.catalogue import catalogue, option_entry
from wavemend.core.options import SolverOptions, option_specs
from wavemend.core.registry import registry

PAGE = Path(__file__).with_name("reference.md")
_PLUGINS = distribution("wavemend").entry_points.select(group="wavemend").names
_KINDS = {
    "methods": "solver",
    "detectors": "detector",
    "regularizers": "regularizer",
    "transforms": "transform",
}
_COMMON = [option_entry(spec) for spec in option_specs(SolverOptions).values()]
_HEAD = """\
# Reference of components

<!-- Written by docs/make_reference.py. Edit the components, and run it again. -->

This page lists every built-in method, detector, regularizer and transform, with its options.
`wavemend methods NAME` prints the same, for installed plugins too.

An option is a keyword in Python and `--set key=value` on the command line. A method also takes
the options of its regularizer, and `regularizer=` chooses another. A default of `None` is chosen
for you. Intensities refer to the image scaled to 0..1. An option that several components share
is explained under the first of them, and the others give only their default. Every method has these
options:
"""


def render() -> str:
    """Return the page, for the built-in components only."""
    listing = catalogue()
    sections = {
        section: [entry for entry in listing[section] if built_in(kind, entry["name"])]
        for section, kind in _KINDS.items()
    }
    parts = [_HEAD.rstrip(), _table(_COMMON)]
    described = {_meaning(option): "every method" for option in _COMMON}
    for section, entries in sections.items():
        parts.append(f"## {section.capitalize()}")
        families: dict[str, list[dict[str, Any]]] = {}
        for entry in entries:
            families.setdefault(entry.get("family") or entry["name"], []).append(entry)
        for members in families.values():
            parts += _describe(members, described)
    return "\n\n".join(parts) + "\n"


def built_in(kind: str, name: str) -> bool:
    """Return whether a component comes with wavemend."""
    return registry().plugin_of(kind, name) in _PLUGINS


def _meaning(option: dict[str, Any]) -> tuple[str, ...]:
    return option["name"], option["allowed"], option["help"]


def _describe(members: list[dict[str, Any]], described: dict[tuple[str, ...], str]) -> list[str]:
    """Return an entry's paragraphs. ``described`` says where each option was first explained."""
    entry = members[0]
    others = [name for name in entry.get("regularizers", ()) if built_in("regularizer", name)]
    default = entry.get("regularizer")
    facts = {
        "Paper": _escaped(entry["reference"]),
        "Fills": ", ".join(entry.get("domains", ())),
        "Solves in": " and ".join(f"{rank}-D" for rank in entry.get("dimensions", ())),
        "Regularizer": default and f"`{default}`",
        "Also takes": ", ".join(f"`{name}`" for name in others if name != default),
    }
    title = f"`{entry['name']}`"
    if len(members) > 1:
        # The members depend on the installed library, so the page does not list them.
        title, facts["Names"] = entry["family"], "`wavemend methods --json` lists them"
    inherited = catalogue(default)["regularizers"][0]["options"] if default else []
    new = []
    for option in (o for o in entry["options"] if o not in inherited and o not in _COMMON):
        if home := described.get(_meaning(option)):
            label, shown = (
                f"Options as for {home}",
                f"`{option['name']}={_value(option['default'])}`",
            )
            facts[label] = f"{facts[label]}, {shown}" if label in facts else shown
        else:
            described[_meaning(option)] = title
            new.append(option)
    listed = "\n".join(f"- {label}: {fact}" for label, fact in facts.items() if fact)
    parts = [f"### {title}", _escaped(entry["description"]), listed, _table(new)]
    return [part for part in parts if part]


def _table(options: list[dict[str, Any]]) -> str:
    rows = [
        f"| `{option['name']}` | `{_value(option['default'])}` | {option['allowed']} "
        f"| {_escaped(option['help'])} |"
        for option in options
    ]
    head = ["| Option | Default | Values | Meaning |", "|---|---|---|---|"]
    return "\n".join(head + rows) if rows else ""


def _value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _escaped(text: str) -> str:
    """Keep a formula's bars and stars from being read as Markdown."""
    return re.sub(r"([|*<])", r"\\\1", text)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
