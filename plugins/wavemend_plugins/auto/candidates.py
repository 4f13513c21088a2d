"""The methods that `auto` tries, and its choice among them as text."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from wavemend.plugin import InputError, ScaledProblem, hole_width, iterate_method, parallel
from wavemend_plugins.auto.curve import Curve

#: The share of each candidate in a fill, by name. The shares add up to 1.
Blend = dict[str, float]
#: The candidate that draws on other planes and bands.
GUIDED = "regression"
# Smaller problems are filled before a second thread has started.
_WORTH_THREADS = 10_000
# A sign, a share and a name. A hyphen belongs to the name unless a share follows it.
_SHARE = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"(\+?\s*-?)\s*(?:({_SHARE})\s*\*?\s*)?"
    rf"([^\W\d](?:[\w.()]|-(?!{_SHARE}\s*\*?\s*[^\W\d])(?=\w))*)\s*"
)


class Places:
    """The pixels that a run computes: only the lost ones, if the others are exact."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.flat: Any = slice(None)
        self.limits: np.ndarray | None = None
        if problem.transform is None:
            self.flat = np.flatnonzero(
                np.ones_like(problem.lost) if problem.noise else problem.lost
            )
            self.channels = self.flat // problem.data[0].size
            self.limits = None if problem.extremes is None else problem.extremes.astype(np.float32)
            if self.limits is not None and problem.shape[0] > 1:
                self.limits = self.limits[:, self.channels]

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """Return values at these places, kept within the range of the known pixels."""
        return values if self.limits is None else values.clip(*self.limits)


class Candidate(NamedTuple):
    """A registered method with options."""

    method: str
    options: Mapping[str, Any] = {}
    #: Treat the known pixels as noisy, so that the fill does not chase the noise on the rim.
    denoises: bool = False
    #: The intensity curve under which it works.
    curve: Curve | None = None
    #: What the method settled for the plane.
    state: Any = None
    #: The limits that `auto` was given.
    max_iterations: int = 300
    tolerance: float = 0.0

    @property
    def slow(self) -> bool:
        """Whether it takes much longer than a smooth fill."""
        return self.method not in ("harmonic", "biharmonic", "linear", GUIDED)

    def fill(self, problem: ScaledProblem) -> np.ndarray:
        """Return the method's last image."""
        image = deque(self.iterate(problem), maxlen=1)[0].image
        if self.curve is None:
            return image
        places, filled = Places(problem), problem.data.copy()
        filled.put(places.flat, self.values(image, places))
        return filled

    def iterate(self, problem: ScaledProblem) -> Iterator[Any]:
        """Step the method. Read its images through `values`."""
        options = {"tolerance": self.tolerance, **self.options}
        options["max_iterations"] = min(
            self.max_iterations, options.get("max_iterations", self.max_iterations)
        )
        given = replace(self.curve.applied(problem) if self.curve else problem, settled=self.state)
        if self.denoises and problem.noise == 0:
            # The weight is given, so any noise will do.
            given = replace(given, noise=0.1, ignored=~problem.lost)
        return iterate_method(given, self.method, **options)

    def values(self, image: np.ndarray, places: Places) -> np.ndarray:
        """Return the intensities that one of its images has at ``places``."""
        values = image.reshape(-1)[places.flat]
        if self.curve is None:
            return values
        return places.clipped(self.curve.undone(values, places.channels))


def straight(name: str) -> str:
    """Return a candidate's name without the curve that "asinh(name)" puts it under."""
    return name[6:-1] if name.startswith("asinh(") and name.endswith(")") else name


def candidates_for(
    names: Iterable[str], options: Any, problem: ScaledProblem
) -> dict[str, Candidate]:
    """Return what names stand for under `auto`'s options; a method stands for itself."""
    limits = {"max_iterations": options.max_iterations, "tolerance": options.tolerance}
    return {name: _candidate(name, options.effort, problem)._replace(**limits) for name in names}


def fills_by(chosen: Mapping[str, Candidate], problem: ScaledProblem) -> dict[str, np.ndarray]:
    """Run the quick candidates side by side, then each slow one on all threads."""
    quick = [name for name in chosen if not chosen[name].slow]
    quick = quick if problem.data.size > _WORTH_THREADS else []
    fills = dict(zip(quick, parallel(lambda name: chosen[name].fill(problem), quick), strict=True))
    return {name: fills[name] if name in fills else chosen[name].fill(problem) for name in chosen}


def _candidate(name: str, effort: str, problem: ScaledProblem) -> Candidate:
    if straight(name) != name:
        if problem.transform is not None or problem.noise > 0 or straight(name) == GUIDED:
            raise InputError(f"Option choice cannot have {name} here; leave out the asinh.")
        return _candidate(straight(name), effort, problem)._replace(curve=problem.settled.curve)
    if name == GUIDED:
        return Candidate(name, state=problem.settled.guides)
    steps = {"fast": 5, "balanced": 20, "best": 40}[effort]
    if problem.transform is not None and problem.bounds is None:
        steps *= 2
    patches: dict[str, Any] = {"max_iterations": steps, "tolerance": 0.0}
    if effort == "best":
        patches |= {"group_size": 48, "search_radius": 24, "regroup_every": 2}
        if problem.transform is None:
            # Patches as small as narrow holes call for are the other candidate's part.
            patches["patch_size"] = 7 if hole_width([problem]) < 2 else None
    presets = {
        "smoothed": Candidate("harmonic", {"weight": 4.0}, denoises=True),
        "patch-groups": Candidate("patch-groups", patches),
        "small-patch-groups": Candidate(
            "patch-groups", patches | {"patch_size": 5, "group_size": 32, "search_radius": 8}
        ),
    }
    return presets.get(name, Candidate(name))


def heavy_tailed(problem: ScaledProblem) -> bool:
    """Return whether a few of the image's pixels are far brighter than the rest."""
    return problem.settled.curve is not None and problem.settled.curve.heavy_tailed


def names_to_try(effort: str, problem: ScaledProblem) -> list[str]:
    """Return the candidates for missing pixels, given what is settled about the image."""
    curved, volume = heavy_tailed(problem), len(problem.spacing) == 3
    names = ["biharmonic", "harmonic", "smoothed" if problem.noise == 0 else "apdhg"]
    guided = [GUIDED] if problem.settled.guides is not None else []
    if problem.settled.specks and effort != "fast":
        return ["biharmonic", "harmonic", *guided, "kriging", *["asinh(kriging)"] * curved]
    names += ["asinh(biharmonic)", "asinh(harmonic)"] if curved else []
    names += ["linear"] if volume and problem.noise == 0 else []
    names += guided
    if effort == "fast":
        return names
    if volume:
        return list(dict.fromkeys([*names, "apdhg"]))
    patches = ["patch-groups", *(["small-patch-groups"] if effort == "best" else [])]
    return names + patches + ([f"asinh({name})" for name in patches] if curved else [])


def usual_blend(effort: str, problem: ScaledProblem) -> Blend:
    """Return the blend that does well on most images, for where nothing can be measured."""
    if problem.bounds is not None and not problem.lost.any():
        return {"patch-groups": 1.0}
    if problem.transform is not None:
        return {"apdhg": 1.0} if effort == "fast" else {"patch-groups": 0.7, "apdhg": 0.3}
    if effort == "fast" or len(problem.spacing) == 3 or min(problem.shape[1:]) < 24:
        return {
            "asinh(biharmonic)" if heavy_tailed(problem) else "biharmonic": 0.5,
            "harmonic": 0.5,
        }
    if problem.settled.specks and effort != "fast":
        return {"kriging": 1.0}
    if heavy_tailed(problem):
        curved = {"asinh(patch-groups)": 0.25, "asinh(biharmonic)": 0.2}
        return curved | {"patch-groups": 0.3, "biharmonic": 0.15, "harmonic": 0.1}
    if effort == "best" and hole_width([problem]) < 2.5:
        return {"patch-groups": 0.5, "small-patch-groups": 0.4, "biharmonic": 0.1}
    return {"patch-groups": 0.6, "biharmonic": 0.25, "harmonic": 0.15}


def describe(blend: Blend) -> str:
    """Return a blend as text, such as "0.8 patch-groups + 0.2 biharmonic"."""
    if len(blend) == 1:
        return next(iter(blend))
    terms = (
        f"{blend[name]:.2g} {name}" if abs(blend[name]) < 1 else f"{blend[name]:.3g} {name}"
        for name in sorted(blend, key=lambda name: -blend[name])
    )
    return " + ".join(terms).replace("+ -", "- ")


def parse(text: str) -> Blend:
    """Return the blend that `describe` wrote, or that a user typed in its manner."""
    return dict(_parsed(text))


@lru_cache(256)
def _parsed(text: str) -> Blend:
    blend: Blend = {}
    rest = text.strip()
    while rest or not blend:
        found = _TERM.match(rest)
        if found is None or straight(found[3]) == "auto" or (blend and not found[1]):
            raise InputError(
                f"Option choice must name other methods, as in '0.8 patch-groups + 0.2 "
                f"biharmonic', not {text!r}."
            )
        share = float(found[2] or 1) * (-1 if "-" in found[1] else 1)
        blend[found[3]], rest = blend.get(found[3], 0) + share, rest[found.end() :]
    total = sum(blend.values())
    if abs(total - 1) > 0.05:
        raise InputError(f"The shares in choice {text!r} add up to {total:g}, not to 1.")
    return {name: share / total for name, share in blend.items()}
