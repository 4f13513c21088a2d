"""The grain method."""

from collections.abc import Iterator, Sequence

import numpy as np

from wavemend.plugin import (
    Note,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    option,
    run_method,
)

_SYNTHESISED = Note("synthesised", "Texture was synthesised: the grain in the holes is random.")


class GrainOptions(SolverOptions):
    seed: int = option(0, "The same seed gives the same grain.", minimum=0)


class Grain(Solver):
    """A smooth fill plus noise like that around each hole; it adds no objects.

    The noise is a Gaussian field f with the level and the correlations that second differences
    show nearby. The fill is u + f − E[f | f at the known pixels], so it joins the rim, and its mean
    over seeds is u. The prediction u is `start`, or else a biharmonic fill. For a better one, give
    another method `texture="grain"`.
    """

    name = "grain"
    Options = GrainOptions
    domains = ("pixels",)
    adds_texture = "grain"
    stops_itself = True
    reach = 40

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return Settlement(notes=[_SYNTHESISED])

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        from wavemend_plugins.grain.synthesis import with_grain

        prediction = problem.guess
        if prediction is None:
            limits = {key: getattr(self.options, key) for key in ("max_iterations", "tolerance")}
            prediction = run_method(problem, "biharmonic", tension=0.5, **limits)
        if problem.noise == 0:
            prediction = problem.data_step(prediction)
        image = with_grain(problem, prediction, self.options.seed)
        self.progress = 1.0
        yield image
