"""Small holes, each solved by elimination, all in one call."""

import numpy as np

from wavemend.plugin import kernel
from wavemend_plugins.smooth.system import Energy

# Elimination costs the cube of a hole's pixels, and beyond this many more than iterating does.
_LARGEST = 32
# With more stretches of lost pixels for each pixel than this, few holes stay small.
_CROWDED = 0.12
_LOST, _SOLVED, _LARGE = 1, 0, 255


def fill_small_holes(image: np.ndarray, lost: np.ndarray, energy: Energy) -> np.ndarray | None:
    """Fill the small holes of one or more volumes in place; return the mask of the others, if any.

    A hole is a set of lost pixels that the equations tie together.
    """
    places = np.flatnonzero(lost)
    if places.size == lost.size or np.count_nonzero(np.diff(places) > 1) > _CROWDED * lost.size:
        return lost
    states = lost.astype(np.uint8).reshape(-1)
    shape, (couplings, order, tension) = lost.shape[-3:], energy
    room = np.empty(_LARGEST, np.int64), np.empty((_LARGEST, _LARGEST + 1))
    # The first order's Laplacian has the identity for its second factor.
    factor = (1.0, tension) if order == 2 else (0.0, 1.0)
    if _solve(image.reshape(-1), states, places, shape, couplings, *factor, *room) == places.size:
        return None
    return (states == _LARGE).reshape(lost.shape)


@kernel
def _solve(
    pixels: np.ndarray,
    states: np.ndarray,
    places: np.ndarray,
    shape: tuple[int, ...],
    couplings: tuple[float, ...],
    bend: float,
    shift: float,
    members: np.ndarray,
    matrix: np.ndarray,
) -> int:
    """Solve L(bend·L + shift)u = 0 in each small hole, and return the number of pixels solved."""
    strides, solved = (shape[1] * shape[2], shape[2], 1), 0
    for n in range(places.size):
        first = places[n]
        if states[first] != _LOST:
            continue
        members[0], count, row = first, 1, 0
        large = (first >= shape[2] and states[first - shape[2]] == _LARGE) or (
            first % shape[2] > 0 and states[first - 1] == _LARGE
        )
        # Writing down a member's equation finds the further members.
        while row < count and not large:
            for k in range(_LARGEST + 1):
                matrix[row, k] = 0
            line, x = members[row] // shape[2], members[row] % shape[2]
            at = (line // shape[1] % shape[0], line % shape[1], x)
            # Each of two steps goes along an edge of the grid, or stays and changes the sign.
            for outer in range(12):
                axis, move = outer >> 2, (outer & 2) - 1
                if not 0 <= at[axis] + move < shape[axis]:
                    continue
                weight = couplings[axis] * (1 - 2 * (outer & 1))
                middle = members[row] + (outer & 1) * move * strides[axis]
                for inner in range(0 if bend else 12, 13):
                    place, term = middle, weight * shift
                    if inner < 12:
                        other, turn = inner >> 2, (inner & 2) - 1
                        position = at[other] + (other == axis) * (outer & 1) * move + turn
                        if not 0 <= position < shape[other]:
                            continue
                        place += (inner & 1) * turn * strides[other]
                        term = weight * couplings[other] * (1 - 2 * (inner & 1))
                    if states[place] == _SOLVED:
                        matrix[row, _LARGEST] -= term * pixels[place]
                        continue
                    k = 0
                    while k < count and members[k] != place:
                        k += 1
                    if k == _LARGEST or states[place] == _LARGE:
                        large = True
                    else:
                        members[k], count = place, count + (k == count)
                        matrix[row, k] += term
            row += 1
        for i in range(0 if large else count):
            for j in range(count):
                ratio = (j != i) * matrix[j, i] / matrix[i, i]
                for k in range(_LARGEST + 1):
                    matrix[j, k] -= ratio * matrix[i, k]
        for i in range(count):
            states[members[i]] = _LARGE if large else _SOLVED
            if not large:
                pixels[members[i]] = matrix[i, _LARGEST] / matrix[i, i]
                solved += 1
    return solved
