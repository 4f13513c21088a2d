"""The check for detectors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, Index, whole
from wavemend.core.detector import Detector, PlaneStack
from wavemend.testing.requirements import checking, declared, require

_PLANES = 4


def check_detector(detector: type[Detector] | str, **options: Any) -> None:
    """Check a detector on small stacks: grey and colour, thin, constant, and with gaps.

    `find` must return a boolean array of the window's shape, the same each time. It must mark
    nothing in a constant image, and no more than its ``plausible_share`` of a smooth scene with
    noise.
    """
    cls = declared("detector", detector)
    settings = cls.Options(**options)
    with checking(cls, "in its declaration"):
        require(isinstance(cls.reach, int) and cls.reach >= 0, "reach must be a whole number")
        require(0 < cls.plausible_share <= 1, "plausible_share must be above 0 and at most 1")
    for title, planes, allowed in _stacks(cls.plausible_share):
        with checking(cls, f"on {title}"):
            stack = _stack_of(planes)
            instance, box = cls(stack, settings), whole(stack.shape)
            marks = _marks(instance, (1,), box)
            other = _marks(instance, (2,), box)
            require(np.array_equal(marks, _marks(instance, (1,), box)), "two calls differ")
            require(
                not cls.same_in_every_plane or np.array_equal(marks, other),
                "it is declared same_in_every_plane, but two planes differ",
            )
            share = np.mean(marks & ~np.isnan(planes[1]))
            require(share <= allowed, f"it marks {share:.1%} of an image that has no damage")


def _stacks(plausible_share: float) -> Iterator[tuple[str, np.ndarray, float]]:
    """Yield a title, a stack of (planes, channels, rows, columns), and the share to allow."""
    random = np.random.default_rng(0)
    rows, columns = np.indices((70, 90))
    scene = 100 + 40 * np.sin(rows / 9) * np.cos(columns / 7)
    colour = random.normal(scene, 3, (_PLANES, 3, *scene.shape))
    yield "a grey image", colour[:, :1], plausible_share
    yield "a colour image", colour, plausible_share
    gaps = (random.random(scene.shape) < 0.1) | (columns < 20)
    yield "an image with NaN", np.where(gaps, np.nan, colour[:, :1]), plausible_share
    yield "an image of only NaN", np.full((_PLANES, 1, 20, 30), np.nan), 0
    yield "a constant image", np.full((_PLANES, 1, 50, 60), 7.0), 0
    for height, width in ((1, 1), (1, 40), (40, 2)):
        yield f"shape {height, width}", colour[:, :1, :height, :width], 1
    hit = colour[:, :1].copy()
    hit[1, 0, 30, 40] = hit[:, 0, :, 50] = 1e4
    yield "a damaged image", hit, 1


def _stack_of(planes: np.ndarray) -> PlaneStack:
    def read(plane: Index, box: Box) -> np.ndarray:
        values = planes[plane][(slice(None), *box)].copy()
        values.flags.writeable = False
        return values

    return PlaneStack(planes.shape[:1], (planes.shape[2], planes.shape[3]), read)


def _marks(detector: Detector, plane: Index, box: Box) -> np.ndarray:
    marks, shape = detector.find(plane, box), detector.stack.read(plane, box).shape
    require(isinstance(marks, np.ndarray) and marks.dtype == bool, "find must return booleans")
    require(marks.shape == shape, f"find must return the shape {shape}, not {marks.shape}")
    return marks.copy()
