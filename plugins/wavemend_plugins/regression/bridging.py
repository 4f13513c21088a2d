"""Interpolation along the stack, for where a plane's own pixels cannot say what resembles it.

Intact planes nearby stand in for it: each axis is judged by how well it rebuilds them.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from wavemend_plugins.regression.guides import Guide, Layer, Offset, Shift
from wavemend_plugins.regression.matching import SEARCH, best_match
from wavemend_plugins.regression.survey import LEAST_COVER, Survey

# How many planes are searched on each side for data, and how many of them may be used.
LONGEST_GAP, _PER_SIDE = 64, 3
_STAND_INS, _FARTHEST_STAND_IN = 2, 8
# An axis tells something if it rebuilds stand-ins with this likeness of detail, or with this
# share of their variance as the squared error.
_LIKENESS, _ERROR_SHARE = 0.2, 0.4
# On noise, the mean of two planes has this share of the squared error of one.
_NOISE_SHARE = 0.75
# The growth of the error with distance is read from this many planes on each side of a gap.
_WITNESSES = 4
# Where single dates stray from that growth by a factor of e, the squared error is raised by this
# share, so that the bars cover the worse of them. Set on a vegetation series.
_CAUTION = 0.4
# A shift between the planes at a gap's ends may be jitter. It is followed only if that leaves less
# than this share of the error.
_STEADY = 0.9


class Bridge(NamedTuple):
    """Guides whose priors interpolate, and the RMSE of doing so on stand-ins."""

    guides: list[Guide]
    error: float
    #: Whether that is better than knowing nothing.
    tells: bool


def interpolating(distances: np.ndarray) -> np.ndarray:
    """Return the weights of linear interpolation at 0 from the nearest plane on each side."""
    places = np.array(distances)
    weights = np.zeros(len(places))
    for side in (places < 0, places > 0):
        if side.any():
            nearest = np.where(side, np.abs(places), np.inf).argmin()
            weights[nearest] = 1 / abs(places[nearest])
    return weights / weights.sum()


def best_bridge(survey: Survey, longest: int = LONGEST_GAP) -> Bridge | None:
    """Return the interpolation along the axis that tells most, or None if none tells anything."""
    bridges = (bridge_along(survey, axis, longest) for axis in range(survey.axes))
    return min((b for b in bridges if b and b.tells), key=lambda bridge: bridge.error, default=None)


def interpolation_error(survey: Survey, guides: Sequence[Guide]) -> float | None:
    """Return the RMSE that a bridge's guides would have in the survey's channel."""
    axis = int(np.flatnonzero(guides[0].offset)[0])
    ends = [guide.offset[axis] for guide in guides if guide.prior]
    verdict = _judged(survey, axis, ends, any(any(guide.shift) for guide in guides))
    return None if verdict is None else verdict[0]


def _judged(
    survey: Survey, axis: int, ends: Sequence[int], moving: bool
) -> tuple[float, bool] | None:
    """Return the RMSE of interpolating from ``ends``, and whether that tells anything."""
    # Where no intact stretch has the gap's shape, a wider one will do, or a single step.
    own = survey.distances(axis, ends)
    steps = sorted({1, 2, ends[-1] - ends[0]} - {0})
    for sources in (ends, [2 * end for end in ends], *([step] for step in steps)):
        if trials := list(islice(_rebuilt_stand_ins(survey, axis, sources, moving), _STAND_INS)):
            squares, variance, likeness = np.mean([trial[1:] for trial in trials], axis=0)
            tells = likeness >= _LIKENESS or squares <= _ERROR_SHARE * variance
            if not all(len(t[0]) == len(own) and np.allclose(t[0], own, 0.05) for t in trials):
                growth = _reach(own) / np.mean([_reach(trial[0]) for trial in trials])
                fitted = _at_distances(survey, axis, ends, moving)
                squares = fitted or squares * max(growth, _NOISE_SHARE)
            return float(np.sqrt(squares)), bool(tells)
    return None


def _reach(distances: np.ndarray) -> float:
    """Return the variance of a random walk at 0, given its values at these distances."""
    return float(1 / np.sum(1 / np.abs(distances)))


def _at_distances(survey: Survey, axis: int, ends: Sequence[int], moving: bool) -> float | None:
    """Return the squared error of interpolating from ``ends``, where no stand-in has that shape.

    The planes around the gap are rebuilt from each other in every way. Their squared errors are
    fitted as a sum of noise, a random walk and a steady bend, and that is read off for the gap.
    """
    from scipy.optimize import nnls

    def causes(distances: np.ndarray) -> list[float]:
        noise = 1 + np.sum(interpolating(distances) ** 2)
        return [noise, _reach(distances), np.prod(distances) ** 2]

    count = _WITNESSES * 2 // len(ends)
    places = sorted(p for end in ends for p in islice(_seeing(survey, axis, end), count))
    shifts = _shifts(survey, axis, survey.step(axis, 0), ends, places, moving)
    values = {
        place: np.concatenate(
            [
                np.where(lost, np.nan, data)[::2, ::2].ravel()
                for data, lost in survey.layers(survey.step(axis, place), shift)
            ]
        )
        for place, shift in zip(places, shifts, strict=True)
    }
    rows = []
    for group in combinations(places, len(ends) + 1):
        target = group[1] if len(ends) > 1 or ends[0] < 0 else group[0]
        sources = [place for place in group if place != target]
        distances = survey.distances(axis, [place - target for place in sources], target)
        missed = values[target] - interpolating(distances) @ [values[place] for place in sources]
        if (missed := missed[~np.isnan(missed)]).size:
            rows.append([*causes(distances), np.mean(missed**2) + 1e-16])
    if len(rows) < 3:
        return None
    own, table, squares = causes(survey.distances(axis, ends)), *np.split(np.array(rows), [3], 1)
    # Errors scatter in proportion to their size, and the most like the gap count the most.
    likeness = 1 / (1 + np.sum(np.log(table[:, 1:] / own[1:]) ** 2 * [1, 0.25], 1, keepdims=True))
    fitted = np.full_like(squares, squares.mean())
    for _ in range(4):
        weights = likeness / fitted
        parts = nnls(table / own * weights, (squares * weights)[:, 0])[0]
        fitted = (table / own @ parts)[:, None] + 1e-16
    # Nothing bends steadily for ever.
    expected = parts[0] + parts[1] + min(parts[2], max(squares.max(), 1))
    scatter = np.average(np.log(squares / fitted) ** 2, weights=likeness**2)
    return float(expected * (1 + _CAUTION * min(scatter, 1)))


def _seeing(survey: Survey, axis: int, end: int) -> Iterator[int]:
    """Yield the distances of the planes from ``end`` outwards that have data in the holes."""
    way = int(np.sign(end))
    for distance in range(end, end + way * (_FARTHEST_STAND_IN + 1), way):
        offset = survey.step(axis, distance)
        if survey.has(offset) and survey.cover(survey.layers(offset)) >= LEAST_COVER:
            yield distance


def bridge_along(survey: Survey, axis: int, longest: int = LONGEST_GAP) -> Bridge | None:
    """Return the interpolation along one axis, if there are planes to do and to judge it with."""
    sides = [list(_with_data(survey, axis, way, longest)) for way in (-1, 1)]
    ends = [side[0] for side in sides if side]
    if not ends or (verdict := _judged(survey, axis, ends, False)) is None:
        return None
    distances = ends + [distance for side in sides for distance in side[1:]]
    shifts = _shifts(survey, axis, survey.step(axis, 0), ends, distances, True)
    moved = _judged(survey, axis, ends, True) if np.any(shifts) else None
    if moved and moved[0] < _STEADY * verdict[0]:
        verdict = moved
    else:
        shifts = [(0, 0)] * len(shifts)
    weights = interpolating(survey.distances(axis, distances)).tolist()
    guides = [
        Guide(survey.step(axis, distance), survey.channel, shift, weight)
        for distance, shift, weight in zip(distances, shifts, weights, strict=True)
    ]
    return Bridge(guides, *verdict)


def _with_data(survey: Survey, axis: int, way: int, longest: int) -> Iterator[int]:
    """Yield the distances of the nearest planes on one side that together cover the holes."""
    unseen, count = None, 0
    for distance in range(way, way * (longest + 1), way):
        offset = survey.step(axis, distance)
        if not survey.has(offset):
            return
        layers = survey.layers(offset)
        if survey.cover(layers) < LEAST_COVER:
            continue
        yield distance
        unseen = [
            Layer(new.data, new.lost & old.lost)
            for new, old in zip(layers, unseen or layers, strict=True)
        ]
        count += 1
        if count == _PER_SIDE or survey.cover(unseen) == 1:
            return


def _rebuilt_stand_ins(
    survey: Survey, axis: int, ends: Sequence[int], moving: bool
) -> Iterator[tuple[np.ndarray, float, float, float]]:
    """Rebuild planes nearby from those at ``ends``.

    Yield how far those lie, the squared error, the plane's variance and the likeness of detail.
    """
    places = (
        survey.step(along, way * distance)
        for along in sorted(range(survey.axes), key=lambda other: other != axis)
        for distance in range(1, _FARTHEST_STAND_IN + 1 + max(map(abs, ends)))
        for way in (-1, 1)
    )
    for place in places:
        sources = [_beside(survey, place, axis, end) for end in ends]
        if not all(any(p) and survey.has(p) for p in (place, *sources)):
            continue
        if not all(survey.cover(survey.layers(p)) >= LEAST_COVER for p in (place, *sources)):
            continue
        shifts = _shifts(survey, axis, place, ends, ends, moving)
        parts = list(map(survey.layers, sources, shifts))
        distances = survey.distances(axis, ends, place[axis])
        truths, guesses = survey.layers(place), []
        for truth, *layers in zip(truths, *parts, strict=True):
            lost = np.any([truth.lost, *(layer.lost for layer in layers)], axis=0)
            guess = np.tensordot(interpolating(distances), [layer.data for layer in layers], 1)
            guesses.append(Layer((guess * ~lost).astype(np.float32), lost))
        pairs = [(t.data[~g.lost], g.data[~g.lost]) for t, g in zip(truths, guesses, strict=True)]
        real, guessed = np.concatenate(pairs, axis=1)
        if real.size:
            wide = [
                Layer(np.pad(data, SEARCH), np.pad(lost, SEARCH, constant_values=True))
                for data, lost in guesses
            ]
            match = best_match(truths, wide, (0, 0))
            squares = float(np.mean((real - guessed) ** 2))
            yield distances, squares, float(real.var()), match.likeness


def _shifts(
    survey: Survey,
    axis: int,
    place: Offset,
    ends: Sequence[int],
    steps: Sequence[int],
    moving: bool,
) -> list[Shift]:
    """Return how far the scene has moved ``steps`` from ``place``, by the planes at ``ends``."""
    first = ends[0]
    last = ends[1] if len(ends) > 1 else first + int(np.sign(first))
    pair = [_beside(survey, place, axis, distance) for distance in (first, last)]
    if not (moving and all(any(offset) and survey.has(offset) for offset in pair)):
        return [(0, 0)] * len(steps)
    speed = np.divide(survey.match(pair[0], pair[1]).shift, last - first)
    own = interpolating(survey.distances(axis, ends, place[axis])) @ ends if len(ends) > 1 else 0
    moves = np.floor(np.outer(np.subtract(steps, round(own, 6)), speed) + 0.5).astype(int)
    return [(y, x) for y, x in moves.tolist()]


def _beside(survey: Survey, place: Offset, axis: int, distance: int) -> Offset:
    return tuple(np.add(place, survey.step(axis, distance)).tolist())
