"""The tests of single pixels. Planes are float32, with `PAD` samples of NaN on every side.

Light that has passed through optics falls off no faster than their point spread function. If that
keeps a share ρ of its peak one pixel away, then any run of w pixels that stands e above the
background has flanks that stand at least ρʷ·e above it, on average. `_surplus` is the part of e
that the flanks do not account for. ``optics`` has a row for each w from 1 up: ρʷ, and a weight.
"""

import numpy as np

from wavemend.plugin import kernel

#: The length of the longest straight track, either way from a pixel, and so the padding.
PAD = 20
#: Scores below this many standard deviations are not worked out.
LEAST_SCORE = 2.5
#: The widest run of pixels that is tested, and how much wider one at a border or a gap may be.
WIDEST, UNSEEN = 3, 2
# The distance of the ring that gives the background of a peak.
_RING = 4
# A NumPy integer, since numba compiles a function anew for each literal that it is given.
_LONE = np.int64(UNSEEN)
# The standard deviation of Gaussian noise over the median of its size.
_PER_MEDIAN = 1.4826
# The same over the distance from its 1/12 quantile to its lower quartile is 1.4. A line gives few
# samples, so more is allowed for.
_PER_QUANTILES = np.float32(2)
# The part of the range of a pixel's neighbours that counts as their standard deviation.
_PER_RANGE = 0.35


@kernel
def _select(scratch: np.ndarray, count: int, rank: int) -> np.float32:
    """Return the value of this ``rank`` among the first ``count``; NaN if there are none."""
    for i in range(count):
        value, below, equal = scratch[i], 0, 0
        for j in range(count):
            below += scratch[j] < value
            equal += scratch[j] == value
        if below <= rank < below + equal:
            return value
    return np.float32(np.nan)


@kernel
def _square_median(
    plane: np.ndarray, row: int, column: int, inner: int, outer: int, scratch: np.ndarray
) -> np.float32:
    """Return the median of the usable samples that are ``inner`` to ``outer`` pixels away."""
    count = 0
    for i in range(-outer, outer + 1):
        for j in range(-outer, outer + 1):
            value = plane[row + i, column + j]
            if max(abs(i), abs(j)) >= inner and value == value:
                scratch[count] = value
                count += 1
    return _select(scratch, count, (count - 1) // 2)


@kernel
def _opposite_level(plane: np.ndarray, row: int, column: int, scratch: np.ndarray) -> np.float32:
    """Return a level from pairs of opposite samples, which holds on a slope that is half hidden."""
    count = 0
    for place in range(24):
        i, j = place // 7 - 3, place % 7 - 3
        mean = (plane[row + i, column + j] + plane[row - i, column - j]) / 2
        if mean == mean:
            scratch[count] = mean
            count += 1
    return _select(scratch, count, count // 3)


@kernel
def _line_level(
    plane: np.ndarray, row: int, column: int, scratch: np.ndarray
) -> tuple[np.float32, np.float32]:
    """Return the level that the pixel's row or column keeps for 3/4 of `PAD` on either side.

    With it comes the standard deviation about that level, taken from the darker samples.
    """
    level, deviation = np.float32(-np.inf), np.float32(0)
    for down in range(2):
        count = 0
        for step in range(-PAD, PAD + 1):
            value = plane[row + step * down, column + step * (1 - down)]
            if value == value:
                scratch[count] = value
                count += 1
        kept = _select(scratch, count, count // 4)
        if count > PAD // 2 and kept > level:
            level, deviation = kept, _PER_QUANTILES * (kept - _select(scratch, count, count // 12))
    return level, deviation


@kernel
def _surplus(
    plane: np.ndarray, row: int, column: int, floor: np.float32, optics: np.ndarray, lone: np.int64
) -> float:
    """Return the most by which a run through the pixel exceeds what its flanks allow.

    Where a flank is missing, a real peak may lie there, so the run is taken as ``lone`` wider, and
    its other flank counts that many times more.
    """
    best = 0.0
    for down in range(2):
        across = 1 - down
        for before in range(WIDEST):
            for after in range(WIDEST - before):
                height, whole = plane[row, column] - floor, True
                for step in range(-before, after + 1):
                    value = plane[row + step * down, column + step * across] - floor
                    whole &= value == value
                    if value < height:
                        height = value
                flanks, count = 0.0, 0
                for step in (-before - 1, after + 1):
                    value = plane[row + step * down, column + step * across] - floor
                    if value == value:
                        flanks += max(value, 0)
                        count += 1
                extra = before + after + (lone if count < 2 else 0)
                if (count or extra == 0) and (whole or extra < WIDEST):
                    share, weight = optics[extra]
                    mean = flanks / 2 if count == 2 else flanks * (1 + lone)
                    best = max(best, weight * (height - mean / share))
        # Along a diagonal, the flanks are √2 away and keep ρ². The brightest of three on each
        # side keeps a corner from passing for the end of a track.
        slant = 1 - 2 * down
        flanks = 0.0
        for side in (-1, 1):
            flank = plane[row + side, column + side * slant]
            for other in (plane[row + 2 * side, column], plane[row, column + 2 * side * slant]):
                flank = other if other > flank else flank
            flanks += 0 if flank < floor else flank - floor
        if flanks == flanks:
            excess = plane[row, column] - floor - flanks / 2 / optics[1, 0]
            best = max(best, optics[1, 1] * excess)
    return best


@kernel
def track_scores(
    plane: np.ndarray,
    background: np.ndarray,
    noise: np.ndarray,
    rough: np.ndarray,
    optics: np.ndarray,
) -> np.ndarray:
    """Return each pixel's `_surplus` in standard deviations of the noise or the nearby texture."""
    scores = np.zeros(plane.shape, np.float32)
    scratch = np.empty(128, np.float32)
    for row in range(PAD, plane.shape[0] - PAD):
        for column in range(PAD, plane.shape[1] - PAD):
            level, scale = background[row, column], noise[row, column]
            if not plane[row, column] - level > LEAST_SCORE * scale:
                continue
            if _surplus(plane, row, column, level, optics, _LONE) < LEAST_SCORE * scale:
                continue
            ring = _square_median(plane, row, column, _RING, _RING, scratch)
            line, deviation = _line_level(plane, row, column, scratch)
            if line - level > LEAST_SCORE * scale:
                scale = max(scale, deviation)
            floor = max(ring if ring < level else level, line)
            surplus = _surplus(plane, row, column, floor, optics, _LONE)
            surplus = min(surplus, plane[row, column] - level)
            if surplus < LEAST_SCORE * scale:
                continue
            texture = _PER_MEDIAN * _square_median(rough, row, column, 2, 4, scratch)
            scores[row, column] = surplus / (texture if texture > scale else scale)
    return scores


@kernel
def point_scores(
    plane: np.ndarray, background: np.ndarray, noise: np.ndarray, optics: np.ndarray
) -> np.ndarray:
    """Return how far each pixel lies beyond all its neighbours; negative where it is darker.

    The unit is the standard deviation of the noise or of those neighbours. A dark pixel may have
    one dark neighbour, as no other test finds such a pair.
    """
    scores = np.zeros(plane.shape, np.float32)
    for row in range(PAD, plane.shape[0] - PAD):
        for column in range(PAD, plane.shape[1] - PAD):
            value, level, scale = plane[row, column], background[row, column], noise[row, column]
            if not abs(value - level) > LEAST_SCORE * scale:
                continue
            lowest, second, highest, count = np.inf, np.inf, -np.inf, 0
            for i in range(row - 1, row + 2):
                for j in range(column - 1, column + 2):
                    other = plane[i, j]
                    if other == other and (i != row or j != column):
                        lowest, second = min(lowest, other), min(second, max(lowest, other))
                        highest = max(highest, other)
                        count += 1
            if count < 2:
                continue
            if value > highest:
                surplus = min(value - highest, _surplus(plane, row, column, level, optics, _LONE))
                scores[row, column] = max(surplus, 0) / max(scale, _PER_RANGE * (highest - lowest))
            elif value < second:
                edge = second if count > 5 else lowest
                scores[row, column] = min(value - edge, 0) / max(
                    scale, _PER_RANGE * (highest - edge)
                )
    return scores


@kernel
def rim_scores(
    clean: np.ndarray, places: np.ndarray, noise: np.ndarray, rough: np.ndarray, optics: np.ndarray
) -> np.ndarray:
    """Return `track_scores` at flat ``places``, where the damage found so far is NaN."""
    scores = np.zeros(len(places), np.float32)
    scratch = np.empty(128, np.float32)
    for k in range(len(places)):
        row, column = divmod(places[k], clean.shape[1])
        value, scale = clean[row, column], noise[row, column]
        level = _square_median(clean, row, column, 1, 2, scratch)
        if value - level < LEAST_SCORE * scale:
            continue
        opposite = _opposite_level(clean, row, column, scratch)
        level = opposite if opposite > level else level
        ring = _square_median(clean, row, column, _RING, _RING, scratch)
        if level != level and ring != ring:
            continue
        # A flank that is within the noise explains nothing.
        line, deviation = _line_level(clean, row, column, scratch)
        if line - level > LEAST_SCORE * scale:
            scale = max(scale, deviation)
        floor = max(line, ring if ring < level or level != level else level) + scale
        surplus = _surplus(clean, row, column, floor, optics, np.int64(0)) + scale
        if level == level:
            surplus = min(surplus, value - level)
        texture = _PER_MEDIAN * _square_median(rough, row, column, 2, 4, scratch)
        scores[k] = surplus / (texture if texture > scale else scale)
    return scores
