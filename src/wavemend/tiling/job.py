"""A run as a set of tiles, any of which can be solved alone and anywhere."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, anywhere, corner, grown, whole
from wavemend.arrays.cache import Cache
from wavemend.core.driver import Solution, Watch, image_dtype
from wavemend.core.errors import InputError, WavemendWarning
from wavemend.core.iteration import Iterate
from wavemend.core.method import Method
from wavemend.core.notes import PLANES_LEFT, Note
from wavemend.core.plan import Plan
from wavemend.core.problem import Problem, check_real
from wavemend.core.window import Stack, Window
from wavemend.marking.findings import Account
from wavemend.marking.limits import confine
from wavemend.marking.marked import Marked
from wavemend.tiling import lots
from wavemend.tiling.bands import BandWindow, read_window
from wavemend.tiling.planning import sample_boxes, search_plan
from wavemend.tiling.settings import Settings
from wavemend.tiling.sharing import SharedPlans
from wavemend.tiling.sides import tile_side
from wavemend.tiling.wrapping import Unrolled
from wavemend.validation.draws import Correlation

if TYPE_CHECKING:
    from wavemend.tiling.coefficients import CoefficientPlane
    from wavemend.tiling.pixels import PixelPlane

MOST_TILES = 1 << 24
_MOST_NAMED = 30
#: A lone box is planned from as many pixels around it as it is wide, within these limits, by the
#: number of spatial axes. More give the hold-out room for larger holes, and take longer.
_SURROUNDINGS = {2: (40, 128), 3: (16, 32)}
_COARSE = Note(
    "coarse-fill",
    "A hole too vast for one window was filled at a lower resolution inside, so there is no "
    "estimated error.",
    "To solve it whole, give a larger {tile=}.",
)


@dataclass
class Tally:
    """What is known of a finished tile besides its arrays. All of it can be written as JSON."""

    plane: Index
    tile: Index
    #: How many samples were not known exactly, and how many pixels have such a sample.
    samples: int = 0
    pixels: int = 0
    converged: bool = True
    unfinished: bool = False
    #: The options that its plan settled; None if there was nothing to solve.
    options: dict[str, Any] | None = None
    estimated_error: float | None = None
    #: The same for each channel, with None for one that had nothing to fill.
    channel_errors: tuple[float | None, ...] = ()
    notes: tuple[str, ...] = ()
    #: Whether its plane could not be filled. The first note says why.
    left: bool = False
    #: How many pixels each detector marked, and the share of the signal in them.
    detected: dict[str, int] = field(default_factory=dict)
    accounts: list[Account] = field(default_factory=list)


@dataclass
class Solved:
    """A tile: its box, its problem, and an array (channels, *spatial) for each output.

    In a job that `synthesises`, "image" is a list of (box, coefficients) instead.
    """

    box: Box
    problem: Problem
    outputs: dict[str, Any]
    tally: Tally
    #: How its errors go together, if it has error bars.
    correlation: Correlation | None = None


class Job:
    """The marked image, the method and the tiles of one run. It pickles."""

    def __init__(
        self, marked: Marked, method: str, options: Mapping[str, Any], tile: int | None = None
    ) -> None:
        self.marked, self.layout = marked, marked.layout
        self.shape = marked.layout.plane_shape
        self.settings = Settings(marked, method, options)
        self.side = tile_side(marked, self.settings.method(), tile)
        self.grid = Grid.regular(self.shape, self.side)
        #: Whether each plane is a single tile.
        self.untiled = max(self.grid.counts) == 1
        #: Whether tiles give coefficients, of which `synthesise` makes the pixels.
        self.synthesises = marked.transform is not None and not self.untiled
        #: The number of tiles in all planes.
        self.count = self.layout.plane_count * math.prod(self.grid.counts)
        if self.count > MOST_TILES:
            raise InputError(
                f"An image of shape {self.layout.shape} has {self.count:,} tiles of side "
                f"{self.side}, and the limit is {MOST_TILES:,}. Restore it in parts."
            )
        #: The dtype of each output, by name.
        self.outputs = {"image": image_dtype(marked.dtype) if marked.transform else marked.dtype}
        if self.settings.method().stages.uncertainty:
            self.outputs["uncertainty"] = np.dtype(np.float32)
        self._start = _checked_start(self.settings.method(), self.layout.shape)
        #: Whether a plane that is left is warned of, as nobody will read the notes.
        self.warns = False
        self._unrolled = Unrolled(marked)
        self._left: Cache[bool] = Cache(4096)
        self._shared = None
        solver = self.settings.method().solver(self.settings.method().solver_options)
        if (
            solver.shares_plans()
            and self.untiled
            and marked.transform is None
            and len(self.shape) == 2
        ):
            self._shared = SharedPlans(self._stack, self.settings, self._plan_whole)
        self._plans: Cache[Plan | None] = Cache(64)
        self._planes: Cache[PixelPlane | CoefficientPlane] = Cache(4)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of the first tile in the whole array."""
        box = self.place((0,) * len(self.layout.plane_axes), (0,) * len(self.shape))
        return tuple(part.stop for part in box)

    def place(self, plane: Index, tile: Index) -> Box:
        """Return a tile's box in the whole array."""
        return self.layout.place(plane, self.grid.box(tile))

    def plan(self, plane: Index, brief: bool = False) -> Plan | None:
        """Settle what all tiles of a plane share; see `search_plan`."""

        def search() -> Plan | None:
            transform = self.marked.transform
            step = 1 if transform is None else 2 ** transform.bands(self.shape)[0].level
            boxes = sample_boxes(self.shape, step, partial(self.marked.idle, plane))
            windows = (self.window(plane, box) for box in boxes)
            with _naming(plane):
                method = self.settings.method(plane)
                return search_plan(windows, method, self._stack, tiled=True, brief=brief)

        return self._plans.get((plane, brief), search)

    def solve(
        self, plane: Index, tile: Index, plan: Plan | None = None, watch: Watch | None = None
    ) -> Solved:
        """Solve a tile. ``plan`` saves the search for it, which only a damaged tile needs."""
        box = self.grid.box(tile)
        window = self.window(plane, box)
        own, tally = window.problem, Tally(plane, tile)
        found = self.marked.found(plane, box)
        tally.detected = {kind: _pixels(marked) for kind, marked in found.items()}
        tally.accounts = self.marked.accounts(plane, box)
        if not own._wanted.any():
            plan = None
        elif self.untiled:
            window, opened = self._opened(window)
            settle = partial(self._plan_whole, plane, window)
            plan = (self._shared and self._shared.plan_for(plane, own, settle)) or settle()
        else:
            plan = plan or self.plan(plane)
        if plan is None:
            solution = Solution(self._intact(box, own))
        elif plan.left:
            own, solution = self._leave(tally, own, plan), Solution(own.samples)
        else:
            with _naming(plane):
                if self.untiled:
                    solution = self._unrolled.solve(window, opened, plan, watch)
                else:
                    solver = self._planes.get(plane, partial(self._plane_solver, plane, plan))
                    solution = solver.restore(self._unrolled.placed(box), own, watch)
            self._note(tally, box, own, plan, solution)
        outputs = {"image": solution.values}
        if "uncertainty" in self.outputs:
            bars = solution.uncertainty
            shape = (self.layout.channels, *(part.stop - part.start for part in box))
            outputs["uncertainty"] = np.zeros(shape, np.float32) if bars is None else bars
        correlation = None
        if plan and plan.bars and plan.bars.correlation:
            correlation = replace(plan.bars.correlation, spans=plan.scale.spans)
        return Solved(box, own, outputs, tally, correlation)

    @cached_property
    def lot_size(self) -> int:
        """How many planes `solve_together` is best given; 0 if it would solve none."""
        marked, stages = self.marked, self.settings.method().stages
        size = lots.SAMPLES // (self.layout.channels * math.prod(self.shape))
        plain = not (stages.uncertainty or marked.noise or marked.geometry.periods)
        plain &= stages.texture == "none" and marked.detection is None and self._start is None
        many = min(size, self.layout.plane_count) >= lots.FEWEST
        return size if plain and many and self._shared is not None else 0

    def solve_together(self, planes: Sequence[Index]) -> Iterator[tuple[Solved, Iterate]]:
        """Solve those of some planes that one run can serve; yield each with its last iterate."""
        assert self._shared is not None
        box, tile, count = whole(self.shape), (0,) * len(self.shape), self.layout.channels
        problems = [self.marked.read(plane, box) for plane in planes]
        limits = self.marked.valid_range, self.marked.nodata
        for members, plan, images, last, notes in lots.solve_lots(self._shared, planes, problems):
            options, notes = _plain(plan.options), (*map(self._named, plan.notes), *notes)
            for number, (member, image) in enumerate(zip(members, images, strict=True)):
                own, tally = problems[member], Tally(planes[member], tile, options=options)
                tally.samples = int(np.count_nonzero(own.lost))
                tally.pixels = tally.samples if count == 1 else _pixels(own.lost)
                spans = plan.scale.spans[number * count : (number + 1) * count]
                tally.estimated_error, tally.channel_errors = plan.estimate(0, spans)
                tally.notes = notes + confine(image, own, tally.plane, *limits)
                yield Solved(box, own, {"image": image}, tally), last

    def solve_box(self, plane: Index, box: Box, watch: Watch | None = None) -> Solved:
        """Solve any box of a plane's pixels, by a plan that its `surroundings` settle."""
        if self.untiled and box == whole(self.shape):
            return self.solve(plane, (0,) * len(box), None, watch)
        window, plan = self.window(plane, self.surroundings(box)), None
        if all(channel.any() for channel in window.problem._known):
            with _naming(plane):
                plan = search_plan([window], self.settings.method(plane), self._stack, tiled=True)
        lone = copy.copy(self)
        lone.grid = Grid(tuple((part.start, part.stop) for part in box))
        lone.untiled, lone._planes = False, Cache(1)
        return lone.solve(plane, (0,) * len(box), plan, watch)

    def surroundings(self, box: Box) -> Box:
        """Return the box from which `solve_box` plans."""
        width = min(part.stop - part.start for part in box)
        return grown(box, int(np.clip(width, *_SURROUNDINGS[len(box)])), self.shape)

    def filled(self, plane: Index, box: Box) -> np.ndarray:
        """Return `Marked.filled`, but for a plane that cannot be filled."""

        def left() -> bool:
            plan = self._plan_whole(plane) if self.untiled else self.plan(plane)
            return plan is not None and plan.left

        filled = self.marked.filled(plane, box)
        if self.layout.plane_count == 1 or self.marked.transform is not None or not filled.any():
            return filled
        has_data = all(channel.any() for channel in self.marked.read(plane, box)._known)
        return filled if has_data or not self._left.get(plane, left) else np.zeros_like(filled)

    def window(self, plane: Index, box: Box) -> Window:
        """Return a box of one plane's image, without any margin."""
        read, transform = partial(self.marked.read, plane), self.marked.transform
        start = None if self._start is None else self.layout.view(self._start)[plane]
        if transform is None:
            return Window(read(box), corner(self._unrolled.placed(box)), plane, self._others, start)
        if box == whole(self.shape):
            return Window(replace(read(box), transform=transform), (), plane, None, start)
        return Window(read_window(read, self._bands(box), transform), (), plane)

    def neighbours(self, tile: Index) -> list[Index]:
        """Return the tiles whose coefficients make up the pixels of ``tile``."""
        boxes = self._bands(self.grid.box(tile), margin=True).boxes()
        return sorted({index for box in boxes for index in self.grid.touching(box)})

    def synthesise(self, tile: Index, restored: Any) -> np.ndarray:
        """Return a tile's pixels, given a function for any box of the restored coefficients."""
        assert self.marked.transform is not None
        window = self._bands(self.grid.box(tile), margin=True)
        return self.marked.transform.inverse(window.gather(restored))[:, *window.inner]

    @cached_property
    def _stack(self) -> Stack:
        return Stack(self.layout.plane_counts, self.shape, self.marked.read)

    @cached_property
    def _others(self) -> Stack | None:
        """The stack, if the solver draws on it."""
        method = self.settings.method()
        reads = method.solver(method.solver_options).reads_other_planes()
        return self._unrolled.stack if reads and self.layout.plane_count > 1 else None

    def _plan_whole(
        self, plane: Index, opened: Window | None = None, method: Method | None = None
    ) -> Plan | None:
        with _naming(plane):
            window = opened or self._opened(self.window(plane, whole(self.shape)))[0]
            return search_plan([window], method or self.settings.method(plane), self._stack)

    def _opened(self, window: Window) -> tuple[Window, Box]:
        """Return a whole plane as it is solved, which may be across its seam, and its box."""
        box, plane = whole(self.shape), window.plane
        if not self._unrolled.periods:
            return window, box
        box = self._unrolled.opened(window.problem, self.settings.method(plane).reach)
        start = None if window.start is None else self._unrolled.gathered(window.start, box)
        return replace(self.window(plane, box), start=start), box

    def _leave(self, tally: Tally, own: Problem, plan: Plan) -> Problem:
        """Record that a tile's plane cannot be filled, and return its problem without holes."""
        tally.left, tally.notes = self._left.get(tally.plane, lambda: True), plan.notes
        if self.warns:
            warnings.warn(left_note([tally.plane], plan.notes[0]), WavemendWarning, stacklevel=1)
        return replace(own, lost=np.zeros_like(own.lost), ignored=~own._known)

    def _bands(self, box: Box, margin: bool = False) -> BandWindow:
        transform = self.marked.transform
        assert transform is not None
        return BandWindow(transform, self.shape, box, transform.reach * margin)

    def _intact(self, box: Box, own: Problem) -> Any:
        """Return the image output of a tile that has nothing to solve."""
        if own.transform is None:
            return own.samples
        if self.untiled:
            return own.transform.inverse(own.samples)
        return self._bands(box).owned(own.samples.astype(self.outputs["image"]))

    def _note(self, tally: Tally, box: Box, own: Problem, plan: Plan, solution: Solution) -> None:
        """Count a solved tile, and hold its fills to the values that they may take."""
        parts = self._bands(box).owned(own.unknown) if self.synthesises else [(box, own.unknown)]
        tally.samples = sum(int(np.count_nonzero(part)) for _, part in parts)
        tally.pixels = tally.samples if own.transform or len(own.lost) == 1 else _pixels(own.lost)
        tally.converged, tally.unfinished = bool(solution.converged), solution.unfinished
        tally.notes = (*map(self._named, plan.notes), *solution.notes)
        if solution.coarse:
            tally.notes += (_COARSE,)
        else:
            tally.estimated_error, tally.channel_errors = plan.estimate(solution.moves)
        tally.options = _plain(plan.options)
        limits = self.marked.valid_range, self.marked.nodata
        tally.notes += confine(solution.values, own, tally.plane, *limits)

    def _named(self, note: str) -> str:
        """Return a note with the image's own name for the axis of the stack that it speaks of."""
        if not (isinstance(note, Note) and "stack_axis" in note.fields):
            return note
        axis, letters = self.layout.plane_axes[note.fields["stack_axis"]], self.marked.letters
        name = letters[axis] if letters and letters[axis] != "Q" else axis
        return note.altered(axis=name)

    def _plane_solver(self, plane: Index, plan: Plan) -> "PixelPlane | CoefficientPlane":
        # SciPy is slow to import, and an image that is solved whole does without.
        from wavemend.tiling.coefficients import CoefficientPlane
        from wavemend.tiling.pixels import PixelPlane

        stack, transform = self._unrolled.stack, self.marked.transform
        read = partial(stack.read, plane)
        if transform is None:
            return PixelPlane(read, stack.shape, plan, self.side, plane, self._others)
        return CoefficientPlane(read, self.shape, transform, plan, self.side, plane)


def _checked_start(method: Method, shape: tuple[int, ...]) -> np.ndarray | None:
    start = method.common("start")
    if start is not None:
        check_real(start, "starting image")
        if start.shape != shape or not np.isfinite(start).all():
            text = "{start=} must be an image of shape {shape} without NaN or inf."
            given = "This one has shape {given}."
            raise InputError(Note("bad-option", text, given, shape=shape, given=start.shape))
    return start


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if not isinstance(value, np.ndarray)}


def _pixels(marked: np.ndarray) -> int:
    return int(np.count_nonzero(anywhere(marked)))


def left_note(planes: Sequence[Index], cause: str) -> Note:
    """Return the note that names the planes which could not be filled, with the first's cause."""
    names = [str(plane if len(plane) > 1 else plane[0]) for plane in planes[:_MOST_NAMED]]
    names += [f"and {len(planes) - len(names):,} more"] if len(planes) > len(names) else []
    text = "Plane {names} was" if len(planes) == 1 else "Planes {names} were"
    text += " left unfilled. {cause}"
    return Note(PLANES_LEFT, text, names=", ".join(names), count=len(planes), cause=Note.of(cause))


@contextmanager
def _naming(plane: Index) -> Iterator[None]:
    """Say in which plane of a stack an `InputError` arose."""
    try:
        yield
    except InputError as error:
        if not plane:
            raise
        where = ", ".join(map(str, plane))
        raise InputError(Note.of(error).within("In plane {plane}: {cause}", plane=where)) from None
