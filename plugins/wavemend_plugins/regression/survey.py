"""Looking along a stack, through a few windows, for planes that show the same thing."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem
from wavemend_plugins.regression.guides import Layer, Offset, Shift, in_stack, read_plane
from wavemend_plugins.regression.matching import SEARCH, Match, best_match

_SIDE, _WINDOWS = 150, 3
# The distances that are tried in each direction. Each try is a read, which is what lazy stacks
# pay for, so a walk ends at this many planes that help, or that are unrelated.
_DISTANCES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24)
_ENOUGH, _MOST_UNRELATED = 4, 2
# A scene that has not moved in this many planes is taken to be still.
_DRIFT = 8
#: A guide must have data in this share of the holes.
LEAST_COVER = 0.1


class Sighting(NamedTuple):
    """A plane that resembles the damaged one."""

    offset: Offset
    match: Match
    #: The share of the holes in which it has data.
    cover: float


class Survey:
    """Windows on the damage in one channel of a plane, and the same windows in other planes."""

    def __init__(self, samples: Sequence[ScaledProblem], channel: int) -> None:
        self.channel = channel
        self.windows = _damaged_windows(samples, channel)
        others = samples[0].others
        self.axes = 0 if others is None else len(others.counts)
        self._read: dict[tuple[Offset, Shift], list[Layer]] = {}

    def step(self, axis: int, distance: int) -> Offset:
        """Return the offset of the plane at ``distance`` along an axis."""
        return tuple(distance * (axis == other) for other in range(self.axes))

    def distances(self, axis: int, steps: Sequence[int], start: int = 0) -> np.ndarray:
        """Return how far the planes ``steps`` along an axis lie from the one ``start`` along it."""
        others = self.windows[0].others
        assert others is not None
        far = [others.distance(axis, start + step) for step in (0, *steps)]
        return np.subtract(far[1:], far[0])

    def has(self, offset: Offset) -> bool:
        """Return whether the stack has a plane there."""
        return in_stack(self.windows[0], offset)

    def layers(self, offset: Offset, shift: Shift = (0, 0)) -> list[Layer]:
        """Return the windows of a plane."""
        if not any(offset):
            return [Layer(w.data[self.channel], w.lost[self.channel]) for w in self.windows]
        for (place, centre), wide in self._read.items():
            corner = np.subtract(shift, centre) + SEARCH
            if place == offset and 0 <= corner.min() <= corner.max() <= 2 * SEARCH:
                boxes = (tuple(map(slice, corner, corner + w.shape[1:])) for w in self.windows)
                return [Layer(a[box], b[box]) for (a, b), box in zip(wide, boxes, strict=True)]
        self._surroundings(offset, shift)
        return self.layers(offset, shift)

    def known(self, offset: Offset, shift: Shift = (0, 0)) -> int:
        """Return how many pixels of the windows a plane has."""
        return sum(int((~layer.lost).sum()) for layer in self.layers(offset, shift))

    def cover(self, layers: Sequence[Layer]) -> float:
        """Return the share of the holes in which ``layers`` have data."""
        holes = [window.holes[self.channel] for window in self.windows]
        seen = sum(
            np.count_nonzero(h & ~layer.lost) for h, layer in zip(holes, layers, strict=True)
        )
        return seen / max(sum(map(np.count_nonzero, holes)), 1)

    def match(self, first: Offset, second: Offset, expected: Shift = (0, 0)) -> Match:
        """Find what one plane shows in another."""
        return best_match(self.layers(first), self._surroundings(second, expected), expected)

    def sightings(self) -> list[Sighting]:
        """Return the nearest planes in every direction that are related and see into the holes."""
        return [s for axis in range(self.axes) for way in (-1, 1) for s in self._walk(axis, way)]

    def _walk(self, axis: int, way: int) -> Iterator[Sighting]:
        speed, found, unrelated, skip_to = np.zeros(2), 0.0, 0, 0
        distances = [d for d in _DISTANCES if self.has(self.step(axis, way * d))]
        for distance in distances:
            offset = self.step(axis, way * distance)
            if found >= _ENOUGH or unrelated >= _MOST_UNRELATED:
                return
            y, x = np.rint(speed * distance).astype(int).tolist()
            if distance < skip_to or self.known(offset, (y, x)) < 0.2 * self.known(()):
                continue
            fixed = not speed.any() and all(
                np.array_equal(own.lost, other.lost)
                for own, other in zip(self.layers(()), self.layers(offset), strict=True)
            )
            if fixed and 1 < distance < min(_DRIFT, distances[-1]):
                # The damage is the same and nothing has moved, so only a slow drift could help.
                skip_to = min(_DRIFT, distances[-1])
                continue
            match = self.match((), offset, (y, x))
            if match.likeness == 0:
                unrelated += 1
                continue
            speed, unrelated = np.divide(match.shift, distance), 0
            cover = self.cover(self.layers(offset, match.shift))
            if cover >= LEAST_COVER:
                found += max(cover, 0.5)
                yield Sighting(offset, match, cover)
            elif fixed and distance >= _DRIFT and not speed.any():
                return

    def _surroundings(self, offset: Offset, shift: Shift) -> list[Layer]:
        if (offset, shift) not in self._read:
            planes = (read_plane(window, offset, shift, SEARCH) for window in self.windows)
            self._read[offset, shift] = [
                Layer(data[self.channel].copy(), lost[self.channel].copy()) for data, lost in planes
            ]
        return self._read[offset, shift]


def _damaged_windows(samples: Sequence[ScaledProblem], channel: int) -> list[ScaledProblem]:
    """Return the few windows that have the most of both holes and data."""
    cells = []
    for sample in samples:
        holes, lost = sample.holes[channel], sample.lost[channel]
        rows, columns = (
            np.linspace(0, length, max(round(length / _SIDE), 1) + 1).astype(int).tolist()
            for length in lost.shape
        )
        for y, x in np.ndindex(len(rows) - 1, len(columns) - 1):
            box = (slice(*rows[y : y + 2]), slice(*columns[x : x + 2]))
            if count := np.count_nonzero(holes[box]):
                # Among equals, as in a plane without data, the middle of the picture shows most.
                aside = np.hypot(y + 1 - len(rows) / 2, x + 1 - len(columns) / 2)
                cells.append((count * (1 + np.count_nonzero(~lost[box])), -aside, sample, box))
    cells.sort(key=lambda cell: cell[:2], reverse=True)
    return [sample.crop(box) for *_, sample, box in cells[:_WINDOWS]]
