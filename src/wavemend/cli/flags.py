"""The flags that commands share, and the keywords that what was typed stands for."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from typer import Argument, Option

from wavemend.core.errors import UsageError, usage


def valued(metavar: str, help: str, least: int | None = None) -> Any:
    """Declare a flag that takes a value."""
    return Option(metavar=metavar, help=help, min=least)


def argument(metavar: str, help: str) -> Any:
    """Declare an argument."""
    return Argument(metavar=metavar, help=help, show_default=False)


Texts = list[str] | None
Inputs = Annotated[list[str], argument("IN...", "Files, folders, or the URL of a Zarr store.")]
Output = Annotated[
    str, Option("--output", "-o", metavar="OUT", help="The file to write, or a folder.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
ReportFile = Annotated[str | None, valued("FILE", "Save what was done, and how, as JSON.")]
SaveUncertainty = Annotated[str | None, valued("FILE", "Save an error bar for every pixel.")]
Method = Annotated[str, valued("NAME", "One of those that `wavemend methods` lists.")]
Settings = Annotated[
    Texts, Option("--set", metavar="KEY=VALUE", help="Set an option; may be repeated.")
]
Mask = Annotated[
    Texts,
    valued(
        "FILE",
        "Nonzero or painted where pixels are missing: a file, a part as in frame.fits[DQ], or a "
        "folder of masks that are matched by name. Several add up.",
    ),
]
MissingValue = Annotated[
    Texts, valued("V", "This value, or colour R,G,B, is missing. Several add up.")
]
MaskFromAlpha = Annotated[bool, Option("--mask-from-alpha", help="Transparent pixels are missing.")]
InvertMask = Annotated[bool, Option("--invert-mask", help="Zero in the mask marks the missing.")]
Detect = Annotated[Texts, valued("KINDS", "Find unmarked damage: spikes, lines or fixed.")]
Sensitivity = Annotated[str | None, valued("X", "Above 1 finds more damage, and below 1 less.")]
Grow = Annotated[int, valued("N", "Widen each hole by N pixels.", 0)]
MaxHoleSize = Annotated[int | None, valued("N", "Leave holes of more than N pixels alone.", 0)]
EnclosedOnly = Annotated[bool, Option("--enclosed-only", help="Leave holes on the edge alone.")]
Ignore = Annotated[Texts, valued("FILE", "A mask of pixels that are neither filled nor used.")]
Part = Annotated[Texts, valued("NAME", "Only this part of the file; may be repeated.")]
Axes = Annotated[
    str | None,
    Option("--axes", metavar="YX|ZYX", help="The axes solved together, as letters or numbers."),
]
ChannelAxis = Annotated[str | None, valued("AXIS", "The axis of channels, or none.")]

# The fields of `wavemend.experiments.damage.DamageRecipe`.
Pixels = Annotated[float, valued("SHARE", "Lose this share of pixels, 0 to 1.")]
Scratches = Annotated[int, valued("N", "Draw N scratches.")]
ScratchWidth = Annotated[int, valued("N", "The width of a scratch in pixels.")]
Blocks = Annotated[int, valued("N", "Lose N square blocks of pixels.")]
BlockSize = Annotated[int, valued("N", "The side of a block.")]
Coefficients = Annotated[float, valued("SHARE", "Lose this share of wavelet coefficients, 0 to 1.")]
CoefficientBlocks = Annotated[int, valued("N", "Lose N square blocks of wavelet coefficients.")]
Bands = Annotated[str, valued("NAMES", "Lose whole bands, such as HL1,LH2. Level 1 is the finest.")]
Transform = Annotated[str, valued("NAME", "The wavelet whose coefficients are lost.")]
Levels = Annotated[int, valued("N", "The number of levels of the wavelet.")]
AddedNoise = Annotated[
    float, Option("--noise", metavar="SIGMA", help="Add Gaussian noise, in the image's units.")
]
Seed = Annotated[int, valued("N", "The same seed gives the same damage.")]


def as_keywords(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the library's keywords for a command's arguments, or raise `UsageError`."""
    keywords = dict(typed)
    texts = setting_texts(keywords.pop("settings", None))
    if (texture := keywords.pop("texture", None)) is not None:
        texts = setting_texts([f"texture={texture}", *(typed["settings"] or ())])
    if "noise" in keywords and "noise" in texts:  # beside the options in Python, so here too
        keywords["noise"] = texts.pop("noise")
    for key in keywords.keys() & _READERS.keys():
        if keywords[key] is not None:
            keywords[key] = _READERS[key](keywords[key], f"--{key.replace('_', '-')}")
    axes, spacing = keywords.get("axes") or "YX", keywords.get("spacing")
    if spacing is not None and len(spacing) != len(axes):
        raise UsageError(
            f"--spacing needs {len(axes)} numbers, one for each of --axes, not "
            f"{typed['spacing']!r}. A comma separates them; write decimals with a point."
        )
    if "method" in keywords:
        keywords["set"] = (
            texts if keywords["method"] == "none" else options(keywords["method"], texts)
        )
    elif texts:
        from wavemend.marking.detection import parse_detector_options

        with usage():
            keywords |= parse_detector_options(keywords["detect"], texts)
    return keywords


def options(method: str, texts: Mapping[str, str]) -> dict[str, Any]:
    """Return the options of a method that typed values stand for, or raise `UsageError`."""
    from wavemend.core.method import parse_options

    with usage():
        return parse_options(method, texts)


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


def _numbers(text: str, flag: str) -> list[float]:
    """Return the numbers of a list typed with commas; whole ones keep all their digits."""
    words = text.replace("\N{MINUS SIGN}", "-").strip(" ()[]\"'").split(",")
    try:
        return [int(w) if w.strip().lstrip("-").isdecimal() else float(w) for w in words]
    except ValueError:
        raise UsageError(
            f"{flag} needs a number, or several with commas between them, not {text!r}."
        ) from None


def _number(text: str, flag: str) -> float:
    value, *more = _numbers(text, flag)
    if more:
        raise UsageError(f"{flag} was given {text!r}, which has a comma. Write 0.5, with a point.")
    return float(value)


def _axis_names(text: str, flag: str) -> Any:
    letters = "".join(text.upper().replace(",", " ").split())
    if (flag, letters) == ("--channel-axis", "NONE"):
        return "none"
    named: Any = letters if letters and set(letters) <= set("TZCYXSQ") else None
    if named is None and not set(letters) - set("0123456789-\N{MINUS SIGN}()[]"):
        named = tuple(_numbers(text, flag))
    one = flag == "--channel-axis"
    if not named or len(set(named)) != len(named) or len(named) not in ((1,) if one else (2, 3)):
        wanted = "one axis" if one else "two or three axes, such as YX or ZYX"
        raise UsageError(f"{flag} needs {wanted}, as letters or numbers, not {text!r}.")
    return named[0] if one else named


_READERS: dict[str, Any] = {
    "noise": _number,
    "sensitivity": _number,
    "spacing": _numbers,
    "axes": _axis_names,
    "channel_axis": _axis_names,
    "missing_value": lambda texts, flag: [_numbers(text, flag) for text in texts],
    "detect": lambda texts, _: [kind.strip().lower() for kind in ",".join(texts).split(",")],
}
