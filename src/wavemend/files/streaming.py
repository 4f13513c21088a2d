"""A run whose tiles go to disk as they finish, so that memory is bounded and it can be resumed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from wavemend import __version__
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.progress import ProgressCallback, check_cancelled
from wavemend.core.threads import distribute
from wavemend.files.draft import Draft, open_draft
from wavemend.files.error_arrays import restored_parts
from wavemend.files.part_runs import Conduct, PartRun
from wavemend.files.tile_stores import Stores, tally_in
from wavemend.io import Destination
from wavemend.io.safe import is_zarr
from wavemend.io.stores import ZarrArray, open_store
from wavemend.tiling import loop
from wavemend.tiling.job import Tally
from wavemend.tiling.meter import Meter

if TYPE_CHECKING:
    from wavemend.tiling.cluster import Cluster

#: What follows the tiles counts as this share of them in the progress.
_FINISHING = 0.1


@contextmanager
def streaming(
    runs: Sequence[PartRun],
    output: Destination,
    draft: Draft,
    how: Conduct,
    progress: ProgressCallback | None,
) -> Iterator["Stream"]:
    """Yield the stream of a file's parts. If it is left unfinished, the error says how to go on."""
    job = runs[0].summary.job
    rules = job.marked.rules
    # These are the names that the first release stored.
    settings = {
        "method": job.settings.name,
        **{f"--set {key}": value for key, value in job.settings.method().options.items()},
        **{f"--{key.replace('_', '-')}": value for key, value in rules.described().items()},
        "--noise": job.marked.noise,
        "--axes": job.layout.axes,
        "--channel-axis": job.layout.channel_axis,
        "--spacing": job.marked.spacing,
        "--tile": job.side,
        **({"--update-errors": True} if any(run.errors for run in runs) else {}),
        "the input": {run.name: (run.image.data.shape, run.image.data.dtype.name) for run in runs},
    }
    with open_draft(draft, settings, how.resume, how.overwrite):
        try:
            yield Stream(runs, output, draft, progress)
        except BaseException as error:
            if draft.worth_keeping and not draft.refused:
                text, advice = "The work so far is in {path}.", "Give {resume=True} to go on."
                error.add_note(Note("resumable", text, advice, path=draft.folder))
            raise


class Stream:
    """The steps that fill a draft: the tiles, then what the format needs besides."""

    def __init__(
        self,
        runs: Sequence[PartRun],
        output: Destination,
        draft: Draft,
        progress: ProgressCallback | None,
    ) -> None:
        self._runs, self._output, self.draft = runs, output, draft
        self._count = sum(run.summary.job.count for run in runs)
        self._meter, self._reused = Meter(progress, self._count * (1 + _FINISHING)), 0
        self._setup = draft.setup or draft.begin(self._create())
        if self._setup["levels"] and not draft.has_output():
            raise draft.refusal("its output is no longer in it, and may be in place already")
        self._notes: list[Note] = []

    def solve(self, cluster: "Cluster | None", saves_mask: bool) -> dict[str, int]:
        """Solve the tiles that are not done. Returns how many there are, and how many were."""
        for number, run in enumerate(self._runs):
            self._solve(number, self._open(number, saves_mask or run.needs_mask), cluster)
        return {"tiles": self._count, "tiles_reused": self._reused}

    @contextmanager
    def discarding(self) -> Iterator[None]:
        """Let an `InputError` within the block mean that the work is not worth resuming."""
        try:
            yield
        except InputError:
            self.draft.worth_keeping = False
            raise

    def assemble(self) -> list[str]:
        """Make the output from the tiles. Returns notes on what it lacks."""
        draft, setup, output, told = self.draft, self._setup, self._output, 0.0

        def report(share: float) -> None:
            nonlocal told
            self._meter.finish(count=max(share - told, 0) * _FINISHING * self._count)
            told = max(share, told)

        if setup["levels"]:
            staged = self._runs[0].outputs["image"] if setup["staged"] else None
            notes = output.complete(draft.path, setup, staged, report, self._runs[0].history)
        elif output.is_uploaded:
            notes = output.write(restored_parts(self._runs), report)
        else:
            draft.empty_output()
            notes = output.write_to(draft.path, restored_parts(self._runs), report)
        report(1.0)
        if self._reused and draft.begun_by != __version__:
            text = "Tiles from wavemend {version} may be filled differently."
            notes.append(Note("other-version", text, version=draft.begun_by))
        return [*self._notes, *notes]

    def _solve(self, number: int, stores: Stores, cluster: "Cluster | None") -> None:
        run, job, absent = self._runs[number], stores.job, 0
        done = _Done(stores, self._meter)

        def count(tally: Tally, record: dict[str, Any]) -> None:
            nonlocal absent
            absent += record.get("absent", 0)
            run.summary.add(tally)

        def finished(tally: Tally, record: dict[str, Any]) -> None:
            self.draft.record({"part": number, **asdict(tally), **record})
            count(tally, record)

        earlier = (record for record in self.draft.records() if record.get("part", 0) == number)
        for record, changed in distribute(stores.checked, earlier):
            if changed:
                raise self.draft.refusal(f"the {changed} has changed")
            if record is not None and done.add(tally := tally_in(record)):
                self._reused += 1
                count(tally, record)
        loop.run(job, stores, self._meter, finished, done=done, cluster=cluster)
        run.outputs = {"mask": job.marked.mapped(job.filled)}
        run.outputs |= {name: ZarrArray(array.folder) for name, array in stores.arrays.items()}
        if stores.source is not None:
            self._notes += stores.source.on_absence(stores.source.absent() or absent)

    def _create(self) -> dict[str, Any]:
        """Begin the output. Tiles go straight into it if it is Zarr, and no chunk spans two."""
        job, path = self._runs[0].summary.job, self.draft.path
        setup = self._output.begin(path)
        if setup is None:
            return {"levels": [], "order": [], "kept": [], "staged": True}
        finest = ZarrArray(path / setup["levels"][0])
        sides = (job.chunks[axis] for axis in setup["order"])
        stored = zip(sides, finest.sides, finest.shape, strict=True)
        return setup | {"staged": any(side % chunk and side < n for side, chunk, n in stored)}

    def _open(self, number: int, with_mask: bool) -> Stores:
        setup, draft, job = self._setup, self.draft, self._runs[number].summary.job
        order = tuple(setup["order"] or range(len(job.layout.shape)))
        source, arrays = getattr(job.marked.samples, "origin", None), {}
        for name, dtype in (job.outputs | ({"mask": np.dtype(bool)} if with_mask else {})).items():
            axes = order if name == "image" else sorted(order)
            shape, sides = (tuple(each[a] for a in axes) for each in (job.layout.shape, job.chunks))
            folder, dtype = draft.store(name, number), dtype.newbyteorder("=")
            if name == "image" and not setup["staged"]:
                folder = draft.path / setup["levels"][0]
            elif not is_zarr(folder):
                # With the input's fill value, what the input lacks needs no writing.
                fill = source.fill if name == "image" and source and source.is_plain else None
                store = open_store(folder, writable=True)
                zarr.create_array(store, shape=shape, dtype=dtype, chunks=sides, fill_value=fill)
            arrays[name] = ZarrArray(folder)
            if (arrays[name].shape, arrays[name].dtype) != (shape, dtype):
                raise draft.refusal("the input has changed")
        return Stores(job, arrays, order)


class _Done:
    """The tiles that need no solving, at a byte each. It tells the meter of them."""

    def __init__(self, stores: Stores, meter: Meter) -> None:
        self._stores, self._meter, job = stores, meter, stores.job
        self._tiles = np.zeros((*job.layout.plane_counts, *job.grid.counts), bool)

    def add(self, tally: Tally) -> bool:
        """Note a tile of an earlier run, and say whether it is new."""
        if new := not self._tiles[*tally.plane, *tally.tile]:
            self._tiles[*tally.plane, *tally.tile] = True
            self._meter.finish()
        return new

    def __contains__(self, key: Any) -> bool:
        if self._tiles[*key[0], *key[1]]:
            return True
        if skipped := self._stores.skips(key):
            check_cancelled()
            self._meter.finish()
        return skipped
