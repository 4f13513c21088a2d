"""The loops along single columns. Planes are float32, with NaN where unusable."""

import numpy as np

from wavemend.plugin import kernel

# A stuck column repeats one value at least this often; wider bands than that are flat areas.
_SHORTEST_STUCK = 24
_WIDEST_STUCK = 16
# The chance that a neighbour would keep that value as long must be below this.
_CHANCE = 1e-12
# The neighbours change in at least this share of rows, and lean towards the value by at most this
# part of their distance from it. The flanks of a saturated feature lean more.
_ALIVE = 0.3
_LEAN = 0.1


@kernel
def _constant_runs(plane: np.ndarray) -> np.ndarray:
    """Return, for each pixel in a long run of one value down a column, the row where that ends."""
    stops = np.zeros(plane.shape, np.int32)
    starts = np.zeros(plane.shape[1], np.int64)
    for row in range(1, plane.shape[0] + 1):
        for column in range(plane.shape[1]):
            start = starts[column]
            if row == plane.shape[0] or plane[row, column] != plane[start, column]:
                starts[column] = row
                for member in range(start, row if row - start >= _SHORTEST_STUCK else start):
                    stops[member, column] = row
    return stops


@kernel
def _stands_apart(
    plane: np.ndarray, stops: np.ndarray, start: int, column: int, side: int, least: float
) -> int:
    """Return 1 if a constant run breaks from the scene on one side, −1 if not, 0 if none is."""
    value, last = plane[start, column], plane[start, column]
    rows, ties, changes, distance, lean, scatter = 0, 0, 0, 0.0, 0.0, 0.0
    for row in range(start, stops[start, column]):
        flank = column + side
        while 0 <= flank < plane.shape[1] and stops[row, flank] and plane[row, flank] == value:
            if abs(flank - column) > _WIDEST_STUCK:
                break
            flank += side
        if not 0 <= flank + side < plane.shape[1]:
            return -1  # a constant border is a frame or padding
        near, far = plane[row, flank], plane[row, flank + side]
        if near == near and far == far:
            rows += 1
            ties += max(near == value, far == value)
            changes += near != last
            last = near
            distance += abs(near - value)
            lean += (far - near) * np.sign(near + far - 2 * value)
            scatter += (far - near) ** 2
    if rows == 0:
        return 0
    alive = changes > _ALIVE * rows and ((ties + 1) / (rows + 1)) ** rows < _CHANCE
    # A run as short as the scene's own must stand clear of it.
    apart = distance > least * max(rows, 8 * _SHORTEST_STUCK)
    level = abs(lean) < _LEAN * distance + 2.5 * np.sqrt(scatter) * (rows > 2 * _SHORTEST_STUCK)
    return 1 if alive and apart and level else -1


@kernel
def stuck_runs(plane: np.ndarray, least: float) -> np.ndarray:
    """Mark runs of one value down a column, beside columns that vary."""
    stops = _constant_runs(plane)
    marks = np.zeros(plane.shape, np.bool_)
    for row in range(plane.shape[0]):
        for column in range(plane.shape[1]):
            if stops[row, column] == 0:
                continue
            if row and stops[row - 1, column] == stops[row, column]:
                marks[row, column] = marks[row - 1, column]
                continue
            verdict = 0
            for side in range(-1, 2, 2):
                verdict += _stands_apart(plane, stops, row, column, side, least)
            marks[row, column] = verdict > 0
    return marks


@kernel
def best_runs(evidence: np.ndarray, penalty: float) -> np.ndarray:
    """Mark the entries whose ``evidence`` has the greatest sum, less ``penalty`` for each end."""
    switched = np.zeros((len(evidence), 2), np.bool_)
    out, within = 0.0, 0.0
    for i in range(len(evidence)):
        switched[i, 0], switched[i, 1] = within - penalty > out, out - penalty > within
        out, within = max(out, within - penalty), max(within, out - penalty) + evidence[i]
    marks = np.zeros(len(evidence), np.bool_)
    state = within > out
    for i in range(len(evidence) - 1, -1, -1):
        marks[i] = state
        state = state != switched[i, 1 if state else 0]
    return marks
