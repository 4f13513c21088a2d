"""From the masks that a caller gives to what they mark, on the image's grid."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, cast

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.foreign import as_array, lined_up
from wavemend.arrays.lazy import StoredArray, block_boxes, derived, is_a, is_lazy, pointwise
from wavemend.arrays.sources import load
from wavemend.core.errors import WavemendWarning
from wavemend.core.notes import Note
from wavemend.core.problem import nonzero
from wavemend.io.cf import as_image
from wavemend.io.image import Image
from wavemend.io.mask_files import by_letters, is_paint, marked_area
from wavemend.marking.aligning import aligned
from wavemend.marking.flags import FlagChoice, are_many, census, on_many_values
from wavemend.marking.rules import Rules

#: The values of a lazy mask are judged by this many blocks, spread evenly over it.
_SAMPLED_BLOCKS = 16


def marks_of(
    masks: Sequence[Any], image: Any, name: str, rules: Rules | None = None
) -> tuple[list[Any], list[Note]]:
    """Return an array for each mask that is not None, which is nonzero where that marks; and notes.

    A mask is an array, a `DataArray` or an `Image`, or a list of `Image` objects. With ``rules``
    they are masks of what is missing, among whose flags these may choose.
    """
    masks = [each for mask in masks for each in (mask if _are_several(mask) else [mask])]
    given, arrays, notes = [_Mask.of(m, image, name) for m in masks if m is not None], [], []
    if rules is not None:
        rules.check_masks(len(given))
    for mask in given:
        choice = None if rules is None else mask.choice(rules, alone=len(given) == 1)
        marked, said = mask.marked(choice, outside=bool(rules and rules.invert_mask))
        # Of a file, only as much is read as an image in memory needs.
        held = isinstance(image, Image) and not is_lazy(image.data)
        if held and isinstance(mask.values, StoredArray):
            marked = np.asarray(marked)
        if rules is not None and choice is None and not mask.is_plain:
            verdict = _Verdict(mask, marked, rules.invert_mask)
            if is_a(mask.values, "dask.array", "Array"):  # which is not computed unasked
                marked = derived(verdict.read, marked)
            else:
                said += verdict.notes()
        arrays.append(marked)
        notes += said
    return arrays, notes


@dataclass(frozen=True)
class _Mask:
    """A mask as it was given, its values, and what else it says if it is more than an array."""

    given: Any
    values: Any
    described: Image | None
    image: Any
    name: str

    @classmethod
    def of(cls, given: Any, image: Any, name: str) -> "_Mask":
        if isinstance(given, Image):
            return cls(given, given.data, given, image, name)
        if _is_named(given) and _is_named(image):
            # Labels that are no numbers, such as the names of bands, have no positions.
            for dim in set(given.indexes) & set(image.indexes):
                theirs, ours = given.indexes[dim], image.indexes[dim]
                if theirs.dtype.kind == "O" and theirs.is_unique and set(theirs) == set(ours):
                    given = given.sel({dim: ours})
        described = as_image(given)
        values = described.data if described else as_array(given, name)
        if values.dtype.kind not in "biuf":
            nonzero(np.zeros(1, values.dtype), name)
        return cls(given, values if is_lazy(values) else np.asarray(values), described, image, name)

    @cached_property
    def grid(self) -> Image | None:
        """The image, if it says how its samples lie."""
        return as_image(self.image)

    @property
    def is_plain(self) -> bool:
        """Whether it can say no more than yes or no."""
        painted = isinstance(self.given, Image) and is_paint(self.given, self.grid)
        return self.values.dtype == bool or painted or not self.values.size

    def choice(self, rules: Rules, alone: bool) -> FlagChoice | None:
        """Return which of its flags count. Beside other masks, one of yes and no counts whole."""
        if not (rules.mask_bits or rules.mask_values):
            return None
        if not alone and (self.is_plain or set(census(_sample(self.values))) in ({1}, {255})):
            return None
        named, nodata = (
            (self.described.flags, self.described.nodata) if self.described else ({}, None)
        )
        bits, values = (cast(Any, each) or () for each in (rules.mask_bits, rules.mask_values))
        return FlagChoice.of(bits, values, named, self.values.dtype, nodata)

    def marked(self, choice: FlagChoice | None, outside: bool) -> tuple[Any, list[Note]]:
        """Return what it marks, by coordinates if both have them, and else by names or letters."""
        own, grid = self.described, self.grid
        test = choice or partial(nonzero, name=self.name)
        if isinstance(self.given, Image) and choice is None:
            area, axes = marked_area(self.given, grid)
        elif own is not None:
            area, axes = _applied(test, self.values), own.axes
        if own is not None and grid is not None:
            kept = [number for number, letter in enumerate(own.axes) if letter in axes]
            place = own.coordinates.rearranged(kept)
            booleans = Image(area, axes=axes, coordinates=place, source=own.source)
            if placed := aligned(booleans, grid, self.name, outside):
                return placed
        if isinstance(self.given, Image):
            return by_letters(self.given, area, axes, grid), []
        values = self.values
        if _is_named(self.given):
            values = as_array(lined_up(self.given, self.image), self.name)
        return (values if is_lazy(values) and choice is None else _applied(test, values)), []


@dataclass
class _Verdict:
    """Whether a mask has many values, and marks so much that they cannot all have been meant."""

    mask: _Mask
    marked: Any
    inverted: bool
    given: bool = False

    def __post_init__(self) -> None:
        self.mask = replace(self.mask, image=None)

    def notes(self) -> list[Note]:
        counts, own = census(_sample(self.mask.values)), self.mask.described
        if own is not None and own.nodata is not None:
            counts.pop(own.nodata, None)
        if not are_many(counts):
            return []
        share = float(
            np.mean([((block != 0) != self.inverted).mean() for block in _sample(self.marked)])
        )
        refuse = share > 0.5 and not self.inverted
        return [on_many_values(counts, own.flags if own else {}, share, refuse)]

    def read(self, box: Box) -> np.ndarray:
        """Return a box of the marks, after the verdict."""
        for note in () if self.given else self.notes():
            warnings.warn(note, WavemendWarning, stacklevel=1)
        self.given = True
        return load(self.marked, box)


def _are_several(mask: Any) -> bool:
    return isinstance(mask, list) and bool(mask) and all(isinstance(each, Image) for each in mask)


def _is_named(array: Any) -> bool:
    return is_a(array, "xarray", "DataArray")


def _applied(test: Callable[[np.ndarray], np.ndarray], values: Any) -> Any:
    return (
        pointwise(partial(_tested, test, values), values, bool) if is_lazy(values) else test(values)
    )


def _tested(test: Callable[[np.ndarray], np.ndarray], values: Any, box: Box) -> np.ndarray:
    return test(load(values, box))


def _sample(array: Any) -> Iterator[np.ndarray]:
    if not is_lazy(array):
        return iter(np.array_split(np.ravel(array), -(-array.size // 2**20)))
    boxes = list(islice(block_boxes(array.shape, derived(np.asarray, array).chunks), 1 << 16))
    return (np.asarray(load(array, box)) for box in boxes[:: -(-len(boxes) // _SAMPLED_BLOCKS)])
