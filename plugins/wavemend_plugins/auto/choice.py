"""Stacking weights as text, such as "0.8 patch-groups + 0.2 biharmonic"."""

import re
from functools import lru_cache

from wavemend.plugin import InputError

#: The weight of each candidate, by name. They add up to 1.
Weights = dict[str, float]
# A sign, a weight and a name. A hyphen belongs to the name unless a weight follows it.
_WEIGHT = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(
    rf"(\+?\s*-?)\s*(?:({_WEIGHT})\s*\*?\s*)?"
    rf"([^\W\d](?:[\w.()]|-(?!{_WEIGHT}\s*\*?\s*[^\W\d])(?=\w))*)\s*"
)


def describe(weights: Weights) -> str:
    """Return weights as text, in whole hundredths and the largest first."""
    total = sum(weights.values())
    rounded = {name: round(100 * weight / total) for name, weight in weights.items()}
    names = sorted((name for name in rounded if rounded[name]), key=lambda name: -rounded[name])
    rounded[names[0]] += 100 - sum(rounded.values())
    if len(names) == 1:
        return names[0]
    return " + ".join(f"{rounded[name] / 100:g} {name}" for name in names).replace("+ -", "- ")


def parse(text: str) -> Weights:
    """Return the weights that `describe` wrote, or that a user typed in its manner."""
    return dict(_parsed(text))


@lru_cache(256)
def _parsed(text: str) -> Weights:
    weights: Weights = {}
    rest = text.strip()
    while rest or not weights:
        found = _TERM.match(rest)
        if found is None or (weights and not found[1]):
            raise InputError(
                f"Option choice must name other methods, as in '0.8 patch-groups + 0.2 "
                f"biharmonic', not {text!r}."
            )
        weight = float(found[2] or 1) * (-1 if "-" in found[1] else 1)
        weights[found[3]], rest = weights.get(found[3], 0) + weight, rest[found.end() :]
    total = sum(weights.values())
    if abs(total - 1) > 0.05:
        raise InputError(f"The weights in choice {text!r} add up to {total:g}, not to 1.")
    return {name: weight / total for name, weight in weights.items()}
