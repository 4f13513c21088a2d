"""The keywords that say what is missing and how an image's axes lie, each declared once.

A field of `Keywords` is a keyword of `make_mask`, `restore`, the file functions and the accessor,
a flag of the commands, and an entry in reports. ``wavemend --help`` loads this, so it imports no
numerics.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar

#: A value that marks samples as missing: a number, or one for each channel.
Marker = float | Sequence[float]
#: Letters such as "ZYX", or numbers.
Axes = str | Sequence[int] | None
#: A letter, a number, or "none".
ChannelAxis = str | int | None
#: Numbers, or the names that a file gives its flags.
FlagNames = int | str | Sequence[int | str] | None

#: How a flag is typed. "numbers" has commas, and "pair" a space. Of "list" (numbers), "names" and
#: "markers" (lists of numbers), several add up.
Typed = Literal[
    "switch",
    "count",
    "number",
    "numbers",
    "pair",
    "text",
    "list",
    "names",
    "markers",
    "axes",
    "axis",
]
#: The first step that a keyword bears on. A command has the flags of the steps that it takes.
Step = Literal["read", "choose", "fill"]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def keyword(
    default: Any, step: Step, typed: Typed, metavar: str, help: str, doc: str | None = None
) -> Any:
    """Declare a keyword, with its flag's ``help`` and, if that says too little, its ``doc``."""
    details = {"step": step, "typed": typed, "metavar": metavar, "help": help, "doc": doc or help}
    return field(default=default, metadata=details)


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """The keywords as they were given. `Rules` checks and applies them."""

    missing_value: Marker | Sequence[Marker] | None = keyword(
        None,
        "read",
        "markers",
        "V",
        "This value, or colour R,G,B, is missing. Several add up.",
        "Samples with this value are missing: a number, one for each channel, or a list of such "
        "markers. In a colour picture (unsigned integers, with three or four channels last) red, "
        "green and blue must all have it.",
    )
    mask_from_alpha: bool = keyword(
        False,
        "read",
        "switch",
        "",
        "Transparent pixels, or those dark in a scanner's infrared, are missing.",
        "The last channel is alpha, and pixels less opaque than the most opaque are missing. In a "
        "noisy one, such as a film scanner's infrared, those well below its noise are. In a "
        "TIFF, infrared may also lie on a page of its own.",
    )
    invert_mask: bool = keyword(False, "read", "switch", "", "Zero in the mask marks the missing.")
    mask_bits: FlagNames = keyword(
        None,
        "read",
        "names",
        "N,N",
        "Only these bits of the mask mark a pixel; 0 is the lowest.",
        "Only these bits of the mask mark a pixel; bit 0 is the lowest. Where the mask has CF's "
        "``flag_meanings``, a name stands for its flag.",
    )
    mask_values: FlagNames = keyword(
        None, "read", "names", "V,V", "Only these values of the mask, or named flags, mark a pixel."
    )
    detect: str | Sequence[str] = keyword(
        (), "read", "names", "KINDS", "Find unmarked damage with these detectors, such as spikes."
    )
    sensitivity: float | None = keyword(
        None, "read", "number", "X", "Above 1 finds more damage, and below 1 less."
    )
    grow: int = keyword(0, "choose", "count", "N", "Widen each hole by this many pixels.")
    max_hole_size: int | None = keyword(
        None, "choose", "count", "N", "Leave holes of more pixels than this alone."
    )
    enclosed_only: bool = keyword(
        False,
        "choose",
        "switch",
        "",
        "Leave holes that touch the first or last row or column alone.",
    )
    max_gap: int | None = keyword(
        None,
        "choose",
        "count",
        "N",
        "Leave runs of more lost planes than this alone.",
        "Leave a pixel alone where it is lost in more planes on end than this, along time, or else "
        "depth, or else the stack's first axis.",
    )
    axes: Axes = keyword(
        None, "read", "axes", "YX|ZYX", "The axes solved together, as letters or numbers."
    )
    channel_axis: ChannelAxis = keyword(
        None, "read", "axis", "AXIS", "The axis of channels, as a letter or a number, or none."
    )
    spacing: Sequence[float] | None = keyword(
        None, "fill", "numbers", "Z,Y,X", "The voxel size along the axes, if not the file's own."
    )
    positions: Any = keyword(
        None,
        "choose",
        "text",
        "P,P,P",
        "Where the planes of a stack lie, as numbers or dates, if not where the file says.",
    )
    wrap: str | int | Sequence[str | int] | None = keyword(
        None,
        "choose",
        "names",
        "AXES",
        "Periodic axes, such as X. A longitude that spans the globe is one, unless this is none.",
        'Periodic axes, as letters such as "X", numbers or the names of dimensions. A longitude '
        'that spans the globe is one already, unless this is "none".',
    )
    valid_range: Sequence[float | None] | None = keyword(
        None,
        "fill",
        "pair",
        "LOW HIGH",
        "Fills stay within this range, in physical units; by default the file's own.",
    )


NAMES = tuple(each.name for each in fields(Keywords))


def takes_keywords(function: _Function) -> _Function:
    """Show the keywords in the signature of a function that gets them through ``**``.

    In its docstring, a line ``{keywords}`` becomes their descriptions.
    """
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    new = [each for each in fields(Keywords) if each.name not in signature.parameters]
    shown = [
        inspect.Parameter(each.name, rest.KEYWORD_ONLY, default=each.default, annotation=each.type)
        for each in new
    ]
    function.__signature__ = signature.replace(parameters=[*own, *shown, rest])  # type: ignore[attr-defined]
    lines = (f"{each.name} : {each.metadata['doc']}" for each in new)
    described = "\n".join(textwrap.fill(line, 92, subsequent_indent="    ") for line in lines)
    function.__doc__ = (inspect.getdoc(function) or "").replace("{keywords}", described)
    return function
