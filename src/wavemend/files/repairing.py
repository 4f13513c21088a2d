"""`repair_file`: restoring damaged JPEG 2000 files."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from wavemend.arrays.boxes import Box, extent
from wavemend.arrays.lazy import StoredArray, derived
from wavemend.core.errors import InputError, UsageError, usage
from wavemend.core.notes import Note
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.files.batch import Batch, Errand, OnFile, Sources, stem
from wavemend.files.maps import check_map, write_map
from wavemend.files.report import Report, result_entry, write_report
from wavemend.io import (
    Destination,
    Image,
    check_output,
    check_writable,
    format_named,
    format_of,
    output_format,
    write,
)
from wavemend.io.format import Format
from wavemend.io.place import Place, PlaceLike
from wavemend.io.reading import ONLY_PART, needing, reading
from wavemend.jpeg2000.carriers import Allocator, Repairable, RepairRequest, spread_over
from wavemend.jpeg2000.restoration.whole_image import check_method

#: A tiled image of more bytes than this is put together on disk.
IN_MEMORY = 1 << 27
_CHUNK = 512
_WITH_ALPHA = (".png", ".jp2")


def repair_file(
    source: Sources,
    output: PlaceLike,
    *,
    method: str = "auto",
    bad_range: Sequence[tuple[int, int]] = (),
    max_samples: int | None = None,
    mark_lost: bool = False,
    save_map: PlaceLike | None = None,
    save_uncertainty: PlaceLike | None = None,
    report: PlaceLike | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    on_file: OnFile | None = None,
    **options: Any,
) -> Report | list[Report]:
    """Restore damaged JPEG 2000 files, or such frames in DICOM, as ``wavemend repair`` does.

    The input is never changed. In an output folder, each file becomes a TIFF.

    Parameters
    ----------
    bad_range : (start, stop) of each run of bytes that is known to be bad
    mark_lost : mark the pixels for which no data survived: in a TIFF's mask, or as transparent
    save_map : where to write the damage map
    save_uncertainty : where to write each pixel's error bar

    The other arguments are those of `repair` and `inpaint_file`, and so is what it returns.
    """
    options, ranges = {**options.pop("set", {}), **options}, list(bad_range)
    batch = Batch.of(source, _not_jpeg2000)
    maps = {"mask": save_map, "uncertainty": save_uncertainty}
    errands = batch.errands(output, maps, report=report, name_for=lambda s: f"{stem(s)}.tif")
    if ranges and len(errands) > 1:
        text = "{bad_range=} names bytes of one file, but there are {count} inputs."
        raise UsageError(Note("bad-option", text, count=len(errands)))
    with usage():
        check_method(method, options)
    if report is not None:
        check_output(Path(str(report)), overwrite)
    request = RepairRequest(method, options, ranges, max_samples, save_uncertainty is not None)
    repairer = _Repairer(request, mark_lost, overwrite)
    with cancelled_by(cancel):
        reports = batch.run(
            lambda number, share: repairer.repair(errands[number], share),
            progress,
            on_file,
            {"output": None},
        )
    if report is not None:
        given = {"method": method, "set": options, "bad_ranges": ranges, "max_samples": max_samples}
        given["mark_lost"] = mark_lost
        write_report(report, "repair", given, reports, overwrite=overwrite)
    return reports if batch.listed else reports[0]


def _not_jpeg2000(path: Path) -> str:
    """Say why a file of a folder is not one to repair. An unreadable one is, by its name."""
    try:
        found: Format | None = format_of(path)
        with reading(path, found):
            wanted = isinstance(found, Repairable) and found.holds_jpeg2000(Place(str(path)))
    except InputError:
        wanted = isinstance(format_named(path), Repairable)
    return "" if wanted else "not JPEG 2000"


@dataclass(frozen=True)
class _Repairer:
    """The keywords of one call, ready to be applied to each file."""

    request: RepairRequest
    mark_lost: bool
    overwrite: bool

    def repair(self, errand: Errand, progress: ProgressCallback | None) -> dict[str, Any]:
        """Repair a file, and return the facts for its report."""
        if errand.replaces_input:
            raise InputError(
                f"{errand.output} is the input, which is never replaced. Name a new file."
            )
        for path in (errand.output, *errand.maps.values()):
            check_output(path, self.overwrite)
        found, source = _repairable(errand.source)
        saved_map, saved_bars = errand.maps.get("mask"), errand.maps.get("uncertainty")
        with ExitStack() as stack:

            def prepare(outline: Image, tiled: bool) -> Allocator:
                nowhere = np.broadcast_to(False, _planes(outline))
                self._destination(errand.output, self._marked(errand, outline, nowhere), source)
                if saved_map:
                    check_writable(saved_map, _map_of(outline, nowhere.view(np.uint8)))
                if saved_bars:
                    check_map(saved_bars, [outline], np.float32)
                on_disk = tiled and outline.data.nbytes > IN_MEMORY
                return stack.enter_context(_beside(errand.output)) if on_disk else np.zeros

            request = replace(self.request, progress=progress, prepare=prepare)
            with needing(cast(Format, found)):
                image, result, lost = found.repair(errand.source, request)
            notes = [*result.damage.notes, *image.notes, *result.notes]
            hurt = result.damage.shares["no_data"] > 0
            final = self._marked(errand, image, lost) if hurt else image
            notes += self._destination(errand.output, final, source).write({ONLY_PART: final})
            if saved_map:
                write(saved_map, _map_of(image, result.damage.map), self.overwrite)
            if saved_bars:
                write_map(saved_bars, [image], [result.uncertainty], self.overwrite)
        if hurt and not self.mark_lost:
            text = "Pixels without data look like any others."
            notes.append(Note("lost-unmarked", text, "{mark_lost=True} marks them."))
        return result_entry(result) | {
            "output": str(errand.output),
            "restored": bool(result.history),
            "saved_map": saved_map and str(saved_map),
            "saved_uncertainty": saved_bars and str(saved_bars),
            "shape": image.data.shape,
            "dtype": image.data.dtype.name,
            "bit_depth": result.bit_depth,
            "verdict": result.damage.verdict,
            "shares": result.damage.shares,
            "notes": notes,
        }

    def _destination(self, path: Path, image: Image, source: Place | None) -> Destination:
        return Destination(path, {ONLY_PART: image}, source, overwrite=self.overwrite)

    def _marked(self, errand: Errand, image: Image, lost: Any) -> Image:
        """Return the image with the ``lost`` pixels masked or transparent, if that was asked."""
        if not self.mark_lost:
            return image
        found, suffix = output_format(errand.output), errand.output.suffix.lower()
        if found.name != "TIFF" and suffix not in _WITH_ALPHA:
            text = "{path} cannot mark pixels. For {mark_lost=True}, write .tif, .png or .jp2."
            raise InputError(Note("cannot-mark", text, path=errand.output))
        if found.name == "TIFF" and not image.alpha:
            spread = derived(partial(_lost_in, lost), image.data, bool)
            in_memory = isinstance(image.data, np.ndarray) and image.data.flags.writeable
            return image.with_data(image.data, np.asarray(spread) if in_memory else spread)
        planes, count = _planes(image), image.data.shape[-1] if "S" in image.axes else 1
        shape = (*planes, count + (not image.alpha))
        data = StoredArray(partial(_transparent_where, image, lost), shape, image.data.dtype)
        axes = image.axes.rstrip("S") + "S"
        return replace(image, data=data, axes=axes, alpha=True, bit_depth=None)


def _repairable(source: Place) -> tuple[Repairable, Place | None]:
    """Return the format that repairs a file, and the file if it is known to be of that format.

    In any other file, the decoder searches for a codestream.
    """
    with suppress(InputError):
        if isinstance(found := format_of(source), Repairable):
            return found, source
    return cast(Repairable, format_named("any.jp2")), None


def _planes(image: Image) -> tuple[int, ...]:
    """Return the shape of an image without its colours."""
    return tuple(image.data.shape[: len(image.axes.rstrip("S"))])


def _map_of(image: Image, codes: Any) -> Image:
    return image.map_of(codes, image.axes.rstrip("S"))


def _lost_in(lost: Any, box: Box) -> np.ndarray:
    return spread_over(lost[box[: lost.ndim]], extent(box))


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
def _beside(output: Path) -> Iterator[Allocator]:
    """Make arrays on disk. The system's temporary folder may be small, or be memory itself."""
    import zarr

    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".wavemend-", dir=output.parent) as name:

        def zeros(shape: tuple[int, ...], dtype: Any) -> Any:
            chunks, folder = (_CHUNK, _CHUNK, *shape[2:]), tempfile.mkdtemp(dir=name)
            return zarr.create_array(
                folder, shape=shape, dtype=dtype, chunks=chunks, compressors=None
            )

        yield zeros
