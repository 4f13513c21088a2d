"""``wavemend detect``."""

import wavemend
from wavemend.cli import flags, reports


def detect(
    source: flags.Inputs,
    output: flags.Output,
    detect: flags.Detect = None,
    sensitivity: flags.Sensitivity = None,
    settings: flags.Settings = None,
    mask: flags.Mask = None,
    missing_value: flags.MissingValue = None,
    ignore: flags.Ignore = None,
    part: flags.Part = None,
    axes: flags.Axes = None,
    channel_axis: flags.ChannelAxis = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Find damage that nobody has marked, and write it as a mask.

    By default it looks for spikes and lines. Pixels that are marked as missing already are no
    evidence, and are not in the mask.
    """
    keywords = flags.as_keywords(locals() | {"detect": detect or ["spikes,lines"]})
    reports.run(wavemend.detect_file, keywords, reports.say_detected)
