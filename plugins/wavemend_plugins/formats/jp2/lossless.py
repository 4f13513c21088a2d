"""A lossless codestream from OpenJPEG's encoder, a tile at a time."""

import struct
from collections.abc import Callable, Sequence
from typing import BinaryIO

import imagecodecs
import numpy as np

from wavemend.plugin import InputError, check_cancelled
from wavemend_plugins.jpeg2000.markers import EOC, SOT, main_segments

COM = 0x64
_SIZ, _COD, _QCD = 0x51, 0x52, 0x5C
_LEVELS = 5


def write_codestream(
    file: BinaryIO,
    read: Callable[[slice, slice], np.ndarray],
    shape: tuple[int, int],
    tile: tuple[int, int],
    depths: Sequence[tuple[int, bool]],
    rgb: bool,
    comments: Sequence[bytes] = (),
) -> None:
    """Encode the (rows, columns, components) that ``read`` gives, with these bits and signs.

    The encoder makes only whole images. So the sides of ``tile`` must be powers of two, unless it
    is the image: a tile is then coded exactly as if it lay at the origin.
    """
    size = struct.pack(">H8IH", 0, *shape[::-1], 0, 0, *tile[::-1], 0, 0, len(depths))
    size += b"".join(bytes([bits - 1 | signed << 7, 1, 1]) for bits, signed in depths)
    corners = [(y, x) for y in range(0, shape[0], tile[0]) for x in range(0, shape[1], tile[1])]
    main = b""
    for number, (top, left) in enumerate(corners):
        check_cancelled()
        rows, columns = (
            slice(top, min(top + tile[0], shape[0])),
            slice(left, min(left + tile[1], shape[1])),
        )
        stream = _encoded(read(rows, columns), depths, rgb and len(set(depths[:3])) == 1)
        segments = list(main_segments(stream, 0))
        coding = b"".join(_segment(code, body) for code, body in segments if code in (_COD, _QCD))
        if number == 0:
            main = coding
            file.write(b"\xff\x4f" + _segment(_SIZ, size) + main)
            file.writelines(_segment(COM, body) for body in comments)
        start = 2 + sum(4 + len(body) for _, body in segments) + 12
        part = (b"" if coding == main else coding) + stream[start:-2]
        file.write(SOT + struct.pack(">HHIBB", 10, number, 12 + len(part), 0, 1) + part)
    file.write(EOC)


def _segment(code: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, code, len(body) + 2) + body


def _encoded(values: np.ndarray, depths: Sequence[tuple[int, bool]], rgb: bool) -> bytes:
    """Return a codestream with the coefficients that components of these depths have.

    Depth and sign only set the level that is subtracted first, so each component is shifted to the
    middle of one common depth.
    """
    half = np.array([1 << bits - 1 for bits, _ in depths], np.int32)
    middle = half * [not signed for _, signed in depths]
    bits = max(8, *(bits for bits, _ in depths))
    shifted = np.clip(values - middle, -half, half - 1) + (1 << bits - 1)
    samples = shifted.astype(np.uint8 if bits == 8 else np.uint16)
    stream = imagecodecs.jpeg2k_encode(
        samples,
        codecformat="j2k",
        planar=False,
        bitspersample=bits,
        resolutions=min(_LEVELS + 1, min(samples.shape[:2]).bit_length()),
        reversible=True,
        mct=rgb,
    )
    again = imagecodecs.jpeg2k_decode(stream, planar=False)
    if not np.array_equal(again.reshape(samples.shape), samples):
        raise InputError("The JPEG 2000 encoder did not keep these values. Write .tif instead.")
    return bytes(stream)
