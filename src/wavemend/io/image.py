"""An image as a file holds it: data, axes, what is missing, and metadata."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, whole
from wavemend.arrays.foreign import as_array, equal_to
from wavemend.arrays.lazy import derived
from wavemend.arrays.limits import check_size
from wavemend.core.errors import InputError
from wavemend.core.layout import guess_channel_axis
from wavemend.core.notes import Note
from wavemend.io.coordinates import Coordinates
from wavemend.io.place import Place

#: Units of length in metres, by their names in OME-Zarr.
METRES = {
    "angstrom": 1e-10,
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "inch": 0.0254,
    "meter": 1.0,
    "kilometer": 1e3,
}


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """An array with all that its file says about it.

    Attributes
    ----------
    data : the array; if it was read lazily, slice it or give it to `numpy.asarray`
    axes : a letter for each axis: T, Z, Y, X, C for channels, S for the samples of a colour
        pixel, Q for unknown. By default they are guessed from the shape.
    spacing, units : the step along an axis and its unit as OME-Zarr names it, by axis letter
    coordinates : where the samples lie: positions along axes, such as dates, or an affine
    channel_names : a name for each channel
    nodata : the value that marks missing samples
    marks : what else marks them, by name: a boolean array of the data's shape, or a function
        from values to booleans
    reserved : None, or a function from values to booleans: where they are codes, such as for
        land, that are neither filled nor used
    valid_range : None, or the least and the greatest value that the file allows, as stored
    scaling : None, or ``(scale, offset)``: the physical value is ``offset + scale * value``. Each
        is a number, or an array that broadcasts against the data.
    value_unit : the unit of the physical values, as the file spells it
    flags : ``(bits, value)`` by the name of each flag. It is raised where those bits of a sample
        equal the value, or if that is None, where any of them is set.
    classes : whether the values are classes or labels, which must never be averaged
    palette : the colour of each class, as rows of red, green, blue and opacity in uint8
    estimated : None, or a boolean array of the data's shape: where the reader had to estimate
    colour : what the S axis holds: "rgb", "cmyk", "ycbcr" or "other"; "" for grey and for plain
        bands, "inverted" for grey with white as zero
    bit_depth : the bits that unsigned samples use, if their dtype has more
    alpha : whether the last of the S axis is opacity
    infrared : None, or the rows and columns of a scanner's infrared, if it is stored apart
    lossy : whether the file's compression has altered the values
    icc_profile, exif, text : a picture's metadata
    geotiff : georeferencing, as tifffile's ``extratags``
    placement : where the pixels lie in a format's own terms, such as a WCS, by the format's name
    overviews : coarser copies of the data that the file holds, if it was read lazily
    format, source : the name of the format that it was read from, and the file and part
    errors : the parts of that file that hold its errors, each with the power of the standard
        error that it has: 1, 2 for a variance, -2 for its inverse, or None for another kind
    history : lines to add to the output's history, where its format has a place for them
    format_only : what only an edited copy of that file keeps, in words
    notes : sentences on how the file was read

    Examples
    --------
    >>> Image(np.zeros((5, 64, 64)), axes="ZYX", spacing={"Z": 2.0, "Y": 0.5, "X": 0.5})
    <Image of shape (5, 64, 64), float64, axes ZYX>
    """

    data: Any
    _: KW_ONLY
    axes: str = ""
    spacing: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    coordinates: Coordinates = field(default_factory=Coordinates)
    channel_names: tuple[str, ...] = ()
    nodata: float | None = None
    marks: Mapping[str, Any] = field(default_factory=dict)
    reserved: Callable[[np.ndarray], np.ndarray] | None = None
    valid_range: tuple[float, float] | None = None
    scaling: tuple[Any, Any] | None = None
    value_unit: str = ""
    flags: Mapping[str, tuple[int, int | None]] = field(default_factory=dict)
    classes: bool = False
    palette: np.ndarray | None = None
    estimated: Any = None
    colour: str = ""
    bit_depth: int | None = None
    alpha: bool = False
    infrared: Any = None
    lossy: bool = False
    icc_profile: bytes | None = None
    exif: bytes | None = None
    text: Mapping[str, str] = field(default_factory=dict)
    geotiff: tuple[tuple[Any, ...], ...] = ()
    placement: Mapping[str, Any] = field(default_factory=dict)
    overviews: tuple[Any, ...] = ()
    format: str = ""
    source: Place | None = None
    errors: Mapping[str, int | None] = field(default_factory=dict)
    history: tuple[str, ...] = ()
    format_only: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        settled: dict[str, Any] = {"data": as_array(self.data, "image")}
        data, axes = settled["data"], self.axes
        if np.ma.isMaskedArray(data):
            settled |= {
                "data": data.data,
                "marks": {**self.marks, "mask": np.ma.getmaskarray(data)},
            }
        if data.dtype.kind not in "biuf":
            raise InputError(f"It holds dtype {data.dtype}, not integers or floats.")
        if len(data.shape) < 2 or 0 in data.shape:
            raise InputError(f"It holds an array of shape {data.shape}, which is no image.")
        if not axes:
            channel_axis = None if self.classes else guess_channel_axis(data.shape, None)
            settled["axes"] = unnamed_axes(len(data.shape), channel_axis)
            if channel_axis is not None and not self.colour:
                settled |= {"colour": "rgb", "alpha": data.shape[-1] == 4}
        elif len(axes) != len(data.shape) or not _are_axes(axes):
            raise InputError(
                f"Axes {axes!r} do not suit shape {data.shape}. Give a letter for each axis: Y and "
                "X, any of T, Z, C and S once, and Q for the rest."
            )
        if not isinstance(self.spacing, Mapping):
            raise InputError(f'Give spacing by axis, as {{"Y": 2, "X": 2}}, not {self.spacing!r}.')
        self.__dict__.update(settled, coordinates=self.coordinates.fitting(data.shape))

    def __repr__(self) -> str:
        return f"<Image of shape {self.data.shape}, {self.data.dtype.name}, axes {self.axes}>"

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours, or else of channels."""
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    @cached_property
    def missing(self) -> Any:
        """Booleans of the data's shape, lazy if it is: NaN, inf, and all that the file marks."""
        if isinstance(self.data, np.ndarray):
            return self.missing_in(whole(self.data.shape), self.data)
        return derived(replace(self).missing_in, self.data, bool)

    @property
    def marked_by(self) -> tuple[str, ...]:
        """The names of all that may mark samples as missing. With none, nothing is missing."""
        by_value = {"nodata": self.nodata is not None, "NaN or inf": self.data.dtype.kind == "f"}
        return (*(name for name, applies in by_value.items() if applies), *self.marks)

    def missing_in(self, box: Box, values: np.ndarray | None = None) -> np.ndarray:
        """Return ``missing[box]``, given ``data[box]`` if that has been read already."""
        found = np.zeros([part.stop - part.start for part in box], bool)
        for marked in self.marks_in(box, values).values():
            found |= marked
        return found

    def marks_in(self, box: Box, values: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return what each of `marked_by` marks in a box."""
        if not self.marked_by:
            return {}
        values = np.asarray(self.data[box]) if values is None else values
        found = {} if self.nodata is None else {"nodata": equal_to(values, self.nodata)}
        if values.dtype.kind == "f":
            found["NaN or inf"] = ~np.isfinite(values)
        for name, mark in self.marks.items():
            found[name] = np.asarray(mark(values) if callable(mark) else mark[box], bool)
        return found

    def length(self, letter: str, unit: str = "meter") -> float | None:
        """Return the step along an axis in ``unit``, if the file gives it as a length."""
        if letter not in self.spacing or self.units.get(letter) not in METRES:
            return None
        return self.spacing[letter] * (METRES[self.units[letter]] / METRES[unit])

    def with_data(self, data: Any, missing: Any = None) -> "Image":
        """Return restored data with this metadata.

        NaN and the file's marker values still mean missing. A mask that the file holds beside
        the values is replaced by ``missing``, and without that it is cleared.
        """
        marks = {name: mark for name, mark in self.marks.items() if callable(mark)}
        if missing is not None:
            marks["mask"] = as_array(missing, "mask")
            if marks["mask"].shape != np.shape(data):
                raise InputError(f"missing has shape {missing.shape}, the data {np.shape(data)}.")
        return replace(self, data=data, marks=marks, estimated=None, overviews=())

    def in_colours(self) -> "Image":
        """Return the picture that indices and their palette show, whose values may be averaged."""
        if self.palette is None or "S" in self.axes:
            return replace(self, classes=False)
        clear = bool((self.palette[:, 3] < 255).any())
        check_size((*self.data.shape, 3 + clear), np.uint8)
        indices = np.asarray(self.data)
        if indices.max() >= len(self.palette):
            raise InputError(f"It has index {indices.max()}, and only {len(self.palette)} colours.")
        return replace(
            self.with_data(indices),
            data=self.palette[:, : 3 + clear][indices],
            axes=self.axes + "S",
            colour="rgb",
            alpha=clear,
            palette=None,
            bit_depth=None,
            valid_range=None,
            classes=False,
            format_only=(*self.format_only, "the palette"),
            notes=(*self.notes, Note("palette-expanded", "The palette was expanded to colours.")),
        )

    def map_of(self, values: Any, axes: str | None = None) -> "Image":
        """Return other values, such as an uncertainty, with this geometry and nothing else.

        ``axes`` are theirs, if they differ from this image's. Booleans become 0 and 255; in a
        NumPy array of them, colours and channels that all agree become one.
        """
        axis, axes = self.channel_axis if axes is None else None, axes or self.axes
        if isinstance(values, np.ndarray) and values.dtype == bool:
            if axis is not None and (values == values.take([0], axis)).all():
                values, axes = values.take(0, axis), axes[:axis] + axes[axis + 1 :]
            elif "S" in axes and "C" not in axes:
                # As colours, a mask for each channel would be read back as one painted area.
                values, axes = np.moveaxis(values, axes.index("S"), 0), "C" + axes.replace("S", "")
            values = values.astype(np.uint8) * np.uint8(255)
        # Axes of one letter pair up from the right.
        free = {a: [n for n, own in enumerate(self.axes) if own == a] for a in axes}
        order = [free[letter].pop() if free[letter] else None for letter in axes[::-1]]
        return Image(
            values,
            axes=axes,
            coordinates=self.coordinates.rearranged(order[::-1]),
            spacing=self.spacing,
            units=self.units,
            geotiff=self.geotiff,
            placement=self.placement,
        )


def unnamed_axes(rank: int, channel_axis: int | None = None) -> str:
    """Return letters for an array that ends in rows and columns, apart from its channels."""
    if channel_axis is None:
        return "YX".rjust(rank, "Q")
    letters, place = "YX".rjust(rank - 1, "Q"), channel_axis % rank
    return letters[:place] + ("S" if place == rank - 1 else "C") + letters[place:]


def _are_axes(axes: str) -> bool:
    named = axes.replace("Q", "")
    return set("YX") <= set(named) <= set("TZCYXS") and len(set(named)) == len(named)
