"""The files of microscope makers, through bioio and the reader that the user has installed."""

import re
import threading
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Note, Part, Place, StoredArray, check_size
from wavemend_plugins.formats._shared import Reopening, Slices, named_axes

#: By suffix: the package with the reader, and how the files begin if that is known.
_READERS = {
    ".czi": ("bioio-czi", rb"ZISRAWFILE"),
    ".nd2": ("bioio-nd2", rb"\xda\xce\xbe\x0a"),
    ".lif": ("bioio-lif", rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0"),
    ".dv": ("bioio-dv", rb".{96}(\xa0\xc0|\xc0\xa0)"),
    ".r3d": ("bioio-dv", b""),
    ".sldy": ("bioio-sldy", b""),
    **dict.fromkeys((".oib", ".oif", ".oir", ".zvi"), ("bioio-bioformats", b"")),
}
# A reader has one current scene, and some hold one position in the file.
_LOCK = threading.RLock()


class Vendor(Format):
    """CZI, ND2, LIF and the like, with a part for each scene. They are read, and never written."""

    name = "microscope file"
    suffixes = tuple(_READERS)
    converts_to = ".ome.tif"
    extra = "bioio"
    # A DeltaVision file's mark is two bytes, which any other file may have by chance.
    priority = -2

    def claims(self, place: Place, start: bytes) -> bool:
        return bool(start and _suffix_of(place.name, start))

    def parts(self, place: Place) -> list[Part]:
        reader, parts = _opened(place.path), []
        for number, name in enumerate(_names(reader)):
            scene = _scene(reader, number)
            axes = named_axes(scene.dims)  # a line scan has none
            parts.append(Part(name, scene.shape, scene.dtype.name, axes, picture=bool(axes)))
        return parts

    def read(self, place: Place, part: str) -> Image:
        reader = _opened(place.path)
        number = _names(reader).index(part)
        scene = _scene(reader, number)
        axes, sizes = named_axes(scene.dims), reader.physical_pixel_sizes
        spacing = {letter: abs(getattr(sizes, letter) or 0) for letter in "ZYX"}
        interval = reader.time_interval if "T" in axes else None
        spacing["T"] = interval.total_seconds() if interval else 0
        spacing = {a: float(step) for a, step in spacing.items() if a in axes and step > 0}
        names = tuple(map(str, reader.channel_names or ()))
        read = partial(_computed, Reopening(_lazy, place.path, number, opened=scene.data))
        data: Any = StoredArray(read, scene.shape, scene.dtype, scene.data.chunksize)
        if "S" in axes and reader.__module__.startswith("bioio_czi"):
            # Zeiss stores blue first, and that reader's lazy array repeats it for every colour.
            check_size(scene.shape, scene.dtype)
            data = _scene(reader, number, whole=True).values[..., [2, 1, 0, 3][: scene.sizes["S"]]]
        return Image(
            data,
            axes=axes,
            spacing=spacing,
            units={letter: "second" if letter == "T" else "micrometer" for letter in spacing},
            channel_names=names if len(names) == scene.sizes.get("C", 1) else (),
            colour="rgb" if scene.sizes.get("S") == 3 else "",
            format_only=("the maker's metadata",),
        )


def _suffix_of(name: str, start: bytes) -> str:
    """Return the suffix that a file has by its content, or else by its name."""
    marked = (s for s, (_, mark) in _READERS.items() if mark and re.match(mark, start, re.DOTALL))
    named = (s for s, (_, mark) in _READERS.items() if not mark and name.lower().endswith(s))
    return next(marked, "") or next(named, "")


def _opened(path: Path) -> Any:
    with path.open("rb") as file:
        suffix = _suffix_of(path.name, file.read(1024))
    package = _READERS[suffix][0]
    module = package.replace("-", "_")
    said = (
        "{suffix} files need a reader.",
        'Install it with: pip install "wavemend[bioio]" {package}',
    )
    absent = InputError(Note("reader-absent", *said, suffix=suffix, package=package))
    if find_spec("bioio") is None:
        raise absent
    from bioio import BioImage
    from bioio_base.exceptions import UnsupportedFileFormatError

    if find_spec(module) is not None:  # bioio itself would go by the name
        return import_module(module).Reader(path)
    try:
        return BioImage(path).reader
    except UnsupportedFileFormatError:
        raise absent from None


def _names(reader: Any) -> list[str]:
    """Return the scenes' own names, or their numbers if those cannot serve."""
    names = list(map(str, reader.scenes))
    usable = len(set(names)) == len(names) and not any(re.search(r"^\d*$|[][]", n) for n in names)
    return names if usable else [str(number) for number in range(len(names))]


def _scene(reader: Any, number: int, whole: bool = False) -> Any:
    """Return a `DataArray`, lazy unless ``whole``, with tiles stitched and no needless axes."""
    reader.set_scene(number)
    scene = reader.xarray_data if whole else reader.xarray_dask_data
    if scene.sizes.get("M", 1) > 1:
        with suppress(NotImplementedError):
            scene = reader.mosaic_xarray_data if whole else reader.mosaic_xarray_dask_data
    scene = scene.squeeze(
        [dim for dim, n in scene.sizes.items() if n == 1 and dim not in ("Y", "X")]
    )
    return scene.transpose(..., "Y", "X", "S", missing_dims="ignore")


def _lazy(path: Path, number: int) -> Any:
    return _scene(_opened(path), number).data


def _computed(sliced: Reopening, box: Slices) -> np.ndarray:
    with _LOCK:
        return np.asarray(sliced(box).compute(scheduler="synchronous"))
