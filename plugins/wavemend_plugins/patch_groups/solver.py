"""The annealed solver."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    IntervalRun,
    ProximalMap,
    Regularizer,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    hole_width,
    option,
    run_method,
)
from wavemend_plugins.patch_groups import lone
from wavemend_plugins.patch_groups.defaults import around_holes, first_sigma, patch_size
from wavemend_plugins.patch_groups.pyramid import doubled, halvable, halved
from wavemend_plugins.patch_groups.regularizer import PatchGroups

# Holes at least this wide are first filled at half the resolution.
_WIDE = 7
# In holes narrower than this, groups of half the size serve as well for the first steps, and σ
# may fall further. Set on photographs with half of their pixels missing.
_FINE, _ROUGH_STEPS = 1.6, 3
# σ for lone pixels, as a multiple of each group's deviation. Set on photographs and micrographs.
_LONE_SCHEDULE = {"first_sigma": 0.6, "last_sigma": 0.15}
# How far from holes of up to ten pixels that fill looks. A crop leaves at least as much.
_CONTEXT = 40
# The first and the last σ within intervals: as multiples of the expected error, and at most. Set on
# cut and zeroed JPEG 2000 files.
_SIGMAS = {"first_sigma": (3.5, 0.25), "last_sigma": (1.1, 0.07)}


class AnnealingOptions(SolverOptions):
    max_iterations: int = option(20, "The number of steps in the schedule.", minimum=1)
    tolerance: float = option(
        0.0, "Leave the schedule once a step changes less than this.", minimum=0, advanced=True
    )
    first_sigma: float | None = option(
        None, "The first step's σ; by default from the image's roughness.", above=0, advanced=True
    )
    last_sigma: float | None = option(
        None,
        "The last step's σ; by default about a tenth of that, or from the noise.",
        above=0,
        advanced=True,
    )
    momentum: float = option(
        0.75, "The share of each move that is made again.", minimum=0, maximum=0.95, advanced=True
    )
    relaxation: float = option(
        1.7,
        "The multiple of the regularizer's step to take on exact data.",
        above=0,
        maximum=2,
        advanced=True,
    )
    hole_width: float | None = option(
        None,
        "The width of the holes to plan for; by default it is measured.",
        minimum=1,
        advanced=True,
    )


class Annealing(Solver):
    """Fills from similar patches nearby, which continues edges and texture.

    It alternates the regularizer's step with the data step, with momentum, while the step's
    strength σ falls geometrically. It starts from a smooth fill, and fills wide holes at lower
    resolutions first. Lone pixels, with at most four lost in the 27×27 around them,
    have no say in the schedule of other holes; unless σ is set, theirs follows each group's
    contrast.
    """

    name = "patch-groups"
    Options = AnnealingOptions
    regularizer = "patch-groups"
    reach = 12

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        problem = holes.problem
        steps = {"fast": 5, "balanced": 20, "best": 40}[effort]
        steps *= 2 if problem.transform is not None and problem.bounds is None else 1
        options: dict[str, Any] = {"max_iterations": steps, "tolerance": 0.0}
        if effort == "best":
            options |= {"group_size": 48, "search_radius": 24, "regroup_every": 2}
            if problem.transform is None and holes.width < 2:
                # Patches as small as narrow holes call for are the other candidate's part.
                options["patch_size"] = 7
        small = options | {"patch_size": 5, "group_size": 32, "search_radius": 8}
        least = "fast" if holes.bounded else "best" if holes.lone else "balanced"
        # A tiny image has too few patches to learn from.
        prior = 0.6 if min(problem.shape[1:]) >= 24 else 0
        narrow = "best" if problem.transform is None and not holes.lone else None
        return [
            Candidate(least, 15, prior, options, curved=True),
            Candidate(narrow, 10, prior * (holes.width < 2.5), small, "small-patch-groups", True),
        ]

    @classmethod
    def within_intervals(cls, options: Mapping[str, Any], error: float) -> IntervalRun:
        own: dict[str, Any] = {"max_iterations": 7}
        own |= {name: float(np.clip(k * error, 1e-4, most)) for name, (k, most) in _SIGMAS.items()}
        if options.get("regularizer") not in (None, cls.regularizer):
            return IntervalRun(cls.name, own | dict(options))
        return IntervalRun(cls.name, {**own, "patch_size": 6, **options}, trust=0.85)

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        if not _exact_pixels(samples[0]):
            return Settlement(self._plan(samples))
        parts = [lone.ignoring(sample, lone.split(sample)[0]) for sample in samples]
        if holes := [part for part in parts if part.wanted.any()]:
            return Settlement(self._plan(holes))
        if self.options.first_sigma or self.options.last_sigma:
            return Settlement(self._plan(samples))
        return Settlement({"patch_size": patch_size(1)})

    def iterate(self, problem: ScaledProblem, regularizer: Regularizer) -> Iterator[np.ndarray]:
        if isinstance(regularizer, PatchGroups) and _exact_pixels(problem):
            yield from self._fill_holes(problem, regularizer.options)
            return
        plan, start = self._plan([problem]), _smooth_start(problem)
        self._add_coarse(problem, regularizer, start, self._sigmas(plan), plan["hole_width"])
        shrink = regularizer.proximal_map(10)
        for step, image in enumerate(self._anneal(problem, shrink, start, self._sigmas(plan)), 1):
            self.progress = step / self.options.max_iterations
            yield image

    def _plan(self, samples: Sequence[ScaledProblem]) -> dict[str, Any]:
        width = self.options.hole_width or hole_width(samples)
        first = self.options.first_sigma or first_sigma(samples, width)
        # Pixels gain from a longer schedule's going further down; coefficients do not.
        least = 11 if width < _FINE and _exact_pixels(samples[0]) else 8
        fall = np.clip(
            self.options.max_iterations / 3, least, 13 if samples[0].transform is None else 8
        )
        last = self.options.last_sigma or max(first / float(fall), 0.6 * samples[0].noise)
        schedule = {"hole_width": width, "first_sigma": first, "last_sigma": last}
        return {**schedule, "patch_size": patch_size(width)}

    def _sigmas(self, plan: Mapping[str, Any]) -> np.ndarray:
        steps = self.options.max_iterations
        return np.geomspace(plan["last_sigma"], plan["first_sigma"], steps)[::-1]

    def _fill_holes(self, problem: ScaledProblem, options: Any) -> Iterator[np.ndarray]:
        """Anneal the lone pixels, then the other lost ones, and touch no known one."""
        (alone, others), image = lone.split(problem), _smooth_start(problem)
        stages = []
        if alone.size or not others.size:
            part = lone.ignoring(problem, others)
            prior = PatchGroups(
                part, replace(options, patch_size=options.patch_size or patch_size(1))
            )
            relative = not (self.options.first_sigma or self.options.last_sigma)
            plan = _LONE_SCHEDULE if relative else self._plan([part])
            stages.append((prior, alone, self._sigmas(plan), 0, relative))
        if others.size:
            part = lone.ignoring(problem, alone)
            plan = self._plan([part])
            sigmas, size = self._sigmas(plan), options.patch_size or plan["patch_size"]
            prior = PatchGroups(part, replace(options, patch_size=size))
            self._add_coarse(part, prior, image, sigmas, plan["hole_width"])
            if problem.ignored is not None:
                others = np.setdiff1d(np.flatnonzero(problem.lost), alone, assume_unique=True)
            rough_steps = min(sigmas.size // 2, _ROUGH_STEPS) if plan["hole_width"] < _FINE else 0
            stages.append((prior, others, sigmas, rough_steps, False))
        while stages:
            prior, places, sigmas, rough_steps, relative = stages.pop(0)
            before = image.take(places)
            shrink, image = prior.confined_to(places, image, rough_steps, relative)
            for step, values in enumerate(self._anneal(None, shrink, before.copy(), sigmas), 1):
                image.reshape(-1)[places] = values
                if not stages:
                    self.progress = step / sigmas.size
                    self.reported_change, before = _rms(values - before, problem), values.copy()
                    yield image
                prior.adapt(image, step)

    def _anneal(
        self,
        problem: ScaledProblem | None,
        shrink: ProximalMap,
        image: np.ndarray,
        sigmas: np.ndarray,
    ) -> Iterator[np.ndarray]:
        """Run the schedule from ``image``. Without a problem, that holds only unknown values."""
        options, noise = self.options, problem.noise if problem else 0.0
        previous = image.copy()
        for sigma in sigmas:
            ahead, estimate = image + np.float32(options.momentum) * (image - previous), previous
            shrink(ahead, sigma, estimate)
            if noise == 0:
                estimate -= ahead
                estimate *= np.float32(options.relaxation)
                estimate += ahead
            strength = 0.7 * (sigma / noise) ** 2 if noise else np.inf
            previous = image
            image = problem.data_step(estimate, strength, out=ahead) if problem else estimate
            # The data step puts some noise back.
            yield estimate if noise else image

    def _add_coarse(
        self,
        problem: ScaledProblem,
        regularizer: Regularizer,
        image: np.ndarray,
        sigmas: np.ndarray,
        width: float,
    ) -> None:
        """Add to ``image`` what the same schedule adds to it at half the resolution."""
        if problem.transform is not None or width < _WIDE or not problem.wanted.any():
            return
        box = halvable(problem, around_holes(problem, int(_CONTEXT * np.clip(width / 10, 1, 4))))
        part, image = problem.crop(box), image[:, *box]
        if min(part.shape[1:]) < 32:
            return
        coarse = halved(part, image)
        if np.mean(~coarse.lost) < 0.6 * np.mean(~part.lost):
            return  # the data is too sparse to survive the halving
        prior, start = type(regularizer)(coarse, regularizer.options), coarse.start()
        self._add_coarse(coarse, prior, start, sigmas, width / 2)
        for step, better in enumerate(self._anneal(coarse, prior.proximal_map(10), start, sigmas)):
            prior.adapt(better, step + 1)
        image += part.lost * doubled(better - coarse.start(), part.shape)


def _exact_pixels(problem: ScaledProblem) -> bool:
    return problem.transform is None and problem.noise == 0 and problem.bounds is None


def _rms(moves: np.ndarray, problem: ScaledProblem) -> float:
    return math.sqrt(float(np.square(moves).sum()) / max(problem.unknowns, 1))


def _smooth_start(problem: ScaledProblem) -> np.ndarray:
    if problem.guess is not None or (problem.bounds is not None and not problem.lost.any()):
        return problem.start()
    if problem.transform is not None:
        return run_method(problem, "apdhg", max_iterations=40)
    exact = replace(problem, noise=0.0) if problem.noise else problem
    return run_method(exact, "biharmonic", tension=0.1, tolerance=1e-3)
