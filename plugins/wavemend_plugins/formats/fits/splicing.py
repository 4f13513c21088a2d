"""Writing FITS card by card, since astropy would rescale values and respell headers."""

import io
import re
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from wavemend.plugin import Image, Note, check_size
from wavemend_plugins.formats._raw import copy_bytes, in_file_order, open_plain
from wavemend_plugins.formats._shared import plain_scaling
from wavemend_plugins.formats.fits.units import (
    OFFSET_TYPES,
    FitsUnit,
    opened,
    scan,
    values_of,
    with_offset,
)

_BLOCK, _CARD = 2880, 80
# The cards that say how a compressed image lies in its table.
_TABLE = re.compile(
    rb"(XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(TYPE|FORM|UNIT)\d+|ZCMPTYPE|ZQUANTIZ"
    rb"|Z(NAME|VAL|TILE)\d+|ZDITHER0|ZSCALE|ZZERO) *="
)
# The cards that say how a plain image lies in its unit.
_STRUCTURE = re.compile(rb"(SIMPLE|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|EXTEND) *=")
_PUNCTUATION = b":;<=>?@[\\]^_`"


def write_new(path: Path, images: Mapping[str, Image]) -> set[str]:
    """Write a unit for each image, compressed if the name ends in .fz; return the fields kept."""
    packed, kept = path.suffix.lower() == ".fz", {"nodata", "scaling", "coordinates"}
    with path.open("wb") as file:
        for name, image in images.items():
            stored, keywords = _storage(image)
            stem, _, version = name.rpartition(",") if re.search(r",\d+$", name) else (name, "", "")
            primary = not file.tell() and (len(images) == 1 or name in ("PRIMARY", "0"))
            if not primary and not name.isdecimal():
                keywords |= {"EXTNAME": _ascii(stem)} | (
                    {"EXTVER": int(version)} if version else {}
                )
            blank = np.broadcast_to(np.zeros((), stored), image.data.shape)
            header = (fits.PrimaryHDU if primary else fits.ImageHDU)(blank).header
            text = header.tostring(endcard=False, padding=False)
            text += "".join(fits.Card(*entry).image for entry in keywords.items())
            text += "".join([*image.placement.get("FITS", ()), "END".ljust(_CARD)])
            cards = _cards(text.encode("ascii", "replace")) + _history(image)
            if not primary and not file.tell():
                file.write(fits.PrimaryHDU().header.tostring().encode())
            _write_image(file, cards, image.data, stored, packed)
            fields = {"nodata": "BLANK" in keywords, "coordinates": "FITS" in image.placement}
            fields["scaling"] = image.scaling is None or plain_scaling(image) is not None
            kept -= {field for field, held in fields.items() if not held}
        tables = (table for i in images.values() for table in i.placement.get("FITS tables", ()))
        file.writelines(dict.fromkeys(tables))
    return kept


def _storage(image: Image) -> tuple[np.dtype, dict[str, Any]]:
    """Return the type that stores an image, and the keywords that lead back to its values."""
    dtype, nodata = image.data.dtype, image.nodata
    bits, zero = next((k for k, n in OFFSET_TYPES.items() if n == dtype.name), (0, 0))
    kind = dtype.kind if not zero else "u" if bits == 8 else "i"
    scale, offset = plain_scaling(image) or (1, 0)
    keywords: dict[str, Any] = {"BSCALE": scale, "BZERO": offset + scale * zero}
    keywords = {} if list(keywords.values()) == [1, 0] else keywords
    if nodata is not None and kind != "f" and float(nodata).is_integer():
        keywords["BLANK"] = int(nodata) - zero
    if image.value_unit:
        keywords["BUNIT"] = _ascii(image.value_unit)
    return np.dtype(f">{kind}{dtype.itemsize}"), keywords


def write_copy(source: Path, path: Path, images: Mapping[str, Image]) -> list[str]:
    """Copy a file with the data of some units replaced; return notes."""
    notes, packed = [], path.suffix.lower() == ".fz"
    # What a compressed file leaves plain is meant to be so, as are the tables of a WCS.
    pack_all = packed and source.suffix.lower() != ".fz"
    with open_plain(source) as old, path.open("wb") as new:
        for unit in scan(source):
            image, plain = images.get(unit.name), unit.compression is None
            other = plain and len(unit.shape) > 1 and all(unit.shape) and "ARR" not in unit.name
            if image is None and not (pack_all and other):
                continue
            start, data_start, stop = unit.extent
            copy_bytes(old, new, start - old.tell())
            cards = _cards(old.read(data_start - start)) + (_history(image) if image else [])
            old.seek(stop)
            if image and not plain:
                notes += _recompress(new, unit, cards, image)
            else:
                data = image.data if image else values_of(source, unit)
                _write_image(new, cards, data, unit.stored, packed)
        shutil.copyfileobj(old, new)
    return notes


def _write_image(
    file: IO[bytes], cards: list[bytes], data: Any, stored: np.dtype, packed: bool
) -> None:
    """Write an image with the cards of a plain unit, or its compressed form as fpack would."""
    if not packed:
        pieces = (with_offset(values, stored).tobytes() for values in in_file_order(data))
        _write_unit(file, cards, pieces)
        return
    check_size(data.shape, stored)
    fresh, table, _ = _compressed(with_offset(np.asarray(data), stored), "RICE_1", None)
    fresh = [card for card in fresh if not card.startswith((b"EXTNAME", b"BSCALE", b"BZERO"))]
    if cards[0].startswith(b"SIMPLE"):
        file.write(fits.PrimaryHDU().header.tostring().encode())
        fresh = [
            card for card in fresh if not card.startswith((b"ZTENSION", b"ZPCOUNT", b"ZGCOUNT"))
        ]
        fresh.append(fits.Card("ZSIMPLE", True).image.encode())
    _write_unit(file, fresh + [card for card in cards if not _STRUCTURE.match(card)], [table])


def _history(image: Image) -> list[bytes]:
    lines = (piece for line in image.history for piece in textwrap.wrap(_ascii(line), _CARD - 8))
    return [f"HISTORY {line}".ljust(_CARD).encode() for line in lines]


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)


def _cards(header: bytes) -> list[bytes]:
    """Return the cards before END."""
    cards = [header[at : at + _CARD] for at in range(0, len(header), _CARD)]
    return cards[: next(n for n, card in enumerate(cards) if re.match(rb"END[ \0]{5}", card))]


def _recompress(file: IO[bytes], unit: FitsUnit, cards: list[bytes], image: Image) -> list[str]:
    assert unit.compression is not None
    values = with_offset(np.asarray(image.data), unit.stored)
    fresh, table, algorithm = _compressed(values, *unit.compression)
    # The checksums of the image before compression no longer hold, nor does a code for NaN.
    stale = (b"ZHECKSUM", b"ZDATASUM", *[b"ZBLANK "] * (values.dtype.kind == "f"))
    kept = [card for card in cards if not _TABLE.match(card) and not card.startswith(stale)]
    _write_unit(file, [*filter(_TABLE.match, fresh), *kept], [table])
    notes: list[str] = []
    if any(card.startswith(stale[:2]) for card in cards):
        said = "Unit {unit} no longer has the checksums of its uncompressed image."
        notes.append(Note("not-kept", said, unit=unit.name))
    if algorithm != unit.compression[0]:
        said = "Unit {unit} is compressed losslessly with {new}, as {old} would alter known pixels."
        notes.append(Note("recoded", said, unit=unit.name, new=algorithm, old=unit.compression[0]))
    return notes


def _compressed(
    values: np.ndarray, algorithm: str, tile: tuple[int, ...] | None
) -> tuple[list[bytes], bytes, str]:
    """Return the cards and the table of a lossless unit, and the algorithm that made it."""
    values = values.astype(values.dtype.name)
    exact = values.dtype.kind != "f" or algorithm.startswith("GZIP")
    for name in dict.fromkeys([algorithm] * exact + ["GZIP_2"]):
        # Each algorithm has types and ranges that it refuses or spoils.
        with suppress(*[Exception] * (name != "GZIP_2")):
            memory = io.BytesIO()
            fits.CompImageHDU(
                values, compression_type=name, tile_shape=tile, quantize_level=0.0
            ).writeto(memory)
            written = memory.getvalue()
            with opened(io.BytesIO(written)) as found:
                place = found[1].fileinfo()
                if np.array_equal(found[1].data, values, equal_nan=True):
                    cards = _cards(written[place["hdrLoc"] : place["datLoc"]])
                    return cards, written[place["datLoc"] :], name
    raise ValueError("no compression keeps these values")


def _write_unit(file: IO[bytes], cards: list[bytes], data: Iterable[bytes]) -> None:
    """Write a header and its data, with any checksum cards brought up to date."""

    def header() -> bytes:
        text = b"".join(cards) + b"END".ljust(_CARD)
        return text + b" " * (-len(text) % _BLOCK)

    def update(key: str, value: str) -> None:
        for number, card in enumerate(cards):
            if card.startswith(f"{key:8}=".encode()):
                cards[number] = fits.Card(key, value).image.encode()

    start, total, rest = file.tell(), 0, b""
    file.write(header())
    summed = any(card.startswith((b"CHECKSUM=", b"DATASUM =")) for card in cards)
    for piece in data:
        file.write(piece)
        if summed:
            piece = rest + piece
            total, rest = _sum(piece, total), piece[len(piece) // 4 * 4 :]
    file.write(bytes(-(file.tell() - start) % _BLOCK))
    if summed:
        total = _sum(rest.ljust(4, b"\0"), total)
        update("DATASUM", str(total))
        update("CHECKSUM", "0" * 16)
        update("CHECKSUM", _as_letters(~_sum(header(), total) & 0xFFFFFFFF))
        file.seek(start)
        file.write(header())
        file.seek(0, io.SEEK_END)


def _sum(data: bytes, total: int) -> int:
    """Add the whole 32-bit words of ``data`` in ones' complement."""
    total += int(np.frombuffer(data, ">u4", len(data) // 4).sum(dtype=np.uint64))
    return total and (total - 1) % 0xFFFFFFFF + 1


def _as_letters(value: int) -> str:
    """Spread each byte over four letters or digits, as in appendix J of the FITS standard."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [48 + byte // 4 + byte % 4, *[48 + byte // 4] * 3]
        for first in (0, 2):
            while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
                codes[first : first + 2] = codes[first] + 1, codes[first + 1] - 1
        columns.append(codes)
    text = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    return text[-1] + text[:-1]
