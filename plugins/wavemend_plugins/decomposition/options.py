"""What the paper's two methods share."""

import numpy as np

from wavemend.plugin import (
    NormRegularizer,
    Regularizer,
    ScaledProblem,
    Solver,
    WeightedOptions,
    option,
    warn_of_no_effect,
)

PAPER = "Chen and Cheng, Novel variational model for inpainting in the wavelet domain (2013)"


class BregmanOptions(WeightedOptions):
    stop_at_noise: bool = option(
        False,
        "Treat noisy data as exact, and stop as soon as the image fits it to "
        "within the noise. This is the paper's rule.",
        advanced=True,
    )
    inner_iterations: int = option(4, "The steps in each denoising.", minimum=1, advanced=True)


def bregman_fidelity(solver: Solver, regularizer: Regularizer) -> tuple[float, bool]:
    """Return the weight of the data term, and whether to stop at the noise level.

    It warns of the shared options that this run has no use for.
    """
    if not isinstance(regularizer, NormRegularizer):
        warn_of_no_effect(solver, "if the regularizer's step is direct", "inner_iterations")
    if regularizer.problem.noise == 0:
        warn_of_no_effect(solver, "without noise", "stop_at_noise")
    elif solver.options.stop_at_noise:
        warn_of_no_effect(solver, "with stop_at_noise=True", "weight")
        return np.inf, True
    return solver.options.fidelity(regularizer), False


def within_noise(problem: ScaledProblem, image: np.ndarray) -> bool:
    """Return whether ``image`` fits the known samples as closely as the true image would."""
    known = problem.lost.size - np.count_nonzero(problem.lost)
    return bool(np.square(problem.misfit(image)).sum() <= known * problem.noise**2)
