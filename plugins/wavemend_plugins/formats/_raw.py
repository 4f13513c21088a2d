"""Files whose samples lie in plain runs of bytes, as they are or within gzip."""

import gzip
import math
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from wavemend.plugin import block_boxes, check_cancelled, check_size
from wavemend_plugins.formats._shared import cut_short, mapped

_GZIP = b"\x1f\x8b\x08"
_PIECE = 1 << 22
# The default of 9 takes several times as long on noisy samples, to save a per cent.
_GZIP_LEVEL = 6


def plain_start(start: bytes) -> bytes:
    """Return a file's first bytes, unpacked if they are gzip's."""
    if not start.startswith(_GZIP):
        return start
    try:
        return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(start, 1024)
    except zlib.error:
        return b""


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(3) == _GZIP


def open_plain(path: Path) -> IO[bytes]:
    """Open a file for reading, through gzip if it needs that."""
    return cast(IO[bytes], gzip.open(path)) if is_gzipped(path) else path.open("rb")


def samples_at(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Any = "C"
) -> Any:
    """Return a run of samples: lazily, unless gzip leaves no way to seek."""
    if not is_gzipped(path):
        return mapped(path, offset, shape, dtype, order)
    size, found = check_size(shape, dtype), bytearray()
    with gzip.open(path) as file:
        reached = file.seek(offset)
        while piece := file.read(min(_PIECE, size - len(found))):
            found += piece
        while file.read(_PIECE):  # the checksum comes at the very end
            check_cancelled()
    if len(found) < size:
        raise cut_short(offset + size, reached + len(found))
    return np.frombuffer(found, dtype, math.prod(shape)).reshape(shape, order=order)


def in_file_order(data: Any, order: str = "C") -> Iterator[np.ndarray]:
    """Yield blocks of an array whose samples, in C order, follow each other as a file's do."""
    step = -1 if order == "F" else 1
    for box in block_boxes(data.shape[::step]):
        values = np.asarray(data[box[::step]])
        yield values.T if order == "F" else values


def copy_bytes(source: IO[bytes], target: IO[bytes], count: int) -> None:
    while count > 0 and (piece := source.read(min(count, _PIECE))):
        check_cancelled()
        count -= target.write(piece)


def copy_with_samples(
    source: Path, target: Path, offset: int, data: Any, dtype: np.dtype, order: str = "C"
) -> None:
    """Write an unpacked copy of ``source`` with other samples from ``offset`` on."""
    with open_plain(source) as old, target.open("wb") as new:
        copy_bytes(old, new, offset)
        for values in in_file_order(data, order):
            new.write(np.ascontiguousarray(values, dtype).data)
        old.seek(new.tell())
        shutil.copyfileobj(old, new)


@contextmanager
def gzipped_if_named(path: Path) -> Iterator[Path]:
    """Yield where to write the plain file, which becomes ``path``."""
    if path.suffix.lower() != ".gz":
        yield path
        return
    plain = path.with_suffix("")
    yield plain
    with plain.open("rb") as old, gzip.GzipFile(path, "wb", _GZIP_LEVEL, mtime=0) as new:
        copy_bytes(old, cast(IO[bytes], new), plain.stat().st_size)
    plain.unlink()
