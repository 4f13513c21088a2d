"""The harmonic and biharmonic methods."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    option,
    parallel,
)
from wavemend_plugins.smooth.direct import fill_small_holes
from wavemend_plugins.smooth.system import Energy, conjugate_gradients, dilated, system_for

# A noisy pixel's influence falls by 1/e over weight^(1/2·order) pixels. This many such count.
_DECAYS = 2.5
# More channels than this, with less than this share lost, are tried in one call.
_MANY, _FEW = 4, 0.02


class SmoothOptions(SolverOptions):
    weight: float | None = option(
        None,
        "Weight of smoothness against fidelity to noisy pixels; by default from the noise and "
        "the image's roughness. Exact pixels need none.",
        above=0,
    )
    smoothing: float = option(
        0.0,
        "With exact pixels, fill from a rim that is smoothed with this weight, so that the fill "
        "does not chase its noise.",
        minimum=0,
        advanced=True,
    )


class BiharmonicOptions(SmoothOptions):
    tension: float = option(
        0.0,
        "Weight of the squared gradient, which curbs overshoot: the fill is harmonic at distances "
        "beyond 1/√tension pixels.",
        minimum=0,
    )


class _Smoothest(Solver):
    Options: ClassVar[Any] = SmoothOptions
    domains = ("pixels",)
    stops_itself = True
    #: The power of the Laplacian L in the energy uᵀLᵏu.
    order: ClassVar[int]

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        if samples[0].noise == 0 or self.options.weight is not None:
            return Settlement(separable=samples[0].noise == 0)
        return Settlement({"weight": self._noise_weight(samples)})

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        weight, tension = self.options.smoothing, getattr(self.options, "tension", 0.0)
        if problem.noise > 0:
            weight = self.options.weight or self._noise_weight([problem])
        shape = (1,) * (4 - problem.data.ndim) + problem.shape[1:]
        steps = (1.0,) * (3 - len(problem.spacing)) + problem.spacing
        couplings = tuple((n > 1) / step**2 for n, step in zip(shape, steps, strict=True))
        energy = Energy(couplings, self.order, float(tension))
        image = (problem.data if problem.guess is None else problem.guess).copy()
        runs, shared = [], None
        done = not weight and problem.guess is None and _filled_at_once(problem, image, energy)
        for channel, lost in enumerate(() if done else problem.lost):
            data, pixels = problem.data[channel].reshape(shape), image[channel].reshape(shape)
            holes = free = lost.reshape(shape)
            if weight:
                free = holes | _near(problem.wanted[channel], weight, self.order).reshape(shape)
            if problem.guess is not None:
                np.copyto(pixels, data, where=~free)
            if not weight:
                holes = free = fill_small_holes(pixels, holes, energy)
            if free is None or not free.any():
                continue
            if shared is None or not all(map(np.array_equal, (holes, free), shared[0])):
                shared = (
                    (holes, free),
                    system_for(holes, free, energy, 1 / weight if weight else 0.0),
                )
            system, started = shared[1], problem.guess is not None
            if not started and system.multilevel.gains.size > 1:
                _start_wide_holes(pixels[system.box], holes[system.box])
                started = True
            runs.append(conjugate_gradients(system, data, pixels, started))
        self.reported_change = 0.0
        while True:
            if runs:
                moves = parallel(next, runs)
                self.reported_change = math.sqrt(
                    sum(move[0] for move in moves) / max(problem.unknowns, 1)
                )
                tolerance = self.options.tolerance
                runs = [run for run, move in zip(runs, moves, strict=True) if move[1] >= tolerance]
            self.progress = None if runs else 1.0
            yield image
            if not runs:
                return

    def _noise_weight(self, samples: Sequence[ScaledProblem]) -> float:
        """Return the noise's variance over that of the clean image's derivatives."""
        total = count = 0.0
        for sample in samples:
            for axis in range(1, sample.data.ndim):
                steps = np.diff(np.where(sample.lost, np.nan, sample.data), self.order, axis=axis)
                total += float(np.nansum(steps**2))
                count += np.count_nonzero(~np.isnan(steps))
        variance = samples[0].noise ** 2
        clean = total / max(count, 1) - math.comb(2 * self.order, self.order) * variance
        # The floor keeps an image that is smooth beneath its noise from being flattened.
        return variance / max(self.order**2 * clean, variance / 2 ** (self.order**2))


def _filled_at_once(problem: ScaledProblem, image: np.ndarray, energy: Energy) -> bool:
    """Fill many channels that lack a few dead pixels in one call; return whether that was all."""
    if len(image) <= _MANY or problem.unknowns > _FEW * image.size or problem.lost[0].size < 64:
        return False
    volumes = problem.lost.reshape(len(image), -1, *image.shape[-2:])
    return fill_small_holes(image, volumes, energy) is None


def _near(wanted: np.ndarray, weight: float, order: int) -> np.ndarray:
    """Return the pixels whose denoising matters to the wanted ones."""
    for _ in range(math.ceil(_DECAYS * weight ** (0.5 / order))):
        if wanted.all():
            break
        wanted = dilated(wanted)
    return wanted


def _start_wide_holes(pixels: np.ndarray, holes: np.ndarray) -> None:
    """Put the usual starting guess into a volume's holes."""
    problem = ScaledProblem(data=(pixels * ~holes)[None], lost=holes[None], spacing=(1.0,) * 3)
    pixels[...] = problem.start()[0]


class Harmonic(_Smoothest):
    """The fill with the least squared gradient, like a stretched membrane.

    It never overshoots, and blurs edges. Small holes are solved at once; in the others, each
    iteration is a few steps of conjugate gradients.
    """

    name = "harmonic"
    order = 1
    reach = 16

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        # For dead pixels, a greater effort brings methods that allow for noise themselves.
        exact = holes.problem.noise == 0 and (effort == "fast" or not holes.lone)
        return [
            Candidate("fast", 1.01, 0.25, curved=not holes.lone),
            Candidate("fast" if exact else None, 3, 0, {"smoothing": 4.0}, "smoothed"),
        ]


class Biharmonic(_Smoothest):
    """The fill with the least squared Laplacian, like a bent plate.

    It continues slopes into a hole, which suits terrain and other smooth images, and can
    overshoot in wide holes. Small holes are solved at once; in the others, each iteration is a
    few steps of conjugate gradients.
    """

    name = "biharmonic"
    Options = BiharmonicOptions
    order = 2
    reach = 24

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        return [Candidate("fast", 1, 0.25, curved=not holes.lone)]
