"""What `inpaint_file` does to one file."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.progress import ProgressCallback, one_of
from wavemend.core.registry import registry
from wavemend.core.scale import to_dtype
from wavemend.core.threads import distributing
from wavemend.files.batch import Errand
from wavemend.files.bucket_draft import draft_of
from wavemend.files.draft import Draft
from wavemend.files.error_arrays import on_errors, read_errors, restored_parts
from wavemend.files.maps import check_map, write_map
from wavemend.files.masks import FileMarks
from wavemend.files.part_runs import Conduct, PartRun, channels_agree, file_facts
from wavemend.io import Destination, Image, Place, check_writable, format_of
from wavemend.io.coefficients import read_coefficients
from wavemend.io.image import unnamed_axes
from wavemend.io.reading import origin_of
from wavemend.io.storage import Url, real
from wavemend.io.stores import remembering_metadata
from wavemend.marking.marked import Marked
from wavemend.tiling.job import Job
from wavemend.tiling.memory import run_in_memory
from wavemend.tiling.summary import Summary, refuse_if_all_left

# Storing a tile costs a millisecond or two. Planes of fewer samples than the first number are not
# worth that, while all of them take fewer bytes than the second.
_SMALL_PLANE, _EASILY_HELD = 1 << 16, 1 << 29
_MAP_DTYPES = {"mask": bool, "uncertainty": np.float32}


@dataclass(frozen=True)
class Filler:
    """The keywords of one call, ready to be applied to each file."""

    marks: FileMarks
    method: str
    options: dict[str, Any]
    noise: float | None
    tile: int | None
    how: Conduct
    update_errors: bool = False

    def fill(self, errand: Errand, progress: ProgressCallback | None) -> dict[str, Any]:
        """Restore a file, and return the facts for its report."""
        draft, call = draft_of(errand.output), self._call(errand)
        if (earlier := draft.concluded(call, self.how.resume)) is not None:
            return earlier
        own = (self.how.resume and draft.noted("maps")) or ()
        errand.check(self.how.overwrite, own)
        if self.how.resume and errand.replaces_input and not draft.folder.exists():
            for path in (path for path in errand.maps.values() if path.exists()):
                text = "There is nothing to resume, and {path} may be the record of a finished run."
                raise InputError(Note("resume-refused", text, "Move it away first.", path=path))
        filler = self
        if str(real(errand.output)) in own:
            filler = replace(self, how=replace(self.how, overwrite=True))
        crew: Any = nullcontext()
        if self.how.scheduler is not None:
            from wavemend.tiling.cluster import connected

            crew = connected(self.how.scheduler)
        with remembering_metadata(), crew as cluster:
            return filler._fill(errand, draft, cluster, progress)

    def _fill(
        self, errand: Errand, draft: Draft, cluster: Any, progress: ProgressCallback | None
    ) -> dict[str, Any]:
        coefficients = format_of(errand.source).holds == "coefficients"
        runs, output, streamed = (self._coefficients if coefficients else self._pixels)(errand)
        for name, path in errand.maps.items():
            check_map(path, [run.image for run in runs], _MAP_DTYPES[name])
        began = time.perf_counter()
        if streamed:
            from wavemend.files.streaming import streaming

            with streaming(runs, output, draft, self.how, progress) as stream:
                facts: dict[str, Any] = stream.solve(cluster, "mask" in errand.maps)
                seconds = time.perf_counter() - began
                with stream.discarding():
                    notes = self._judge(runs)
                # An upload takes its name before the run is over, as the maps do.
                early = [errand.output] if isinstance(errand.output, Url) else []
                draft.note("maps", [str(real(path)) for path in (*early, *errand.maps.values())])
                notes += [*stream.assemble(), *(on_errors(runs) if output.edits else ())]
                notes += self._write_maps(errand, runs)
                facts |= file_facts(errand, runs, notes, coefficients) | {"seconds": seconds}
                draft.finish(output.moves(draft.path), self._call(errand), facts)
            return facts
        for number, run in enumerate(runs):
            share = one_of(progress, number, len(runs))
            with _naming(run.name, len(runs)):
                result = run_in_memory(run.summary, share)
            run.outputs = {"image": result.image, "mask": result.filled}
            run.outputs["uncertainty"] = result.uncertainty
        seconds = time.perf_counter() - began
        notes = _as_picture(runs[0], errand) if coefficients else self._judge(runs)
        # The maps take their places first: once the input is replaced, nothing can make them again.
        with output.drafting() as path:
            notes += output.write_to(path, restored_parts(runs))
            notes += [*(on_errors(runs) if output.edits else ()), *self._write_maps(errand, runs)]
        return file_facts(errand, runs, notes, coefficients) | {"seconds": seconds}

    def _call(self, errand: Errand) -> list[Any]:
        """Return what tells this run from another to the same output, without reading a file."""
        names = [errand.source.name, {kind: path.name for kind, path in errand.maps.items()}]
        return [*names, self.method, self.options, self.noise, self.marks.rules.described()]

    def _pixels(self, errand: Errand) -> tuple[list[PartRun], Destination, bool]:
        """Return the parts to fill, their output, and whether they are streamed."""
        source = errand.source
        images = self._read(source, lazy=True)
        if not (
            self.marks.marks_anything or self.noise or any(i.marked_by for i in images.values())
        ):
            raise self._nothing_marked()
        errors = read_errors(source, images) if self.update_errors else {}
        output = Destination(errand.output, images | errors, source, overwrite=self.how.overwrite)
        if errors and not output.edits:
            text = "{update_errors=True} needs an output in the input's format, not {path}."
            raise InputError(Note("bad-option", text, path=errand.output))
        lazy = not any(isinstance(image.data, np.ndarray) for image in images.values())
        asked = self.tile is not None and lazy and output.format.streams
        worth = output.worth_streaming and not all(map(_is_small_frames, images.values()))
        # A store is replaced in two steps, and only a streamed run can be resumed between them.
        swapped = errand.replaces_input and errand.output.is_dir()
        streamed = self.how.resume or self.how.scheduler is not None or asked or worth or swapped
        if not streamed and not all(isinstance(i.data, np.ndarray) for i in images.values()):
            images = self._read(source, lazy=False)
        runs = []
        for name, image in images.items():
            with _naming(name, len(images)):
                marked = self.marks.mark(source, name, image, self.noise or 0.0)
                runs.append(self._run(name, image, marked))
                runs[-1].errors = {key: errors[key] for key in image.errors if key in errors}
        return runs, output, streamed

    def _read(self, source: Place, lazy: bool) -> dict[str, Image]:
        """Read the parts. A run that must average takes a picture of few colours as colours."""
        images = self.marks.read(source, lazy)
        solver = registry().get("solver", self.method)
        averages = not (solver.keeps_values or "classes" in solver.delegates)
        if not (averages or self.noise):
            return images
        return {name: i.in_colours() if _is_picture(i) else i for name, i in images.items()}

    def _coefficients(self, errand: Errand) -> tuple[list[PartRun], Destination, bool]:
        if self.marks.masks or self.marks.ignores or self.marks.rules.chooses_pixels:
            raise InputError(
                "A coefficient file says itself what is lost. Leave out the mask flags."
            )
        if self.how.resume or self.how.scheduler is not None:
            advice = "Leave out {scheduler=} and {resume=True}."
            raise InputError(Note("in-memory", "A coefficient file is solved in memory.", advice))
        if self.update_errors:
            text = "A coefficient file has no errors for {update_errors=True}."
            raise InputError(Note("no-error-array", text, "Give {save_uncertainty=} instead."))
        stored = read_coefficients(errand.source.path)
        problem = (
            stored.problem if self.noise is None else replace(stored.problem, noise=self.noise)
        )
        shape = problem.samples.shape
        axes = unnamed_axes(len(shape), problem.layout.channel_axis)
        colours = shape[-1] if axes.endswith("S") else 1
        blank = Image(
            np.broadcast_to(np.zeros((), stored.dtype or np.uint8), shape),
            axes=axes,
            colour="rgb" if colours in (3, 4) else "",
            alpha=colours == 4,
            format=format_of(errand.source).name if stored.dtype is None else "",
        )
        output = Destination(errand.output, {"image": blank}, overwrite=self.how.overwrite)
        return [self._run("image", blank, Marked.of(problem))], output, False

    def _run(self, name: str, image: Image, marked: Marked) -> PartRun:
        job = Job(marked, self.method, self.options, self.tile)
        return PartRun(name, image, Summary(job), {}, marked.left_alone)

    def _judge(self, runs: Sequence[PartRun]) -> list[str]:
        """Return notes on the share that was missing, or refuse a run with nothing to go by."""
        marks = self.marks
        refuse_if_all_left([run.summary for run in runs])
        missing = sum(run.summary.samples for run in runs) / sum(r.image.data.size for r in runs)
        if marks.masks and 0.5 < missing < 1:
            verb = "leave out" if marks.rules.invert_mask else "give"
            text = "The mask covers {share:.0%} of the image."
            advice = "If it is the other way round, {verb} {invert_mask=True}."
            return [Note("mask-covers-most", text, advice, share=missing, verb=verb)]
        if missing or self.noise or any(run.left_alone[0] for run in runs):
            return []
        if marks.rules.detectors:
            return [Note("nothing-found", "No damage was found, so the output is a copy.")]
        if not marks.masks:
            raise self._nothing_marked()
        return [Note("mask-empty", "The mask marks nothing, so the output is a copy.")]

    def _nothing_marked(self) -> InputError:
        if (value := self.marks.rules.missing_value) is not None:
            listed = " or ".join(",".join(map(str, m)) for m in self.marks.rules.listed(value))
            text = "No pixel has the value {value}, so nothing was written."
            return InputError(Note("nothing-marked", text, value=listed))
        text = "Nothing is marked as missing, so nothing was written."
        ways = "Give {mask=}, {missing_value=} or {mask_from_alpha=True}."
        search = 'Or find the damage with {detect="spikes,lines"}.'
        return InputError(Note("nothing-marked", text, ways, search))

    def _write_maps(self, errand: Errand, runs: Sequence[PartRun]) -> list[Note]:
        agree, notes = all(channels_agree(run) for run in runs), []
        for name, path in errand.maps.items():
            images, values = [run.image for run in runs], [run.outputs[name] for run in runs]
            overwrite = self.how.overwrite or self.how.resume
            # Workers that write to a bucket need not see this machine's disk.
            at_home = isinstance(errand.output, Url) and not isinstance(path, Url)
            with distributing(None) if at_home else nullcontext():
                notes += write_map(path, images, values, overwrite, agree)
        return notes


def _as_picture(run: PartRun, errand: Errand) -> list[str]:
    """Give the image of a coefficient file its stated dtype, or one that the output can hold."""
    pixels = run.outputs["image"].astype(np.float64)
    if not run.image.format:
        run.outputs["image"] = to_dtype(pixels, run.image.data.dtype)
        return []
    with suppress(InputError):
        check_writable(errand.output, run.image.with_data(run.outputs["image"]))
        return []
    top = float(np.quantile(pixels, 0.99))
    factor, dtype = (255 if top <= 1.5 else 1), np.dtype(np.uint8 if top <= 300 else np.uint16)
    run.outputs["image"] = to_dtype(pixels * factor, dtype)
    scaled = "multiplied by 255, " if factor > 1 else ""
    text = "The values were {scaled}rounded and clamped to {dtype}."
    advice = "Write .tif or .npy to keep the floats."
    return [Note("values-changed", text, advice, scaled=scaled, dtype=dtype.name)]


def _is_picture(image: Image) -> bool:
    """Say whether an image is taken for classes only by its looks."""
    few_colours = image.palette is not None or image.bit_depth == 1
    few_colours |= origin_of(image).holds == "pictures"
    mapped = image.geotiff or image.nodata is not None or image.marks
    return image.classes and few_colours and not mapped


def _is_small_frames(image: Image) -> bool:
    lengths: Mapping[str, int] = dict(zip(image.axes, image.data.shape, strict=True))
    held = image.data.size * image.data.dtype.itemsize <= _EASILY_HELD
    return held and lengths["Y"] * lengths["X"] < _SMALL_PLANE


@contextmanager
def _naming(part: str, count: int) -> Iterator[None]:
    """Say in which of several parts an `InputError` arose."""
    try:
        yield
    except InputError as error:
        if count == 1:
            raise
        text, advice = "In part {part}: {cause}", "To fill only some parts, give {part=}."
        raise InputError(Note.of(error).within(text, advice, part=part)) from None
