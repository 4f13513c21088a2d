"""The neighbourhoods around an image's peaks, and the prediction of a pixel from the most similar.

The constants were set on columns through the stars of real and simulated skies. Each can change by
half with no clear effect on the error of the stars' flux.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavemend.plugin import ScaledProblem, check_cancelled

_STEPS = np.arange(-2, 3)
_SIDE, _SIZE = len(_STEPS), len(_STEPS) ** 2
#: In the distance between neighbourhoods, near pixels count the most.
_NEARNESS = (1 + np.add.outer(_STEPS**2, _STEPS**2).ravel().astype(np.float32)) ** -0.5
# A peak stands this many times the typical step between pixels above its surroundings.
_PROMINENT = 8
_MOST_PEAKS, _ANALOGUES = 60, 150
# The penalty on the regression's slopes, and the weight of the contrast in the distance.
_RIDGE, _CONTRAST = 1e-3, np.float32(0.1)
_BATCH = 256


@dataclass(frozen=True)
class Library:
    """Whole neighbourhoods as rows: each of the eight mirror images of all, in turn."""

    patches: np.ndarray
    #: The least contrast that a neighbourhood needs to be more than noise.
    contrast: float

    @classmethod
    def of(cls, samples: Sequence[ScaledProblem], channel: int) -> "Library":
        """Collect the neighbourhoods of the highest peaks and of the pixels beside them."""
        planes = [(sample.data[channel], sample.lost[channel]) for sample in samples]
        steps = [np.abs(np.diff(np.where(lost[::8], np.nan, data[::8]))) for data, lost in planes]
        known = np.concatenate([*(each[np.isfinite(each)] for each in steps), [0.0]])
        # Most pixels of a photon count may be equal.
        contrast = _PROMINENT * max(np.median(known), 0.3 * known.clip(max=1).mean(), 1e-6)
        values, heights = map(
            np.concatenate, zip(*(_peaks(*p, contrast) for p in planes), strict=True)
        )
        squares = values[np.argsort(-heights, stable=True)[: _SIZE * _MOST_PEAKS]].reshape(
            -1, _SIDE, _SIDE
        )
        mirrored = [np.rot90(a, n, (1, 2)) for a in (squares, squares[:, ::-1]) for n in range(4)]
        return cls(np.concatenate(mirrored).reshape(-1, _SIZE), float(contrast))

    def predict(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Return the centres of neighbourhoods that all have the pixels ``known``."""
        own, levels, sizes = _shapes(values[:, known], _NEARNESS[known])
        theirs, their_levels, their_sizes = _shapes(self.patches[:, known], _NEARNESS[known])
        centres = (self.patches[:, _SIZE // 2] - their_levels) / their_sizes
        count, originals = min(_ANALOGUES, len(theirs) // 2), len(theirs) // 8
        fills, their_logs = np.empty(len(own), np.float32), np.log(their_sizes)
        for start in range(0, len(own), _BATCH):
            check_cancelled()
            part = slice(start, start + _BATCH)
            fainter = their_logs - np.log(sizes[part, None])
            distances = 2 - 2 * own[part] @ theirs.T + _CONTRAST * fainter**2
            # A pixel that is held out must not be predicted from itself, nor from its mirror image.
            itself = (distances[:, :originals] < 1e-5) & (np.abs(fainter[:, :originals]) < 1e-5)
            distances[np.tile(itself, 8)] = np.inf
            nearest = np.argpartition(distances, count, axis=1)[:, :count]
            gaps, fainter = (
                np.take_along_axis(a, nearest, 1) for a in (distances.clip(0), fainter)
            )
            # A fainter analogue has more noise in its shape.
            weights = np.exp(fainter.clip(max=0)) / (gaps + np.median(gaps, 1)[:, None] + 1e-9) ** 2
            fills[part] = _regressed(theirs[nearest], centres[nearest], weights, own[part])
        # A peak adds to its background, however the regression extrapolates.
        return np.maximum(levels + sizes * fills, values[:, known].min(axis=1))


def neighbourhoods(
    data: np.ndarray, lost: np.ndarray, y: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values around some pixels as rows, and which of them are lost or outside."""
    rows, columns = y[:, None, None] + _STEPS[:, None], x[:, None, None] + _STEPS
    inside = rows.clip(0, data.shape[0] - 1), columns.clip(0, data.shape[1] - 1)
    gone = lost[inside] | (inside[0] != rows) | (inside[1] != columns)
    return data[inside].reshape(len(y), _SIZE), gone.reshape(len(y), _SIZE)


def _peaks(data: np.ndarray, lost: np.ndarray, contrast: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the whole neighbourhoods of the pixels around each peak, and the peak's height."""
    y, x = np.nonzero(data[1:-1, 1:-1] > np.median(data[::5, ::5]) + contrast)
    for down, right in product(range(3), repeat=2):
        top = data[y + 1, x + 1] >= data[y + down, x + right]
        y, x = y[top], x[top]
    heights = np.ptp(neighbourhoods(data, lost, y + 1, x + 1)[0], axis=1)
    best = np.argsort(-heights, stable=True)[: min(2 * _MOST_PEAKS, np.sum(heights > contrast))]
    around = np.indices((_SIDE, _SIDE)).reshape(2, 1, -1) - 1
    y, x = (y[best, None] + around[0]).ravel(), (x[best, None] + around[1]).ravel()
    values, gone = neighbourhoods(data, lost, y, x)
    whole = ~gone.any(axis=1)
    return values[whole], heights[best].repeat(_SIZE)[whole]


def _shapes(values: np.ndarray, nearness: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows less their background, weighted and of length 1, with those two figures."""
    levels = np.sort(values, axis=1)[:, values.shape[1] // 10]
    shapes = (values - levels[:, None]) * nearness
    sizes = np.linalg.norm(shapes, axis=1) + np.float32(1e-12)
    return shapes / sizes[:, None], levels, sizes


def _regressed(
    rows: np.ndarray, targets: np.ndarray, weights: np.ndarray, queries: np.ndarray
) -> np.ndarray:
    """Return for each query the prediction of a weighted ridge regression on its own rows."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    middle = np.einsum("nk,nkj->nj", weights, rows)
    rows = rows - middle[:, None]
    weighted = (rows * weights[..., None]).swapaxes(1, 2)
    normal = (weighted @ rows).astype(float)
    ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2) + 1e-9
    normal += ridge[:, None, None] * np.eye(rows.shape[2])
    slopes = np.linalg.solve(normal, weighted @ targets[..., None])[..., 0]
    return np.sum(weights * targets, axis=1) + np.sum(slopes * (queries - middle), axis=1)
