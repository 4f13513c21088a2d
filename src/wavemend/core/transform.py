"""The transform protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavemend.core.component import Component
from wavemend.core.errors import InputError
from wavemend.core.options import option_specs, refuse_unknown

Shape = tuple[int, ...]


class Band(NamedTuple):
    """One band: ``coefficients[band.region]`` of a single plane. Level 1 is the finest.

    The low-pass band is "LL". As in JPEG 2000, "HL" is high-pass along the rows, at the top
    right of the Mallat layout, and "LH" is at the bottom left.
    """

    name: str
    level: int
    region: tuple[Any, ...]


class Transform(Component, ABC):
    """A linear map W from a 2-D image to coefficients, with three more maps derived from it.

    The public maps act on the last two axes, or beside ``channel_axis``; other axes are
    independent. float32 stays float32 and everything else becomes float64. Subclasses implement
    the ``*_plane`` methods, which write one C-contiguous plane's result into ``out``.
    """

    _kind = "transform"

    #: WᵀW = I: an orthogonal transform or, if also redundant, a tight frame.
    tight: ClassVar[bool] = False
    #: More coefficients than pixels, shaped (bands, rows, columns). Lost ones can be filled
    #: only if it is also tight.
    redundant: ClassVar[bool] = False
    #: Transforms of one family are listed together.
    family: ClassVar[str] = ""

    def __init__(self, **options: Any) -> None:
        refuse_unknown(list(options), list(option_specs(self.Options)), f"Transform {self.name!r}")
        self.options = self.Options(**options)

    def __repr__(self) -> str:
        return f"<transform {self.name!r} with {self.options!r}>"

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many pixels from its place a coefficient still has an effect."""

    @abstractmethod
    def bands(self, shape: Shape) -> list[Band]:
        """Return the bands of an image of ``shape`` (rows, columns), the low-pass band first."""

    @abstractmethod
    def forward_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        """Write W image into ``out``."""

    @abstractmethod
    def inverse_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        """Write W⁻¹ coefficients into ``out``."""

    def adjoint_plane(self, coefficients: np.ndarray, out: np.ndarray) -> None:
        """Write Wᵀ coefficients into ``out``. The default holds for tight transforms only."""
        self._require_tight("adjoint_plane")
        self.inverse_plane(coefficients, out)

    def inverse_adjoint_plane(self, image: np.ndarray, out: np.ndarray) -> None:
        """Write W⁻ᵀ image into ``out``. The default holds for tight transforms only."""
        self._require_tight("inverse_adjoint_plane")
        self.forward_plane(image, out)

    def coefficient_shape(self, shape: Shape) -> Shape:
        """Return the shape of the coefficients of an image of ``shape``."""
        return shape

    def image_shape(self, shape: Shape) -> Shape:
        """Return the shape of the image whose coefficients have ``shape``."""
        return shape[-2:]

    def forward(
        self, image: ArrayLike, *, channel_axis: int | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the coefficients of ``image``."""
        return self._map(self.forward_plane, image, True, channel_axis, out)

    def inverse(
        self,
        coefficients: ArrayLike,
        *,
        channel_axis: int | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the image that has these coefficients."""
        return self._map(self.inverse_plane, coefficients, False, channel_axis, out)

    def adjoint(
        self,
        coefficients: ArrayLike,
        *,
        channel_axis: int | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Apply the transpose of `forward`."""
        return self._map(self.adjoint_plane, coefficients, False, channel_axis, out)

    def inverse_adjoint(
        self, image: ArrayLike, *, channel_axis: int | None = None, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Apply the transpose of `inverse`."""
        return self._map(self.inverse_adjoint_plane, image, True, channel_axis, out)

    def _require_tight(self, method: str) -> None:
        if not self.tight:
            raise NotImplementedError(f"{self.name!r} is not tight, so it must define {method}.")

    def _map(
        self,
        plane_map: Callable[[np.ndarray, np.ndarray], None],
        array: ArrayLike,
        from_image: bool,
        channel_axis: int | None,
        out: np.ndarray | None,
    ) -> np.ndarray:
        source = np.asarray(array)
        rank = 3 if self.redundant and not from_image else 2
        if source.dtype.kind not in "biuf":
            raise InputError(f"A transform needs real numbers, not dtype {source.dtype}.")
        if source.ndim < rank + (channel_axis is not None) or source.size == 0:
            raise InputError(f"Shape {source.shape} has too few axes or samples to transform.")
        if channel_axis is not None:
            if not -source.ndim <= channel_axis < source.ndim:
                raise InputError(f"Shape {source.shape} has no axis {channel_axis}.")
            source = np.moveaxis(source, channel_axis, 0)
        single = source.dtype.kind == "f" and source.dtype.itemsize == 4
        source = np.require(source, np.float32 if single else np.float64, ["C", "W", "A"])
        planes, plane = source.shape[:-rank], source.shape[-rank:]
        shape = planes + (self.coefficient_shape(plane) if from_image else self.image_shape(plane))
        if out is None:
            out = np.empty(shape, source.dtype)
        elif (
            (out.shape, out.dtype, channel_axis) != (shape, source.dtype, None)
            or not out.flags.carray
            or np.may_share_memory(out, source)
        ):
            raise InputError(
                f"out must be a separate C-contiguous {source.dtype} array of shape {shape}, "
                "and cannot be combined with channel_axis."
            )
        for index in np.ndindex(planes):
            plane_map(source[index], out[index])
        return out if channel_axis is None else np.moveaxis(out, 0, channel_axis)


def mallat_bands(low_shapes: list[Shape]) -> list[Band]:
    """Return the bands of a Mallat layout, given the image's and each level's low-pass shape."""
    rows, columns = low_shapes[-1]
    bands = [Band("LL", len(low_shapes) - 1, (slice(0, rows), slice(0, columns)))]
    for level in range(len(low_shapes) - 1, 0, -1):
        (rows, columns), (all_rows, all_columns) = low_shapes[level], low_shapes[level - 1]
        top, bottom = slice(0, rows), slice(rows, all_rows)
        left, right = slice(0, columns), slice(columns, all_columns)
        bands += [
            Band("HL", level, (top, right)),
            Band("LH", level, (bottom, left)),
            Band("HH", level, (bottom, right)),
        ]
    return bands
