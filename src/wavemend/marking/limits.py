"""The values that a fill may take: within the valid range, and never that of nodata."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.arrays.foreign import equal_to
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.notes import Note
from wavemend.core.problem import Problem
from wavemend.core.scale import to_dtype
from wavemend.io.image import Image

# A declared range is stale, as after a change of units, if this share of the data lies outside it.
_STALE = 0.25
_DISOBEYED = Note(
    "range-not-applied",
    "Much of the data lies outside the valid range that it declares, so fills there were not held "
    "to that.",
    "To set a range, give {valid_range=}.",
)


@dataclass(frozen=True)
class ValidRange:
    """The least and the greatest value of a fill in the image's dtype, by plane and channel."""

    lows: np.ndarray
    highs: np.ndarray
    layout: Layout
    #: Whether the image says so, and not the user.
    declared: bool

    @classmethod
    def of(
        cls, given: Any, image: Image | None, layout: Layout, dtype: np.dtype
    ) -> "ValidRange | None":
        """Return the range that was ``given`` in physical units, or else that of the image."""
        limits: Any = given or (image and not image.classes and image.valid_range)
        if not limits:
            return None
        if given and image and image.scaling:
            scale, offset = image.scaling
            limits = [(limit - np.asarray(offset)) / scale for limit in limits]
            # The rounding of a packed file's scale must not cost the last step.
            limits = limits if dtype.kind == "f" else np.round(limits, 2)
        low, high = np.sort(np.array(limits, float), axis=0)
        lows, highs = _inwards(low, 1, dtype), _inwards(high, -1, dtype)
        if np.any((lows > highs) | (lows > high) | (highs < low)):
            if not given:
                return None
            text = "No value of dtype {dtype} lies within {valid_range=} {low:g} to {high:g}."
            raise InputError(Note("bad-option", text, dtype=dtype, low=given[0], high=given[1]))
        return cls(lows, highs, layout, not given)

    def at(self, plane: Index) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits of a plane, to broadcast against (channels, *spatial)."""
        layout, first = self.layout, (slice(1),) * len(self.layout.axes)
        low, high = (
            layout.view(np.broadcast_to(limit, layout.shape))[plane][:, *first]
            for limit in (self.lows, self.highs)
        )
        return low, high


def confine(
    values: np.ndarray, own: Problem, plane: Index, valid: ValidRange | None, nodata: float | None
) -> tuple[Note, ...]:
    """Hold the new ``values`` of a tile to the range and off nodata, in place; return any note."""
    if valid is None and nodata is None:
        return ()
    changed = own._wanted & (own.lost | (values != own.samples)) if own.noise else own.lost
    high = None
    notes: tuple[Note, ...] = ()
    if valid is not None:
        low, high = valid.at(plane)
        outside = ((own.samples < low) | (own.samples > high)) & own._known
        if valid.declared and np.count_nonzero(outside) > _STALE * np.count_nonzero(own._known):
            high, notes = None, (_DISOBEYED,)
        else:
            np.clip(values, low, high, out=values, where=own._wanted)
    if nodata is not None and (hit := changed & equal_to(values, nodata)).any():
        # The least step will do: up, unless there is no room.
        if values.dtype.kind == "f":
            down = nodata > 0 if high is None else values >= high
            np.nextafter(
                values, np.where(down, -np.inf, np.inf).astype(values.dtype), values, where=hit
            )
        else:
            down = values >= (np.iinfo(values.dtype).max if high is None else high)
            values[hit & down] -= 1
            values[hit & ~down] += 1
    return notes


def checked_range(given: Any) -> tuple[float, float] | None:
    """Return the keyword ``valid_range`` as two floats. None for an end leaves that open."""
    if given is None:
        return None
    try:
        low, high = given
        limits = float(-math.inf if low is None else low), float(math.inf if high is None else high)
        if limits[0] < limits[1] and not isinstance(given, str):
            return limits
    except (TypeError, ValueError):
        pass
    text = "{valid_range=} needs the least value and then a greater one, not {value!r}."
    raise InputError(Note("bad-option", text, value=given))


def _inwards(limit: np.ndarray, way: int, dtype: np.dtype) -> np.ndarray:
    """Return the nearest values of ``dtype`` at or above (1) or below (-1) some limits."""
    limit = np.atleast_1d(limit)
    if dtype.kind != "f":
        return to_dtype(way * np.ceil(way * limit), dtype)
    nearest = to_dtype(limit, dtype)
    beyond = way * (nearest - limit) < 0
    return np.where(beyond, np.nextafter(nearest, dtype.type(way * np.inf)), nearest)
