"""NIfTI-1 and NIfTI-2, through nibabel."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Affine, Coordinates, Format, Image, InputError, Place
from wavemend_plugins.formats._raw import (
    copy_with_samples,
    gzipped_if_named,
    open_plain,
    plain_start,
    samples_at,
)
from wavemend_plugins.formats._shared import cut_short, damaged, plain_scaling

_AXES = "XYZTCQQ"
#: By their codes in ``xyzt_units``.
_UNITS = {1: "meter", 2: "millimeter", 3: "micrometer"}
_UNITS |= {8: "second", 16: "millisecond", 24: "microsecond"}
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
        codes = int(header["xyzt_units"])
        space, time = _UNITS.get(codes & 7), _UNITS.get(codes & 56)
        steps = zip(axes[:4], map(float, header.get_zooms()), strict=False)
        spacing = {letter: step for letter, step in steps if 0 < step < np.inf}
        units = {letter: time if letter == "T" else space for letter in spacing}
        slope, start = (float(header[key]) for key in ("scl_slope", "scl_inter"))
        scaling = (slope, start if np.isfinite(start) else 0.0)
        scaled = np.isfinite(slope) and slope and scaling != (1, 0) and not colours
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
            scaling=scaling if scaled else None,
            coordinates=_coordinates(header, "S" * bool(colours) + axes, space),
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
        new = kind(data, None, dtype=data.dtype)
        header, world = new.header, image.coordinates.world
        time = next((code for code, unit in _UNITS.items() if unit == image.units.get("T")), 0)
        header["xyzt_units"] = time + 2 * bool(metric and any(steps))
        header["pixdim"][1:5] = [step or 1.0 for step in (*steps, image.spacing.get("T"))]
        kept = {"axes", "spacing", "coordinates"}
        if placing := image.placement.get("NIfTI"):
            for key, value in placing.items():
                header[key] = value
        elif isinstance(world, Affine) and world.space == "patient":
            header.set_sform(world.matrix, "scanner")
            header.set_qform(world.matrix, "scanner")
        else:  # both codes stay 0, which claims no sides
            kept.remove("coordinates")
        if scaling := plain_scaling(image):
            header.set_slope_inter(*scaling)
            kept.add("scaling")
        if image.classes:
            header.set_intent("label")
        _describe(header, image)
        with gzipped_if_named(path) as plain, plain.open("wb") as file:
            new.to_stream(file)
        return kept

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        header, offset, dtype = _header(source.path)
        with gzipped_if_named(path) as plain:
            copy_with_samples(source.path, plain, offset, image.data, dtype, "F")
            _describe(header, image)
            with plain.open("r+b") as file:
                file.write(header.binaryblock)
        return []


def _describe(header: Any, image: Image) -> None:
    """Add the history to the header's description, if its 80 bytes have room."""
    for line in image.history:
        text = b"; ".join(filter(None, [header["descrip"].item(), line.encode()]))
        if len(text) < header["descrip"].itemsize:
            header["descrip"] = text


def _coordinates(header: Any, axes: str, unit: str | None) -> Coordinates:
    """Return the affine that nibabel prefers. With both codes 0, the file claims no place."""
    with suppress(Exception):  # nibabel refuses a quaternion that is none
        if header["sform_code"] > 0 or header["qform_code"] > 0:
            fixed = header.copy()
            fixed["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
            matrix = fixed.get_best_affine()
            matrix[:3] *= {"meter": 1e3, "micrometer": 1e-3}.get(unit or "", 1)
            if np.isfinite(matrix).all() and np.linalg.det(matrix):
                own = tuple(axes.index(letter) if letter in axes else None for letter in "XYZ")
                return Coordinates(world=Affine("patient", own, matrix))
    return Coordinates()


def _header(path: Path) -> tuple[Any, int, np.dtype]:
    """Return the header, where the samples begin, and their dtype; colours are bytes."""
    import nibabel

    with open_plain(path) as file:
        start = file.read(nibabel.Nifti2Header.sizeof_hdr)
    kind = nibabel.Nifti2Header if start[4:8] == b"n+2\0" else nibabel.Nifti1Header
    if len(start) < kind.sizeof_hdr:
        raise cut_short(kind.sizeof_hdr, len(start))
    header = kind(start[: kind.sizeof_hdr], check=False)
    if min(header.get_data_shape(), default=0) < 1:
        raise damaged(f"its header gives the shape {header.get_data_shape()}")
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
