"""The loops of local total variation.

An image is (channels, lines, columns), where the lines of a volume run through all its planes,
``height`` to a plane. A dual is (channels, axes, lines, columns), its axes in the order columns,
rows, planes, as are the ``steps`` that weigh them. Differences are forward, and 0 across the far
edge. Each kernel does the lines from ``first`` up to ``last``.
"""

import numpy as np

from wavemend.plugin import kernel

ZERO, ONE = np.float32(0), np.float32(1)

#: How `ascend` projects: not at all, all axes together, or each axis by itself.
FREE, ISOTROPIC, ANISOTROPIC = range(3)


@kernel
def ascend(
    dual: np.ndarray,
    image: np.ndarray,
    steps: np.ndarray,
    projection: int,
    height: int,
    first: int,
    last: int,
) -> None:
    """Add steps·∇image to ``dual``, and project it onto the unit balls."""
    channels, axes, lines, columns = dual.shape
    group = axes if projection == ISOTROPIC else 1
    squares = np.empty(columns, np.float32)
    for line in range(first, last):
        for leader in range(0, axes, group):
            squares[:] = ZERO
            for channel in range(channels):
                here = image[channel, line]
                for axis in range(leader, leader + group):
                    part, step = dual[channel, axis, line], steps[axis]
                    if axis == 0:
                        ahead = here[1:]
                        squares[-1] += part[-1] * part[-1]
                    elif axis == 1:
                        ahead = image[channel, line + 1 if (line + 1) % height else line]
                    else:
                        ahead = image[channel, line + height if line + height < lines else line]
                    for x in range(ahead.size):
                        value = part[x] + step * (ahead[x] - here[x])
                        part[x] = value
                        squares[x] += value * value
            if projection == FREE:
                continue
            for x in range(columns):
                squares[x] = ONE / np.sqrt(max(squares[x], ONE))
            for channel in range(channels):
                for axis in range(leader, leader + group):
                    part = dual[channel, axis, line]
                    for x in range(columns):
                        part[x] *= squares[x]


@kernel(allocates=False)
def ascend_grey(
    dual: np.ndarray, image: np.ndarray, steps: np.ndarray, first: int, last: int
) -> None:
    """Do an isotropic `ascend` on one 2-D channel, in a single pass."""
    step_x, step_y = steps[0], steps[1]
    for line in range(first, last):
        here, below = image[0, line], image[0, min(line + 1, image.shape[1] - 1)]
        right, across, down = here[1:], dual[0, 0, line], dual[0, 1, line]
        for x in range(right.size):
            a = across[x] + step_x * (right[x] - here[x])
            b = down[x] + step_y * (below[x] - here[x])
            shrink = ONE / np.sqrt(max(a * a + b * b, ONE))
            across[x], down[x] = a * shrink, b * shrink
        a, b = across[-1], down[-1] + step_y * (below[-1] - here[-1])
        shrink = ONE / np.sqrt(max(a * a + b * b, ONE))
        across[-1], down[-1] = a * shrink, b * shrink


@kernel(allocates=False)
def adjoint(
    dual: np.ndarray, out: np.ndarray, steps: np.ndarray, height: int, first: int, last: int
) -> None:
    """Write the transposed differences, −div(steps·dual), into ``out``."""
    channels, axes, lines, columns = dual.shape
    step_x = steps[0]
    for channel in range(channels):
        for line in range(first, last):
            row, across = out[channel, line], dual[channel, 0, line]
            above, down = dual[channel, 1, max(line - 1, 0)], dual[channel, 1, line]
            enter = steps[1] if line % height else ZERO
            leave = steps[1] if (line + 1) % height else ZERO
            inner, across_1, above_1, down_1 = row[1:], across[1:], above[1:], down[1:]
            for x in range(columns - 1):
                vertical = enter * above_1[x] - leave * down_1[x]
                inner[x] = step_x * (across[x] - across_1[x]) + vertical
            row[0] = enter * above[0] - leave * down[0] - step_x * across[0]
            row[-1] += step_x * across[-1]
            if axes == 3:
                before, deep = dual[channel, 2, max(line - height, 0)], dual[channel, 2, line]
                enter = steps[2] if line >= height else ZERO
                leave = steps[2] if line + height < lines else ZERO
                for x in range(columns):
                    row[x] += enter * before[x] - leave * deep[x]
