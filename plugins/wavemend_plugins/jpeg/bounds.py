"""The intervals of coefficients that lack their lower bits, in the layout of `BlockDct`."""

from collections.abc import Sequence

import numpy as np

from wavemend.plugin import Intervals
from wavemend_plugins.jpeg.coefficients import UNSEEN, Plane
from wavemend_plugins.jpeg.transform import ZIGZAG, BlockDct

Blocks = tuple[slice, slice]

#: Small magnitudes are likelier, so the estimate lies at this share of an AC interval.
_WITHIN = 0.42
#: The energy of a photograph's coefficients falls with this power of their frequency.
_FALL = 3.0
#: The energy of the first AC coefficients over that of the steps between DC values.
_FIRST_SHARE = 0.15
#: Edges and texture have more energy than the first coefficients tell of. All these constants are
#: set on the cut files of ``benchmarks/jpeg.py``.
_BEYOND = 3.0
_FREQUENCIES = np.maximum(np.hypot(*np.divmod(ZIGZAG, 8)), 1).astype(np.float32)


def limits(plane: Plane, blocks: Blocks | tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest value of each coefficient of some blocks, in steps."""
    values, unknown = plane.values[blocks].astype(np.float32), plane.unknown[blocks]
    width = np.where(
        unknown == UNSEEN, np.float32(np.inf), (1 << unknown.astype(np.int32)) - np.float32(1)
    )
    width = np.broadcast_to(width, values.shape).astype(np.float32)
    # The bits of DC values are those of two's complement, and all others those of the magnitude.
    down, up = values <= 0, values >= 0
    down[..., 0], up[..., 0] = unknown[..., 0] == UNSEEN, True
    return values - np.where(down, width, 0), values + np.where(up, width, 0)


def intervals_of(planes: Sequence[Plane], blocks: Blocks) -> Intervals:
    """Return the intervals of some blocks of components that have one size."""
    parts = []
    for plane in planes:
        values, (low, high) = plane.values[blocks], limits(plane, blocks)
        reach = (high - low) / 2
        middle = 2 * np.where(np.isfinite(reach), reach, 0)
        estimate = values + np.sign(values) * np.float32(_WITHIN) * middle
        estimate[..., 0] = values[..., 0] + middle[..., 0] / 2
        # The values are whole steps, which the solver's are not.
        estimate, reach = estimate * plane.steps, (reach + 0.5 * (reach > 0)) * plane.steps
        parts.append([as_bands(a) for a in (estimate, reach, _sizes(estimate, reach, plane.steps))])
    estimate, reach, sizes = np.array(parts, np.float32).swapaxes(0, 1)
    return Intervals(estimate, reach, BlockDct(), sizes)


def as_bands(blocks: np.ndarray) -> np.ndarray:
    """Return blocks (rows, columns, 64 in zigzag order) as a band for each frequency."""
    rows, columns = blocks.shape[:2]
    natural = blocks[..., np.argsort(ZIGZAG)].reshape(rows, columns, 8, 8)
    return natural.transpose(2, 0, 3, 1).reshape(8 * rows, 8 * columns)


def as_blocks(bands: np.ndarray) -> np.ndarray:
    """Undo `as_bands`."""
    rows, columns = bands.shape[0] // 8, bands.shape[1] // 8
    natural = bands.reshape(8, rows, 8, columns).transpose(1, 3, 0, 2)
    return natural.reshape(rows, columns, 64)[..., ZIGZAG]


def _sizes(estimate: np.ndarray, reach: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the mean square to expect of each coefficient, from what is known of its block.

    That is its first AC coefficients, and the steps from its level to those of its neighbours.
    """
    levels = np.pad(estimate[..., 0], 1, mode="edge")
    around = (levels[:-2, 1:-1], levels[2:, 1:-1], levels[1:-1, :-2], levels[1:-1, 2:])
    slopes = _FIRST_SHARE * np.mean([(other - estimate[..., 0]) ** 2 for other in around], axis=0)
    weights = np.isfinite(reach[..., 1:]) * _FREQUENCIES[1:] ** -1
    energy = (estimate[..., 1:] ** 2 * _FREQUENCIES[1:] ** _FALL * weights).sum(axis=-1)
    energy = (energy + slopes) / (weights.sum(axis=-1) + 1)
    smooth = np.pad(energy, 1, mode="edge")
    energy = 0.6 * energy + 0.1 * (
        smooth[:-2, 1:-1] + smooth[2:, 1:-1] + smooth[1:-1, :-2] + smooth[1:-1, 2:]
    )
    sizes = _BEYOND * (energy + steps[1] ** 2)[..., None] * _FREQUENCIES**-_FALL
    # The sound file has rounded those that are small beside their step to zero.
    return sizes**2 / (sizes + steps**2 / 16)
