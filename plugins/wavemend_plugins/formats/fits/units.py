"""The units of a FITS file, and their stored values, which can be written back exactly."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from wavemend.plugin import Image, Part, StoredArray, check_size
from wavemend_plugins.formats._companions import like_the_main
from wavemend_plugins.formats._raw import is_gzipped, samples_at
from wavemend_plugins.formats._shared import Slices, cut_short

#: FITS stores the integer types that it lacks with this BITPIX and BZERO.
OFFSET_TYPES: dict[tuple[int, float], str] = {
    (8, -128): "int8",
    (16, 2**15): "uint16",
    (32, 2**31): "uint32",
    (64, 2**63): "uint64",
}
_WCS = re.compile(
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)\d|(CD|PC|PV|PS)\d+_\d+|WCSAXES|WCSNAME|RADESYS|EQUINOX"
    r"|(LON|LAT)POLE|SPECSYS|REST(FRQ|WAV))[A-Z]?|[AB]P?_(ORDER|\d+_\d+)|RADECSYS|(DATE|MJD)-OBS"
)


@dataclass(frozen=True)
class FitsUnit:
    """A header and its data. What is no image has the shape ``()``."""

    index: int
    name: str
    header: Any
    shape: tuple[int, ...]
    #: Where its header and its data begin, and where it ends.
    extent: tuple[int, int, int]
    #: The algorithm and the tile's shape, if it is compressed.
    compression: tuple[str, tuple[int, ...]] | None

    @property
    def stored(self) -> np.dtype:
        bits = self.header["BITPIX"]
        return np.dtype("u1" if bits == 8 else f">{'i' if bits > 0 else 'f'}{abs(bits) // 8}")

    @property
    def scaling(self) -> tuple[float, float]:
        return self.header.get("BZERO", 0), self.header.get("BSCALE", 1)

    @property
    def dtype(self) -> np.dtype:
        """The stored type, or the one that its offset stands for."""
        zero, scale = self.scaling
        name = OFFSET_TYPES.get((self.header["BITPIX"], zero)) if scale == 1 else None
        return np.dtype(name or self.stored.name)


@contextmanager
def opened(source: Any, **options: Any) -> Iterator[Any]:
    """Open a file with astropy, which is to leave the values as they are stored."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(source, do_not_scale_image_data=True, uint=False, **options) as found:
            yield found


def scan(path: Path) -> list[FitsUnit]:
    """Read every header."""
    units: list[FitsUnit] = []
    with path.open("rb") as file, opened(file) as found:
        counts = Counter(unit.name for unit in found)
        for index, unit in enumerate(found):
            name = f"{unit.name},{unit.ver}" if counts[unit.name] > 1 else unit.name
            if not unit.name or name in (earlier.name for earlier in units):
                name = str(index)
            place, compression = unit.fileinfo(), None
            if isinstance(unit, fits.CompImageHDU):
                compression = (unit.compression_type, tuple(map(int, unit.tile_shape)))
            extent = (place["hdrLoc"], place["datLoc"], place["datLoc"] + place["datSpan"])
            shape = tuple(unit.shape) if unit.is_image else ()
            units.append(FitsUnit(index, name, unit.header.copy(), shape, extent, compression))
    # astropy stops without a word at a cut. The padding of the last unit may be absent.
    needed, size = units[-1].extent[2] - 2879, path.stat().st_size
    if is_gzipped(path):
        samples_at(path, 0, (0,), np.dtype("u1"))
    elif size < needed:
        raise cut_short(needed, size)
    return units


def parts_of(units: Sequence[FitsUnit]) -> list[Part]:
    science = any(unit.name.partition(",")[0] == "SCI" and unit.shape for unit in units)
    listed = [
        Part(
            unit.name,
            unit.shape,
            unit.dtype.name,
            "YX".rjust(len(unit.shape), "Q"),
            not science or unit.name.startswith("SCI"),
        )
        if len(unit.shape) >= 2
        else Part(unit.name, picture=False)
        for unit in units
    ]
    return like_the_main(listed, largest=False)


def read(path: Path, name: str) -> Image:
    units = scan(path)
    unit = next(unit for unit in units if unit.name == name)
    zero, scale = unit.scaling
    blank = unit.header.get("BLANK") if unit.stored.kind != "f" else None
    blank = blank if isinstance(blank, int) else None
    notes, marks = [], {}
    if unit.dtype.name != unit.stored.name:
        blank = None if blank is None else blank + int(zero)
    elif (zero, scale) != (0, 1):
        notes.append(f"Values are as stored; the physical value is {zero} + {scale} × value.")
    if mask := _mask_of(unit, units):
        flags = _values(path, mask)
        marks["MASK unit"] = StoredArray(partial(_nonzero, flags), mask.shape, bool)
        notes.append("The pixels that the MASK unit marks count as missing; that unit is kept.")
    return Image(
        _values(path, unit),
        axes="YX".rjust(len(unit.shape), "Q"),
        nodata=blank,
        marks=marks,
        placement={
            "FITS": [card.image for card in unit.header.cards if _WCS.fullmatch(card.keyword)]
        },
        format_only=("FITS header",),
        notes=tuple(notes),
    )


def with_offset(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert between a type and the one that stores it, exactly, by flipping the sign bit."""
    if values.dtype.kind == dtype.kind:
        return values.astype(dtype, copy=False)
    unsigned = values.astype(f"u{dtype.itemsize}")
    unsigned ^= unsigned.dtype.type(1 << (8 * dtype.itemsize - 1))
    return unsigned.view(dtype.name).astype(dtype, copy=False)


def _mask_of(unit: FitsUnit, units: Sequence[FitsUnit]) -> FitsUnit | None:
    """Return the unit in which `CCDData` keeps this one's mask. Wider ones hold other flags."""
    mask = next((u for u in units if u.name == "MASK" and u.shape == unit.shape), None)
    pictures = [part.name for part in parts_of(units) if part.picture]
    fitting = mask and mask.dtype == np.uint8 and pictures == [unit.name] and "BUNIT" in unit.header
    return mask if fitting and mask is not unit else None


def _nonzero(flags: Any, box: Slices) -> np.ndarray:
    return flags[box] != 0


def _values(path: Path, unit: FitsUnit) -> Any:
    if unit.compression is None:
        stored = samples_at(path, unit.extent[1], unit.shape, unit.stored)
    else:
        check_size(unit.compression[1], unit.stored)
        read = partial(_decompressed, path, unit.index)
        stored = StoredArray(read, unit.shape, unit.stored, unit.compression[1])
        if is_gzipped(path) or math.prod(unit.compression[1]) == math.prod(unit.shape):
            stored = np.asarray(stored)
    if isinstance(stored, np.ndarray):
        return with_offset(stored, unit.dtype)
    read = partial(_converted, stored, unit.dtype)
    return StoredArray(read, unit.shape, unit.dtype, unit.compression and unit.compression[1])


def _converted(stored: Any, dtype: np.dtype, box: Slices) -> np.ndarray:
    return with_offset(stored[box], dtype)


def _decompressed(path: Path, index: int, box: Slices) -> np.ndarray:
    with path.open("rb") as file, opened(file) as found:
        return np.array(found[index].section[box])
