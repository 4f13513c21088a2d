"""Looking along a stack, through a few windows, for planes that show the same thing."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem
from wavemend_plugins.regression.guides import (
    Guide,
    Layer,
    Offset,
    Overlay,
    Shift,
    in_stack,
    read_plane,
)
from wavemend_plugins.regression.matching import SEARCH, Match, best_match, detail, in_place

_SIDE, _WINDOWS = 150, 3
# The distances that are tried in each direction. Each try is a read, which is what lazy stacks
# pay for, so a walk ends at this many planes that help, or that are unrelated.
_DISTANCES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24)
_ENOUGH, _MOST_UNRELATED = 4, 2
# A scene that has not moved in this many planes is taken to be still.
_DRIFT = 8
#: A guide must have data in this share of the holes.
LEAST_COVER = 0.1
#: Planes this alike are trusted without a test on stand-ins, and matched in one window only.
PLAINLY_ALIKE = 0.5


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
        self.overlays = [Overlay(window) for window in self.windows]
        #: Whether the last search found the scene plainly where it was.
        self._still = False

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
        guide = Guide(offset, self.channel, shift) if any(offset) else Guide((), self.channel)
        return [overlay.layer(guide) for overlay in self.overlays]

    def known(self, offset: Offset, shift: Shift = (0, 0)) -> int:
        """Return how many pixels of the windows a plane has."""
        return sum(int(np.count_nonzero(~layer.lost)) for layer in self.layers(offset, shift))

    def cover(self, layers: Sequence[Layer]) -> float:
        """Return the share of the holes in which ``layers`` have data."""
        holes = [window.holes[self.channel] for window in self.windows]
        seen = sum(
            np.count_nonzero(h & ~layer.lost) for h, layer in zip(holes, layers, strict=True)
        )
        return seen / max(sum(map(np.count_nonzero, holes)), 1)

    def match(self, first: Offset, second: Offset, expected: Shift = (0, 0)) -> Match:
        """Find what one plane shows in another."""
        planes = (read_plane(window, second, expected, SEARCH) for window in self.windows)
        wide = (Layer(data[self.channel], lost[self.channel]) for data, lost in planes)
        own, around = self.layers(first), [next(wide)]
        match = best_match(own[:1], around, expected)
        if len(own) > 1 and (match.likeness <= PLAINLY_ALIKE or match.shift != (0, 0)):
            return best_match(own, [*around, *wide], expected)
        return match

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
            match = self._next_match(offset, (y, x))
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

    def _next_match(self, offset: Offset, expected: Shift) -> Match:
        """Match the damaged plane in another. While the scene is still, that needs no search."""
        if self._still and expected == (0, 0):
            other = self.layers(offset)[0]
            likeness = in_place(self._detail, Layer(detail(other), other.lost))
            if likeness > PLAINLY_ALIKE:
                return Match(likeness, expected)
        match = self.match((), offset, expected)
        self._still = match.likeness > PLAINLY_ALIKE and match.shift == (0, 0)
        return match

    @cached_property
    def _detail(self) -> Layer:
        own = self.layers(())[0]
        return Layer(detail(own), own.lost)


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
