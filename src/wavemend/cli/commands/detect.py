"""``wavemend detect``."""

import wavemend
from wavemend.cli import flags, reports


@flags.taking(flags.INPUTS, flags.OUTPUT, *flags.marking("read"), flags.SET, flags.OVERWRITE)
def detect(typed: flags.Typed) -> None:
    """Find damage that nobody has marked, and write it as a mask.

    By default it looks for spikes and lines. Pixels that are marked as missing already are no
    evidence, and are not in the mask.
    """
    typed["detect"] = typed["detect"] or ["spikes", "lines"]
    options = flags.options(None, typed.pop("set"), typed["detect"])
    reports.run(wavemend.detect_file, typed | options, reports.say_detected)
