"""Decorators for the functions that only kernels call.

They get no entry point for Python and no reference counting, which saves compile time.
They cannot allocate, and are cached as part of the kernel that calls them.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

_FLAGS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

#: Widens a narrow field or a literal, for which numba would otherwise compile a function anew.
wide = cast(Callable[[Any], int], np.int64)

helper = numba.njit(**_FLAGS)
inlined = numba.njit(forceinline=True, **_FLAGS)
