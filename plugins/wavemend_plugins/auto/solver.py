"""The method that measures which others to use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from wavemend.plugin import (
    IntervalRun,
    Note,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    option,
)
from wavemend_plugins.auto.choice import Weights, parse
from wavemend_plugins.auto.choosing import SIDES, Chooser
from wavemend_plugins.auto.members import Member, fills

# The clamp is worth a note once it moves a pixel by this share of the image's contrast.
_NOTABLE = 0.05
_CLAMPED = Note(
    "clamped",
    "Some fills were cut off at the range of the known pixels.",
    'If the holes may hide the highest or the lowest values, give {clamp="none"}.',
)


class AutoOptions(SolverOptions):
    effort: Literal["fast", "balanced", "best"] = option(
        "balanced",
        "fast tries only smooth fills; balanced adds similar patches; best takes longer.",
    )
    other_planes: bool = option(
        True, "May draw on the other frames, slices or dates. Off, each plane is filled by itself."
    )
    also_try: str | None = option(
        None, "Further methods to validate and stack, as in 'eed,isd'.", advanced=True
    )
    choice: str | None = option(
        None,
        "Skip the validation and run this stack, as in '0.8 patch-groups + 0.2 biharmonic'.",
        advanced=True,
    )
    clamp: Literal["none", "low", "high", "both"] | None = option(
        None,
        "On which sides fills are kept within the known pixels' range. By default, where that "
        "helps on held-out pixels; with a choice, on both.",
        advanced=True,
    )
    max_iterations: int = option(
        300, "If changed, the most iterations for any method.", minimum=1, advanced=True
    )


class Auto(Solver):
    """Tries several methods on your image and blends the best.

    It holds out known pixels in the shape of the holes, at places that look like theirs, and fills
    those with each candidate that the installed methods offer. The weighted sum that does best
    there fills the real holes, and its error there is the estimated error. This is stacking, as in
    Breiman, "Stacked Regressions". Lost coefficients get the candidates' usual weights.
    """

    name = "auto"
    Options = AutoOptions
    delegates: ClassVar[Mapping[str, str]] = {"classes": "nearest", "frames": "apdhg"}
    stops_itself = True
    reach = 40

    @classmethod
    def within_intervals(cls, options: Mapping[str, Any], error: float) -> IntervalRun:
        """With no known samples to hold out, it is the candidate that does best on such files."""
        if options.get("choice") or options.get("also_try"):
            return IntervalRun(cls.name, options)
        steps = {"fast": 3, "balanced": 7, "best": 20}[options.get("effort", "balanced")]
        usual = cls.Options()
        names = ("max_iterations", "tolerance", "start", "data_range")
        own = {
            n: options[n]
            for n in names
            if n in options and not np.array_equal(options[n], getattr(usual, n))
        }
        return IntervalRun("patch-groups", {"max_iterations": steps, **own})

    def reads_other_planes(self) -> bool:
        return self.options.other_planes

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return Chooser(samples, self.options, self.name).settlement()

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        members, options = problem.settled, self.options
        if options.choice is None or options.clamp is None or not isinstance(members, dict):
            settled = self.settle([problem])
            members, open_ones = settled.state, settled.options.items()
            options = replace(options, **{k: getattr(options, k) or v for k, v in open_ones})
        weights, sides = parse(options.choice), SIDES[options.clamp]
        main = max(weights, key=weights.__getitem__)
        if problem.noise > 0 and members[main].candidate.guided:
            # Other planes only fill the holes, so the picture that they give is denoised anew.
            guided = members[main].fill(replace(problem, noise=0.0))
            problem = replace(
                problem, data=guided, lost=np.zeros_like(problem.lost), guess=None, others=None
            )
            settled = Chooser([problem], replace(self.options, choice=None), self.name).settlement()
            members, weights = settled.state, parse(settled.options["choice"])
        for count, image in enumerate(self._stack(problem, members, weights, sides), 1):
            # The driver stops at the cap, which the members need not.
            if count < self.options.max_iterations:
                yield image
        if count >= self.options.max_iterations:
            yield image

    def _stack(
        self,
        problem: ScaledProblem,
        members: Mapping[str, Member],
        weights: Weights,
        sides: Sequence[int],
    ) -> Iterator[np.ndarray]:
        """Yield the weighted sum at each step of the costliest member; the others run before it."""
        exact = problem.transform is None and problem.noise == 0
        places = np.flatnonzero(problem.lost) if exact else np.arange(np.prod(problem.shape))
        main = max(weights, key=lambda name: (members[name].candidate.cost, weights[name]))
        others = fills({name: members[name] for name in weights if name != main}, problem)
        rest = sum(weights[name] * fill.take(places) for name, fill in others.items())
        if problem.transform is not None and others:
            problem = replace(problem, guess=next(iter(others.values())))
        del others
        limits: list[Any] = [-np.inf, np.inf]
        if problem.extremes is not None:
            channels = places // problem.data[0].size
            for side in sides:
                limits[side] = problem.extremes[side].astype(np.float32)[channels]
        image = None
        for state in members[main].iterate(problem):
            if image is None:
                # A method that is done in one step has no further use for its image.
                spare = state.fraction == 1 and members[main].curve is None
                image = state.image if spare else problem.data.copy()
            values = rest + weights[main] * members[main].values(state.image, places)
            image.put(places, clamped := values.clip(*limits))
            self.notes = [_CLAMPED] if np.abs(clamped - values).max(initial=0) > _NOTABLE else []
            self.progress, self.reported_change = state.fraction, state.change
            yield image
