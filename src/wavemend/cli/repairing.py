"""What ``wavemend repair`` does to one file."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.cli.batch import Job, same_place
from wavemend.cli.printing import damaged_shares, result_notes, say
from wavemend.cli.progress import progress_bar
from wavemend.core.errors import InputError
from wavemend.io import (
    Destination,
    Image,
    check_output,
    check_writable,
    format_named,
    format_of,
)
from wavemend.io.report import result_entry
from wavemend.jpeg2000.codec.channels import Channels
from wavemend.jpeg2000.codec.file import open_file
from wavemend.jpeg2000.codec.verdicts import DAMAGED, RepairResult
from wavemend.jpeg2000.restoration.whole_image import NO_METHOD, Repair

#: A tiled image of more bytes than this is put together on disk.
IN_MEMORY = 1 << 27
_CHUNK = 512


def is_jpeg2000(path: Path) -> bool:
    """Say whether a file of a folder is one to repair. An unreadable one is, by its name."""
    try:
        return format_of(path).name == "JPEG 2000"
    except InputError:
        return getattr(format_named(path), "name", "") == "JPEG 2000"


@dataclass(frozen=True)
class Repairer:
    """The flags of one ``repair`` command, ready to be applied to each file."""

    method: str
    options: dict[str, Any]
    bad_ranges: list[tuple[int, int]]
    max_samples: int | None
    overwrite: bool

    def __call__(self, job: Job) -> dict[str, Any]:
        """Repair a file, print what was found, and return that as an entry of the report."""
        if same_place(job.source, job.output):
            raise InputError(
                f"{job.output} is the input, which is never replaced. Name a new file."
            )
        for path in filter(None, (job.output, job.map_output)):
            check_output(path, self.overwrite)
        with open_file(job.source, self.bad_ranges, self.max_samples) as file:
            channels = file.channels
            describe = getattr(format_named("a.jp2"), "describe")  # noqa: B009
            image = describe(file, np.broadcast_to(np.zeros((), channels.dtype), channels.shape))
            check_writable(job.output, image)
            with _canvas(channels, job.output) as (pixels, codes):
                with progress_bar(job.source.name) as progress:
                    result = Repair(file, self.method, self.options, progress).into(pixels, codes)
                notes = [*result.damage.notes, *image.notes, *result_notes(result)]
                notes += self._write(job.output, image.with_data(pixels))
                if job.map_output:
                    place: dict[str, Any] = {
                        "spacing": image.spacing,
                        "units": image.units,
                        "geotiff": image.geotiff,
                    }
                    self._write(job.map_output, Image(data=codes, axes="YX", **place))
        _say_result(job, result, notes)
        return result_entry(result) | {
            "saved_map": job.map_output,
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


def _say_result(job: Job, result: RepairResult, notes: list[str]) -> None:
    damage, method = result.damage, result.settings["method"]
    say(f"{job.source} -> {job.output}")
    done = "Decoded" if method == NO_METHOD or not result.history else f"Restored with {method}"
    say(f"  {damage.verdict.capitalize()}. {done} in {result.seconds:.2f} s.")
    if damage.verdict == DAMAGED and (parts := damaged_shares(damage.shares)):
        say(f"  Pixels: {parts}.")
    for note in notes:
        say(f"  Note: {note}")
