"""``wavemend repair``."""

import wavemend
from wavemend.cli import flags, reports
from wavemend.cli.flags import flag
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import UsageError

_BAD_RANGE = (
    "Bytes known to be bad, from START up to but not including STOP, or as START+LENGTH; decimal "
    "or 0x hexadecimal. May be repeated."
)


@flags.taking(
    flags.INPUTS,
    flags.OUTPUT,
    flag("method", "NAME", "A method, or none to decode only.", str, DEFAULT_METHOD),
    flags.SET,
    flag("bad_range", "START:STOP", _BAD_RANGE, list[str]),
    flag("like", "FILE", "A sound JPEG from the same camera, to lend a header that is lost."),
    flags.switch("mark_lost", "Mark pixels without any data as nodata or transparent."),
    flag("save_map", "FILE", "Save the damage map, from 0 (none) to 4 (no data)."),
    flags.SAVE_UNCERTAINTY,
    flag("max_samples", "N", "Believe a header that declares up to N samples.", int, least=1),
    flag("tile", "N", "The side of the tiles in which a large image is restored.", int, least=16),
    flag("scheduler", "ADDRESS", "Solve the tiles on this running dask cluster."),
    flags.SUBFOLDERS,
    flags.REPORT,
    flags.OVERWRITE,
)
def repair(typed: flags.Typed) -> None:
    """Restore damaged JPEG, JPEG 2000, PNG and TIFF files.

    The output keeps the values and the metadata, as far as its format can. The input is never
    changed. With several inputs, each output names a folder. The exit status is 1 if a file
    could not be repaired.
    """
    if typed["method"] != "none":
        typed["set"] = flags.options(typed["method"], typed["set"])
    typed["bad_range"] = [_byte_range(text) for text in typed["bad_range"] or ()]
    reports.run(wavemend.repair_file, typed, reports.say_repaired, reports.say_verdicts)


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
