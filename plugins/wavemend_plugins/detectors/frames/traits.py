"""The few numbers by which planes are compared."""

import numpy as np

#: Where `traits` puts the mean, the level of the darkest parts, and the sizes of the detail.
LEVEL, BLACK, DETAIL = 0, 1, slice(2, None)
_SCALES = 5
# Detail beyond this quantile is cut down to it, so that a few spikes do not count.
_WILD = 0.998
# Fewer differences than this say too little about a scale.
_ENOUGH = 50


def traits(windows: list[np.ndarray]) -> np.ndarray:
    """Return (channels, traits) for windows of (channels, rows, columns); NaN if mostly gaps."""
    return np.array([_of_channel(channel) for channel in np.stack(windows, axis=1)])


def _of_channel(windows: np.ndarray) -> list[float]:
    usable = windows[~np.isnan(windows)]
    if usable.size < windows.size / 2:
        return [np.nan] * (2 + 2 * _SCALES)
    found = [usable.mean(), np.quantile(usable, 0.05)]
    for _ in range(_SCALES):
        # Each direction has its own, since motion blurs only one.
        found += [_size(np.diff(windows, 2, axis)) for axis in (1, 2)]
        windows = windows[:, :-1:2] + windows[:, 1::2]
        windows = windows[:, :, :-1:2] + windows[:, :, 1::2]
    return found


def _size(differences: np.ndarray) -> float:
    sizes = np.abs(differences[~np.isnan(differences)])
    if sizes.size < _ENOUGH:
        return np.nan
    limit = np.quantile(sizes[:: sizes.size // 20_000 | 1], _WILD)
    return float(limit * np.sqrt(np.mean(np.minimum(sizes / limit, 1) ** 2))) if limit else 0.0
