"""The units of a FITS file, and their stored values, which can be written back exactly."""

import io
import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from wavemend.plugin import Image, Note, Part, StoredArray, check_size
from wavemend_plugins.formats._companions import error_power, is_companion, like_the_main, words_of
from wavemend_plugins.formats._raw import is_gzipped, open_plain, samples_at
from wavemend_plugins.formats._shared import Slices, cut_short, damaged, remembered
from wavemend_plugins.formats.fits import sky

#: FITS stores the integer types that it lacks with this BITPIX and BZERO.
OFFSET_TYPES: dict[tuple[int, float], str] = {
    (8, -128): "int8",
    (16, 2**15): "uint16",
    (32, 2**31): "uint32",
    (64, 2**63): "uint64",
}
_BLOCK, _CARD = 2880, 80
#: The standard's limit for axes and for columns.
_MOST_COUNT = 999
#: The power of the standard error that a unit holds, by ESO's HDUCLAS3 or CCDData's UTYPE.
_ERROR_KINDS = {"RMSE": 1, "MSE": 2, "INVRMSE": -1, "INVMSE": -2}
_ERROR_KINDS |= {"StdDevUncertainty": 1, "VarianceUncertainty": 2, "InverseVariance": -2}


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

    def card(self, keyword: str) -> Any:
        """Return a card's value, or None if it is absent or cannot be parsed."""
        with suppress(fits.VerifyError):
            return self.header.get(keyword)
        return None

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


@remembered
def scan(path: Path) -> list[FitsUnit]:
    """Read every header."""
    units: list[FitsUnit] = []
    with open_plain(path) as plain:
        _check_header_at(plain, 0)
    with path.open("rb") as file, opened(file) as found:
        with open_plain(path) as plain:
            _check_units(plain, found)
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
    return units


def _check_units(file: IO[bytes], found: Any) -> None:
    """Refuse a cut or a false header, at which astropy would stop without a word."""
    size = file.seek(0, io.SEEK_END)  # gzip compares its checksum on the way
    for index in itertools.count():
        try:
            place = found[index].fileinfo()
        except IndexError:
            raise damaged(f"the header of unit {index} cannot be parsed") from None
        end = place["datLoc"] + place["datSpan"]
        # The padding of the last unit may be absent.
        packed = isinstance(found[index], fits.CompImageHDU)
        if (needed := end - _BLOCK + 1 if packed else place["datLoc"] + found[index].size) > size:
            raise cut_short(needed, size)
        if end >= size or not _check_header_at(file, end):
            return


def _check_header_at(file: IO[bytes], start: int) -> bool:
    """Say whether a header begins here, and refuse one without an end or with a false count."""
    file.seek(start)
    block = file.read(_BLOCK)
    # Anything else may follow the last unit.
    if start and not b"XTENSION".startswith(block[:8]) and block[80:89] != b"BITPIX  =":
        return False
    while len(block) == _BLOCK:
        for card in (block[at : at + _CARD] for at in range(0, _BLOCK, _CARD)):
            if re.match(rb"END[ \0]{5}", card):
                return True
            count = re.match(r"(Z?NAXIS|TFIELDS) *= *(\d+)", card.decode("latin-1"))
            if count and int(count[2]) > _MOST_COUNT:
                raise damaged(f"the header at byte {start:,} has {count[1]} = {count[2]}")
        block = file.read(_BLOCK)
    raise damaged(f"the header at byte {start:,} has no end")


def parts_of(units: Sequence[FitsUnit]) -> list[Part]:
    """List the units. The pictures are declared, called SCI, or not named as something else."""
    images = [unit for unit in units if len(unit.shape) >= 2 and 0 not in unit.shape]
    pictures = (
        [unit for unit in images if unit.card("HDUCLAS2") == "DATA"]
        or [unit for unit in images if unit.name.partition(",")[0] == "SCI"]
        or [unit for unit in images if not is_companion(unit.name)]
        or images * (len(images) == 1)
    )
    names = {unit.name for unit in pictures}
    listed = [
        Part(u.name, u.shape, u.dtype.name, "YX".rjust(len(u.shape), "Q"), u.name in names)
        if len(u.shape) >= 2
        else Part(u.name, picture=False)
        for u in units
    ]
    return like_the_main(listed, largest=False)


def read(path: Path, name: str) -> Image:
    units = scan(path)
    unit = next(unit for unit in units if unit.name == name)
    pictures = [part.name for part in parts_of(units) if part.picture]
    zero, scale = unit.scaling
    blank = unit.card("BLANK") if unit.stored.kind != "f" else None
    blank = blank if isinstance(blank, int) else None
    notes, marks, offset_type = [], {}, unit.dtype.name != unit.stored.name
    if offset_type and blank is not None:
        blank += int(zero)
    # This is where `CCDData` keeps its mask. Wider units of that name hold other flags.
    mask = next((u for u in units if u.name == "MASK" and u.shape == unit.shape), None)
    if mask and mask is not unit and mask.dtype == np.uint8 and pictures == [name]:
        marks["MASK unit"] = StoredArray(partial(_nonzero, values_of(path, mask)), mask.shape, bool)
        said = "The pixels that the MASK unit marks count as missing; that unit is kept."
        notes.append(Note("mask-unit", said))
    wanted = sky.tables_of(unit.header)
    tables = [bytes_of(path, u) for u in units if u.name.partition(",")[0] in wanted]
    return Image(
        values_of(path, unit),
        axes="YX".rjust(len(unit.shape), "Q"),
        coordinates=sky.coordinates_of(unit.header, unit.shape),
        nodata=blank,
        marks=marks,
        scaling=None if offset_type or (zero, scale) == (0, 1) else (scale, zero),
        value_unit=str(unit.card("BUNIT") or ""),
        errors=_errors_of(unit, units, alone=len(pictures) == 1),
        placement={"FITS": sky.placing_cards(unit.header), "FITS tables": tables},
        format_only=("FITS header",),
        notes=tuple(notes),
    )


def bytes_of(path: Path, unit: FitsUnit) -> bytes:
    """Return a whole unit as it is stored, with its padding."""
    start, _, stop = unit.extent
    with open_plain(path) as file:
        file.seek(start)
        return file.read(stop - start).ljust(stop - start, b"\0")


def _errors_of(unit: FitsUnit, units: Sequence[FitsUnit], alone: bool) -> dict[str, int | None]:
    """Return `Image.errors`: ERR,2 for SCI,2, CCD1_VAR for CCD1, or any for the only picture."""
    found, (stem, _, version) = {}, unit.name.partition(",")
    for other in (u for u in units if u.shape == unit.shape and u is not unit):
        own = re.match(rf"{re.escape(stem)}(?![0-9])", other.name)
        rest = [word for word in words_of(other.name) if word not in words_of(stem)]
        powers = [power for word in rest if (power := error_power(word))]
        named = other.name == unit.card("ERRDATA")
        if named or (powers and (alone or own or other.name.partition(",")[2] == version != "")):
            kind = other.card("HDUCLAS3") or other.card("UTYPE")
            # VAR_POISSON is a share of the error.
            by_name = powers[0] if len(powers) == len(rest) == 1 else None
            found[other.name] = _ERROR_KINDS.get(kind) if kind else by_name
    return found


def with_offset(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert between a type and the one that stores it, exactly, by flipping the sign bit."""
    if values.dtype.kind == dtype.kind:
        return values.astype(dtype, copy=False)
    unsigned = values.astype(f"u{dtype.itemsize}")
    unsigned ^= unsigned.dtype.type(1 << (8 * dtype.itemsize - 1))
    return unsigned.view(dtype.name).astype(dtype, copy=False)


def _nonzero(flags: Any, box: Slices) -> np.ndarray:
    return flags[box] != 0


def values_of(path: Path, unit: FitsUnit) -> Any:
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
