"""Interpolation along the stack, for where a plane's own pixels cannot say what resembles it.

Intact planes nearby stand in for it: each axis is judged by how well it rebuilds them.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from wavemend_plugins.regression.guides import Guide, Layer, Offset, Shift
from wavemend_plugins.regression.matching import SEARCH, best_match
from wavemend_plugins.regression.survey import LEAST_COVER, Survey

# How many planes are searched on each side for data, and how many of them may be used.
_LONGEST_GAP, _PER_SIDE = 64, 3
_STAND_INS, _FARTHEST_STAND_IN = 2, 8
# An axis tells something if it rebuilds stand-ins with this likeness of detail, or with this
# share of their variance as the squared error.
_LIKENESS, _ERROR_SHARE = 0.2, 0.4
# On noise, the mean of two planes has this share of the squared error of one.
_NOISE_SHARE = 0.75


class Bridge(NamedTuple):
    """Guides whose priors interpolate, and the RMSE of doing so on stand-ins."""

    guides: list[Guide]
    error: float


def interpolating(distances: Sequence[int]) -> np.ndarray:
    """Return the weights of linear interpolation at 0 from the nearest plane on each side."""
    places = np.array(distances)
    weights = np.zeros(len(places))
    for side in (places < 0, places > 0):
        if side.any():
            nearest = np.where(side, np.abs(places), np.inf).argmin()
            weights[nearest] = 1 / abs(places[nearest])
    return weights / weights.sum()


def best_bridge(survey: Survey, longest: int = _LONGEST_GAP) -> Bridge | None:
    """Return the interpolation along the axis that tells most, or None if none tells anything."""
    bridges = (_bridge(survey, axis, longest) for axis in range(survey.axes))
    return min((b for b in bridges if b), key=lambda bridge: bridge.error, default=None)


def interpolation_error(survey: Survey, guides: Sequence[Guide]) -> float | None:
    """Return the RMSE that a bridge's guides would have in the survey's channel."""
    axis = int(np.flatnonzero(guides[0].offset)[0])
    verdict = _judged(survey, axis, [guide.offset[axis] for guide in guides if guide.prior])
    return None if verdict is None else verdict[0]


def _judged(survey: Survey, axis: int, ends: Sequence[int]) -> tuple[float, bool] | None:
    """Return the RMSE of interpolating from ``ends``, and whether that tells anything."""
    # Where no intact stretch has the gap's shape, a wider one will do, or a single step.
    reach = 1 / sum(1 / abs(end) for end in ends)
    shapes = [(ends, 1.0), ([2 * end for end in ends], 1.0)]
    shapes += [
        ([step], max(reach / step, _NOISE_SHARE))
        for step in sorted({1, 2, ends[-1] - ends[0]} - {0})
    ]
    for sources, growth in shapes:
        if trials := list(islice(_rebuilt_stand_ins(survey, axis, sources), _STAND_INS)):
            squares, variance, likeness = np.mean(trials, axis=0)
            tells = likeness >= _LIKENESS or squares <= _ERROR_SHARE * variance
            return float(np.sqrt(squares * growth)), bool(tells)
    return None


def _bridge(survey: Survey, axis: int, longest: int) -> Bridge | None:
    sides = [list(_with_data(survey, axis, way, longest)) for way in (-1, 1)]
    ends = [side[0] for side in sides if side]
    verdict = _judged(survey, axis, ends) if ends else None
    if verdict is None or not verdict[1]:
        return None
    distances = ends + [distance for side in sides for distance in side[1:]]
    speed = _speed(survey, axis, survey.step(axis, 0), ends)
    guides = [
        Guide(survey.step(axis, distance), survey.channel, _moved(speed, distance), float(weight))
        for distance, weight in zip(distances, interpolating(distances), strict=True)
    ]
    return Bridge(guides, verdict[0])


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
    survey: Survey, axis: int, ends: Sequence[int]
) -> Iterator[tuple[float, float, float]]:
    """Rebuild planes nearby from those at ``ends``; yield squared error, variance and likeness."""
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
        speed = _speed(survey, axis, place, ends)
        parts = [survey.layers(p, _moved(speed, e)) for p, e in zip(sources, ends, strict=True)]
        truths, guesses = survey.layers(place), []
        for truth, *layers in zip(truths, *parts, strict=True):
            lost = np.any([truth.lost, *(layer.lost for layer in layers)], axis=0)
            guess = np.tensordot(interpolating(ends), [layer.data for layer in layers], 1)
            guesses.append(Layer((guess * ~lost).astype(np.float32), lost))
        pairs = [(t.data[~g.lost], g.data[~g.lost]) for t, g in zip(truths, guesses, strict=True)]
        real, guessed = np.concatenate(pairs, axis=1)
        if real.size:
            wide = [
                Layer(np.pad(data, SEARCH), np.pad(lost, SEARCH, constant_values=True))
                for data, lost in guesses
            ]
            match = best_match(truths, wide, (0, 0))
            yield float(np.mean((real - guessed) ** 2)), float(real.var()), match.likeness


def _speed(survey: Survey, axis: int, place: Offset, ends: Sequence[int]) -> np.ndarray:
    """Return the motion per plane around ``place``, from the planes at ``ends``."""
    first = ends[0]
    last = ends[1] if len(ends) > 1 else first + int(np.sign(first))
    pair = [_beside(survey, place, axis, distance) for distance in (first, last)]
    if not all(any(offset) and survey.has(offset) for offset in pair):
        return np.zeros(2)
    return np.divide(survey.match(pair[0], pair[1]).shift, last - first)


def _beside(survey: Survey, place: Offset, axis: int, distance: int) -> Offset:
    return tuple(np.add(place, survey.step(axis, distance)).tolist())


def _moved(speed: np.ndarray, distance: int) -> Shift:
    y, x = np.floor(speed * distance + 0.5).astype(int).tolist()
    return y, x
