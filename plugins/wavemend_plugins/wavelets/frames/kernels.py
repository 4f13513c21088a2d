"""One level of a separable undecimated frame, a row at a time, so that no pass leaves the cache.

Images and low-pass bands are shaped (channels, rows, columns), and a level's details
(channels, bands, rows, columns). With F filters, vertical filter i and horizontal filter j give
band i·F + j − 1. Each kernel writes the rows from ``first`` to ``last``; ``line`` is scratch.
"""

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.wavelets.frames.filters import Taps


@kernel(allocates=False)
def _filter_across(
    line: np.ndarray, taps: Taps, number: int, add: bool | np.bool_, out: np.ndarray, row: int
) -> None:
    """Write or add the filtered line to a row of the flat array ``out``."""
    sources, weights, start, stop = taps
    # Unsigned indices cannot wrap round, which lets the long loops vectorise.
    base = np.uintp(row * len(sources))
    for edge in range(len(sources) - (stop - start)):
        x = np.uintp(edge if edge < start else edge + stop - start)
        value = weights[number, x, 0] * line[sources[x, 0]]
        value += weights[number, x, 1] * line[sources[x, 1]]
        value += weights[number, x, 2] * line[sources[x, 2]]
        out[base + x] = out[base + x] + value if add else value
    a, b, c = sources[start, 0], sources[start, 1], sources[start, 2]
    p, q, r = weights[number, start, 0], weights[number, start, 1], weights[number, start, 2]
    base += np.uintp(start)
    if add:
        for k in range(np.uintp(stop - start)):
            out[base + k] += p * line[a + k] + q * line[b + k] + r * line[c + k]
    else:
        for k in range(np.uintp(stop - start)):
            out[base + k] = p * line[a + k] + q * line[b + k] + r * line[c + k]


@kernel(allocates=False)
def analyse(
    image: np.ndarray,
    down: Taps,
    across: Taps,
    radius: np.float32,
    grouped: bool,
    low: np.ndarray,
    details: np.ndarray,
    line: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Write the low-pass band of ``image``, and its details.

    With a ``radius`` above 0, add the details to those that are there and `project` the sum.
    """
    add = radius > 0
    channels, bands, rows, _ = details.shape
    sources, weights = down.sources, down.weights
    flat_low, flat_details = low.reshape(-1), details.reshape(-1)
    for y in range(first, last):
        a, b, c = sources[y, 0], sources[y, 1], sources[y, 2]
        for k in range(channels):
            for i in range(len(weights)):
                p, q, r = weights[i, y, 0], weights[i, y, 1], weights[i, y, 2]
                for x in range(image.shape[2]):
                    line[x] = p * image[k, a, x] + q * image[k, b, x] + r * image[k, c, x]
                for j in range(len(weights)):
                    band = i * len(weights) + j - 1
                    if band < 0:
                        _filter_across(line, across, j, np.bool_(False), flat_low, k * rows + y)
                    else:
                        row = (k * bands + band) * rows + y
                        _filter_across(line, across, j, add, flat_details, row)
        if add:
            project(details, radius, grouped, line, y, y + 1)


@kernel(allocates=False)
def synthesise(
    low: np.ndarray,
    details: np.ndarray,
    down: Taps,
    across: Taps,
    image: np.ndarray,
    line: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Write the sum of all bands, each filtered by the transposed tables."""
    channels, rows, _ = image.shape
    sources, weights = down.sources, down.weights
    flat_image = image.reshape(-1)
    for y in range(first, last):
        a, b, c = sources[y, 0], sources[y, 1], sources[y, 2]
        for k in range(channels):
            for j in range(len(weights)):
                line[:] = 0
                for i in range(len(weights)):
                    p, q, r = weights[i, y, 0], weights[i, y, 1], weights[i, y, 2]
                    n = i * len(weights) + j - 1
                    if n < 0:
                        for x in range(low.shape[2]):
                            line[x] = p * low[k, a, x] + q * low[k, b, x] + r * low[k, c, x]
                    else:
                        for x in range(low.shape[2]):
                            above, below = details[k, n, a, x], details[k, n, c, x]
                            line[x] += p * above + q * details[k, n, b, x] + r * below
                _filter_across(line, across, j, j > 0, flat_image, k * rows + y)


@kernel(allocates=False)
def project(
    details: np.ndarray, radius: np.float32, grouped: bool, line: np.ndarray, first: int, last: int
) -> None:
    """Limit to ``radius`` each detail or, if ``grouped``, the length of all details at a pixel."""
    channels, bands, _, columns = details.shape
    for y in range(first, last):
        if not grouped:
            for k in range(channels):
                for band in range(bands):
                    for x in range(columns):
                        details[k, band, y, x] = min(max(details[k, band, y, x], -radius), radius)
            continue
        line[:] = 0
        for k in range(channels):
            for band in range(bands):
                for x in range(columns):
                    line[x] += details[k, band, y, x] * details[k, band, y, x]
        for x in range(columns):
            length = np.sqrt(line[x])
            line[x] = radius / length if length > radius else np.float32(1)
        for k in range(channels):
            for band in range(bands):
                for x in range(columns):
                    details[k, band, y, x] *= line[x]
