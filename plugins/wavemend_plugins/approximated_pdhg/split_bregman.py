"""Split Bregman with a linearised data term."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    ScaledProblem,
    Solver,
    add_scaled,
    option,
    transform_norm,
    warn_of_bound,
    warn_of_no_effect,
)
from wavemend_plugins.approximated_pdhg import kernels
from wavemend_plugins.approximated_pdhg.primal_dual import PAPER, UniformStepOptions

# The least curvature, as a share of ‖T‖². A step among lost samples would measure none.
_FLOOR = 0.3


class SbbOptions(UniformStepOptions):
    barzilai_borwein: bool = option(
        True, "Fit the curvature to each step. False keeps it fixed, which is the paper's BOS."
    )
    curvature: float | None = option(
        None,
        "The curvature assumed of the data term, at first or throughout; by default the least "
        "that is safe.",
        above=0,
        advanced=True,
    )
    penalty: float = option(
        8.0, "The weight of the data term between Bregman updates.", above=0, advanced=True
    )
    coupling: float = option(
        4.0, "How tightly the split variable is tied to the gradient.", above=0, advanced=True
    )
    inner_iterations: int = option(
        3, "The steps spent on each linear system.", minimum=1, advanced=True
    )


class SplitBregmanBarzilaiBorwein(Solver):
    """Split Bregman with Barzilai-Borwein or fixed steps; the baseline of `apdhg`.

    It minimises α·‖Ku‖ + ½‖Au − f‖², where ‖Ku‖ is the regularizer and A gives the known samples f.
    With no noise and no `weight` (α), it minimises ‖Ku‖ subject to Au = f. Each iteration, (44) and
    (45) of the paper, is

        w  = Ku + b, shrunk by 1/ρ
        u⁺ = (ρKᵀK + λδ)⁻¹(ρKᵀ(w − b) + λδu − λAᵀ(Au − f))
        b⁺ = b + Ku⁺ − w
        δ⁺ = ‖A(u⁺ − u)‖²/‖u⁺ − u‖²

    `curvature` is δ, `coupling` ρ and `penalty` λ. Data that must be held tighter than λ gets a
    Bregman update of its own. The linear system is solved by Richardson steps, not by FFT, so that
    any norm can be the regularizer.
    """

    name = "sbb"
    reference = PAPER
    Options = SbbOptions
    regularizer = "tv"
    needs = NormRegularizer

    def iterate(self, problem: ScaledProblem, regularizer: NormRegularizer) -> Iterator[np.ndarray]:
        options = self.options
        fidelity = options.fidelity(regularizer)
        if options.penalty > fidelity:
            warn_of_no_effect(self, f"above 1/weight, here {fidelity:.3g}", "penalty")
        penalty = min(options.penalty, fidelity)
        carry = np.float32(1 - penalty / fidelity)
        norm = transform_norm(problem)
        curvature = self._first_curvature(norm)
        system = _System(regularizer, options)
        image, dual = problem.start(), regularizer.new_dual()
        samples = problem.forward(image)
        move, slope, work, residual, bregman, before = (np.zeros_like(image) for _ in range(6))
        limits = problem.lower.ravel(), problem.upper.ravel()
        while True:
            # The updates of w and b are one step on the dual ρ·(Du + b − w).
            add_scaled(image, 1, move, work)
            regularizer.ascend(dual, work, options.coupling)
            regularizer.adjoint(dual, slope)
            kernels.update_residual(
                samples.ravel(), *limits, carry, residual.ravel(), bregman.ravel()
            )
            add_scaled(slope, penalty, problem.adjoint(residual, work), slope)
            system.solve(penalty * curvature, slope, move)
            add_scaled(image, 1, move, image)
            yield image
            samples, before = problem.forward(image, before), samples
            if options.barzilai_borwein:
                arrays = samples, before, problem.lost, move
                curvature = max(kernels.curvature(*map(np.ravel, arrays)), _FLOOR * norm)  # (45)

    def _first_curvature(self, norm: float) -> float:
        given = self.options.curvature
        if given is not None and given < norm and not self.options.barzilai_borwein:
            bound = f"curvature ≥ ‖T‖², with ‖T‖² = {norm:.3g}"
            warn_of_bound(self.name, "curvature", given, bound, norm)
        return given or norm


class _System:
    """The linear system of the image update."""

    def __init__(self, regularizer: NormRegularizer, options: Any) -> None:
        self.regularizer, self.options = regularizer, options
        self.differences = regularizer.new_dual()
        self.product = np.empty(regularizer.problem.shape, np.float32)

    def solve(self, shift: float, slope: np.ndarray, move: np.ndarray) -> None:
        """Approach (coupling·KᵀK + shift)·move = −slope from below, which keeps (44) convergent."""
        coupling = self.options.coupling
        step = 1 / (coupling * self.regularizer.norm_squared + shift)
        np.multiply(slope, np.float32(-step), out=move)
        for _ in range(self.options.inner_iterations - 1):
            self.regularizer.apply(move, self.differences)
            self.regularizer.adjoint(self.differences, self.product)
            add_scaled(slope, coupling, self.product, self.product)
            add_scaled(self.product, shift, move, self.product)
            add_scaled(move, -step, self.product, move)
