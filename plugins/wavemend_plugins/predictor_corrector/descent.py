"""Gradient descent on a smoothed norm."""

from collections.abc import Iterator

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    ScaledProblem,
    Solver,
    add_scaled,
    option,
    regularizer_norm,
    warn_of_bound,
)
from wavemend_plugins.predictor_corrector import kernels
from wavemend_plugins.predictor_corrector.options import PAPER, BaselineOptions

# Differences down to this share of the smoothing are stretched to unit length.
_RESOLUTION = 1e-3


class DescentOptions(BaselineOptions):
    smoothing: float = option(
        0.02,
        "The gradient length below which the norm is rounded off. Less is sharper and slower.",
        minimum=1e-6,
    )
    step: float | None = option(
        None,
        "The step on the samples; by default the largest that is safe.",
        above=0,
        advanced=True,
    )


class GradientDescent(Solver):
    """Plain gradient descent on smoothed total variation; a slow baseline.

    It minimises λ·Σ √(‖∇u‖² + ε²) + ½‖misfit‖², equation (2) of the paper, with `smoothing` for ε
    and `weight` for λ. On the samples c = Wu, each iteration is

        c ← c + step·W⁻ᵀ div(∇u/√(‖∇u‖² + ε²))

    after which each known c moves the share step/(step + λ) towards its value. That implicit step
    also holds exact data, where λ = 0.
    """

    name = "gradient-descent"
    reference = PAPER
    Options = DescentOptions
    regularizer = "tv"
    needs = NormRegularizer

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        fidelity, smoothing = self.options.fidelity(regularizer), self.options.smoothing
        image = problem.start()
        samples, slope = problem.forward(image), np.empty_like(image)
        differences, flux = regularizer.new_dual(), regularizer.new_dual()
        norm_squared = None
        while True:
            if norm_squared != regularizer.norm_squared:
                step = self._step(problem, regularizer, norm_squared is None)
                norm_squared = regularizer.norm_squared
            regularizer.apply(image, differences)
            np.multiply(differences, np.float32(1 / (_RESOLUTION * smoothing)), out=flux)
            regularizer.project(flux)
            kernels.soften(flux.reshape(-1), differences.reshape(-1), np.float32(smoothing))
            regularizer.adjoint(flux, image)
            add_scaled(samples, -step, problem.inverse_adjoint(image, slope), samples)
            problem.fit(samples, step * fidelity)
            yield problem.inverse(samples, image)

    def _step(self, problem: ScaledProblem, regularizer: NormRegularizer, warn: bool) -> float:
        norm = regularizer_norm(problem, regularizer)
        step, limit = self.options.step, 2 * self.options.smoothing / norm
        if warn and step is not None and step >= limit:
            bound = f"step < 2·smoothing/‖K‖², with ‖K‖² = {norm:.3g}"
            warn_of_bound(self.name, "step", step, bound, limit)
        return step or 0.95 * limit
