"""Detectors of unmarked damage, a module each."""

from wavemend.plugin import hookimpl
from wavemend_plugins.detectors.dust import Dust
from wavemend_plugins.detectors.fixed import Fixed
from wavemend_plugins.detectors.frames import Frames
from wavemend_plugins.detectors.lines import Lines
from wavemend_plugins.detectors.spikes import Spikes


@hookimpl
def wavemend_detectors() -> list[type]:
    return [Spikes, Lines, Fixed, Dust, Frames]
