"""A run whose tiles go to disk as they finish, so that memory is bounded and it can be resumed."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wavemend import __version__
from wavemend.arrays.cache import Cache
from wavemend.arrays.lazy import derived
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.problem import Problem
from wavemend.core.progress import ProgressCallback, check_cancelled
from wavemend.files.draft import Draft, open_draft
from wavemend.files.error_arrays import restored_parts
from wavemend.files.part_runs import Conduct, PartRun
from wavemend.io import Destination
from wavemend.tiling import loop
from wavemend.tiling.job import Job, Solved, Tally
from wavemend.tiling.meter import Meter

#: What follows the tiles counts as this share of them in the progress.
_FINISHING = 0.1
#: What a tile's record has a checksum of, by what an error calls it.
_INPUTS = ("input", "mask", "ignore mask")


@dataclass(frozen=True)
class Stores:
    """The sink: an existing Zarr array for each output. No stored chunk may span two tiles."""

    job: Job
    paths: dict[str, Path]
    #: The image's axes in the order that its array has them.
    order: tuple[int, ...]
    _arrays: Cache[Any] = field(default_factory=lambda: Cache(2))

    def put(self, solved: Solved) -> dict[str, Any]:
        """Write a tile, and return the checksums of what it was made from and of what it is."""
        sums = {}
        for name, values in solved.outputs.items():
            stored = self.job.layout.arranged(values).transpose(self._order(name))
            array = self.array(name)
            try:
                array[self._place(name, solved.tally)] = stored
            except OSError as error:
                folder = self.paths[name].parent
                raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
            sums[_sum_key(name)] = _checksum(stored)
        return sums | {"inputs": _input_sums(solved.problem)}

    def holds(self, tally: Tally, record: dict[str, Any]) -> bool:
        """Return whether a recorded tile is in the arrays; after a power cut it may not be."""
        try:
            return all(
                _checksum(self.array(name)[self._place(name, tally)]) == record[_sum_key(name)]
                for name in self.paths
            )
        except Exception:  # each codec has its own errors for a damaged chunk
            return False

    def changed_input(self, tally: Tally, record: dict[str, Any]) -> str | None:
        """Return which input differs from the one that a finished tile was made from, if any."""
        problem = self.job.marked.read(tally.plane, self.job.grid.box(tally.tile))
        if "inputs" in record:
            pairs = zip(_INPUTS, record["inputs"], _input_sums(problem), strict=True)
            return next((name for name, old, new in pairs if old != new), None)
        # Format 1 has no checksums of the inputs, but the tile itself shows the known pixels.
        stored = self.array("image")[self._place("image", tally)].transpose(np.argsort(self.order))
        values = self.job.layout.view(stored)[(0,) * len(tally.plane)][problem._known]
        known = problem.samples[problem._known]
        if np.count_nonzero(problem.lost) != tally.samples:
            return "mask"
        differs = np.abs(values.astype(float) - known).sum() > 3 * problem.noise * known.size
        return "input" if differs else None

    def array(self, name: str) -> Any:
        """Return an output's array, which each process opens for itself."""

        def open_array() -> Any:
            if not self.paths[name].is_dir():
                raise InputError(
                    f"A worker cannot see {self.paths[name]}. All workers need the input and the "
                    "output under the same paths as this command, as on a shared file system."
                )
            return zarr.open_array(self.paths[name], mode="r+")

        return self._arrays.get(name, open_array)

    def _order(self, name: str) -> Sequence[int]:
        return self.order if name == "image" else sorted(self.order)

    def _place(self, name: str, tally: Tally) -> tuple[slice, ...]:
        box = self.job.place(tally.plane, tally.tile)
        return tuple(box[axis] for axis in self._order(name))


@contextmanager
def streaming(
    runs: Sequence[PartRun],
    output: Destination,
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
    with open_draft(output.path, settings, how.resume, how.overwrite) as draft:
        try:
            yield Stream(runs, output, draft, how.scheduler, progress)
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
        scheduler: str | None,
        progress: ProgressCallback | None,
    ) -> None:
        self._runs, self._output, self.draft, self._scheduler = runs, output, draft, scheduler
        self._count = sum(run.summary.job.count for run in runs)
        self._meter, self._reused = Meter(progress, self._count * (1 + _FINISHING)), 0
        self._setup = draft.setup or draft.begin(self._create())
        if self._setup["levels"] and not draft.path.exists():
            raise draft.refusal("its output is no longer in it, and may be in place already")
        self._stores = [self._open(number, run.summary.job) for number, run in enumerate(runs)]

    def solve(self) -> dict[str, int]:
        """Solve the tiles that are not done. Returns how many there are, and how many were."""
        for number, (run, stores) in enumerate(zip(self._runs, self._stores, strict=True)):

            def finished(tally: Tally, sums: Any, number: int = number) -> None:
                self.draft.record({"part": number, **asdict(tally), **sums})
                self._runs[number].summary.add(tally)

            done, job = self._take_over(number), stores.job
            loop.run(job, stores, self._meter, finished, done=done, scheduler=self._scheduler)
            arrays = {name: stores.array(name) for name in stores.paths}
            run.outputs = {name: derived(a.__getitem__, a) for name, a in arrays.items()}
            run.outputs["mask"] = job.marked.mapped(job.marked.filled)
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
        draft, setup, told = self.draft, self._setup, 0.0

        def report(share: float) -> None:
            nonlocal told
            self._meter.finish(count=max(share - told, 0) * _FINISHING * self._count)
            told = max(share, told)

        if setup["levels"]:
            staged = self._stores[0].array("image") if setup["staged"] else None
            history = self._runs[0].history
            notes = self._output.complete(draft.path, setup, staged, report, history)
        else:
            draft.empty_output()
            notes = self._output.write_to(draft.path, restored_parts(self._runs), report)
        report(1.0)
        if self._reused and draft.begun_by != __version__:
            text = "Tiles from wavemend {version} may be filled differently."
            notes.append(Note("other-version", text, version=draft.begun_by))
        return notes

    def _take_over(self, number: int) -> set[loop.Key]:
        """Count the tiles that an earlier run finished, if their inputs are still the same."""
        stores, done = self._stores[number], set[loop.Key]()
        names = [each.name for each in fields(Tally)]
        for record in self.draft.records():
            check_cancelled()
            tally = Tally(**{name: record[name] for name in names if name in record})
            tally.plane, tally.tile = key = tuple(tally.plane), tuple(tally.tile)
            if record.get("part", 0) == number and key not in done and stores.holds(tally, record):
                if changed := stores.changed_input(tally, record):
                    raise self.draft.refusal(f"the {changed} has changed")
                done.add(key)
                self._runs[number].summary.add(tally)
        self._reused += len(done)
        self._meter.finish(count=len(done))
        return done

    def _create(self) -> dict[str, Any]:
        """Begin the output. Tiles go straight into it if it is Zarr, and no chunk spans two."""
        job, path = self._runs[0].summary.job, self.draft.path
        setup = self._output.begin(path)
        if setup is None:
            return {"levels": [], "order": [], "kept": [], "staged": True}
        finest = zarr.open_array(path / setup["levels"][0])
        sides = (job.chunks[axis] for axis in setup["order"])
        stored = zip(sides, finest.shards or finest.chunks, finest.shape, strict=True)
        return setup | {"staged": any(side % chunk and side < n for side, chunk, n in stored)}

    def _open(self, number: int, job: Job) -> Stores:
        setup, draft = self._setup, self.draft
        order = tuple(setup["order"] or range(len(job.layout.shape)))
        paths = {name: draft.store(name, number) for name in job.outputs}
        if not setup["staged"]:
            paths["image"] = draft.path / setup["levels"][0]
        for name, path in paths.items():
            axes = order if name == "image" else sorted(order)
            shape, sides = (tuple(each[a] for a in axes) for each in (job.layout.shape, job.chunks))
            dtype = job.outputs[name].newbyteorder("=")
            if not path.exists():
                zarr.create_array(path, shape=shape, dtype=dtype, chunks=sides)
            elif (found := zarr.open_array(path)).shape != shape or found.dtype.name != dtype.name:
                raise draft.refusal("the input has changed")
        return Stores(job, paths, order)


def _sum_key(output: str) -> str:
    return "crc32" if output == "image" else f"{output} crc32"


def _input_sums(problem: Problem) -> list[int]:
    ignored = 0 if problem.ignored is None else _checksum(np.packbits(problem.ignored))
    return [_checksum(problem.samples), _checksum(np.packbits(problem.lost)), ignored]


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
