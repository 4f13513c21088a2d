"""A comparison's pictures: the contact sheet, and PSNR against time."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from wavemend.core.layout import Layout
from wavemend.core.problem import Problem
from wavemend.experiments.compare import Outcome
from wavemend.experiments.damage import damaged_image
from wavemend.experiments.sheet import contact_sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PER_ROW = 4
#: Pictures on the sheet are enlarged or reduced until their longer side is within these limits.
_SIDES = (256, 1024)
_LETTER_WIDTH = 8
_DASHES = ("-", "--", ":", "-.")


def psnr_against_time(outcomes: Sequence[Outcome], title: str = "") -> "Figure":
    """Return a plot with a curve for each method that finished, and a dot where it ended."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(8, 4.5), dpi=110, layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Seconds", ylabel="PSNR in dB")
    axes.set_title(_printable(title), parse_math=False)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    finished = [outcome for outcome in outcomes if outcome.curve]
    lines = []
    for number, outcome in enumerate(finished):
        seconds, scores = zip(*outcome.curve, strict=True)
        style = f"oC{number % 10}{_DASHES[number // 10 % len(_DASHES)]}"
        lines += axes.plot(seconds, scores, style, markevery=[-1])
    ends = [outcome.psnr for outcome in finished if math.isfinite(outcome.psnr)]
    if ends:
        # A poor start would squeeze the part that tells the methods apart.
        axes.set_ylim(bottom=max(axes.get_ylim()[0], min(ends) - 6))
    if lines:
        labels = [textwrap.fill(_printable(o.label), 36) for o in finished]
        legend = figure.legend(
            lines, labels, loc="outside right upper", fontsize="small", handlelength=3.5
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def comparison_sheet(
    original: np.ndarray, problem: Problem, outcomes: Sequence[Outcome]
) -> np.ndarray:
    """Return an RGB sheet of the original, the damage and each result; of a stack, the middle."""
    shown = _middle(original, problem.layout)
    values = shown[np.isfinite(shown)]
    low, high = 0.0, 255.0
    if original.dtype != np.uint8 and values.size:
        low, high = np.quantile(values, [0.002, 0.998])

    def cell(name: str, score: str, image: np.ndarray) -> tuple[str, np.ndarray]:
        grey = np.nan_to_num(_middle(image, problem.layout) - low) / (high - low or 1)
        picture = _resized(np.rint(255 * np.clip(grey, 0, 1)).astype(np.uint8))
        room = picture.shape[1] // _LETTER_WIDTH - len(score)
        name = _printable(name)
        return (name if len(name) <= room else f"{name[: room - 3]}...") + score, picture

    cells = [cell("Original", "", original), cell("Damaged", "", damaged_image(problem))]
    for outcome in outcomes:
        if outcome.result is not None:
            score = f"  {outcome.psnr:.2f} dB"
            cells.append(cell(outcome.label, score, outcome.result.image))
    return contact_sheet([cells[k : k + _PER_ROW] for k in range(0, len(cells), _PER_ROW)])


def _middle(image: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the middle 2-D plane: as RGB if it has three or four channels, else the first."""
    channels = np.moveaxis(layout.view(image), len(layout.plane_axes), -1)
    plane = channels[tuple(length // 2 for length in channels.shape[:-3])].astype(float)
    return plane[..., :3] if plane.shape[-1] in (3, 4) else plane[..., 0]


def _resized(pixels: np.ndarray) -> np.ndarray:
    """Return the picture at a size to look at, on a ground wide enough for a caption."""
    least, most = _SIDES
    picture = Image.fromarray(pixels)
    zoom = math.ceil(least / max(picture.size))
    picture = picture.resize(
        (picture.width * zoom, picture.height * zoom), Image.Resampling.NEAREST
    )
    picture.thumbnail((most, most))
    ground = Image.new(picture.mode, (max(picture.width, least), picture.height), "white")
    ground.paste(picture)
    return np.asarray(ground)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
