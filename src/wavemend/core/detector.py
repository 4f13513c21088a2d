"""The detector protocol."""

from wavemend.core.component import Component


class Detector(Component):
    """A way to find damage that nobody has marked."""

    _kind = "detector"
