"""One plan for the planes of a stack that are alike and lack only a few pixels.

A hold-out would cost such a plane many times its fill. Each is compared with a fixed few planes,
in a fixed order, so the plan that it gets does not depend on which others have been solved.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Index, spread_indices, whole
from wavemend.arrays.cache import Cache
from wavemend.core.jit import kernel
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.window import Stack
from wavemend.tiling.settings import Settings

#: How many planes may lend their plans, and the fewest planes for which that pays.
_LENDERS, _FEWEST_PLANES = 16, 4
#: A plane that lacks a larger share of its samples is worth a hold-out of its own.
_LIGHT = 0.02
#: Alike planes differ by less than these factors in how the steps between pixels grow with
#: distance, which decides the stacking weights, and in the number of lost samples.
_GRAINIER, _MORE_LOST = 1.3, 8
#: The steps are measured on every nth row of a plane that has n² times this many samples.
_SAMPLES = 400


class _Likeness(NamedTuple):
    """A plane's damage, and each channel's level and mean steps to the next and fourth pixel."""

    lost: int
    #: How many lost samples have a lost one below or beside them.
    joined: int
    channels: list[tuple[float, float, float]]

    @classmethod
    def of(cls, plane: Problem) -> "_Likeness | None":
        """Measure a plane, unless it is badly damaged or flat."""
        holes, width = plane.lost.reshape(-1), plane.lost.shape[-1]
        lost = int(np.count_nonzero(holes))
        if not 0 < lost <= _LIGHT * holes.size or width < 8:
            return None
        joined = int(np.count_nonzero(holes[:-width] & (holes[width:] | holes[1 : 1 - width])))
        rows = (slice(None), slice(None, None, int(math.sqrt(plane.lost[0].size / _SAMPLES)) | 1))
        values, known = np.array(plane.samples[rows], float, order="C"), ~plane.lost[rows]
        if plane.ignored is not None:
            known &= ~plane.ignored[rows]
        channels = [_steps(values[c], np.ascontiguousarray(known[c])) for c in range(len(values))]
        measured = all(0 < near < np.inf and far < np.inf for _, near, far in channels)
        return cls(lost, joined, channels) if measured else None

    def resembles(self, other: "_Likeness") -> bool:
        damage = _within(self.lost, other.lost, _MORE_LOST) and self.joined <= 2 * other.joined + 8
        return damage and all(
            _within(far / near, its_far / its_near, _GRAINIER)
            for (_, near, far), (_, its_near, its_far) in zip(
                self.channels, other.channels, strict=True
            )
        )

    def adapt(self, plan: Plan, lender: "_Likeness") -> Plan:
        """Return a lender's plan on the scale that gives this plane its level and roughness."""
        offsets, spans = [], []
        for (level, near, _), (its_level, its_near, _), offset, span in zip(
            self.channels, lender.channels, plan.scale.offsets, plan.scale.spans, strict=True
        ):
            offsets.append(level - (its_level - offset) * (near / its_near))
            spans.append(span * (near / its_near))
        return replace(plan, scale=Scale(tuple(offsets), tuple(spans)))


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
            if its is not None and own.resembles(its) and self._settings.alike(index, lender):
                plan = self._plans.get(lender, partial(self._own_plan, lender))
                if plan is None or lender == index:
                    return plan
                return own.adapt(plan, its) if plan.shareable else None
        return None

    def _measure(self, index: Index) -> _Likeness | None:
        return _Likeness.of(self._stack.read(index, whole(self._stack.shape)))


def _within(one: float, other: float, factor: float) -> bool:
    return one <= factor * other and other <= factor * one


@kernel
def _steps(values: np.ndarray, known: np.ndarray) -> tuple[float, float, float]:
    """Return the mean of the known values, and of their distances from the next and the fourth."""
    level = near = far = count = 0.0
    for y in range(values.shape[0]):
        row, has = values[y], known[y]
        for x in range(row.size - 4):
            all_known = has[x] & has[x + 1] & has[x + 4]
            level += row[x] if all_known else 0.0
            near += abs(row[x + 1] - row[x]) if all_known else 0.0
            far += abs(row[x + 4] - row[x]) if all_known else 0.0
            count += all_known
    return level / count, near / count, far / count
