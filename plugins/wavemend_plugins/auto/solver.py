"""The method that measures which others to use."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from wavemend.plugin import ScaledProblem, Settlement, Solver, SolverOptions, option
from wavemend_plugins.auto import candidates, texture
from wavemend_plugins.auto.candidates import GUIDED, Blend, Places, candidates_for, fills_by
from wavemend_plugins.auto.choosing import Findings, choose

# No fill is truer than float32 allows.
_ROUNDING = 2e-7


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
    other_planes: bool = option(
        True, "May draw on the other frames, slices or dates. Off, each plane is filled by itself."
    )
    uncertainty: bool = option(
        False, "Also give each filled pixel an error bar; 95% lie within twice theirs of the truth."
    )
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
    is the estimated error. In a stack, or where bands have different holes, the candidates include
    a prediction from the other planes and bands. Lost coefficients get a fixed blend.
    """

    name = "auto"
    Options = AutoOptions
    stops_itself = True
    reach = 40

    def effective_reach(self) -> int:
        return max(self.reach, texture.reach(self.options.texture))

    def reads_other_planes(self) -> bool:
        choice = self.options.choice
        return self.options.other_planes and (choice is None or GUIDED in candidates.parse(choice))

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        texture.check(samples[0], self.options.texture)
        settlement = choose(samples, self.options)
        if settlement.state.specks and self.options.texture == "none":
            return settlement
        return texture.allow_for(settlement, samples, self.options.texture)

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        options, choice = self.options, self.options.choice
        if choice is None or not isinstance(problem.settled, Findings):
            settlement = choose([problem], options)
            choice = choice or settlement.options["choice"]
            problem = replace(problem, settled=settlement.state)
        steps = self._predict(problem, candidates.parse(choice))
        if options.texture == "none" and not options.uncertainty:
            yield from steps
            return
        for count, image in enumerate(steps, 1):
            finished, self.progress = self.progress or 0, 0.9 * (self.progress or 0)
            # The driver stops at the cap, and the last image is still to come.
            if count < options.max_iterations:
                yield image
        if options.uncertainty:
            self.error_map = _error_map(problem, image)
        if options.texture != "none":
            prediction, image = image, texture.added(problem, image, options.texture, options.seed)
            if self.error_map is not None:
                self.error_map = texture.widened_map(self.error_map, problem, prediction, image)
        self.progress = finished
        yield image

    def _predict(self, problem: ScaledProblem, blend: Blend) -> Iterator[np.ndarray]:
        if GUIDED not in blend:
            yield from self._blended(problem, blend)
            return
        guide = candidates_for([GUIDED], self.options, problem)[GUIDED]
        *_, last = guide.iterate(replace(problem, noise=0.0))
        guided, share = last.image, blend.pop(GUIDED)
        if problem.noise > 0 and share > 0.5:
            # It only fills, so the usual blend denoises its picture.
            whole = replace(problem, data=guided, lost=np.zeros_like(problem.lost), guess=None)
            usual = candidates.usual_blend(self.options.effort, problem)
            yield from self._blended(replace(whole, extremes=None), usual)
        elif abs(1 - share) < 1e-6 or any(channel.all() for channel in problem.lost):
            self.progress, self.reported_change = 1.0, last.change
            yield guided
        else:
            holes = np.flatnonzero(problem.lost)
            rest = {name: part / (1 - share) for name, part in blend.items()}
            for image in self._blended(problem, rest):
                image.put(holes, (1 - share) * image.take(holes) + share * guided.take(holes))
                yield image

    def _blended(self, problem: ScaledProblem, blend: Blend) -> Iterator[np.ndarray]:
        chosen, places = candidates_for(blend, self.options, problem), Places(problem)
        # The caller watches the main candidate at work; the others run before it.
        main = max(blend, key=lambda name: (chosen[name].slow, blend[name]))
        fills = fills_by({name: chosen[name] for name in blend if name != main}, problem)
        rest = sum(blend[name] * fill.reshape(-1)[places.flat] for name, fill in fills.items())
        if problem.transform is not None:
            problem = replace(problem, guess=fills.get("apdhg", problem.guess))
        del fills
        image: np.ndarray | None = None
        plain = not (chosen[main].curve or chosen[main].denoises)
        for state in chosen[main].iterate(problem):
            if image is None:
                # A method that is done in one step has no further use for its image.
                image = state.image if plain and state.fraction == 1 else problem.data.copy()
            values = rest + blend[main] * chosen[main].values(state.image, places)
            image.reshape(-1)[places.flat] = places.clipped(values)
            self.progress, self.reported_change = state.fraction, state.change
            yield image


def _error_map(problem: ScaledProblem, image: np.ndarray) -> np.ndarray:
    """Return the error bars of a prediction, with NaN where nothing could be learnt."""
    findings, wanted = problem.settled, problem.wanted
    seen = np.zeros_like(wanted)
    if findings.guided_errors is not None:
        seen = wanted & ~findings.guides.unseen(problem)
    bars = np.zeros(problem.shape, np.float32)
    for model, where in ((findings.guided_errors, seen), (findings.blind_errors, wanted & ~seen)):
        if where.any():
            bars[where] = np.nan if model is None else model.bars(problem, image, where)
            bars[where] += _ROUNDING * (1 + np.abs(image[where]))
    return bars
