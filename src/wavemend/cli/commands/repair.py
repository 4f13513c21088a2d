"""``wavemend repair``."""

from typing import Annotated

from typer import Option

import wavemend
from wavemend.cli import flags, reports
from wavemend.core.errors import UsageError

_BAD_RANGE = (
    "Bytes known to be bad, from START up to but not including STOP, or as START+LENGTH; decimal "
    "or 0x hexadecimal. May be repeated."
)


def repair(
    source: flags.Inputs,
    output: flags.Output,
    method: Annotated[str, flags.valued("NAME", "A method, or none to decode only.")] = "auto",
    settings: flags.Settings = None,
    bad_range: Annotated[list[str] | None, flags.valued("START:STOP", _BAD_RANGE)] = None,
    mark_lost: Annotated[
        bool, Option("--mark-lost", help="Mark pixels without any data as nodata or transparent.")
    ] = False,
    save_map: Annotated[
        str | None, flags.valued("FILE", "Save the damage map, from 0 (none) to 4 (no data).")
    ] = None,
    save_uncertainty: flags.SaveUncertainty = None,
    max_samples: Annotated[
        int | None, flags.valued("N", "Believe a header that declares up to N samples.", 1)
    ] = None,
    report: flags.ReportFile = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Restore damaged JPEG 2000 files.

    The output keeps the values and the metadata, as far as its format can. The input is never
    changed. With several inputs, each output names a folder.
    """
    keywords = flags.as_keywords(locals())
    keywords["bad_range"] = [_byte_range(text) for text in bad_range or ()]
    reports.run(wavemend.repair_file, keywords, reports.say_repaired)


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
