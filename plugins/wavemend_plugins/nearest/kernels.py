"""The loop of the nearest method."""

import numpy as np

from wavemend.plugin import kernel

# A source that agrees with the channels that a pixel still has beats any that does not.
_AGREEMENT = 1e6


@kernel
def adopt_sources(
    sources: np.ndarray,
    order: np.ndarray,
    guide: np.ndarray,
    data: np.ndarray,
    lost: np.ndarray,
    shape: np.ndarray,
    spacing: np.ndarray,
    pull: float,
) -> int:
    """Let each pixel p in ``order`` take a neighbour's source s if that costs less; count those.

    The cost is ‖guide[p] − guide[s]‖² (1 + pull ‖p − s‖²). Pixels are flat indices into ``shape``.
    """
    rows, columns = shape[1], shape[2]
    changes = 0
    for pixel in order:
        z, y, x = pixel // (rows * columns), pixel // columns % rows, pixel % columns
        best, least = sources[pixel], 1e300
        for step in range(27):
            turn = (step + 13) % 27  # the pixel's own source comes first, and so wins a tie
            k, j, i = z + turn // 9 - 1, y + turn // 3 % 3 - 1, x + turn % 3 - 1
            if not (0 <= k < shape[0] and 0 <= j < rows and 0 <= i < columns):
                continue
            source = sources[(k * rows + j) * columns + i]
            if step and source == best:
                continue
            cost = 0.0
            for channel in range(len(guide)):
                cost += (guide[channel, pixel] - guide[channel, source]) ** 2
            for channel in range(len(data)):
                if not lost[channel, pixel]:
                    cost += _AGREEMENT * (data[channel, pixel] - data[channel, source]) ** 2
            distance = (
                (spacing[0] * (source // (rows * columns) - z)) ** 2
                + (spacing[1] * (source // columns % rows - y)) ** 2
                + (spacing[2] * (source % columns - x)) ** 2
            )
            cost *= 1 + pull * distance
            if cost < least:
                best, least = source, cost
        changes += best != sources[pixel]
        sources[pixel] = best
    return changes
