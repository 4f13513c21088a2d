"""The steps of preconditioned conjugate gradients, over runs of pixels in flat vectors.

A run is a row of nine numbers: its start and stop, the distances to the neighbours before and
after along z, y and x, which are 0 at a mirrored edge, and its start in the image. They are
unsigned, which spares the loops a check for negative indices and lets them vectorise.
"""

import numpy as np

from wavemend.plugin import kernel


@kernel(allocates=False)
def iterate(
    steps: int,
    previous: float,
    runs: np.ndarray,
    wider: int,
    kinds: np.ndarray,
    couplings: np.ndarray,
    tension: float,
    pull: float,
    diagonal: float,
    levels: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
    solution: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    product: np.ndarray,
    work: np.ndarray,
    pixels: np.ndarray,
) -> tuple[float, float]:
    """Take steps and copy the solution to ``pixels``; return rᵀMr and the squared change.

    ``previous`` is the last rᵀMr, which is 0 once nothing is left to do. If it is negative, the
    step only takes A·direction from the residual. The first ``wider`` runs are where the inner
    of two Laplacians is needed, and the others hold the unknowns. ``kinds`` is 0 at fixed pixels,
    1 in holes and 2 at noisy pixels. The splines' values follow the pixels in ``residual`` and
    ``product``; `Multilevel` describes them.
    """
    cz, cy, cx = couplings[0], couplings[1], couplings[2]
    loose, held = 1 / diagonal, 1 / (diagonal + pull)
    for _ in range(steps):
        size = 0.0
        if previous > 0:
            for r in range(wider, runs.shape[0]):
                for i in range(runs[r, 0], runs[r, 1]):
                    value = residual[i] * (held if kinds[i] == 2 else loose)
                    product[i] = value
                    size += value * residual[i]
            for level in range(gains.size):
                for n in range(levels[level, 0], levels[level, 1]):
                    total = 0.0
                    for row in range(levels[level, 2]):
                        for x in range(4):
                            total += (
                                weights[level, row, x] * residual[nodes[n, 4 + row] + nodes[n, x]]
                            )
                    residual[solution.size + n] = total
                    product[solution.size + n] = gains[level] * total
                    size += gains[level] * total * total
            for level in range(gains.size - 1, -1, -1):
                for n in range(levels[level, 0], levels[level, 1]):
                    total = product[solution.size + n]
                    for row in range(levels[level, 2]):
                        for x in range(4):
                            product[nodes[n, 4 + row] + nodes[n, x]] += (
                                total * weights[level, row, x]
                            )
            for r in range(wider, runs.shape[0]):
                for i in range(runs[r, 0], runs[r, 1]):
                    direction[i] = product[i] + size / previous * direction[i]
        for r in range(runs.shape[0]):
            source = work if 0 < wider <= r else direction
            target = work if r < wider else product
            centre = 2 * (cz + cy + cx) + (tension if r < wider else 0.0)
            front, back, up, down = runs[r, 2], runs[r, 3], runs[r, 4], runs[r, 5]
            left, right = runs[r, 6], runs[r, 7]
            for i in range(runs[r, 0], runs[r, 1]):
                value = centre * source[i] - cz * (source[i - front] + source[i + back])
                value -= cy * (source[i - up] + source[i + down])
                target[i] = value - cx * (source[i - left] + source[i + right])
        curvature = 0.0
        for r in range(wider, runs.shape[0]):
            for i in range(runs[r, 0], runs[r, 1]):
                value = (kinds[i] > 0) * product[i] + (kinds[i] == 2) * pull * direction[i]
                product[i] = value
                curvature += value * direction[i]
        if previous > 0 and not (size > 1e-30 and curvature > 0):
            previous = 0.0
            break
        step = size / curvature if previous > 0 else 0.0
        drop = step if previous > 0 else 1.0
        for r in range(wider, runs.shape[0]):
            for i in range(runs[r, 0], runs[r, 1]):
                solution[i] += step * direction[i]
                residual[i] -= drop * product[i]
        previous = size
    squares = 0.0
    for r in range(wider, runs.shape[0]):
        shift = runs[r, 8] - runs[r, 0]
        for i in range(runs[r, 0], runs[r, 1]):
            squares += (solution[i] - pixels[i + shift]) * (solution[i] - pixels[i + shift])
            pixels[i + shift] = solution[i]
    return previous, squares
