"""The weighted least-squares fit around each missing pixel.

The constants were set on 256² crops of photographs, fluorescence, sky and satellite images with
1% of their pixels hidden. Each can change by half at a cost of under 0.1 dB.
"""

import math

import numpy as np

from wavemend.plugin import kernel

#: How far the pixels lie that the weights are fitted on, and with their own neighbours.
_RADIUS = 8
REACH = _RADIUS + 2
_SIDE = 2 * REACH + 1
_SPAN, _ZERO = np.arange(-REACH, REACH + 1), np.float32(0)

_OFFSETS = np.array([(y, x) for y in range(-2, 3) for x in range(-2, 3) if 0 < y * y + x * x <= 5])
_COUNT = len(_OFFSETS)
#: The neighbours within a flattened window. Opposite ones have mirrored places in this list.
_STEPS = _OFFSETS @ (_SIDE, 1)
_SQUARES = (_OFFSETS**2).sum(axis=1).astype(np.float64)
_NEARNESS = (1 / _SQUARES / np.sum(1 / _SQUARES)).astype(np.float32)
_BIHARMONIC = np.select([_SQUARES == 1, _SQUARES == 2, _SQUARES == 4], [0.4, -0.1, -0.05])
#: The fitted pixels are a run of the flattened window; those in its side margins count as 0.
_FIRST, _LENGTH = 2 * _SIDE + 2, (_SIDE - 4) * _SIDE - 4
_ROWS, _COLUMNS = np.divmod(np.arange(_LENGTH) + _FIRST, _SIDE)
_FALLOFF = np.exp(-0.1 * np.hypot(_ROWS - REACH, _COLUMNS - REACH)).astype(np.float32)
_FALLOFF[abs(_COLUMNS - REACH) > _RADIUS] = 0
_CENTRE = REACH * _SIDE + REACH - _FIRST

#: In the distance between neighbourhoods: the weight of their levels, and its least value as a
#: share of the missing pixel's contrast. A larger floor evens out the weights.
_LEVEL, _FLOOR = np.float32(0.4), np.float32(0.1)
#: The penalty on the weights, in units of the unexplained variance, and on their asymmetry.
_RIDGE, _SYMMETRY = 8.0, 5.0
#: The share of the biharmonic weights that the penalty pulls towards.
_PRIOR = 0.5
#: How strongly an unusual neighbourhood leans towards the biharmonic prediction.
_CAUTION = 0.7


def predict(
    data: np.ndarray, lost: np.ndarray, holes: np.ndarray, image: np.ndarray, done: np.ndarray
) -> None:
    """Write the pixels at the flat indices ``holes`` into the flat ``image``, if they are lone."""
    _, height, width = data.shape
    line, x = np.divmod(holes[:, None], width)
    y = line % height
    starts = (line - y + _mirrored(y + _SPAN, height)) * width
    windows = (starts[:, :, None] + _mirrored(x + _SPAN, width)[:, None]).reshape(len(holes), -1)
    values, known = data.take(windows), ~lost.take(windows)
    done[:] = (known[:, _FIRST + _CENTRE + _STEPS] * _NEARNESS).sum(axis=1) > 0.6
    fills, square = np.empty(len(holes), np.float32), np.empty((2, _COUNT + 2, _COUNT + 1))
    room = np.empty((_COUNT + 4, _LENGTH), np.float32)
    tables = _STEPS, _NEARNESS, _BIHARMONIC, _SQUARES, _FALLOFF
    lines = room[0], room[1], room[2]
    _fit(values, known, *tables, room[3:], *lines, square[0], square[1], fills)
    image[holes[done]] = fills[done]


def _mirrored(places: np.ndarray, length: int) -> np.ndarray:
    places = np.abs(places)
    return np.maximum(np.minimum(places, 2 * length - 2 - places), 0)


@kernel(allocates=False)
def _fit(
    windows: np.ndarray,
    known: np.ndarray,
    steps: np.ndarray,
    nearness: np.ndarray,
    biharmonic: np.ndarray,
    squares: np.ndarray,
    falloff: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    products: np.ndarray,
    lower: np.ndarray,
    fills: np.ndarray,
) -> None:
    """Predict the centre of each flattened window.

    It is one kernel that is given its tables and its room, which compiles in a third of the time.
    ``rows`` gets the neighbours of each fitted pixel, and last the pixel, less the local level.
    """
    count, length = steps.size, falloff.size
    for n in range(fills.size):
        # Holes get a mean of their known neighbours, then those that are fitted a smoother fill.
        for i in range(windows.shape[1]):
            if not known[n, i]:
                total = weight = 0.0
                for k in range(count):
                    j = i + steps[k]
                    if 0 <= j < _SIDE * _SIDE and -2 <= j % _SIDE - i % _SIDE <= 2:
                        share = known[n, j] * nearness[k] * nearness[k] * nearness[k]
                        total, weight = total + share * windows[n, j], weight + share
                windows[n, i] = total / (weight + 1e-30)
        for i in range(length):
            if not known[n, _FIRST + i] and falloff[i] > 0:
                total = 0.0
                for k in range(count):
                    total += biharmonic[k] * windows[n, _FIRST + i + steps[k]]
                windows[n, _FIRST + i] = total
        for i in range(length):
            across = windows[n, _FIRST - 1 + i] + windows[n, _FIRST + 1 + i]
            across += windows[n, _FIRST - _SIDE + i] + windows[n, _FIRST + _SIDE + i]
            levels[i] = np.float32(0.25) * across
            targets[i], weights[i] = windows[n, _FIRST + i] - levels[i], 0
        level, floor = levels[_CENTRE], np.float32(1e-14)
        for k in range(count):
            # The mask tells the compiler that no index is negative, so that it vectorises.
            start, near = (_FIRST + steps[k]) & 0xFFF, nearness[k]
            own, prior = windows[n, start + _CENTRE] - level, np.float32(_PRIOR * biharmonic[k])
            floor += _FLOOR * near * own * own
            for i in range(length):
                rows[k, i] = step = windows[n, start + i] - levels[i]
                targets[i] -= prior * step
                weights[i] += near * (step - own) * (step - own)
        total = energy = 1e-30
        for i in range(length):
            gap = levels[i] - level
            likeness = floor / (weights[i] + _LEVEL * gap * gap + floor)
            weights[i] = mass = likeness * likeness * falloff[i] if known[n, _FIRST + i] else _ZERO
            total, energy = total + np.float64(mass), energy + np.float64(mass) * mass
            rows[count, i] = targets[i]
        samples = total * total / energy if total * total > energy else 1.0
        for k in range(count + 1):
            for i in range(length):
                targets[i] = weights[i] * rows[k, i]
            # Two rows at a time share their loads. The entry above the diagonal is not used.
            for m in range(0, k + 1, 2):
                after, product, other = m + (m < count), _ZERO, _ZERO
                for i in range(length):
                    product += targets[i] * rows[m, i]
                    other += targets[i] * rows[after, i]
                products[k, m], products[k, after] = product / total, other / total
            products[count + 1, k] = rows[k, _CENTRE]
        # The penalty follows what is left unexplained.
        unexplained, fitted, smooth, leverage = products[count, count], 0.0, 0.0, 0.0
        for _ in range(2):
            # Rounding in the float32 products must not make the matrix indefinite.
            penalty = _RIDGE * unexplained / samples + 1e-5 * products[0, 0] + 1e-30
            left, fitted, smooth, leverage = products[count, count], 0.0, 0.0, 0.0
            # Cholesky's factor, with the right-hand side and the centre's neighbours below it.
            for m in range(count):
                for k in range(m, count + 2):
                    coupling = (k == m) * (1 + _SYMMETRY) - (k + m == count - 1) * _SYMMETRY
                    value = products[k, m] + penalty * squares[m] * coupling
                    for j in range(m):
                        value -= lower[k, j] * lower[m, j]
                    if k == m:
                        lower[m, m] = math.sqrt(value if value > penalty else penalty)
                    else:
                        lower[k, m] = value / lower[m, m]
                side, centre = lower[count, m], lower[count + 1, m]
                left, fitted = left - side * side, fitted + side * centre
                leverage += _CAUTION / samples * centre * centre
                smooth += biharmonic[m] * products[count + 1, m]
            unexplained = (left > 0) * left + 0.005 * products[count, count]
        fills[n] = level + (fitted + (_PRIOR + leverage) * smooth) / (1 + leverage)
