"""``wavemend inspect``."""

from functools import partial
from typing import Any

import typer

import wavemend
from wavemend.cli import flags, reports

_VERSION = 1


@flags.taking(flags.INPUTS, flags.JSON, *flags.marking("read", "choose"), flags.SET)
def inspect(typed: flags.Typed) -> None:
    """Say what is missing or damaged, and change nothing."""
    as_json, options = typed.pop("json"), flags.options(None, typed.pop("set"), typed["detect"])
    tell = partial(reports.tell, show=None if as_json else reports.say_findings)
    found: Any = wavemend.inspect_file(**typed | options, on_file=tell)
    if as_json:
        reports.say_json({"version": _VERSION, "files": found})
    if any(report.error for report in found):
        raise typer.Exit(1)
