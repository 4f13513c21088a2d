"""NetCDF 3 and 4, through netCDF4. The values mean what they mean to xarray."""

import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import EllipsisType
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Part, Place, block_boxes
from wavemend_plugins.formats import _variables
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._variables import Variable
from wavemend_plugins.formats.hdf5 import Hdf5

# The C library must never be entered by two threads, even for different files.
_LOCK = threading.RLock()
# The attribute that every NetCDF-4 file has lies within this many bytes of its start.
_SEARCHED = 1 << 20


class NetCdf(Format):
    """NetCDF with any number of variables and groups."""

    name = "NetCDF"
    suffixes = (".nc", ".nc4", ".cdf", ".netcdf")
    signatures = (b"CDF\1", b"CDF\2", b"CDF\5")
    priority = 1
    extra = "xarray"
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        name = place.name.lower()
        if not start.startswith(Hdf5.signatures) or name.endswith(Hdf5.suffixes):
            return start.startswith(self.signatures)
        with place.path.open("rb") as file:
            return name.endswith(self.suffixes) or b"_NCProperties" in file.read(_SEARCHED)

    def parts(self, place: Place) -> list[Part]:
        return _variables.listed(_scan(place.path)) or [Part("/", picture=False)]

    def read(self, place: Place, part: str) -> Image:
        every = _scan(place.path)
        axes = _variables.axes_of(every[part], every)
        image = _variables.image_of(every[part], axes, partial(_read_box, place.path, part))
        whole = partial(_read_box, place.path, box=...)
        return _variables.with_coordinates(image, every[part], every, whole)

    def check(self, path: Path, image: Image) -> None:
        import netCDF4  # noqa: F401

        dtype = image.data.dtype
        if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
            raise InputError(f"NetCDF cannot hold {dtype.name}. Write .h5 or .npy instead.")

    def write(self, path: Path, image: Image) -> set[str]:
        data, names = image.data, _variables.dimension_names(image.axes)
        marker = _variables.fill_value(image)
        dims, coordinates, mapping = image.placement.get("CF", ([], {}, ""))
        for axis in reversed(range(len(names))):  # a map may have more axes, or fewer
            same = [d for d in dims if (d[0], d[2]) == (image.axes[axis], data.shape[axis])]
            names[axis] = next(
                (d[1] for d in same[::-1] if d[1] not in names[axis + 1 :]), names[axis]
            )
        with _opened(path, "w") as file:
            with _LOCK:
                for name, length in zip(names, data.shape, strict=True):
                    file.createDimension(name, length)
                target = file.createVariable("image", data.dtype.name, names, fill_value=marker)
                target.setncatts({"grid_mapping": mapping} if mapping else {})
                for name in {*names, mapping} & set(coordinates):
                    _add_coordinate(file, name, *coordinates[name])
            for box in block_boxes(data.shape):
                _put(target, box, np.asarray(data[box]))
        return {"axes", *["nodata"] * (marker is not None)}

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        every, notes = _scan(source.path), []
        shutil.copyfile(source.path, path)
        with _opened(path, "r+") as file:
            for name, image in images.items():
                with _LOCK:
                    target = file[name]
                rounds = any(
                    key.startswith(("_Quantize", "least_sig")) for key in every[name].attrs
                )
                read, write = partial(_get, target), partial(_put, target)
                notes += _variables.replace_values(every[name], image.data, read, write, rounds)
        return notes


@contextmanager
def _opened(path: Path, mode: Any = "r", **options: Any) -> Iterator[Any]:
    import netCDF4

    with _LOCK:
        file = netCDF4.Dataset(path, mode, **options)
        file.set_auto_maskandscale(False)
    try:
        yield file
    finally:
        with _LOCK:
            file.close()


def _add_coordinate(file: Any, name: str, variable: Variable, values: np.ndarray) -> None:
    stored = file.createVariable(name, values.dtype.name, variable.dims)
    stored[...] = values
    plain = {k: v for k, v in variable.attrs.items() if np.asarray(v).dtype.kind in "iufU"}
    stored.setncatts({k: v for k, v in plain.items() if k != "bounds" and not k.startswith("_")})


def _get(variable: Any, box: Slices) -> np.ndarray:
    with _LOCK:
        return variable[box]


def _put(variable: Any, box: Slices, values: np.ndarray) -> None:
    with _LOCK:
        variable[box] = values


def _read_box(path: Path, name: str, box: Slices | EllipsisType) -> np.ndarray:
    with _LOCK, _opened(path) as file:
        return file[name][box]


def _scan(path: Path) -> dict[str, Variable]:
    with _LOCK, _opened(path) as file:
        found = {variable.name: variable for variable in _within(file)}
        classic = file.data_model.startswith("NETCDF3")
    if classic:
        _refuse_cut(path)
    return found


def _within(group: Any) -> Iterator[Variable]:
    import netCDF4

    for name, stored in group.variables.items():
        attrs = {key: stored.getncattr(key) for key in stored.ncattrs()}
        plain = isinstance(stored.datatype, np.dtype | netCDF4.EnumType)
        dtype, chunks = np.dtype(stored.dtype if plain else object), stored.chunking()
        if dtype.kind == "f":  # what was never written holds this
            attrs.setdefault("_FillValue", netCDF4.default_fillvals[f"f{dtype.itemsize}"])
        if isinstance(stored.datatype, netCDF4.EnumType):
            attrs.setdefault("flag_values", list(stored.datatype.enum_dict.values()))
        chunks = tuple(chunks) if isinstance(chunks, list) else None
        path = f"{group.path}/{name}".lstrip("/")
        yield Variable(path, stored.dimensions, stored.shape, dtype, attrs, chunks)
    for inner in group.groups.values():
        yield from _within(inner)


def _refuse_cut(path: Path) -> None:
    """The library reads zeros past the end of a classic file, but not past the end of memory."""
    with _LOCK, _opened(path, memory=np.memmap(path, mode="r")) as file:
        for name, stored in file.variables.items():
            try:
                if stored.size:
                    stored[(-1,) * stored.ndim]
            except (RuntimeError, OSError, IndexError):
                raise InputError(f"The file is cut short before the end of {name}.") from None
