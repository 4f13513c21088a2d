"""Declaring flags, those that commands share, and the keywords that what was typed stands for."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

from typer import Argument, Option

from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import UsageError, usage
from wavemend.marking.keywords import Keywords, Step
from wavemend.marking.texts import WAYS

#: What a command was given, by keyword.
Typed = dict[str, Any]
#: The keywords that have a flag in any command.
FLAGGED: set[str] = set()


@dataclass(frozen=True)
class Flag:
    """A flag or an argument. ``read`` turns its text and its name into the keyword's value."""

    parameter: inspect.Parameter
    read: Callable[[Any, str], Any] | None = None


def flag(
    name: str,
    metavar: str,
    help: str,
    kind: Any = str,
    default: Any = None,
    *,
    least: int | None = None,
    read: Callable[[Any, str], Any] | None = None,
    names: Sequence[str] = (),
) -> Flag:
    """Declare the flag of a keyword. A list may be repeated; a ``default`` of ... requires it."""
    FLAGGED.add(name)
    option = Option(*names or [spelled(name)], metavar=metavar or None, help=help, min=least)
    kind = Annotated[kind | None if default is None else kind, option]
    default = inspect.Parameter.empty if default is ... else default
    return Flag(
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind),
        read,
    )


def switch(name: str, help: str) -> Flag:
    """Declare a flag without a value."""
    return flag(name, "", help, bool, False)


def source(metavar: str, help: str, kind: Any = str) -> Flag:
    """Declare a command's argument."""
    kind = Annotated[kind, Argument(metavar=metavar, help=help, show_default=False)]
    return Flag(inspect.Parameter("source", inspect.Parameter.KEYWORD_ONLY, annotation=kind))


def output(help: str, default: Any = ..., metavar: str = "OUT") -> Flag:
    """Declare ``--output``."""
    return flag("output", metavar, help, str, default, names=["--output", "-o"])


def taking(*flags: Flag) -> Callable[[Callable[[Typed], None]], Callable[..., None]]:
    """Give a command these flags. It is called with their values, and ``set`` as a dictionary."""

    def decorate(command: Callable[[Typed], None]) -> Callable[..., None]:
        @functools.wraps(command, ("__name__", "__doc__"))
        def run(**typed: Any) -> None:
            for name, read in ((each.parameter.name, each.read) for each in flags):
                if read is not None and typed[name] is not None:
                    typed[name] = read(typed[name], spelled(name))
            command(typed | ({"set": setting_texts(typed["set"])} if "set" in typed else {}))

        run.__signature__ = inspect.Signature([each.parameter for each in flags])  # type: ignore[attr-defined]
        run.__annotations__ = {each.parameter.name: each.parameter.annotation for each in flags}
        return run

    return decorate


def spelled(keyword: str) -> str:
    """Return the flag of a keyword."""
    return f"--{keyword.replace('_', '-')}"


def options(method: str | None, texts: Mapping[str, str], detect: Any = None) -> dict[str, Any]:
    """Return the options of a method and of detectors that ``--set`` stands for."""
    from wavemend.core.method import parse_options
    from wavemend.marking.rules import detector_specs, shared_out

    with usage():
        specs = detector_specs(detect or ())
        theirs, own = shared_out(texts, detect or (), method)
        parsed = {key: specs[key].parse(text) for key, text in theirs.items()}
        return parsed | (own if method is None else parse_options(method, own))


def setting_texts(settings: Sequence[str] | None) -> dict[str, str]:
    """Split each ``key=value``. A key may be typed with hyphens, and a value in quotes."""
    texts: dict[str, str] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise UsageError(f"--set needs KEY=VALUE, as in max_iterations=50, not {setting!r}.")
        key, value = key.strip().lower().replace("-", "_"), value.strip().strip("\"'")
        if texts.setdefault(key, value) != value:
            raise UsageError(f"{key} is set twice, to {texts[key]!r} and {value!r}. Give it once.")
    return texts


def marking(*steps: Step) -> list[Flag]:
    """Return the flags that choose parts and pixels, for a command that takes these steps."""
    masks = (
        "Nonzero or painted where pixels are missing: a file, a part as in frame.fits[DQ], or a "
        "folder of masks that are matched by name. Several add up."
    )
    flags = [
        flag("mask", "FILE", masks, list[str]),
        flag("ignore", "FILE", "A mask of pixels that are neither filled nor used.", list[str]),
        flag("part", "NAME", "Only this part of the file; may be repeated.", list[str]),
    ]
    for each in (each for each in fields(Keywords) if each.metadata["step"] in steps):
        metavar, help, way = (each.metadata[key] for key in ("metavar", "help", "typed"))
        (kind, read), least = WAYS[way], 0 if way == "count" else None
        default = False if kind is bool else None
        flags.append(flag(each.name, metavar, help, kind, default, least=least, read=read))
    return flags


INPUTS = source("IN...", "Files, folders or URLs.", list[str])
OUTPUT = output("The file to write, or a folder.")
OVERWRITE = switch("overwrite", "Replace files that exist.")
SUBFOLDERS = switch("subfolders", "Search subfolders too, and write into folders of their names.")
JSON = switch("json", "Print JSON.")
REPORT = flag("report", "FILE", "Save what was done, and how, as JSON.")
SAVE_UNCERTAINTY = flag("save_uncertainty", "FILE", "Save an error bar for every pixel.")
METHOD = flag("method", "NAME", "One of those that `wavemend methods` lists.", str, DEFAULT_METHOD)
SET = flag("set", "KEY=VALUE", "Set an option; may be repeated.", list[str])
#: The fields of `wavemend.experiments.damage.DamageRecipe`.
DAMAGE = (
    flag("pixels", "SHARE", "Lose this share of pixels, 0 to 1.", float, 0.0),
    flag("scratches", "N", "Draw N scratches.", int, 0),
    flag("scratch_width", "N", "The width of a scratch in pixels.", int, 3),
    flag("blocks", "N", "Lose N square blocks of pixels.", int, 0),
    flag("block_size", "N", "The side of a block.", int, 16),
    flag("coefficients", "SHARE", "Lose this share of wavelet coefficients, 0 to 1.", float, 0.0),
    flag("coefficient_blocks", "N", "Lose N square blocks of wavelet coefficients.", int, 0),
    flag("bands", "NAMES", "Lose whole bands, such as HL1,LH2. Level 1 is the finest.", str, ""),
    flag("transform", "NAME", "The wavelet whose coefficients are lost.", str, "cdf97"),
    flag("levels", "N", "The number of levels of the wavelet.", int, 4),
    flag("noise", "SIGMA", "Add Gaussian noise, in the image's units.", float, 0.0),
    flag("seed", "N", "The same seed gives the same damage.", int, 0),
)
