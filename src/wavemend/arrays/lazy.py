"""Arrays that are read piece by piece."""

import math
import sys
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.core.errors import InputError


class Windowed:
    """Base of our own lazy arrays, which return NumPy arrays for a tuple of slices."""

    shape: tuple[int, ...]
    dtype: np.dtype
    #: The shape of the pieces that are decoded whole, or None if any box is as cheap as another.
    chunks: tuple[int, ...] | None = None

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of samples."""
        return math.prod(self.shape)

    def __getitem__(self, box: Box) -> np.ndarray:
        raise NotImplementedError


def is_a(value: Any, module: str, name: str) -> bool:
    """Test for a class without importing its module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def unwrapped(array: Any) -> Any:
    """Return the dask array inside an xarray, and anything else as it is."""
    labelled = is_a(array, "xarray", "DataArray") and array.chunks is not None
    return array.data if labelled else array


def is_lazy(array: Any) -> bool:
    """Return whether ``array`` is read piece by piece: a dask or zarr array, or one of ours."""
    array = unwrapped(array)
    return (
        isinstance(array, Windowed)
        or is_a(array, "dask.array", "Array")
        or is_a(array, "zarr", "Array")
    )


def as_array(values: Any, name: str) -> Any:
    """Return a lazy array as it is, and anything else as a NumPy array."""
    if not is_lazy(values):
        try:
            return np.asanyarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
        except ValueError as error:
            raise InputError(f"The {name} is not an array: {error}") from None
    if any(math.isnan(length) for length in values.shape):
        raise InputError(f"The {name} has chunks of unknown size. Call its compute_chunk_sizes().")
    return unwrapped(values)
