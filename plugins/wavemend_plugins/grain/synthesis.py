"""Adding grain to a prediction, one group of holes at a time."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage, special

from wavemend.plugin import Note, ScaledProblem, WavemendWarning, check_cancelled, parallel
from wavemend_plugins.grain.field import blurred, conditioned, white_noise
from wavemend_plugins.grain.measuring import Noise, channel_mix, measure_noise

Box = tuple[slice, ...]

# By the number of axes: narrow holes share their measurements within blocks of this side, and are
# measured this far around. Larger ones give steadier figures, and less local ones.
_BLOCK, _MARGIN = {2: 128, 3: 64}, {2: 24, 3: 10}
# No blur reaches further than this.
_RIM = 8


def with_grain(problem: ScaledProblem, prediction: np.ndarray, seed: int) -> np.ndarray:
    """Return a copy of ``prediction`` with grain in the holes."""
    image = prediction.copy()
    holes = problem.holes
    origin = np.array(problem.origin or (0,) * len(problem.spacing))
    key = (seed, *problem.plane)

    def add(group: tuple[Box, np.ndarray]) -> bool:
        check_cancelled()
        box, members = group
        here = holes[:, *box] & members
        wanted = np.flatnonzero(here.reshape(len(here), -1).any(axis=1)).tolist()
        window, noises = _measured(problem, prediction, origin, box, wanted)
        near = _around(box, _RIM, holes.shape[1:])
        fields = _fields(noises, ~problem.lost[:, *near], key, origin + _corner(near))
        for channel, field in fields.items():
            where, level = here[channel], noises[channel].level[_within(box, window)]
            values = image[channel][box]
            limits = (-np.inf, np.inf) if problem.extremes is None else problem.extremes[:, channel]
            draws = field[_within(box, near)][where]
            values[where] = _bounded(values[where], level[where], draws, *limits)
        return len(noises) == len(wanted)

    if not all(parallel(add, list(_groups(holes.max(axis=0), origin)))):
        message = "Some holes got no grain, as too few pixels around them are known to measure it."
        warnings.warn(Note("no-texture", message), WavemendWarning, stacklevel=2)
    return image


def _groups(holes: np.ndarray, origin: np.ndarray) -> Iterator[tuple[Box, np.ndarray]]:
    """Yield boxes and their pixels: each wide hole whole, and the rest by blocks of the plane."""
    side, margin = _BLOCK[holes.ndim], _MARGIN[holes.ndim]
    cores = ndimage.minimum_filter(holes, margin + 1)
    if cores.any():
        wide = ndimage.maximum_filter(cores, margin + 1 + 2 * _RIM) & holes
        labels, _ = ndimage.label(wide)
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            yield box, labels[box] == number
        holes = holes & ~wide
    for index in np.ndindex(*-(-(holes.shape + origin % side) // side)):
        start = side * np.array(index) - origin % side
        block = tuple(map(slice, start.clip(0), start + side))
        for part in ndimage.find_objects(holes[block].view(np.uint8)):
            box = tuple(
                slice(b.start + p.start, b.start + p.stop)
                for b, p in zip(block, part, strict=False)
            )
            yield box, holes[box]


def _measured(
    problem: ScaledProblem, image: np.ndarray, origin: np.ndarray, box: Box, channels: list[int]
) -> tuple[Box, dict[int, Noise]]:
    """Return the nearest window around ``box`` that shows the channels' noise, and that noise."""
    for widening in (1, 2, 4):
        window = _around(box, widening * _MARGIN[len(box)], image.shape[1:])
        corner = (origin + _corner(window)).tolist()
        found = {
            channel: measure_noise(image[channel][window], ~problem.lost[channel][window], corner)
            for channel in channels
        }
        if all(found.values()):
            break
    return window, {channel: noise for channel, noise in found.items() if noise}


def _fields(
    noises: dict[int, Noise], known: np.ndarray, key: Sequence[int], corner: np.ndarray
) -> dict[int, np.ndarray]:
    """Return each channel's field: of unit variance, but fading to 0 at the ``known`` pixels."""
    if not noises:
        return {}
    start, shape = (corner - _RIM).tolist(), [length + 2 * _RIM for length in known.shape[1:]]
    white = np.array([white_noise((channel, *key), start, shape) for channel in noises])
    if len(noises) > 1:
        white = np.einsum("ij,j...->i...", channel_mix(list(noises.values())), white)
    inner = (slice(_RIM, -_RIM),) * len(corner)
    return {
        channel: conditioned(blurred(values, noise.taps)[inner], noise.taps, known[channel])
        for (channel, noise), values in zip(noises.items(), white, strict=True)
    }


def _bounded(
    mean: np.ndarray, level: np.ndarray, draws: np.ndarray, low: float, high: float
) -> np.ndarray:
    """Return mean + level·draws within low..high, shifted so that clipping keeps the mean."""
    # A unit normal variable about ``centres``, clipped at 0, has the mean ``clipped``.
    centres = np.linspace(-5, 5, 201)
    clipped = centres * special.ndtr(centres) + np.exp(-(centres**2) / 2) / np.sqrt(2 * np.pi)
    level = level.astype(float) + 1e-30
    up, down = (
        np.interp(room / level, clipped, clipped - centres) for room in (high - mean, mean - low)
    )
    return np.clip(mean + level * (draws + up - down), low, high)


def _around(box: Box, margin: int, shape: Sequence[int]) -> Box:
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(box, shape, strict=True)
    )


def _within(box: Box, outer: Box) -> Box:
    return tuple(
        slice(part.start - whole.start, part.stop - whole.start)
        for part, whole in zip(box, outer, strict=True)
    )


def _corner(box: Box) -> list[int]:
    return [part.start for part in box]
