"""The one problem model: some samples of T u survive, and the image u is wanted."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavemend.arrays.boxes import Box
from wavemend.arrays.foreign import as_array, lined_up
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout, guess_channel_axis
from wavemend.core.notes import Note
from wavemend.core.registry import get_transform
from wavemend.core.transform import Transform

LARGEST_NOISE = 1e30


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A damaged image. Build one with `from_pixels`, `from_coefficients` or `from_intervals`.

    It keeps read-only views of the arrays that it is given, and never changes them.

    Attributes
    ----------
    samples : the pixels or coefficients as given; the estimates, for intervals
    lost : True where nothing is known about a sample
    transform : the transform of the coefficients, or None for pixels
    noise : the standard deviation of the noise on the samples, in their own units
    """

    samples: np.ndarray
    lost: np.ndarray
    layout: Layout
    transform: Transform | None = None
    noise: float = 0.0
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    ignored: np.ndarray | None = None
    spacing: tuple[float, ...] = (1.0, 1.0)

    @classmethod
    def from_pixels(
        cls,
        image: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        noise: float = 0.0,
        channel_axis: int | None = None,
        axes: Sequence[int] | None = None,
        ignore: ArrayLike | None = None,
        spacing: Sequence[float] | None = None,
    ) -> "Problem":
        """Describe an image with missing pixels. See `wavemend.inpaint` for the arguments."""
        mask, ignore = lined_up(mask, image), lined_up(ignore, image)
        image = _loaded(image, "image")
        samples = _real(image, "image")
        layout = pixel_layout(samples.shape, mask, channel_axis, axes)
        lost = _lost(image, mask, layout, "mask")
        ignored = None if ignore is None else _marked(ignore, layout, "ignore mask")
        return cls(
            samples=samples,
            lost=_frozen(lost if ignored is None else lost & ~ignored),
            layout=layout,
            noise=checked_noise(noise, samples.dtype),
            ignored=ignored,
            spacing=checked_spacing(spacing, layout),
        )

    @classmethod
    def from_coefficients(
        cls,
        coefficients: ArrayLike,
        lost: ArrayLike | None = None,
        *,
        transform: str | Transform = "cdf97",
        levels: int | None = None,
        noise: float = 0.0,
        channel_axis: int | None = None,
    ) -> "Problem":
        """Describe lost wavelet coefficients. See `wavemend.inpaint_coefficients`."""
        coefficients = _loaded(coefficients, "coefficient array")
        samples = _real(coefficients, "coefficient array")
        transform = coefficient_transform(transform, levels, frames=True)
        layout = layout_behind(samples.shape, channel_axis, transform)
        own = sample_layout(layout, transform)
        return cls(
            samples=samples,
            lost=_frozen(_lost(coefficients, lost, own, "array of lost coefficients")),
            layout=layout,
            transform=transform,
            noise=checked_noise(noise),
        )

    @classmethod
    def from_intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        estimate: ArrayLike | None = None,
        transform: str | Transform = "cdf97",
        levels: int | None = None,
        channel_axis: int | None = None,
    ) -> "Problem":
        """Describe wavelet coefficients that are each known to lie within an interval.

        Equal limits mean a known coefficient, and −inf with +inf a lost one. ``estimate`` is
        the likeliest value of each, by default the centre of its interval.
        """
        low, high = _real(lower, "lower limit"), _real(upper, "upper limit")
        given = None if estimate is None else _real(estimate, "estimate")
        for other in (high, given):
            if other is not None and other.shape != low.shape:
                raise InputError(f"The intervals have two shapes, {low.shape} and {other.shape}.")
        if not (low <= high).all() or np.isposinf(low).any() or np.isneginf(high).any():
            raise InputError("Every interval needs lower <= upper, no NaN, and a finite value.")
        with np.errstate(invalid="ignore"):
            values = low / 2 + high / 2 if given is None else given
        return cls(
            samples=_frozen(np.clip(np.where(np.isfinite(values), values, 0), low, high)),
            lost=_frozen(np.isinf(low) & np.isinf(high)),
            layout=Layout.of(low.shape, channel_axis, None),
            transform=coefficient_transform(transform, levels),
            bounds=(low, high),
        )

    @property
    def unknown(self) -> np.ndarray:
        """True where a sample is lost or only bounded."""
        return self.lost if self.bounds is None else self.bounds[0] < self.bounds[1]

    @property
    def _known(self) -> np.ndarray:
        """True where there is data to fill from."""
        return ~self.lost if self.ignored is None else ~(self.lost | self.ignored)

    @property
    def _wanted(self) -> np.ndarray:
        """True where the result may differ from the samples."""
        if self.noise == 0:
            return self.unknown
        return np.ones(self.lost.shape, bool) if self.ignored is None else ~self.ignored

    def _plane(self, index: tuple[int, ...]) -> "Problem":
        """Return one plane, with its axes in the order (channels, *spatial)."""
        return self._part(
            lambda array: sample_layout(self.layout, self.transform).view(array)[index]
        )

    def _crop(self, box: Box) -> "Problem":
        """Return a box of a plane."""
        return self._part(lambda array: array[:, *box])

    def _part(self, cut: Callable[[np.ndarray], np.ndarray]) -> "Problem":
        samples = cut(self.samples)
        return replace(
            self,
            samples=samples,
            lost=cut(self.lost),
            layout=plane_layout(samples.shape),
            bounds=None if self.bounds is None else (cut(self.bounds[0]), cut(self.bounds[1])),
            ignored=None if self.ignored is None else cut(self.ignored),
        )


def plane_layout(shape: tuple[int, ...]) -> Layout:
    """Return the layout of an array (channels, *spatial)."""
    return Layout(shape, 0, tuple(range(1, len(shape))))


def pixel_layout(
    shape: tuple[int, ...], mask: Any, channel_axis: int | None, axes: Sequence[int] | None
) -> Layout:
    """Return the layout of an image, recognising colour where nothing else can be meant."""
    if channel_axis is None and axes is None:
        channel_axis = guess_channel_axis(shape, None if mask is None else np.shape(mask))
    return Layout.of(shape, channel_axis, axes)


def checked_noise(noise: Any, dtype: np.dtype | None = None) -> float:
    """Return ``noise`` as a float, or raise `InputError`."""
    if not isinstance(noise, numbers.Real) or not 0 <= float(noise) < math.inf:
        raise InputError(f"noise must be a standard deviation of 0 or more, not {noise!r}.")
    limit = (
        256.0**dtype.itemsize * 16 if dtype is not None and dtype.kind in "iu" else LARGEST_NOISE
    )
    if float(noise) > limit:
        text = "{noise=} is {value:g}, which is beyond the limit of {limit:g}."
        advice = "It is a standard deviation in the image's own units."
        raise InputError(Note("bad-option", text, advice, value=noise, limit=limit))
    return float(noise)


def checked_spacing(spacing: Any, layout: Layout) -> tuple[float, ...]:
    """Return the spacing in the order of the array's axes, relative to the finest."""
    if spacing is None:
        return (1.0,) * len(layout.axes)
    steps = np.asarray(spacing)
    if steps.dtype.kind not in "iuf" or steps.shape != (len(layout.axes),):
        raise InputError(f"spacing needs a number for each of {len(layout.axes)} axes: {spacing!r}")
    if not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"spacing must be positive and finite, not {spacing!r}.")
    return tuple((steps[np.argsort(layout.axes)] / steps.min()).tolist())


def layout_behind(shape: tuple[int, ...], channel_axis: int | None, transform: Transform) -> Layout:
    """Return the layout of the image whose coefficients have ``shape``."""
    layout = Layout.of(shape, channel_axis, None)
    if not transform.redundant:
        return layout
    last = layout.channel_axis == len(shape) - 1
    first = len(shape) - 3 - last
    if first < 0 or layout.channel_axis in range(first, first + 3):
        raise InputError(
            f"{transform.name!r} is a redundant frame, so its coefficients need three adjacent "
            f"axes of bands, rows and columns. These have shape {shape}"
            + ("." if channel_axis is None else f" and the channel axis {channel_axis}.")
        )
    image = (*shape[:first], *transform.image_shape(shape[first : first + 3]), *shape[first + 3 :])
    return Layout.of(image, -1 if last else layout.channel_axis, None)


def sample_layout(layout: Layout, transform: Transform | None) -> Layout:
    """Return the layout of an image's samples. A frame's bands count as a third spatial axis."""
    if transform is None or not transform.redundant:
        return layout
    shape, first, channel = layout.shape, layout.axes[0], layout.channel_axis
    shape = (*shape[:first], *transform.coefficient_shape(layout.plane_shape), *shape[first + 2 :])
    channel = -1 if channel is not None and channel > first else channel
    return Layout.of(shape, channel, range(first, first + 3))


def coefficient_transform(
    transform: str | Transform, levels: int | None, *, frames: bool = False
) -> Transform:
    """Return the transform of a coefficient problem, which is redundant only with ``frames``."""
    if not isinstance(transform, Transform):
        transform = get_transform(transform, **({} if levels is None else {"levels": levels}))
    elif levels not in (None, getattr(transform.options, "levels", levels)):
        raise InputError(f"levels={levels} contradicts the given {transform!r}.")
    if transform.redundant and not (frames and transform.tight):
        raise InputError(
            f"{transform.name!r} is redundant{'' if transform.tight else ' and not tight'}. "
            "This needs a transform with one coefficient per pixel, such as 'cdf97'."
        )
    return transform


def _frozen(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def check_real(array: Any, name: str) -> None:
    """Raise `InputError` unless an array, which may be lazy, holds integers or floats."""
    if array.dtype.kind not in "iuf":
        raise InputError(f"The {name} must hold integers or floats, not dtype {array.dtype}.")


def nonzero(mask: np.ndarray, name: str) -> np.ndarray:
    """Return what a mask marks, or raise `InputError`."""
    mask = np.asarray(mask)
    if mask.dtype.kind not in "biuf":
        raise InputError(f"The {name} must hold booleans or numbers, not dtype {mask.dtype}.")
    if mask.dtype.kind == "f" and np.isnan(mask).any():
        raise InputError(f"The {name} contains NaN. Use 0 for known and any other number for not.")
    return mask if mask.dtype == bool else mask != 0


def _loaded(values: Any, name: str) -> Any:
    array = as_array(values, name)
    if hasattr(array, "compute"):
        return array.compute()
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def _real(values: Any, name: str) -> np.ndarray:
    array = np.asarray(as_array(values, name))
    check_real(array, name)
    return _frozen(array)


def _marked(mask: Any, layout: Layout, name: str) -> np.ndarray:
    marked = nonzero(as_array(mask, name), name)
    marked = np.array(marked).reshape(layout.broadcast_shape(marked.shape, name))
    return np.broadcast_to(marked, layout.shape)


def _lost(values: Any, mask: Any, layout: Layout, name: str) -> np.ndarray:
    return lost_samples(values, [] if mask is None else [_marked(mask, layout, name)])


def lost_samples(values: Any, marks: Sequence[np.ndarray], by_value: bool = True) -> np.ndarray:
    """Return what ``marks`` and the array's own mask cover; ``by_value``, NaN and inf too."""
    if type(values) is not np.ndarray:
        marks = [*marks, np.ma.getmaskarray(values)]
    if by_value and values.dtype.kind == "f":
        marks = [*marks, ~np.isfinite(np.asarray(values))]
    return reduce(or_, marks) if marks else np.zeros(values.shape, bool)
