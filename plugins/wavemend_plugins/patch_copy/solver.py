"""The patch-copy method."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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

_SYNTHESISED = Note(
    "synthesised",
    "Texture was synthesised: wide holes show copies from elsewhere in the image, and thin ones "
    "random grain.",
)


class PatchCopyOptions(SolverOptions):
    seed: int = option(0, "The same seed gives the same texture.", minimum=0)


class PatchCopy(Solver):
    """Fills wide holes with texture copied from around them, and thin ones with grain.

    It minimises Σ ‖patch − its source‖² over the patches that touch a hole, by matching and voting
    in turn from coarse to fine, as in Newson et al., "Non-Local Patch-Based Image Inpainting".
    Then it integrates the sources' gradients, which leaves no seam. It starts from `start`, or
    else from a biharmonic fill. For a better start, give another method `texture="copy"`.
    """

    name = "patch-copy"
    Options = PatchCopyOptions
    domains = ("pixels",)
    dimensions = (2,)
    adds_texture = "copy"
    stops_itself = True
    reach = 64

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return Settlement(notes=[_SYNTHESISED])

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        from wavemend_plugins.patch_copy.copying import copy_into_holes

        if problem.guess is None:
            limits = {key: getattr(self.options, key) for key in ("max_iterations", "tolerance")}
            smooth = run_method(problem, "biharmonic", tension=0.5, **limits)
            problem = replace(problem, guess=smooth)
        grainy = run_method(problem, "grain", seed=self.options.seed)
        image = copy_into_holes(problem, grainy, self.options.seed)
        self.progress = 1.0
        yield image
