"""The size limit that every reader applies before it allocates."""

import math
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from wavemend.core.errors import InputError

MAX_BYTES = 64 << 30
MAX_AXES = 8
#: The limits of an image that is read lazily.
MAX_PLANES, MAX_SAMPLES = 1 << 24, 1 << 44


def check_size(shape: Sequence[int], dtype: DTypeLike) -> int:
    """Return the bytes of an array that a header announces, or refuse to load it whole."""
    size = math.prod(int(length) for length in shape) * np.dtype(dtype).itemsize
    limit, reason = min((MAX_BYTES, "the limit of"), (_memory(), "this computer's memory of"))
    if size > limit:
        raise InputError(
            f"It claims shape {tuple(shape)} of {np.dtype(dtype).name}, {size / 2**30:,.0f} GiB, "
            f"which is more than {reason} {limit / 2**30:.0f} GiB."
        )
    return size


def check_lazy_size(shape: Sequence[int], axes: str) -> None:
    """Refuse an image that is too large even to be streamed."""
    planes = math.prod(n for n, letter in zip(shape, axes, strict=True) if letter not in "YXS")
    if len(shape) > MAX_AXES:
        raise InputError(f"It has {len(shape)} axes, and the limit is {MAX_AXES}.")
    for count, limit, what in (
        (planes, MAX_PLANES, "planes"),
        (math.prod(shape), MAX_SAMPLES, "samples"),
    ):
        if count > limit:
            raise InputError(
                f"It claims shape {tuple(shape)}, {count:,} {what}, and the limit is {limit:,}."
            )


def _memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return MAX_BYTES
