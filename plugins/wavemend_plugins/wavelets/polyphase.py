"""One level of any periodized filter bank, two rows at a time, so that they stay in cache.

A bank of 2n taps is n matrices of 2×2 ``weights``. Each takes one sample from two sources, which
are the even and the odd samples or the low and the high band, and adds to two targets. The last
sample of an odd length joins the low band unchanged.
"""

import numpy as np

from wavemend.plugin import kernel


@kernel
def _mix(
    p: np.ndarray, q: np.ndarray, at: np.ndarray, weights: np.ndarray, a: np.ndarray, b: np.ndarray
) -> None:
    """Write (a, b) = Σₛ weights[s]·(p[at[s, 0]:], q[at[s, 1]:]), two terms to a pass."""
    # Unsigned indices spare the test for negative ones, which would keep the loops scalar.
    length, odd = np.uint64(a.size), len(weights) % 2
    if odd:
        i, j, w = at[0, 0], at[0, 1], weights[0]
        ap, aq, bp, bq = w[0, 0], w[0, 1], w[1, 0], w[1, 1]
        for x in range(length):
            u, v = p[i + x], q[j + x]
            a[x], b[x] = ap * u + aq * v, bp * u + bq * v
    for s in range(odd, len(weights), 2):
        i, j, k, m, w = at[s, 0], at[s, 1], at[s + 1, 0], at[s + 1, 1], weights[s:]
        ap, aq, bp, bq = w[0, 0, 0], w[0, 0, 1], w[0, 1, 0], w[0, 1, 1]
        cp, cq, dp, dq = w[1, 0, 0], w[1, 0, 1], w[1, 1, 0], w[1, 1, 1]
        for x in range(length):
            u, v, y, z = p[i + x], q[j + x], p[k + x], q[m + x]
            first, second = ap * u + aq * v + cp * y + cq * z, bp * u + bq * v + dp * y + dq * z
            if s:
                first, second = first + a[x], second + b[x]
            a[x], b[x] = first, second


@kernel
def _wrap(line: np.ndarray, pad: int, period: int) -> None:
    """Continue line[pad : pad + period] periodically by ``pad`` samples at each end."""
    for x in range(pad):
        line[pad + period + x] = line[pad + x]
        line[pad - 1 - x] = line[pad + period - 1 - x]


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Fill ``target`` from the start of ``source``."""
    for x in range(target.size):
        target[x] = source[x]


@kernel
def analyse(
    image: np.ndarray,
    low: np.ndarray,
    out: np.ndarray,
    rows: int,
    columns: int,
    weights: np.ndarray,
) -> None:
    """Split image[:rows, :columns]: the low-pass band into ``low``, the others into ``out``."""
    pad, pairs, half = len(weights), rows // 2, columns // 2
    lows, span = columns - half, half + 2 * pad
    pixels, lines = image.reshape(image.size), np.empty((2, columns), out.dtype)
    phases = np.empty(2 * span, out.dtype)
    even, odd = phases[pad:], phases[span + pad :]
    down, across = np.empty((pad, 2), np.uint64), np.empty((pad, 2), np.uint64)
    for tap in range(2 * pad):
        shift = tap + 1 - pad
        across[tap // 2, tap % 2] = shift % 2 * span + pad + shift // 2
    for y in range(rows - pairs):
        if y < pairs:
            for tap in range(2 * pad):
                down[tap // 2, tap % 2] = (2 * y + tap + 1 - pad) % (2 * pairs) * image.shape[1]
            _mix(pixels, pixels, down, weights, lines[0], lines[1])
        else:
            _copy(image[rows - 1], lines[0])
        for band in range(2 if y < pairs else 1):
            line, row = lines[band], out[y + band * (rows - pairs)]
            left = row if band else low[y]
            for x in range(half):
                even[x], odd[x] = line[2 * x], line[2 * x + 1]
            if half:
                _wrap(phases, pad, half)
                _wrap(phases[span:], pad, half)
                _mix(phases, phases, across, weights, left[:half], row[lows:columns])
            if lows > half:
                left[half] = line[columns - 1]


@kernel
def synthesise(
    low: np.ndarray,
    coefficients: np.ndarray,
    out: np.ndarray,
    rows: int,
    columns: int,
    weights: np.ndarray,
) -> None:
    """Merge the band in ``low`` with the other three into out[:rows, :columns]."""
    pad, pairs, half = len(weights), rows // 2, columns // 2
    lows, span, late = columns - half, half + 2 * pad, (pad - 1) % 2
    coarse, details = low.reshape(low.size), coefficients.reshape(coefficients.size)
    lines, phases = np.empty((2, 2 * span), out.dtype), np.empty((2, half + 1), out.dtype)
    even, odd = phases[late], phases[1 - late][late:]
    left, right = np.empty((pad, 2), np.uint64), np.empty((pad, 2), np.uint64)
    across, start = np.empty((pad, 2), np.uint64), span + pad
    for s in range(pad):
        across[s, 0] = pad + (pad - 1) // 2 - s
        across[s, 1] = start + (pad - 1) // 2 - s
    for y in range(rows - pairs):
        a, b = lines[0], lines[1]
        if y < pairs:
            for s in range(pad):
                source = (y - s) % pairs
                below = (source + rows - pairs) * coefficients.shape[1]
                left[s, 0], left[s, 1] = source * low.shape[1], below
                right[s, 0], right[s, 1] = source * coefficients.shape[1] + lows, below + lows
            _mix(coarse, details, left, weights, a[pad : pad + lows], b[pad : pad + lows])
            _mix(details, details, right, weights, a[start : start + half], b[start : start + half])
        else:
            _copy(low[y], a[pad : pad + lows])
            _copy(coefficients[y][lows:], a[start : start + half])
        for phase in range(2 if y < pairs else 1):
            line = lines[phase]
            row = out[(2 * y + phase + 1 - pad) % (2 * pairs) if y < pairs else rows - 1]
            if lows > half:
                row[columns - 1] = line[pad + half]
            if half:
                _wrap(line, pad, half)
                _wrap(line[span:], pad, half)
                _mix(line, line, across, weights, phases[0][: half + late], phases[1])
            for x in range(half):
                row[2 * x], row[2 * x + 1] = even[x], odd[x]
