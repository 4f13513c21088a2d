"""One level of a lifted wavelet in a single pass, through a ring of rows that stays in cache.

``gains`` holds the factors for low-pass samples, high-pass samples and an axis that is not split.
``steps`` lift the two halves in turn, beginning with the low-pass half if ``low_first``.
"""

import numpy as np

from wavemend.plugin import kernel

#: Rows in the ring: a power of two above the number of steps plus two.
RING = 8
# Unsigned indices cannot wrap round, which lets the loops over pairs vectorise.
_NEXT = np.uintp(1)


@kernel(allocates=False)
def _lift_line(
    line: np.ndarray, length: int, first: int, steps: np.ndarray, low_first: bool, transposed: bool
) -> None:
    """Lift a line held as [low | high], whose first low-pass sample came from place ``first``."""
    lows = (length + 1 - first) // 2
    for number in range(steps.size if length > 1 else 0):
        weight = steps[number]
        if (number % 2 == 0) == low_first:
            target, source, place = line[:lows], line[lows:length], first
        else:
            target, source, place = line[lows:length], line[:lows], 1 - first
        inner, right = target[1 - place :], source[1:]
        for i in range(right.size):
            inner[i] += weight * (source[i] + right[i])
        # Mirroring doubles what an end sample takes; in the transpose, what it gives.
        end = weight if transposed else weight + weight
        if place == 0 or transposed:
            target[0] += end * source[0]
        if (length - 1) % 2 == place or transposed:
            target[target.size - 1] += end * source[source.size - 1]


@kernel(allocates=False)
def _lift_rows(
    ring: np.ndarray,
    newest: int,
    rows: int,
    columns: int,
    first: int,
    steps: np.ndarray,
    low_first: bool,
    transposed: bool,
) -> None:
    """Run every vertical step that the arrival of row ``newest`` makes possible."""
    if rows < 2 or ((newest - 1 - first) % 2 == 0) != low_first:
        return
    for number in range(steps.size):
        y = newest - 1 - number
        if 0 <= y < rows:
            up, down = abs(y - 1), y + 1 if y + 1 < rows else y - 1
            a = b = steps[number]
            if transposed:
                a = a - a if y == 0 else a + a if up == 0 else a
                b = b - b if y == rows - 1 else b + b if down == rows - 1 else b
            row, above, below = ring[y % RING], ring[up % RING], ring[down % RING]
            for x in range(columns):
                row[x] += a * above[x] + b * below[x]


@kernel(allocates=False)
def _copy(source: np.ndarray, gain: np.floating, target: np.ndarray) -> None:
    """Write gain·source into the start of ``target``."""
    for x in range(source.size):
        target[x] = gain * source[x]


@kernel(allocates=False)
def analyse(
    image: np.ndarray,
    low: np.ndarray,
    out: np.ndarray,
    ring: np.ndarray,
    rows: int,
    columns: int,
    first_row: int,
    first_column: int,
    gains: np.ndarray,
    steps: np.ndarray,
    low_first: bool,
    transposed: bool,
) -> None:
    """Split image[:rows, :columns]: the low-pass band into ``low``, the others into ``out``."""
    low_rows, lows = (rows + 1 - first_row) // 2, (columns + 1 - first_column) // 2
    for newest in range(rows + steps.size + 1):
        if newest < rows:
            gain = gains[(newest + first_row) % 2 if rows > 1 else 2]
            source, line = image[newest], ring[newest % RING]
            even, odd = line[lows * first_column :], line[lows * (1 - first_column) :]
            a, b = gain * gains[first_column if columns > 1 else 2], gain * gains[1 - first_column]
            for x in range(np.uintp(columns // 2)):
                even[x] = a * source[x + x]
                odd[x] = b * source[x + x + _NEXT]
            if columns % 2:
                even[columns // 2] = a * source[columns - 1]
            _lift_line(line, columns, first_column, steps, low_first, transposed)
        _lift_rows(ring, newest, rows, columns, first_row, steps, low_first, transposed)
        y = newest - steps.size - 1
        if y >= 0:
            line = ring[y % RING]
            is_low = y % 2 == first_row
            row = out[y // 2 if is_low else low_rows + y // 2]
            _copy(line[:lows], gains[2], low[y // 2] if is_low else row)
            _copy(line[lows:columns], gains[2], row[lows:])


@kernel(allocates=False)
def synthesise(
    low: np.ndarray,
    coefficients: np.ndarray,
    out: np.ndarray,
    ring: np.ndarray,
    rows: int,
    columns: int,
    first_row: int,
    first_column: int,
    gains: np.ndarray,
    steps: np.ndarray,
    low_first: bool,
    transposed: bool,
) -> None:
    """Merge the band in ``low`` with the other three into out[:rows, :columns]."""
    low_rows, lows = (rows + 1 - first_row) // 2, (columns + 1 - first_column) // 2
    for newest in range(rows + steps.size + 1):
        if newest < rows:
            is_low = newest % 2 == first_row
            gain = gains[(newest + first_row) % 2 if rows > 1 else 2]
            row = coefficients[newest // 2 if is_low else low_rows + newest // 2]
            left, line = low[newest // 2] if is_low else row, ring[newest % RING]
            _copy(left[:lows], gain * gains[0 if columns > 1 else 2], line)
            _copy(row[lows:columns], gain * gains[1], line[lows:])
        _lift_rows(ring, newest, rows, columns, first_row, steps, low_first, transposed)
        y = newest - steps.size - 1
        if y >= 0:
            line, target = ring[y % RING], out[y]
            _lift_line(line, columns, first_column, steps, low_first, transposed)
            even, odd = line[lows * first_column :], line[lows * (1 - first_column) :]
            for x in range(np.uintp(columns // 2)):
                target[x + x], target[x + x + _NEXT] = even[x], odd[x]
            if columns % 2:
                target[columns - 1] = even[columns // 2]
