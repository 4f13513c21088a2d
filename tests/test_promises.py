"""What released programs rely on. Lines are added to promised.txt, and never taken away."""

import inspect
from pathlib import Path

import typer

import wavemend
from wavemend import jpeg2000, plugin, testing, xarray
from wavemend.cli.app import build_app
from wavemend.cli.catalogue import catalogue

PROMISED = Path(__file__).with_name("promised.txt")


def python_names(name, value):
    yield name
    if inspect.isclass(value):
        members = {field.name for field in getattr(value, "__dataclass_fields__", {}).values()}
        for base in value.__mro__:
            if base.__module__.startswith("wavemend."):
                members |= set(vars(base)) | set(inspect.get_annotations(base))
        for member in members:
            if not member.startswith("_"):
                method = getattr(value, member, None)
                yield from python_names(
                    f"{name}.{member}", None if inspect.isclass(method) else method
                )
    elif inspect.isfunction(value) or inspect.ismethod(value):
        parameters = inspect.signature(value).parameters.values()
        for place, parameter in enumerate(p for p in parameters if p.name != "self"):
            positional = parameter.kind < parameter.VAR_POSITIONAL
            yield f"{name}({parameter.name}{f', at {place}' * positional})"


def offered():
    for module in (wavemend, plugin, testing, jpeg2000, xarray):
        for name in module.__all__:
            yield from python_names(f"{module.__name__}.{name}", getattr(module, name))
    for code in jpeg2000.DamageCode:
        yield f"wavemend.jpeg2000.DamageCode.{code.name} = {code.value}"
    for name, command in typer.main.get_command(build_app()).commands.items():
        for parameter in command.params:
            yield from (f"wavemend {name} {flag}" for flag in parameter.opts if flag[0] == "-")
    listing = catalogue()
    for section in ("methods", "regularizers", "transforms", "detectors", "formats"):
        for entry in listing[section]:
            name = f"{section}: {entry.get('family') or entry['name']}"
            yield name
            yield from (f"{name} {option['name']}" for option in entry["options"])


def test_every_promise_is_kept():
    assert set(PROMISED.read_text(encoding="utf-8").splitlines()) - set(offered()) == set()
