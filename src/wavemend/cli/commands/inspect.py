"""``wavemend inspect``."""

from typing import Any

import typer

import wavemend
from wavemend.cli import flags, reports

_VERSION = 1


def inspect(
    source: flags.Inputs,
    as_json: flags.Json = False,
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
    axes: flags.Axes = None,
    channel_axis: flags.ChannelAxis = None,
) -> None:
    """Say what is missing or damaged, and change nothing."""
    keywords = flags.as_keywords(locals())
    show = None if keywords.pop("as_json") else reports.say_findings
    found: Any = wavemend.inspect_file(
        **keywords, on_file=lambda report: reports.tell(report, show)
    )
    if as_json:
        reports.say_json({"version": _VERSION, "files": found})
    if any(report.error for report in found):
        raise typer.Exit(1)
