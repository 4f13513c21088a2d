"""The predictor-corrector method."""

from collections.abc import Iterator

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    ScaledProblem,
    Solver,
    add_scaled,
    affordable_growth,
    balanced_step,
    descend,
    level_steps,
    option,
    regularizer_norm,
    warn_of_bound,
    warn_of_no_effect,
)
from wavemend_plugins.predictor_corrector.options import PAPER, ModelOptions

# How far samples typically have to move, on the 0..1 scale. Where coarse levels have larger steps
# of their own, only the finest count.
_TRAVEL, _FINEST_TRAVEL = 0.085, 0.022


class PredictorCorrectorOptions(ModelOptions):
    primal_step: float | None = option(
        None, "The step on the pixels, or on the finest coefficients.", above=0, advanced=True
    )
    dual_step: float | None = option(
        None, "The step on the dual; by default the largest that is safe.", above=0, advanced=True
    )
    level_growth: float | None = option(
        None,
        "The primal step's factor from one level to the next coarser, by default 2 or 3. The "
        "paper has 1.",
        minimum=1,
        maximum=4,
        advanced=True,
    )


class PredictorCorrector(Solver):
    """A primal-dual method that steps the dual before and after the image.

    It minimises λ·‖Ku‖ + ½‖misfit‖², where ‖Ku‖ is the regularizer and λ the `weight`; exact data
    is the limit λ → 0. With c = Wu the samples and Π the projection onto the dual's unit ball, each
    iteration, (14) to (16) of the paper, is

        p½ = Π(p + dual_step·Ku)
        c⁺ = c − T·W⁻ᵀKᵀp½; then each known one moves the share T/(T + λ) towards its value
        p⁺ = Π(p + dual_step·Ku⁺)

    T is `primal_step`, the paper's λ/τ, times `level_growth` for each coarser level, and
    `dual_step` is its sλ. Where the paper applies a biorthogonal W to div p, this applies W⁻ᵀ,
    which the minimiser requires.
    """

    name = "predictor-corrector"
    reference = PAPER
    Options = PredictorCorrectorOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")
    needs = NormRegularizer

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        if problem.transform is None or problem.redundant:
            warn_of_no_effect(self, "on pixels or a frame", "level_growth")
        fidelity = self.options.fidelity(regularizer)
        growth = self.options.level_growth or affordable_growth(problem, regularizer)
        image = problem.start()
        samples, slope = problem.forward(image), np.empty_like(image)
        dual, predicted = regularizer.new_dual(), regularizer.new_dual()
        norm_squared = None
        while True:
            if norm_squared != regularizer.norm_squared:
                steps, dual_step = self._steps(problem, regularizer, growth, norm_squared is None)
                norm_squared = regularizer.norm_squared
            np.copyto(predicted, dual)
            regularizer.ascend(predicted, image, dual_step)  # (14)
            if problem.redundant:
                regularizer.adjoint(predicted, slope)
                add_scaled(image, -steps.max(), slope, image)
                problem.data_step(image, steps.max() * fidelity, image)  # (15) for a frame
            else:
                regularizer.adjoint(predicted, image)
                descend(problem, samples, problem.inverse_adjoint(image, slope), steps, fidelity)
                problem.inverse(samples, image)  # (15)
            regularizer.ascend(dual, image, dual_step)  # (16)
            yield image

    def _steps(
        self, problem: ScaledProblem, regularizer: NormRegularizer, growth: float, warn: bool
    ) -> tuple[np.ndarray, float]:
        """Return the primal steps and the dual step, any left open filling Theorem 1's bound."""
        primal, dual = self.options.primal_step, self.options.dual_step
        norm = regularizer_norm(problem, regularizer, growth)
        product = 1 / (2 * norm)
        if dual is None:
            uniform = problem.transform is None or problem.redundant or growth == 1
            travel = _TRAVEL if uniform else _FINEST_TRAVEL
            primal = primal or travel * balanced_step(regularizer)
            dual = 0.99 * product / primal
        elif primal is None:
            primal = 0.99 * product / dual
        elif warn and primal * dual >= product:
            bound = f"primal_step·dual_step < 1/(2·‖K‖²), with ‖K‖² = {norm:.3g}"
            warn_of_bound(self.name, "dual_step", dual, bound, product / primal)
        return level_steps(problem, growth) * np.float32(primal), dual
