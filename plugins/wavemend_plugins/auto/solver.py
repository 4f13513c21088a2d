"""The method that measures which others to use."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from wavemend.plugin import (
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    add_scaled,
    option,
    parallel,
)
from wavemend_plugins.auto import candidates, texture
from wavemend_plugins.auto.blending import best_blend, expected_errors
from wavemend_plugins.auto.candidates import Candidate
from wavemend_plugins.auto.trial import make_trial

_TRIAL_AREA = {"fast": 40_000, "balanced": 50_000, "best": 130_000}


class AutoOptions(SolverOptions):
    effort: Literal["fast", "balanced", "best"] = option(
        "balanced",
        "fast tries only smooth fills; balanced adds similar patches; best takes longer.",
    )
    texture: Literal["none", "grain", "copy"] = option(
        "none",
        "What is added to the prediction: grain is noise like that around the hole; copy "
        "continues texture from elsewhere in the image.",
    )
    seed: int = option(0, "The same seed gives the same texture.", minimum=0, advanced=True)
    choice: str | None = option(
        None,
        "Skip the trials and run this blend, as in '0.8 patch-groups + 0.2 biharmonic'.",
        advanced=True,
    )
    max_iterations: int = option(
        300, "The most iterations for any method.", minimum=1, advanced=True
    )


class Auto(Solver):
    """Tries several methods on your image and blends the best.

    It hides known pixels in the shape of the holes, in some windows around them, and fills those
    with each candidate. The blend that does best there fills the real holes, and its error there
    is the estimated error. Fills stay within the range of the known pixels. Lost coefficients
    get a fixed blend and no estimate.
    """

    name = "auto"
    Options = AutoOptions
    stops_itself = True
    reach = 40

    def effective_reach(self) -> int:
        return max(self.reach, texture.reach(self.options.texture))

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        return texture.allow_for(self._choose(samples), samples, self.options.texture)

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        for image in self._predict(problem):
            if self.options.texture != "none":
                self.progress = 0.9 * (self.progress or 0)
            yield image
        if self.options.texture != "none":
            self.progress = 1.0
            yield texture.added(problem, image, self.options.texture, self.options.seed)

    def _choose(self, samples: Sequence[ScaledProblem]) -> Settlement:
        if self.options.choice is not None:
            return Settlement()
        effort, first = self.options.effort, samples[0]
        usual = candidates.usual_blend(effort, first)
        trial = make_trial(samples, _TRIAL_AREA[effort]) if first.transform is None else None
        if trial is None:
            return Settlement({"choice": candidates.describe(usual)})
        tried = {
            name: candidates.candidate(name, effort, first)
            for name in candidates.names_to_try(effort, first)
        }
        fills = self._fills(trial.problem, tried)
        errors = {name: fill - trial.truth for name, fill in fills.items()}
        costly = [name for name in tried if tried[name].slow and effort != "best"]
        blend = best_blend(trial, errors, costly, usual)
        error = np.sum([share * errors[name] for name, share in blend.items()], axis=0)
        return Settlement({"choice": candidates.describe(blend)}, expected_errors(trial, error))

    def _predict(self, problem: ScaledProblem) -> Iterator[np.ndarray]:
        blend = candidates.parse(self.options.choice or self.settle([problem]).options["choice"])
        chosen = {name: candidates.candidate(name, self.options.effort, problem) for name in blend}
        # The caller watches the main candidate at work; the others run before it.
        main = max(blend, key=lambda name: (chosen[name].slow, blend[name]))
        fills = self._fills(problem, {name: chosen[name] for name in blend if name != main})
        rest, image = np.zeros_like(problem.data), np.empty_like(problem.data)
        for name, fill in fills.items():
            add_scaled(rest, blend[name], fill, rest)
        if problem.transform is not None:
            problem = replace(problem, guess=fills.get("apdhg", problem.guess))
        for state in chosen[main].iterate(
            problem, self.options.max_iterations, self.options.tolerance
        ):
            add_scaled(rest, blend[main], state.image, image)
            if problem.extremes is not None:
                for channel, (low, high) in zip(image, problem.extremes.T.tolist(), strict=True):
                    channel.clip(low, high, out=channel)
            self.progress = state.fraction
            yield problem.data_step(image, out=image) if "smoothed" in blend else image

    def _fills(self, problem: ScaledProblem, chosen: dict[str, Candidate]) -> dict[str, np.ndarray]:
        """Run the quick candidates side by side, then each slow one on all threads."""

        def fill(name: str) -> np.ndarray:
            *_, last = chosen[name].iterate(
                problem, self.options.max_iterations, self.options.tolerance
            )
            return last.image

        quick = [name for name in chosen if not chosen[name].slow]
        fills = dict(zip(quick, parallel(fill, quick), strict=True))
        return {name: fills[name] if name in fills else fill(name) for name in chosen}
