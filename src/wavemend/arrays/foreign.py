"""Other libraries' arrays, with the masks and fill values that they carry."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavemend.arrays.lazy import is_a, is_lazy
from wavemend.core.errors import InputError


def as_array(values: Any, name: str) -> Any:
    """Return a lazy array or a NumPy array, masked where its own library calls it missing."""
    if is_a(values, "xarray", "DataArray"):
        markers = [values.attrs.get(key, ()) for key in ("_FillValue", "missing_value")]
        numbers = [m for each in markers for m in np.ravel(each).tolist() if not isinstance(m, str)]
        array = as_array(values.data, name)
        if not numbers:
            return array
        if is_lazy(array):
            return array.map_blocks(_masked_at, numbers, dtype=array.dtype)
        return _masked_at(array, numbers)
    if is_a(values, "astropy.utils.masked", "Masked"):
        return np.ma.MaskedArray(np.asarray(values.unmasked), values.mask)
    if is_a(values, "astropy.nddata", "NDData"):
        array = as_array(values.data, name)
        return array if values.mask is None else np.ma.MaskedArray(array, values.mask != 0)
    if is_lazy(values):
        if any(math.isnan(length) for length in values.shape):
            raise InputError(
                f"The {name} has chunks of unknown size. Call its compute_chunk_sizes()."
            )
        return values
    try:
        return values if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError as error:
        raise InputError(f"The {name} is not an array: {error}") from None


def lined_up(mask: Any, image: Any) -> Any:
    """Return a mask that shares dimension names with ``image`` in the image's order and shape."""
    named = all(is_a(each, "xarray", "DataArray") for each in (mask, image))
    if not named or not set(mask.dims) <= set(image.dims):
        return mask
    for dim in mask.dims:
        if mask.sizes[dim] != image.sizes[dim]:
            raise InputError(
                f"The mask has {mask.sizes[dim]} entries along {dim!r}, and the image has "
                f"{image.sizes[dim]}."
            )
        ours, theirs = mask.indexes.get(dim), image.indexes.get(dim)
        labelled = ours is not None and theirs is not None and ours.is_unique
        if labelled and not ours.equals(theirs) and set(ours) == set(theirs):
            mask = mask.sel({dim: theirs})
    return mask.variable.set_dims(dict(image.sizes)).data


def equal_to(samples: np.ndarray, value: float) -> np.ndarray:
    """Return where ``samples`` hold a marker, which may be written with other digits."""
    if samples.dtype.kind != "f":
        return samples == (int(value) if float(value).is_integer() else value)
    if np.isnan(value):
        return np.isnan(samples)
    # The largest floats are common markers, and mostly quoted rounded, as -3.40282e38.
    largest = np.finfo(samples.dtype).max
    with np.errstate(over="ignore"):
        found = samples == samples.dtype.type(value)
    if abs(abs(value) / float(largest) - 1) < 1e-5:
        found |= samples == (largest if value > 0 else -largest)
    return found


def _masked_at(array: np.ndarray, markers: Sequence[float]) -> np.ndarray:
    found = [equal_to(np.asarray(array), marker) for marker in markers]
    return np.ma.MaskedArray(array, np.logical_or.reduce(found))
