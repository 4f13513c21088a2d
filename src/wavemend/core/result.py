"""What a run returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.measuring import measure
from wavemend.core.notes import Note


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
    channel_errors : the same for each channel, with None for one that had nothing to fill
    uncertainty : with ``uncertainty=True``, a float32 error bar for each pixel, in the image's
        units: the truth lies within twice its value for 95% of the filled pixels
    settings : the method and every option, as keywords that repeat the run; an option that was
        settled differently for different planes is a list, with an entry for each solved plane
    seconds : how long the run took
    notes : a `Note` on anything that went otherwise than asked
    """

    image: np.ndarray = field(repr=False)
    filled: np.ndarray = field(repr=False)
    history: tuple[Step, ...] = field(default=(), repr=False)
    converged: bool = True
    estimated_error: float | None = None
    channel_errors: tuple[float | None, ...] = ()
    uncertainty: np.ndarray | None = field(default=None, repr=False)
    settings: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    notes: tuple[Note, ...] = ()
    #: Returns the errors of a draw, given the bars and the seed.
    _errors: Callable[[Any, int], Any] | None = field(default=None, repr=False)

    def draw(self, seed: int) -> np.ndarray:
        """Return the image as floats, with one plausible error added to what was filled.

        The errors have the sizes of ``uncertainty``, and go together as those of held-out pixels
        did. So the spread of any measurement over a few dozen seeds is its standard error. It
        needs ``uncertainty=True``, solves nothing anew, and is lazy for a lazy result.

        Examples
        --------
        >>> import wavemend
        >>> sky = np.random.default_rng(0).normal(100, 5, (64, 64))
        >>> hole = np.zeros((64, 64), bool)
        >>> hole[30:34, 30:34] = True
        >>> result = wavemend.restore(sky, hole, uncertainty=True)
        >>> sums = [result.draw(seed)[hole].sum() for seed in range(30)]
        >>> bool(15 < np.std(sums) < 45)
        True
        """
        if self.uncertainty is None or self._errors is None:
            raise InputError(
                Note("no-bars", "A draw needs error bars.", "Restore with {uncertainty=True}.")
            )
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
        return self.image + self._errors(self.uncertainty, int(seed))

    def measure(self, labels: Any, apart: Sequence[int] = ()) -> dict[str, np.ndarray]:
        """Return a table with a row for each labelled object, as a dictionary of columns.

        ``labels`` are integers of the image's shape, with 0 for the background. Along the axes
        ``apart``, such as those of channels and time, an object gets a row for each entry.

        The columns are ``label``, ``axis N`` for each of those axes, ``pixels``, ``mean``,
        ``filled_share`` and ``error``. The last is the standard error that the fill gives the
        mean, by `draw`, and is NaN without ``uncertainty=True``.

        Examples
        --------
        >>> import wavemend
        >>> result = wavemend.restore(np.array([[2.0, 2.0], [2.0, np.nan]]))
        >>> result.measure(np.array([[1, 1], [2, 2]]))["filled_share"].tolist()
        [0.0, 0.5]
        """
        return measure(self, labels, apart)
