"""An image with all that marks it, from which any window can be read as a problem."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.arrays.boxes import Box, Grid, Index, extent, whole, within
from wavemend.arrays.cache import Cache
from wavemend.arrays.lazy import StoredArray
from wavemend.arrays.sources import PlaneMap, Source
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.notes import Note
from wavemend.core.problem import Problem, lost_samples, nonzero, plane_layout, sample_layout
from wavemend.core.transform import Transform
from wavemend.marking.alpha import check_alpha, least_opaque
from wavemend.marking.findings import Account, Findings
from wavemend.marking.gaps import in_long_gaps
from wavemend.marking.geometry import Geometry, runs
from wavemend.marking.limits import ValidRange
from wavemend.marking.rules import NEEDS_MASK, Rules, grown_by, with_value

if TYPE_CHECKING:
    from wavemend.marking.detection import Detection
    from wavemend.marking.selection import Selection

MOST_PLANES = 1 << 24

#: A window's samples, what is missing, and what is ignored.
_Marks = tuple[np.ndarray, np.ndarray, np.ndarray | None]


@dataclass(eq=False, kw_only=True)
class Marked:
    """Like a `Problem`, but its arrays may be lazy and its holes follow from rules. It pickles.

    The stages add up in this order: what is given (the image's own gaps, masks, marker values and
    alpha), what detectors find, the choice among whole holes and gaps, and growth.
    """

    #: An array, which may be masked or have masked windows.
    samples: Any
    layout: Layout
    masks: Sequence[Any] = ()
    ignores: Sequence[Any] = ()
    rules: Rules = field(default_factory=Rules)
    noise: float = 0.0
    spacing: tuple[float, ...] = (1.0, 1.0)
    transform: Transform | None = None
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    #: Returns what the file calls missing, given a box of the whole array and its values.
    gaps: Callable[[Box, np.ndarray], np.ndarray] | None = None
    #: Whether the last channel is 0 where a map has no data; unless marked, that is ignored.
    has_collar: bool = False
    #: Returns where values are codes, such as for land; unless marked, those are ignored.
    reserved: Callable[[np.ndarray], np.ndarray] | None = None
    #: What serves as alpha in place of the last channel.
    infrared: Any = None
    #: Whether the values are classes, which are never averaged.
    classes: bool = False
    #: The value that would make a fill missing again.
    nodata: float | None = None
    #: Pixels that were already estimated when the image was read.
    estimated: Any = None
    #: A letter for each axis, or "" if they have no names.
    letters: str = ""
    #: Whether the first three channels are a colour, of which a marker value must match all.
    colour: bool = False
    geometry: Geometry = field(default_factory=Geometry)
    valid_range: ValidRange | None = None

    def __post_init__(self) -> None:
        layout = self._sample_layout = sample_layout(self.layout, self.transform)
        rules = self.rules
        if layout.plane_count > MOST_PLANES:
            raise InputError(
                f"An image of shape {layout.shape} has {layout.plane_count:,} planes, and the "
                f"limit is {MOST_PLANES:,}. Restore it in parts."
            )
        if rules.invert_mask and not self.masks:
            raise InputError(NEEDS_MASK)
        self.dtype = np.dtype(self.samples.dtype)
        self.notes: list[str] = []
        self._samples = Source(self.samples, layout)
        self._masks = [Source(mask, layout, "mask") for mask in self.masks]
        self._ignores = [Source(mask, layout, "ignore mask") for mask in self.ignores]
        self._bounds = [Source(limit, layout) for limit in self.bounds or ()]
        self._estimated = None if self.estimated is None else Source(self.estimated, layout)
        self._markers = rules.markers(layout.channels, self.colour)
        self._opaque = None
        self._infrared = (
            None if self.infrared is None else Source(self.infrared, layout, "infrared")
        )
        if rules.mask_from_alpha:
            if self._infrared is None:
                check_alpha(layout)
            self._opaque, noisy = least_opaque(self._infrared or self._samples, layout)
            if noisy:
                text = "The alpha is noisy: below {level:.6g} counts as missing."
                self.notes.append(Note("noisy-alpha", text, level=self._opaque))
        self.detection: Detection | None = None
        self._found: Cache[dict[str, np.ndarray]] = Cache(4)
        if rules.detectors:
            from wavemend.marking import detection

            # The slices of a volume are searched as a stack.
            counts = (*layout.plane_counts, *layout.plane_shape[:-2])
            rows, columns = layout.plane_shape[-2:]
            self.detection = detection.Detection(
                rules.detectors, rules.detector_options, self._slice, counts, (rows, columns)
            )
        self._blank_is_lost: list[bool | None] = []
        self.selection: Selection | None = None
        if rules.selects:
            from wavemend.marking import selection  # SciPy is slow to import

            self.selection = selection.Selection(
                self._damaged,
                layout,
                rules.max_hole_size,
                rules.enclosed_only,
                self._uniformly_lost,
            )

    @classmethod
    def of(cls, problem: Problem) -> "Marked":
        """Return a problem that is in memory."""
        if not isinstance(problem, Problem):
            raise InputError(f"solve needs a wavemend.Problem, not {type(problem).__name__}.")
        return cls(
            samples=problem.samples,
            layout=problem.layout,
            masks=[problem.lost],
            ignores=[] if problem.ignored is None else [problem.ignored],
            noise=problem.noise,
            spacing=problem.spacing,
            transform=problem.transform,
            bounds=problem.bounds,
        )

    def read(self, plane: Index, box: Box) -> Problem:
        """Return a box of one plane's samples, as a problem without a transform.

        The box may pass the ends of a periodic axis.
        """
        if len(box) < len(self._sample_layout.axes):  # the image of a frame is never cut
            box = whole(self._sample_layout.plane_shape)
        grow = self.rules.grow
        wide = self.geometry.grown(box, grow, self.layout.plane_shape) if grow else box
        samples, lost, ignored = self._chosen(plane, wide)
        if grow:
            inner = (slice(None), *within(box, wide))
            samples, lost = samples[inner], grown_by(lost, grow)[inner]
            if ignored is not None:
                ignored = ignored[inner]
                lost &= ~ignored
        lower, upper = [limit.read(plane, box) for limit in self._bounds] or (None, None)
        return Problem(
            samples=samples,
            lost=lost,
            layout=plane_layout(samples.shape),
            noise=self.noise,
            bounds=None if lower is None or upper is None else (lower, upper),
            ignored=ignored,
            spacing=self.spacing,
        )

    def lost(self, plane: Index, box: Box) -> np.ndarray:
        """Return the samples of a box that are to be filled."""
        return self.read(plane, box).lost

    def filled(self, plane: Index, box: Box) -> np.ndarray:
        """Return the samples of a box whose restored values are estimates."""
        unknown = self.read(plane, box).unknown
        return unknown if self._estimated is None else unknown | self._estimated.read(plane, box)

    def ignored(self, plane: Index, box: Box) -> np.ndarray:
        """Return the samples of a box that are neither filled nor used."""
        problem = self.read(plane, box)
        return np.zeros_like(problem.lost) if problem.ignored is None else problem.ignored

    def found(self, plane: Index, box: Box) -> dict[str, np.ndarray]:
        """Return what each detector finds in a box."""
        if self.detection is None:
            return {}
        key = plane, tuple((part.start, part.stop) for part in box)
        return self._found.get(key, partial(self._find, plane, box))

    def detected(self, plane: Index, box: Box) -> np.ndarray:
        """Return what any detector finds in a box."""
        return np.logical_or.reduce(list(self.found(plane, box).values()))

    def accounts(self, plane: Index, box: Box) -> list[Account]:
        """Return the detectors' accounts of a box; boxes that share no pixel share none."""
        if self.detection is None:
            return []
        depths = [()] if len(box) == 2 else [(z,) for z in range(box[0].start, box[0].stop)]
        return [a for z in depths for a in self.detection.accounts((*plane, *z), box[-2:])]

    def idle(self, plane: Index, box: Box) -> bool:
        """Say without reading whether a box has nothing to solve, as where chunks are absent."""
        wide = self._with_margin(box, self.rules.grow)
        lost = None if self.noise else self._uniformly_lost(plane, wide)
        if lost and self.selection is not None:
            return bool(self.selection.uniformly_unwanted(plane, wide))
        return lost is False

    def _uniformly_lost(self, plane: Index, box: Box) -> bool | None:
        """Say whether a blank box is damaged; None if it is not known to be blank."""
        sparse = isinstance(self.samples, StoredArray) and self.samples.blank is not None
        if not sparse or self.transform is not None:
            return None
        if self.detection is not None and (self.layout.plane_count > 1 or len(box) > 2):
            return None  # a detector may compare a plane with the others
        wide = self._with_margin(box, self.detection.reach if self.detection else 0)
        sources = (self._samples, *self._masks, *self._ignores)
        if not all(source.is_blank(plane, wide) for source in sources):
            return None
        if not self._blank_is_lost:
            lost = self._damaged(plane, tuple(slice(part.start, part.start + 1) for part in box))
            self._blank_is_lost.append(bool(lost.any()) if lost.any() == lost.all() else None)
        return self._blank_is_lost[0]

    def _with_margin(self, box: Box, margin: int) -> Box:
        """Return a box with a margin. If that crosses an edge, it may wrap, and takes the axis."""
        return tuple(
            slice(0, n)
            if part.start < margin or part.stop + margin > n
            else slice(part.start - margin, part.stop + margin)
            for part, n in zip(box, self.layout.plane_shape, strict=True)
        )

    def no_findings(self) -> Findings:
        """Return an empty sum of what the detectors find in this image."""
        return Findings(self.rules.detectors, math.prod(self.layout.shape) // self.layout.channels)

    def search(self, into: np.ndarray | None = None) -> Findings:
        """Return what the detectors find in the whole image, and mark it in ``into``."""
        findings, layout = self.no_findings(), self.layout
        blocks = Grid.regular(layout.plane_shape, 1024 if len(layout.axes) == 2 else 128)
        for plane, box in ((p, blocks.box(b)) for p in layout.planes() for b in blocks.indices()):
            found = self.found(plane, box)
            counts = {kind: int(np.count_nonzero(each.any(axis=0))) for kind, each in found.items()}
            findings.add(counts, self.accounts(plane, box))
            if into is not None:
                layout.view(into)[plane][:, *box] = self.detected(plane, box)
        return findings

    @cached_property
    def left_alone(self) -> tuple[int, int]:
        """How many holes the rules leave alone, and their pixels."""
        if self.selection is None and self.rules.max_gap is None:
            return 0, 0
        from wavemend.marking.selection import census

        if self.selection is None or self.rules.max_gap is not None:
            return census(self._unwanted, self.layout)[:2]
        return census(self.selection.unwanted, self.layout, self.selection.uniformly_unwanted)[:2]

    def mapped(self, read: Callable[[Index, Box], np.ndarray]) -> PlaneMap:
        """Return `lost`, `filled`, `ignored` or `detected` as a lazy array of the image's shape."""
        return PlaneMap(self._sample_layout, bool, read)

    def _chosen(self, plane: Index, box: Box) -> _Marks:
        """Return the marks with the holes that are left alone among the ignored."""
        for axis, period in self.geometry.periods.items():
            if box[axis].start < 0 or box[axis].stop > self.layout.plane_shape[axis]:
                stretches = runs(box[axis], self.layout.plane_shape[axis], period)
                parts = [self._chosen(plane, (*box[:axis], s, *box[axis + 1 :])) for s in stretches]
                filled = [(a, b, np.zeros_like(b) if c is None else c) for a, b, c in parts]
                joined = [np.concatenate(each, axis + 1) for each in zip(*filled, strict=True)]
                return joined[0], joined[1], joined[2] if joined[2].any() else None
        samples, lost, ignored = self._with_detected(plane, box)
        leaves = self.selection is not None or self.rules.max_gap is not None
        if leaves and (left := self._unwanted(plane, box)).any():
            return samples, lost & ~left, left if ignored is None else ignored | left
        return samples, lost, ignored

    def _unwanted(self, plane: Index, box: Box) -> np.ndarray:
        found = [] if self.selection is None else [self.selection.unwanted(plane, box)]
        if (most := self.rules.max_gap) is not None:
            found.append(in_long_gaps(self._damaged, self.layout, self.geometry, most, plane, box))
        return reduce(or_, found)

    def _given(self, plane: Index, box: Box) -> _Marks:
        read = self._samples.read(plane, box)
        samples = np.asarray(read)
        marks = [nonzero(mask.read(plane, box), "mask") for mask in self._masks]
        if self.rules.invert_mask:
            marks = [~mark for mark in marks]
        if self.gaps is not None:
            gaps = self.gaps(self.layout.place(plane, box), self.layout.arranged(samples))
            marks.append(self.layout.view(gaps)[(0,) * len(plane)])
        marks += [with_value(samples, marker) for marker in self._markers]
        if self._opaque is not None:
            alpha = samples if self._infrared is None else self._infrared.read(plane, box)
            marks.append(np.broadcast_to(alpha[-1] < self._opaque, samples.shape))
        lost = lost_samples(read, marks, by_value=self.gaps is None and not self._bounds)
        ignores = [nonzero(mask.read(plane, box), "ignore mask") for mask in self._ignores]
        if self.reserved is not None:
            ignores.append(self.reserved(samples) & ~lost)
        if self.has_collar:
            ignores.append((samples[-1] == 0) & ~lost)
        ignored = reduce(or_, ignores) if ignores else None
        return samples, lost if ignored is None else lost & ~ignored, ignored

    def _with_detected(self, plane: Index, box: Box) -> _Marks:
        samples, lost, ignored = self._given(plane, box)
        return samples, reduce(or_, self.found(plane, box).values(), lost), ignored

    def _damaged(self, plane: Index, box: Box) -> np.ndarray:
        return self._with_detected(plane, box)[1]

    def _slice(self, index: Index, box: Box) -> tuple[np.ndarray, np.ndarray]:
        """Return a box of a plane or of a volume's slice, and what is no data there."""
        rank = len(self.layout.plane_axes)
        depth = tuple(slice(z, z + 1) for z in index[rank:])
        samples, lost, ignored = self._given(index[:rank], (*depth, *box))
        shape = (len(samples), *extent(box))
        return samples.reshape(shape), (lost if ignored is None else lost | ignored).reshape(shape)

    def _find(self, plane: Index, box: Box) -> dict[str, np.ndarray]:
        assert self.detection is not None
        if len(box) == 2:
            return self.detection.found(plane, box)
        slices = [
            self.detection.found((*plane, z), box[1:]) for z in range(box[0].start, box[0].stop)
        ]
        return {kind: np.stack([each[kind] for each in slices], axis=1) for kind in slices[0]}
