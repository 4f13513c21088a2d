"""The loops of nonlocal total variation.

A graph is two arrays of (rows, links, columns): ``targets``, the flat index of the pixel at the
other end of each link, and ``strengths``, the square root of its weight. A dual has one such
array for each channel. An image is (channels, pixels).
"""

import numpy as np

from wavemend.plugin import kernel

ZERO, ONE = np.float32(0), np.float32(1)

#: A match is a float32 sum of squared differences whose lowest bits hold the number of its
#: offset. Read as integers, matches sort by distance, and min and max move both parts.
OFFSET_BITS = np.int32(1023)
NO_MATCH = np.int32(0x7F000000)


@kernel
def match_patches(
    padded: np.ndarray,
    offsets: np.ndarray,
    start: int,
    stop: int,
    patch: int,
    best: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Keep in ``best``, in order, each pixel's closest matches among offsets[start:stop]."""
    rows, kept, columns = best.shape
    width = columns + patch - 1
    margin = (padded.shape[2] - width) // 2
    sums, distances = np.empty(width, np.float32), np.empty(columns, np.float32)
    matches = distances.view(np.int32)
    for y in range(first, last):
        best[y] = NO_MATCH
        for number in range(start, stop):
            dy, dx = offsets[number, 0], offsets[number, 1]
            if not 0 <= y + dy < rows:
                continue
            sums[:] = ZERO
            for channel in range(len(padded)):
                for row in range(y + margin, y + margin + patch):
                    here, there = padded[channel, row, margin:], padded[channel, row + dy]
                    there = there[margin + dx :]
                    for x in range(width):
                        sums[x] += (here[x] - there[x]) * (here[x] - there[x])
            distances[:] = ZERO
            for shift in range(patch):
                shifted = sums[shift:]
                for x in range(columns):
                    distances[x] += shifted[x]
            for x in range(columns):
                matches[x] = (matches[x] & ~OFFSET_BITS) | np.int32(number)
            matches[: max(-dx, 0)] = NO_MATCH
            matches[max(columns - dx, 0) :] = NO_MATCH
            for rank in range(kept):
                held = best[y, rank]
                for x in range(columns):
                    held[x], matches[x] = min(held[x], matches[x]), max(held[x], matches[x])


@kernel
def keep_places(before: np.ndarray, targets: np.ndarray, strengths: np.ndarray) -> None:
    """Reorder each pixel's links, so that those that it had ``before`` are where they were."""
    rows, links, columns = targets.shape
    for y in range(rows):
        for place in range(links):
            wanted, target, strength = before[y, place], targets[y, place], strengths[y, place]
            for link in range(links):
                other, other_strength = targets[y, link], strengths[y, link]
                for x in range(columns if link != place else 0):
                    a, b, c, d = target[x], other[x], strength[x], other_strength[x]
                    found = b == wanted[x]
                    target[x], other[x] = b if found else a, a if found else b
                    strength[x], other_strength[x] = d if found else c, c if found else d


@kernel
def spread(
    targets: np.ndarray, strengths: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    """Add the weighted sum of ``values`` over each pixel's links, both ways, to ``sums``."""
    rows, links, columns = targets.shape
    for y in range(rows):
        here, total = values[y * columns :], sums[y * columns :]
        for link in range(links):
            target, strength = targets[y, link], strengths[y, link]
            for x in range(columns):
                weight = strength[x] * strength[x]
                total[x] += weight * values[target[x]]
                sums[target[x]] += weight * here[x]


@kernel
def ascend(
    dual: np.ndarray,
    image: np.ndarray,
    targets: np.ndarray,
    strengths: np.ndarray,
    step: np.float32,
    project: bool,
    first: int,
    last: int,
) -> None:
    """Add step·(the weighted differences along the links) to ``dual``, and perhaps project it."""
    channels, _, links, columns = dual.shape
    squares, there = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for y in range(first, last):
        squares[:] = ZERO
        for channel in range(channels):
            pixels, here = image[channel], image[channel, y * columns :]
            for link in range(links):
                part, target, strength = (
                    dual[channel, y, link],
                    targets[y, link],
                    strengths[y, link],
                )
                for x in range(columns):
                    there[x] = pixels[target[x]]
                for x in range(columns):
                    value = part[x] + step * strength[x] * (there[x] - here[x])
                    part[x] = value
                    squares[x] += value * value
        if not project:
            continue
        for x in range(columns):
            squares[x] = ONE / np.sqrt(max(squares[x], ONE))
        for channel in range(channels):
            for link in range(links):
                part = dual[channel, y, link]
                for x in range(columns):
                    part[x] *= squares[x]


@kernel
def adjoint(dual: np.ndarray, out: np.ndarray, targets: np.ndarray, strengths: np.ndarray) -> None:
    """Write the transposed differences of one channel's ``dual`` into its pixels ``out``."""
    rows, links, columns = dual.shape
    flows = np.empty(columns, np.float32)
    out[:] = ZERO
    for y in range(rows):
        here = out[y * columns :]
        for link in range(links):
            part, target, strength = dual[y, link], targets[y, link], strengths[y, link]
            for x in range(columns):
                flows[x] = strength[x] * part[x]
                here[x] -= flows[x]
            for x in range(columns):
                out[target[x]] += flows[x]
