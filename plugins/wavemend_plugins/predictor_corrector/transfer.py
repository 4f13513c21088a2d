"""The optimization transfer algorithm."""

import itertools
from collections.abc import Iterator

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    Regularizer,
    ScaledProblem,
    Solver,
    option,
    warn_of_near_projection,
    warn_of_no_effect,
)
from wavemend_plugins.predictor_corrector.options import PAPER, BaselineOptions

# An iteration moves a lost sample by about the weight. Weights below the least are therefore
# approached from the first, which has halved after so many iterations.
_LEAST_WEIGHT, _FIRST_WEIGHT, _HALVING = 0.015, 0.2, 10


class TransferOptions(BaselineOptions):
    inner_iterations: int = option(4, "The Chambolle steps in each denoising.", minimum=1)
    coupling: float = option(
        0.01,
        "How tightly the auxiliary coefficients follow those of a noisy image. More is slower.",
        above=0,
        advanced=True,
    )


class OptimizationTransfer(Solver):
    """Puts the known samples back and denoises, in turn.

    It minimises λ·R(u) + ½‖misfit‖² with `weight` for λ, through auxiliary coefficients ζ that
    `coupling` (τ) ties to those of u. Each iteration, (3) and (4) of the paper, is

        ζ = Wu where lost, and (f + τ·Wu)/(1 + τ) where the value f is known
        u = prox of λ(1 + τ)·R at W⁻¹ζ

    A small λ, or the λ = 0 of exact data, is approached by a weight that falls as 1/iterations.
    With a biorthogonal wavelet such as the 9/7, putting coefficients back is only a
    near-projection, so the result is only near the minimiser.
    """

    name = "optimization-transfer"
    reference = PAPER
    Options = TransferOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        warn_of_near_projection(self.name, problem)
        if not isinstance(regularizer, NormRegularizer):
            warn_of_no_effect(self, "if the regularizer's step is direct", "inner_iterations")
        denoise = regularizer.proximal_map(self.options.inner_iterations)
        coupling = self.options.coupling
        fidelity = self.options.fidelity(regularizer)
        if fidelity == np.inf:
            warn_of_no_effect(self, "without noise or a weight", "coupling")
        image, completed = problem.start(), problem.start()
        if 1 / fidelity < _LEAST_WEIGHT:
            for count in itertools.count():
                passing = _FIRST_WEIGHT / (1 + count / _HALVING)
                if passing * fidelity <= 1:
                    break
                denoise(completed, passing, image)
                yield problem.data_step(image, passing * fidelity, completed)
        auxiliary = np.empty_like(problem.data)
        while True:
            problem.fit(problem.forward(image, auxiliary), 1 / coupling)  # (3) in ζ
            denoise(
                problem.inverse(auxiliary, completed), 1 / (fidelity * (1 + coupling)), image
            )  # (4)
            yield image
