"""The Python reference, from the docstrings of the public names."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import wavemend
import wavemend.xarray
from wavemend import jpeg2000, plugin, testing

PAGE = Path(__file__).with_name("python.md")
MODULES = (wavemend, wavemend.xarray, jpeg2000, plugin, testing)
_HEAD = """\
# Python reference

<!-- Written by docs/make_reference.py. Edit the docstrings, and run it again. -->

Every public name. The options of methods and detectors are in the [reference](reference.md)."""
#: The names that cannot carry a docstring.
_UNDOCUMENTED = {
    "hookimpl": "The decorator that marks a function as one of the hooks.",
    "ProximalMap": "The type of `(image, weight, out)`, which writes a proximal step into `out`.",
}
_SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
#: Comments that document the attribute on the line after them.
_ATTRIBUTE = re.compile(r"((?:^    #: .*\n)+)    ([a-zA-Z]\w*)", re.MULTILINE)


def render() -> str:
    """Return the page. A name that two modules share stands under the first."""
    parts, seen = [_HEAD], set()
    for module in MODULES:
        parts += [f"## `{module.__name__}`", _prose(module.__doc__ or "").splitlines()[0]]
        for name in sorted(set(module.__all__) - seen, key=lambda n: (n[0].isupper(), n)):
            parts += [f"### `{name}`", *_entry(name, getattr(module, name))]
        seen |= set(module.__all__)
    return "\n\n".join(filter(None, parts)) + "\n"


def _entry(name: str, value: Any) -> list[str]:
    if inspect.isfunction(value):
        call = textwrap.fill(_call(name, value), 96, subsequent_indent="    ")
        return [f"```text\n{call}\n```", _docstring(value)]
    if not inspect.isclass(value):
        return [_UNDOCUMENTED[name]]
    members = [
        f"- `{attribute}`: {' '.join(comment.replace('#:', '').split())}"
        for comment, attribute in _ATTRIBUTE.findall(inspect.getsource(value))
    ]
    for key, member in vars(value).items():
        function = getattr(member, "__func__", member)
        if key[0] != "_" and hasattr(function, "__get__") and (text := inspect.getdoc(function)):
            shown = _call(key, function) if inspect.isfunction(function) else key
            if not text.startswith("Alias for field"):
                members.append(f"- `{shown}`: {' '.join(_SECTION.split(text)[0].split())}")
    return [_docstring(value), _prose("\n".join(members))]


def _call(name: str, function: Any) -> str:
    """Return a signature without its annotations, whose spelling depends on the versions."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return f"{name}{inspect.Signature(bare)}"


def _docstring(value: Any) -> str:
    first, *rest = _SECTION.split(inspect.getdoc(value) or "")
    parts = [_prose(first)]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body.strip()}\n```")
        elif title in ("Parameters", "Attributes"):
            listed, _, after = body.partition("\n\n")
            parts += ["\n".join(map(_item, re.split(r"\n(?=\S)", listed.strip()))), _prose(after)]
        else:
            parts.append(f"**{title}:** {_prose(body)}")
    return "\n\n".join(filter(None, parts))


def _item(text: str) -> str:
    head, *lines = (line.strip() for line in text.splitlines())
    names, _, kind = head.partition(" : ")
    if lines and kind and lines[0][0].isupper():
        kind += "."
    return f"- `{names}`: {_prose(' '.join([kind, *lines]))}"


def _prose(text: str) -> str:
    return text.strip().replace("``", "`").replace("::\n", ":\n")
