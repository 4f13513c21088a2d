"""What the neighbouring planes of a stack say about a plane's spikes."""

from collections.abc import Callable

import numpy as np

from wavemend_plugins.detectors.noise import sample_of
from wavemend_plugins.detectors.spikes.chance import LARGEST_DEFECT, grouped
from wavemend_plugins.detectors.spikes.search import SharpPixels

# The planes that are asked; their median ignores a spike in one of them.
_WITNESSES = 4
# The difference from them is searched if it is this much smoother than the plane, at the quantile
# where the scene's detail shows. Otherwise it has only more noise.
_SMOOTHER = 0.9
_DETAIL_QUANTILE = 0.98
# A pixel is new if this part of its height over its surroundings is missing from the others.
_NEW_PART = 0.5
# A group belongs to the scene if more than this share of its pixels are not new.
_LASTING_SHARE = 0.75


def witnesses(plane: tuple[int, ...], counts: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the nearest other planes along the longest axis of the stack."""
    if not counts:
        return []
    axis = int(np.argmax(counts))
    start = max(min(plane[axis] - _WITNESSES // 2, counts[axis] - _WITNESSES - 1), 0)
    places = range(start, min(start + _WITNESSES + 1, counts[axis]))
    return [(*plane[:axis], n, *plane[axis + 1 :]) for n in places if n != plane[axis]]


def change_from(values: np.ndarray, others: list[np.ndarray]) -> np.ndarray | None:
    """Return a plane less the median of the ``others``; None if they are no evidence."""
    if not others:
        return None
    ordered = np.sort(others, axis=0)
    middle = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0) // 2
    change = values - np.take_along_axis(ordered, middle[None], axis=0)[0]
    return change if np.any(np.abs(change) > 0) else None  # copies of one plane show nothing


def stay_in_place(pixels: np.ndarray, values: np.ndarray, change: np.ndarray) -> bool:
    """Return whether most of these bright ``pixels`` are bright in the other planes too."""
    return bool(np.mean(change[pixels] < _NEW_PART * _heights(values, pixels)) > _LASTING_SHARE)


def reconsidered(
    bright: np.ndarray,
    values: np.ndarray,
    change: np.ndarray,
    search: Callable[[np.ndarray], SharpPixels],
) -> np.ndarray:
    """Return the marks ``bright`` without what stays in place, and with what the scene had hidden.

    What is new must still be too sharp for the optics, so a molecule that blinks is left.
    """
    groups, sizes = grouped(bright)
    lasting = change[bright] < _NEW_PART * _heights(values, bright)
    votes = np.bincount(groups[bright], lasting, len(sizes))
    marks = bright & ~((sizes > LARGEST_DEFECT) & (votes > _LASTING_SHARE * sizes))[groups]

    if _detail(change) < _SMOOTHER * _detail(values):
        new = search(change).bright
        heights = _heights(values, new)
        new[new] = (heights > 0) & (change[new] > _NEW_PART * heights)
        marks |= new
    return marks


def _heights(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Return how far the pixels ``where`` lie above the lower quartile of the 5×5 around them."""
    squares = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, mode="reflect"), (5, 5))
    ordered = np.sort(squares[where].reshape(-1, 25), axis=1)
    quartile = np.count_nonzero(~np.isnan(ordered), axis=1) // 4
    return values[where] - ordered[np.arange(len(ordered)), quartile]


def _detail(plane: np.ndarray) -> float:
    steps = np.abs(np.diff(plane, axis=1))
    sample = sample_of(steps) if steps.size else steps
    sample = sample[~np.isnan(sample)]
    return float(np.quantile(sample, _DETAIL_QUANTILE)) if sample.size else np.nan
