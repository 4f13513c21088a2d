"""``wavemend demo``."""

from itertools import islice
from pathlib import Path

from wavemend.cli import flags
from wavemend.cli.printing import method_used, say
from wavemend.core.errors import usage

_DEFAULT = Path("wavemend-demo.png")


@flags.taking(
    flags.output(f"The picture to write; {_DEFAULT} by default.", None),
    flags.METHOD,
    flags.OVERWRITE,
)
def demo(typed: flags.Typed) -> None:
    """Damage a sample image, restore it, and write a before-and-after picture."""
    from wavemend.cli.compiling import shared_compiling
    from wavemend.cli.progress import progress_bar
    from wavemend.experiments.demo import demo_cases, psnr
    from wavemend.experiments.sheet import contact_sheet
    from wavemend.files.batch import free_name
    from wavemend.io import Image, check_output, output_format, write
    from wavemend.io.place import located

    method, overwrite = typed["method"], typed["overwrite"]
    path = located(typed["output"] or (_DEFAULT if overwrite else free_name(_DEFAULT)))
    with usage():
        output_format(path)
    flags.options(method, {})
    check_output(path, overwrite)
    rows = []
    with shared_compiling(_repair_files):
        for title, original, damaged, restore in demo_cases():
            with progress_bar(title) as progress:
                result = restore(method=method, progress=progress)
            before, after = psnr(original, damaged), psnr(original, result.image)
            say(title)
            say(
                f"  PSNR {before:.1f} dB -> {after:.1f} dB with {method_used(result.settings)} "
                f"in {result.seconds:.2f} s."
            )
            rows.append(
                [
                    (f"{title}: {before:.1f} dB", damaged),
                    (f"Restored: {after:.1f} dB", result.image),
                    ("Original", original),
                ]
            )
    write(path, Image(data=contact_sheet(rows)), overwrite=overwrite)
    say(f"Before and after: {path}")
    say("For your own images: wavemend inpaint IMAGE --mask MASK -o OUT")


def _repair_files() -> None:
    """Run the later cases, whose decoders take as long to compile as all that the others need."""
    from wavemend.experiments.demo import demo_cases

    for *_, restore in islice(demo_cases(), 2, None):
        restore()
