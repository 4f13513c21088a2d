"""FITS, through astropy. The first image is read; the other units are carried over."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.plugin import Format, Image, InputError, Place, check_size
from wavemend_plugins.formats._shared import cut_short

# FITS stores the integer types that it lacks with this BZERO.
_OFFSET_TYPES = {
    (8, -128): "int8",
    (16, 2**15): "uint16",
    (32, 2**31): "uint32",
    (64, 2**63): "uint64",
}


@dataclass(frozen=True)
class _Native:
    header: Any
    index: int
    before: bytes
    after: bytes


class Fits(Format):
    """FITS, through astropy."""

    name = "FITS"
    suffixes = (".fits", ".fit", ".fts")
    signatures = (b"SIMPLE  =",)
    extra = "fits"

    def read(self, place: Place, part: str) -> Image:
        return _read(place.path)[0]

    def check(self, path: Path, image: Image) -> None:
        _check(image)

    def write(self, path: Path, image: Image) -> set[str]:
        return _write(path, image, None)

    def edit(self, source: Place, path: Path, images: Mapping[str, Image]) -> list[str]:
        (image,) = images.values()
        _write(path, image, _read(source.path)[1])
        return []


def _read(path: Path) -> tuple[Image, Any]:
    """Read the stored values of the first image, so that they can be written back exactly."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(path, memmap=False, do_not_scale_image_data=True, uint=False) as units:
            unit = next((u for u in units if u.is_image and len(u.shape) >= 2), None)
            if unit is None:
                raise InputError("It has no image with two or more axes.")
            header, place = unit.header.copy(), unit.fileinfo()
            size = check_size(unit.shape, f"u{abs(header['BITPIX']) // 8}")
            compressed = isinstance(unit, fits.CompImageHDU)
            if not compressed and place["datLoc"] + size > path.stat().st_size:
                raise cut_short(place["datLoc"] + size, path.stat().st_size)
            pixels, index = np.asarray(unit.data), units.index(unit)
            if compressed and "SIMPLE" in header:
                _as_extension(header)
    with path.open("rb") as file:
        before = file.read(place["hdrLoc"])
        file.seek(place["datLoc"] + place["datSpan"])
        after = file.read()
    blank = header.get("BLANK") if pixels.dtype.kind != "f" else None
    zero, scale = header.get("BZERO", 0), header.get("BSCALE", 1)
    notes = ["The compressed image is written back uncompressed."] if compressed else []
    if scale == 1 and (header["BITPIX"], zero) in _OFFSET_TYPES:
        pixels = _flip_sign_bit(pixels, _OFFSET_TYPES[header["BITPIX"], zero])
        blank = None if blank is None else blank + int(zero)
    elif (zero, scale) != (0, 1):
        notes.append(f"Values are as stored; the physical value is {zero} + {scale} × value.")
    return Image(
        data=pixels,
        axes="YX".rjust(pixels.ndim, "Q"),
        nodata=blank,
        format_only=("FITS header", *(["further FITS units"] if before or after else [])),
        notes=tuple(notes),
    ), _Native(header, index, before, after)


def _check(image: Image) -> None:
    """Refuse the floats that FITS lacks."""
    dtype = image.data.dtype
    if dtype.kind == "b" or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
        raise InputError(f"FITS cannot hold {dtype.name}. Write .tif or .npy instead.")


def _write(path: Path, image: Image, native: Any) -> set[str]:
    """Write the image between the other units of its source, under its header as it was."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    pixels = np.asarray(image.data)
    bits, zero = next((k for k, n in _OFFSET_TYPES.items() if n == pixels.dtype.name), (0, 0))
    if zero:
        pixels = _flip_sign_bit(pixels, "u1" if bits == 8 else f"i{bits // 8}")
    native = native or _Native(_new_header(pixels, zero, image.nodata), 0, b"", b"")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        # An astropy unit would rescale the values and rearrange the cards.
        with path.open("wb") as file:
            file.write(native.before + native.header.tostring().encode("ascii", "replace"))
            file.write(np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).data)
            file.write(bytes(-pixels.nbytes % 2880) + native.after)
        if "CHECKSUM" in native.header or "DATASUM" in native.header:
            with fits.open(path, "update", do_not_scale_image_data=True, uint=False) as units:
                units[native.index].add_checksum()
                units.flush(output_verify="ignore")
    return {"native", *(["nodata"] if "BLANK" in native.header else [])}


def _new_header(stored: np.ndarray, zero: int, nodata: float | None) -> Any:
    from astropy.io import fits

    header = fits.PrimaryHDU(stored).header
    if zero:
        header.update(BSCALE=1, BZERO=zero)
    if nodata is not None and stored.dtype.kind != "f" and float(nodata).is_integer():
        header["BLANK"] = int(nodata) - zero
    return header


def _as_extension(header: Any) -> None:
    """A compressed image may have the header of the primary unit that it once was."""
    for key in ("SIMPLE", "EXTEND"):
        header.remove(key, ignore_missing=True)
    header.set("XTENSION", "IMAGE", before=0)
    header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
    header.set("GCOUNT", 1, after="PCOUNT")


def _flip_sign_bit(pixels: np.ndarray, dtype: str) -> np.ndarray:
    """Add or subtract half the range of an integer type, exactly."""
    unsigned = pixels.astype(f"u{pixels.dtype.itemsize}")
    unsigned ^= unsigned.dtype.type(1 << (8 * pixels.dtype.itemsize - 1))
    return unsigned.view(dtype)
