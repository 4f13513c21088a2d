"""What a run returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Step(NamedTuple):
    """One iteration on one plane: when it ended, and its change on the 0..1 scale."""

    plane: int
    iteration: int
    seconds: float
    change: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A restored image and how it came about.

    Attributes
    ----------
    image : the restored image
    filled : True at the samples that were filled in: pixels, or coefficients
    history : a `Step` (plane, iteration, seconds, change) for every iteration
    converged : whether every plane met the tolerance or finished its schedule
    estimated_error : the expected RMSE inside the holes, in the image's units, or None
    uncertainty : with ``uncertainty=True``, a float32 error bar for each pixel, in the image's
        units: the truth lies within twice its value for 95% of the filled pixels
    settings : the method and every option, as keywords that repeat the run; an option that was
        settled differently for different planes is a list, with an entry for each solved plane
    seconds : how long the run took
    notes : sentences on anything that went otherwise than asked
    """

    image: np.ndarray = field(repr=False)
    filled: np.ndarray = field(repr=False)
    history: tuple[Step, ...] = field(default=(), repr=False)
    converged: bool = True
    estimated_error: float | None = None
    uncertainty: np.ndarray | None = field(default=None, repr=False)
    settings: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
