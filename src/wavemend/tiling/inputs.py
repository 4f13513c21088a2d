"""A problem's arrays, checked but not read, and the size of its tiles."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from wavemend.arrays.lazy import as_array
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.method import Method
from wavemend.core.problem import Problem, checked_spacing, pixel_layout
from wavemend.core.transform import Transform
from wavemend.tiling.bands import follows_grid

SMALLEST_TILE = 16
# The most samples in a tile of the default size, by the number of spatial axes.
_SAMPLES = {2: 1 << 20, 3: 1 << 22}


class Marking(Protocol):
    """Rules that derive a window's holes from its pixels and masks. It must pickle."""

    @property
    def halo(self) -> int:
        """How far from a pixel the rules look."""

    def __call__(
        self, image: np.ndarray, mask: np.ndarray | None, ignore: np.ndarray | None
    ) -> np.ndarray:
        """Return what is missing in a window, which has the whole array's axes."""


@dataclass(frozen=True)
class Inputs:
    """Like a `Problem`, but its arrays may be lazy. They go by the names that errors use."""

    arrays: dict[str, Any]
    layout: Layout
    noise: float
    spacing: tuple[float, ...]
    transform: Transform | None = None
    marking: Marking | None = None

    @classmethod
    def of_pixels(
        cls,
        image: Any,
        mask: Any = None,
        *,
        noise: float = 0.0,
        channel_axis: int | None = None,
        axes: Sequence[int] | None = None,
        ignore: Any = None,
        spacing: Sequence[float] | None = None,
    ) -> "Inputs":
        """Check the arguments of `wavemend.inpaint`."""
        arrays = _arrays({"image": image, "mask": mask, "ignore mask": ignore})
        blank = _blanks(arrays)
        checked = Problem.from_pixels(
            blank["image"], blank.get("mask"), noise=noise, ignore=blank.get("ignore mask")
        )
        layout = pixel_layout(tuple(arrays["image"].shape), arrays.get("mask"), channel_axis, axes)
        return cls(arrays, layout, checked.noise, checked_spacing(spacing, layout))

    @classmethod
    def of_coefficients(
        cls, coefficients: Any, lost: Any, *, channel_axis: int | None, **keywords: Any
    ) -> "Inputs":
        """Check the arguments of `wavemend.inpaint_coefficients`."""
        arrays = _arrays({"image": coefficients, "mask": lost})
        blank = _blanks(arrays)
        checked = Problem.from_coefficients(blank["image"], blank.get("mask"), **keywords)
        layout = Layout.of(tuple(arrays["image"].shape), channel_axis, None)
        return cls(arrays, layout, checked.noise, checked.spacing, checked.transform)

    @classmethod
    def of(cls, problem: Problem) -> "Inputs":
        """Return the arrays of a problem that is in memory."""
        lower, upper = problem.bounds or (None, None)
        given = {"image": problem.samples, "mask": problem.lost, "ignore mask": problem.ignored}
        arrays = _arrays(given | {"lower limit": lower, "upper limit": upper})
        return cls(arrays, problem.layout, problem.noise, problem.spacing, problem.transform)

    @property
    def plane_shape(self) -> tuple[int, ...]:
        """The lengths of the spatial axes."""
        return tuple(self.layout.shape[axis] for axis in sorted(self.layout.axes))

    def tile_side(self, method: Method, tile: Any) -> int:
        """Return the side of the tiles: ``tile`` if it is given, on the coefficients' grid."""
        shape = self.plane_shape
        if tile is not None and (
            not isinstance(tile, numbers.Integral) or int(tile) < SMALLEST_TILE
        ):
            raise InputError(
                f"tile must be a whole number of pixels, {SMALLEST_TILE} or more, not {tile!r}."
            )
        if obstacle := self._obstacle(method):
            if tile is not None and tile < max(shape):
                raise InputError(f"{obstacle}, so it cannot be tiled. Leave tile={tile} out.")
            return max(shape)
        step, margin = 1, method.reach
        if self.transform is not None:
            step = 2 ** self.transform.bands(shape)[0].level
            margin += self.transform.reach
        if tile is not None:
            return -(-int(tile) // step) * step
        axis = self.layout.channel_axis
        channels = 1 if axis is None else self.layout.shape[axis]
        budget = _SAMPLES[len(shape)] / max(channels / 4, 1)
        if math.prod(shape) <= 2 * budget:
            return max(shape)
        side = 64
        # A tile much smaller than its margins would spend its time on them.
        least = max((4 if len(shape) == 2 else 2) * margin, step)
        while side < least or math.prod(min(2 * side, n) for n in shape) <= budget:
            side *= 2
        return side

    def _obstacle(self, method: Method) -> str | None:
        for name, value in method.options.items():
            if isinstance(value, np.ndarray):
                return f"Option {name} is an array for the whole image"
        if self.transform is not None and not follows_grid(self.transform, self.plane_shape):
            return f"Transform {self.transform.name!r} does not halve the image level by level"
        return None


def _arrays(given: dict[str, Any]) -> dict[str, Any]:
    return {
        name: as_array(array, name)
        for name, array in given.items()
        if array is not None or name == "image"
    }


def _blanks(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return a pixel of each array's dtype, for `Problem` to check in its place."""
    return {name: np.zeros((1, 1), array.dtype) for name, array in arrays.items()}
