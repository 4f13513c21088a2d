"""A 5×5 median filter that skips NaN."""

from functools import cache

import numpy as np

from wavemend.plugin import kernel


def local_median(padded: np.ndarray) -> np.ndarray:
    """Return the median of the usable samples around each one; NaN within 2 of the border."""
    out = np.full_like(padded, np.nan)
    _sorted_windows(padded, _network(), out)
    return out


def wide_median(background: np.ndarray) -> np.ndarray:
    """Return a median over about 15×15 pixels, in which a star or a track is a minority."""
    coarse = local_median(np.ascontiguousarray(background[1::3, 1::3]))
    rows, columns = (np.arange(n) // 3 for n in background.shape)
    return coarse.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")


@cache
def _network() -> np.ndarray:
    """Return the pairs of Batcher's odd-even merge sort for 25 values."""
    pairs = []
    for run in (1, 2, 4, 8, 16):
        gap = run
        while gap:
            for start in range(gap % run, 25 - gap, 2 * gap):
                for low in range(start, min(start + gap, 25 - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        pairs.append((low, low + gap))
            gap //= 2
    return np.array(pairs, np.int64)


@kernel
def _sorted_windows(padded: np.ndarray, network: np.ndarray, out: np.ndarray) -> None:
    """Sort the windows of a row side by side, with NaN last, and pick each one's median."""
    width = padded.shape[1] - 4
    lanes = np.empty((25, width), np.float32)
    counts = np.empty(width, np.int32)
    for row in range(padded.shape[0] - 4):
        counts[:] = 0
        for place in range(25):
            source, lane = padded[row + place // 5, place % 5 :], lanes[place]
            for i in range(width):
                usable = source[i] == source[i]
                lane[i] = source[i] if usable else np.float32(np.inf)
                counts[i] += np.int32(usable)
        for pair in range(len(network)):
            low, high = lanes[network[pair, 0]], lanes[network[pair, 1]]
            for i in range(width):
                a, b = low[i], high[i]
                low[i] = a if a < b else b
                high[i] = b if a < b else a
        for i in range(width):
            if counts[i]:
                out[row + 2, i + 2] = lanes[(counts[i] - 1) // 2, i]
