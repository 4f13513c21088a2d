"""``wavemend inpaint`` on one file that is read, solved and written tile by tile."""

import time
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from zarr import create_array, open_array

from wavemend import __version__
from wavemend.cli.batch import Job
from wavemend.cli.filling import Filler, step_off
from wavemend.cli.printing import counted, say
from wavemend.cli.progress import progress_bar
from wavemend.cli.stream_marks import filled_map, marked_job
from wavemend.core.driver import describe_run
from wavemend.core.errors import InputError
from wavemend.core.plan import Plan, pooled_error
from wavemend.core.progress import Progress, ProgressCallback
from wavemend.core.result import Result
from wavemend.core.scale import Scale
from wavemend.core.threads import thread_count
from wavemend.io import Destination, Image, check_writable, write
from wavemend.io.draft import Draft, draft_folder, fingerprint, open_draft
from wavemend.tiling import executors
from wavemend.tiling.job import Job as Tiles
from wavemend.tiling.stream import Record, Stream

# The share of the progress bar for what follows the tiles, if anything does.
_FINISHING = 0.1


def fill_streamed(filler: Filler, job: Job, image: Image) -> dict[str, Any]:
    """Restore ``image``, whose pixels may be lazy, and return the report's entry for it."""
    began = time.perf_counter()
    output = Destination(job.output, {"image": image}, job.source, overwrite=filler.overwrite)
    if image.data.dtype.kind != "f" and image.nodata is None and not filler.marks_anything():
        filler.judge(0.0, left_alone=False)
    tiles, left_alone = marked_job(
        job.source,
        image,
        filler.finder,
        method=filler.method,
        options=filler.options,
        noise=filler.noise or 0.0,
        tile=filler.tiling.tile,
    )
    if job.map_output:
        check_writable(job.map_output, filled_map(tiles, image, channels_agree=True))
    left = (0, 0) if left_alone is None else left_alone.count()
    description = _description(filler, job, tiles)
    with open_draft(
        job.output, description, resume=filler.tiling.resume, overwrite=filler.overwrite
    ) as draft:
        try:
            with progress_bar(job.source.name) as progress:
                run = _Run(filler, tiles, image, output, draft, progress)
                records = run.solve()
                samples = sum(record["samples"] for record in records)
                notes = [*image.notes, *run.judge(samples, left[0] > 0)]
                if run.reused and draft.begun_by != __version__:
                    notes.append(f"Tiles from wavemend {draft.begun_by} may be filled differently.")
                notes += run.complete()
            filled = sum(record["pixels"] for record in records)
            if job.map_output:
                agree = samples == filled * _channels(tiles) and (
                    image.channel_axis == tiles.layout.channel_axis
                )
                marked = filled_map(tiles, image, agree)
                write(job.map_output, marked, overwrite=filler.overwrite)
            draft.finish(filler.overwrite)
        except BaseException:
            if draft.records:
                folder = draft_folder(job.output)
                say(f"The work so far is in {folder}. Give --resume to continue.", error=True)
            raise
    result = _result(tiles, records, time.perf_counter() - began)
    total = image.data.size // _channels(tiles)
    entry = filler.announce(job, tiles, result, image, (filled, total), notes)
    reused = f", {run.reused:,} of them from the interrupted run" if run.reused else ""
    say(f"  Streamed in {counted(tiles.count, 'tile')}{reused}.")
    return entry | filler.announce_left_alone(*left) | {"tiles": tiles.count}


@dataclass
class _Run:
    """The two steps that fill a draft: the tiles, then what the format needs besides."""

    filler: Filler
    tiles: Tiles
    image: Image
    output: Destination
    draft: Draft
    progress: ProgressCallback | None
    #: How many tiles an earlier run had done.
    reused: int = 0

    def solve(self) -> list[Record]:
        """Solve the tiles that are not done, and return the record of every tile, in order."""
        if self.draft.setup is None:
            self.draft.begin(self._create())
        setup, nodata = self._setup, self.image.nodata
        stream = Stream(
            self.tiles,
            self.draft.tiles if setup["staged"] else self.draft.path / setup["levels"][0],
            tuple(setup["order"]),
            None if nodata is None else partial(step_off, nodata=nodata),
        )
        done = {_key(record): record for record in self.draft.records if stream.holds(record)}
        self.reused = len(done)
        share = 1 - _FINISHING * (setup["staged"] or len(setup["levels"]) > 1)
        with self._executor() as executor:
            for record in stream.run(executor, done):
                self.draft.record(record)
                done[_key(record)] = record
                self._report(share * len(done) / self.tiles.count)
        return [done[key] for key in sorted(done)]

    def judge(self, samples: int, left_alone: bool) -> list[str]:
        """Return notes on the amount that was missing; a pointless run is not kept."""
        try:
            return self.filler.judge(samples / self.image.data.size, left_alone)
        except InputError:
            self.draft.discard()
            raise

    def complete(self) -> list[str]:
        """Make the output from the tiles, and return notes on what it lacks."""

        def report(share: float) -> None:
            self._report(1 - _FINISHING + _FINISHING * share)

        staged = open_array(self.draft.tiles, mode="r") if self._setup["staged"] else None
        if self._setup["levels"]:
            return self.output.complete(self.draft.path, self._setup, staged, report)
        return self.output.write_to(
            self.draft.path, {"image": self.image.with_data(staged)}, report
        )

    def _report(self, fraction: float) -> None:
        if self.progress is not None:
            self.progress(Progress(fraction=fraction))

    @property
    def _setup(self) -> dict[str, Any]:
        assert self.draft.setup is not None
        return self.draft.setup

    def _create(self) -> dict[str, Any]:
        """Make the empty stores. Tiles go straight into the output if no chunk spans two."""
        path, shape = self.draft.path, self.tiles.layout.shape
        setup = self.output.begin(path) or {"levels": [], "order": [*range(len(shape))], "kept": []}
        levels, order = [open_array(path / name) for name in setup["levels"]], setup["order"]
        shape, sides = (tuple(sizes[a] for a in order) for sizes in (shape, self.tiles.chunks))
        staged = not levels or any(
            side % chunk and side < length
            for side, chunk, length in zip(
                sides, levels[0].shards or levels[0].chunks, shape, strict=True
            )
        )
        if staged:
            dtype = self.tiles.dtype.newbyteorder("=")
            create_array(self.draft.tiles, shape=shape, dtype=dtype, chunks=sides)
        return setup | {"staged": staged}

    def _executor(self) -> AbstractContextManager[executors.Executor]:
        address = self.filler.tiling.scheduler
        if address is None:
            return executors.threads(thread_count())
        return executors.cluster(address, self.tiles)


def _key(record: Record) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(record["plane"]), tuple(record["tile"])


def _channels(tiles: Tiles) -> int:
    axis = tiles.layout.channel_axis
    return 1 if axis is None else tiles.layout.shape[axis]


def _description(filler: Filler, job: Job, tiles: Tiles) -> dict[str, dict[str, Any]]:
    """Return all that decides the output, for a resumed run to compare."""
    flags = asdict(filler.finder.flags)
    inputs = {"input": fingerprint(job.source)}
    for key, name in (("mask", "mask"), ("ignore", "ignore mask")):
        if (path := flags.pop(key)) is not None:
            inputs[name] = fingerprint(filler.finder.file_for(path, job.source))
    settings = {
        "method": filler.method,
        **{f"--set {key}": value for key, value in tiles.method.options.items()},
        **{f"--{key.replace('_', '-')}": value for key, value in flags.items()},
        "--noise": tiles.noise,
        "--axes": tiles.layout.axes,
        "--channel-axis": tiles.layout.channel_axis,
        "--spacing": tiles.spacing,
        "--tile": tiles.side,
    }
    return {"inputs": inputs, "settings": settings}


def _result(tiles: Tiles, records: list[Record], seconds: float) -> Result:
    """Return what the tiles add up to, as a result without arrays."""
    solved = [record for record in records if record["options"] is not None]
    options = {_key(record)[0]: record["options"] for record in solved}
    plans = [Plan(tiles.method.solver.name, own, Scale((), ()), None) for own in options.values()]
    return Result(
        image=np.empty(0),
        filled=np.empty(0, bool),
        converged=all(record["converged"] for record in solved),
        estimated_error=pooled_error(
            [record["estimated_error"] for record in solved],
            [record["samples"] for record in solved],
        ),
        settings=describe_run(tiles, tiles.method, plans)[0] | {"tile": tiles.side},
        seconds=seconds,
    )
