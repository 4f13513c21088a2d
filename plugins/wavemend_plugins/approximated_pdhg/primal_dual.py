"""The primal-dual hybrid gradient method and its approximated form."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    InputError,
    NormRegularizer,
    ScaledProblem,
    Solver,
    WeightedOptions,
    add_scaled,
    affordable_growth,
    balanced_step,
    level_steps,
    option,
    regularizer_norm,
    warn_of_bound,
    warn_of_no_effect,
)
from wavemend_plugins.approximated_pdhg import kernels
from wavemend_plugins.approximated_pdhg.correction import Correction

PAPER = (
    "Ye and Zhou, Fast total variation wavelet inpainting via approximated primal-dual hybrid "
    "gradient algorithm (2013)"
)
# How far samples typically have to move, on the 0..1 scale: pixels, coefficients that share one
# step, and the finest coefficients where coarse levels have larger steps of their own.
_PIXEL_TRAVEL, _UNIFORM_TRAVEL, _FINEST_TRAVEL = 0.06, 0.1, 0.028
# A regularizer that adapts moves the minimiser a little at a time.
_ADAPTIVE_TRAVEL = 0.014
# A frame's data step is iterative, and keeps up only with short steps.
_FRAME_TRAVEL = 0.02


class UniformStepOptions(WeightedOptions):
    max_iterations: int = option(3000, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        3e-5,
        "Stop once an iteration changes the unknown samples by less than this, on the 0..1 scale. "
        "Coarse levels move slowly, so it is lower than for `apdhg`.",
        minimum=0,
        advanced=True,
    )


class PrimalDualOptions(WeightedOptions):
    primal_step: float | None = option(
        None, "The step on the image; for coefficients, on the finest.", above=0, advanced=True
    )
    dual_step: float | None = option(
        None, "The step on the dual; by default the largest that is safe.", above=0, advanced=True
    )
    extrapolation: float = option(
        1.0,
        "How far the dual is carried on past its step. Below 1, convergence needs the correction.",
        minimum=-1,
        maximum=1,
        advanced=True,
    )
    correction: bool | None = option(
        None,
        "Follow each iteration by the paper's correction step. By default only if extrapolation "
        "is below 0.",
        advanced=True,
    )

    @property
    def corrects(self) -> bool:
        """Whether the correction step is taken."""
        return self.extrapolation < 0 if self.correction is None else self.correction


class PdhgOptions(UniformStepOptions, PrimalDualOptions):
    pass


class ApdhgOptions(PrimalDualOptions):
    max_iterations: int = option(1000, "Stop after this many iterations.", minimum=1)
    level_growth: float | None = option(
        None,
        "The factor by which the primal step grows with each coarser level. 1 is the paper's "
        "uniform step. By default 3, or 2 where that would cut the dual step short.",
        minimum=1,
        maximum=4,
        advanced=True,
    )
    penalty: float | None = option(
        None,
        "Hold exact data by a multiplier with this penalty, as the paper does. By default every "
        "iterate is projected onto the data, which is the limit of a large penalty.",
        above=0,
        advanced=True,
    )


class Pdhg(Solver):
    """Primal-dual hybrid gradient, for pixels and orthogonal wavelets.

    It minimises α·‖Ku‖ + ½‖S·Wu − f‖², where ‖Ku‖ is the regularizer, W the wavelet, and S keeps
    the known samples f. With no noise and no `weight` (α), it minimises ‖Ku‖ subject to S·Wu = f.
    Each iteration, (8) to (16) of the paper, is

        p⁺ = the projection of p + dual_step·Ku onto the dual's unit ball
        c  = W(u − primal_step·Kᵀ(p⁺ + θ(p⁺ − p)))
        u⁺ = W⁻¹c, once each known c has moved the share primal_step/(primal_step + α) towards f

    `primal_step` is the paper's ασ, `dual_step` its ατ and `extrapolation` its θ. The `correction`,
    (41) to (43), goes on from z − t·H⁻¹M(z − z⁺) instead of z⁺ = (p⁺, u⁺). There H holds the
    reciprocal steps, M is H with K above the diagonal and θKᵀ below it, and t is the length that
    is sure to bring z nearest to the solution.
    """

    name = "pdhg"
    reference = PAPER
    Options: ClassVar[Any] = PdhgOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")
    needs = NormRegularizer
    orthogonal_only = True

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        if problem.redundant:
            return self._iterate_frame(problem, regularizer)
        return self._iterate(problem, regularizer, growth=1.0, penalty=None)

    def _iterate(
        self,
        problem: ScaledProblem,
        regularizer: NormRegularizer,
        growth: float,
        penalty: float | None,
    ) -> Iterator[np.ndarray]:
        options = self.options
        primal_step, dual_step = self._steps(problem, regularizer, growth)
        norm_squared = regularizer.norm_squared
        steps = (level_steps(problem, growth) * np.float32(primal_step)).ravel()
        pixels = problem.transform is None
        image, dual = problem.start(), regularizer.new_dual()
        samples = image if pixels else problem.forward(image)
        slope, last_slope = np.zeros_like(image), np.zeros_like(image)

        def rows(array: np.ndarray) -> np.ndarray:
            return array.reshape(len(array), -1)

        theta = np.float32(options.extrapolation)
        limits = rows(problem.lower), rows(problem.upper)
        weight, multiplier = np.float32(1 / options.fidelity(regularizer)), None
        if penalty is not None and weight == 0:
            weight, multiplier = np.float32(1 / penalty), np.zeros_like(limits[0])
        correction = None
        if options.corrects:
            correction = Correction(regularizer, dual, samples, multiplier, steps, theta, weight)

        while True:
            regularizer.ascend(dual, image, dual_step)  # (19)
            if pixels:
                regularizer.adjoint(dual, slope)
            else:
                regularizer.adjoint(dual, image)
                problem.inverse_adjoint(image, slope)
            # The slope is linear in the dual, and half its size, so (20) is applied to the slope.
            move = rows(samples), rows(slope), rows(last_slope), steps, theta, *limits, weight
            if multiplier is None:
                kernels.descend(*move)  # (25)
            else:
                kernels.descend_with_multiplier(*move, multiplier)  # (25) and (22)
            yield image if pixels else problem.inverse(samples, image)
            if correction is not None:
                correction(slope, last_slope, dual_step)  # (41)
                problem.inverse(samples, image)
            slope, last_slope = last_slope, slope
            if regularizer.norm_squared != norm_squared:
                norm_squared = regularizer.norm_squared
                if options.dual_step is None:
                    dual_step = 1 / (primal_step * regularizer_norm(problem, regularizer, growth))

    def _iterate_frame(
        self, problem: ScaledProblem, regularizer: NormRegularizer
    ) -> Iterator[np.ndarray]:
        """Step the image, as most arrays of a frame's samples belong to none."""
        if self.options.corrects:
            raise InputError("A redundant frame takes no correction, nor extrapolation below 0.")
        fidelity, theta = self.options.fidelity(regularizer), self.options.extrapolation
        image, dual = problem.start(), regularizer.new_dual()
        slope, last_slope = np.zeros_like(image), np.zeros_like(image)
        norm_squared = None
        while True:
            if norm_squared != regularizer.norm_squared:
                norm_squared = regularizer.norm_squared
                primal_step, dual_step = self._steps(problem, regularizer, 1.0)
            regularizer.ascend(dual, image, dual_step)
            regularizer.adjoint(dual, slope)
            add_scaled(image, -primal_step * (1 + theta), slope, image)
            add_scaled(image, primal_step * theta, last_slope, image)
            slope, last_slope = last_slope, slope
            yield problem.data_step(image, primal_step * fidelity, image)

    def _steps(
        self, problem: ScaledProblem, regularizer: NormRegularizer, growth: float
    ) -> tuple[float, float]:
        """Return the primal and the dual step, any that was left open filling the bound (27)."""
        primal, dual = self.options.primal_step, self.options.dual_step
        norm = regularizer_norm(problem, regularizer, growth)
        if dual is None:
            finest = _FINEST_TRAVEL if regularizer.stationary else _ADAPTIVE_TRAVEL
            travel = _UNIFORM_TRAVEL if growth == 1 else finest
            if problem.transform is None or problem.redundant:
                travel = _FRAME_TRAVEL if problem.redundant else _PIXEL_TRAVEL
            primal = primal or travel * balanced_step(regularizer)
            return primal, 1 / (primal * norm)
        if primal is None:
            return 1 / (dual * norm), dual
        load = (1 + self.options.extrapolation) ** 2 * primal * norm / 4
        if dual * load > 1:
            bound = f"primal_step·dual_step < 4/((1 + extrapolation)²·‖K‖²), with ‖K‖² = {norm:.3g}"
            warn_of_bound(self.name, "dual_step", dual, bound, 1 / load)
        return primal, dual


class ApproximatedPdhg(Pdhg):
    """Approximated primal-dual hybrid gradient: the fastest way to total variation.

    It minimises α·‖Ku‖ + ½‖S·Wu − f‖², or ‖Ku‖ subject to S·Wu = f, like `pdhg` but for any
    wavelet W. The primal step is taken on the coefficients c = Wu, with a step T for each that
    grows by `level_growth` with its level. Each iteration, (19) to (25) of the paper, is

        p⁺ = the projection of p + dual_step·KW⁻¹c onto the dual's unit ball
        c⁺ = c − T·W⁻ᵀKᵀ(p⁺ + θ(p⁺ − p)); then each known one moves the share T/(T + α) towards f

    Given a `penalty` (β) for exact data, α is 1/β, the known ones move towards f + λ, and
    λ⁺ = λ − (Sc⁺ − f). The other options and the correction are those of `pdhg`.
    """

    name = "apdhg"
    Options = ApdhgOptions
    orthogonal_only = False

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        problem, options = holes.problem, {"max_iterations": 300}
        if problem.transform is not None:
            # The priors were fitted on photographs with 30% of their coefficients lost.
            # More steps gain nothing in the stack there.
            linked = {"regularizer": "nltv", "max_iterations": 150}
            return [
                Candidate(None if holes.bounded else "fast", 5, 0.04, options),
                Candidate(None if holes.bounded else "balanced", 14, 0.4, linked, "nonlocal-tv"),
            ]
        least = "fast" if problem.noise > 0 else "balanced" if len(problem.spacing) == 3 else None
        return [Candidate(least, 5, 0, options)]

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        if problem.redundant:
            warn_of_no_effect(self, "on a frame", "level_growth", "penalty")
            return self._iterate_frame(problem, regularizer)
        if problem.transform is None:
            warn_of_no_effect(self, "on pixels", "level_growth")
        if self.options.fidelity(regularizer) < np.inf:
            warn_of_no_effect(self, "with noise or a weight", "penalty")
        growth = self.options.level_growth or affordable_growth(problem, regularizer)
        return self._iterate(problem, regularizer, growth, self.options.penalty)
