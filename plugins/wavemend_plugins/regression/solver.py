"""The method that predicts holes from other planes and bands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from wavemend.plugin import (
    Candidate,
    Holes,
    Note,
    ScaledProblem,
    Settlement,
    Solver,
    SolverOptions,
    check_cancelled,
    option,
    parallel,
    run_method,
)
from wavemend_plugins.regression.fitting import local_prediction
from wavemend_plugins.regression.guides import Layer, Overlay, local_mean
from wavemend_plugins.regression.interpolation import interpolated
from wavemend_plugins.regression.recipe import Recipe, Recipes, find_recipes

Box = tuple[slice, ...]

# A plane is predicted in pieces of this many blocks a side, with this many more around them.
_PIECE, _MARGIN = 12, 2
# A residual whose neighbouring pixels agree this well has slopes worth continuing.
_SMOOTH = 0.8
_TENSION = 0.1


class Regression(Solver):
    """Predicts holes from the other frames, slices, dates or bands.

    It finds the planes and bands that resemble the damaged one and have data in its holes, and
    shifts them into register, following local motion between the nearest two. Around each hole it
    fits the known pixels as a weighted sum of small neighbourhoods in those guides, applies the
    weights within the hole, and adds a smooth fill of the residual. A plane without data is
    interpolated along the axis of the stack that best rebuilds its neighbours. Where no guide has
    data, the fill is a smooth one.
    """

    name = "regression"
    domains = ("pixels",)
    dimensions = (2,)
    reach = 40

    class Options(SolverOptions):
        other_planes: bool = option(True, "Draw on the other planes. Off, only on the bands.")

    @classmethod
    def candidates(cls, holes: Holes, effort: str) -> Sequence[Candidate]:
        # Dead pixels are filled well from around them, and other planes cost many times that.
        planes = holes.problem.others is not None
        planes = planes and not (holes.lone and (effort == "fast" or _fixed(holes.problem)))
        bands = any((sample.lost[1:] != sample.lost[0]).any() for sample in holes.samples)
        least = "fast" if planes or bands else None
        return [Candidate(least, 3, 1, {"other_planes": planes}, guided=True)]

    def reads_other_planes(self) -> bool:
        return self.options.other_planes

    def settle(self, samples: Sequence[ScaledProblem]) -> Settlement:
        if not self.options.other_planes:
            samples = [replace(sample, others=None) for sample in samples]
        recipes = find_recipes(samples)
        damaged = np.any([sample.holes.any(axis=(1, 2)) for sample in samples], axis=0)
        used = [recipe for recipe, has in zip(recipes.channels, damaged, strict=True) if has]
        errors = [recipe.error or 0.0 for recipe in recipes.channels]
        judged = used and all(recipe.error is not None for recipe in used)
        guided = recipes.seen if any(recipe.guides for recipe in used) else None
        shown = used and all(recipe.misfit is not None for recipe in used)
        misfits = [
            (recipe.misfit or 0.0) * has
            for recipe, has in zip(recipes.channels, damaged, strict=True)
        ]
        return Settlement(
            {},
            errors if judged else None,
            _notes(used),
            recipes,
            misfits=misfits if shown else None,
            guided=guided,
        )

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        recipes = problem.settled if isinstance(problem.settled, Recipes) else None
        recipes = recipes or find_recipes([problem])
        guided, residual = np.zeros((2, *problem.shape), np.float32)
        seen, holes = ~problem.lost, problem.holes
        excess = np.zeros_like(guided)

        def predict(boxes: tuple[Box, Box, Box]) -> None:
            check_cancelled()
            piece, around, inner = boxes
            overlay = Overlay(problem.crop(around))
            for channel, recipe in enumerate(recipes.channels):
                if recipe.guides and recipe.along is None and holes[channel][around].any():
                    parts = _predicted(overlay, channel, recipe, recipes)
                    for whole, part in zip((guided, residual, excess, seen), parts, strict=True):
                        whole[channel][piece] = part[inner]

        parallel(predict, list(_pieces(problem, holes.max(axis=0), recipes)))
        image = problem.data.copy()
        for channel in np.flatnonzero((seen & problem.lost).any(axis=(1, 2))):
            lost, smooth = problem.lost[channel], recipes.channels[channel].coherence > _SMOOTH
            fill = guided[channel] + _smooth_fill(problem, residual[channel], lost, smooth)
            if problem.extremes is not None and not lost.all():
                low, high = problem.extremes[:, channel]
                fill.clip(low + excess[channel].clip(max=0), high + excess[channel].clip(0), fill)
            np.copyto(image[channel], fill, where=lost & seen[channel])
        for axis in {recipe.along for recipe in recipes.channels if recipe.along is not None}:
            which = np.array([recipe.along == axis for recipe in recipes.channels])
            values, shown = interpolated(problem, axis, holes & which[:, None, None])
            np.copyto(image, values, where=shown)
            seen |= shown
        if problem.noise > 0 or (holes & ~seen).any():
            rest = replace(problem, data=image, lost=~seen, guess=None)
            image = run_method(rest, "biharmonic", tension=_TENSION)
        self.progress = 1.0
        yield image


def _fixed(problem: ScaledProblem) -> bool:
    """Return whether a neighbouring plane lacks the first lost pixel too, as on one sensor."""
    others = problem.others
    assert others is not None
    index, axis = list(others.index), int(np.argmax(others.counts))
    index[axis] += -1 if index[axis] else 1
    place = np.unravel_index(problem.holes.argmax(), problem.shape)[1:]
    box = tuple(slice(at, at + 1) for at in np.add(problem.origin or 0, place).tolist())
    return bool(others.read(tuple(index), box).lost.any())


def _predicted(
    overlay: Overlay, channel: int, recipe: Recipe, recipes: Recipes
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the guides' prediction, the residual around the holes, and two limits of both.

    The first limit is how far the fill may leave the range of the known pixels, as the guides do.
    The second is the pixels that are known or predicted.
    """
    from scipy.ndimage import maximum_filter

    problem = overlay.problem
    data, lost = problem.data[channel], problem.lost[channel]
    layers, unseen = overlay.completed(recipe.guides)
    if recipe.pair:
        layers = recipe.pair.met(layers, problem.origin)
    holes = problem.holes[channel] & ~unseen
    rim = maximum_filter(holes, 2 * recipes.rim + 1) & ~lost
    priors = np.array([guide.prior for guide in recipe.guides], np.float32)
    guided = np.einsum("g,gyx->yx", priors, layers) + np.float32(recipe.level)
    excess = np.zeros_like(guided)
    if problem.extremes is not None:
        excess = 2 * (guided - guided.clip(*problem.extremes[:, channel]))
    if (rim & ~unseen).any():
        corner, moving = np.array(problem.origin), recipe.pair is not None
        guided += local_prediction(
            data - guided, layers, priors, rim & ~unseen, holes, corner, recipes.block, moving
        )
    residual = (data - guided) * (rim & ~unseen)
    # The part of the residual that is noise says nothing about the hole.
    kept = float(np.clip(1.4 * recipe.coherence, 0, 1))
    residual = kept * residual + (1 - kept) * local_mean(Layer(residual, ~rim | unseen), 7)
    return guided, residual, excess, ~lost | holes


def _smooth_fill(
    problem: ScaledProblem, values: np.ndarray, lost: np.ndarray, slopes: bool
) -> np.ndarray:
    if lost.all():
        return np.zeros_like(values)
    part = ScaledProblem(
        data=(values * ~lost)[None], lost=lost[None], spacing=problem.spacing, origin=problem.origin
    )
    if slopes:
        return run_method(part, "biharmonic", tension=_TENSION)[0]
    return run_method(part, "harmonic")[0]


def _pieces(
    problem: ScaledProblem, holes: np.ndarray, recipes: Recipes
) -> Iterator[tuple[Box, Box, Box]]:
    """Yield each piece near a hole, its surroundings, and its place within them."""
    if not any(recipe.guides for recipe in recipes.channels):
        return
    side, margin = _PIECE * recipes.block, _MARGIN * recipes.block
    starts = (
        range(-(corner % side), length, side)
        for corner, length in zip(problem.origin or (0, 0), holes.shape, strict=True)
    )
    for corner in product(*starts):
        near = tuple(slice(max(start - 2, 0), start + side + 2) for start in corner)
        places = np.argwhere(holes[near]) + [part.start for part in near]
        if places.size:
            first, last = places.min(axis=0), places.max(axis=0) + 1
            start = np.maximum(np.maximum(first - 2, corner), 0)
            stop = np.minimum(np.minimum(last + 2, np.add(corner, side)), holes.shape)
            outer = np.maximum(first - margin, 0)
            yield (
                tuple(map(slice, start, stop)),
                tuple(map(slice, outer, last + margin)),
                tuple(map(slice, start - outer, stop - outer)),
            )


def _notes(recipes: Sequence[Recipe]) -> list[Note]:
    """Say what was drawn on, in few enough ways that the planes of a stack share sentences."""
    guides = [guide for recipe in recipes for guide in recipe.guides]
    offsets = np.abs([guide.offset for guide in guides if guide.offset])
    notes = []
    for axis, farthest in enumerate(offsets.max(axis=0).tolist() if offsets.size else []):
        if farthest:
            span = next(limit for limit in (1, 4, 8, 24, 64) if limit >= farthest)
            which = "the adjacent planes" if span == 1 else f"planes up to {span} away"
            statement = "Drew on {planes} along axis {axis}."
            notes.append(
                Note("drew-on-planes", statement, planes=which, axis=axis, stack_axis=axis)
            )
    if bands := sorted({guide.channel for guide in guides if not guide.offset}):
        which = ", ".join(map(str, bands)) if len(bands) <= 12 else f"{bands[0]} to {bands[-1]}"
        which = f"channels {which}" if len(bands) > 1 else f"channel {which}"
        notes.append(Note("drew-on-bands", "Drew on {bands} to fill other channels.", bands=which))
    return notes
