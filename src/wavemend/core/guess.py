"""The starting guess: a quick, smooth fill by pushing means up a pyramid and pulling them down."""

import numpy as np

from wavemend.core.jit import kernel
from wavemend.core.transform import Transform


def rough_fill(values: np.ndarray, lost: np.ndarray, origin: tuple[int, ...] = ()) -> np.ndarray:
    """Return float32 ``values`` (channels, *spatial) with the lost ones taken from nearby.

    For a crop that starts at ``origin``, the pyramid's cells are those of the whole plane.
    """
    corner = np.array((0, 0, 0, *origin)[-3:])
    filled = np.array(values, np.float32, order="C")
    for channel, holes in zip(filled, lost, strict=True):
        if holes.all():
            channel[...] = 0
        elif holes.any():
            volume = (1,) * (3 - channel.ndim) + channel.shape
            _fill(channel.reshape(volume), np.array(holes, order="C").reshape(volume), corner)
    return filled


def rough_coefficients(
    values: np.ndarray, lost: np.ndarray, transform: Transform, origin: tuple[int, ...] = ()
) -> np.ndarray:
    """Return ``values`` with lost details at 0 and lost low-pass samples taken from nearby."""
    coefficients = np.where(lost, 0, values)
    band = transform.bands(transform.image_shape(values.shape[1:]))[0]
    region, corner = (slice(None), *band.region), tuple(start >> band.level for start in origin)
    for low, holes in zip(coefficients[region], lost[region], strict=True):
        if holes.any() and not holes.all():
            # The fill is float32, so it gets values without their offset and magnitude.
            centre = np.median(low[~holes])
            size = np.abs(low[~holes] - centre).max() or 1
            unit = np.where(holes, 0, (low - centre) / size)
            filled = rough_fill(unit[None], holes[None], corner)[0]
            low[holes] = filled[holes].astype(float) * size + centre
    return coefficients


def _fill(values: np.ndarray, lost: np.ndarray, corner: np.ndarray) -> None:
    if (corner % 2).any():
        front = [(odd, 0) for odd in corner % 2]
        padded = np.pad(values, front)
        _fill(padded, np.pad(lost, front, constant_values=True), corner - corner % 2)
        values[...] = padded[tuple(slice(odd, None) for odd in corner % 2)]
        return
    shape = tuple((length + 1) // 2 for length in values.shape)
    coarse, counts = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    _pool(values, lost, coarse, counts)
    empty = counts == 0
    coarse /= np.maximum(counts, 1)
    if empty.any():
        _fill(coarse, empty, corner // 2)
    _interpolate(coarse, lost, values)


@kernel(allocates=False)
def _pool(values: np.ndarray, lost: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    """Add up and count the known values of each 2×2×2 cell."""
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            row, holes = values[z, y], lost[z, y]
            total, count = sums[z // 2, y // 2], counts[z // 2, y // 2]
            for x in range(row.size):
                total[x >> 1] += np.float32(0) if holes[x] else row[x]
                count[x >> 1] += np.float32(0) if holes[x] else np.float32(1)


@kernel
def _interpolate(coarse: np.ndarray, lost: np.ndarray, values: np.ndarray) -> None:
    """Set each lost value to the linear interpolation of the coarse cells around it."""
    depth, rows, columns = coarse.shape
    line = np.empty(columns, np.float32)
    for z in range(values.shape[0]):
        near_z, far_z = z // 2, min(max(z // 2 + 2 * (z % 2) - 1, 0), depth - 1)
        for y in range(values.shape[1]):
            near_y, far_y = y // 2, min(max(y // 2 + 2 * (y % 2) - 1, 0), rows - 1)
            a, b = coarse[near_z, near_y], coarse[near_z, far_y]
            c, d = coarse[far_z, near_y], coarse[far_z, far_y]
            for x in range(columns):
                line[x] = (9 * a[x] + 3 * (b[x] + c[x]) + d[x]) / 16
            row, holes = values[z, y], lost[z, y]
            for x in range(row.size):
                if holes[x]:
                    far_x = min(max((x >> 1) + 2 * (x & 1) - 1, 0), columns - 1)
                    row[x] = 0.75 * line[x >> 1] + 0.25 * line[far_x]
