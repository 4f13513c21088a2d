"""The solver protocol."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from wavemend.core.component import Component
from wavemend.core.options import SolverOptions
from wavemend.core.regularizer import Regularizer
from wavemend.core.scaled import ScaledProblem


@dataclass(frozen=True)
class Settlement:
    """What a solver decided for a whole image before solving any part of it."""

    #: Values for those options of the solver and its regularizer that were left at None.
    options: Mapping[str, Any] = field(default_factory=dict)
    #: The expected RMSE in the holes on the 0..1 scale, one for each channel.
    errors: Sequence[float] | None = None
    #: Sentences for the user.
    notes: Sequence[str] = ()
    #: Anything else that all tiles must share. It pickles, and comes back as ``problem.settled``.
    state: Any = None
    #: Whether all this would serve another plane of the stack that looks alike. Only a solver with
    #: an option ``other_planes`` that is on is asked.
    shareable: bool = False


class Solver(Component, ABC):
    """A method: an algorithm with its default regularizer. One instance serves one run."""

    _kind = "solver"

    Options: ClassVar[Any] = SolverOptions
    #: The name of the default regularizer, or None if the solver takes none.
    regularizer: ClassVar[str | None] = None
    #: Values for the default regularizer's options, where they differ from its own defaults.
    regularizer_options: ClassVar[Mapping[str, Any]] = {}
    #: The class that a regularizer must derive from to work with this solver.
    needs: ClassVar[type] = Regularizer
    #: The kinds of damage that it handles.
    domains: ClassVar[tuple[str, ...]] = ("pixels", "coefficients")
    #: The numbers of spatial axes that it handles.
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)
    #: Whether lost coefficients must belong to an orthogonal transform.
    orthogonal_only: ClassVar[bool] = False
    #: How far from a hole known pixels still affect its fill, beyond the regularizer's reach.
    reach: ClassVar[int] = 16
    #: The solver applies ``tolerance`` in its own way, so the driver applies only the cap.
    stops_itself: ClassVar[bool] = False
    #: Its fills are copies of known values, which the driver then gives back exactly.
    keeps_values: ClassVar[bool] = False

    #: The share of the work done, for a solver that knows it. 1 ends the run as converged.
    progress: float | None = None
    #: The RMS change of the unknowns in the last step, for a solver that knows it at every step.
    #: Its images are then passed on without a copy or a comparison.
    reported_change: float | None = None
    #: Set once a run has met its cap on iterations far from converging.
    unfinished: bool = False
    #: Half of each pixel's 95% error bound on the 0..1 scale, or NaN where none can be given. A
    #: solver that has an option ``uncertainty`` sets it before it yields its last image.
    error_map: np.ndarray | None = None

    def __init__(self, options: Any = None) -> None:
        self.options = self.Options() if options is None else options

    def effective_reach(self) -> int:
        """Return `reach`, for a solver in which that depends on the options."""
        return self.reach

    def reads_other_planes(self) -> bool:
        """Return whether it wants ``problem.others``. Then it also gets planes without data."""
        return False

    @abstractmethod
    def iterate(self, problem: ScaledProblem, regularizer: Any) -> Iterator[np.ndarray]:
        """Yield ever better images of ``problem.shape``; the same array each time is fine.

        The driver stops asking when they stop changing. Returning counts as converged.
        """

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        """Decide what must be the same in every tile, from the image or some windows of it."""
        return Settlement()
