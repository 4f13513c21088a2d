"""The optimization transfer algorithm."""

import itertools
from collections.abc import Iterator

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    Regularizer,
    ScaledProblem,
    Solver,
    add_scaled,
    descend,
    level_steps,
    option,
    regularizer_norm,
    warn_of_near_projection,
    warn_of_no_effect,
)
from wavemend_plugins.predictor_corrector.options import PAPER, BaselineOptions

# An iteration moves a lost sample by about the weight. Weights below the least are therefore
# approached from the first, which has halved after so many iterations.
_LEAST_WEIGHT, _FIRST_WEIGHT, _HALVING = 0.015, 0.2, 10
# A norm that learns would learn from the blur of that first weight, and keep it. It starts
# lower and falls later, which leaves the image time to follow it.
_LEARNING_WEIGHT, _LEARNING_HALVING = 0.01, 400
# The gains of `_Levelled`, relative to the regularizer's norm; at 1.8 it can oscillate. They suit
# this many denoising steps, and more steps pass more of a coarse error on.
_GAIN, _GROWTH, _GAIN_STEPS = 1.3, 2.0, 4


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
        u = prox of λ/(1 + τ)·R at W⁻¹ζ

    A small λ, or the λ = 0 of exact data, is approached by a weight that falls as 1/iterations.
    With a biorthogonal wavelet such as the 9/7, putting coefficients back is only a
    near-projection, so the result is only near the minimiser.

    A norm that learns from the image, such as `nltv`, would follow that error, and coarse
    levels would lag behind it. There ζ − G·W⁻ᵀ(W⁻¹ζ − u) stands for Wu and τ/G for τ, with a gain G
    that doubles with each coarser level. The fixed point is then the minimiser for any wavelet.
    """

    name = "optimization-transfer"
    reference = PAPER
    Options = TransferOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        options, learns, levelled = self.options, False, None
        if not isinstance(regularizer, NormRegularizer):
            warn_of_no_effect(self, "if the regularizer's step is direct", "inner_iterations")
        elif type(regularizer).adapt is not Regularizer.adapt:
            learns = True
            if problem.transform is not None and not problem.redundant:
                levelled = _Levelled(problem, regularizer, options.inner_iterations)
        if levelled is None:
            warn_of_near_projection(self.name, problem)
        complete = levelled or problem.data_step
        denoise = regularizer.proximal_map(options.inner_iterations)
        coupling, fidelity = options.coupling, options.fidelity(regularizer)
        if fidelity == np.inf:
            warn_of_no_effect(self, "without noise or a weight", "coupling")
        image, completed = problem.start(), problem.start()
        if 1 / fidelity < _LEAST_WEIGHT:
            first = _LEARNING_WEIGHT if learns else _FIRST_WEIGHT
            halving = _LEARNING_HALVING if learns else _HALVING
            for count in itertools.count():
                passing = first / (1 + count / halving)
                if passing * fidelity <= 1:
                    break
                denoise(completed, passing, image)
                yield complete(image, passing * fidelity, completed)
        auxiliary = np.empty_like(problem.data)
        while True:
            if levelled:
                levelled(image, 1 / coupling, completed)
            else:
                problem.fit(problem.forward(image, auxiliary), 1 / coupling)  # (3) in ζ
                problem.inverse(auxiliary, completed)
            denoise(completed, 1 / (fidelity * (1 + coupling)), image)  # (4)
            yield image


class _Levelled:
    """The step in ζ through W⁻ᵀ, with a gain for each level."""

    def __init__(self, problem: ScaledProblem, regularizer: NormRegularizer, steps: int) -> None:
        self.problem, self.regularizer = problem, regularizer
        self.factors = np.maximum(level_steps(problem, _GROWTH) * min(_GAIN_STEPS / steps, 1), 1)
        self.samples, self.slope = problem.forward(problem.start()), np.empty_like(problem.data)
        self.bound, self.gains = 0.0, self.factors

    def __call__(self, image: np.ndarray, strength: float, completed: np.ndarray) -> np.ndarray:
        """Update ``completed``, which is W⁻¹ζ, given its denoised ``image``."""
        problem = self.problem
        if self.bound != self.regularizer.norm_squared:
            self.bound = self.regularizer.norm_squared
            norm = regularizer_norm(problem, self.regularizer, _GROWTH)
            self.gains = self.factors * np.float32(_GAIN * self.bound / norm)
        add_scaled(completed, -1, image, completed)
        problem.inverse_adjoint(completed, self.slope)
        descend(problem, self.samples, self.slope, self.gains, strength)
        return problem.inverse(self.samples, completed)
