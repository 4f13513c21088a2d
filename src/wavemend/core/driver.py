"""The driver: everything around a method that each would otherwise repeat, for one window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wavemend.arrays.boxes import Box, anywhere, bounding, corner, extent, grown, selector, whole
from wavemend.core import rounding, texture
from wavemend.core.holes import hole_width
from wavemend.core.iteration import Iterate, iterations, textured
from wavemend.core.method import Method
from wavemend.core.notes import Note
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem
from wavemend.core.regularizer import WeightedOptions
from wavemend.core.scale import Scale, ValueScale, to_dtype
from wavemend.core.scaled import ScaledProblem
from wavemend.core.window import Window

#: Told each iterate, with a function that returns the window's image as it stands, if it has one.
Watch = Callable[[Iterate, Callable[[], np.ndarray] | None], None]

_CUT_OFF = Note(
    "cut-off-holes",
    "Some holes have no data on their own side of the ignored pixels. They were filled from beyond "
    "those, and may be further off than estimated.",
)
# What lies beyond a barrier is as unrelated as any other pixel: about this far off, on 0..1.
_UNRELATED = 0.4


@dataclass
class Solution:
    """The restored samples of a box, shaped (channels, *spatial) and in the user's units."""

    values: Any
    #: The error bars, if they were asked for.
    uncertainty: np.ndarray | None = None
    converged: bool = True
    #: Whether the method met its cap far from converging.
    unfinished: bool = False
    #: Whether some of it was solved at a lower resolution.
    coarse: bool = False
    notes: tuple[str, ...] = ()
    #: For each channel, the sum of the squared moves by the texture and their number.
    moves: Any = 0

    def heed(self, part: "Solution") -> None:
        """Take over how the run on a part ended."""
        self.converged &= part.converged
        self.unfinished |= part.unfinished
        self.coarse |= part.coarse
        self.notes = tuple(dict.fromkeys((*self.notes, *part.notes)))
        self.moves = self.moves + part.moves

    def paste(self, box: Box, part: "Solution", source: Box, where: np.ndarray) -> None:
        """Copy the samples ``where`` from the box ``source`` of another solution into ``box``."""
        self.heed(part)
        chosen = selector(where)
        values = part.values[:, *source][chosen]
        if values.dtype != self.values.dtype:
            values = to_dtype(values.astype(float), self.values.dtype)
        self.values[:, *box][chosen] = values
        if part.uncertainty is not None:
            if self.uncertainty is None:
                self.uncertainty = np.zeros(self.values.shape, np.float32)
            self.uncertainty[:, *box][chosen] = part.uncertainty[:, *source][chosen]


def solve_window(window: Window, plan: Plan, watch: Watch | None = None) -> Solution:
    """Return a window's image by the plan of its plane. All that is known exactly is kept."""
    problem = window.problem
    if problem.ignored is None or plan.empty:
        return _solved(window, plan, watch)
    parts = apart(window, plan.chosen(problem).reach)
    if parts[0].window is window:
        return _solved(window, plan, watch)
    solution = Solution(np.array(problem.samples, order="C"))
    for number, part in enumerate(parts):
        solved = _solved(
            part.window, plan, watch and partial(watch_share, watch, number, len(parts))
        )
        if part.cut_off:
            solved.notes += (_CUT_OFF,)
            if solved.uncertainty is not None and not (plan.bars and plan.bars.guided):
                doubt = _UNRELATED * np.reshape(plan.scale.spans, (-1,) + (1,) * len(part.box))
                solved.uncertainty = np.hypot(solved.uncertainty, doubt)
        solution.paste(part.box, solved, whole(extent(part.box)), part.wanted)
    return solution


class Part(NamedTuple):
    """A box of a window, as it is solved for the samples that are ``wanted`` of it."""

    window: Window
    box: Box
    wanted: np.ndarray
    #: Whether data beyond a barrier is kept from it, and whether it has none on its own side.
    shielded: bool = False
    cut_off: bool = False


def apart(window: Window, reach: int) -> list[Part]:
    """Return a window in parts: what lies away from barriers, then the holes on each side."""
    problem, everything = window.problem, whole(window.problem.lost.shape[1:])
    if problem.ignored is None or not problem.ignored.any():
        return [Part(window, everything, problem._wanted)]
    from wavemend.core import barriers  # SciPy is slow to import

    parts, beside = [], np.zeros_like(problem.lost)
    margin = partial(widened_reach, reach, dimensions=len(everything))
    for box, holes, across in barriers.sides(problem, window.origin, margin):
        part, wanted = window.cropped(box), problem.lost[:, *box] & holes
        beside[:, *box] |= wanted
        known, others = part.problem._known, part.problem.lost & ~holes
        own = _ignoring(part.problem, others if across is None else others | across)
        shielded = across is not None and bool((known & across).any())
        if all(channel.any() for channel in known):
            parts.append(Part(replace(part, problem=own), box, wanted, shielded, across is None))
        else:
            alone = np.zeros_like(beside)
            alone[:, *box] = wanted
            parts.append(Part(window.cropped(everything), everything, alone, cut_off=True))
    if not parts:
        return [Part(window, everything, problem._wanted)]
    rest = replace(window, problem=_ignoring(problem, beside))
    wanted = rest.problem._wanted
    return [Part(rest, everything, wanted), *parts] if wanted.any() else parts


def watch_share(watch: Watch, number: int, count: int, state: Iterate, image: object) -> None:
    """Pass on an iterate of one of ``count`` parts, which is no picture of the whole."""
    watch(state._replace(fraction=(number + state.fraction) / count), None)


def _solved(window: Window, plan: Plan, watch: Watch | None) -> Solution:
    problem = window.problem
    method = plan.chosen(problem)
    solver = method.solver(method.solver_options)
    scale = ValueScale.of(problem, plan.scale) if solver.keeps_values else plan.scale
    scaled = window.scaled(scale, plan.state)
    box = _working_box(scaled, method.reach)
    if box != whole(scaled.shape[1:]):
        scaled = scaled.crop(box)
    image_of = partial(_image, window, keeps_coefficients(problem, method), scale, plan.sparse, box)
    for state in iterations(scaled, method, solver):
        if watch is not None:
            watch(state, partial(image_of, state.image))
    prediction, bars = state.image, solver.error_map
    image = textured(scaled, prediction, method.stages)
    solution = Solution(image_of(image), None, state.fraction == 1, solver.unfinished)
    solution.notes = tuple(solver.notes)
    if plan.bars is not None and bars is None:
        bars = plan.bars.of(scaled, prediction)
    if image is not prediction:
        moves, axes = (image - prediction) * scaled.holes, tuple(range(1, image.ndim))
        solution.moves = np.array([np.sum(a, axes, float) for a in (moves**2, scaled.holes)])
        bars = None if bars is None else texture.widened(bars, moves)
    if method.stages.uncertainty:
        solution.uncertainty = _error_bars(problem, plan.scale, box, bars)
    return solution


def _ignoring(problem: Problem, more: np.ndarray) -> Problem:
    return replace(problem, lost=problem.lost & ~more, ignored=problem.ignored | more)


def keeps_coefficients(problem: Problem, method: Method) -> bool:
    """Return whether known coefficients are put back: not with noise, nor a weight in its place."""
    options = method.solver_options
    weighted = isinstance(options, WeightedOptions) and options.weight is not None
    return problem.noise == 0 and (problem.bounds is not None or not weighted)


def widened_reach(reach: int, width: Any, dimensions: int) -> Any:
    """Return how far the surroundings of holes of ``width`` matter, for a method of ``reach``.

    Planar methods may fill wide holes at lower resolutions first, where they see further.
    """
    return np.ceil(reach * np.clip(width / 10, 1, 4 if dimensions == 2 else 1)).astype(int)


def _working_box(problem: ScaledProblem, reach: int) -> Box:
    """Return the box around the holes beyond which nothing matters."""
    shape = problem.shape[1:]
    everything = whole(shape)
    if problem.transform is not None or max(shape) <= 2 * reach:
        return everything
    holes = bounding(anywhere(problem.wanted))
    if holes is None or grown(holes, reach, shape) == everything:
        return everything
    width = hole_width([problem.crop(grown(holes, 1, shape))])
    box = grown(holes, int(widened_reach(reach, width, len(shape))), shape)
    return everything if any(channel.all() for channel in problem.lost[:, *box]) else box


def _image(
    window: Window, exact: bool, scale: Scale, sparse: bool, box: Box, iterate: np.ndarray
) -> np.ndarray:
    """Return the window's image, given an iterate on ``box``."""
    problem = window.problem
    if problem.transform is not None:
        image = scale.undo(iterate)
        image = _consistent(problem, image) if exact else image
        return image.astype(image_dtype(problem.samples.dtype), copy=False)
    image = np.array(problem.samples, order="C")
    for channel, wanted in enumerate(problem._wanted[:, *box]):
        where = selector(wanted)
        fills = scale.undo_channel(iterate[channel][where], channel)
        if sparse and image.dtype.kind != "f":
            starts = np.add(corner(box), window.origin or 0)
            position = [at + start for at, start in zip(np.nonzero(wanted), starts, strict=True)]
            key = (channel, *window.plane)
            fills = rounding.rounded(fills, scale.offsets[channel], position, key)
        image[channel][box][where] = to_dtype(fills, image.dtype)
    return image


def image_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype of the image that has coefficients of ``dtype``."""
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


def _consistent(plane: Problem, image: np.ndarray) -> np.ndarray:
    """Return ``image`` with its coefficients put back within their limits, in float64."""
    assert plane.transform is not None
    coefficients = plane.transform.forward(image)
    if plane.bounds is None:
        return plane.transform.inverse(np.where(plane.lost, coefficients, plane.samples))
    return plane.transform.inverse(np.clip(coefficients, *plane.bounds))


def _error_bars(
    problem: Problem, scale: Scale, box: Box, error_map: np.ndarray | None
) -> np.ndarray:
    """Return a solver's map in the user's units, and 0 where pixels are unchanged."""
    spans = np.reshape(scale.spans, (-1,) + (1,) * len(box))
    with np.errstate(over="ignore"):
        bars = (np.nan if error_map is None else error_map) * spans
        bars = bars.astype(np.float32)
    if problem.transform is not None:
        return np.array(np.broadcast_to(bars, (len(spans), *extent(box))))
    if problem.samples.dtype.kind != "f":
        # An error of over a half is one of a whole step once the fill is rounded.
        bars = np.where(bars > 0.25, np.maximum(bars, 0.5), bars)
    everywhere = np.zeros(problem.samples.shape, np.float32)
    np.copyto(everywhere[:, *box], bars, where=problem._wanted[:, *box])
    return everywhere
