"""An additive multilevel preconditioner, after Bramble, Pasciak and Xu.

Each level holds the quadratic B-splines of twice the previous width that lie wholly inside the
holes. Their energy is therefore the same everywhere, and narrow holes need no level at all.
"""

import math

import numpy as np

_TAPS = np.array([1, 3, 3, 1]) / 4


class Multilevel:
    """The levels for holes shaped (z, y, x), in a vector of the pixels at ``places``, or of all.

    The splines continue that vector, level by level.

    Attributes
    ----------
    nodes : for each spline, the offsets of four taps within a row, then where each row starts
    levels : for each level, its first node, the one after its last, and its number of rows
    weights : for each level, the taps' weights, row by row
    gains : for each level, one over a spline's energy
    diagonal : the energy of a single pixel
    """

    def __init__(
        self,
        holes: np.ndarray,
        places: np.ndarray | None,
        couplings: tuple[float, ...],
        order: int,
        tension: float,
    ) -> None:
        splines, widths = [np.ones(1)] * 3, np.ones(3)
        self.diagonal = _energy(splines, np.array(couplings), order, tension) or 1.0
        start, stop = 0, holes.size if places is None else places.size
        tables, weights, gains = [], [], []
        while holes.size > 1:
            # Only the most strongly coupled axes are halved, which evens out unequal spacing.
            strengths = np.where(np.greater(holes.shape, 1), couplings / widths**2, 0)
            halved = strengths > strengths.max() / 2.5
            taps = [_taps(length, half) for length, half in zip(holes.shape, halved, strict=True)]
            strides = holes.shape[1] * holes.shape[2], holes.shape[2], 1
            for axis in np.flatnonzero(halved).tolist():
                holes = _halved(holes, axis)
                splines[axis] = _widened(splines[axis])
                widths[axis] *= 2
            flat = np.flatnonzero(holes)
            if flat.size == 0:
                break
            indices = np.unravel_index(flat, holes.shape)
            z, y, x = (taps[axis][indices[axis]] * strides[axis] for axis in range(3))
            wz, wy, wx = (_TAPS if half else np.ones(1) for half in halved)
            rows = (z[:, : wz.size, None] + y[:, None, : wy.size]).reshape(flat.size, -1) + x[:, :1]
            rows = rows if places is None else start + places.searchsorted(rows)
            tables.append(np.column_stack([x - x[:, :1], rows]))
            weights.append(np.outer(np.outer(wz, wy), np.pad(wx, (0, 4 - wx.size))))
            active = np.where(np.greater(holes.shape, 1) | halved, couplings, 0)
            gains.append(1 / _energy(splines, active, order, tension))
            places, start, stop = flat, stop, stop + flat.size
        most = max(map(len, weights), default=1)
        self.gains, self.weights = np.array(gains, float), np.zeros((len(gains), most, 4))
        self.nodes = np.zeros((sum(map(len, tables)), 4 + most), np.uint32)
        self.levels, first = np.zeros((len(gains), 3), np.int64), 0
        for level, (table, taken) in enumerate(zip(tables, weights, strict=True)):
            self.nodes[first : first + len(table), : table.shape[1]] = table
            self.weights[level, : len(taken)] = taken
            self.levels[level] = first, first + len(table), len(taken)
            first += len(table)


def _halved(holes: np.ndarray, axis: int) -> np.ndarray:
    """Return which coarse places along ``axis`` have all of their `_taps` in the holes."""
    lines = holes.swapaxes(0, axis)
    inside = lines[::2].copy(order="K")
    for part, others in ((inside[1:], lines[1::2]), (inside, lines[1::2]), (inside, lines[2::2])):
        count = min(len(part), len(others))
        part[:count] &= others[:count]
    return inside.swapaxes(0, axis)


def _taps(length: int, halved: bool) -> np.ndarray:
    """Return the four finer places that each coarse place spreads to."""
    if not halved:
        return np.repeat(np.arange(length)[:, None], 4, axis=1)
    return np.clip(np.arange(0, length, 2)[:, None] + [-1, 0, 1, 2], 0, length - 1)


def _widened(spline: np.ndarray) -> np.ndarray:
    spread = np.zeros(2 * spline.size - 1)
    spread[::2] = spline
    return np.convolve(spread, _TAPS)


def _energy(splines: list[np.ndarray], couplings: np.ndarray, order: int, tension: float) -> float:
    """Return φᵀAφ for the product φ of one spline per axis."""
    masses = np.array([spline @ spline for spline in splines])
    first, second = (
        couplings**k * [np.sum(np.diff(np.pad(s, 2), k) ** 2) for s in splines] / masses
        for k in (1, 2)
    )
    energy = first.sum()
    if order == 2:
        energy = second.sum() + energy**2 - first @ first + tension * energy
    return float(energy * math.prod(masses))
