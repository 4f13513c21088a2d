"""Splitting an image into planes whose neighbouring samples are comparable."""

from collections.abc import Iterator

import numpy as np

# In a scene, samples two apart differ at least as much as neighbours do. In a colour mosaic,
# neighbours differ more, by at least this factor.
_MOSAIC_RATIO = 1.15
# Fewer differences than this cannot tell a mosaic from chance.
_ENOUGH = 128


def sample_grids(values: np.ndarray) -> Iterator[tuple[int, slice, slice]]:
    """Yield an index for each channel of ``values``, or for its four colours if it is a mosaic."""
    for channel, plane in enumerate(values):
        step = 2 if _alternates(plane) and _alternates(plane.T) else 1
        for row, column in np.ndindex(step, step):
            yield channel, slice(row, None, step), slice(column, None, step)


def _alternates(plane: np.ndarray) -> bool:
    """Return whether the rows go up and down from one sample to the next."""
    # An odd step meets both kinds of row.
    rows = plane[:: len(plane) // 32 | 1]
    near, far = np.abs(rows[:, 1:-1] - rows[:, 2:]), np.abs(rows[:, :-2] - rows[:, 2:])
    usable = ~np.isnan(near + far)
    near, far = near[usable], far[usable]
    if near.size < _ENOUGH:
        return False
    limit = np.quantile(near, 0.9)  # keeps damage from deciding
    ratio = _MOSAIC_RATIO + 3 / np.sqrt(near.size)
    return bool(np.minimum(near, limit).sum() > ratio * np.minimum(far, limit).sum())
