"""``wavemend methods``."""

from typing import Annotated

import typer

from wavemend.cli import reports


def methods(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="The one to describe, with its options."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the methods, detectors, formats and other components, or describe one."""
    from wavemend.cli.catalogue import catalogue, say_details, say_overview

    listing = catalogue(name)
    if as_json:
        reports.say_json(listing)
    elif name is None:
        say_overview(listing)
    else:
        say_details(listing)
