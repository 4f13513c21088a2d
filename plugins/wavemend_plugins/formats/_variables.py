"""Named arrays with attributes, as NetCDF, HDF5 and xarray's Zarr have them (CF conventions)."""

import math
import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from wavemend.plugin import Image, Part, StoredArray, block_boxes
from wavemend_plugins.formats._companions import is_companion
from wavemend_plugins.formats._shared import Slices, letter_of

# Attributes that name other variables as coordinates, errors or flags.
_REFERENCES = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")
_LABELS = re.compile(r"(^|[/_])(labels?|segmentation)$", re.IGNORECASE)
_STANDARD_NAMES = {"time": "T", "depth": "Z", "height": "Z", "level": "Z", "lev": "Z"}
_STANDARD_NAMES |= dict.fromkeys(("latitude", "grid_latitude", "projection_y_coordinate"), "Y")
_STANDARD_NAMES |= dict.fromkeys(("longitude", "grid_longitude", "projection_x_coordinate"), "X")


@dataclass(frozen=True)
class Variable:
    """An array as it is stored. ``name`` is its path within the file."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    chunks: tuple[int, ...] | None = None

    @property
    def is_image(self) -> bool:
        return len(self.shape) >= 2 and 0 not in self.shape and self.dtype.kind in "biuf"

    @property
    def meant(self) -> np.dtype:
        """The dtype of the values, which ``_Unsigned`` sets for formats that lack some."""
        kind = {"true": "u", "false": "i"}.get(str(self.attrs.get("_Unsigned")).lower())
        if kind is None or self.dtype.kind not in "iu":
            return np.dtype(self.dtype.name)
        return np.dtype(f"{kind}{self.dtype.itemsize}")

    @property
    def markers(self) -> list[Any]:
        """The values that stand for missing ones, apart from NaN."""
        given = (np.ravel(self.attrs.get(key, [])) for key in ("_FillValue", "missing_value"))
        numbers = [v.item() for row in given if row.dtype.kind in "iuf" for v in row]
        numbers = [number for number in numbers if math.isfinite(number)]
        if self.meant.kind == "f":
            with np.errstate(over="ignore"):
                return list(dict.fromkeys(self.meant.type(number).item() for number in numbers))
        if self.meant.kind == "b":
            return []
        own, meant = np.iinfo(self.dtype), np.iinfo(self.meant)
        low, high, span = min(own.min, meant.min), max(own.max, meant.max), 2**own.bits
        whole = [int(n) for n in numbers if n == int(n) and low <= n <= high]
        return list(dict.fromkeys((n - meant.min) % span + meant.min for n in whole))


def axes_of(variable: Variable, every: Mapping[str, Variable]) -> str:
    """Return letters by the dimensions' names and coordinates, or else by their order."""
    letters = []
    for dim in variable.dims:
        own = every.get(posixpath.join(posixpath.dirname(variable.name), dim), every.get(dim))
        attrs = {} if own is None else own.attrs
        known = [letter_of(dim), letter_of(attrs.get("axis"))]
        known += [
            _STANDARD_NAMES.get(str(n).lower(), "Q") for n in (attrs.get("standard_name"), dim)
        ]
        letters.append(next((a for a in known if a != "Q" and a not in letters), "Q"))
    if "Y" not in letters or "X" not in letters:
        letters = ["Q" if letter in "YX" else letter for letter in letters]
        unknown = [axis for axis, letter in enumerate(letters) if letter == "Q"]
        if len(unknown) > 2 and unknown[-1] == len(letters) - 1 and variable.shape[-1] in (3, 4):
            letters[unknown.pop()] = "Q" if "S" in letters else "S"
        rows, columns = unknown[-2:] if len(unknown) >= 2 else (-2, -1)
        letters[rows], letters[columns] = "Y", "X"
    return "".join(letters)


def listed(every: Mapping[str, Variable]) -> list[Part]:
    """Return the parts. Pictures are the data variables on the grid of their group's largest."""
    referred = {
        posixpath.join(posixpath.dirname(variable.name), word)
        for variable in every.values()
        for key in _REFERENCES
        for word in str(variable.attrs.get(key, "")).split()
    }
    images = [v for v in every.values() if v.is_image]
    axes = {variable.name: axes_of(variable, every) for variable in images}
    data = [v for v in images if v.name not in referred and v.attrs.get("dtype") != "bool"]
    data = [v for v in data if v.dtype.kind != "b" and " since " not in str(v.attrs.get("units"))]
    plain = [v for v in data if not is_companion(v.name) and "flag_masks" not in v.attrs]
    data = [v for v in plain if "flag_values" not in v.attrs] or plain or data * (len(data) == 1)

    def grid(variable: Variable) -> set[str]:
        pairs = zip(variable.dims, axes[variable.name], strict=True)
        return {dim for dim, letter in pairs if letter in "YX"}

    grids: dict[str, set[str]] = {}
    for variable in sorted(data, key=lambda variable: math.prod(variable.shape)):
        grids[posixpath.dirname(variable.name)] = grid(variable)
    # Staggered grids and second resolutions name their own Y and X.
    chosen = {
        v.name
        for v in data
        if grids[posixpath.dirname(v.name)] <= set(v.dims)
        or all(dim.lower().startswith(("x", "y", "lat", "lon")) for dim in grid(v))
    }
    return [
        Part(v.name, v.shape, v.meant.name, axes[v.name], v.name in chosen)
        if v.is_image
        else Part(v.name, picture=False)
        for v in every.values()
    ]


def image_of(variable: Variable, axes: str, read: Callable[[Slices], Any]) -> Image:
    """Return a variable whose stored values ``read`` gives. Packed values stay packed."""
    markers, attrs = variable.markers, variable.attrs
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    packed = bool(np.any(scale != 1) or np.any(offset != 0))
    note = f"Values are as stored; the physical value is {offset} + {scale} × value."
    labels = variable.meant.kind in "iu" and not packed and bool(_LABELS.search(variable.name))
    read = partial(_as_meant, read, variable.meant)
    return Image(
        StoredArray(read, variable.shape, variable.meant, variable.chunks),
        axes=axes,
        nodata=markers[0] if markers else None,
        marks={"missing_value": partial(_among, markers[1:])} if markers[1:] else {},
        classes=labels or "flag_values" in attrs or "flag_masks" in attrs,
        format_only=(
            "coordinates and attributes",
            *["the scale and offset of the values"] * packed,
        ),
        notes=(note,) * packed,
    )


def with_coordinates(
    image: Image, variable: Variable, every: Mapping[str, Variable], read: Callable[[str], Any]
) -> Image:
    """Return an image that knows its dimensions' names and coordinates, and its grid mapping."""
    mapping = str(variable.attrs.get("grid_mapping", ""))
    folder, found = posixpath.dirname(variable.name), {}
    for name in (*variable.dims, mapping):
        own = every.get(posixpath.join(folder, name), every.get(name))
        if own is not None and own.dims in ((), (name,)) and own.dtype.kind in "iuf":
            found[name] = (own, np.asarray(read(own.name)))
    dims = list(zip(image.axes, variable.dims, variable.shape, strict=True))
    return replace(image, placement={"CF": (dims, found, mapping * (mapping in found))})


def with_spacing(image: Image, steps: Sequence[float], unit: str) -> Image:
    """Return an image with these steps along its last axes of space."""
    letters = [letter for letter in image.axes if letter in "ZYX"]
    spacing = dict(zip(letters[::-1], map(float, steps[::-1]), strict=False))
    return replace(image, spacing=spacing, units=dict.fromkeys(spacing, unit))


def replace_values(
    variable: Variable,
    data: Any,
    read: Callable[[Slices], Any],
    write: Callable[[Slices, np.ndarray], None],
    by_runs: bool = False,
) -> list[str]:
    """Write those blocks of ``data`` that differ from the stored ones; return notes.

    ``by_runs`` writes nothing but the changed samples, for a library that rounds all it is given.
    """
    drift = 0.0
    for box in block_boxes(variable.shape, variable.chunks):
        new, old = np.asarray(data[box]).astype(variable.dtype), np.asarray(read(box))
        same = (new == old) | ((new != new) & (old != old))
        if same.all():
            continue
        for part in _runs(~same) if by_runs else [tuple(slice(0, n) for n in new.shape)]:
            pairs = zip(box, part, strict=True)
            write(tuple(slice(b.start + p.start, b.start + p.stop) for b, p in pairs), new[part])
        after = np.asarray(read(box))
        moved = same & (after != old) & (old == old)
        drift = max(drift, np.abs(after[moved].astype(float) - old[moved]).max(initial=0))
    note = f"The lossy filter of {variable.name} has changed known values by up to {drift:.3g}."
    return [note] * bool(drift)


def dimension_names(axes: str) -> list[str]:
    """Return a name for each axis of a new variable."""
    return [
        f"dim_{n}" if a == "Q" else "time" if a == "T" else a.lower() for n, a in enumerate(axes)
    ]


def fill_value(image: Image) -> Any:
    """Return an image's nodata value in its dtype, or None if that cannot hold it."""
    nodata, dtype = image.nodata, image.data.dtype
    if nodata is None or dtype.kind == "b":
        return None
    own = Variable("", (), (), dtype, {"_FillValue": nodata}).markers
    return dtype.type(own[0]) if own else dtype.type(nodata) if dtype.kind == "f" else None


def _runs(marked: np.ndarray) -> list[Slices]:
    edges = np.argwhere(np.diff(marked, prepend=False, append=False)).tolist()
    return [
        (*(slice(n, n + 1) for n in start[:-1]), slice(start[-1], stop[-1]))
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
    ]


def _as_meant(read: Callable[[Slices], Any], dtype: np.dtype, box: Slices) -> np.ndarray:
    return np.asarray(read(box)).astype(dtype, copy=False)


def _among(markers: Sequence[Any], values: np.ndarray) -> np.ndarray:
    return np.isin(values, np.array(markers, values.dtype))
