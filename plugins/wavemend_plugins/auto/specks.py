"""Dead pixels, alone or in twos and threes. All work on them goes by their number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem
from wavemend_plugins.auto.hiding import holes_in

# The damage is specks if less than this share is lost, and this share of it has at most this many
# lost pixels in its 3 × 3 square.
_MOST_LOST, _LONELY_SHARE, _LARGEST = 0.02, 0.95, 3
_MOST_EXAMINED = 4000
# The trial's windows: their side holds what `kriging` looks at, around several hidden specks.
_SIDE, _WINDOWS = 48, 20
# Hidden specks lie on a lattice. It is dense in a small image, so as to hide this many for each
# real one, and up to this many in all.
_SPACINGS, _PER_SPECK, _WANTED = (5, 8), 15, 500
_MARGIN = 4
# The eight neighbours, in order around a pixel.
_RING = np.array([(0, 0, 0, 1, 2, 2, 2, 1), (0, 1, 2, 2, 2, 1, 0, 0)])


class Specks(NamedTuple):
    """A sample of the specks. Their 3 × 3 squares are shaped (channels, specks, 3, 3)."""

    #: The number of the sample, y and x, for each.
    places: np.ndarray
    values: np.ndarray
    lost: np.ndarray

    @classmethod
    def of(cls, samples: Sequence[ScaledProblem]) -> "Specks | None":
        """Return the specks, or None if the damage is of another kind."""
        first = samples[0]
        if first.transform is not None or first.noise > 0 or len(first.spacing) != 2:
            return None
        masks = [holes_in(sample) for sample in samples]
        count = sum(int(np.count_nonzero(mask)) for mask in masks)
        narrow = min(min(mask.shape[1:]) for mask in masks) < _SIDE // 2
        if narrow or not 0 < count < _MOST_LOST * sum(mask.size for mask in masks):
            return None
        parts = []
        for number, (sample, mask) in enumerate(zip(samples, masks, strict=True)):
            flat = np.flatnonzero(mask)[:: count // _MOST_EXAMINED + 1] % mask[0].size
            y, x = np.divmod(np.unique(flat), mask.shape[2])
            parts.append(
                (np.column_stack([np.full_like(y, number), y, x]), *_squares(sample, y, x))
            )
        places, values, lost = zip(*parts, strict=True)
        specks = cls(np.concatenate(places), np.concatenate(values, 1), np.concatenate(lost, 1))
        sizes = specks.lost.sum(axis=(2, 3)).max(axis=0)
        return specks if np.mean(sizes <= _LARGEST) >= _LONELY_SHARE else None

    def are_fixed(self, samples: Sequence[ScaledProblem]) -> bool:
        """Return whether a neighbouring plane lacks the first of them too, as on one sensor."""
        number, y, x = self.places[0].tolist()
        others, origin = samples[number].others, samples[number].origin or (0, 0)
        if others is None or max(others.counts) < 2:
            return False
        index, axis = list(others.index), int(np.argmax(others.counts))
        index[axis] += -1 if index[axis] else 1
        box = tuple(slice(start, start + 1) for start in np.add(origin, (y, x)).tolist())
        return bool(others.read(tuple(index), box).lost.any())

    def windows(self, samples: Sequence[ScaledProblem]) -> list[ScaledProblem]:
        """Return equal windows on specks that are spread evenly through the list."""
        least = np.min([sample.shape[1:] for sample in samples], axis=0)
        side = np.where(least < 2 * _SIDE, least, _SIDE)
        drawn = self.places[np.linspace(0, len(self.places) - 1, _WINDOWS).astype(int)]
        cells = dict.fromkeys(map(tuple, (drawn // [1, *side]).tolist()))
        corners = ((n, np.minimum(cell * side, samples[n].shape[1:] - side)) for n, *cell in cells)
        return [samples[n].crop(tuple(map(slice, start, start + side))) for n, start in corners]

    def copies(self, window: ScaledProblem, area: int, random: np.random.Generator) -> np.ndarray:
        """Return known pixels to hide in a window, one of ``area`` pixels in all."""
        wanted = min(_PER_SPECK * len(self.places), _WANTED)
        spacing = int(np.clip(np.sqrt(area / wanted), *_SPACINGS))
        rows, columns = (
            np.arange(_MARGIN + random.integers(spacing), length - _MARGIN, spacing)
            for length in window.shape[1:]
        )
        y, x = (part.ravel() for part in np.meshgrid(rows, columns))
        clear = ~_squares(window, y, x)[1].any(axis=(0, 2, 3))
        hidden = np.zeros_like(window.lost)
        shapes = self.lost[:, random.integers(len(self.places), size=clear.sum())]
        hidden[:, *_around(y[clear], x[clear])] = shapes
        return hidden

    def rougher_than(self, problem: ScaledProblem, hidden: np.ndarray) -> np.ndarray:
        """Return each channel's roughness around the specks over that around ``hidden``."""
        y, x = np.divmod(np.flatnonzero(hidden.max(axis=0)), hidden.shape[2])
        return _roughness(self.values, self.lost) / _roughness(*_squares(problem, y, x))


def _around(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(-1, 2)
    return y[:, None, None] + steps[:, None], x[:, None, None] + steps


def _squares(problem: ScaledProblem, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the loss around pixels, mirrored at the edges."""
    rows, columns = (
        length - 1 - np.abs(length - 1 - np.abs(part))
        for part, length in zip(_around(y, x), problem.shape[1:], strict=True)
    )
    return problem.data[:, rows, columns], problem.lost[:, rows, columns]


def _roughness(values: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Return each channel's mean squared step along the ring around its lost centres."""
    ring, known = values[..., *_RING].clip(-30, 30), ~lost[..., *_RING]
    both = known & np.roll(known, 1, -1) & lost[..., 1, 1, None]
    squares = (ring - np.roll(ring, 1, -1)) ** 2 * both
    return squares.sum(axis=(1, 2)) / both.sum(axis=(1, 2)).clip(1) + 1e-12
