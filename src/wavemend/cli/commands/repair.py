"""``wavemend repair``."""

from pathlib import Path
from typing import Annotated

import typer

from wavemend.cli import flags
from wavemend.cli.printing import UsageError, usage


def repair(
    inputs: flags.Inputs,
    output: flags.Output,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="One of those that `wavemend methods` lists, or none to decode only.",
        ),
    ] = "auto",
    settings: flags.Settings = None,
    bad_range: Annotated[
        list[str] | None,
        typer.Option(
            metavar="START:STOP",
            help="Bytes known to be bad, from START up to but not including STOP, or as "
            "START+LENGTH; decimal or 0x hexadecimal. May be repeated.",
        ),
    ] = None,
    save_map: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the damage map, from 0 (none found) to 4 (no data); a folder for several "
            "inputs.",
        ),
    ] = None,
    max_samples: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Believe a header that declares up to N samples."),
    ] = None,
    report: flags.Report = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Restore damaged JPEG 2000 files.

    The output keeps the values, the ICC profile and GeoJP2 georeferencing, as far as its format
    can; TIFF holds them all. The input is never changed.
    """
    from wavemend.cli.batch import plan_outputs, run_each
    from wavemend.cli.repairing import Repairer, is_jpeg2000
    from wavemend.io import check_output, output_format
    from wavemend.io.report import write_report
    from wavemend.jpeg2000.restoration.whole_image import NO_METHOD, check_method

    ranges = [_byte_range(text) for text in bad_range or ()]
    options = (
        flags.setting_texts(settings)
        if method == NO_METHOD
        else flags.method_keywords(method, settings)
    )
    jobs = plan_outputs(inputs, output, save_map, report=report, wanted=is_jpeg2000)
    if ranges and len(jobs) > 1:
        raise UsageError(f"--bad-range names bytes of one file, but there are {len(jobs)} inputs.")
    with usage():
        check_method(method, options)
        output_format(jobs[0].output)
    if jobs[0].map_output:
        flags.check_map_name(jobs[0].map_output)
    if report:
        check_output(report, overwrite)
    entries, succeeded = run_each(jobs, Repairer(method, options, ranges, max_samples, overwrite))
    if report:
        given = {"method": method, "set": options, "bad_ranges": ranges, "max_samples": max_samples}
        write_report(report, "repair", given, entries, overwrite=overwrite)
    if not succeeded:
        raise typer.Exit(1)


def _byte_range(text: str) -> tuple[int, int]:
    separator = "+" if "+" in text else ":" if ":" in text else "-"
    try:
        start, other = (
            int(word, 16 if "x" in word.lower() else 10) for word in text.split(separator)
        )
    except ValueError:
        start = other = -1
    stop = start + other if separator == "+" else other
    if not 0 <= start < stop:
        raise UsageError(
            f"--bad-range needs START:STOP or START+LENGTH, as in 4096:8192, not {text!r}."
        )
    return start, stop
