"""Finding groups of similar patches, and their Wiener estimates.

An image is flat, with its channels one after the other, and has `slack` spare floats at its end:
the kernels read and write whole rows of eight. A patch is named by the index of its first pixel.
Callers bring the room to work in, since code that allocates is slow to compile.
"""

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.patch_groups import simd
from wavemend_plugins.patch_groups.simd import SIDE, WIDE, shifted

# A candidate's key is the leading bits of its distance, then its place in a 64×64 window.
_PLACE_BITS = 12
_NEVER = 2**31 - 1
# The floats in a cache line.
_LINE = 16


def slack(columns: int) -> int:
    """Return how many floats must follow an image of this width."""
    return SIDE * columns + WIDE


def padded(count: int) -> int:
    """Round up to whole rows of a wide block."""
    return -(-count // WIDE) * WIDE


def match(
    image: np.ndarray,
    shape: tuple[int, ...],
    size: int,
    window: tuple[int, int],
    leaders: np.ndarray,
    corners: np.ndarray,
    count: int,
) -> np.ndarray:
    """Return the ``count`` patches nearest to each leader, in the window at its corner."""
    (high, wide), stride = window, padded(window[1])
    rows, columns = np.divmod(np.arange(high * stride, dtype=np.int32), stride)
    places = np.where(columns < wide, rows * stride + columns, np.int32(_NEVER))
    distances = np.empty((high + SIDE) * stride, np.float32)
    found = min(count, high * wide)
    groups = np.empty((leaders.size, found + 1), np.int32)
    room = (distances, distances.view(np.int32), places, rows * shape[2] + columns)
    _match(image, shape[0], shape[1], shape[2], size, high, stride, leaders, corners, *room, groups)
    return groups.take(np.arange(count) % found, axis=1)


@kernel(allocates=False)
def _match(
    image: np.ndarray,
    channels: int,
    rows: int,
    columns: int,
    size: int,
    high: int,
    stride: int,
    leaders: np.ndarray,
    corners: np.ndarray,
    distances: np.ndarray,
    keys: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Fill all but the last column of ``groups``. ``keys`` are the bits of ``distances``."""
    pixels, sums, wanted = simd.address(image), simd.address(distances), groups.shape[1] - 1
    for g in range(leaders.size):
        corner = corners[g]
        for dy in range(0, high, SIDE):
            for dx in range(0, stride, WIDE):
                block = simd.filled_wide(0.0)
                for c in range(channels):
                    for row in range(c * rows, c * rows + size):
                        own = shifted(pixels, leaders[g] + row * columns)
                        others = shifted(pixels, corner + (dy + row) * columns + dx)
                        for i in range(size):
                            block = simd.add_squared_differences(
                                block, shifted(others, i), columns, own[i]
                            )
                simd.store(shifted(sums, dy * stride + dx), stride, block)
        itself = np.int32(leaders[g] - corner)
        for i in range(places.size):
            key = np.int32(keys[i] & -(1 << _PLACE_BITS)) | places[i]
            keys[i] = -1 if (offsets[i] == itself) & (places[i] != _NEVER) else key
        # The keys differ, so bisection finds a limit with exactly `wanted` of them below it.
        low, above, limit, count = -1, _NEVER, np.int32(-1), np.int32(0)
        while count != wanted and low < above:
            middle = (low + above) >> 1
            limit, count = np.int32(middle), np.int32(0)
            for i in range(places.size):
                count = np.int32(count + (keys[i] <= limit))
            low, above = (middle + 1, above) if count < wanted else (low, middle)
        taken = 0
        for i in range(places.size):
            groups[g, taken] = corner + offsets[i]
            taken += (keys[i] <= limit) & (taken < wanted)


def shrink_room(channels: int, size: int, count: int) -> tuple[int, int, np.ndarray]:
    """Return where the patch starts in a row of `shrink`'s matrix, the row's length, and room.

    The room starts on a cache line, since a wide row that straddles two takes twice as long.
    """
    square, length = padded(count), padded(channels * size**2)
    stride = square + length + WIDE
    room = np.zeros(count * (stride + SIDE) + length * square + _LINE, np.float32)
    return square, stride, room[-room.ctypes.data // room.itemsize % _LINE :]


@kernel(allocates=False)
def shrink(
    image: np.ndarray,
    needed: np.ndarray,
    columns: int,
    groups: np.ndarray,
    variance: float,
    share: float,
    taper: np.ndarray,
    weigh: bool,
    square: int,
    stride: int,
    room: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up, with weights, what each group's Wiener filter takes from its ``needed`` patches.

    For centred patches X that is r(XXᵀ + rI)⁻¹X, where r is ``variance`` for each patch, or
    ``share`` of the trace if that is more. ``sums`` has a row for each channel, and one for the
    weights, which are added if ``weigh`` is set. ``taper`` weighs a patch's pixels; it has
    sixteen columns, and a further row of ones.
    """
    size, count, channels = taper.shape[0] - 1, groups.shape[1], sums.shape[0] - 1
    length, least = channels * size * size, count * variance + 1e-20
    pixels, totals, window = simd.address(image), simd.address(sums), simd.address(taper)
    # A row of the matrix has room for a row of XXᵀ, then holds a patch. The factor's diagonal
    # blocks and Xᵀ follow the last.
    matrix = simd.address(room)
    patches, diagonals = shifted(matrix, square), shifted(matrix, count * stride)
    flipped = shifted(diagonals, count * SIDE)
    for g in range(groups.shape[0]):
        for k in range(count):
            target = shifted(patches, k * stride)
            for c in range(channels):
                source = shifted(pixels, groups[g, k] + c * needed.size)
                for _ in range(size):
                    simd.copy_row(source, target)
                    if size > SIDE:
                        simd.copy_row(shifted(source, SIDE), shifted(target, SIDE))
                    source, target = shifted(source, columns), shifted(target, size)
        for j in range(0, length, SIDE):
            total = simd.filled(0.0)
            for i in range(0, count, SIDE):
                block = simd.load(shifted(patches, i * stride + j), stride)
                total = simd.add_scaled(total, 1.0, block)
            total = simd.column_sums(total)
            for i in range(0, count, SIDE):
                place = shifted(patches, i * stride + j)
                block = simd.add_scaled(simd.load(place, stride), -1 / count, total)
                simd.store(place, stride, block)
                simd.store(shifted(flipped, j * square + i), square, simd.transposed(block))
        for i in range(0, count, SIDE):
            for j in range(i & -WIDE, count, WIDE):
                wide = simd.filled_wide(0.0)
                for k in range(length):
                    line = shifted(flipped, k * square)
                    wide = simd.add_outer(wide, shifted(line, i), shifted(line, j))
                simd.store(shifted(matrix, i * stride + j), stride, wide)
        trace = 0.0
        for i in range(count):
            trace += matrix[i * stride + i]
        ridge = np.float32(least if least > share * trace else share * trace)
        for i in range(count):
            matrix[i * stride + i] += ridge
        # Factoring [XXᵀ + rI | X] row by row leaves [U | U⁻ᵀX].
        for i in range(0, count, SIDE):
            diagonal = shifted(diagonals, i * SIDE)
            for j in range(i & -WIDE, square + length, WIDE):
                place = shifted(matrix, i * stride + j)
                wide = simd.load_wide(place, stride)
                for k in range(i):
                    line = shifted(matrix, k * stride)
                    wide = simd.subtract_outer(wide, shifted(line, i), 1, shifted(line, j))
                if j <= i:
                    simd.store(place, stride, wide)
                    block = simd.load(shifted(matrix, i * stride + i), stride)
                    simd.store(diagonal, SIDE, simd.cholesky(block, ridge))
                simd.store(place, stride, simd.solve_lower(wide, diagonal, SIDE))
        for i in range(count - SIDE, -1, -SIDE):
            factor, diagonal = shifted(matrix, i * stride), shifted(diagonals, i * SIDE)
            for j in range(0, length, WIDE):
                place = shifted(patches, i * stride + j)
                wide = simd.load_wide(place, stride)
                for k in range(i + SIDE, count):
                    wide = simd.subtract_outer(
                        wide, shifted(factor, k), stride, shifted(patches, k * stride + j)
                    )
                simd.store(place, stride, simd.solve_upper(wide, diagonal, SIDE))
        for k in range(count):
            for x in range(0, size * needed[groups[g, k]], SIDE):
                source, step, gain = shifted(patches, k * stride + x), size, ridge
                for c in range(channels + weigh):
                    if c == channels:
                        source, step, gain = shifted(window, 2 * SIDE * size), 0, np.float32(1)
                    target = shifted(totals, groups[g, k] + x + c * sums.shape[1])
                    for y in range(size):
                        simd.add_row(target, gain, shifted(window, 2 * SIDE * y + x), source)
                        source, target = shifted(source, step), shifted(target, columns)
