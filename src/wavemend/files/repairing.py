"""`repair_file`: restoring damaged JPEG 2000 files."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.core.errors import InputError, UsageError, usage
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.files.batch import Batch, Errand, OnFile, Sources
from wavemend.files.report import result_entry, write_report
from wavemend.io import Destination, Image, check_output, check_writable, format_named, format_of
from wavemend.io.place import PlaceLike
from wavemend.jpeg2000.codec.channels import Channels
from wavemend.jpeg2000.codec.file import open_file
from wavemend.jpeg2000.restoration.whole_image import Repair, check_method

#: A tiled image of more bytes than this is put together on disk.
IN_MEMORY = 1 << 27
_CHUNK = 512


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
) -> Any:
    """Restore damaged JPEG 2000 files, as ``wavemend repair`` does. The input is never changed.

    Parameters
    ----------
    bad_range : (start, stop) of each run of bytes that is known to be bad
    mark_lost : mark the pixels for which no data survived as nodata or transparent
    save_map : where to write the damage map

    The other arguments are those of `repair` and `inpaint_file`, and so is what it returns.
    """
    options, ranges = {**options.pop("set", {}), **options}, list(bad_range)
    batch = Batch.of(source, _not_jpeg2000)
    maps = {"mask": save_map, "uncertainty": save_uncertainty}
    errands = batch.errands(output, maps, report=report)
    if ranges and len(errands) > 1:
        raise UsageError(
            f"bad_range= names bytes of one file, but there are {len(errands)} inputs."
        )
    with usage():
        check_method(method, options)
    if report is not None:
        check_output(Path(str(report)), overwrite)
    repairer = _Repairer(method, options, ranges, max_samples, mark_lost, overwrite)
    with cancelled_by(cancel):
        reports = batch.run(
            lambda number, share: repairer.repair(errands[number], share),
            progress,
            on_file,
            {"output": None},
        )
    if report is not None:
        given = {"method": method, "set": options, "bad_ranges": ranges, "max_samples": max_samples}
        write_report(report, "repair", given, reports, overwrite=overwrite)
    return reports if batch.listed else reports[0]


def _not_jpeg2000(path: Path) -> str:
    """Say why a file of a folder is not one to repair. An unreadable one is, by its name."""
    try:
        name = format_of(path).name
    except InputError:
        name = getattr(format_named(path), "name", "")
    return "" if name == "JPEG 2000" else "not JPEG 2000"


@dataclass(frozen=True)
class _Repairer:
    """The keywords of one call, ready to be applied to each file."""

    method: str
    options: dict[str, Any]
    bad_ranges: list[tuple[int, int]]
    max_samples: int | None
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
        saved_map = errand.maps.get("mask")
        with open_file(errand.source.path, self.bad_ranges, self.max_samples) as file:
            channels = file.channels
            describe = getattr(format_named("a.jp2"), "describe")  # noqa: B009
            image = describe(file, np.broadcast_to(np.zeros((), channels.dtype), channels.shape))
            check_writable(errand.output, image)
            with _canvas(channels, errand.output) as (pixels, codes):
                result = Repair(file, self.method, self.options, progress).into(pixels, codes)
                notes = [*result.damage.notes, *image.notes, *result.notes]
                notes += self._write(errand.output, image.with_data(pixels))
                if saved_map:
                    self._write(saved_map, image.map_of(codes, "YX"))
        return result_entry(result) | {
            "output": str(errand.output),
            "restored": bool(result.history),
            "saved_map": saved_map and str(saved_map),
            "shape": channels.shape,
            "dtype": channels.dtype.name,
            "bit_depth": channels.bit_depth,
            "verdict": result.damage.verdict,
            "shares": result.damage.shares,
            "notes": notes,
        }

    def _write(self, path: Path, image: Image) -> list[str]:
        return Destination(path, {"": image}, overwrite=self.overwrite).write({"": image})


@contextmanager
def _canvas(channels: Channels, output: Path) -> Iterator[tuple[Any, Any]]:
    """Yield arrays of zeros for the pixels and the damage map; large ones lie beside the output."""
    shape, dtype = channels.shape, channels.dtype
    if math.prod(shape) * dtype.itemsize <= IN_MEMORY or channels.grid.tile_count == 1:
        yield np.zeros(shape, dtype), np.zeros(shape[:2], np.uint8)
        return
    import zarr

    chunks = (_CHUNK, _CHUNK, *shape[2:])
    # The system's temporary folder may be small, or be memory itself.
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".wavemend-", dir=output.parent) as name:
        folder = Path(name)
        yield (
            zarr.create_array(
                folder / "pixels", shape=shape, dtype=dtype, chunks=chunks, compressors=None
            ),
            zarr.create_array(folder / "map", shape=shape[:2], dtype="uint8", chunks=chunks[:2]),
        )
