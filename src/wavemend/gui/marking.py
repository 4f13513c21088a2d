"""An image with all that marks its pixels as missing, apart from the viewer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavemend import make_mask
from wavemend.gui.drawings import Drawing
from wavemend.gui.layers import Box, Grid, read


@dataclass(frozen=True, kw_only=True)
class Marking:
    """The arguments of `make_mask`, with a drawing in place of the mask. Axes are not negative."""

    image: Grid
    axes: tuple[int, ...]
    channel_axis: int | None = None
    drawing: Drawing | None = None
    missing_value: float | None = None
    grow: int = 0
    #: The axes, counted from the end, along which the drawing is yet to be repeated.
    repeated: tuple[int, ...] = ()

    def prepared(self) -> "Marking":
        """Return the marking with its drawing repeated, which may read all of the drawing."""
        if self.drawing is None or not self.repeated:
            return self
        return replace(self, drawing=self.drawing.in_every_plane(self.repeated), repeated=())

    def drawn(self, box: Box) -> np.ndarray | None:
        """Return what the drawing covers in a box, with as many axes as the image's array."""
        if self.drawing is None:
            return None
        covered = self.drawing.within(self.image, box)
        return covered[..., None] if self.image.array.ndim > covered.ndim else covered

    def cut(self, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Read a box of the image, and return its pixels and which of them are missing."""
        pixels = read(self.image.array, box)
        drawn = self.drawn(box)
        masks = make_mask(
            pixels,
            None if drawn is None else np.broadcast_to(drawn, pixels.shape),
            **self.mask_keywords(),
            channel_axis=self.channel_axis,
            axes=self.axes,
        )
        return pixels, masks.mask

    def mask_keywords(self) -> dict[str, Any]:
        """Return the keywords of `make_mask` that add to the drawing."""
        value = {} if self.missing_value is None else {"missing_value": self.missing_value}
        return value | ({"grow": self.grow} if self.grow else {})

    def widened(self, box: Box, margin: int) -> Box:
        """Return a box with ``margin`` more pixels along the spatial axes, within the image."""
        return tuple(
            slice(max(part.start - margin, 0), min(part.stop + margin, length))
            if axis in self.axes
            else part
            for axis, (part, length) in enumerate(zip(box, self.image.shape, strict=True))
        )


def inside(box: Box, outer: Box) -> Box:
    """Return where a box lies in what ``outer`` cuts out."""
    return tuple(
        slice(part.start - whole.start, part.stop - whole.start)
        for part, whole in zip(box, outer, strict=True)
    )
