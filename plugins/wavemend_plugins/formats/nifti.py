"""NIfTI-1 and NIfTI-2, through nibabel."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Place
from wavemend_plugins.formats._raw import (
    copy_with_samples,
    gzipped_if_named,
    open_plain,
    plain_start,
    samples_at,
)

_AXES = "XYZTCQQ"
_UNITS = {"meter": "meter", "mm": "millimeter", "micron": "micrometer"}
_UNITS |= {"sec": "second", "msec": "millisecond", "usec": "microsecond"}
_LABELS = (1002, 1003)
_PLACING = ["pixdim", "xyzt_units", "qform_code", "sform_code"]
_PLACING += [f"quatern_{letter}" for letter in "bcd"]
_PLACING += [f"{kind}_{letter}" for kind in ("qoffset", "srow") for letter in "xyz"]


class Nifti(Format):
    """NIfTI in a single file, plain or gzipped. The array is nibabel's, with X first."""

    name = "NIfTI"
    suffixes = (".nii", ".nii.gz")
    extra = "nifti"
    streams = True

    def claims(self, place: Place, start: bytes) -> bool:
        start = plain_start(start)
        return start[344:348] == b"n+1\0" or start[4:8] == b"n+2\0"

    def read(self, place: Place, part: str) -> Image:
        header, offset, dtype = _header(place.path)
        shape, colours = tuple(map(int, header.get_data_shape())), len(header.get_data_dtype())
        axes = _AXES[: len(shape)]
        space, time = header.get_xyzt_units()
        steps = zip(axes[:4], map(float, header.get_zooms()), strict=False)
        spacing = {letter: step for letter, step in steps if 0 < step < np.inf}
        units = {letter: _UNITS.get(time if letter == "T" else space) for letter in spacing}
        slope, start = header.get_slope_inter()
        scaled = slope is not None and (slope, start or 0) != (1, 0)
        note = f"Values are as stored; the physical value is {start} + {slope} × value."
        return Image(
            samples_at(place.path, offset, (colours,) * bool(colours) + shape, dtype, "F"),
            axes="S" * bool(colours) + axes,
            colour="rgb" * bool(colours),
            alpha=colours == 4,
            spacing=spacing,
            units={letter: unit for letter, unit in units.items() if unit},
            classes=int(header["intent_code"]) in _LABELS,
            placement={"NIfTI": {key: header[key].copy() for key in _PLACING}},
            format_only=("NIfTI header with the orientation",),
            notes=(note,) * scaled,
        )

    def check(self, path: Path, image: Image) -> None:
        import nibabel  # noqa: F401

        dtype = image.data.dtype
        if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
            raise InputError(f"NIfTI cannot hold {dtype.name}. Write .tif or .npy instead.")
        if "S" in image.axes and (image.colour, dtype) != ("rgb", np.uint8):
            raise InputError("NIfTI holds colours only as 8-bit RGB. Write .tif instead.")
        _places(image.axes)

    def write(self, path: Path, image: Image) -> set[str]:
        import nibabel

        places = _places(image.axes)
        rank, data = max(places) + 1, np.asarray(image.data)
        if "S" in image.axes:
            colours = np.ascontiguousarray(np.moveaxis(data, image.axes.index("S"), -1))
            data = colours.view([(name, "u1") for name in "RGBA"[: colours.shape[-1]]])[..., 0]
        data = data.reshape(data.shape + (1,) * (rank - data.ndim))
        data = np.moveaxis(data, range(len(places)), places)
        metric = all(image.length(letter) for letter in image.spacing if letter in "XYZ")
        steps = [image.length(a, "millimeter") if metric else image.spacing.get(a) for a in "XYZ"]
        kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
        new = kind(data, np.diag([*(step or 1.0 for step in steps), 1.0]), dtype=data.dtype)
        time = next((short for short, unit in _UNITS.items() if unit == image.units.get("T")), None)
        new.header.set_xyzt_units("mm" if metric and any(steps) else None, time)
        new.header["pixdim"][4] = image.spacing.get("T", 1.0)
        if placing := image.placement.get("NIfTI"):
            new = kind(data, None, new.header)  # an affine would overrule the header
            for key, value in placing.items():
                new.header[key] = value
        if image.classes:
            new.header.set_intent("label")
        with gzipped_if_named(path) as plain, plain.open("wb") as file:
            new.to_stream(file)
        return {"axes", "spacing"}

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        _, offset, dtype = _header(source.path)
        with gzipped_if_named(path) as plain:
            copy_with_samples(source.path, plain, offset, image.data, dtype, "F")
        return []


def _header(path: Path) -> tuple[Any, int, np.dtype]:
    """Return the header, where the samples begin, and their dtype; colours are bytes."""
    import nibabel

    with open_plain(path) as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    kind = nibabel.Nifti2Header if start[4:8] == b"n+2\0" else nibabel.Nifti1Header
    header = kind(start[: kind.sizeof_hdr], check=False)
    if min(header.get_data_shape(), default=0) < 1:
        raise InputError(f"Its header is damaged: it gives the shape {header.get_data_shape()}.")
    dtype = header.get_data_dtype()
    offset = max(header.get_data_offset(), kind.single_vox_offset)
    return header, offset, dtype[0] if dtype.names else dtype


def _places(axes: str) -> list[int]:
    """Return the axis of the file for each of an image's. Unknown ones take those left free."""
    axes = axes.replace("S", "")
    free = [place for place, letter in enumerate(_AXES) if letter == "Q" or letter not in axes]
    if axes.count("Q") > len(free):
        raise InputError(f"NIfTI cannot hold axes {axes}. Write .tif instead.")
    return [free.pop(0) if letter == "Q" else _AXES.index(letter) for letter in axes[::-1]][::-1]
