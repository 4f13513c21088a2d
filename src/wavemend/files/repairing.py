"""`repair_file`: restoring damaged files of any format that can salvage."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend import __version__
from wavemend.arrays.boxes import Box, extent
from wavemend.arrays.lazy import StoredArray, derived
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError, UsageError, usage
from wavemend.core.notes import Note
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by, one_of
from wavemend.files.batch import Batch, Errand, OnFile, Sources, own_name
from wavemend.files.maps import check_map, write_map
from wavemend.files.report import Report, result_entry, write_report
from wavemend.io import (
    Destination,
    Image,
    check_output,
    format_named,
    format_of,
    output_format,
    safe_write,
)
from wavemend.io.damage import DAMAGED, DamageLog
from wavemend.io.place import Place, PlaceLike
from wavemend.io.reading import chosen_parts, needing, reading
from wavemend.io.salvage import Salvage
from wavemend.io.writing import sidecars_of
from wavemend.salvaging.opening import open_salvage, salvaging_format
from wavemend.salvaging.run import Allocator, Repaired, mend, spread_over
from wavemend.salvaging.solving import Solving, cluster_at

#: An image of several pieces and more bytes than this is put together on disk.
IN_MEMORY = 1 << 27
_CHUNK = 512


def repair_file(
    source: Sources,
    output: PlaceLike,
    *,
    method: str = DEFAULT_METHOD,
    bad_range: Sequence[tuple[int, int]] = (),
    like: PlaceLike | None = None,
    max_samples: int | None = None,
    mark_lost: bool = False,
    subfolders: bool = False,
    save_map: PlaceLike | None = None,
    save_uncertainty: PlaceLike | None = None,
    tile: int | None = None,
    scheduler: str | None = None,
    report: PlaceLike | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    on_file: OnFile | None = None,
    **options: Any,
) -> Report | list[Report]:
    """Restore damaged JPEG, JPEG 2000, PNG and TIFF files, as ``wavemend repair`` does.

    The input is never changed. In an output folder a file keeps its name, but JPEG 2000 and DICOM
    become TIFF.

    Parameters
    ----------
    bad_range : (start, stop) of each run of bytes that is known to be bad
    mark_lost : mark the pixels for which no data survived: in a TIFF's mask, or as transparent
    save_map : where to write the damage map
    save_uncertainty : where to write each pixel's error bar

    The other arguments are those of `repair` and `inpaint_file`, and so is what it returns.
    """
    options, ranges = {**options.pop("set", {}), **options}, list(bad_range)
    lender = None if like is None else Place.of(like).path
    beside = [output, save_map, save_uncertainty] if subfolders else None
    batch = Batch.of(source, _not_repairable, beside)
    names = Counter(map(own_name, batch.sources))
    errands = batch.errands(
        output,
        {"mask": save_map, "uncertainty": save_uncertainty},
        report=report,
        protected=[lender] if lender else [],
        name_for=partial(_name_among, names),
    )
    if ranges and len(errands) > 1:
        text = "{bad_range=} names bytes of one file, but there are {count} inputs."
        raise UsageError(Note("bad-option", text, count=len(errands)))
    with usage():
        Solving(method, options, tile)
        if lender:
            format_of(lender)
    if report is not None:
        check_output(report, overwrite)
    known = {"bad_ranges": ranges, "max_samples": max_samples, "like": lender}

    def work(number: int, share: ProgressCallback | None) -> dict[str, Any]:
        solving = partial(Solving, method, options, tile, cluster)
        try:
            return _FileRepair(errands[number], known, mark_lost, overwrite).run(solving, share)
        except UsageError as error:
            if len(errands) > 1:
                raise
            raise _WrongUsage(error) from None

    try:
        with cancelled_by(cancel), cluster_at(scheduler) as cluster:
            reports = batch.run(work, progress, on_file, {"output": None, "verdict": "unreadable"})
    except _WrongUsage as wrong:
        raise wrong.args[0] from None
    if report is not None:
        given = {"method": method, "set": options, **known, "tile": tile, "mark_lost": mark_lost}
        write_report(report, "repair", given, reports, overwrite=overwrite)
    return reports if batch.listed else reports[0]


class _WrongUsage(Exception):
    """Carries past the batch that the method does not fit the only file, which shows only late."""


def _not_repairable(path: Any) -> str:
    """Say why a file of a folder is not one to repair. An unreadable one is, by its name."""
    try:
        found = format_of(path)
        with reading(path, found):
            wanted = found.salvages(Place.of(path))
    except InputError:
        wanted = (named := format_named(path)) is not None and named.salvages()
    return "" if wanted else "not of a kind that can be repaired"


def _name_among(names: Mapping[str, int], source: Place) -> str:
    """Return an output's name. A converted file that would take another's keeps its suffix too."""
    name = own_name(source)
    return source.name + Path(name).suffix if name != source.name and names[name] > 1 else name


@dataclass
class _FileRepair:
    """The repair of each picture in one file."""

    errand: Errand
    known: Mapping[str, Any]
    mark_lost: bool
    overwrite: bool

    def run(
        self, solving: Callable[[], Solving], progress: ProgressCallback | None
    ) -> dict[str, Any]:
        """Repair the file with a fresh ``solving()`` for each part; return its report's facts."""
        errand = self.errand
        if errand.replaces_input:
            text = "{path} is the input, which is never replaced."
            raise InputError(Note("is-input", text, "Name a new file.", path=errand.output))
        for path in (errand.output, *errand.maps.values()):
            check_output(path, self.overwrite)
        self.format = salvaging_format(errand.source)
        names = chosen_parts(errand.source, self.format, ())
        self.parts = {n: open_salvage(self.format, errand.source, n, **self.known) for n in names}
        self._check_outputs()
        with ExitStack() as stack, needing(self.format):
            done, bars = {}, "uncertainty" in errand.maps
            for number, (name, salvage) in enumerate(self.parts.items()):
                large = salvage.count > 1 and salvage.outline.data.nbytes > IN_MEMORY
                zeros = (
                    stack.enter_context(_beside(errand.output, salvage.plane_shape))
                    if large
                    else None
                )
                done[name] = mend(
                    salvage, solving(), bars, one_of(progress, number, len(names)), zeros
                )
            return self._facts(done, self._write(done))

    def _check_outputs(self) -> None:
        """Refuse what cannot be written, before any work."""
        outlines, maps = [salvage.outline for salvage in self.parts.values()], self.errand.maps
        marked = {
            name: self._marked(salvage.outline, np.broadcast_to(False, salvage.plane_shape))
            for name, salvage in self.parts.items()
        }
        if self._own_writer() is None:
            self._destination(marked)
        if "mask" in maps:
            check_map(maps["mask"], [_map_of(image) for image in outlines], np.uint8)
        if "uncertainty" in maps:
            check_map(maps["uncertainty"], outlines, np.float32)

    def _own_writer(self) -> Salvage | None:
        """Return the salvage, if it writes the output itself."""
        first, name = next(iter(self.parts.values())), self.errand.output.name.lower()
        return first if first.writes and name.endswith(self.format.suffixes) else None

    def _destination(self, images: Mapping[str, Image]) -> Destination:
        source = None
        with suppress(InputError):  # a file whose start is destroyed cannot be copied
            source = self.errand.source if format_of(self.errand.source) else None
        # Only a new file can take a mask that the input lacks.
        if any("mask" in i.marks and not self.parts[n].outline.marks for n, i in images.items()):
            source = None
        return Destination(self.errand.output, images, source, overwrite=self.overwrite)

    def _write(self, done: Mapping[str, Repaired]) -> list[str]:
        """Write the outputs, and return notes on them."""
        errand, images = self.errand, {}
        for name, (image, result, lost) in done.items():
            if result.damage.verdict == DAMAGED:
                method = result.settings["method"]
                line = f"wavemend {__version__} repaired a damaged file with {method}"
                image = replace(image, history=(line,))
            images[name] = self._marked(image, lost) if result.damage.shares["no_data"] else image
        if (writer := self._own_writer()) is None:
            notes = self._destination(images).write(images)
        else:
            (image,), theirs = images.values(), sidecars_of(self.format, errand.source.storage)
            sidecars = [s for s in sidecars_of(self.format, errand.output) if s not in theirs]
            with safe_write(errand.output, overwrite=self.overwrite, sidecars=sidecars) as draft:
                notes = writer.write(draft, replace(image, data=np.asarray(image.data)))
        outlines, results = (
            [each.image for each in done.values()],
            [each.result for each in done.values()],
        )
        if path := errand.maps.get("mask"):
            codes = [result.damage.map for result in results]
            notes += write_map(path, [_map_of(image) for image in outlines], codes, self.overwrite)
        if path := errand.maps.get("uncertainty"):
            bars = [result.uncertainty for result in results]
            notes += write_map(path, outlines, bars, self.overwrite)
        return notes

    def _facts(self, done: Mapping[str, Repaired], written: list[str]) -> dict[str, Any]:
        """Return the facts for the report. Those of several parts are of the worst."""
        log, maps = DamageLog(), self.errand.maps
        for name, salvage in self.parts.items():
            log.adopt(salvage.log, f"Part {name}: " if len(done) > 1 else "")
        image, result, _ = min(done.values(), key=lambda each: each.result.damage.shares["none"])
        notes = [*log.notes, *image.notes, *result.notes, *written]
        if result.damage.shares["no_data"] and not self.mark_lost:
            text = "Pixels without data look like any others."
            notes.append(Note("lost-unmarked", text, "{mark_lost=True} marks them."))
        return result_entry(result) | {
            "output": str(self.errand.output),
            "format": self.format.name,
            "restored": bool(result.history),
            "seconds": sum(each.result.seconds for each in done.values()),
            "saved_map": str(maps["mask"]) if "mask" in maps else None,
            "saved_uncertainty": str(maps["uncertainty"]) if "uncertainty" in maps else None,
            "shape": image.data.shape,
            "dtype": image.data.dtype.name,
            "bit_depth": result.bit_depth,
            "verdict": log.verdict,
            "shares": result.damage.shares,
            "notes": notes,
        }

    def _marked(self, image: Image, lost: Any) -> Image:
        """Return the image with the ``lost`` pixels masked or transparent, if that was asked."""
        if not self.mark_lost:
            return image
        output = self.errand.output
        way = output_format(output).marks_lost(output.name.lower())
        if not way:
            text = "{path} cannot mark pixels. For {mark_lost=True}, write .tif, .png or .jp2."
            raise InputError(Note("cannot-mark", text, path=output))
        if way == "mask" and not image.alpha:
            masked = next((mark for mark in image.marks.values() if not callable(mark)), None)
            spread = derived(partial(_lost_in, lost, masked), image.data, bool)
            in_memory = isinstance(image.data, np.ndarray) and image.data.flags.writeable
            return image.with_data(image.data, np.asarray(spread) if in_memory else spread)
        image = image.in_colours()
        count = image.data.shape[-1] if "S" in image.axes else 1
        shape = (*lost.shape, count + (not image.alpha))
        data = StoredArray(partial(_transparent_where, image, lost), shape, image.data.dtype)
        axes = image.axes.rstrip("S") + "S"
        return replace(image, data=data, axes=axes, alpha=True, bit_depth=None)


def _map_of(image: Image) -> Image:
    """Return an image with the shape and the place of a damage map."""
    axes = image.axes.rstrip("S")
    return image.map_of(np.broadcast_to(np.uint8(0), image.data.shape[: len(axes)]), axes)


def _lost_in(lost: Any, masked: Any, box: Box) -> np.ndarray:
    gone = spread_over(lost[box[: lost.ndim]], extent(box))
    return gone if masked is None else gone | masked[box]


def _transparent_where(image: Image, lost: Any, box: Box) -> np.ndarray:
    """Return a box of the image with an alpha that is 0 where ``lost``."""
    gone = lost[box[:-1]]
    values = np.array(image.data[box[:-1]]).reshape(*gone.shape, -1)
    if not image.alpha:
        opaque = np.full((*gone.shape, 1), np.iinfo(values.dtype).max, values.dtype)
        values = np.concatenate([values, opaque], axis=-1)
    values[gone, -1] = 0
    return values[..., box[-1]]


@contextmanager
def _beside(output: Any, plane_shape: tuple[int, ...]) -> Iterator[Allocator]:
    """Make arrays on disk. The system's temporary folder may be small, or be memory itself."""
    import zarr

    beside, planes = output.parent if isinstance(output, Path) else None, len(plane_shape) - 2
    if beside:
        beside.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".wavemend-", dir=beside) as name:

        def zeros(shape: tuple[int, ...], dtype: Any) -> Any:
            chunks = (*[1] * planes, _CHUNK, _CHUNK, *shape[planes + 2 :])
            folder = tempfile.mkdtemp(dir=name)
            return zarr.create_array(
                folder, shape=shape, dtype=dtype, chunks=chunks, compressors=None
            )

        yield zeros
