"""MRC maps, tilt series and micrographs, through mrcfile."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Place, block_boxes
from wavemend_plugins.formats._raw import (
    copy_with_samples,
    gzipped_if_named,
    open_plain,
    plain_start,
    samples_at,
)
from wavemend_plugins.formats._shared import cut_short, damaged, mapped

_HEADER = 1024
_EXTENDED_SIZE = slice(92, 96)
# IMOD writes this stamp at byte 152, and then flags whose lowest bit says that bytes are signed.
_IMOD = 1146047817
_PLACING = ["origin", "cella", "cellb", "mx", "my", "mz", "mapc", "mapr", "maps"]
_PLACING += ["nxstart", "nystart", "nzstart"]
_DTYPES = ("int8", "int16", "uint16", "float16", "float32")


class Mrc(Format):
    """MRC and CCP4 files, plain or gzipped."""

    name = "MRC"
    suffixes = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
    extra = "mrc"
    # Older files have no signature, and are known only by their names.
    priority = -1
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        start = plain_start(start)
        named = place.name.lower().endswith(self.suffixes) and 0 in (start[2:4] or b"?")
        return start[208:211] == b"MAP" or named

    def read(self, place: Place, part: str) -> Image:
        header, offset, shape, dtype = _layout(place.path)
        volume = len(shape) > 2 and header.ispg != 0
        axes = ("ZYX" if volume else "YX").rjust(len(shape), "Q")
        order = [int(header.mapc), int(header.mapr), int(header.maps)]
        steps = [
            float(header.cella[letter]) / (int(header[f"m{letter}"]) or np.inf) for letter in "xyz"
        ]
        if sorted(order) == [1, 2, 3]:
            steps = [steps[number - 1] for number in order]
        pairs = zip("XYZ", steps, strict=True)
        spacing = {letter: step for letter, step in pairs if letter in axes and 0 < step < np.inf}
        return Image(
            samples_at(place.path, offset, shape, dtype),
            axes=axes,
            spacing=spacing,
            units=dict.fromkeys(spacing, "angstrom"),
            placement={"MRC": {key: header[key].tolist() for key in _PLACING}},
            format_only=("MRC header",),
        )

    def check(self, path: Path, image: Image) -> None:
        import mrcfile  # noqa: F401

        data = image.data
        if data.dtype.name not in _DTYPES:
            raise InputError(
                f"MRC holds {', '.join(_DTYPES)}, not {data.dtype.name}. Write .tif instead."
            )
        if len(data.shape) > 4 or not image.axes.endswith("YX"):
            raise InputError(f"MRC cannot hold axes {image.axes}. Write .tif instead.")

    def write(self, path: Path, image: Image) -> set[str]:
        import mrcfile

        data = image.data
        steps = {letter: image.length(letter, "angstrom") for letter in "XYZ"}
        mode = mrcfile.utils.mode_from_dtype(data.dtype)
        with gzipped_if_named(path) as plain:
            with mrcfile.new_mmap(plain, data.shape, mode) as file:
                file.header.label[0], file.header.nlabl = b"", 0  # it tells the time
                if len(data.shape) == 3 and image.axes[0] != "Z":
                    file.set_image_stack()
                file.voxel_size = tuple(step or 0 for step in steps.values())
                for key, value in image.placement.get("MRC", {}).items():
                    file.header[key] = value
                for box in block_boxes(data.shape):
                    file.data[box] = data[box]
            _update_statistics(plain, always=True)
            _add_labels(plain, image.history)
        spaced = all(steps.get(letter) for letter in image.spacing)
        return {*["spacing"] * spaced, *["axes"] * (not set(image.axes) & set("TC"))}

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        _, offset, _, dtype = _layout(source.path)
        with gzipped_if_named(path) as plain:
            copy_with_samples(source.path, plain, offset, image.data, dtype)
            _update_statistics(plain)
            _add_labels(plain, image.history)
        return []


def _layout(path: Path) -> tuple[Any, int, tuple[int, ...], np.dtype]:
    """Return the header, where the samples begin, and their shape and dtype."""
    import mrcfile
    from mrcfile.mrcinterpreter import MrcInterpreter

    with open_plain(path) as file:
        stored = file.read(_HEADER)
    if len(stored) < _HEADER:
        raise cut_short(_HEADER, len(stored))
    # The library would allocate whatever size the extended header claims.
    bare = bytearray(stored)
    bare[_EXTENDED_SIZE] = bytes(4)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        header = MrcInterpreter(io.BytesIO(bare), permissive=True, header_only=True).header.copy()
    header.nsymbt = np.frombuffer(stored[_EXTENDED_SIZE], header.nsymbt.dtype)[0]
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if min(shape) < 1 or header.nsymbt < 0:
        raise damaged(f"its header gives the shape {shape} and {header.nsymbt} further bytes")
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    if dtype == np.int8 and stamp == _IMOD and not flags & 1:
        dtype = np.dtype(np.uint8)
    return header, _HEADER + int(header.nsymbt), tuple(map(int, shape)), dtype


def _add_labels(path: Path, lines: tuple[str, ...]) -> None:
    """Put each line into the next of the header's ten labels, while one is free."""
    header = _layout(path)[0]
    for line in lines:
        used = max((n + 1 for n, label in enumerate(header.label) if label.strip()), default=0)
        if used < len(header.label):
            header.label[used], header.nlabl = line.encode("ascii", "replace")[:80], used + 1
    with path.open("r+b") as file:
        file.write(header.tobytes())


def _update_statistics(path: Path, always: bool = False) -> None:
    """Bring the header's extremes, mean and deviation up to date, unless it leaves them open."""
    header, offset, shape, dtype = _layout(path)
    if header.dmax < header.dmin and not always:
        return
    data, blocks = mapped(path, offset, shape, dtype), []
    for box in block_boxes(data.shape):
        values = data[box].astype(float)
        if (values := values[np.isfinite(values)]).size:
            blocks.append((values.size, values.min(), values.max(), values.mean(), values.var()))
    if not blocks:
        return
    counts, lows, highs, means, variances = np.array(blocks).T
    header, mean = header.copy(), np.average(means, weights=counts)
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
    if always or header.rms >= 0:
        header.rms = np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5
    with path.open("r+b") as file:
        file.write(header.tobytes())
