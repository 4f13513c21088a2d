"""The decomposition method."""

from collections.abc import Callable, Iterator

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
from wavemend_plugins.decomposition.options import (
    PAPER,
    BregmanOptions,
    bregman_fidelity,
    within_noise,
)

#: ``(f, b, out)``: step 1, which writes f₀ + W̃α into ``out``.
Completion = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


class DecompositionOptions(BregmanOptions):
    max_iterations: int = option(1000, "Stop after this many iterations.", minimum=1)
    penalty: float = option(
        20.0,
        "How tightly the denoised image is tied to the one that fits the data. It sets the speed.",
        above=0,
        advanced=True,
    )
    as_printed: bool = option(
        False,
        "Take step 1 as the paper prints it: slower on coarse levels and, with a biorthogonal "
        "wavelet, only a near-projection.",
        advanced=True,
    )


class Decomposition(Solver):
    """Splits the image into a known and a lost part, and finds the second by split Bregman.

    It minimises R(f) subject to f = f₀ + W̃α, where W̃ inverts the wavelet W, f₀ is the image of
    the known coefficients, and α holds the lost ones, which P picks out. Each iteration of the
    paper's Algorithm 1, with `penalty` for λ, is

        1. α = P(W(f − f₀ − b))
        2. f = prox of R/λ at b + f₀ + W̃α
        3. b ← b + f₀ + W̃α − f

    and the result is f₀ + W̃α. Given noise or a `weight`, it minimises weight·R(f) + ½‖misfit‖²:
    step 1 then also lets the known coefficients give way, and the result is f.

    With a biorthogonal wavelet such as the 9/7, step 1 as printed is only a near-projection, and
    the iteration ends near the minimiser. By default it reads
    α = P(W(f − f₀) − G·W⁻ᵀb) instead, with a gain G for each level, and the fixed point is the
    minimiser for any wavelet. G = 1 on an orthogonal wavelet is the printed step.
    """

    name = "decomposition"
    reference = PAPER
    Options = DecompositionOptions
    regularizer = "tv"
    domains = ("pixels", "coefficients", "frames")

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        options = self.options
        fidelity, early = bregman_fidelity(self, regularizer)
        strength, steps = fidelity / options.penalty, options.inner_iterations
        plain = problem.transform is None or problem.redundant
        if plain or not isinstance(regularizer, NormRegularizer):
            warn_of_no_effect(self, "here, where step 1 is always the printed one", "as_printed")
        printed = options.as_printed or plain
        complete: Completion
        if isinstance(regularizer, NormRegularizer) and not printed:
            # The gains are safe for this very denoising, so no override may replace it.
            denoise = NormRegularizer.proximal_map(regularizer, steps)
            complete = _Levelled(problem, regularizer, strength, steps)
        else:
            warn_of_near_projection(self.name, problem)
            denoise, complete = regularizer.proximal_map(steps), _printed(problem, strength)
        completed, smooth = problem.start(), problem.start()  # f₀ + W̃α and f
        bregman = np.zeros_like(smooth)  # b
        complete(smooth, bregman, completed)  # step 1
        while True:
            add_scaled(bregman, 1, completed, bregman)
            denoise(bregman, 1 / options.penalty, smooth)  # step 2
            add_scaled(bregman, -1, smooth, bregman)  # step 3
            complete(smooth, bregman, completed)  # step 1
            yield smooth if early or fidelity < np.inf else completed
            if early and within_noise(problem, smooth):
                return


def _printed(problem: ScaledProblem, strength: float) -> Completion:
    def complete(smooth: np.ndarray, bregman: np.ndarray, out: np.ndarray) -> None:
        add_scaled(smooth, -1, bregman, out)
        problem.data_step(out, strength, out)

    return complete


class _Levelled:
    """Step 1 with b taken through W⁻ᵀ and a gain for each level."""

    def __init__(
        self, problem: ScaledProblem, regularizer: NormRegularizer, strength: float, steps: int
    ) -> None:
        self.problem, self.regularizer, self.steps = problem, regularizer, steps
        self.strength = strength
        self.samples = np.empty_like(problem.data)
        self._set_gains()

    def __call__(self, smooth: np.ndarray, bregman: np.ndarray, out: np.ndarray) -> None:
        problem = self.problem
        if self.norm_squared != self.regularizer.norm_squared:
            self._set_gains()
        problem.forward(smooth, self.samples)
        descend(
            problem, self.samples, problem.inverse_adjoint(bregman, out), self.gains, self.strength
        )
        problem.inverse(self.samples, out)

    def _set_gains(self) -> None:
        """Keep the gain of the loop from α through b and back to α near 1 on every level.

        A few denoising steps pass fine detail on to b in full, but of a smooth error only a share
        that grows with their number and with ‖K·error‖². Coarse levels may make up for that.
        """
        problem, regularizer = self.problem, self.regularizer
        self.norm_squared = regularizer.norm_squared
        fine = self.norm_squared / regularizer_norm(problem, regularizer)
        coarse = self.norm_squared / regularizer_norm(problem, regularizer, 3.0)
        gains = level_steps(problem, 3.0) * np.float32(1.4 * coarse / self.steps)
        self.gains = np.maximum(gains, np.float32(fine * min(2 / self.steps**0.5, 1)))
