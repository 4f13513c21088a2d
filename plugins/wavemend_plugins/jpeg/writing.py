"""Writing coefficients as a sound sequential JPEG, and reading that through libjpeg."""

import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wavemend.plugin import check_cancelled
from wavemend_plugins.jpeg import kernels
from wavemend_plugins.jpeg.entropy import codes_of
from wavemend_plugins.jpeg.segments import (
    DHT,
    DQT,
    SOF0,
    SOF1,
    SOS,
    Frame,
    segment,
    standard_tables,
)

#: The most blocks in a unit of several components (T.81 B.2.3).
_LARGEST_UNIT = 10


def encode(
    frame: Frame,
    steps: Sequence[np.ndarray],
    planes: Sequence[np.ndarray],
    metadata: Iterable[bytes],
) -> bytes:
    """Return a file with these segments and these blocks, each plane as (rows, columns, 64)."""
    wide = max(own.max() for own in steps) > 255
    tables = list(dict.fromkeys(own.astype(">u2" if wide else "u1").tobytes() for own in steps))
    parts = [b"\xff\xd8", *metadata]
    parts += [segment(DQT, bytes([16 * wide + n]) + table) for n, table in enumerate(tables)]
    header = bytes([8]) + frame.rows.to_bytes(2) + frame.columns.to_bytes(2) + bytes([len(planes)])
    for component, own in zip(frame.components, steps, strict=True):
        table = tables.index(own.astype(">u2" if wide else "u1").tobytes())
        header += bytes([component.name, 16 * component.across + component.down, table])
    parts.append(segment(SOF1 if wide else SOF0, header))
    parts += [segment(DHT, bytes([key]) + table) for key, table in standard_tables().items()]
    numbers = list(range(len(planes)))
    together = sum(c.down * c.across for c in frame.components) <= _LARGEST_UNIT
    for group in [numbers] if together else [[number] for number in numbers]:
        chosen = b"".join(
            bytes([frame.components[n].name, 17 * _table_for(n, frame)]) for n in group
        )
        parts.append(segment(SOS, bytes([len(group)]) + chosen + bytes([0, 63, 0])))
        parts += _scan(frame, planes, group)
    return b"".join([*parts, b"\xff\xd9"])


def decode(file: bytes) -> np.ndarray:
    """Return the pixels that libjpeg makes of a file, as they are stored."""
    from PIL import JpegImagePlugin

    with JpegImagePlugin.JpegImageFile(io.BytesIO(file)) as picture:
        return np.asarray(picture)


def _table_for(number: int, frame: Frame) -> int:
    return int(number > 0 and len(frame.components) == 3)


def _scan(frame: Frame, planes: Sequence[np.ndarray], group: list[int]) -> Iterator[bytes]:
    """Yield the coded data of some components, a row of units at a time."""
    shapes = [(frame.components[n].down, frame.components[n].across) for n in group]
    rows, columns = frame.units
    if len(group) == 1:
        shapes, (rows, columns) = [(1, 1)], frame.blocks(group[0])
    owners = np.repeat(np.arange(len(group)), [down * across for down, across in shapes])
    codes = np.zeros((len(group), 2, 256), np.int64)
    for owner, kind in np.ndindex(codes.shape[:2]):
        table = standard_tables()[16 * kind + _table_for(group[owner], frame)]
        for symbol, code, length in codes_of(table):
            codes[owner, kind, symbol] = code << 8 | length
    sizes, state = np.frexp(np.arange(2048))[1].astype(np.int64), np.zeros(2 + len(group), np.int64)
    out = np.empty(columns * len(owners) * kernels.LONGEST_BLOCK + 8, np.uint8)
    for row in range(rows):
        check_cancelled()
        units = [
            planes[number][row * down : (row + 1) * down, : columns * across]
            .reshape(down, columns, across, 64)
            .swapaxes(0, 1)
            .reshape(columns, -1, 64)
            for number, (down, across) in zip(group, shapes, strict=True)
        ]
        blocks = np.concatenate(units, axis=1).reshape(-1, 64)
        yield out[: kernels.encode_blocks(blocks, codes, owners, sizes, state, out)].tobytes()
    held, count = state[:2].tolist()
    if count:
        yield bytes([(held << 8 - count | 255 >> count) & 255]).replace(b"\xff", b"\xff\0")
