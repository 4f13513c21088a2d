"""Where the tiles of a streamed run go, and whether those of an earlier run still hold."""

import zlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box, corner
from wavemend.core.errors import Cancelled, InputError
from wavemend.core.problem import Problem
from wavemend.io.stores import ZarrArray
from wavemend.tiling.job import Job, Solved, Tally
from wavemend.tiling.loop import Key

#: What a tile's record has a checksum of, by what an error calls it.
_INPUTS = ("input", "mask", "ignore mask")


class Stores:
    """The sink: an array for each output, and perhaps "mask". No stored chunk spans two tiles.

    ``order`` has the image's axes as its array holds them. It pickles, for the workers.
    """

    def __init__(self, job: Job, arrays: dict[str, ZarrArray], order: Sequence[int]) -> None:
        self.job, self.arrays, self._image_order = job, arrays, tuple(order)
        #: The input, if that is a Zarr array.
        self.source: ZarrArray | None = getattr(job.marked.samples, "origin", None)
        # Listing the chunks here spares every worker that.
        for array in filter(None, [self.source, *arrays.values()]):
            array.listed()
        same = self.source is not None and arrays["image"].takes_bytes_of(self.source)
        self._copied = self.source if same and list(order) == sorted(order) else None
        self._blank_is_fill: bool | None = None

    def put(self, solved: Solved) -> dict[str, Any]:
        """Write a tile, and return the checksums of what it was made from and of what it is."""
        key, record = (solved.tally.plane, solved.tally.tile), dict[str, Any]()
        for name, values in solved.outputs.items():
            stored = self._write(name, key, values, solved.problem)
            record[_sum_key(name)] = _checksum(stored)
        if "mask" in self.arrays:
            self._write("mask", key, self.job.filled(key[0], solved.box))
        if self.source and not self.source.listed():
            record["absent"] = self.source.absent(self.job.place(*key)) or 0
        return record | {"inputs": _input_sums(solved.problem)}

    def skips(self, key: Key) -> bool:
        """Say without reading whether a tile is right as it is: absent from input and outputs."""
        box = self.job.grid.box(key[1])
        if self.source is None or not self.job.marked.idle(key[0], box):
            return False
        if self._blank_is_fill is None:
            sample = self.job.marked.read(key[0], tuple(slice(n, n + 1) for n in corner(box)))
            self._blank_is_fill = self.arrays["image"].is_fill(sample.samples)
        return self._blank_is_fill and all(
            array.is_blank(self._place(name, key)) for name, array in self.arrays.items()
        )

    def checked(self, record: dict[str, Any]) -> tuple[dict[str, Any] | None, str | None]:
        """Return an earlier run's record if its tile is there, and which input has changed since.

        After a power cut, a tile that was recorded may not be there.
        """
        tally = tally_in(record)
        key, box = (tally.plane, tally.tile), self.job.grid.box(tally.tile)
        if not all(self._holds(name, key, record) for name in self.job.outputs):
            return None, None
        problem = self.job.marked.read(tally.plane, box)
        if "inputs" in record:
            pairs = zip(_INPUTS, record["inputs"], _input_sums(problem), strict=True)
            changed = next((name for name, old, new in pairs if old != new), None)
        else:
            changed = self._changed_in_format_1(tally, problem)
        if "mask" in self.arrays and not changed:  # which the earlier run may not have kept
            self._write("mask", key, self.job.filled(tally.plane, box))
        return record, changed

    def _holds(self, name: str, key: Key, record: dict[str, Any]) -> bool:
        try:
            return _checksum(self.arrays[name][self._place(name, key)]) == record[_sum_key(name)]
        except (InputError, Cancelled):
            raise
        except Exception:  # each codec has its own errors for a damaged chunk
            return False

    def _changed_in_format_1(self, tally: Tally, problem: Problem) -> str | None:
        """It has no checksums of the inputs, but the tile itself shows the known pixels."""
        stored = self.arrays["image"][self._place("image", (tally.plane, tally.tile))]
        tile = self.job.layout.view(stored.transpose(np.argsort(self._image_order)))
        values, known = (
            tile[(0,) * len(tally.plane)][problem._known],
            problem.samples[problem._known],
        )
        if np.count_nonzero(problem.lost) != tally.samples:
            return "mask"
        differs = np.abs(values.astype(float) - known).sum() > 3 * problem.noise * known.size
        return "input" if differs else None

    def _write(self, name: str, key: Key, values: Any, problem: Problem | None = None) -> Any:
        arranged, array = self.job.layout.arranged, self.arrays[name]
        stored = arranged(values).transpose(self._order(name))
        try:
            if name == "image" and self._copied and problem:
                array.write(self._place(name, key), stored, self._copied, arranged(problem._wanted))
            else:
                array.write(self._place(name, key), stored)
        except OSError as error:
            folder = array.folder.parent
            raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
        return stored

    def _order(self, name: str) -> Sequence[int]:
        return self._image_order if name == "image" else sorted(self._image_order)

    def _place(self, name: str, key: Key) -> Box:
        box = self.job.place(*key)
        return tuple(box[axis] for axis in self._order(name))


def tally_in(record: dict[str, Any]) -> Tally:
    """Return the tally that a line of the journal holds."""
    tally = Tally(**{each.name: record[each.name] for each in fields(Tally) if each.name in record})
    tally.plane, tally.tile = tuple(tally.plane), tuple(tally.tile)
    return tally


def _sum_key(output: str) -> str:
    return "crc32" if output == "image" else f"{output} crc32"


def _input_sums(problem: Problem) -> list[int]:
    ignored = 0 if problem.ignored is None else _checksum(np.packbits(problem.ignored))
    return [_checksum(problem.samples), _checksum(np.packbits(problem.lost)), ignored]


def _checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
