"""Which of a file's arrays hold the picture, and which only say something about it.

These are guesses from names, for files that do not declare it.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from wavemend.plugin import Part

#: Words for errors, by the power of the standard error that such an array holds.
_ERRORS = {
    1: re.compile(r"err(or)?s?|unc(ert(aint(y|ies))?)?|std(dev)?|sigma|rms|noise"),
    2: re.compile(r"var(iances?)?|stat"),
    -2: re.compile(r"ivar(iances?)?|invvar"),
}
_OTHERS = re.compile(
    r"wht|wgt|weights?|dq|qa|qc|qual(ity)?|flags?|masks?|bpm|badpix|ctx|con|samp|nobs|flatfield"
    r"|psf|wcs(dv|corr)?(arr)?|d2imarr|bnds|bounds|thumb(nail)?|preview|labels?"
)
# Arrays under just these names give each pixel's place, time or size.
_COORDINATES = re.compile(r"(nav_|x)?(lat(itude)?|lon(g|gitude)?)|time|area|wavelength")
# Radar backscatter, the density of sea water, and a variable that merely has a number.
_QUANTITIES = re.compile(r"sigma_?(0|zero|n[oa]ught|[hv]{2}|theta|t)(?![a-z])|^var_?\d+$")


def words_of(name: str) -> list[str]:
    """Return the words of a name, without its group and its version."""
    name = re.sub(r"([a-z])([A-Z])", r"\1_\2", name.rpartition("/")[2]).lower()
    return re.findall(r"d2imarr|[a-z]+", _QUANTITIES.sub("quantity", name))


def error_power(word: str) -> int | None:
    """Return 1 if a word means standard errors, 2 for variances and -2 for their inverses."""
    return next((power for power, words in _ERRORS.items() if words.fullmatch(word)), None)


def is_companion(name: str) -> bool:
    """Say whether a name is that of errors, weights, flags or coordinates."""
    about = any(error_power(word) or _OTHERS.fullmatch(word) for word in words_of(name))
    return about or bool(_COORDINATES.fullmatch(name.rpartition("/")[2].partition(",")[0].lower()))


def like_the_main(parts: Sequence[Part], largest: bool) -> list[Part]:
    """Return ``parts`` with those as pictures that resemble the first or the largest of them.

    Only parts that come with ``picture`` set are considered. To resemble is to have the same name
    but for numbers, or the same shape and dtype.
    """
    images = [p for p in parts if p.picture and len(p.shape) >= 2 and 0 not in p.shape]
    main = max(images, key=lambda part: math.prod(part.shape) * largest, default=None)
    chosen = {
        part.name
        for part in images
        if main is not None
        and (_stem(part) == _stem(main) or (part.shape, part.dtype) == (main.shape, main.dtype))
    }
    return [replace(part, picture=part.name in chosen) for part in parts]


def _stem(part: Part) -> str:
    return re.sub(r"[\d,_]+|^PRIMARY$", "", part.name.rpartition("/")[2])
