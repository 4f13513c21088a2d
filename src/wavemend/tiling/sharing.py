"""One plan for the planes of a stack that are alike and lack only a few pixels.

A trial would cost such a plane many times its fill. Each is compared with a fixed few planes, in a
fixed order, so the plan that it gets does not depend on which others have been solved.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Index, spread_indices, whole
from wavemend.arrays.cache import Cache
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.window import Stack
from wavemend.tiling.settings import Settings

#: How many planes may lend their plans, and the fewest planes for which that pays.
_LENDERS, _FEWEST_PLANES = 16, 4
#: A plane that lacks a larger share of its samples is worth a trial of its own.
_LIGHT = 0.02
#: Alike planes differ by less than these factors in the steps between pixels, in how those grow
#: with distance, and in the number of lost samples. The first two decide the best blend.
_ROUGHER, _GRAINIER, _MORE_LOST = 1.4, 1.15, 8
#: The steps are measured on about this many samples.
_SAMPLES = 1 << 14


class _Likeness(NamedTuple):
    """For each channel: the level, and the mean steps to the next pixel and to the fourth."""

    level: list[float]
    near: list[float]
    far: list[float]
    lost: int
    #: How many lost samples have a lost one below or beside them.
    joined: int

    @classmethod
    def of(cls, plane: Problem) -> "_Likeness | None":
        """Measure a plane, unless it is badly damaged."""
        lost = np.count_nonzero(plane.lost)
        if not 0 < lost <= _LIGHT * plane.lost.size or plane.lost.shape[-1] < 8:
            return None
        rows = (slice(None), slice(None, None, plane.lost[0].size // _SAMPLES | 1))
        known = plane._crop(rows[1:])._known if rows[1].step > 1 else plane._known
        values = np.where(known, plane.samples[rows], np.nan).reshape(len(known), -1)
        near, far = (np.abs(values[:, lag:] - values[:, :-lag]) for lag in (1, 4))
        count = known[0].size
        near, far = (np.fmax(each, 0).sum(axis=1) / count for each in (near, far))
        level = np.where(known.reshape(values.shape), values, 0).sum(axis=1) / count
        holes, width = plane.lost.reshape(-1), plane.lost.shape[-1]
        joined = np.count_nonzero(holes[:-width] & (holes[width:] | holes[1 : 1 - width]))
        return cls(level.tolist(), near.tolist(), far.tolist(), int(lost), int(joined))

    def resembles(self, other: "_Likeness") -> bool:
        damage = _within(self.lost, other.lost, _MORE_LOST) and self.joined <= 2 * other.joined + 8
        return damage and all(
            _within(near, its_near, _ROUGHER)
            and _within(far * its_near, its_far * near, _GRAINIER)
            and abs(level - its_level) <= 4 * far
            for level, near, far, its_level, its_near, its_far in zip(
                *self[:3], *other[:3], strict=True
            )
        )


class SharedPlans:
    """Lends the plans that ``own_plan`` makes for some planes of a stack to the others."""

    def __init__(
        self, stack: Stack, settings: Settings, own_plan: Callable[[Index], Plan | None]
    ) -> None:
        self._stack, self._settings, self._own_plan = stack, settings, own_plan
        self._lenders = list(itertools.islice(spread_indices(stack.counts), _LENDERS))
        self._likenesses: Cache[_Likeness | None] = Cache(_LENDERS)
        self._plans: Cache[Plan | None] = Cache(_LENDERS)

    def plan_for(self, index: Index, plane: Problem) -> Plan | None:
        """Return the plan of the first lender that resembles a plane; None if it needs its own."""
        if len(self._lenders) < _FEWEST_PLANES or (own := _Likeness.of(plane)) is None:
            return None
        for lender in self._lenders:
            its = self._likenesses.get(lender, partial(self._measure, lender))
            if its is None or not own.resembles(its) or not self._settings.alike(index, lender):
                continue
            plan = self._plans.get(lender, partial(self._own_plan, lender))
            if plan is None or lender == index:
                return plan
            if not plan.shareable:
                return None
            rougher = sum(own.near) / sum(its.near) if sum(its.near) else 1.0
            error = plan.estimated_error
            return replace(plan, estimated_error=error and error * rougher)
        return None

    def _measure(self, index: Index) -> _Likeness | None:
        return _Likeness.of(self._stack.read(index, whole(self._stack.shape)))


def _within(one: float, other: float, factor: float) -> bool:
    return one <= factor * other and other <= factor * one
