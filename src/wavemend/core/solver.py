"""The solver protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from wavemend.core.component import Component
from wavemend.core.options import SolverOptions
from wavemend.core.regularizer import Regularizer
from wavemend.core.scaled import ScaledProblem

if TYPE_CHECKING:
    from wavemend.validation.holdout import HoldOut
    from wavemend.validation.holes import Holes

#: Returns True at the lost pixels of a problem that other planes or bands show.
Guided = Callable[[ScaledProblem], np.ndarray]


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
    #: Whether all this would serve another plane of the stack that looks alike. Only a solver that
    #: `shares_plans` is asked.
    shareable: bool = False
    #: Whether no channel's fill depends on another, nor on anything settled for that channel.
    #: Planes that share the settlement may then be solved together, as channels.
    separable: bool = False
    #: For a fill that comes from other planes: how far each channel's known pixels are from what
    #: those predict. Planes with like misfits may share ``options``, with errors in proportion.
    misfits: Sequence[float] | None = None
    #: If it draws on other planes or bands, a function that marks the lost pixels of a problem
    #: that they show. Those get error bars of their own. It pickles.
    guided: Guided | None = None
    #: For a solver that runs a `HoldOut` itself: a function that returns it with the image of what
    #: was settled. That spares the error bars a second one.
    validated: "Callable[[], tuple[HoldOut, np.ndarray] | None] | None" = None


@dataclass(frozen=True)
class Candidate:
    """A way to run a solver, offered to methods that try several and stack them.

    Attributes
    ----------
    effort : the least effort at which it is tried: "fast", "balanced" or "best"; None for never
    cost : its time, over that of a smooth fill
    prior : its usual weight, beside those of the others, for where there is little evidence
    options : the options that it runs with
    name : its name in a ``choice``; by default the solver's
    curved : whether to try it under asinh too, where a few pixels are far brighter than the rest
    guided : whether to try it only if its `Settlement` is guided
    method : the solver's name, which `Holes.candidates` fills in
    """

    effort: str | None = "balanced"
    cost: float = 1.0
    prior: float = 0.0
    options: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    curved: bool = False
    guided: bool = False
    method: str = ""


@dataclass(frozen=True)
class IntervalRun:
    """How to restore the coefficients of a damaged file, which are known to intervals.

    The best image under a prior presses against the limits, where the truth seldom is. So only the
    share ``trust`` of the method's change is made. Simple priors flatten texture, and deserve less.
    """

    method: str
    options: Mapping[str, Any]
    trust: float = 0.4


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
    #: The methods that run in its place on "classes" and on "frames", if it cannot take those.
    delegates: ClassVar[Mapping[str, str]] = {}
    #: The value of ``texture`` for which it is run after any method, starting from that image.
    adds_texture: ClassVar[str | None] = None

    #: The share of the work done, for a solver that knows it. 1 ends the run as converged.
    progress: float | None = None
    #: The RMS change of the unknowns in the last step, for a solver that knows it at every step.
    #: Its images are then passed on without a copy or a comparison.
    reported_change: float | None = None
    #: Set once a run has met its cap on iterations far from converging.
    unfinished: bool = False
    #: Half of each pixel's 95% error bound on the 0..1 scale, or NaN where none can be given. If
    #: a solver sets it before it yields its last image, it takes the place of the usual bars.
    error_map: np.ndarray | None = None
    #: Sentences for the user on what happened during the run.
    notes: Sequence[str] = ()

    def __init__(self, options: Any = None) -> None:
        self.options = self.Options() if options is None else options

    @classmethod
    def candidates(cls, holes: "Holes", effort: str) -> Sequence[Candidate]:
        """Return the ways in which it is worth trying on such holes, set up for that effort."""
        return ()

    @classmethod
    def within_intervals(cls, options: Mapping[str, Any], error: float) -> IntervalRun:
        """Return how `wavemend.repair` is to run it, or another method in its place.

        ``options`` are the user's, and ``error`` is the RMSE to expect, on the 0..1 scale.
        """
        return IntervalRun(cls.name, options)

    def effective_reach(self) -> int:
        """Return `reach`, for a solver in which that depends on the options."""
        return self.reach

    def reads_other_planes(self) -> bool:
        """Return whether it wants ``problem.others``. Then it also gets planes without data."""
        return False

    def shares_plans(self) -> bool:
        """Return whether planes may share a `Settlement`; by default, with ``other_planes`` on."""
        return getattr(self.options, "other_planes", None) is True

    @abstractmethod
    def iterate(self, problem: ScaledProblem, regularizer: Any) -> Iterator[np.ndarray]:
        """Yield ever better images of ``problem.shape``; the same array each time is fine.

        The driver stops asking when they stop changing. Returning counts as converged.
        """

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        """Decide what must be the same in every tile, from the image or some windows of it."""
        return Settlement()
