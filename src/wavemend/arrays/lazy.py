"""Arrays that are read piece by piece."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavemend.arrays.boxes import Box, whole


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

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[whole(self.shape)], dtype)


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
