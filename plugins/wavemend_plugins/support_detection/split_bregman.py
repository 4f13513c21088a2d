"""Split Bregman for the analysis model, Algorithms 1 and 2 of the paper."""

from collections.abc import Callable, Iterator

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    ScaledProblem,
    Solver,
    WeightedOptions,
    add_scaled,
    affordable_growth,
    descend,
    level_steps,
    option,
    regularizer_norm,
)

PAPER = (
    "He and Wang, Iterative Support Detection-Based Split Bregman Method for Wavelet Frame-Based "
    "Image Inpainting"
)

# Where coarse levels have longer steps of their own, the finest need only this share of theirs.
_FINEST_SHARE = 0.3

#: ``(dual, image, step)``, as `NormRegularizer.ascend`.
Ascent = Callable[[np.ndarray, np.ndarray, float], None]


class SplitBregmanOptions(WeightedOptions):
    max_iterations: int = option(3000, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        3e-5,
        "Stop once the unknown samples' root mean square change is below this.",
        minimum=0,
        advanced=True,
    )
    threshold: float = option(
        0.02,
        "By how much each iteration shrinks the finest details (the paper's β/μ). It sets the "
        "speed and not the minimiser: more suits wide holes, and less suits scattered ones.",
        minimum=1e-6,
        maximum=1e3,
        advanced=True,
    )


class Bregman:
    """The state of the iteration, which may go on under another penalty.

    The paper keeps α = shrink(Wu + v) and v. What shrinking takes off a vector is its projection
    onto a ball, so the new v is that projection of Wu + v, and with WᵀW = I

        Wᵀ(α − v) = u − Wᵀ(2·v − previous v).

    So α is never stored, and ``dual`` is v/threshold. For a norm ‖Ku‖ that is not built on a
    tight frame, the same steps are the linearised split Bregman method. Lost coefficients, which
    the paper does not treat, take longer steps on coarser levels.
    """

    def __init__(
        self, problem: ScaledProblem, regularizer: NormRegularizer, options: SplitBregmanOptions
    ) -> None:
        self.problem, self.regularizer = problem, regularizer
        self.fidelity = options.fidelity(regularizer)
        self.growth = affordable_growth(problem, regularizer)
        self.threshold = options.threshold * (1 if problem.transform is None else _FINEST_SHARE)
        self.steps = level_steps(problem, self.growth) * np.float32(self.threshold)
        self.image = problem.start()
        self.dual = regularizer.new_dual()
        self.samples = self.image if problem.transform is None else problem.forward(self.image)
        self.pull, self.previous_pull = np.zeros_like(self.image), np.zeros_like(self.image)
        self.bound, self.dual_step = 0.0, 0.0

    def step(self, ascend: Ascent) -> np.ndarray:
        """Update α and v, then u, and return u."""
        problem = self.problem
        if self.bound != self.regularizer.norm_squared:
            self.bound = self.regularizer.norm_squared
            norm = regularizer_norm(problem, self.regularizer, self.growth)
            self.dual_step = 1 / (self.threshold * norm)
        ascend(self.dual, self.image, self.dual_step)
        self.pull, self.previous_pull = self.previous_pull, self.pull
        if problem.transform is None:
            self.regularizer.adjoint(self.dual, self.pull)
        else:
            self.regularizer.adjoint(self.dual, self.image)
            problem.inverse_adjoint(self.image, self.pull)
        # The previous pull gives way to 2·pull − previous pull.
        add_scaled(self.pull, -1, self.previous_pull, self.previous_pull)
        add_scaled(self.previous_pull, 1, self.pull, self.previous_pull)
        descend(problem, self.samples, self.previous_pull, self.steps, self.fidelity)
        return problem.inverse(self.samples, self.image)


class SplitBregman(Solver):
    """Minimise the ℓ1 norm of a tight frame's details, by the split Bregman method.

    It minimises β·‖Wu‖₁ + ½‖Au − f‖², where A gives the known samples f and β is the `weight`.
    With no noise and no weight, it minimises ‖Wu‖₁ subject to Au = f. Each iteration is

        α = Wu + v, shrunk softly by `threshold` (β/μ)
        v ← v + Wu − α
        u = (AᵀA + μ)⁻¹(Aᵀf + μWᵀ(α − v))

    and it converges for every threshold.
    """

    name = "split-bregman"
    reference = f"{PAPER}, Algorithm 1"
    Options = SplitBregmanOptions
    regularizer = "frame-l1"
    needs = NormRegularizer

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        bregman = Bregman(problem, regularizer, self.options)
        while True:
            yield bregman.step(regularizer.ascend)
