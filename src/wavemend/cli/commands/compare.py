"""``wavemend compare``."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from wavemend.cli import flags
from wavemend.cli.printing import complain, say, say_table
from wavemend.core.errors import UsageError, usage
from wavemend.core.notes import Note

if TYPE_CHECKING:
    from wavemend.experiments.compare import Contender
    from wavemend.experiments.score_table import Row

_METHOD = (
    "A method, with options of its own after colons. Repeat it, or list several with commas. By "
    "default, every method that fits."
)


@flags.taking(
    flags.source("IN", "An undamaged image, or a folder of them."),
    flags.flag("method", "NAME[:KEY=VALUE...]", _METHOD, list[str]),
    flags.flag("set", "KEY=VALUE", "An option for each of the methods that has it.", list[str]),
    flags.output("Where the files go; IN-compare by default.", None, "FOLDER"),
    *flags.DAMAGE,
    flags.flag("seeds", "N", "Repeat with N seeds, counting up from --seed.", int, 1, least=1),
    flags.flag("mask", "FILE", "Lose these pixels; a folder has a mask for each name.", list[str]),
    flags.OVERWRITE,
)
def compare(typed: flags.Typed) -> None:
    """Damage images, restore them with several methods, and score them.

    Prints PSNR, SSIM and time, and writes them as CSV, with a contact sheet and a plot of PSNR
    against time. With no damage named, 30% of the pixels are lost.
    """
    from wavemend.cli.progress import progress_bar
    from wavemend.core.method import Traits, fitting_methods
    from wavemend.experiments.damage import DamageRecipe
    from wavemend.experiments.score_table import summarised
    from wavemend.experiments.study import Study
    from wavemend.files.batch import Batch, free_name, stem
    from wavemend.files.masks import FileMarks
    from wavemend.io.place import Place, located

    def contenders(traits: Traits) -> list["Contender"]:
        with usage():
            return _contenders(typed["method"] or fitting_methods(traits), typed["set"])

    marks = FileMarks.among({"mask": typed["mask"]}, "compare")
    with usage():
        recipe = DamageRecipe.among(typed, None if marks.masks else "pixels")
    if marks.masks and recipe.in_coefficients:
        raise UsageError("--mask marks pixels, and other flags lose coefficients. Choose one.")
    if typed["method"]:
        contenders(Traits())
    usual = Path(f"{stem(Place.of(typed['source']).absolute())}-compare")
    folder = located(typed["output"] or (usual if typed["overwrite"] else free_name(usual)))
    images = Batch.of(typed["source"], marks.role_of)
    seeds = range(recipe.seed, recipe.seed + typed["seeds"])
    study = Study(images, recipe, marks, seeds, contenders, folder, typed["overwrite"])
    with progress_bar(typed["source"]) as progress:
        rows = study.run(progress, say)
    if images.listed or len(seeds) > 1:
        _say_summary(summarised([row for row in rows if row["method"]]))
    else:
        _say_scores(rows)
    if any(row.get("unfinished") for row in rows):
        say("A row that is far from converging is not final. Give it more: --set max_iterations=N.")
    for row in (failed := [row for row in rows if row["error"]]):
        where = ", ".join(filter(None, [row["image"] if images.listed else "", row["method"]]))
        complain(Note.of(row["error"]).within("{row}: {cause}", row=where))
    say(f"Wrote scores.csv, summary.csv and the pictures in {folder}")
    if failed:
        raise typer.Exit(1)


def _contenders(methods: Sequence[str], shared: dict[str, str]) -> list["Contender"]:
    """Read ``--method`` and ``--set``; a method's own options go before the shared ones."""
    from wavemend.core.errors import suggestion
    from wavemend.core.method import method_options, parse_options
    from wavemend.core.registry import registry
    from wavemend.experiments.compare import Contender

    contenders, known = [], set()
    # A comma before a digit is a mistyped decimal point, which parsing names.
    for entry in re.split(r",(?!\d)", ",".join(methods)):
        if not entry.strip():
            continue
        name, *own = (part.strip() for part in entry.split(":"))
        if not all("=" in part for part in own):
            raise UsageError(f"--method needs NAME or NAME:KEY=VALUE, not {entry!r}.")
        texts = flags.setting_texts(own)
        keys = set(method_options(name, (shared | texts).get("regularizer")))
        keys |= {"regularizer"} if registry().get("solver", name).regularizer else set()
        texts = {key: text for key, text in shared.items() if key in keys} | texts
        contenders.append(Contender(name, parse_options(name, texts)))
        known |= keys
    if not contenders:
        raise UsageError("--method needs a name; `wavemend methods` lists them.")
    for key in shared.keys() - known:
        raise UsageError(f"None of these methods has an option {key!r}.{suggestion(key, known)}")
    return contenders


def _say_scores(rows: Sequence["Row"]) -> None:
    table = [("Method", "PSNR (dB)", "SSIM", "Time (s)", "Iterations")]
    for row in rows:
        if row["error"]:
            table.append((row["method"], "failed", "", "", ""))
            continue
        mark = " (far from converging)" if row["unfinished"] else " (not converged)"
        figures = (f"{row['psnr']:.2f}", f"{row['ssim']:.4f}", f"{row['seconds']:.3f}")
        count = f"{row['iterations']}{'' if row['converged'] else mark}"
        table.append((row["method"], *figures, count))
    say_table(table, indent=2)


def _say_summary(summary: Sequence["Row"]) -> None:
    def figure(row: "Row", measure: str, digits: int) -> str:
        values = (row[f"{measure}_mean"], row[f"{measure}_sd"])
        return " ± ".join(f"{value:.{digits}f}" for value in values if not math.isnan(value))

    table = [("Image", "Method", "PSNR (dB)", "SSIM", "Time (s)", "Runs")]
    for row in summary:
        figures = (figure(row, "psnr", 2), figure(row, "ssim", 4), figure(row, "seconds", 3))
        apart = {"failed": row["failed"], "far from converging": row["unfinished"]}
        runs = [str(row["runs"]), *(f"({count} {what})" for what, count in apart.items() if count)]
        table.append((row["image"], row["method"], *figures, " ".join(runs)))
    say("Means, and standard deviations over the runs:")
    say_table(table, indent=2)
