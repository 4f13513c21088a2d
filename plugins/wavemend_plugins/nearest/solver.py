"""The nearest method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wavemend.plugin import ScaledProblem, Solver, check_cancelled, run_method
from wavemend_plugins.nearest.indicators import class_indicators
from wavemend_plugins.nearest.kernels import adopt_sources

# The tension of the biharmonic guide. Less carries slanted boundaries further into a hole, and
# lets them swing out in wide ones. Set on random class maps with holes 4 to 40 pixels wide.
_TENSION = 0.01
# How much a source's squared distance counts against it. Among classes it only breaks ties. Among
# continuous values it keeps a third surface from running along the edge between two others.
_PULL_OF_CLASSES, _PULL_OF_VALUES = 1e-7, 1.0
# A sweep carries a source any distance in its own direction, so few are needed.
_MOST_SWEEPS = 12


class Nearest(Solver):
    """Copies of pixels from around the hole, for class maps, labels and depth maps.

    Nothing is averaged. A smooth guide says which pixel to copy: each class's indicator is filled
    biharmonically and the greatest wins, so boundaries run on through the hole and the numbering
    of the classes does not matter. Continuous values are their own guide, so slopes go on and
    steps stay sharp. Known pixels are kept even if they are noisy.
    """

    name = "nearest"
    domains = ("pixels",)
    reach = 24
    keeps_values = True

    def iterate(self, problem: ScaledProblem, regularizer: None) -> Iterator[np.ndarray]:
        if problem.lost.any(axis=0).all():  # no pixel is whole, so each channel is on its own
            pairs = zip(problem.data[:, None], problem.lost[:, None], strict=True)
            yield np.concatenate([_copied(_bare(problem, *pair)) for pair in pairs])
        else:
            yield _copied(_bare(problem, problem.data, problem.lost))


def _bare(problem: ScaledProblem, data: np.ndarray, lost: np.ndarray) -> ScaledProblem:
    """Return an exact problem on the grid of another."""
    return ScaledProblem(data=data, lost=lost, spacing=problem.spacing, origin=problem.origin)


def _copied(problem: ScaledProblem) -> np.ndarray:
    """Return the image in which each lost sample is that of its pixel's source."""
    from scipy.ndimage import distance_transform_edt

    holes = np.asarray(problem.lost.any(axis=0))
    if holes.all() or not holes.any():
        return problem.data.copy()
    closest = distance_transform_edt(
        holes, problem.spacing, return_distances=False, return_indices=True
    )
    sources = np.ravel_multi_index(tuple(closest), holes.shape).astype(np.int64)
    indicators = class_indicators(problem.data, holes, sources)
    marks, pull = problem, _PULL_OF_VALUES
    if indicators is not None:
        lost = np.repeat(holes[None], len(indicators), axis=0)
        marks, pull = replace(problem, data=indicators, lost=lost), _PULL_OF_CLASSES
    guide = run_method(marks, "biharmonic", tension=_TENSION)

    flat = (-1, holes.size)
    data, lost = problem.data.reshape(flat), problem.lost.reshape(flat)
    shape, spacing = np.array((1, *holes.shape)[-3:]), np.array((1.0, *problem.spacing)[-3:])
    order = np.flatnonzero(holes)
    for _ in range(_MOST_SWEEPS):
        check_cancelled()
        arrays = (guide.reshape(flat), data, lost, shape, spacing)
        if not adopt_sources(sources.reshape(-1), order, *arrays, pull):
            break
        order = order[::-1].copy()
    return np.where(lost, data[:, sources.reshape(-1)], data).reshape(problem.shape)
