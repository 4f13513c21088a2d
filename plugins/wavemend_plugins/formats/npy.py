"""NumPy's files. Pickles are never loaded."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from wavemend.plugin import Format, Image, InputError, Place, block_boxes
from wavemend_plugins.formats._shared import cut_short, mapped


class Npy(Format):
    """A NumPy array. Its axes are guessed from its shape."""

    name = "NPY"
    suffixes = (".npy",)
    signatures = (b"\x93NUMPY",)
    holds, streams = "arrays", True

    def read(self, place: Place, part: str) -> Image:
        return Image(mapped(place.path, *_header(place.path)))

    def write(self, path: Path, image: Image) -> set[str]:
        _write(path, image.data, image.data.dtype, "C")
        return set()

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        _write(path, image.data, *_header(source.path)[2:])
        return []


class Npz(Format):
    """Wavelet coefficients, of which some are lost. wavemend reads these itself."""

    name = "coefficient file"
    suffixes = (".npz",)
    signatures = (b"PK\3\4",)
    holds, priority = "coefficients", -1

    def read(self, place: Place, part: str) -> Image:
        raise InputError("It is an .npz or ZIP archive, not an image. Save an array as .npy.")


def _header(path: Path) -> tuple[int, tuple[int, ...], np.dtype, str]:
    """Return where the samples begin, and their shape, dtype and order."""
    with path.open("rb") as file:
        first, size = npy.read_magic(file)[0] == 1, path.stat().st_size
        length = int.from_bytes(file.read(2 if first else 4), "little")
        if file.tell() + length > size:
            raise cut_short(file.tell() + length, size)
        file.seek(npy.MAGIC_LEN)
        read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran, dtype = read(file)
        if dtype.hasobject:
            raise InputError(
                "It holds pickled Python objects, which are not safe to load. Save a numeric array."
            )
        return file.tell(), shape, dtype, "F" if fortran else "C"


def _write(path: Path, data: Any, dtype: np.dtype, order: str) -> None:
    header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": order == "F"}
    step = -1 if order == "F" else 1
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header | {"shape": tuple(data.shape)})
        for box in block_boxes(data.shape[::step]):
            values = data[box[::step]]
            file.write(np.ascontiguousarray(values.T if order == "F" else values, dtype).data)
