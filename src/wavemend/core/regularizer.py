"""The regularizer protocols."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from wavemend.core.component import Component
from wavemend.core.kernels import add_scaled
from wavemend.core.options import SolverOptions, option
from wavemend.core.scaled import ScaledProblem

#: ``(image, weight, out)``: writes the proximal step of ``image`` into ``out``.
ProximalMap = Callable[[np.ndarray, float, np.ndarray], None]


class Regularizer(Component, ABC):
    """A prior R on images, set up for one problem, that offers a proximal or shrinkage step.

    Images are C-contiguous float32 arrays of ``problem.shape``.
    """

    _kind = "regularizer"

    #: The numbers of spatial axes that it handles.
    dimensions: ClassVar[tuple[int, ...]] = (2,)
    #: How many pixels away a pixel's value is compared with others.
    reach: ClassVar[int] = 8
    #: The weight that suits Gaussian noise, as a multiple of its standard deviation.
    weight_per_noise: ClassVar[float] = 0.5

    def __init__(self, problem: ScaledProblem, options: Any = None) -> None:
        #: The solver gets this, so a regularizer may put one with a better ``guess`` here.
        self.problem = problem
        self.options = self.Options() if options is None else options

    @abstractmethod
    def prox(self, image: np.ndarray, weight: float) -> np.ndarray:
        """Return argmin ½‖u − image‖² + weight·R(u), or the shrinkage that stands in for it."""

    def proximal_map(self, iterations: int) -> ProximalMap:
        """Return `prox` for repeated use inside a solver.

        Where the step is itself iterative, each call runs ``iterations`` of it and continues
        from the call before.
        """
        return lambda image, weight, out: np.copyto(out, self.prox(image, weight))

    def adapt(self, image: np.ndarray, iteration: int) -> None:
        """Learn from the newest iterate. The driver calls this after every iteration."""

    def noise_weight(self) -> float:
        """Return the weight that suits the problem's noise."""
        return self.weight_per_noise * self.problem.noise

    def fidelity(self, weight: float | None = None) -> float:
        """Return μ for the model R(u) + μ/2·‖misfit‖²: 1/weight, or infinity for exact data."""
        if self.problem.noise == 0:
            return np.inf
        return 1 / (self.noise_weight() if weight is None else weight)


class WeightedOptions(SolverOptions):
    """The options of a solver for weight·R(u) + ½‖misfit‖², whose limit at 0 keeps exact data."""

    weight: float | None = option(
        None,
        "The regularizer's weight against the misfit. By default it follows the noise, and exact "
        "data is held exactly. Known pixels are put back unless there is noise.",
        above=0,
    )

    def fidelity(self, regularizer: Regularizer) -> float:
        """Return 1/weight. Unlike in `Regularizer.fidelity`, a given weight needs no noise."""
        return regularizer.fidelity() if self.weight is None else 1 / self.weight


class NormRegularizer(Regularizer):
    """A regularizer R(u) = ‖K u‖, a norm of a linear operator. Primal-dual solvers need one."""

    #: K is the same for every image and place, so its norms can be measured on a small blank one.
    stationary: ClassVar[bool] = False

    @property
    @abstractmethod
    def dual_shape(self) -> tuple[int, ...]:
        """The shape of K u."""

    @property
    @abstractmethod
    def norm_squared(self) -> float:
        """An upper bound on ‖KᵀK‖. Solvers set their steps anew when `adapt` changes it."""

    @abstractmethod
    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        """Write K image into ``out``."""

    @abstractmethod
    def adjoint(self, dual: np.ndarray, out: np.ndarray) -> None:
        """Write Kᵀ dual into ``out``."""

    @abstractmethod
    def project(self, dual: np.ndarray) -> None:
        """Project ``dual`` onto the unit ball of the dual norm, in place."""

    @abstractmethod
    def value(self, image: np.ndarray) -> float:
        """Return R(image)."""

    def new_dual(self) -> np.ndarray:
        """Return a dual variable of zeros."""
        return np.zeros(self.dual_shape, np.float32)

    @cached_property
    def _norms(self) -> dict[float, Any]:
        """What `regularizer_norm` has measured of it, for each growth of the steps."""
        return {}

    @cached_property
    def _applied(self) -> np.ndarray:
        return self.new_dual()

    def ascend(self, dual: np.ndarray, image: np.ndarray, step: float) -> None:
        """Replace ``dual`` by the projection of dual + step·K image. Override to fuse the two."""
        self.apply(image, self._applied)
        add_scaled(dual, step, self._applied, dual)
        self.project(dual)

    def prox(self, image: np.ndarray, weight: float) -> np.ndarray:
        """Return the proximal step, by 400 iterations on its dual."""
        out = np.empty_like(image)
        self.proximal_map(400)(image, weight, out)
        return out

    def proximal_map(self, iterations: int) -> ProximalMap:
        """Return `prox` by projected gradient ascent on a dual that is kept between calls."""
        dual = self.new_dual()
        pull = np.zeros(self.problem.shape, np.float32)

        def step(image: np.ndarray, weight: float, out: np.ndarray) -> None:
            for _ in range(iterations if weight > 0 else 0):
                add_scaled(image, -weight, pull, pull)
                # Steps up to 2 converge, but above 4/3 a few of them overshoot inside a solver.
                self.ascend(dual, pull, 1.3 / (weight * self.norm_squared))
                self.adjoint(dual, pull)
            add_scaled(image, -weight, pull, out)

        return step
