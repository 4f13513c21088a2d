"""The flags that commands share, and reading what was typed for them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wavemend.cli.printing import UsageError, usage

Inputs = Annotated[list[Path], Argument(metavar="IN", help="Files or folders.", show_default=False)]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="OUT",
        help="The file to write, in the format of its suffix; a folder for several inputs.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Report = Annotated[
    Path | None, Option(metavar="FILE", help="Save what was done, with all settings, as JSON.")
]
Method = Annotated[str, Option(metavar="NAME", help="One of those that `wavemend methods` lists.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="An option of the method; may be repeated."),
]

Mask = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Nonzero or painted where pixels are missing; or a folder of masks, matched by name.",
    ),
]
MissingValue = Annotated[
    str | None, Option(metavar="V", help="Pixels with this value, or colour R,G,B, are missing.")
]
MaskFromAlpha = Annotated[bool, Option("--mask-from-alpha", help="Transparent pixels are missing.")]
InvertMask = Annotated[bool, Option("--invert-mask", help="Zero in the mask marks the missing.")]
Grow = Annotated[int, Option(metavar="N", min=0, help="Widen each hole by N pixels.")]
MaxHoleSize = Annotated[
    int | None, Option(metavar="N", min=0, help="Leave holes of more than N pixels alone.")
]
EnclosedOnly = Annotated[
    bool, Option("--enclosed-only", help="Leave holes that touch the image's edge alone.")
]
Ignore = Annotated[
    Path | None, Option(metavar="FILE", help="A mask of pixels that are neither filled nor used.")
]

Axes = Annotated[
    str | None,
    Option(
        "--axes",
        metavar="YX|ZYX",
        help="The axes solved together, as letters or numbers such as 0,1,2. ZYX solves in 3-D.",
    ),
]
ChannelAxis = Annotated[
    str | None,
    Option(metavar="AXIS", help="The axis of channels: a letter, a number, or none."),
]
Spacing = Annotated[
    str | None,
    Option(metavar="Z,Y,X", help="The voxel size along --axes, if not the file's own."),
]

# The fields of `wavemend.experiments.damage.Damage`.
Pixels = Annotated[float, Option(metavar="SHARE", help="Lose this share of pixels, 0 to 1.")]
Scratches = Annotated[int, Option(metavar="N", help="Draw N scratches.")]
ScratchWidth = Annotated[int, Option(metavar="N", help="The width of a scratch in pixels.")]
Blocks = Annotated[int, Option(metavar="N", help="Lose N square blocks of pixels.")]
BlockSize = Annotated[int, Option(metavar="N", help="The side of a block.")]
Coefficients = Annotated[
    float, Option(metavar="SHARE", help="Lose this share of wavelet coefficients, 0 to 1.")
]
CoefficientBlocks = Annotated[
    int, Option(metavar="N", help="Lose N square blocks of wavelet coefficients.")
]
Bands = Annotated[
    str, Option(metavar="NAMES", help="Lose whole bands, such as HL1,LH2. Level 1 is the finest.")
]
Transform = Annotated[str, Option(metavar="NAME", help="The wavelet whose coefficients are lost.")]
Levels = Annotated[int, Option(metavar="N", help="The number of levels of the wavelet.")]
AddedNoise = Annotated[
    float, Option("--noise", metavar="SIGMA", help="Add Gaussian noise, in the image's units.")
]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same damage.")]


def method_keywords(method: str, settings: Sequence[str] | None) -> dict[str, Any]:
    """Return the keywords that ``--set`` flags stand for, or raise `UsageError`."""
    from wavemend.core.method import parse_options

    with usage():
        return parse_options(method, setting_texts(settings))


def setting_texts(settings: Sequence[str] | None) -> dict[str, str]:
    """Split each ``key=value``. A key may be typed with hyphens, and a value in quotes."""
    texts = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise UsageError(f"--set needs KEY=VALUE, as in max_iterations=50, not {setting!r}.")
        texts[key.strip().lower().replace("-", "_")] = value.strip().strip("\"'")
    return texts


def numbers(text: str | None, flag: str) -> list[float] | None:
    """Return the numbers of a list typed with commas; whole ones keep all their digits."""
    if text is None:
        return None
    words = text.replace("\N{MINUS SIGN}", "-").strip(" ()[]\"'").split(",")
    try:
        return [int(w) if w.strip().lstrip("-").isdecimal() else float(w) for w in words]
    except ValueError:
        raise UsageError(
            f"{flag} needs a number, or several with commas between them, not {text!r}."
        ) from None


def check_map_name(path: Path) -> None:
    """Raise `UsageError` unless ``path`` names a format that keeps a mask exactly."""
    from wavemend.io import output_format

    with usage():
        if output_format(path).name == "JPEG":
            raise UsageError(f"JPEG would blur the mask {path}. Name a .png or .tif file.")
