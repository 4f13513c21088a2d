"""Guides: other planes and bands, laid over the damaged one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem, flat
from wavemend_plugins.regression.kernels import box_means, unexplained

Offset = tuple[int, ...]
Shift = tuple[int, int]

# Fewer shared pixels than this tell no gain between two guides.
_FEWEST_SHARED = 30


class Guide(NamedTuple):
    """One channel of one plane. Nothing in it depends on where in the stack the damage is."""

    #: From the damaged plane to this one, along each axis of the stack; () for the plane itself.
    offset: Offset
    channel: int
    #: What the damaged plane shows at p, this one shows at p + shift.
    shift: Shift = (0, 0)
    #: Its weight where the pixels around a hole say nothing else.
    prior: float = 0.0


class Layer(NamedTuple):
    """Pixels, which are 0 where they are lost."""

    data: np.ndarray
    lost: np.ndarray


def in_stack(problem: ScaledProblem, offset: Offset) -> bool:
    """Return whether there is a plane at ``offset`` from the problem's own."""
    others = problem.others
    if others is None or len(offset) != len(others.index):
        return False
    return all(0 <= i + o < n for i, o, n in zip(others.index, offset, others.counts, strict=True))


def read_plane(
    problem: ScaledProblem, offset: Offset, shift: Shift = (0, 0), margin: int = 0
) -> Layer:
    """Return all channels of what lies over ``problem`` in another plane; lost past its edges."""
    others, part = problem.others, None
    shape = (problem.shape[0], *(length + 2 * margin for length in problem.shape[1:]))
    corner = [at + by - margin for at, by in zip(problem.origin or (0, 0), shift, strict=True)]
    if others is not None and in_stack(problem, offset):
        sides = zip(corner, shape[1:], others.shape, strict=True)
        box = tuple(slice(max(start, 0), min(start + length, end)) for start, length, end in sides)
        if all(side.start < side.stop for side in box):
            part = others.read(tuple(map(sum, zip(others.index, offset, strict=True))), box)
    if part is not None and part.shape == shape:
        return Layer(part.data, part.lost)
    layer = Layer(np.zeros(shape, np.float32), np.ones(shape, bool))
    if part is not None:
        inside = [slice(s.start - at, s.stop - at) for s, at in zip(box, corner, strict=True)]
        layer.data[:, *inside], layer.lost[:, *inside] = part.data, part.lost
    return layer


class Overlay:
    """The guides over one part of a plane. Each other plane is read once."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem
        self._planes: dict[tuple[Offset, Shift], Layer] = {
            ((), (0, 0)): Layer(problem.data, problem.lost)
        }

    def layer(self, guide: Guide) -> Layer:
        """Return one guide as it is."""
        key = guide.offset, guide.shift
        if key not in self._planes:
            self._planes[key] = read_plane(self.problem, *key)
        data, lost = self._planes[key]
        return Layer(data[guide.channel], lost[guide.channel])

    def completed(self, guides: Sequence[Guide]) -> tuple[np.ndarray, np.ndarray]:
        """Return the guides with their holes filled from each other, and where none has data."""
        layers = [self.layer(guide) for guide in guides]
        union = layers[0]
        for layer in layers[1:]:
            union = _patched(union, layer)
        whole = Layer(_spread(union), np.zeros_like(union.lost))
        return np.array([_patched(layer, whole).data for layer in layers]), union.lost


def local_mean(layer: Layer, side: int) -> np.ndarray:
    """Return the mean of the known pixels in a square around each pixel."""
    data, lost = np.array(layer.data, np.float32, order="C"), np.array(layer.lost, order="C")
    means = np.empty_like(data)
    for index in np.ndindex(data.shape[:-2]):
        box_means(data[index], lost[index], side // 2, means[index])
    return means


def _patched(base: Layer, donor: Layer) -> Layer:
    """Fill the holes of ``base`` from ``donor``, matched in contrast and, at the rim, in level."""
    if not (base.lost & ~donor.lost).any():
        return base
    apart = base.lost | donor.lost
    data, rest = base.data.copy(), np.empty(apart.shape, np.float32)
    gain = unexplained(flat(data), donor.data.flatten(), flat(apart), _FEWEST_SHARED, flat(rest))
    places = np.flatnonzero(base.lost & ~donor.lost)
    data.put(places, gain * donor.data.take(places) + _spread(Layer(rest, apart)).take(places))
    return Layer(data, base.lost & donor.lost)


def _spread(layer: Layer) -> np.ndarray:
    if not layer.lost.any():
        return layer.data
    return ScaledProblem(data=layer.data[None], lost=layer.lost[None]).start()[0]
