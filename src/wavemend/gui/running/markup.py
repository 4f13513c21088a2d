"""An image with all that marks its pixels as missing, as the arguments of the library."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import wavemend
from wavemend.arrays.boxes import Box, extent, whole
from wavemend.gui.layers.arrangement import Arrangement
from wavemend.gui.layers.drawings import Drawing, LabelsDrawing
from wavemend.gui.layers.placing import PlacedArray
from wavemend.plugin import StoredArray


@dataclass(frozen=True, kw_only=True)
class Markup:
    """What the first two steps of the panel say. Another thread may use it without the viewer."""

    shown: Arrangement
    #: Where each resolution of the image lies.
    levels: tuple[PlacedArray, ...]
    #: The layer's axes to solve along.
    axes: tuple[int, ...]
    drawings: tuple[Drawing, ...] = ()
    #: The layer's axes, counted from the end, along which the drawings are yet to be repeated.
    repeated: tuple[int, ...] = ()
    #: ``missing_value`` and ``grow``, where they are given.
    rules: dict[str, Any] = field(default_factory=dict)
    #: The JPEG 2000 file to repair first.
    damaged_file: str | None = None
    #: For a layer of coefficients: its ``transform``, ``levels`` and the image's ``dtype``.
    coefficients: dict[str, Any] | None = None

    @property
    def in_memory(self) -> bool:
        """Whether the image may be read whole."""
        return isinstance(self.shown.image.data, np.ndarray)

    @property
    def may_mark(self) -> bool:
        """Whether anything could be missing. Reads no pixel."""
        return bool(self.drawings or "missing_value" in self.rules or self.shown.image.marked_by)

    @property
    def repairs_only(self) -> bool:
        """Whether nothing is marked but the losses of a damaged file."""
        return self.damaged_file is not None and not (
            self.drawings or "missing_value" in self.rules
        )

    def prepared(self, with_findings: bool = True) -> "Markup":
        """Return the markup with its drawings repeated, which may read all of them."""
        drawings = [
            replace(each, with_findings=with_findings) if isinstance(each, LabelsDrawing) else each
            for each in self.drawings
        ]
        drawings = [d.in_every_plane(self.repeated) if self.repeated else d for d in drawings]
        return replace(self, drawings=tuple(drawings), repeated=())

    def layout(self) -> dict[str, Any]:
        """Return the keywords that give the image's axes their roles."""
        axes, channel = sorted(self.shown.axes[a] for a in self.axes), self.shown.image.channel_axis
        return {
            "axes": tuple(axes),
            "channel_axis": "none" if channel in (None, *axes) else channel,
        }

    def keywords(self, level: int = 0) -> dict[str, Any]:
        """Return the keywords of `wavemend.restore` for one resolution, but for the method."""
        keywords = self.layout() | self.rules
        if "grow" in keywords:
            factor = max(np.divide(self.levels[0].shape, self.levels[level].shape))
            keywords["grow"] = math.ceil(keywords["grow"] / factor)
        axes = sorted(self.axes, key=self.shown.axes.__getitem__)
        steps = np.linalg.norm(self.levels[level].to_world[:-1, axes], axis=0)
        # Where the layer's scale is still the file's, the library goes by the file.
        if (self.shown.scale is None or level) and not np.allclose(steps / steps[0], 1):
            keywords["spacing"] = tuple(float(f"{step:.12g}") for step in steps)
        return keywords

    def drawn(self, box: Box | None = None, level: int = 0) -> Any:
        """Return what the drawings cover in a box of the image, or in all of it; None without any.

        An axis along which they are all alike may have the length 1.
        """
        if not self.drawings:
            return None
        shown, bits = self.shown, np.zeros((), np.uint8)
        box = box or whole(shown.image.data.shape)
        for drawing in self.drawings:
            bits = bits | drawing.within(self.levels[level], tuple(box[a] for a in shown.axes))
        if shown.separate is None:
            covered = bits != 0
        elif any(getattr(drawing, "has_findings", False) for drawing in self.drawings):
            channels = np.arange(box[shown.separate].stop, dtype=np.uint8)[box[shown.separate]]
            covered = ((bits[..., None] >> channels) & 1).view(bool)
        else:
            covered = bits[..., None] != 0
        covered, solved = covered.transpose(np.argsort(shown.order)), self.layout()["axes"]
        shape = [n if a in solved else covered.shape[a] for a, n in enumerate(extent(box))]
        return np.broadcast_to(covered, shape)

    def drawn_lazily(self, level: int) -> StoredArray | None:
        """Return what the drawings cover at one resolution, to be read box by box."""

        def read(box: Box) -> np.ndarray:
            return np.broadcast_to(self.drawn(box, level), extent(box))

        return (
            StoredArray(read, self.shown.level(level).data.shape, bool) if self.drawings else None
        )

    def missing_share(self) -> float:
        """Return the share of an image in memory that would be filled."""
        image, mask = self.shown.image, self.prepared().drawn()
        return float(wavemend.make_mask(image, mask, **self.layout(), **self.rules).mask.mean())
