"""Runs that solve less than the whole image: one box of it, or the holes that have changed.

Each box gets a plan of its own from the pixels around it, so its cost follows its size.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from wavemend.arrays.boxes import Box, Index, bounding, extent, grown, magnified, placed, whole
from wavemend.arrays.lazy import is_lazy
from wavemend.core.errors import InputError
from wavemend.core.layout import Layout
from wavemend.core.notes import Note
from wavemend.core.plan import PooledError
from wavemend.core.progress import ProgressCallback, check_cancelled
from wavemend.core.result import Result
from wavemend.core.threads import parallel
from wavemend.tiling.cells import pooled
from wavemend.tiling.job import Job, Solved
from wavemend.tiling.memory import _drawn
from wavemend.tiling.meter import Meter
from wavemend.tiling.summary import Summary

#: A fill leans on the pixels this close to it, and on its own place in so many planes each way.
_NEAR, _PLANES = 4, 2
#: Holes share a box if they lie in cells of this side that touch.
_CELL = 64
#: Boxes that read more than this share of the damaged planes save too little over a whole run.
_WORTH = 0.5


def solve_region(job: Job, region: Sequence[slice], progress: ProgressCallback | None) -> Result:
    """Return the result for a box of the image, in memory. Only its surroundings are read."""
    layout = job.layout
    if len(region) > len(layout.shape) or not all(isinstance(part, slice) for part in region):
        text = "{region=} must be a slice for each axis of the shape {shape}, not {value!r}."
        raise InputError(Note("bad-option", text, shape=layout.shape, value=region))
    parts = itertools.zip_longest(layout.shape, region, fillvalue=slice(None))
    spans: list[range] = [range(length)[part] for length, part in parts]  # type: ignore[arg-type,index,misc]
    if any(span.step != 1 or not span for span in spans):
        raise InputError(Note("bad-option", "{region=} is empty, or has a step."))
    kept = [slice(None)] * len(spans)
    if (channel := layout.channel_axis) is not None:
        kept[channel] = slice(spans[channel].start, spans[channel].stop)
        spans[channel] = range(layout.channels)
    small = replace(layout, shape=tuple(map(len, spans)))
    box = tuple(slice(spans[axis].start, spans[axis].stop) for axis in sorted(layout.axes))
    planes = itertools.product(*(spans[axis] for axis in layout.plane_axes))
    solved, fields = _solve_boxes(job, [(plane, box) for plane in planes], progress)
    arrays: dict[str, Any] = {
        name: np.zeros(small.shape, dtype) for name, dtype in job.outputs.items()
    }
    arrays["filled"] = np.zeros(small.shape, bool)
    for plane, each in zip(small.planes(), solved, strict=True):
        for name, values in (each.outputs | {"filled": each.problem.lost}).items():
            small.view(arrays[name])[plane] = values
    if small.shape != arrays["image"][*kept].shape:  # draws would need the other channels
        return Result(**fields | {name: array[*kept] for name, array in arrays.items()})
    correlations: Any = {
        p: each.correlation for p, each in zip(small.planes(), solved, strict=True)
    }
    return Result(**arrays, _errors=partial(_drawn, small, correlations), **fields)


def touch_up(job: Job, earlier: Result, progress: ProgressCallback | None) -> Result | None:
    """Return ``earlier`` with the changed holes solved anew; None if a whole run is called for."""
    layout, marked = job.layout, job.marked
    if not _continues(job, earlier):
        return None
    image, filled = np.array(marked.samples, order="C"), np.asarray(marked.mapped(job.filled))
    edited = (image != earlier.image) & (image == image) & ~filled  # NaN never equals itself
    changed = layout.view((filled != earlier.filled) | edited).any(axis=len(layout.plane_axes))
    redone, places = np.zeros(layout.shape, bool), []
    for plane, holes in _holes_near(job, changed, layout.view(filled)):
        layout.view(redone)[plane] = layout.view(filled)[plane] & holes
        places += [(plane, box) for box in _boxes_around(holes)]
    damaged = sum(bool(layout.view(filled)[plane].any()) for plane in layout.planes())
    read = sum(math.prod(extent(job.surroundings(box))) for _, box in places)
    kept = filled & ~redone
    if read > _WORTH * damaged * math.prod(job.shape) or not kept.any():
        return None

    solved, fields = _solve_boxes(job, places, progress)
    arrays = {"image": image, "filled": kept.copy()}
    np.copyto(image, earlier.image, where=kept)
    if earlier.uncertainty is not None:
        arrays["uncertainty"] = np.where(kept, earlier.uncertainty, np.float32(0))
    for each in solved:
        place = (*each.tally.plane, slice(None), *each.box)
        for name, values in (each.outputs | {"filled": each.problem.lost}).items():
            np.copyto(layout.view(arrays[name])[place], values, where=layout.view(redone)[place])
    correlations: Any = {each.tally.plane: each.correlation for each in solved}
    draws = earlier._errors, partial(_drawn, layout, correlations), np.flatnonzero(redone)
    fields |= _merged(job, earlier, fields, kept, redone)
    return Result(**arrays, _errors=partial(_drawn_apart, *draws), **fields)


def _continues(job: Job, earlier: Result) -> bool:
    """Say whether a job can take fills from an earlier result."""
    marked, options = job.marked, job.settings.method().options
    if is_lazy(marked.samples) or is_lazy(earlier.image) or marked.noise:
        return False
    if marked.geometry.periods or any(isinstance(v, np.ndarray) for v in options.values()):
        return False
    given = {key: value for key, value in options.items() if value is not None}
    given |= {"method": job.settings.name, "noise": 0}
    alike = (earlier.image.shape, earlier.image.dtype) == (job.layout.shape, marked.dtype)
    return alike and all(earlier.settings.get(key) == value for key, value in given.items())


def _holes_near(
    job: Job, changed: np.ndarray, filled: np.ndarray
) -> Iterator[tuple[Index, np.ndarray]]:
    """Yield each plane with those of its holes that a change (*planes, *spatial) bears on."""
    if (box := bounding(changed)) is None:
        return
    rank, method = len(job.layout.plane_axes), job.settings.method()
    box, near = grown(box, _NEAR, changed.shape), np.zeros_like(changed)
    near[box] = ndimage.maximum_filter(changed[box], [1] * rank + [2 * _NEAR + 1] * len(job.shape))
    if rank and method.solver(method.solver_options).reads_other_planes():
        # A pixel that is lost in many planes on end is filled from beyond all of them.
        box, along = (*whole(changed.shape[:rank]), *box[rank:]), [1] * len(job.shape)
        beside = ndimage.maximum_filter(changed[box], [2 * _PLANES + 1] * rank + along)
        lost = filled[*box[:rank], :, *box[rank:]].any(axis=rank)
        near[box] |= ndimage.binary_propagation(beside, np.ones([3] * rank + along), lost)
    for plane in (plane for plane in job.layout.planes() if near[plane].any()):
        numbers, count = ndimage.label(filled[plane].any(axis=0), np.ones((3,) * len(job.shape)))
        touched = np.zeros(count + 1, bool)
        touched[numbers[near[plane]]], touched[0] = True, False
        if touched.any():
            yield plane, touched[numbers]


def _boxes_around(holes: np.ndarray) -> list[Box]:
    groups, _ = ndimage.label(pooled(holes[None], _CELL)[0], np.ones((3,) * holes.ndim))
    boxes = (magnified(cells, _CELL, holes.shape) for cells in ndimage.find_objects(groups))
    return [placed(bounding(holes[box]) or whole(extent(box)), box) for box in boxes]


def _solve_boxes(
    job: Job, places: Sequence[tuple[Index, Box]], progress: ProgressCallback | None
) -> tuple[list[Solved], dict[str, Any]]:
    """Solve a box of each of some planes. Also returns the fields of a result but its arrays."""
    meter, summary = Meter(progress, max(len(places), 1)), Summary(job)

    def solve(number: int) -> Solved:
        check_cancelled()
        plane, box = places[number]
        solved = job.solve_box(plane, box, meter.watch(plane, (number,), 0))
        summary.add(solved.tally)
        meter.finish(plane, (number,))
        return solved

    solved = parallel(solve, range(len(places)))
    return solved, summary.fields() | {"seconds": meter.seconds}


def _merged(
    job: Job, earlier: Result, new: dict[str, Any], kept: np.ndarray, redone: np.ndarray
) -> dict[str, Any]:
    """Return the fields that speak of both the kept fills and the new ones."""
    counts = np.array([_by_channel(job.layout, each) for each in (kept, redone)])
    nothing = (None,) * job.layout.channels
    errors = zip(earlier.channel_errors or nothing, new["channel_errors"], strict=True)
    settings = {k: v if earlier.settings.get(k) == v else None for k, v in new["settings"].items()}
    text = "Only the holes that changed were solved ({share:.2%} of what is filled)."
    note = Note("touched-up", text, share=float(counts[1].sum() / counts.sum()))
    notes = [each for each in (*earlier.notes, *new["notes"]) if each.code != note.code]
    return {
        "estimated_error": _pooled(
            [earlier.estimated_error, new["estimated_error"]], counts.sum(1)
        ),
        "channel_errors": tuple(map(_pooled, errors, counts.T)),
        "converged": earlier.converged and new["converged"],
        "settings": settings if redone.any() else earlier.settings,
        "notes": (*dict.fromkeys(notes), note),
    }


def _by_channel(layout: Layout, marked: np.ndarray) -> list[int]:
    channels = np.moveaxis(layout.view(marked), len(layout.plane_axes), 0)
    return [int(np.count_nonzero(channel)) for channel in channels]


def _pooled(errors: Sequence[float | None], counts: np.ndarray) -> float | None:
    total = PooledError()
    for error, count in zip(errors, counts.tolist(), strict=True):
        total.add(error, count)
    return total.value


def _drawn_apart(
    old: Any, new: Callable[..., np.ndarray], places: np.ndarray, bars: np.ndarray, seed: int
) -> np.ndarray:
    """Return errors that go together as ``new`` has it at ``places``, and as ``old`` elsewhere."""
    fresh = np.zeros_like(bars)
    fresh.put(places, bars.take(places))
    errors: np.ndarray = old(bars, seed)
    errors.put(places, new(fresh, seed).take(places))
    return errors
