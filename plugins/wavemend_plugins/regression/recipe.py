"""What is settled for a plane: each channel's guides, and how to fit them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavemend.plugin import InputError, Note, ScaledProblem, hole_width
from wavemend_plugins.regression.bridging import best_bridge, interpolating, interpolation_error
from wavemend_plugins.regression.guides import Guide, Layer, Overlay, local_mean
from wavemend_plugins.regression.matching import detail
from wavemend_plugins.regression.motion import Pair
from wavemend_plugins.regression.survey import LEAST_COVER, PLAINLY_ALIKE, Sighting, Survey

_MOST_PLANES, _MOST_BANDS = 8, 6
# With fewer known pixels than this, a plane cannot tell which others resemble it.
_FEWEST_KNOWN = 150
# Noise alone makes interpolation's squared error up to twice that of a fit, which averages it
# away. Within that, interpolation is the safer prior for whatever the hole hides.
_NOISE_ALLOWANCE = 2.2
# The ratio of known to lost pixels below which a plane is mostly lost.
_MOSTLY_LOST = 0.6
# Motion is followed if it leaves under the first share of the squared error on the known pixels.
# Where the holes change this many times as much as those, all that moves may lie within them, and
# it is followed unless it leaves more than the second, as it does where slices change focus.
_HELPS, _HARMS, _LIVELIER = 0.98, 1.05, 2.0
# About this many pixels are enough for one fit over all windows.
_ENOUGH_ROWS = 10_000
# Fewer missing pixels than this are a few dead ones.
_FEW = 100


class Recipe(NamedTuple):
    """How one channel is predicted."""

    #: The most telling first.
    guides: tuple[Guide, ...] = ()
    #: What is added to the guides' prior combination.
    level: float = 0.0
    #: The correlation of neighbouring pixels in what the guides leave unexplained.
    coherence: float = 0.5
    #: The RMSE on planes that stood in for this one, if any did.
    error: float | None = None
    #: The guides between which motion is followed, unless that harms.
    pair: Pair | None = None
    #: The RMS of the detail that the guides leave unexplained, if they show all of the holes.
    misfit: float | None = None
    #: The axis along which each pixel is interpolated by itself, if that is all there is to do.
    along: int | None = None


class Recipes(NamedTuple):
    """A recipe for each channel, and the geometry of the fits."""

    channels: tuple[Recipe, ...]
    #: Known pixels up to this far from a hole are fitted.
    rim: int
    #: The distance between fits.
    block: int

    def seen(self, problem: ScaledProblem) -> np.ndarray:
        """Return the lost pixels in which some guide has data."""
        overlay, unseen = Overlay(problem), problem.lost.copy()
        for lost, recipe in zip(unseen, self.channels, strict=True):
            for guide in recipe.guides:
                if lost.any():
                    lost &= overlay.layer(guide).lost
        return problem.lost & ~unseen


def find_recipes(samples: Sequence[ScaledProblem]) -> Recipes:
    """Choose the guides of every channel. Raise `InputError` for one that nothing tells of."""
    holes = np.sum([sample.holes.sum(axis=(1, 2)) for sample in samples], axis=0)
    known = np.sum([(~sample.lost).sum(axis=(1, 2)) for sample in samples], axis=0)
    if not holes.any():
        return Recipes((Recipe(),) * len(holes), 0, 0)
    survey = Survey(samples, int(holes.argmax()))
    sightings = survey.sightings() if survey.known(()) >= _FEWEST_KNOWN else []
    planes = _ranked(sightings, survey)
    trusted = any(sighting.match.likeness > PLAINLY_ALIKE for sighting in sightings)
    bridge, mostly_lost = None, known[survey.channel] < _MOSTLY_LOST * holes[survey.channel]
    if not trusted and survey.axes:
        # What the planes share may lie wholly within the hole.
        blind = survey.known(()) < _FEWEST_KNOWN
        bridge = best_bridge(survey) if blind else best_bridge(survey, longest=2)
    if bridge:
        taken = {guide.offset for guide in bridge.guides}
        rest = [guide._replace(prior=0.0) for guide in planes if guide.offset not in taken]
        planes = (bridge.guides + rest)[:_MOST_PLANES]
    elif mostly_lost:
        # Too little is left to hide any, so the error of interpolating stands in as a bound.
        bridge = best_bridge(survey)
    recipes = []
    for channel, bands in enumerate(_bands(survey.windows)):
        guides = [guide._replace(channel=channel) for guide in planes]
        if known[channel] == 0 and holes[channel] and not guides:
            where = f" of channel {channel}" if known.any() else ""
            told = ", and the other planes tell nothing about it" if survey.axes else ""
            text = "Every pixel{where} is missing{told}."
            raise InputError(Note("empty-plane", text, where=where, told=told))
        pair = Pair.among(guides) if holes[channel] >= _FEW else None
        recipe = _fitted(
            survey.overlays, channel, guides + bands, trusted or bridge is not None, pair
        )
        if bridge and not known[channel] and not any(any(guide.shift) for guide in bridge.guides):
            recipe = recipe._replace(along=int(np.flatnonzero(bridge.guides[0].offset)[0]))
        if bridge and channel == survey.channel:
            recipe = recipe._replace(error=bridge.error)
        elif bridge and holes[channel] and mostly_lost:
            error = interpolation_error(Survey(samples, channel), bridge.guides)
            recipe = recipe._replace(error=error)
        recipes.append(recipe)
    width = hole_width(samples)
    # A few dead pixels can afford a wide rim, and need one to have enough to fit.
    rim = int(np.clip(width, 16 if holes.max() < _FEW else 6, 48))
    return Recipes(tuple(recipes), rim, 32 << int(np.clip(np.log2(width / 24), 0, 3)))


def _ranked(sightings: Sequence[Sighting], survey: Survey) -> list[Guide]:
    """Return the best planes, with priors that interpolate along the axis of the very best."""
    best = sorted(sightings, key=lambda s: s.cover / (1.05 - s.match.likeness), reverse=True)
    best = best[:_MOST_PLANES]
    if not best:
        return []
    axis = int(np.flatnonzero(best[0].offset)[0])
    weights = interpolating(survey.distances(axis, [sighting.offset[axis] for sighting in best]))
    return [
        Guide(sighting.offset, survey.channel, sighting.match.shift, float(weight))
        for sighting, weight in zip(best, weights, strict=True)
    ]


def _bands(windows: Sequence[ScaledProblem]) -> list[list[Guide]]:
    """Return for each channel the most similar others that are not lost together with it."""
    count = windows[0].shape[0]
    if all((window.lost == window.lost[0]).all() for window in windows):
        return [[] for _ in range(count)]
    details, holes, known = (
        np.concatenate([part.reshape(count, -1) for part in parts], axis=1, dtype=np.float32)
        for parts in zip(
            *((detail(Layer(w.data, w.lost)), w.holes, ~w.lost) for w in windows), strict=True
        )
    )
    energies = details**2 @ known.T
    likeness = np.abs(details @ details.T) / np.sqrt(energies * energies.T + 1e-20)
    cover = (holes @ known.T + 1e-3) / (holes.sum(axis=1, keepdims=True) + 1e-3)
    merit = np.where((cover >= LEAST_COVER) & (likeness > 0), cover / (1.05 - likeness), 0)
    np.fill_diagonal(merit, 0)
    return [
        [Guide((), int(band)) for band in np.argsort(-row, stable=True)[:_MOST_BANDS] if row[band]]
        for row in merit
    ]


def _fitted(
    overlays: Sequence[Overlay],
    channel: int,
    guides: list[Guide],
    interpolates: bool,
    pair: Pair | None,
) -> Recipe:
    """Return the recipe. Its prior is one fit over all windows, unless interpolation will do."""
    if not guides:
        return Recipe()
    stacks, usable, shown = [], [], True
    for overlay in overlays:
        own, layers = overlay.layer(Guide((), channel)), [overlay.layer(each) for each in guides]
        lacking = np.array([layer.lost for layer in layers])
        shown &= not (lacking.all(axis=0) & overlay.problem.holes[channel]).any()
        data, unseen = [layer.data for layer in layers], lacking.any(axis=0)
        # Pixels that every guide has will do, if they are the rule.
        if np.count_nonzero(unseen & ~own.lost) > np.count_nonzero(~own.lost) / 2:
            completed, unseen = overlay.completed(guides)
            data = list(completed)
        stacks.append(np.array([own.data, *data]))
        usable.append(~(unseen | own.lost))
    step = sum(map(np.count_nonzero, usable)) // _ENOUGH_ROWS | 1

    def table(parts: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(parts, usable, strict=False)
        chosen = [s.reshape(len(s), -1).take(np.flatnonzero(u)[::step], 1) for s, u in pairs]
        return np.hstack(chosen, dtype=float)

    rows = table(stacks)
    priors = np.array([guide.prior for guide in guides])
    if rows.shape[1] < _FEWEST_KNOWN:
        return Recipe(tuple(guides) if priors.any() else ())
    if pair and usable[0].any():
        moved = (_moved(pair, guides, *each) for each in zip(stacks, overlays, strict=True))
        first = [next(moved)]
        still, followed = (np.var(t[0] - priors @ t[1:]) for t in map(table, (stacks[:1], first)))
        lively = any(_livelier_within(overlay, channel, pair, guides) for overlay in overlays)
        if followed < (_HARMS if lively else _HELPS) * still:
            stacks = [*first, *moved]
            rows = table(stacks)
        else:
            pair = None
    moments = np.cov(rows)
    ridge = (1e-5 * moments.diagonal()[1:] + 1e-12) * np.eye(len(guides))
    fit = np.linalg.solve(moments[1:, 1:] + ridge, moments[1:, 0])
    fit_error, prior_error = (np.var(rows[0] - weights @ rows[1:]) for weights in (fit, priors))
    if not (interpolates and prior_error <= _NOISE_ALLOWANCE * fit_error + 1e-10):
        priors = fit
    products, squares = np.full(2, 1e-20), 0.0
    for stack, use in zip(stacks, usable, strict=True):
        rest = (stack[0] - np.tensordot(fit.astype(np.float32), stack[1:], 1)) * use
        rest = (rest - local_mean(Layer(rest, ~use), 15)) * use
        squares += float(np.vdot(rest, rest))
        rest /= np.sqrt(1 + np.abs(rest) / (3 * np.abs(rest).mean() + 1e-9))
        for a, both in ((rest, use), (rest.T, use.T)):
            products += np.sum(a[1:] * a[:-1]), np.sum(a[1:] ** 2 * both[:-1])
    return Recipe(
        tuple(g._replace(prior=float(p)) for g, p in zip(guides, priors, strict=True)),
        float(np.mean(rows[0] - priors @ rows[1:])),
        float(products[0] / products[1]),
        pair=pair,
        misfit=float(np.sqrt(squares / sum(map(np.count_nonzero, usable)))) if shown else None,
    )


def _moved(pair: Pair, guides: Sequence[Guide], stack: np.ndarray, overlay: Overlay) -> np.ndarray:
    """Return a window with its guides, of which the ``pair`` is moved to where they meet."""
    moved, both = stack.copy(), [pair.before, pair.after]
    layers = overlay.completed([guides[number] for number in both])[0]
    moved[np.add(both, 1)] = Pair(0, 1, pair.way).met(layers, overlay.problem.origin)
    return moved


def _livelier_within(overlay: Overlay, channel: int, pair: Pair, guides: Sequence[Guide]) -> bool:
    """Return whether the pair's detail differs far more within the holes than around them."""
    before, after = overlay.layer(guides[pair.before]), overlay.layer(guides[pair.after])
    shared, holes = ~(before.lost | after.lost), overlay.problem.holes[channel]
    changes = np.diff(after.data - before.data) ** 2 * (both := shared[:, 1:] & shared[:, :-1])
    inside, outside = both & holes[:, 1:], both & ~holes[:, 1:]
    within, around = (changes[part].mean() if part.any() else 0 for part in (inside, outside))
    return bool(within > _LIVELIER * around)
