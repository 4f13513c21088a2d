"""Bregmanized operator splitting."""

from collections.abc import Iterator

import numpy as np

from wavemend.plugin import (
    Regularizer,
    ScaledProblem,
    Solver,
    add_scaled,
    check_cancelled,
    option,
    transform_norm,
    warn_of_bound,
    warn_of_no_effect,
)
from wavemend_plugins.decomposition.options import (
    PAPER,
    BregmanOptions,
    bregman_fidelity,
    within_noise,
)


class BosOptions(BregmanOptions):
    max_iterations: int = option(500, "Stop after this many iterations.", minimum=1)
    penalty: float = option(
        20.0,
        "The weight of the data term between Bregman updates. It sets the speed, not the result.",
        above=0,
        advanced=True,
    )
    splitting_steps: int = option(
        10, "The forward-backward steps between Bregman updates.", minimum=1, advanced=True
    )
    step: float | None = option(
        None, "Their length; by default 1, or as near to it as is safe.", above=0, advanced=True
    )


class OperatorSplitting(Solver):
    """Bregmanized operator splitting; the baseline of `decomposition`.

    It minimises R(u) subject to Au = β, where A gives the known samples β, or weight·R(u) +
    ½‖Au − β‖² given noise or a `weight`. Each iteration, (2.5) and (2.6) of the paper, is

        u ← prox of δμ·R at u − δ·Aᵀ(Au − βᵏ), repeated `splitting_steps` times
        βᵏ⁺¹ = βᵏ + β − Au

    `penalty` is 1/μ and `step` δ. For the weighted model, each update keeps only the share
    1 − weight/μ of βᵏ⁺¹ − β.
    """

    name = "bos"
    reference = PAPER
    Options = BosOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        options = self.options
        denoise, step = regularizer.proximal_map(options.inner_iterations), self._step(problem)
        fidelity, early = bregman_fidelity(self, regularizer)
        if options.penalty > fidelity:
            warn_of_no_effect(self, f"above 1/weight, here {fidelity:.3g}", "penalty")
        penalty = min(options.penalty, fidelity)
        image = problem.start()
        bregman = np.zeros_like(problem.data)  # β − βᵏ
        residual, work = np.empty_like(bregman), np.empty_like(bregman)
        moved = np.empty_like(image) if problem.redundant else work

        def measure_residual() -> None:
            add_scaled(problem.forward(image, work), 1, bregman, residual)
            np.copyto(work, residual)
            problem.fit(work)
            add_scaled(residual, -1, work, residual)

        while True:
            for _ in range(options.splitting_steps):
                check_cancelled()
                measure_residual()
                add_scaled(image, -step, problem.adjoint(residual, moved), moved)
                denoise(moved, step / penalty, image)  # (2.6)
            measure_residual()
            np.multiply(residual, np.float32(1 - penalty / fidelity), out=bregman)  # (2.5)
            yield image
            if early and within_noise(problem, image):
                return

    def _step(self, problem: ScaledProblem) -> float:
        norm = transform_norm(problem)
        step, limit = self.options.step, 2 / norm
        if step is not None and step >= limit:
            warn_of_bound(self.name, "step", step, f"step < 2/‖T‖², with ‖T‖² = {norm:.3g}", limit)
        return step or min(1.0, 0.9 * limit)
