"""A sample of a whole plane, for what all its blocks must agree on."""

from collections.abc import Callable

import numpy as np

# The sample is a grid of up to this many windows each way, of that side.
_WINDOWS, _SIDE = 4, 160


def overview(
    read: Callable[..., np.ndarray], plane: tuple[int, ...], shape: tuple[int, int]
) -> list[np.ndarray]:
    """Return windows of one size that are spread over a plane, or all of it if it is small."""
    rows, columns = map(_stretches, shape)
    return [read(plane, (down, across)) for down in rows for across in columns]


def _stretches(length: int) -> list[slice]:
    if length <= _WINDOWS * _SIDE:
        return [slice(0, length)]
    starts = np.linspace(0, length - _SIDE, _WINDOWS).astype(int).tolist()
    return [slice(start, start + _SIDE) for start in starts]
