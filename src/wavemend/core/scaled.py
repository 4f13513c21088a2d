"""A problem as solvers see it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavemend.core.guess import rough_coefficients, rough_fill
from wavemend.core.kernels import add_scaled, flat, pull_into
from wavemend.core.transform import Transform

# A lost sample typically ends about this far from the truth, on the 0..1 scale.
_USUAL_ERROR = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class ScaledProblem:
    """One plane or volume of a `Problem`, scaled so that its image spans about 0..1.

    Some samples of T u survive, and the image u is wanted. Every array is C-contiguous and
    shaped ``(channels, *spatial)``, float32 or boolean, and is not to be written to. Only the
    samples of a `redundant` frame are (channels, bands, rows, columns).
    """

    #: Each sample's value, or the best estimate within its interval; 0 where lost.
    data: np.ndarray
    #: True where nothing is known about a sample.
    lost: np.ndarray
    #: T, or None where the samples are the pixels.
    transform: Transform | None = None
    #: The standard deviation of the noise on the samples; 0 if they are exact.
    noise: float = 0.0
    #: The lower and upper limits of each sample, where some are known only to an interval.
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    #: The distance between samples along each spatial axis, the smallest being 1.
    spacing: tuple[float, ...] = (1.0, 1.0)
    #: Lost pixels whose fill nobody will look at.
    ignored: np.ndarray | None = None
    #: An image to start from, in place of the default guess.
    guess: np.ndarray | None = None
    #: Where a `crop` or a tile starts within its plane; () if nothing was cropped.
    origin: tuple[int, ...] = ()
    #: The index of that plane in its stack; () if there is no other.
    plane: tuple[int, ...] = ()
    #: The least and the greatest known pixel of that plane, shaped (2, channels).
    extremes: np.ndarray | None = None
    #: The rest of the stack, for a solver that `reads_other_planes`; None for a single plane.
    others: "OtherPlanes | None" = None
    #: The ``state`` of the solver's `Settlement` for this plane.
    settled: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image: ``(channels, *spatial)``."""
        if self.transform is None:
            return self.data.shape
        return (len(self.data), *self.transform.image_shape(self.data.shape[1:]))

    @property
    def redundant(self) -> bool:
        """Whether T is a tight frame. Only solvers with "frames" in their domains meet one."""
        return self.transform is not None and self.transform.redundant

    @cached_property
    def lower(self) -> np.ndarray:
        """Each sample's lower limit: its value if known, and −∞ if lost."""
        return self.bounds[0] if self.bounds else np.where(self.lost, -np.inf, self.data)

    @cached_property
    def upper(self) -> np.ndarray:
        """Each sample's upper limit: its value if known, and +∞ if lost."""
        return self.bounds[1] if self.bounds else np.where(self.lost, np.inf, self.data)

    @cached_property
    def holes(self) -> np.ndarray:
        """True at the lost samples that are to be filled."""
        return self.lost if self.ignored is None else self.lost & ~self.ignored

    @cached_property
    def wanted(self) -> np.ndarray:
        """True at the pixels that the run has to compute; a solver may skip the others."""
        if self.transform is None and self.noise == 0:
            return self.holes
        return np.ones(self.shape, bool) if self.ignored is None else ~self.ignored

    @cached_property
    def unknowns(self) -> int:
        """How many samples are not known exactly."""
        if self.noise > 0:
            return self.data.size
        return int(np.count_nonzero(self.lower < self.upper if self.bounds else self.lost))

    @cached_property
    def degrees_of_freedom(self) -> float:
        """What a sum of squared changes is divided by, to be judged against a tolerance.

        It is `unknowns`, but a faintly noisy sample counts only for its share of a lost one's
        error. Or many of them would hide the movement of a few that are lost.
        """
        count: float = self.unknowns
        if self.noise > 0:
            lost = int(np.count_nonzero(self.lost))
            count = lost + (count - lost) * min(max((self.noise / _USUAL_ERROR) ** 2, 1e-3), 1)
        return max(min(count, math.prod(self.shape)), 1)

    @cached_property
    def _start(self) -> np.ndarray:
        if self.guess is not None:
            return self.guess
        if self.transform is None:
            return rough_fill(self.data, self.lost, self.origin)
        rough = rough_coefficients(self.data, self.lost, self.transform, self.origin)
        return self.transform.inverse(rough)

    def start(self) -> np.ndarray:
        """Return a new array that holds the starting guess."""
        return self._start.copy()

    def forward(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return the samples T image."""
        return self._map("forward", image, out)

    def inverse(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return the image T⁻¹ samples."""
        return self._map("inverse", samples, out)

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return Tᵀ samples."""
        return self._map("adjoint", samples, out)

    def inverse_adjoint(self, image: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return T⁻ᵀ image."""
        return self._map("inverse_adjoint", image, out)

    def fit(self, samples: np.ndarray, strength: float = np.inf) -> None:
        """Pull ``samples`` towards what is known, in place.

        They become argmin ½‖x − samples‖² + strength/2·‖misfit(x)‖², where a sample's misfit is
        its distance from its interval. Infinite strength is the projection.
        """
        pull_into(flat(samples), flat(self.lower), flat(self.upper), np.float32(1 / (1 + strength)))

    def data_step(
        self, image: np.ndarray, strength: float = np.inf, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return T⁻¹ fit(T image); ``out`` may be ``image``.

        This is the proximal step of the data term in the metric TᵀT, and so in the ordinary
        metric for pixels and orthogonal wavelets. For a frame that step has no closed form, so
        each call takes one step on its dual, going on from the call before.
        """
        if self.transform is None:
            samples = self.forward(image, out)
            self.fit(samples, strength)
            return samples
        samples = self.forward(np.asarray(image, np.float32), self._samples)
        if self.redundant:
            return self._frame_step(samples, strength, out)
        self.fit(samples, strength)
        return self.inverse(samples, out)

    def _frame_step(
        self, samples: np.ndarray, strength: float, out: np.ndarray | None
    ) -> np.ndarray:
        """Do `data_step` with a multiplier that holds the samples to the range of T.

        Without the multiplier, it is the step that Wen,
        Chan and Yip print, which ends only near the minimiser.
        """
        outside = self._outside
        add_scaled(samples, 1, outside, samples)
        self.fit(samples, strength)
        image = self.inverse(samples, out)
        add_scaled(outside, -1, samples, outside)
        add_scaled(outside, 1, self.forward(image, samples), outside)
        return image

    def misfit(self, image: np.ndarray) -> np.ndarray:
        """Return by how much each sample of ``image`` lies outside its interval."""
        samples = self.forward(image)
        return samples - np.clip(samples, self.lower, self.upper)

    def crop(self, box: tuple[slice, ...]) -> "ScaledProblem":
        """Return the part of a pixel problem within ``box``, a slice for each spatial axis."""

        def cut(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(array[(slice(None), *box)])

        return replace(
            self,
            data=cut(self.data),
            lost=cut(self.lost),
            ignored=None if self.ignored is None else cut(self.ignored),
            guess=None if self.guess is None else cut(self.guess),
            origin=tuple(
                int(start + (part.start or 0))
                for start, part in zip(self.origin or (0,) * len(box), box, strict=True)
            ),
        )

    def without(self, samples: np.ndarray) -> "ScaledProblem":
        """Return the problem in which the marked samples are lost as well."""
        return replace(self, data=self.data * ~samples, lost=self.lost | samples, guess=None)

    @cached_property
    def _samples(self) -> np.ndarray:
        return np.empty_like(self.data)

    @cached_property
    def _outside(self) -> np.ndarray:
        return np.zeros_like(self.data)

    def _map(self, name: str, source: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        if self.transform is not None:
            return getattr(self.transform, name)(np.asarray(source, np.float32), out=out)
        if out is None:
            return np.array(source, np.float32, order="C")
        if out is not source:
            np.copyto(out, source)
        return out


@dataclass(frozen=True)
class OtherPlanes:
    """The stack that a plane belongs to. Nothing is read until it is asked for.

    The planes come in the order of their positions, and go on past the ends of a periodic axis.
    """

    #: The number of planes along each axis of the stack.
    counts: tuple[int, ...]
    #: The place of the problem's own plane.
    index: tuple[int, ...]
    #: The lengths of a whole plane's spatial axes.
    shape: tuple[int, ...]
    #: ``read(index, box)`` returns a box of any plane, on the scale of the problem's own. The box
    #: has a slice for each spatial axis, within ``shape``, and counts as ``origin`` does.
    read: Callable[[tuple[int, ...], tuple[slice, ...]], ScaledProblem]
    #: By the number of each axis whose planes may lie unevenly, their positions in usual steps.
    positions: Mapping[int, np.ndarray] = field(default_factory=dict)

    def distance(self, axis: int, steps: int) -> float:
        """Return how far away the plane lies that is ``steps`` along an axis, with that sign."""
        if axis not in self.positions:
            return float(steps)
        positions, own = self.positions[axis], self.index[axis]
        return float(positions[own + steps] - positions[own])
