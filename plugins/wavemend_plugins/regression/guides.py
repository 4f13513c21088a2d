"""Guides: other planes and bands, laid over the damaged one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.plugin import ScaledProblem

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
    places = np.add(others.index, offset)
    return bool(((places >= 0) & (places < others.counts)).all())


def read_plane(
    problem: ScaledProblem, offset: Offset, shift: Shift = (0, 0), margin: int = 0
) -> Layer:
    """Return all channels of what lies over ``problem`` in another plane; lost past its edges."""
    size = np.add(problem.shape[1:], 2 * margin)
    shape = (problem.shape[0], *size)
    layer = Layer(np.zeros(shape, np.float32), np.ones(shape, bool))
    if problem.others is None or not in_stack(problem, offset):
        return layer
    corner = np.add(problem.origin or (0, 0), shift) - margin
    start, stop = np.maximum(corner, 0), np.minimum(corner + size, problem.others.shape)
    if (start < stop).all():
        index = tuple(np.add(problem.others.index, offset).tolist())
        part = problem.others.read(index, tuple(map(slice, start.tolist(), stop.tolist())))
        inside = (slice(None), *map(slice, start - corner, stop - corner))
        layer.data[inside], layer.lost[inside] = part.data, part.lost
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
    from scipy.ndimage import uniform_filter

    total, share = (
        uniform_filter(values, side, mode="constant", axes=(-2, -1))
        for values in (layer.data, (~layer.lost).astype(np.float32))
    )
    return total / np.maximum(share, 0.5 / side**2)


def _patched(base: Layer, donor: Layer) -> Layer:
    """Fill the holes of ``base`` from ``donor``, matched in contrast and, at the rim, in level."""
    if not (base.lost & ~donor.lost).any():
        return base
    apart = base.lost | donor.lost
    own, other = base.data[~apart], donor.data[~apart]
    gain = 1.0
    if own.size >= _FEWEST_SHARED:
        other = other - other.mean()
        gain = float((np.sum(own * other) + 1e-9) / (np.sum(other * other) + 1e-9))
    rest = _spread(Layer((base.data - gain * donor.data) * ~apart, apart))
    lost = base.lost & donor.lost
    return Layer(np.where(base.lost, gain * donor.data + rest, base.data) * ~lost, lost)


def _spread(layer: Layer) -> np.ndarray:
    return ScaledProblem(data=layer.data[None], lost=layer.lost[None]).start()[0]
