"""HDF5, through h5py."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Part, Place, block_boxes
from wavemend_plugins.formats import _variables
from wavemend_plugins.formats._companions import like_the_main
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats._variables import Variable

_READ_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "flag_values")
_SPACING = "element_size_um"
# A dataset's own fill value is a marker only if it is negative or this large; others are data.
_HUGE = 2**16 - 1


class Hdf5(Format):
    """The datasets of an HDF5 file."""

    name = "HDF5"
    suffixes = (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".emd")
    signatures = (b"\x89HDF\r\n\x1a\n",)
    extra = "hdf5"
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        if start.startswith(self.signatures) or start[512:].startswith(self.signatures):
            return True
        if not start or not place.name.lower().endswith(self.suffixes):
            return False
        with place.path.open("rb") as file:  # a user block of any power of two may come first
            for power in range(10, 24):
                file.seek(1 << power)
                if file.read(8) in self.signatures:
                    return True
        return False

    def parts(self, place: Place) -> list[Part]:
        found = []

        def note(name: str, stored: Any) -> None:
            if hasattr(stored, "dtype"):
                variable = _described(name, stored)
                if variable.is_image:
                    picture = variable.dtype.kind != "b" and not stored.is_scale
                    axes = _variables.axes_of(variable, {})
                    found.append(Part(name, variable.shape, variable.meant.name, axes, picture))
                else:
                    found.append(Part(name, picture=False))

        with _opened(place.path) as file:
            file.visititems(note)
        return like_the_main(found, largest=True) or [Part("/", picture=False)]

    def read(self, place: Place, part: str) -> Image:
        with _opened(place.path) as file:
            variable, steps = _described(part, file[part]), file[part].attrs.get(_SPACING, ())
            if file[part].is_virtual:
                _refuse_absent_sources(place.path, file[part])
        axes = _variables.axes_of(variable, {})
        steps = np.ravel(steps)
        if steps.dtype.kind not in "iuf" or not (steps > 0).all():
            steps = steps[:0]
        if len(steps) == 3 and "Z" not in axes:
            axes = axes.replace("QYX", "ZYX")
        image = _variables.image_of(variable, axes, partial(_read_box, place.path, part))
        return _variables.with_spacing(image, steps.tolist(), "micrometer")

    def check(self, path: Path, image: Image) -> None:
        import h5py  # noqa: F401

    def write(self, path: Path, image: Image) -> set[str]:
        data, marker = image.data, _variables.fill_value(image)
        steps = [image.length(letter, "micrometer") for letter in image.axes if letter in "ZYX"]
        with _opened(path, "w") as file:
            target = file.create_dataset("image", data.shape, data.dtype)
            for dim, name in zip(target.dims, _variables.dimension_names(image.axes), strict=True):
                dim.label = name
            if marker is not None:
                target.attrs["_FillValue"] = marker
            if all(steps):
                target.attrs[_SPACING] = steps
            for box in block_boxes(data.shape):
                target[box] = data[box]
        spaced = all(steps) and len(steps) == len(image.spacing)
        return {"axes", *["nodata"] * (marker is not None), *["spacing"] * spaced}

    def check_edit(
        self, source: Place, path: Path, images: Mapping[str, Image]
    ) -> list[str] | None:
        with _opened(source.path) as file:
            chosen = [file[name] for name in images]
            # Writing through such a dataset would change the user's other files.
            if any(stored.is_virtual or stored.external for stored in chosen):
                return None
            lossy = [s.name for s in chosen if s.scaleoffset is not None and s.dtype.kind == "f"]
        return [f"the exact values of {name}, whose filter is lossy" for name in lossy]

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        notes = []
        shutil.copyfile(source.path, path)
        with _opened(path, "r+") as file:
            for name, image in images.items():
                target = file[name]
                read, write = target.__getitem__, target.__setitem__
                notes += _variables.replace_values(
                    _described(name, target), image.data, read, write
                )
        return notes


def _opened(path: Path, mode: str = "r") -> Any:
    import h5py

    with suppress(ModuleNotFoundError):
        import hdf5plugin  # noqa: F401  (registers Blosc, bitshuffle and other filters)
    # Without a cache, what is read back has passed through the filters.
    return h5py.File(path, mode, rdcc_nbytes=0)


def _read_box(path: Path, name: str, box: Slices) -> np.ndarray:
    with _opened(path) as file:
        return file[name][box]


def _described(name: str, stored: Any) -> Variable:
    shape = stored.shape or ()
    if len(shape) < 2 or stored.dtype.kind not in "biuf":
        return Variable(name, (), (), stored.dtype, {})
    attrs = {key: stored.attrs[key] for key in _READ_ATTRIBUTES if key in stored.attrs}
    if not 0 <= stored.fillvalue.item() < _HUGE:
        attrs.setdefault("_FillValue", stored.fillvalue)
    dims = tuple(
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in stored.dims
    )
    return Variable(name, dims, shape, stored.dtype, attrs, stored.chunks)


def _refuse_absent_sources(path: Path, stored: Any) -> None:
    """HDF5 gives the fill value for a source file that is gone, and says nothing."""
    for name in {source.file_name for source in stored.virtual_sources()} - {"."}:
        places = (path.parent / name, path.parent / Path(name).name, Path(name))
        if "%" not in name and not any(place.exists() for place in places):
            raise InputError(f"Its virtual dataset draws on {name}, which is missing.")
