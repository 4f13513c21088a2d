"""A problem whose answer is known: like the real one, with known samples held out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wavemend.core.notes import Note
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Candidate, Guided
from wavemend.validation import stacking
from wavemend.validation.holes import Holes

if TYPE_CHECKING:
    from wavemend.validation.bars import ErrorBars

#: Returns a method's image for a problem.
Fill = Callable[[ScaledProblem], np.ndarray]
#: The pixels of a hold-out for thin holes, unless a method asks for more or fewer.
USUAL_AREA = 32_000
# By chance, real holes may hold this many times the contrast of the held-out ones, and methods may
# disagree this many times as much on them.
_CHANCE, _UNLIKE = 2, 20
# A plain method costs at most this many times as much as the cheapest.
_PLAIN = 3


@dataclass(frozen=True, kw_only=True)
class HoldOut(ABC):
    """Known samples that are held out in the likeness of the real holes, to judge methods by.

    `of` makes one, `fill` runs a method on it, and `errors` tells from that image what to expect
    in the real holes. `stacking_weights` combines several methods.
    """

    #: What the methods solve.
    problem: ScaledProblem
    #: The flat indices of the held-out samples that are scored, and their true values.
    places: np.ndarray
    truth: np.ndarray
    #: The sum of weights × squared residuals estimates the mean squared error in the real holes.
    weights: np.ndarray
    #: Samples with the same number lie together, so that they are no independent evidence.
    groups: np.ndarray
    notes: tuple[Note, ...] = ()

    @staticmethod
    def of(
        holes: Holes, area: int = USUAL_AREA, guided: Guided | None = None, in_place: bool = False
    ) -> "HoldOut | None":
        """Return a hold-out of about ``area`` pixels, or None if too little can be held out.

        ``guided`` is from the `Settlement` of a method that draws on other planes or bands. Such
        a method is to be run ``in_place``.
        """
        from wavemend.validation.coefficients import held_out_coefficients
        from wavemend.validation.windows import held_out_windows

        if holes.problem.transform is not None:
            return held_out_coefficients(holes.problem)
        return held_out_windows(holes, area, guided, in_place or guided is not None)

    def fill(self, run: Fill, in_place: bool = False) -> np.ndarray:
        """Return a method's image. ``in_place``, it meets each window where that really lies."""
        return run(self.problem)

    def residuals(self, image: np.ndarray) -> np.ndarray:
        """Return by how much an image misses each held-out sample."""
        return self.problem.forward(image).take(self.places) - self.truth

    def clamped(self, image: np.ndarray, side: int) -> np.ndarray:
        """Return an image that stays above (0) or below (1) the range that its data shows."""
        return image

    def disagreement(self, image: np.ndarray, other: np.ndarray | None) -> tuple[float, float]:
        """Return how far two images are apart in the real holes, and in the held-out ones.

        Both are mean squares. ``other`` is None for a plain, smooth fill.
        """
        return 0.0, 0.0

    def stacking_weights(
        self, candidates: Sequence[Candidate], images: Sequence[np.ndarray], thrift: float
    ) -> np.ndarray:
        """Return a weight for each of the candidates, given their ``images`` of the hold-out.

        The weights add up to 1, and minimise the expected squared error times cost^``thrift``.
        The less evidence there is, the closer they stay to the candidates' priors.
        """
        residuals = np.array([self.residuals(image) for image in images], float)
        surprise = self._surprise(candidates, images, residuals)
        costs, priors = np.array([(each.cost, each.prior) for each in candidates]).T
        typical = np.median(residuals**2, axis=0)
        # The first weights tell which samples are outliers for the stack, and count for less.
        for _ in range(3):
            loss, evidence = stacking.losses(
                residuals, typical, self.truth, self._votes, self.groups
            )
            loss += surprise
            weights = stacking.best(loss, evidence, costs, priors, thrift)
            typical = (weights @ residuals) ** 2
        return weights

    def _surprise(
        self, candidates: Sequence[Candidate], images: Sequence[np.ndarray], residuals: np.ndarray
    ) -> np.ndarray:
        """Return the loss for what the real holes hide and the held-out ones do not.

        It shows where methods disagree far more in the real holes. If one of them sees into the
        holes through other planes, all the others will miss it. Otherwise the hold-out has nothing
        like it, as for a lone summit, and the best of the plain methods is trusted.
        """
        blind = np.array([not candidate.guided for candidate in candidates])
        if not blind.all():
            main = np.arange(len(blind)) == blind.argmin()
            real, held = self.disagreement(images[int(blind.argmin())], None)
            # Each also misses it in its own way, so opposite weights do not cancel.
            return max(real - _CHANCE * held, 0) * (np.outer(blind, blind) + np.diag(~main))
        costs = np.array([candidate.cost for candidate in candidates])
        plain = np.where(
            costs <= _PLAIN * costs.min(), residuals**2 @ self.weights, np.inf
        ).argmin()
        reals, helds = np.transpose(
            [self.disagreement(image, images[int(plain)]) for image in images]
        )
        return np.diag(np.maximum(reals - _UNLIKE * helds, 0))

    @property
    def _votes(self) -> np.ndarray:
        """What each sample counts for in stacking."""
        return self.weights

    @abstractmethod
    def errors(self, image: np.ndarray, guided: bool = False) -> list[float]:
        """Return each channel's RMSE to expect in the real holes, of the method of ``image``."""

    @abstractmethod
    def error_bars(self, image: np.ndarray, guided: Guided | None = None) -> "ErrorBars":
        """Return the model of the error of each pixel that the method of ``image`` fills."""
