"""``wavemend inpaint``."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from wavemend.cli import flags
from wavemend.cli.printing import UsageError, usage


def inpaint(
    inputs: flags.Inputs,
    output: flags.Output,
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    mask_from_alpha: flags.MaskFromAlpha = False,
    invert_mask: flags.InvertMask = False,
    grow: flags.Grow = 0,
    max_hole_size: flags.MaxHoleSize = None,
    enclosed_only: flags.EnclosedOnly = False,
    ignore: flags.Ignore = None,
    method: flags.Method = "auto",
    settings: flags.Settings = None,
    noise: Annotated[
        str | None,
        typer.Option(
            metavar="SIGMA",
            help="Denoise too: the noise's standard deviation, in the image's units.",
        ),
    ] = None,
    axes: flags.Axes = None,
    channel_axis: flags.ChannelAxis = None,
    spacing: flags.Spacing = None,
    save_mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save the map of filled pixels; a folder for several inputs."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="The number of threads; by default one per core."),
    ] = None,
    tile: Annotated[
        int | None,
        typer.Option(metavar="N", min=16, help="The side of the tiles of a large image."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Solve the tiles on this running dask cluster."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue an interrupted run to Zarr or TIFF.")
    ] = False,
    report: flags.Report = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Fill missing pixels, or the lost coefficients of an .npz.

    NaN and a file's own nodata value always count as missing. All other pixels come back
    unchanged, with the file's metadata.
    """
    from wavemend.cli.axes import AxisFlags
    from wavemend.cli.batch import plan_outputs, run_each
    from wavemend.cli.filling import Filler
    from wavemend.cli.holes import HoleFinder, MaskFlags
    from wavemend.cli.tiling import TilingFlags
    from wavemend.io import check_output, output_format
    from wavemend.io.report import write_report

    choice = MaskFlags(
        mask=mask,
        missing_value=flags.numbers(missing_value, "--missing-value"),
        mask_from_alpha=mask_from_alpha,
        invert_mask=invert_mask,
        grow=grow,
        max_hole_size=max_hole_size,
        enclosed_only=enclosed_only,
        ignore=ignore,
    )
    finder = HoleFinder(choice, AxisFlags.parse(axes, channel_axis, spacing))
    texts = flags.setting_texts(settings)
    # `noise` is a keyword beside the method's options in Python, so --set takes it too.
    sigma = _noise(texts.pop("noise", noise))
    options = flags.method_keywords(method, [f"{key}={text}" for key, text in texts.items()])
    jobs = plan_outputs(
        inputs,
        output,
        save_mask,
        report=report,
        protected=finder.mask_files(),
        wanted=finder.is_picture,
    )
    with usage():
        output_format(jobs[0].output)
    if jobs[0].map_output:
        flags.check_map_name(jobs[0].map_output)
    if report:
        check_output(report, overwrite)
    tiling = TilingFlags(workers, tile, scheduler, resume)
    tiling.check(jobs)
    entries, succeeded = run_each(jobs, Filler(finder, method, options, sigma, overwrite, tiling))
    if report:
        given = {"method": method, "set": options, "noise": sigma, **asdict(choice)}
        given |= {"axes": axes, "channel_axis": channel_axis, "spacing": finder.axes.spacing}
        given |= {"workers": workers, "tile": tile, "resume": resume}
        write_report(report, "inpaint", given, entries, overwrite=overwrite)
    if not succeeded:
        raise typer.Exit(1)


def _noise(text: str | None) -> float | None:
    values = flags.numbers(text, "--noise")
    if values is None:
        return None
    if len(values) > 1:
        raise UsageError(f"--noise was given {text!r}, which has a comma. Write 0.5, with a point.")
    if not 0 <= values[0] < math.inf:
        raise UsageError(f"--noise must be a standard deviation of 0 or more, not {text!r}.")
    return float(values[0])
