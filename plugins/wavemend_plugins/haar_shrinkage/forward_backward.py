"""Algorithms I and II: shrink, then put back what is known."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from wavemend.plugin import (
    Regularizer,
    ScaledProblem,
    Solver,
    SolverOptions,
    add_scaled,
    option,
    warn_of_bound,
)
from wavemend_plugins.haar_shrinkage.kernels import extrapolate
from wavemend_plugins.haar_shrinkage.shrinkages import GREY_LEVEL, PAPER

# For a regularizer whose proximal step is itself iterative.
_INNER_ITERATIONS = 5
# A shrinkage that changes from step to step can feed unlimited momentum without end.
_ADAPTIVE_MOMENTUM = 0.7


class ForwardBackwardOptions(SolverOptions):
    max_iterations: int = option(2000, "Stop after this many iterations.", minimum=1)
    tolerance: float = option(
        2e-5,
        "Stop once the unknown samples' root mean square change is below this.",
        minimum=0,
        advanced=True,
    )
    weight: float | None = option(
        None,
        "The strength of the shrinkage. By default it follows the noise, or is 1/255 without any.",
        above=0,
    )
    accelerate: bool = option(
        True, "Add momentum, which reaches the same image in fewer iterations than the paper's."
    )
    step: float = option(
        1.0,
        "How far to move towards the shrunk image. Keep it below 2, or 4/3 with momentum.",
        above=0,
        advanced=True,
    )


class ForwardBackward(Solver):
    """Forward-backward splitting (18), with the shrinkage as a gradient step on its envelope.

    Noisy data are kept during the iteration like exact data, and the result is shrunk once more
    (Algorithm II). The momentum is Nesterov's, and starts anew whenever it leads uphill.
    """

    Options = ForwardBackwardOptions

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        options = self.options
        limit, bound = (
            (4 / 3, "step < 4/3 with momentum") if options.accelerate else (2, "step < 2")
        )
        if options.step >= limit:
            warn_of_bound(self.name, "step", options.step, f"{bound} (Lemma 4.1)", limit)
        weight = options.weight or regularizer.noise_weight() or GREY_LEVEL
        shrink = regularizer.proximal_map(_INNER_ITERATIONS)
        image, previous, ahead, shrunk = (problem.start() for _ in range(4))
        fixed = type(regularizer).adapt is Regularizer.adapt
        most = (1 if fixed else _ADAPTIVE_MOMENTUM) if options.accelerate else 0
        streak = 0
        for iteration in count(1):
            shrink(ahead, weight, shrunk)
            np.multiply(ahead, np.float32(1 - options.step), out=image)
            add_scaled(image, options.step, shrunk, image)
            problem.data_step(image, out=image)
            momentum = np.float32(min(streak / (streak + 3), most))
            uphill = extrapolate(image.ravel(), previous.ravel(), momentum, ahead.ravel())
            streak = 0 if uphill > 0 else streak + 1
            yield shrunk if problem.noise else image
            if problem.noise:
                # The driver has shown it the output, and method E follows the iterate.
                regularizer.adapt(image, iteration)


class FrameletShrinkageMethod(ForwardBackward):
    """Fill by repeated soft shrinkage of framelet details.

    It minimises ½‖Wu − d‖² + Σ λ·|d| over the details d and the images u that keep the known
    samples, where W is the framelet and λ = weight/√(2ᵏ) at level k. Each iteration is
    u ← Wᵀ soft(Wu, λ), with the known samples put back. Noisy data is shrunk once more at the end.
    """

    name = regularizer = "framelet-shrinkage"
    reference = f"{PAPER}, method A"


class HaarShrinkageMethod(ForwardBackward):
    """Fill by repeated shrinkage of Haar details, which suits upright and level edges.

    It minimises ½‖Hu − d‖² + Σ |λ·d|ᵖ/p over the details d and the images u that keep the known
    samples. H is the undecimated Haar frame, and λ = weight/√(2ᵏ) at level k, times `diagonal` in
    the diagonal band. Each iteration is u ← Hᵀ shrink(Hu), with the known samples put back; for
    p = 1 that is the soft threshold. Noisy data is shrunk once more at the end.
    """

    name = regularizer = "haar-shrinkage"
    reference = f"{PAPER}, method B"


class OrientedHaarMethod(ForwardBackward):
    """Fill by repeated shrinkage of Haar details, turned to follow the starting guess's edges.

    It minimises ½‖Hu − d‖² + Σ |λ·Vᵀd|ᵖ/p, the model of `haar-shrinkage` in which V turns the two
    gradient bands across and along the edges of the blurred start. Each iteration is
    u ← HᵀV shrink(VᵀHu), with the known samples put back.
    """

    name = regularizer = "oriented-haar"
    reference = f"{PAPER}, method C"


class FrozenDiffusionMethod(ForwardBackward):
    """Fill by edge-enhancing diffusion along the starting guess's edges.

    It minimises ½‖Hu − d‖² + ½‖ΛVᵀd‖², where H is the undecimated Haar frame and V turns its two
    gradient bands across and along the edges of the blurred start. Each iteration is
    u ← HᵀV(1 + Λ²)⁻¹VᵀHu, with the known samples put back. (1 + Λ²)⁻¹ is exp(−4τg) across an edge
    and exp(−4τ) otherwise, where τ = 255·weight and g = 1 − exp(−3.31488·(contrast/slope)⁸).
    """

    name = regularizer = "eed-frozen"
    reference = f"{PAPER}, method D"


class DiffusionMethod(ForwardBackward):
    """Fill by edge-enhancing diffusion along edges that it keeps updating; suits curved edges.

    Each iteration is that of `eed-frozen`, u ← HᵀV(1 + Λ²)⁻¹VᵀHu with the known pixels put back,
    and then V and Λ are taken from the new u. So it minimises no fixed model, and unlike the
    paper's other methods it has no proof of convergence.
    """

    name = regularizer = "eed"
    reference = f"{PAPER}, method E"
    # It would take the ripples of lost coefficients for edges, and let them grow.
    domains = ("pixels",)


METHODS: list[type[Solver]] = [
    FrameletShrinkageMethod,
    HaarShrinkageMethod,
    OrientedHaarMethod,
    FrozenDiffusionMethod,
    DiffusionMethod,
]
