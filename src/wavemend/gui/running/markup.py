"""An image with all that marks its pixels as missing, as the arguments of the library."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

import wavemend
from wavemend import Image
from wavemend.arrays.boxes import Box, extent, whole
from wavemend.gui.layers.arrangement import Arrangement
from wavemend.gui.layers.drawings import Drawing
from wavemend.gui.layers.placing import PlacedArray
from wavemend.plugin import StoredArray

#: The keywords that say how a mask of values is read.
ON_MASKS = {"invert_mask", "mask_bits", "mask_values"}


class Drawn(NamedTuple):
    """A drawing in some channels, or in all. The library judges the "values" of a mask itself."""

    drawing: Drawing
    role: Literal["drawn", "found", "values", "ignored"] = "drawn"
    channels: tuple[int, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Markup:
    """What the first two steps of the panel say. Another thread may use it without the viewer."""

    shown: Arrangement
    #: The arrays of the image's layers, and where each resolution lies.
    arrays: tuple[Any, ...]
    levels: tuple[PlacedArray, ...]
    #: The layer's axes to solve along.
    axes: tuple[int, ...]
    marks: tuple[Drawn, ...] = ()
    #: Masks from files, which the library places by their coordinates, with their layers' marks.
    files: tuple[tuple[Image, Drawn], ...] = ()
    #: The layer's axes, counted from the end, along which what is drawn and found is repeated.
    repeated: tuple[int, ...] = ()
    #: The keywords of `wavemend.make_mask` that are given.
    rules: dict[str, Any] = field(default_factory=dict)
    #: The file to repair first.
    damaged_file: str | None = None
    #: For a layer of coefficients: its ``transform``, ``levels`` and the image's ``dtype``.
    coefficients: dict[str, Any] | None = None

    @property
    def in_memory(self) -> bool:
        """Whether the image may be read whole."""
        return isinstance(self.shown.image.data, np.ndarray)

    @property
    def may_mark(self) -> bool:
        """Whether anything but the file itself could mark pixels. Reads none."""
        by_value = self.rules.keys() & {"missing_value", "mask_from_alpha"}
        return bool(self.marks or self.files or by_value)

    @property
    def repairs_only(self) -> bool:
        """Whether nothing is marked but the losses of a damaged file."""
        return self.damaged_file is not None and not self.may_mark

    @cached_property
    def state(self) -> tuple[list[Any], list[Any]]:
        """What tells it from another markup: in its masks, and in all else. It reads the masks."""
        masks: list[Any] = []
        rest = [*map(id, self.arrays), self.levels[0].to_world.tolist(), len(self.axes)]
        for mark in (*self.marks, *(mark for _, mark in self.files)):
            if (state := mark.drawing.state()) is not None:
                (rest if mark.role == "ignored" else masks).append((state, mark.channels))
        return [*masks, self.repeated], [*rest, repr(self.rules), self.damaged_file]

    def layout(self) -> dict[str, Any]:
        """Return the keywords that give the image's axes their roles."""
        shown, channel = self.shown, self.shown.image.channel_axis
        axes = tuple(sorted(shown.axes[axis] for axis in self.axes))
        if channel is None and shown.separate is not None:
            channel = shown.separate if shown.image.axes[shown.separate] == "Q" else None
        return {"axes": axes, "channel_axis": "none" if channel in (None, *axes) else channel}

    def keywords(self, level: int = 0) -> dict[str, Any]:
        """Return the keywords of `wavemend.restore` for one resolution, but for the method."""
        keywords = self.layout() | self.rules
        if "grow" in keywords:
            factor = max(np.divide(self.levels[0].shape, self.levels[level].shape))
            keywords["grow"] = math.ceil(keywords["grow"] / factor)
        axes = sorted(self.axes, key=self.shown.axes.__getitem__)
        steps = np.linalg.norm(self.levels[level].to_world[:-1, axes], axis=0)
        # Where the layer's scale is still the file's, the library goes by the file.
        own = self.shown.revised or self.shown.unsaved or level
        if own and not np.allclose(steps / steps[0], 1):
            keywords["spacing"] = tuple(float(f"{step:.12g}") for step in steps)
        return keywords

    def masks(self, level: int = 0, findings: bool = True) -> dict[str, list[Any]]:
        """Return the arguments ``mask`` and ``ignore``, each as a list whose entries add up."""
        by_hand = [
            mark._replace(drawing=mark.drawing.in_every_plane(self.repeated))
            if self.repeated
            else mark
            for mark in self.marks
            if mark.role == "drawn" or (mark.role == "found" and findings)
        ]
        # The library inverts every mask, and the user means only those of values.
        invert = self.rules.get("invert_mask", False)
        masks = [self.on_image(by_hand, level, invert)] if by_hand else []
        masks += [self.on_image([mark], level) for mark in self.marks if mark.role == "values"]
        ignores = [self.on_image([mark], level) for mark in self.marks if mark.role == "ignored"]
        for image, mark in self.files:
            (ignores if mark.role == "ignored" else masks).append(image)
        return {"mask": masks, "ignore": ignores}

    def arguments(self, level: int = 0, findings: bool = True) -> dict[str, Any]:
        """Return `masks` as the functions on arrays take them: several must each be an `Image`."""
        image, arguments = self.shown.level(level), {}
        for name, given in self.masks(level, findings).items():
            if len(given) > 1:
                arrays = (_spread(each, image) if hasattr(each, "ndim") else each for each in given)
                arguments[name] = list(arrays)
            elif given:
                arguments[name] = given[0]
        return arguments

    def on_image(self, marks: Sequence[Drawn], level: int = 0, invert: bool = False) -> Any:
        """Return what some marks cover, lazily unless the image is in memory.

        In memory, an axis along which they are all alike may have the length 1.
        """
        read, shape = (
            partial(self._covered, marks, level, invert),
            self.shown.level(level).data.shape,
        )
        if self.in_memory:
            return read(whole(shape))
        dtype = read(whole([1] * len(shape))).dtype
        return StoredArray(lambda box: np.broadcast_to(read(box), extent(box)), shape, dtype)

    def missing_share(self) -> float:
        """Return the share of an image in memory that would be filled."""
        keywords = self.arguments() | self.layout() | self.rules
        return float(wavemend.make_mask(self.shown.image, **keywords).mask.mean())

    def _covered(self, marks: Sequence[Drawn], level: int, invert: bool, box: Box) -> np.ndarray:
        shown, covered = self.shown, np.zeros((), bool)
        for drawing, role, channels in marks:
            part = drawing.within(self.levels[level], tuple(box[axis] for axis in shown.axes))
            part = part if role == "values" else part != 0
            if shown.separate is not None:
                within = np.arange(box[shown.separate].start, box[shown.separate].stop)
                part = (
                    part[..., None]
                    if channels is None
                    else part[..., None] & np.isin(within, channels)
                )
            covered = covered | part if len(marks) > 1 else part
        covered, solved = covered.transpose(np.argsort(shown.order)), self.layout()["axes"]
        shape = [n if a in solved else covered.shape[a] for a, n in enumerate(extent(box))]
        return np.broadcast_to(~covered if invert else covered, shape)


def _spread(mask: Any, image: Image) -> Image:
    whole_mask = np.broadcast_to(mask, image.data.shape) if isinstance(mask, np.ndarray) else mask
    return Image(whole_mask, axes=image.axes)
