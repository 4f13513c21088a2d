"""The method that measures which others to use."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from wavemend.plugin import (
    InputError,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    add_scaled,
    option,
    parallel,
    settle_method,
)
from wavemend_plugins.auto import candidates, texture
from wavemend_plugins.auto.blending import best_blend, expected_errors, worth_trying
from wavemend_plugins.auto.candidates import GUIDED, Blend, Candidate
from wavemend_plugins.auto.curve import Curve
from wavemend_plugins.auto.in_place import fill_in_place
from wavemend_plugins.auto.trial import Trial, make_trial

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
    other_planes: bool = option(
        True, "May draw on the other frames, slices or dates. Off, each plane is filled by itself."
    )
    choice: str | None = option(
        None,
        "Skip the trials and run this blend, as in '0.8 patch-groups + 0.2 biharmonic'.",
        advanced=True,
    )
    max_iterations: int = option(
        300, "The most iterations for any method.", minimum=1, advanced=True
    )


class Findings(NamedTuple):
    """What all tiles of a plane share, beside the choice."""

    curve: Curve | None = None
    #: What the guided candidate settled, if it found any guides.
    guides: Any = None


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

    def reads_other_planes(self) -> bool:
        choice = self.options.choice
        return self.options.other_planes and (choice is None or GUIDED in candidates.parse(choice))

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
        effort = self.options.effort
        given = None if self.options.choice is None else candidates.parse(self.options.choice)
        guided = _guided(samples) if given is None or GUIDED in given else Settlement()
        if given is None:
            bends = samples[0].transform is None and samples[0].noise == 0
        else:
            bends = any(candidates.straight(name) != name for name in given)
        findings = Findings(Curve.measure(samples) if bends else None, guided.state)
        if given is not None:
            return Settlement(notes=guided.notes, state=findings)
        samples = [replace(sample, settled=findings) for sample in samples]
        blend = candidates.usual_blend(effort, samples[0])
        expected: Sequence[float] | None = None
        trial = make_trial(samples, _TRIAL_AREA[effort]) if samples[0].transform is None else None
        if trial is not None:
            errors = self._errors(trial, samples[0])
            slow = [n for n in errors if candidates.candidate(n, effort, samples[0]).slow]
            blend = best_blend(trial, errors, slow if effort != "best" else [], blend)
            expected = expected_errors(trial, errors, blend)
        elif guided.state is not None:
            blend, expected = {GUIDED: 1.0}, guided.errors
        notes = guided.notes if GUIDED in blend else ()
        return Settlement({"choice": candidates.describe(blend)}, expected, notes, findings)

    def _errors(self, trial: Trial, sample: ScaledProblem) -> dict[str, np.ndarray]:
        """Return each candidate's fill of the trial, less the truth."""
        tried = {
            name: candidates.candidate(name, self.options.effort, sample)
            for name in candidates.names_to_try(self.options.effort, sample)
        }
        quick = {name: c for name, c in tried.items() if not c.slow and name != GUIDED}
        fills = self._fills(trial.problem, quick)
        if GUIDED in tried:
            fills[GUIDED] = fill_in_place(trial, lambda part: self._fill(part, tried[GUIDED]))
        errors = {name: fill - trial.truth for name, fill in fills.items()}
        for name in worth_trying(trial, errors, [name for name in tried if name not in errors]):
            errors[name] = self._fill(trial.problem, tried[name]) - trial.truth
        return errors

    def _predict(self, problem: ScaledProblem) -> Iterator[np.ndarray]:
        choice = self.options.choice
        if choice is None or not isinstance(problem.settled, Findings):
            settlement = self._choose([problem])
            choice = choice or settlement.options["choice"]
            problem = replace(problem, settled=settlement.state)
        blend = candidates.parse(choice)
        if GUIDED not in blend:
            yield from self._blended(problem, blend)
            return
        guide = candidates.candidate(GUIDED, self.options.effort, problem)
        guided, share = self._fill(replace(problem, noise=0.0), guide), blend.pop(GUIDED)
        if problem.noise > 0 and share > 0.5:
            # It only fills, so the usual blend denoises its picture.
            whole = replace(problem, data=guided, guess=None)
            whole = replace(whole, lost=np.zeros_like(problem.lost), extremes=None)
            yield from self._blended(whole, candidates.usual_blend(self.options.effort, problem))
        elif abs(1 - share) < 1e-6 or any(channel.all() for channel in problem.lost):
            self.progress = 1.0
            yield guided
        else:
            rest = {name: part / (1 - share) for name, part in blend.items()}
            for image in self._blended(problem, rest):
                yield image + np.float32(share) * problem.lost * (guided - image)

    def _blended(self, problem: ScaledProblem, blend: Blend) -> Iterator[np.ndarray]:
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
        quick = [name for name in chosen if not chosen[name].slow]
        fills = dict(
            zip(quick, parallel(lambda n: self._fill(problem, chosen[n]), quick), strict=True)
        )
        return {n: fills[n] if n in fills else self._fill(problem, chosen[n]) for n in chosen}

    def _fill(self, problem: ScaledProblem, candidate: Candidate) -> np.ndarray:
        steps = candidate.iterate(problem, self.options.max_iterations, self.options.tolerance)
        return deque(steps, maxlen=1)[0].image


def _guided(samples: Sequence[ScaledProblem]) -> Settlement:
    """Return what the guided candidate settles, with no state if it finds nothing to draw on."""
    first = samples[0]
    if first.transform is None and len(first.spacing) == 2:
        if first.others is not None or any((s.lost != s.lost[0]).any() for s in samples):
            settlement = settle_method(samples, GUIDED)
            return settlement if settlement.notes else Settlement()
    elif np.all([[channel.all() for channel in sample.lost] for sample in samples], axis=0).any():
        raise InputError("All of it is missing, and only 2-D pixels are rebuilt from other planes.")
    return Settlement()
