"""The correction step, (41) to (43), which makes any extrapolation from −1 to 1 converge."""

import numpy as np

from wavemend.plugin import NormRegularizer


class Correction:
    """Replaces an iteration's outcome z⁺ by z − t·H⁻¹M(z − z⁺), in place.

    z is the dual, the samples and, if there is one, the multiplier. H is the metric that the paper
    recommends, and calls W. Where (43) has a lower bound with an unknown constant, t has the
    product (z − z⁺)ᵀM(z − z⁺) itself, which minimises the first line of (42).
    """

    def __init__(
        self,
        regularizer: NormRegularizer,
        dual: np.ndarray,
        samples: np.ndarray,
        multiplier: np.ndarray | None,
        steps: np.ndarray,
        theta: np.float32,
        weight: np.float32,
    ) -> None:
        self.regularizer, self.theta, self.weight = regularizer, theta, weight
        self.steps = steps.reshape(samples.shape[1:])
        self.latest = [dual, samples] if multiplier is None else [dual, samples, multiplier]
        self.before = [part.copy() for part in self.latest]

    def __call__(self, slope: np.ndarray, last_slope: np.ndarray, dual_step: float) -> None:
        """Correct z⁺, and with it ``slope``. The slopes are W⁻ᵀKᵀ of the duals in z⁺ and z."""
        regularizer, problem = self.regularizer, self.regularizer.problem
        moves = [old - new for old, new in zip(self.before, self.latest, strict=True)]
        image, differences = problem.inverse(moves[1]), regularizer.new_dual()
        regularizer.apply(image, differences)
        directions = [
            moves[0] + np.float32(dual_step) * differences,
            moves[1] + self.theta * self.steps * (last_slope - slope),
            *moves[2:],
        ]
        gain = size = 0.0
        for move, direction, step in zip(
            moves, directions, (np.float32(dual_step), self.steps, self.weight), strict=False
        ):
            pushed = direction / step
            gain += float(np.sum(pushed * move, dtype=float))
            size += float(np.sum(pushed * direction, dtype=float))
        length = np.float32(gain / size if size else 0)  # (43)
        for old, new, direction in zip(self.before, self.latest, directions, strict=True):
            old -= length * direction
            np.copyto(new, old)
        regularizer.adjoint(self.latest[0], image)
        problem.inverse_adjoint(image, slope)
