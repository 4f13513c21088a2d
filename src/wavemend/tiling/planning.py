"""The one search for a plane's plan, from a bounded sample of its windows."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from wavemend.arrays.boxes import Box, Index, Shape, even_grid, scattered, spread_indices
from wavemend.core.driver import apart
from wavemend.core.errors import InputError
from wavemend.core.method import Method
from wavemend.core.notes import EMPTY_PLANE, Note
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.rounding import holds_counts
from wavemend.core.scale import Scale
from wavemend.core.window import Stack, Window
from wavemend.validation.stage import settle

#: The side of the sampled windows, by the number of spatial axes.
SAMPLE_SIDE = {2: 512, 3: 64}
# The sample is at least the first number of windows. It grows up to the second while it has
# fewer damaged ones than the third, and further only while it has none.
_FEWEST, _MOST, _ENOUGH_DAMAGED = 16, 64, 4
#: How many planes along each axis, and anywhere, are asked for data when a plane has none.
_NEAR, _ANYWHERE = 8, 256


def sample_boxes(shape: Shape, step: int, idle: Callable[[Box], bool]) -> Iterator[Box]:
    """Yield the windows of a plane in the order of the search, starting at multiples of ``step``.

    The first few are well spread, and so are the next. Within each lot they go row by row, as a
    file of strips is quickest to read. Of the rest, those that are known to be ``idle`` are all
    alike, and are left out once the search has as many as it would keep.
    """
    grid = even_grid(shape, max(SAMPLE_SIDE[len(shape)], 8 * step), step)
    spread = list(itertools.islice(spread_indices(grid.counts), _MOST))
    yield from map(grid.box, sorted(spread[:_FEWEST]) + sorted(spread[_FEWEST:]))
    seen, idle_ones = set(spread), 0
    for box in (grid.box(index) for index in grid.indices() if index not in seen):
        if not idle(box) or (idle_ones := idle_ones + 1) <= _FEWEST:
            yield box


def search_plan(
    windows: Iterable[Window],
    method: Method,
    stack: Stack,
    *,
    tiled: bool = False,
    brief: bool = False,
) -> Plan | None:
    """Return the plan of a plane, from as many of its windows as it takes; None if it is whole.

    A ``brief`` search also gives None where holes are too rare for it. Any plan that it does give
    is the one that a full search gives.
    """
    lit: list[Window] = []
    damaged: list[Window] = []
    dark: list[Window] = []
    seen = lost = np.array(False)
    for count, window in enumerate(windows, 1):
        problem = window.problem
        has_data = _by_channel(problem._known)
        if has_data.any() and (len(lit) < _FEWEST or (has_data & ~seen).any()):
            lit.append(window)
        seen, lost = seen | has_data, lost | _by_channel(problem.lost)
        kept = damaged if has_data.all() else dark
        if len(kept) < _FEWEST and problem._wanted.any():
            kept.append(window)
        if seen.all() and count >= _FEWEST and len(damaged) >= _ENOUGH_DAMAGED:
            break
        if seen.all() and count >= _MOST and (damaged or dark):
            break
        if brief and count >= _MOST and not dark:
            return None
    if not damaged and not dark:
        return None
    lit += [window for window in damaged if window not in lit]
    empty = lost & ~seen
    if empty.any():
        return _empty_plan(dark[:_ENOUGH_DAMAGED], empty, method, stack)
    scale = Scale.measure([window.problem for window in lit], method.common("data_range"))
    # Where damage is everywhere, every second window tells as much.
    chosen = damaged[:: 1 + (len(damaged) == _FEWEST)] or lit[:1]
    samples = [each.scaled(scale) for window in chosen for each in _as_solved(window, method)]
    plan = settle(scale, samples, method)
    if not method.solver.keeps_values and holds_counts(chosen[0].problem, scale.offsets):
        plan = replace(plan, sparse=True)
    if not tiled or problem.transform is not None:
        return plan
    # Tiles clip their fills to one range.
    thinned = (slice(None, None, 3),) * len(problem.spacing)
    rest = [scale.apply(each.problem._crop(thinned)) for each in lit if each not in chosen]
    lows, highs = np.transpose([sample.extremes for sample in samples + rest], (1, 0, 2))
    extremes = tuple(lows.min(axis=0).tolist()), tuple(highs.max(axis=0).tolist())
    return replace(plan, scale=replace(scale, extremes=extremes))


def _as_solved(window: Window, method: Method) -> list[Window]:
    """Return a window, or parts of it if barriers keep its holes from some of its data."""
    if window.problem.ignored is None or not all(_by_channel(window.problem._known)):
        return [window]
    parts = [part for part in apart(window, method.reach) if not part.cut_off]
    if not any(part.shielded for part in parts):
        return [window]
    parts.sort(key=lambda part: -np.count_nonzero(part.wanted))
    return [part.window for part in parts[:_FEWEST]]


def _by_channel(marked: np.ndarray) -> np.ndarray:
    return np.array([channel.any() for channel in marked])


def _empty_plan(windows: Sequence[Window], empty: np.ndarray, method: Method, stack: Stack) -> Plan:
    """Return the plan of a plane that lacks the channels ``empty``.

    If it cannot be rebuilt it is left, unless no plane has data, which raises `InputError`.
    """
    first = windows[0]
    lit = next((p for p in _around(first.plane, stack) if _by_channel(p._known).all()), None)
    try:
        return _rebuilding(windows, empty, method, lit)
    except InputError as error:
        if lit is None or error.code != EMPTY_PLANE or first.problem.transform is not None:
            raise
        return Plan(method.solver.name, {}, Scale((), ()), notes=(Note.of(error),), left=True)


def _rebuilding(
    windows: Sequence[Window], empty: np.ndarray, method: Method, lit: Problem | None
) -> Plan:
    """Return the plan that takes a plane from the others, of which ``lit`` has data."""
    first = windows[0]
    if lit is not None and first.stack is not None:
        scale = Scale.measure([lit], method.common("data_range"))
        return replace(settle(scale, [w.scaled(scale) for w in windows], method), empty=True)
    what = "pixel" if first.problem.transform is None else "coefficient"
    if empty.all() and lit is None:
        raise InputError(
            f"Every {what} is missing, so there is nothing to fill from. A nonzero mask marks "
            "what is missing; is yours the other way round?"
        )
    channel = "" if empty.all() else f" of channel {np.flatnonzero(empty)[0]}"
    advice = []
    if lit is not None and what == "pixel":
        advice = [
            "To rebuild it, let the default method draw on the other planes.",
            'Or solve in 3-D: {axes="ZYX"}.',
        ]
    raise InputError(Note(EMPTY_PLANE, "Every {what} is missing.", *advice, what=what + channel))


def _around(plane: Index, stack: Stack) -> Iterator[Problem]:
    """Yield some windows of the other planes, the nearest planes first."""
    near = [
        (*plane[:axis], place, *plane[axis + 1 :])
        for distance in range(1, _NEAR + 1)
        for axis, count in enumerate(stack.counts)
        for place in (plane[axis] - distance, plane[axis] + distance)
        if 0 <= place < count
    ]
    for other in itertools.chain(near, itertools.islice(spread_indices(stack.counts), _ANYWHERE)):
        boxes = scattered(stack.shape, SAMPLE_SIDE[len(stack.shape)])
        if other != plane:
            yield from (stack.read(other, box) for box in itertools.islice(boxes, _ENOUGH_DAMAGED))
