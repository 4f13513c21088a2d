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


@kernel(allocates=False)
def match_patches(
    padded: np.ndarray,
    offsets: np.ndarray,
    start: int,
    stop: int,
    patch: int,
    best: np.ndarray,
    room: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Keep in ``best``, in order, each pixel's closest matches among offsets[start:stop]."""
    rows, kept, columns = best.shape
    width = columns + patch - 1
    margin = (padded.shape[2] - width) // 2
    for y in range(first, last):
        sums, distances = room[y, :width], room[y, width:]
        matches = distances.view(np.int32)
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
    # For each pixel, one more than the number of the new link to it that has no place yet, or 0.
    link_to = np.zeros(rows * columns, np.uint8)
    ends, sizes = np.empty(links, np.uint32), np.empty(links, np.float32)
    sources, placed = np.empty(links, np.uint8), np.empty(links + 1, np.bool_)
    for y in range(rows):
        for x in range(columns):
            for link in range(links):
                ends[link], sizes[link] = targets[y, link, x], strengths[y, link, x]
                link_to[ends[link]], placed[link + 1] = link + 1, False
            for place in range(links):
                sources[place] = link_to[before[y, place, x]]
                link_to[before[y, place, x]], placed[sources[place]] = 0, True
            spare = 0
            for place in range(links):
                link = int(sources[place]) - 1
                if link < 0:
                    while placed[spare + 1]:
                        spare += 1
                    link, spare = spare, spare + 1
                targets[y, place, x], strengths[y, place, x] = ends[link], sizes[link]
                link_to[ends[link]] = 0


@kernel(allocates=False)
def limit_inflow(targets: np.ndarray, weights: np.ndarray, most: float, inflow: np.ndarray) -> None:
    """Scale down the flat ``weights`` into each pixel until they sum to ``most`` at most."""
    for i in range(targets.size):
        inflow[targets[i]] += weights[i]
    for i in range(inflow.size):
        inflow[i] = most / max(inflow[i], most)
    for i in range(targets.size):
        weights[i] *= inflow[targets[i]]


@kernel(allocates=False)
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
    squares, gaps = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for y in range(first, last):
        start = np.uintp(y * columns)
        for x in range(columns):
            squares[x] = ZERO
        for channel in range(channels):
            for link in range(links):
                for x in range(columns):
                    gaps[x] = image[channel, targets[y, link, x]]
                for x in range(np.uintp(columns)):
                    gap = gaps[x] - image[channel, start + x]
                    value = dual[channel, y, link, x] + step * strengths[y, link, x] * gap
                    dual[channel, y, link, x] = value
                    squares[x] += value * value
        if not project:
            continue
        for x in range(columns):
            squares[x] = ONE / np.sqrt(max(squares[x], ONE))
        for channel in range(channels):
            for link in range(links):
                for x in range(columns):
                    dual[channel, y, link, x] *= squares[x]


@kernel(allocates=False)
def adjoint(
    dual: np.ndarray, out: np.ndarray, targets: np.ndarray, strengths: np.ndarray, flows: np.ndarray
) -> None:
    """Write the transposed differences of one channel's ``dual`` into its pixels ``out``."""
    rows, links, columns = dual.shape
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


@kernel(allocates=False)
def follow(image: np.ndarray, previous: np.ndarray, source: np.ndarray) -> tuple[float, float]:
    """Return the squared distances to ``previous`` and ``source``; copy ``image`` to the first."""
    step = move = ZERO
    for i in range(image.size):
        step += (image[i] - previous[i]) * (image[i] - previous[i])
        move += (image[i] - source[i]) * (image[i] - source[i])
        previous[i] = image[i]
    return float(step), float(move)
