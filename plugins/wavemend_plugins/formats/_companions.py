"""Which of a file's arrays hold the picture, and which only say something about it."""

import math
import re
from collections.abc import Sequence

from wavemend.plugin import Part

_ABOUT_THE_PICTURE = re.compile(
    r"err(or)?s?|unc(ert(aint(y|ies))?)?|i?var(iances?)?|invvar|std(dev)?|sigma|rms|noise|stat"
    r"|wht|wgt|weights?|dq|qa|qc|qual(ity)?|flags?|masks?|bpm|badpix|ctx|con|samp|nobs"
    r"|psf|wcs(dv|corr)?(arr)?|d2imarr|bnds|bounds|thumb(nail)?|preview|labels?"
)
# Arrays under just these names give each pixel's place, time or size.
_COORDINATES = re.compile(r"(nav_|x)?(lat(itude)?|lon(g|gitude)?)|time|area|wavelength")


def is_companion(name: str) -> bool:
    """Say whether a name is that of errors, weights, flags or coordinates."""
    name = re.sub(r"([a-z])([A-Z])", r"\1_\2", name.rpartition("/")[2]).lower()
    words = re.findall(r"d2imarr|[a-z]+", name)
    # "var1" is a variable's name more often than a variance's.
    numbered = re.fullmatch(r"var_?\d+", name)
    about = not numbered and any(_ABOUT_THE_PICTURE.fullmatch(word) for word in words)
    return about or bool(_COORDINATES.fullmatch(name.partition(",")[0]))


def like_the_main(parts: Sequence[Part], largest: bool) -> list[Part]:
    """Return ``parts`` with those as pictures that resemble the first or the largest of them.

    Only parts that come with ``picture`` set are considered. To resemble is to have the same name
    but for numbers, or the same shape and dtype.
    """
    images = [p for p in parts if p.picture and len(p.shape) >= 2 and 0 not in p.shape]
    images = [p for p in images if not is_companion(p.name)] or images[:1] * (len(images) == 1)
    main = max(images, key=lambda part: math.prod(part.shape) * largest, default=None)
    chosen = {
        part.name
        for part in images
        if main is not None
        and (_stem(part) == _stem(main) or (part.shape, part.dtype) == (main.shape, main.dtype))
    }
    return [Part(p.name, p.shape, p.dtype, p.axes, p.name in chosen) for p in parts]


def _stem(part: Part) -> str:
    return re.sub(r"[\d,_]+|^PRIMARY$", "", part.name.rpartition("/")[2])
