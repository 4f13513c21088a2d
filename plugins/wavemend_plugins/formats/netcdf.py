"""NetCDF 3 and 4, through netCDF4. The values mean what they mean to xarray."""

import posixpath
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Part, Place, Variable
from wavemend_plugins.formats._classic_netcdf import check_length
from wavemend_plugins.formats._shared import Slices, remembered
from wavemend_plugins.formats._sidecars import in_utf8
from wavemend_plugins.formats._variables import reading, roles, writing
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
        return roles.listed(_scan(place.path)) or [Part("/", picture=False)]

    def read(self, place: Place, part: str) -> Image:
        return reading.image_in(_scan(place.path), part, partial(_read_box, place.path))

    def check(self, path: Path, image: Image) -> None:
        import netCDF4  # noqa: F401

        dtype = image.data.dtype
        if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
            raise InputError(f"NetCDF cannot hold {dtype.name}. Write .h5 or .npy instead.")

    def write(self, path: Path, image: Image) -> set[str]:
        return self.write_parts(path, {"image": image})

    def write_parts(self, path: Path, images: Mapping[str, Image]) -> set[str]:
        with _opened(path, "w") as file:
            for variable, data in writing.new_variables(images):
                target = _create(file, variable)
                for box in writing.boxes_of(variable):
                    _put(target, box, np.asarray(data[box]))
            _add_history(file, images.values())
        return set.intersection(*map(writing.kept_by_variables, images.values()))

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
                notes += writing.replace_values(every[name], image.data, read, write, rounds)
            _add_history(file, images.values())
        return notes


@contextmanager
def _opened(path: Path, mode: Any = "r") -> Iterator[Any]:
    import netCDF4

    with in_utf8(path) as name:
        with _LOCK:
            file = netCDF4.Dataset(name, mode)
            file.set_auto_maskandscale(False)
        try:
            yield file
        finally:
            with _LOCK:
                file.close()


def _create(file: Any, variable: Variable) -> Any:
    (folder, name), attrs = posixpath.split(variable.name), dict(variable.attrs)
    with _LOCK:
        group = file.createGroup(folder) if folder else file
        for dim, length in zip(variable.dims, variable.shape, strict=True):
            if dim not in group.dimensions:
                group.createDimension(dim, length)
        marker = attrs.pop("_FillValue", None)
        if marker is None and variable.dtype.itemsize == 1:
            marker = False  # or the library would take 255 for missing
        target = group.createVariable(name, variable.dtype.name, variable.dims, fill_value=marker)
        target.set_auto_maskandscale(False)
        target.setncatts(attrs)
    return target


def _add_history(file: Any, images: Iterable[Image]) -> None:
    with _LOCK:
        old = {key: file.getncattr(key) for key in file.ncattrs() if key == "history"}
        if new := writing.with_history(old, images):
            file.setncatts(new)


def _get(variable: Any, box: Slices) -> np.ndarray:
    with _LOCK:
        return variable[box]


def _put(variable: Any, box: Slices, values: np.ndarray) -> None:
    with _LOCK:
        variable[box] = values


def _read_box(path: Path, name: str, box: Slices) -> np.ndarray:
    with _LOCK, _opened(path) as file:
        return file[name][box]


@remembered
def _scan(path: Path) -> dict[str, Variable]:
    import netCDF4  # noqa: F401

    check_length(path)
    with _LOCK, _opened(path) as file:
        return {variable.name: variable for variable in _within(file)}


def _within(group: Any) -> Iterator[Variable]:
    import netCDF4

    for name, stored in group.variables.items():
        attrs = {}
        for key in stored.ncattrs():
            with suppress(KeyError):  # of a type that the library lacks
                attrs[key] = stored.getncattr(key)
        plain = isinstance(stored.datatype, np.dtype | netCDF4.EnumType)
        dtype, chunks = np.dtype(stored.dtype if plain else object), stored.chunking()
        if dtype.kind == "f":  # what was never written holds this
            attrs.setdefault("_FillValue", netCDF4.default_fillvals[f"f{dtype.itemsize}"])
        chunks = tuple(chunks) if isinstance(chunks, list) else None
        path = f"{group.path}/{name}".lstrip("/")
        found = Variable(path, stored.dimensions, stored.shape, dtype, attrs, chunks)
        members = getattr(stored.datatype, "enum_dict", None)
        yield found.as_enum(members) if members else found
    for inner in group.groups.values():
        yield from _within(inner)
