"""``wavemend inspect``."""

from functools import partial
from typing import Any

import typer

import wavemend
from wavemend.cli import flags, reports

_VERSION = 1


@flags.taking(flags.INPUTS, flags.JSON, *flags.marking("read", "choose"), flags.SET)
def inspect(typed: flags.Typed) -> None:
    """Say what is missing or damaged, and change nothing.

    The exit status is 1 if any file is damaged or cannot be read. If pixels are marked, as by
    --mask, a damaged file in which they can still be counted is no failure.
    """
    from wavemend.io.damage import DAMAGED

    as_json, options = typed.pop("json"), flags.options(None, typed.pop("set"), typed["detect"])
    tell = partial(reports.tell, show=None if as_json else reports.say_findings)
    found: Any = wavemend.inspect_file(**typed | options, on_file=tell)
    if as_json:
        reports.say_json({"version": _VERSION, "files": found})
    elif len(found) > 1:
        reports.say_verdicts(found)
    if any(r.error or (r.verdict == DAMAGED and "missing" not in r) for r in found):
        raise typer.Exit(1)
