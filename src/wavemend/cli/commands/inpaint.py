"""``wavemend inpaint``."""

from typing import Annotated

from typer import Option

import wavemend
from wavemend.cli import flags, reports


def inpaint(
    source: flags.Inputs,
    output: flags.Output,
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    mask_from_alpha: flags.MaskFromAlpha = False,
    invert_mask: flags.InvertMask = False,
    detect: flags.Detect = None,
    sensitivity: flags.Sensitivity = None,
    grow: flags.Grow = 0,
    max_hole_size: flags.MaxHoleSize = None,
    enclosed_only: flags.EnclosedOnly = False,
    ignore: flags.Ignore = None,
    part: flags.Part = None,
    method: flags.Method = "auto",
    settings: flags.Settings = None,
    texture: Annotated[
        str | None,
        flags.valued("KIND", "Add grain like that around a hole, or copy texture into it."),
    ] = None,
    noise: Annotated[
        str | None, flags.valued("SIGMA", "Denoise too: the noise's standard deviation.")
    ] = None,
    axes: flags.Axes = None,
    channel_axis: flags.ChannelAxis = None,
    spacing: Annotated[
        str | None, flags.valued("Z,Y,X", "The voxel size along --axes, if not the file's own.")
    ] = None,
    save_mask: Annotated[str | None, flags.valued("FILE", "Save the map of filled pixels.")] = None,
    save_uncertainty: flags.SaveUncertainty = None,
    workers: Annotated[
        int | None, flags.valued("N", "The number of threads; by default one per core.", 1)
    ] = None,
    tile: Annotated[
        int | None, flags.valued("N", "The side of the tiles of a large image.", 16)
    ] = None,
    scheduler: Annotated[
        str | None, flags.valued("ADDRESS", "Solve the tiles on this running dask cluster.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue an interrupted run.")] = False,
    report: flags.ReportFile = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Fill missing pixels, or the lost coefficients of an .npz.

    NaN and all that the file itself calls missing always count. All other pixels come back
    unchanged, with the file's metadata. With several inputs, each output names a folder.
    """
    keywords = flags.as_keywords(locals())
    reports.run(wavemend.inpaint_file, keywords, reports.say_filled)
