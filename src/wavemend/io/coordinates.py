"""Where the samples of an image lie: along each axis, or in a space such as the sky."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavemend.arrays.limits import check_size

#: The unit of dates.
DATES = "seconds since 1970-01-01"


@dataclass(frozen=True, eq=False)
class Axis:
    """The positions of the samples along one axis.

    Attributes
    ----------
    positions : the centre of each sample, finite and in float64. They may descend, and in
        untidy files they repeat or are out of order.
    unit : as OME-Zarr names it, "degree", or "seconds since 1970-01-01" for dates
    period : after how much positions repeat, as 360 for a longitude
    implied : whether the file gives only the step, so that the origin is a convention
    """

    positions: np.ndarray
    unit: str = ""
    period: float | None = None
    implied: bool = False

    @classmethod
    def regular(cls, start: float, step: float, count: int, unit: str = "", **more: Any) -> "Axis":
        """Return ``count`` evenly spaced positions."""
        check_size((count,), float)
        return cls(start + step * np.arange(count, dtype=float), unit, **more)

    @property
    def step(self) -> float | None:
        """The distance from each position to the next, with its sign, if they are even."""
        count = len(self.positions)
        step = float(self.positions[-1] - self.positions[0]) / max(count - 1, 1)
        even = self.positions[0] + step * np.arange(count)
        # Coordinates are often stored in single precision.
        return step if np.abs(self.positions - even).max() < 0.05 * abs(step) else None

    @property
    def wraps(self) -> bool:
        """Whether the first sample follows the last, or repeats it."""
        if self.period is None or len(self.positions) < 3:
            return False
        span = float(np.ptp(self.positions))
        return abs((self.period - span) * (len(self.positions) - 1) / (span or np.inf) - 0.5) < 1

    def __str__(self) -> str:
        ends: Any = self.positions[[0, -1]]
        if self.unit == DATES:
            first, last = np.datetime_as_string(ends.astype("M8[s]"), "auto")
            return f"{len(self.positions)} from {first} to {last}"
        return f"{len(self.positions)} from {ends[0]:.9g} to {ends[1]:.9g} {self.unit}".rstrip()


@dataclass(frozen=True, eq=False)
class World(ABC):
    """How several axes of an image together lie in a space. Its `str` describes that.

    Attributes
    ----------
    space : such as "earth", "sky" or "patient"; only worlds of one class and space are compared
    axes : the image's axis for each of the world's, or None where it has just one sample
    """

    space: str
    axes: tuple[int | None, ...]

    @abstractmethod
    def indices_in(self, other: Any, indices: np.ndarray) -> np.ndarray:
        """Return where rows of indices along `axes` lie among the samples of another world."""


@dataclass(frozen=True, eq=False)
class Affine(World):
    """Samples whose centres lie at ``matrix @ (*indices, 1)``, with a last row as in nibabel.

    The space "patient" has millimetres towards the right, the front and the head.
    """

    matrix: np.ndarray

    def indices_in(self, other: "Affine", indices: np.ndarray) -> np.ndarray:
        between = np.linalg.solve(other.matrix, self.matrix)
        return indices @ between[:-1, :-1].T + between[:-1, -1]

    def __str__(self) -> str:
        rows = (", ".join(f"{value + 0:.9g}" for value in row) for row in self.matrix[:-1])
        return f"the affine [{'; '.join(rows)}]"


@dataclass(frozen=True, eq=False)
class Swath(World):
    """Samples that each have a latitude and a longitude, in two arrays that may be lazy."""

    latitudes: Any
    longitudes: Any

    def indices_in(self, other: "Swath", indices: np.ndarray) -> np.ndarray:
        ours, theirs = self._degrees(), other._degrees()
        if ours.shape == theirs.shape and np.allclose(ours, theirs, 0, 1e-5, equal_nan=True):
            return indices
        return np.array([_index_of(place, theirs) for place in ours[*indices.T.astype(int)]])

    def _degrees(self) -> np.ndarray:
        return np.stack([np.asarray(self.latitudes), np.asarray(self.longitudes)], axis=-1)

    def __str__(self) -> str:
        first, last = (", ".join(f"{n:.7g}" for n in self._degrees()[at, at]) for at in (0, -1))
        return f"latitudes and longitudes from ({first}) to ({last})"


def _index_of(place: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return where a place lies among others, by the steps around the nearest; NaN outside."""
    offsets = (degrees - place + 180) % 360 - 180
    distances = np.nan_to_num(np.abs(offsets).sum(axis=-1), nan=np.inf)
    row, column = np.unravel_index(distances.argmin(), distances.shape)
    y, x = min(row, len(offsets) - 2), min(column, offsets.shape[1] - 2)
    steps = [offsets[y + 1, x] - offsets[y, x], offsets[y, x + 1] - offsets[y, x]]
    if not np.isfinite(steps).all() or not np.linalg.det(steps):
        return np.full(2, np.nan)
    rest = np.linalg.solve(np.transpose(steps), -offsets[row, column])
    return np.add([row, column], rest) if np.abs(rest).max() < 1 else np.full(2, np.nan)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """All that a file says on where its samples lie. Axes are numbered from 0.

    Attributes
    ----------
    axes : the positions along each axis that has any
    names : the name of each dimension that has one
    world : an affine, a WCS, or a latitude and a longitude for each sample
    crs : the reference system on the earth: WKT, or the attributes of a CF grid mapping
    """

    axes: Mapping[int, Axis] = field(default_factory=dict)
    names: Mapping[int, str] = field(default_factory=dict)
    world: World | None = None
    crs: str | Mapping[str, Any] = ""

    @property
    def wrapping(self) -> tuple[int, ...]:
        """The axes that are periodic, such as a longitude that spans the globe."""
        return tuple(number for number, axis in self.axes.items() if axis.wraps)

    def rearranged(self, order: Sequence[int | None]) -> "Coordinates":
        """Return them for other axes: ``order`` has the old number of each, or None."""
        new: dict[int | None, int] = {old: n for n, old in enumerate(order) if old is not None}
        return replace(
            self,
            axes={new[old]: axis for old, axis in self.axes.items() if old in new},
            names={new[old]: name for old, name in self.names.items() if old in new},
            world=self.world and replace(self.world, axes=tuple(map(new.get, self.world.axes))),
        )

    def fitting(self, shape: Sequence[int]) -> "Coordinates":
        """Return them without the positions that do not suit an array, as after a crop."""
        lengths = dict(enumerate(shape))
        axes = {n: axis for n, axis in self.axes.items() if len(axis.positions) == lengths.get(n)}
        return self if len(axes) == len(self.axes) else replace(self, axes=axes, world=None)
