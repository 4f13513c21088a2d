"""A run whose outputs are arrays in memory."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from wavemend.arrays.boxes import Index, whole
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.layout import Layout
from wavemend.core.problem import Problem, sample_layout
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by, check_cancelled
from wavemend.core.result import Result
from wavemend.core.threads import parallel
from wavemend.marking.marked import Marked
from wavemend.tiling import loop
from wavemend.tiling.job import Job, Solved, Tally
from wavemend.tiling.meter import Meter
from wavemend.tiling.summary import Summary
from wavemend.validation.draws import Correlation, drawn_errors

if TYPE_CHECKING:
    from wavemend.tiling.cluster import Cluster


def solve(
    problem: Problem,
    method: str = DEFAULT_METHOD,
    *,
    tile: int | None = None,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Result:
    """Solve a problem that is in memory."""
    with cancelled_by(cancel):
        return run_in_memory(Summary(Job(Marked.of(problem), method, options, tile)), progress)


def run_in_memory(
    summary: Summary, progress: ProgressCallback | None, cluster: "Cluster | None" = None
) -> Result:
    """Solve every tile of a summary's job, whose image is in memory, here or on a cluster."""
    job = summary.job
    arrays = _Arrays(job)
    meter = Meter(progress, 1.001 * job.count, arrays.preview)

    def finished(tally: Tally, returned: Solved | None) -> None:
        summary.add(tally)
        if returned is not None:
            arrays.put(returned)

    loop.run(job, _Returning() if cluster else arrays, meter, finished, cluster=cluster)
    if job.synthesises:
        arrays.synthesise()
    check_cancelled()
    meter.finish(count=0.001 * job.count)
    return Result(
        image=arrays.outputs["image"],
        filled=arrays.filled,
        uncertainty=arrays.outputs.get("uncertainty"),
        _errors=partial(_drawn, job.layout, arrays.correlations),
        history=tuple(sorted(meter.history, key=lambda step: step.plane)),
        seconds=meter.seconds,
        **summary.fields(),
    )


def _drawn(
    layout: Layout, correlations: dict[Index, Correlation], bars: np.ndarray, seed: int
) -> np.ndarray:
    """Return the errors of `Result.draw`."""
    errors, origin = np.zeros_like(bars), (0,) * len(layout.axes)
    for plane in layout.planes():
        own = layout.view(bars)[plane]
        layout.view(errors)[plane] = drawn_errors(
            own, correlations.get(plane), (seed, *plane), origin
        )
    return errors


class _Returning:
    """The sink of workers that cannot reach the arrays. Each tile is its own receipt."""

    def put(self, solved: Solved) -> Solved:
        return solved


class _Arrays:
    """The sink. Its image starts as the input, so that intact tiles need no writing."""

    def __init__(self, job: Job) -> None:
        self._job, marked, layout = job, job.marked, job.layout
        self.outputs = {name: np.zeros(layout.shape, dtype) for name, dtype in job.outputs.items()}
        self.correlations: dict[Index, Correlation] = {}
        #: The planes whose coefficients have been replaced by pixels.
        self._synthesised: set[Index] = set()
        if marked.transform is not None and marked.transform.redundant:
            self._synthesised.update(layout.planes())  # they would not fit, so planes start blank
        else:
            self.outputs["image"] = np.array(marked.samples, job.outputs["image"], order="C")
        self._views = {name: layout.view(array) for name, array in self.outputs.items()}
        self.filled = np.zeros(layout.shape, bool)
        if marked.transform is not None:
            self.filled = np.asarray(marked.mapped(marked.filled))
        elif marked.estimated is not None:
            self.filled |= marked.estimated
        self._filled = sample_layout(layout, marked.transform).view(self.filled)

    def put(self, solved: Solved) -> None:
        job, plane = self._job, solved.tally.plane
        box = solved.box
        if solved.correlation is not None:
            self.correlations[plane] = solved.correlation
        if job.marked.transform is None:
            if solved.tally.options is None:
                return
            self._filled[*plane, :, *box] |= solved.problem.lost
        for name, values in solved.outputs.items():
            for place, part in values if isinstance(values, list) else [(box, values)]:
                self._views[name][*plane, :, *place] = part
        if job.marked.transform is not None and job.untiled:
            self._synthesised.add(plane)

    def synthesise(self) -> None:
        """Turn each plane's coefficients into its pixels."""
        job = self._job

        def paste(values: np.ndarray, bands: np.ndarray, tile: Index) -> None:
            check_cancelled()
            values[:, *job.grid.box(tile)] = job.synthesise(tile, lambda box: bands[:, *box])

        for plane in job.layout.planes():
            values = self._views["image"][plane]
            parallel(partial(paste, values, values.copy()), list(job.grid.indices()))
            self._synthesised.add(plane)

    def preview(self, plane: Index, image: Callable[[], np.ndarray] | None) -> np.ndarray:
        """Return a copy of the image, with the latest iterate of a plane that is solved whole."""
        job, current = self._job, self.outputs["image"].copy()
        planes = job.layout.view(current)
        if transform := job.marked.transform:
            for other in set(job.layout.planes()) - self._synthesised:
                lost = job.marked.read(other, whole(job.shape)).lost
                planes[other] = transform.inverse(np.where(lost, 0, planes[other]))
        if image is not None:
            planes[plane] = image()
        return current
