"""The mean doubly augmented Lagrangian method, the paper's ℓ0 baseline."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from wavemend.plugin import (
    ScaledProblem,
    Solver,
    SolverOptions,
    add_scaled,
    get_transform,
    option,
    warn_of_no_effect,
)
from wavemend_plugins.support_detection.kernels import hard_threshold_step
from wavemend_plugins.support_detection.stopping import Movement


class MDALOptions(SolverOptions):
    max_iterations: int = option(4000, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        4e-5, "Stop once an iteration changes the mean by less than this.", minimum=0, advanced=True
    )
    weight: float | None = option(
        None,
        "The cost of each nonzero detail of the finest level (λ). By default it follows the noise.",
        above=0,
    )
    frame: Literal["framelet", "undecimated-haar"] = option("framelet", "The tight frame.")
    frame_levels: int = option(1, "The number of the frame's levels.", minimum=1, maximum=10)
    level_decay: float = option(
        0.25,
        "The cost at each level, relative to the next finer one.",
        minimum=0.001,
        maximum=4,
        advanced=True,
    )
    penalty: float | None = option(
        None,
        "How tightly α is tied to Wu (μ). By default the paper's 0.01, or more for noisy data.",
        above=0,
        advanced=True,
    )
    damping: float = option(
        0.3,
        "How tightly u and α are tied to their last values, relative to the penalty (γ/μ).",
        minimum=0,
        advanced=True,
    )


class MDAL(Solver):
    """Seek the fewest nonzero details in a tight frame, by averaging hard-thresholded iterates.

    It minimises λ·‖Wu‖₀ + ½‖Au − f‖², where A gives the known samples f and λ is the `weight`;
    exact data is kept. Both steps of split Bregman get a term that ties them to their last result:

        α ← (μ(Wu + v) + γα)/(μ + γ), with entries below √(2λ/(μ + γ)) set to 0
        v ← v + Wu − α
        u ← (AᵀA + μ + γ)⁻¹(Aᵀf + γu + μWᵀ(α − v))

    The iterates need not settle, so their running mean is returned. With a wavelet that is not
    orthogonal, the data step is only close to the exact one.
    """

    name = "mdal"
    reference = (
        "Dong and Zhang, An Efficient Algorithm for ℓ0 Minimization in Wavelet Frame Based Image "
        "Restoration"
    )
    Options = MDALOptions
    dimensions = (2,)
    reach = 32

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        options = self.options
        if options.frame_levels == 1:
            warn_of_no_effect(self, "with frame_levels=1", "level_decay")
        frame = get_transform(options.frame, levels=options.frame_levels)
        stiffness = (options.penalty or max(0.01, 2 * problem.noise)) * (1 + options.damping)
        inertia = options.damping / (1 + options.damping)
        strength = 1 / stiffness if problem.noise else math.inf
        weight = options.weight or max(5e-4, problem.noise**2)
        costs = [weight * options.level_decay ** (band.level - 1) for band in frame.bands((1, 1))]
        thresholds = np.sqrt(2 * np.array([0, *costs[1:]]) / stiffness).astype(np.float32)

        image, mean = problem.start(), problem.start()
        target = np.empty_like(image)
        bands = frame.forward(image)
        sparse, bregman = bands.copy(), np.zeros_like(bands)
        planes = [array.reshape(len(image) * len(costs), -1) for array in (bands, sparse, bregman)]
        rows = list(zip(*planes, np.tile(thresholds, len(image)), strict=True))
        movement, calm = Movement(problem, options.tolerance), 0
        for count in itertools.count(1):
            frame.forward(image, out=bands)
            for band, alpha, v, threshold in rows:
                hard_threshold_step(band, alpha, v, np.float32(inertia), threshold)
            frame.inverse(bands, out=target)
            _move_towards(image, target, 1 - inertia)
            problem.data_step(image, strength, out=image)
            _move_towards(mean, image, 1 / count)
            # Where the pixels are allowed no more than the tolerance, the driver ends the run.
            plain, size = movement.to(mean)
            calm = calm + 1 if size < options.tolerance <= plain else 0
            self.progress = 1.0 if calm >= max(count // 10, 2) else None
            yield mean


def _move_towards(image: np.ndarray, target: np.ndarray, share: float) -> None:
    image *= np.float32(1 - share)
    add_scaled(image, share, target, image)
