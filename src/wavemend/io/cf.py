"""What an array's attributes mean by the CF conventions, in a file or in a `DataArray`."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from wavemend.arrays.lazy import is_a
from wavemend.io.coordinates import DATES, Axis, Coordinates, Swath
from wavemend.io.image import Image

_EAST = ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee")
_NORTH = ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen")
_LONGITUDES = ("lon", "longitude", "grid_longitude", *_EAST)
_LATITUDES = ("lat", "latitude", "grid_latitude", *_NORTH)
#: The letter of an axis, by its name, its standard name or its unit.
_LETTERS = {
    **{letter.lower(): letter for letter in "TZCYXS"},
    **{"time": "T", "channel": "C", "band": "C"},
    **dict.fromkeys(("depth", "height", "level", "lev"), "Z"),
    **dict.fromkeys((*_LATITUDES, "projection_y_coordinate"), "Y"),
    **dict.fromkeys((*_LONGITUDES, "projection_x_coordinate"), "X"),
}
_UNITS = {
    **dict.fromkeys(("m", "metre", "metres", "meters"), "meter"),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometers"), "kilometer"),
    **dict.fromkeys(("degrees", *_EAST, *_NORTH), "degree"),
    **{"mm": "millimeter", "um": "micrometer", "µm": "micrometer", "nm": "nanometer"},
}
#: What files give as the unit of classes.
_NO_UNITS = ("", "1", "-", "none", "na", "n/a", "unitless", "dimensionless", "no units")
_CLASS_WORDS = ("class", "flag", "categor", "code", "bit", "type", "index", "enum")


@dataclass(frozen=True)
class Variable:
    """An array as it is stored, with its attributes. ``name`` is its path within the file."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    chunks: tuple[int, ...] | None = None

    def text(self, key: str) -> str:
        """Return an attribute as text, with blanks between its entries; "" if it is absent."""
        given = self.attrs.get(key, ())
        entries = given if isinstance(given, list | tuple) else np.ravel(given).tolist()
        words = (e.decode(errors="replace") if isinstance(e, bytes) else str(e) for e in entries)
        return " ".join(words).strip()

    def numbers(self, key: str) -> list[Any]:
        """Return the finite numbers of an attribute."""
        row = np.ravel(self.attrs.get(key, []))
        return [n for n in row.tolist() if math.isfinite(n)] if row.dtype.kind in "iuf" else []

    def as_enum(self, members: Mapping[str, int]) -> "Variable":
        """Return it with the members of its enumerated type as its flags."""
        meanings = " ".join("_".join(str(name).split()) for name in members)
        flags = {"flag_values": list(members.values()), "flag_meanings": meanings}
        return replace(self, attrs={**flags, **self.attrs})

    @property
    def is_image(self) -> bool:
        return len(self.shape) >= 2 and 0 not in self.shape and self.dtype.kind in "biuf"

    @property
    def meant(self) -> np.dtype:
        """The dtype of the values, which ``_Unsigned`` sets for formats that lack some."""
        kind = {"true": "u", "false": "i"}.get(self.text("_Unsigned").lower())
        if kind is None or self.dtype.kind not in "iu":
            return np.dtype(self.dtype.name)
        return np.dtype(f"{kind}{self.dtype.itemsize}")

    def values_in(self, *keys: str) -> list[Any]:
        """Return the numbers of attributes as values of `meant`, less those that it lacks."""
        numbers = [number for key in keys for number in self.numbers(key)]
        if self.meant.kind == "f":
            with np.errstate(over="ignore"):
                return [self.meant.type(number).item() for number in numbers]
        if self.meant.kind not in "iu":
            return []
        own, meant = np.iinfo(self.dtype.name), np.iinfo(self.meant)
        low, high, span = min(own.min, meant.min), max(own.max, meant.max), 2**own.bits
        whole = [int(n) for n in numbers if n == int(n) and low <= n <= high]
        return [(n - meant.min) % span + meant.min for n in whole]

    @property
    def markers(self) -> list[Any]:
        """The values that stand for missing ones, apart from NaN."""
        return list(dict.fromkeys(self.values_in("_FillValue", "missing_value")))

    @property
    def scaling(self) -> tuple[float, float] | None:
        """The scale and the offset of packed values."""
        scale, offset = self.numbers("scale_factor") or [1], self.numbers("add_offset") or [0]
        return None if (scale[0], offset[0]) == (1, 0) or not scale[0] else (scale[0], offset[0])

    @property
    def valid_range(self) -> tuple[float, float] | None:
        """The least and the greatest valid value as they are stored; one may be infinite."""
        given = self.numbers("valid_range")
        if len(given) != 2:
            given = [*self.numbers("valid_min"), -math.inf][:1]
            given += [*self.numbers("valid_max"), math.inf][:1]
        limits = [limit for limit in given if math.isfinite(limit)]
        if self.scaling and self.dtype.kind in "iu" and any(isinstance(n, float) for n in limits):
            # A range with the type of the unpacked values is in their units, if it can be.
            (scale, offset), held = self.scaling, np.iinfo(self.meant)
            packed = sorted(round((limit - offset) / scale, 2) for limit in given)
            if all(held.min - 1 <= n <= held.max + 1 for n in packed if math.isfinite(n)):
                given = packed
        elif self.meant.kind == "u" and self.dtype.kind == "i":
            span = 2 ** (8 * self.dtype.itemsize)
            given = [limit + span if limit < 0 else limit for limit in given]
        return (given[0], given[1]) if limits and given[0] < given[1] else None

    @property
    def flags(self) -> dict[str, tuple[int, int | None]]:
        """`Image.flags`, from ``flag_meanings`` with ``flag_masks``, ``flag_values`` or both."""
        names = self.text("flag_meanings").split()
        masks, values = (self._whole(key) for key in ("flag_masks", "flag_values"))
        if not masks and not values:
            return {}
        each = zip(masks or repeat(-1), values or repeat(None), strict=False)
        return dict(zip(names, each, strict=False))

    def _whole(self, key: str) -> list[int]:
        if self.numbers(key):
            return list(map(int, self.values_in(key)))
        words = self.text(key).replace(",", " ").split()  # some products spell the numbers out
        return [int(word.rstrip("bsu")) for word in words if word.rstrip("bsu").isdecimal()]

    @property
    def holds_classes(self) -> bool:
        """Whether its flags are all that it holds, and not codes beside a quantity."""
        if "flag_values" not in self.attrs:
            return "flag_masks" in self.attrs
        unit, limits, codes = (
            self.text("units").lower(),
            self.valid_range,
            self._whole("flag_values"),
        )
        if self.scaling or (
            limits and codes and not any(limits[0] <= c <= limits[1] for c in codes)
        ):
            return False
        return unit in _NO_UNITS or any(word in unit for word in _CLASS_WORDS)

    @property
    def codes(self) -> list[int]:
        """The values that stand for something else than its quantity, such as land."""
        return [] if self.holds_classes else self._whole("flag_values")

    def letters(self, coordinates: Mapping[str, "Variable"]) -> str:
        """Return `Image.axes`, by the variables of its dimensions, by names, or else by order."""
        if len(self.shape) < 2:
            return ""
        letters = []
        for dim in self.dims:
            own = coordinates.get(dim)
            said = [own.text(key) for key in ("axis", "standard_name", "units")] if own else []
            said += ["time"] * bool(own and " since " in own.text("units"))
            known = (_LETTERS.get(word.lower(), "Q") for word in (*said, dim))
            letters.append(next((a for a in known if a != "Q" and a not in letters), "Q"))
        if "Y" not in letters or "X" not in letters:
            letters = ["Q" if letter in "YX" else letter for letter in letters]
            unknown = [axis for axis, letter in enumerate(letters) if letter == "Q"]
            if len(unknown) > 2 and unknown[-1] == len(letters) - 1 and self.shape[-1] in (3, 4):
                letters[unknown.pop()] = "Q" if "S" in letters else "S"
            rows, columns = unknown[-2:] if len(unknown) >= 2 else (-2, -1)
            letters[rows], letters[columns] = "Y", "X"
        return "".join(letters)

    def axis(self, values: np.ndarray) -> Axis | None:
        """Return the positions of a coordinate variable, if they are numbers or dates."""
        unit = self.text("units")
        if values.dtype.kind in "Mm":
            unit = DATES if values.dtype.kind == "M" else "second"
            values = (values - np.zeros((), values.dtype)) / np.timedelta64(1, "s")
        elif values.size and hasattr(first := values.flat[0], "calendar"):  # cftime's dates
            epoch = first.replace(1970, 1, 1, 0, 0, 0, 0)
            values, unit = np.array([(date - epoch).total_seconds() for date in values]), DATES
        if values.dtype.kind not in "iuf" or not values.size or not np.isfinite(values).all():
            return None
        scale, offset = self.scaling or (1, 0)
        positions = values.astype(float) * scale + offset
        if " since " in unit and unit != DATES:
            with suppress(ImportError, ValueError):  # without a calendar they stay as they are
                import cftime

                calendar = self.text("calendar").lower() or "standard"
                start, end = cftime.date2num(
                    cftime.num2date([0, 1], unit, calendar), DATES, calendar
                )
                positions, unit = start + positions * (end - start), DATES
        unit = _UNITS.get(unit.lower(), unit)
        period = next((abs(n) for n in self.numbers("modulo") if n), None)
        if unit in ("", "degree") and self._is_called(_LONGITUDES + _LATITUDES):
            unit = "degree"
            period = 360.0 if self._is_called(_LONGITUDES) else period
        return Axis(np.unwrap(positions, period=period) if period else positions, unit, period)

    def image(
        self,
        data: Any,
        coordinates: Mapping[str, tuple["Variable", np.ndarray]],
        mapping: "Variable | None" = None,
        auxiliary: Sequence[tuple["Variable", Any]] = (),
    ) -> Image:
        """Return values of `meant` as an image, given its dimensions' variables and grid mapping.

        ``auxiliary`` are its other coordinates, with arrays that may be lazy. Packed values stay
        packed.
        """
        markers, codes = self.markers, self.codes
        axes = {
            number: own[0].axis(own[1])
            for number, dim in enumerate(self.dims)
            if (own := coordinates.get(dim)) and own[1].shape == (self.shape[number],)
        }
        return Image(
            data,
            axes=self.letters({dim: variable for dim, (variable, _) in coordinates.items()}),
            nodata=markers[0] if markers else None,
            marks={"missing_value": partial(_among, markers[1:], 0)} if markers[1:] else {},
            reserved=partial(_among, codes, 0) if codes else None,
            classes=self.holds_classes,
            flags=self.flags,
            scaling=self.scaling,
            valid_range=self.valid_range,
            value_unit=self.text("units"),
            coordinates=Coordinates(
                {number: axis for number, axis in axes.items() if axis},
                {number: dim for number, dim in enumerate(self.dims) if dim},
                self._swath(auxiliary),
                mapping._crs() if mapping else "",
            ),
        )

    def _swath(self, auxiliary: Sequence[tuple["Variable", Any]]) -> Swath | None:
        planes = [(v, values) for v, values in auxiliary if len(v.shape) == 2 and not v.scaling]
        planes = [(v, values) for v, values in planes if all(v.dims) and {*v.dims} <= {*self.dims}]
        north, east = (
            next((pair for pair in planes if pair[0]._is_called(names)), None)
            for names in (_LATITUDES, _LONGITUDES)
        )
        if north is None or east is None or north[0].dims != east[0].dims:
            return None
        return Swath("swath", tuple(map(self.dims.index, north[0].dims)), north[1], east[1])

    def _is_called(self, names: Sequence[str]) -> bool:
        words = (self.name.rpartition("/")[2], self.text("standard_name"), self.text("units"))
        return any(word.lower() in names for word in words)

    def _crs(self) -> str | dict[str, Any]:
        if wkt := self.text("crs_wkt") or self.text("spatial_ref"):
            return wkt
        numbers = {key: self.numbers(key) for key in self.attrs if self.numbers(key)}
        return {"grid_mapping_name": self.text("grid_mapping_name"), **numbers}


def as_image(given: Any) -> Image | None:
    """Return an `Image` as it is, a `DataArray` that can be one as such, and else None."""
    if is_a(given, "xarray", "DataArray") and given.ndim > 1 and given.size > 0:
        return image_of(given) if given.dtype.kind in "biuf" else None
    return given if isinstance(given, Image) else None


def image_of(array: Any) -> Image:
    """Return a `DataArray` as an image with what its labels say, in the units that it has now."""

    def variable(of: Any) -> Variable:
        return Variable(str(of.name), tuple(map(str, of.dims)), of.shape, of.dtype, of.attrs)

    own, encoding = variable(array), array.encoding
    if members := (np.dtype(encoding.get("dtype", array.dtype)).metadata or {}).get("enum"):
        own = own.as_enum(members)
    if own.meant != own.dtype.name:  # its values are taken as they are, without ``_Unsigned``
        own = replace(own, attrs={})
    coordinates = {
        str(d): (variable(array[d]), array[d].values) for d in array.dims if d in array.coords
    }
    named = own.text("grid_mapping") or str(encoding.get("grid_mapping", "spatial_ref"))
    mapping = array.coords.get(named.partition(":")[0])
    others = [(variable(each), each.data) for each in array.coords.values() if each.ndim == 2]
    crs = None if mapping is None else variable(mapping)
    image = own.image(array.data, coordinates, crs, others)
    # xarray unpacks the values, and leaves the range and the flags as they were stored.
    packing = {k: encoding[k] for k in ("scale_factor", "add_offset", "_Unsigned") if k in encoding}
    if not packing:
        return image
    dtype = np.dtype(encoding.get("dtype", array.dtype))
    stored = replace(own, dtype=dtype, attrs={**own.attrs, **packing})
    scale, offset = stored.scaling or (1, 0)
    codes = [code * scale + offset for code in stored.codes]
    low, high = sorted(limit * scale + offset for limit in stored.valid_range or (0, 0))
    return replace(
        image,
        classes=stored.holds_classes,
        flags=stored.flags,
        valid_range=stored.valid_range and (low, high),
        reserved=partial(_among, codes, abs(scale) / 4) if codes else None,
    )


def _among(markers: Sequence[Any], tolerance: float, values: np.ndarray) -> np.ndarray:
    if tolerance:
        return np.logical_or.reduce([abs(values - marker) <= tolerance for marker in markers])
    return np.logical_or.reduce([values == marker for marker in markers])
