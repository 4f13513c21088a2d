"""The weighted least-squares fit around each missing pixel.

The constants were set on 256² crops of photographs, fluorescence, sky and satellite images with
1% of their pixels hidden. Each can change by half at a cost of under 0.1 dB.
"""

import numpy as np

from wavemend.plugin import kernel

#: How far the pixels lie that the weights are fitted on, and with their own neighbours.
_RADIUS = 8
REACH = _RADIUS + 2
_SIDE = 2 * REACH + 1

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


@kernel
def predict(
    data: np.ndarray, lost: np.ndarray, holes: np.ndarray, image: np.ndarray, done: np.ndarray
) -> None:
    """Write the pixels at the flat indices ``holes`` into the flat ``image``, if they are lone."""
    height, width = data.shape[1:]
    window, known = np.empty(_SIDE * _SIDE, np.float32), np.empty(_SIDE * _SIDE, np.float32)
    # The neighbours of each fitted pixel, and in the last row the pixel, less the local level.
    rows = np.empty((_COUNT + 1, _LENGTH), np.float32)
    products = np.empty((_COUNT + 1, _COUNT + 1), np.float64)
    for number in range(len(holes)):
        channel, place = divmod(holes[number], height * width)
        _gather(data[channel], lost[channel], place // width, place % width, window, known)
        around = np.float32(0)
        for k in range(_COUNT):
            around += known[_FIRST + _CENTRE + _STEPS[k]] * _NEARNESS[k]
        done[number] = around > 0.6
        if done[number]:
            level, samples = _products(window, known, rows, products)
            image[holes[number]] = level + _solve(products, rows, samples)


@kernel
def _gather(
    data: np.ndarray, lost: np.ndarray, y: int, x: int, window: np.ndarray, known: np.ndarray
) -> None:
    """Copy the window around a pixel, mirrored at the edges, with its holes filled smoothly."""
    height, width = data.shape
    for i in range(_SIDE):
        row = abs(y + i - REACH)
        row = max(min(row, 2 * height - 2 - row), 0)
        for j in range(_SIDE):
            column = abs(x + j - REACH)
            column = max(min(column, 2 * width - 2 - column), 0)
            window[i * _SIDE + j] = data[row, column]
            known[i * _SIDE + j] = 0 if lost[row, column] else 1
    for i in range(_SIDE * _SIDE):
        if known[i] == 0:
            total = weight = np.float32(0)
            for k in range(_COUNT):
                j = i + _STEPS[k]
                if 0 <= j < _SIDE * _SIDE and abs(j % _SIDE - i % _SIDE) <= 2:
                    share = known[j] * _NEARNESS[k] ** 3
                    total, weight = total + share * window[j], weight + share
            if weight > 0:
                window[i] = total / weight
    for i in range(_FIRST, _FIRST + _LENGTH):
        if known[i] == 0 and _FALLOFF[i - _FIRST] > 0:
            total = np.float32(0)
            for k in range(_COUNT):
                total += np.float32(_BIHARMONIC[k]) * window[i + _STEPS[k]]
            window[i] = total


@kernel
def _products(
    window: np.ndarray, known: np.ndarray, rows: np.ndarray, products: np.ndarray
) -> tuple[float, float]:
    """Fill in the weighted normal equations; return the local level and the effective samples."""
    levels, weights = np.empty(_LENGTH, np.float32), np.empty(_LENGTH, np.float32)
    weighted, targets = np.empty(_LENGTH, np.float32), rows[_COUNT]
    above, below = window[_FIRST - _SIDE :], window[_FIRST + _SIDE :]
    left, here, right = window[_FIRST - 1 :], window[_FIRST:], window[_FIRST + 1 :]
    for i in range(_LENGTH):
        levels[i] = np.float32(0.25) * (above[i] + below[i] + left[i] + right[i])
        targets[i] = here[i] - levels[i]
    level, contrast = levels[_CENTRE], np.float32(0)
    for i in range(_LENGTH):
        weights[i] = _LEVEL * (levels[i] - level) * (levels[i] - level)
    for k in range(_COUNT):
        row, source = rows[k], window[_FIRST + _STEPS[k] :]
        own, prior = source[_CENTRE] - level, np.float32(_PRIOR * _BIHARMONIC[k])
        contrast += _NEARNESS[k] * own * own
        for i in range(_LENGTH):
            row[i] = source[i] - levels[i]
        for i in range(_LENGTH):
            targets[i] -= prior * row[i]
            weights[i] += _NEARNESS[k] * (row[i] - own) * (row[i] - own)
    floor, usable = _FLOOR * contrast + np.float32(1e-14), known[_FIRST:]
    total = squares = 0.0
    for i in range(_LENGTH):
        likeness = floor / (weights[i] + floor)
        weights[i] = usable[i] * _FALLOFF[i] * likeness * likeness
        total, squares = total + weights[i], squares + np.float64(weights[i]) * weights[i]
    total = max(total, 1e-30)
    for k in range(_COUNT + 1):
        row, share = rows[k], np.float32(1 / total)
        for i in range(_LENGTH):
            weighted[i] = share * weights[i] * row[i]
        for m in range(k + 1):
            row, product = rows[m], np.float32(0)
            for i in range(_LENGTH):
                product += weighted[i] * row[i]
            products[k, m] = product
    return float(level), max(total * total / max(squares, 1e-60), 1.0)


@kernel
def _solve(products: np.ndarray, rows: np.ndarray, samples: float) -> float:
    """Return the prediction above the local level. The penalty follows what is left unexplained."""
    lower = np.empty((_COUNT + 2, _COUNT), np.float64)
    variance = unexplained = products[_COUNT, _COUNT]
    for _ in range(2):
        # Rounding in the float32 products must not make the matrix indefinite.
        penalty = _RIDGE * unexplained / samples + 1e-5 * products[0, 0] + 1e-30
        # Cholesky's factor, with the right-hand side and the missing pixel's neighbours below it.
        for k in range(_COUNT + 2):
            for m in range(min(k + 1, _COUNT)):
                value = products[k, m] if k <= _COUNT else rows[m, _CENTRE]
                if k == m:
                    value += penalty * _SQUARES[m] * (1 + _SYMMETRY)
                elif k + m == _COUNT - 1:
                    value -= penalty * _SQUARES[m] * _SYMMETRY
                for j in range(m):
                    value -= lower[k, j] * lower[m, j]
                lower[k, m] = np.sqrt(max(value, penalty)) if k == m else value / lower[m, m]
        unexplained = variance
        for m in range(_COUNT):
            unexplained -= lower[_COUNT, m] * lower[_COUNT, m]
        unexplained = max(unexplained, 0.0) + 0.005 * variance
    fitted = biharmonic = leverage = 0.0
    for m in range(_COUNT):
        fitted += lower[_COUNT, m] * lower[_COUNT + 1, m]
        leverage += _CAUTION / samples * lower[_COUNT + 1, m] * lower[_COUNT + 1, m]
        biharmonic += _BIHARMONIC[m] * rows[m, _CENTRE]
    return (fitted + (_PRIOR + leverage) * biharmonic) / (1 + leverage)
