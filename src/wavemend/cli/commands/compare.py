"""``wavemend compare``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from wavemend.cli import flags
from wavemend.cli.printing import complain, say, say_table
from wavemend.core.errors import UsageError, usage
from wavemend.core.notes import Note
from wavemend.core.words import counted, share

if TYPE_CHECKING:
    from wavemend.experiments.compare import Contender, Outcome

_FILES = ("scores.csv", "contact-sheet.png", "psnr-against-time.png")
_METHOD = (
    "A method, with options of its own after colons. Repeat it, or list several with commas. By "
    "default, every method that fits."
)


@flags.taking(
    flags.source("IN", "The undamaged image.", Path),
    flags.flag("method", "NAME[:KEY=VALUE...]", _METHOD, list[str]),
    flags.flag("set", "KEY=VALUE", "An option for each of the methods that has it.", list[str]),
    flags.output("Where the files go; IN-compare by default.", None, "FOLDER"),
    *flags.DAMAGE,
    flags.OVERWRITE,
)
def compare(typed: flags.Typed) -> None:
    """Damage an image, restore it with several methods, and score them.

    Prints PSNR, SSIM and time, and writes them as CSV, with a contact sheet and a plot of PSNR
    against time. With no damage named, 30% of the pixels are lost.
    """
    import numpy as np

    from wavemend.cli.progress import progress_bar
    from wavemend.core.method import Traits, fitting_methods
    from wavemend.experiments.compare import compare as run
    from wavemend.experiments.damage import DamageRecipe
    from wavemend.experiments.figures import comparison_sheet, psnr_against_time
    from wavemend.experiments.score_table import write_scores
    from wavemend.files.batch import free_name, stem
    from wavemend.io import Image, check_output, read, safe_write, write
    from wavemend.marking.axes import image_layout

    source, methods, settings = typed["source"], typed["method"], typed["set"]
    noise, seed, overwrite = typed["noise"], typed["seed"], typed["overwrite"]
    with usage():
        recipe = DamageRecipe.among(typed, "pixels")
        contenders = _contenders(methods, settings) if methods else []
    folder = Path(f"{stem(source)}-compare")
    folder = Path(typed["output"] or (folder if overwrite else free_name(folder)))
    table, sheet, plot = paths = [folder / name for name in _FILES]
    for path in paths:
        check_output(path, overwrite)
        if path.resolve() == source.resolve():
            raise UsageError(f"{path} is the input, which is never replaced. Name another folder.")
    image = read(source)
    original, layout = np.asarray(image.data), image_layout(image)
    problem = recipe.apply(original, channel_axis=layout.channel_axis, axes=layout.axes)
    with usage():
        contenders = contenders or _contenders(fitting_methods(Traits.of(problem)), settings)

    lost = share(int(problem.lost.sum()), problem.lost.size) if problem.lost.any() else "none"
    title = f"{source.name}: {lost} of the {Traits.of(problem).domain} lost"
    title += f", noise {noise:g}, seed {seed}" if noise else f", seed {seed}"
    say(title)
    with progress_bar(counted(len(contenders), "method")) as progress:
        outcomes = list(run(original, problem, contenders, progress=progress))
    _print(outcomes)
    with safe_write(table, overwrite=overwrite) as draft:
        write_scores(draft, outcomes)
    pictures = comparison_sheet(original, problem, outcomes)
    write(sheet, Image(data=pictures), overwrite=overwrite)
    with safe_write(plot, overwrite=overwrite) as draft:
        psnr_against_time(outcomes, title).savefig(draft)
    say(f"Wrote {', '.join(_FILES)} in {folder}")
    if any(outcome.result is None for outcome in outcomes):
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


def _print(outcomes: Sequence["Outcome"]) -> None:
    rows = [("Method", "PSNR (dB)", "SSIM", "Time (s)", "Iterations")]
    for outcome in outcomes:
        label, result = outcome.contender.label, outcome.result
        if result is None:
            rows.append((label, "failed", "", "", ""))
            continue
        mark = " (far from converging)" if outcome.unfinished else " (not converged)"
        count = f"{len(result.history)}{'' if result.converged else mark}"
        figures = (f"{outcome.psnr:.2f}", f"{outcome.ssim:.4f}", f"{result.seconds:.3f}")
        rows.append((label, *figures, count))
    say_table(rows, indent=2)
    if any(outcome.unfinished for outcome in outcomes):
        say("A row that is far from converging is not final. Give it more: --set max_iterations=N.")
    for outcome in outcomes:
        if outcome.result is None:
            complain(Note.of(outcome.error).within("{row}: {cause}", row=outcome.contender.label))
