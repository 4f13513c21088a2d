"""One hold-out for the planes of a stack that are alike.

A hold-out costs a plane several times its fill. So a fixed few planes lend theirs, in two ways:

- A plane that lacks only a few pixels takes the whole plan of a lender that looks like it.
- In a long series, a plane that the others predict well takes a lender's choice of methods, and
  its error in proportion to how well each is predicted where it is known.

Lenders are asked in a fixed order, so a plane's plan does not depend on which others are solved.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wavemend.arrays.boxes import Index, spread_indices, whole
from wavemend.arrays.cache import Cache
from wavemend.core.jit import kernel
from wavemend.core.method import Method
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.scale import Scale
from wavemend.core.window import Stack
from wavemend.tiling.settings import Settings

#: How many planes may lend their plans, and the fewest planes for which that pays.
_LENDERS, _FEWEST_PLANES = 16, 4
#: A plane that lacks a larger share of its samples needs a plan of its own.
_LIGHT = 0.02
#: Alike planes differ by less than these factors in how the steps between pixels grow with
#: distance, which decides the stacking weights, and in the number of lost samples.
_GRAINIER, _MORE_LOST = 1.3, 8
#: Holes count as lone pixels while at most this many lost samples join another.
_FEW_JOINED = 8
#: The steps are measured on every nth row of a plane that has n² times this many samples.
_SAMPLES = 400
#: A series has a lender of choices for every so many planes, and at least and at most this many.
_EVERY, _FEWEST_CHOICES, _MOST_CHOICES = 8, 2, 6
#: A plane of more pixels takes longer to fill than to hold out.
_LARGEST = 1 << 19
#: A choice serves planes whose misfit, and whose holes' width, is within these factors.
_MISFIT, _WIDER = 1.6, 2.0


class _Likeness(NamedTuple):
    """For each of some planes, its damage and how its channels look."""

    #: How many samples are lost, or 0 if it is badly damaged or flat.
    lost: np.ndarray
    #: How many lost samples have a lost one below or beside them.
    joined: np.ndarray
    #: By plane and channel: the level, and the mean steps to the next and the fourth pixel.
    level: np.ndarray
    near: np.ndarray
    far: np.ndarray

    @classmethod
    def of(cls, planes: Problem, count: int = 1) -> "_Likeness":
        """Measure ``count`` planes, whose channels follow each other."""
        holes, (rows, width) = planes.lost.reshape(-1), planes.lost.shape[1:]
        places, size = np.flatnonzero(holes), holes.size // count
        lost = np.bincount(places // size, minlength=count)
        inner = places[places % size < size - width]
        joined = np.bincount(inner // size, holes[inner + 1] | holes[inner + width], count)
        some = (slice(None), slice(None, None, int(math.sqrt(rows * width / _SAMPLES)) | 1))
        values, known = np.array(planes.samples[some], float, order="C"), ~planes.lost[some]
        if planes.ignored is not None:
            known &= ~planes.ignored[some]
        steps = np.empty((3, len(values)))
        _steps(values, np.ascontiguousarray(known), steps)
        level, near, far = steps.reshape(3, count, -1)
        measured = ((near > 0) & np.isfinite(near) & np.isfinite(far)).all(axis=1)
        usable = measured & (lost <= _LIGHT * size) & (width >= 8)
        return cls(lost * usable, joined, level, np.where(usable[:, None], near, 1), far)

    def resembles(self, one: "_Likeness") -> np.ndarray:
        damage = _within(self.lost, one.lost, _MORE_LOST) & (self.lost > 0)
        damage &= self.joined <= 2 * one.joined + _FEW_JOINED
        return damage & _within(self.far / self.near, one.far / one.near, _GRAINIER).all(axis=1)

    def scale(self, planes: np.ndarray, lender: "_Likeness", its: Scale) -> Scale:
        """Return the scale that gives some planes the level and roughness that a lender has."""
        gains = self.near[planes] / lender.near
        offsets = self.level[planes] - (lender.level - its.offsets) * gains
        return Scale(tuple(offsets.ravel().tolist()), tuple((its.spans * gains).ravel().tolist()))


class Loan(NamedTuple):
    """A lender's plan for some planes, with a scale for all their channels one after another."""

    planes: np.ndarray
    plan: Plan
    #: For each plane, whether its holes are lone pixels, on which nothing far away has any bearing.
    lone: np.ndarray


class SharedPlans:
    """Lends what ``own_plan`` settles for some planes of a stack to the others."""

    def __init__(
        self, stack: Stack, settings: Settings, own_plan: Callable[[Index], Plan | None]
    ) -> None:
        self._stack, self._settings, self._own_plan = stack, settings, own_plan
        self._lenders = list(itertools.islice(spread_indices(stack.counts), _LENDERS))
        method = settings.method()
        self._guided = method.solver(method.solver_options).reads_other_planes()
        self._likenesses: Cache[_Likeness] = Cache(_LENDERS)
        self._widths: Cache[float] = Cache(_LENDERS)
        self._plans: Cache[Plan | None] = Cache(_LENDERS)

    def plan_for(
        self, index: Index, plane: Problem, settle: Callable[[Method], Plan | None]
    ) -> Plan | None:
        """Return a plane's plan, or None if it gets no help. ``settle`` plans it for a method."""
        if len(self._lenders) < _FEWEST_PLANES:
            return None
        if np.count_nonzero(plane.lost) <= _LIGHT * plane.lost.size:
            for loan in self.loans([index], plane):
                return loan.plan
        plan = self._with_choice(index, plane, settle)
        return self._plan(index) if plan is None and index in self._lenders else plan

    def loans(self, indices: Sequence[Index], planes: Problem) -> Iterator[Loan]:
        """Yield whole plans for those of some planes that resemble a lender, each the first's."""
        own = _Likeness.of(planes, len(indices))
        waiting = own.lost > 0
        for lender in self._lenders:
            if not waiting.any():
                return
            its = self._likenesses.get(lender, partial(self._measure, lender))
            found = np.flatnonzero(waiting & own.resembles(its)).tolist()
            alike = np.array([n for n in found if self._settings.alike(indices[n], lender)], int)
            waiting[alike] = False
            if alike.size and (plan := self._plan(lender)) and plan.shareable:
                scale = own.scale(alike, its, plan.scale)
                yield Loan(alike, replace(plan, scale=scale), own.joined[alike] <= _FEW_JOINED)

    def _with_choice(
        self, index: Index, plane: Problem, settle: Callable[[Method], Plan | None]
    ) -> Plan | None:
        """Return a plane's plan for the choice of the first lender that is as well predicted."""
        lenders = self._lenders[: min(math.prod(self._stack.counts) // _EVERY, _MOST_CHOICES)]
        if len(lenders) < _FEWEST_CHOICES or index in lenders or plane.lost[0].size > _LARGEST:
            return None
        if not self._guided or not all(channel.any() for channel in plane._known):
            return None
        own, width, barren = None, _width(plane), 0
        for lender in lenders:
            its_width = self._widths.get(lender, partial(self._width, lender))
            if not (_within(width, its_width, _WIDER) and self._settings.alike(index, lender)):
                continue
            its = self._plan(lender)
            if its is None or its.misfits is None or its.errors is None:
                if (barren := barren + 1) == _FEWEST_CHOICES:
                    break
                continue
            own = own or settle(its.chosen(plane))
            if own is None or own.misfits is None:
                return None
            misfits, its_misfits = np.array(own.misfits), np.array(its.misfits)
            if _within(misfits, its_misfits, _MISFIT).all():
                own = own if own.options == its.options else settle(its.chosen(plane))
                errors = tuple((its.errors * misfits / its_misfits.clip(1e-30)).tolist())
                return own and replace(own, errors=own.errors or errors)
        return None

    def _plan(self, lender: Index) -> Plan | None:
        return self._plans.get(lender, partial(self._own_plan, lender))

    def _read(self, index: Index) -> Problem:
        return self._stack.read(index, whole(self._stack.shape))

    def _width(self, index: Index) -> float:
        return _width(self._read(index))

    def _measure(self, index: Index) -> _Likeness:
        return _Likeness.of(self._read(index))


def _within(one: np.ndarray | float, other: np.ndarray | float, factor: float) -> np.ndarray:
    return np.logical_and(one <= factor * other, other <= factor * one)


def _width(plane: Problem) -> float:
    """Return the area of a plane's holes over the length of their rims."""
    rims = sum(np.count_nonzero(np.diff(plane.lost, axis=axis)) for axis in (1, 2))
    return np.count_nonzero(plane.lost) / (rims + 1)


@kernel
def _steps(values: np.ndarray, known: np.ndarray, out: np.ndarray) -> None:
    """Compute each channel's mean, and its mean distances from the next and the fourth value."""
    for channel in range(values.shape[0]):
        level = near = far = count = 0.0
        for y in range(values.shape[1]):
            row, has = values[channel, y], known[channel, y]
            for x in range(row.size - 4):
                all_known = has[x] & has[x + 1] & has[x + 4]
                level += row[x] if all_known else 0.0
                near += abs(row[x + 1] - row[x]) if all_known else 0.0
                far += abs(row[x + 4] - row[x]) if all_known else 0.0
                count += all_known
        out[0, channel], out[1, channel], out[2, channel] = level / count, near / count, far / count
