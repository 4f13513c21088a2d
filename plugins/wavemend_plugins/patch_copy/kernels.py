"""The loops of patch copying.

Images are float32 (rows, columns, features). A match is the shift from a target patch's centre to
its source's. Targets and usable sources lie at least `HALF` pixels inside the image.
"""

import numpy as np

from wavemend.plugin import kernel

#: Patches are 7×7: larger ones keep more structure and find fewer good sources.
HALF = 3
SIDE = 2 * HALF + 1


@kernel
def _distance(
    patch: np.ndarray,
    weights: np.ndarray,
    image: np.ndarray,
    lift: np.ndarray,
    y: int,
    x: int,
    limit: float,
) -> float:
    """Return Σ weights·(patch − source − lift)² for the source at (y, x), or stop past limit."""
    flat, length = image.reshape(-1), np.uint64(lift.size)
    total = np.float32(0)
    for row in range(SIDE):
        start = np.uint64(((y - HALF + row) * image.shape[1] + x - HALF) * image.shape[2])
        for i in range(length):
            step = patch[row, i] - flat[start + i] - lift[i]
            total += weights[row, i] * step * step
        if total > limit:
            break
    return float(total)


@kernel
def patch_means(
    image: np.ndarray, centres: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Write ``shares`` times each feature's mean over the patches at ``centres``."""
    for y, x in centres:
        for f in range(shares.size):
            total = np.float32(0)
            if shares[f]:
                for v in range(y - HALF, y + HALF + 1):
                    for u in range(x - HALF, x + HALF + 1):
                        total += image[v, u, f]
            out[y, x, f] = shares[f] * total / SIDE**2


@kernel
def search(
    image: np.ndarray,
    means: np.ndarray,
    trust: np.ndarray,
    prices: np.ndarray,
    targets: np.ndarray,
    is_target: np.ndarray,
    jumps: np.ndarray,
    cohesion: float,
    shifts: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Improve each target's match in turn, by its neighbours' shifts and by random ``jumps``.

    This is one sweep of PatchMatch. A match costs its distance, with each patch's ``means`` taken
    off, times its source's price; and ``cohesion`` of that more for each of its four neighbours
    that has another shift. Sources with the price 0 are not to be had.
    """
    rows, columns, depth = image.shape
    patch = np.empty((SIDE, SIDE * depth), np.float32)
    weights, lift = np.empty_like(patch), np.empty(SIDE * depth, np.float32)
    near = np.empty((4, 2), np.int64)
    for number in range(len(targets)):
        y, x = targets[number, 0], targets[number, 1]
        total = np.float32(0)
        for v in range(SIDE):
            for u in range(SIDE):
                weight = trust[y - HALF + v, x - HALF + u]
                total += weight
                for f in range(depth):
                    patch[v, u * depth + f] = image[y - HALF + v, x - HALF + u, f] - means[y, x, f]
                    weights[v, u * depth + f] = weight
        count = 0
        for v, u in ((y - 1, x), (y, x - 1), (y + 1, x), (y, x + 1)):
            if is_target[v, u]:
                near[count, 0], near[count, 1] = shifts[v, u, 0], shifts[v, u, 1]
                count += 1
        least, best_y, best_x = np.inf, shifts[y, x, 0], shifts[y, x, 1]
        for attempt in range(1 + count + jumps.shape[1]):
            down, right = best_y, best_x
            if attempt > count:
                jump = (number % len(jumps), attempt - count - 1)
                down, right = down + jumps[jump][0], right + jumps[jump][1]
            elif attempt:
                down, right = near[attempt - 1, 0], near[attempt - 1, 1]
            v, u = y + down, x + right
            if not (0 <= v < rows and 0 <= u < columns and prices[v, u] > 0):
                continue
            if attempt and down == best_y and right == best_x:
                continue
            price = 1.0
            for k in range(count):
                price += cohesion * (near[k, 0] != down or near[k, 1] != right)
            for k in range(SIDE):
                for f in range(depth):
                    lift[k * depth + f] = -means[v, u, f]
            price *= prices[v, u]
            distance = _distance(patch, weights, image, lift, v, u, least / price)
            if distance * price < least:
                least, best_y, best_x = distance * price, down, right
        shifts[y, x, 0], shifts[y, x, 1] = best_y, best_x
        costs[y, x] = least / total


@kernel
def vote(
    image: np.ndarray,
    means: np.ndarray,
    pixels: np.ndarray,
    shifts: np.ndarray,
    say: np.ndarray,
) -> None:
    """Set ``pixels`` to the mean, by ``say``, of what the patches that cover them propose."""
    rows, columns, depth = image.shape
    sums = np.empty(depth, np.float64)
    for y, x in pixels:
        total, sums[:] = 0.0, 0.0
        for v in range(max(y - HALF, 0), min(y + HALF + 1, rows)):
            for u in range(max(x - HALF, 0), min(x + HALF + 1, columns)):
                if say[v, u] > 0:
                    down, right = shifts[v, u, 0], shifts[v, u, 1]
                    total += say[v, u]
                    for f in range(depth):
                        lift = means[v, u, f] - means[v + down, u + right, f]
                        sums[f] += say[v, u] * (image[y + down, x + right, f] + lift)
        for f in range(depth):
            image[y, x, f] = sums[f] / total


@kernel
def shift_costs(
    image: np.ndarray,
    clean: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    reach: int,
) -> np.ndarray:
    """Return how badly ``places`` match under each shift within ±reach, or ∞ if many cannot."""
    rows, columns, depth = image.shape
    costs = np.full((2 * reach + 1, 2 * reach + 1), np.inf)
    sums = np.empty(depth, np.float32)
    for down in range(-reach, reach + 1):
        for right in range(-reach, reach + 1):
            total, squares, missed, sums[:] = 0.0, 0.0, 0, 0.0
            for k in range(len(places)):
                y, x = places[k, 0], places[k, 1]
                v, u = y + down, x + right
                if not (0 <= v < rows and 0 <= u < columns and clean[v, u]):
                    missed += 1
                    if 4 * missed > len(places):
                        break
                    continue
                total += weights[k]
                for f in range(depth):
                    step = image[y, x, f] - image[v, u, f]
                    sums[f] += weights[k] * step
                    squares += weights[k] * step * step
            if 4 * missed <= len(places):
                for f in range(depth):
                    squares -= shares[f] * (2 - shares[f]) * sums[f] ** 2 / total
                costs[down + reach, right + reach] = squares / total * (1 + missed / len(places))
    return costs


@kernel
def copied_slopes(
    plane: np.ndarray,
    pixels: np.ndarray,
    shifts: np.ndarray,
    say: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Return each pixel's summed steps from those of its four neighbours that ``counts`` marks.

    Each step is the mean, by ``say``, of the steps in the sources of the patches around it.
    """
    rows, columns = plane.shape
    out = np.zeros(len(pixels))
    for number in range(len(pixels)):
        y, x = pixels[number, 0], pixels[number, 1]
        for b, a in ((y - 1, x), (y, x - 1), (y + 1, x), (y, x + 1)):
            if not (0 <= b < rows and 0 <= a < columns and counts[b, a]):
                continue
            total = steps = 0.0
            for v in range(max(max(y, b) - HALF, 0), min(min(y, b) + HALF + 1, rows)):
                for u in range(max(max(x, a) - HALF, 0), min(min(x, a) + HALF + 1, columns)):
                    if say[v, u] > 0:
                        down, right = shifts[v, u, 0], shifts[v, u, 1]
                        step = plane[y + down, x + right] - plane[b + down, a + right]
                        total, steps = total + say[v, u], steps + say[v, u] * step
            out[number] += steps / total
    return out


@kernel
def integrate(
    plane: np.ndarray, pixels: np.ndarray, right: np.ndarray, counts: np.ndarray, anchor: float
) -> None:
    """Solve (anchor − Δ) plane = right at ``pixels``, by successive over-relaxation."""
    rows, columns = plane.shape
    relaxation = 2 / (1 + np.sqrt(anchor))
    # Each sweep leaves 1 − 2√anchor of the error.
    for _ in range(int(4 / np.sqrt(anchor))):
        for number in range(len(pixels)):
            y, x = pixels[number, 0], pixels[number, 1]
            total, weight = right[number], anchor
            for b, a in ((y - 1, x), (y, x - 1), (y + 1, x), (y, x + 1)):
                if 0 <= b < rows and 0 <= a < columns and counts[b, a]:
                    total, weight = total + plane[b, a], weight + 1
            plane[y, x] += relaxation * (total / weight - plane[y, x])
