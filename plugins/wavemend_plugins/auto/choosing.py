"""What `auto` settles for a plane: the candidates, their stacking weights and the error."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavemend.plugin import Candidate, HoldOut, Holes, InputError, Note, ScaledProblem, Settlement
from wavemend_plugins.auto.choice import Weights, describe, parse
from wavemend_plugins.auto.curve import Curve
from wavemend_plugins.auto.members import QUICK, Member, fills

#: The sides of the known range that each value of the option ``clamp`` holds: 0 low, 1 high.
SIDES = {"none": (), "low": (0,), "high": (1,), "both": (0, 1)}

_EFFORTS = ("fast", "balanced", "best")
# For each effort: the pixels of the hold-out, and the power of the cost in what is minimised. At
# 0.01, twice the time has to lower the squared error by 0.7%.
_AREAS = {"fast": 32_000, "balanced": 32_000, "best": 130_000}
_THRIFT = {"fast": 0.02, "balanced": 0.012, "best": 0.002}
# For a few dead pixels, each member's passes over the image cost more than its fill.
_LONE_THRIFT = 6
# No costly candidate is tried once a quick one has this share of the two cheapest ones' error.
_OUT_OF_REACH = 0.4
# A method that offers no candidate is taken to cost this much.
_UNKNOWN_COST = 10.0
# Validating on lost coefficients costs as much as solving. So they are judged by so many steps of
# the cheapest member, whose error is this many times that of a stack. Set on photographs.
_FEW_STEPS, _STACKING_GAIN = 40, 1.28
# From this weight on, the members that see into the holes through other planes run alone. What
# the others add on held-out pixels, they lose again in real holes. Set on a vegetation
# series, a z-stack and moving cells.
_DOMINANT = 0.75
# From this width on, a prediction looks like a smudge.
_SMUDGE_WIDTH = 14

_SMOOTH_HOLES = Note(
    "smooth-holes",
    "Wide holes come out smooth.",
    'To hide them, {texture="copy"} continues the texture around them in 2-D, and '
    '{texture="grain"} adds only noise.',
)
_EMPTY = Note(
    "empty-plane",
    "All of it is missing, and no other plane is drawn on.",
    "Only planes are rebuilt from their neighbours; for a volume, name two {axes=}, not three.",
)


class Chooser:
    """The search for one plane."""

    def __init__(self, samples: Sequence[ScaledProblem], options: Any, own_name: str) -> None:
        self.holes, self.options, self.own_name = Holes(samples), options, own_name
        self.offers = self.holes.candidates(options.effort)
        self.members: dict[str, Member] = {}
        #: Each member's image of the hold-out.
        self.images: dict[str, np.ndarray] = {}

    def settlement(self) -> Settlement:
        """Return the choice. One that the user gave is validated only if error bars ask for it."""
        options, holes = self.options, self.holes
        choice = describe(self._best()) if options.choice is None else options.choice
        weights = parse(choice)
        self.members = {name: self._member(name) for name in weights}
        guided, clamp = self._guided(), "both"
        if guided is None and np.all([[c.all() for c in s.lost] for s in holes.samples], 0).any():
            raise InputError(_EMPTY)
        errors = guided.errors if guided else None
        notes = [note for member in self.members.values() for note in member.settlement.notes]
        if options.choice is None and (validated := self._validated(weights)):
            held, image = validated
            gain = _STACKING_GAIN if weights.keys() - self.images.keys() else 1
            errors = [error / gain for error in held.errors(image, guided is not None)]
            clamp = _helpful_clamp(held, image)
            notes += () if guided else held.notes
        if guided is None and holes.width >= _SMUDGE_WIDTH:
            notes.append(_SMOOTH_HOLES)
        main = next(iter(self.members.values()))
        return Settlement(
            {"choice": choice, "clamp": "none" if guided else clamp},
            errors,
            notes,
            self.members,
            shareable=holes.lone and guided is None,
            separable=all(m.settlement.separable and not m.curve for m in self.members.values()),
            misfits=main.settlement.misfits if len(weights) == 1 else None,
            guided=guided.guided if guided else None,
            validated=partial(self._validated, weights),
        )

    @cached_property
    def held(self) -> HoldOut | None:
        """The hold-out, made to suit the members that are settled when it is first needed."""
        guided = self._guided()
        return HoldOut.of(
            self.holes, _AREAS[self.options.effort], guided.guided if guided else None
        )

    def _best(self) -> Weights:
        """Return the stacking weights; the priors, where nothing is held out."""
        efforts = _EFFORTS[: _EFFORTS.index(self.options.effort) + 1]
        tried = {name: offer for name, offer in self.offers.items() if offer.effort in efforts}
        for name in [name for name in tried if tried[name].guided]:
            if not self._member(name).candidate.guided:
                del tried[name], self.members[name]
        guided = [name for name in tried if tried[name].guided]
        if self.holes.peaked and not guided:
            tried |= {f"asinh({name})": offer for name, offer in tried.items() if offer.curved}
        extra = (self.options.also_try or "").replace(",", " ").split()
        tried |= {name: self._member(name).candidate for name in extra}
        held, problem = self.held, self.holes.problem
        if held is None or (problem.transform is not None and not extra):
            if guided:
                return {max(guided, key=lambda name: tried[name].prior): 1.0}
            return {name: offer.prior + 1e-6 for name, offer in tried.items()}
        quick = [name for name in tried if tried[name].cost <= QUICK]
        self._judge(held, quick + extra)
        sizes = [held.weights @ np.abs(held.residuals(self.images[name])) for name in quick]
        if problem.noise > 0 or not quick or min(sizes) > _OUT_OF_REACH * min(sizes[:2]):
            self._judge(held, tried)
        candidates = [self.members[name].candidate for name in self.images]
        thrift = _THRIFT[self.options.effort] * (_LONE_THRIFT if self.holes.lone else 1)
        weights = held.stacking_weights(candidates, list(self.images.values()), thrift)
        stack = dict(zip(self.images, weights.tolist(), strict=True))
        sighted = {name: stack[name] for name in guided if stack.get(name, 0) > 0}
        if (total := sum(sighted.values())) < _DOMINANT:
            return stack
        return {name: 1.0 for name in sighted if sighted[name] >= _DOMINANT * total} or sighted

    def _member(self, name: str) -> Member:
        """Return the settled candidate that a name stands for; a method stands for itself."""
        if name in self.members:
            return self.members[name]
        problem, curved = self.holes.problem, name.startswith("asinh(") and name.endswith(")")
        plain = name[6:-1] if curved else name
        if plain == self.own_name:
            raise InputError(f"Options choice and also_try must name other methods, not {name!r}.")
        offer = self.offers.get(plain) or Candidate(cost=_UNKNOWN_COST, method=plain)
        if curved and (problem.transform is not None or problem.noise > 0 or offer.guided):
            raise InputError(f"Option choice cannot have {name} here; leave out the asinh.")
        # Each member has its own limits, unless the user set them for all.
        options, usual = dict(offer.options), type(self.options)()
        for key in ("max_iterations", "tolerance"):
            if (value := getattr(self.options, key)) != getattr(usual, key):
                options[key] = min(value, options.get(key, value))
        offer = replace(offer, options=options, prior=offer.prior / (2 if curved else 1))
        curve = Curve.around(self.holes) if curved else None
        self.members[name] = Member.settled(offer, self.holes.samples, curve)
        return self.members[name]

    def _guided(self) -> Settlement | None:
        """Return what the member settled that draws on other planes or bands, if one does."""
        return next((m.settlement for m in self.members.values() if m.candidate.guided), None)

    def _judge(self, held: HoldOut, names: Iterable[str]) -> None:
        """Fill the hold-out with each of these members."""
        members = {name: self._member(name) for name in names if name not in self.images}
        # A method that offers no candidate may read other planes without saying which it sees.
        stack = self.holes.problem.others is not None
        for name, member in list(members.items()):
            if member.candidate.guided or (stack and not member.candidate.name):
                self.images[name] = held.fill(members.pop(name).fill, in_place=True)
        self.images |= fills(members, held.problem)

    def _validated(self, weights: Weights) -> tuple[HoldOut, np.ndarray] | None:
        """Return the hold-out with the stack's image of it."""
        if (held := self.held) is None:
            return None
        if held.problem.transform is not None and weights.keys() - self.images.keys():
            name = min(weights, key=lambda name: self.members[name].candidate.cost)
            if name not in self.images:
                self.images[name] = self.members[name].fill(held.problem, _FEW_STEPS)
            return held, self.images[name]
        self._judge(held, weights)
        return held, np.sum([np.float32(w) * self.images[name] for name, w in weights.items()], 0)


def _helpful_clamp(held: HoldOut, image: np.ndarray) -> str:
    """Return the sides on which keeping to the known range lowers the hold-out's error."""
    images = image, held.clamped(image, 0), held.clamped(image, 1)
    plain, *clamped = (held.weights @ held.residuals(each) ** 2 for each in images)
    sides = tuple(side for side, error in enumerate(clamped) if error < plain)
    return next(name for name in SIDES if SIDES[name] == sides)
