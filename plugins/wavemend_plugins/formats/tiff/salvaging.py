"""What survives of a damaged TIFF: every strip or tile that decodes."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION

from wavemend.plugin import (
    FETCH_AGAIN,
    DamageCode,
    DamageLog,
    InputError,
    Note,
    Piece,
    Salvage,
    SalvageRequest,
    StoredArray,
    block_boxes,
    check_cancelled,
    parallel,
)
from wavemend_plugins.formats._shared import Slices
from wavemend_plugins.formats.tiff import reader, segments
from wavemend_plugins.formats.tiff.contents import PageStack, contents
from wavemend_plugins.jpeg.coefficients import Coefficients

Range = tuple[int, int]

#: Codecs without a checksum: how to decode them, and a run of zeros that no encoder writes.
_UNCHECKED = {
    COMPRESSION.LZW: (imagecodecs.lzw_decode, bytes(64)),
    COMPRESSION.PACKBITS: (imagecodecs.packbits_decode, bytes(256)),
}
_MOST_LISTED = 8


def salvage(path: Path, name: str, request: SalvageRequest) -> Salvage | None:
    """Return what survives of a part, or None if it is stored in a way that cannot be judged."""
    stack, log = contents(path).stacks[name], DamageLog()
    axes = stack.part.axes
    if not axes.rstrip("S").endswith("YX") or not _is_judged(stack):
        return None
    bad = [*request.bad_ranges, (path.stat().st_size, 1 << 62)]
    samples, lost = _checked(path, stack, bad, log, "")
    for copy in filter(_is_judged, stack.with_copies[1:]):
        _checked(path, copy, bad, log, " of a mask" if copy in stack.masks else " of an overview")
    return _TiffSalvage(reader.read(path, name, samples), log, lost)


def _is_judged(stack: PageStack) -> bool:
    """Say whether a stack's segments all lie in this file, and are decoded one by one."""
    first = stack.first
    # LERC can hold a mask of its own, which only GDAL reads.
    special = first.dtype is None or first.compression == COMPRESSION.LERC
    return not (special or segments.needs_libtiff(first) or stack.divided or None in stack.pages)


class _TiffSalvage(Salvage):
    def __init__(self, outline: Any, log: DamageLog, lost: Any) -> None:
        super().__init__(outline, log)
        chunks = getattr(outline.data, "chunks", None)
        self._boxes = list(
            block_boxes(self.plane_shape, chunks and chunks[: len(self.plane_shape)])
        )
        self.count, self._lost = len(self._boxes), lost

    def pieces(self) -> Iterator[Piece]:
        for box in self._boxes:
            codes = np.zeros([part.stop - part.start for part in box], np.uint8)
            if self._lost is not None:
                codes[self._lost[box].reshape(*codes.shape, -1).any(axis=-1)] = DamageCode.NO_DATA
            yield _Block(box, codes, self.outline.data)


class _Block(Piece):
    """A box whose pixels are read only if they are wanted."""

    def pixels(self, coefficients: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(self._values[self.box])


def _checked(
    path: Path, stack: PageStack, bad: list[Range], log: DamageLog, of: str
) -> tuple[Any, Any]:
    """Return a stack's samples with zeros for any lost ones, and which those are; or None."""
    shape, first = stack.part.shape, stack.first
    if stack.offset is not None:
        end = stack.offset + math.prod(shape) * first.dtype.itemsize
        if not (
            runs := [
                (max(a, stack.offset), min(b, end)) for a, b in bad if a < end and b > stack.offset
            ]
        ):
            return None, None
        for start, stop in runs:
            text = "The samples{of} in bytes {start} to {stop} are lost."
            log.damage(Note("tiff-bytes-lost", text, of=of, start=start, stop=stop))
        log.advice = (FETCH_AGAIN,) * (end > bad[-1][0])
        read = partial(_in_one_run, path, stack, runs)
        return StoredArray(partial(read, False), shape, first.dtype), StoredArray(
            partial(read, True), shape, bool
        )
    pages = _SoundSegments(stack, bad)
    if not pages.failed:
        return None, None
    if len(pages.failed) == pages.count and not of:
        text = "None of its strips or tiles can be decoded ({cause})."
        raise InputError(Note("file-unreadable", text, cause=next(iter(pages.failed.values()))))
    listed = [pages.name_of(index) for index in list(pages.failed)[:_MOST_LISTED]]
    text = "{count} of the {total} {kind}{of} cannot be decoded: {which}."
    which = ", ".join(listed + ["…"] * (len(pages.failed) > _MOST_LISTED))
    facts = {"count": len(pages.failed), "total": pages.count, "of": of, "which": which}
    log.damage(
        Note("tiff-segments-lost", text, kind="tiles" if first.is_tiled else "strips", **facts)
    )
    log.advice = log.advice or (FETCH_AGAIN,) * pages.cut
    paged, sides = segments.paged_shape(stack), segments.segment_shape(first)
    samples = StoredArray(pages.__getitem__, paged, stack.part.dtype, sides)
    return segments.reshaped(samples, shape), segments.reshaped(
        StoredArray(pages.lost, paged, bool), shape
    )


def _in_one_run(
    path: Path, stack: PageStack, bad: list[Range], lost: bool, box: Slices
) -> np.ndarray:
    """Return a box of uncompressed samples, or which of them lie in the ``bad`` bytes."""
    assert stack.offset is not None
    dtype = stack.first.dtype.newbyteorder(stack.first.parent.byteorder)
    places = np.ravel_multi_index(np.ogrid[box], stack.part.shape)
    starts = stack.offset + places * dtype.itemsize
    gone = np.any([(starts + dtype.itemsize > a) & (starts < b) for a, b in bad], axis=0)
    if lost:
        return gone
    values = np.zeros(gone.shape, stack.first.dtype)
    if not gone.all():
        count = int(places[~gone].max()) + 1
        values[~gone] = np.memmap(path, dtype, "r", stack.offset, count)[places[~gone]]
    return values


class _SoundSegments(segments.PageReader):
    """Decodes every segment once, and from then on gives zeros for those that ``failed``."""

    def __init__(self, stack: PageStack, bad: list[Range]) -> None:
        super().__init__(stack)
        self.bad, self.cut = bad, False
        self.failed: dict[tuple[int, ...], str] = {}
        every = list(np.ndindex(*self.shape[:-5], *self.counts))
        faults = zip(every, parallel(self._fault, every), strict=True)
        self.count, self.failed = len(every), {index: fault for index, fault in faults if fault}

    def name_of(self, index: tuple[int, ...]) -> str:
        """Return a segment's number, with that of its page if there are several."""
        page = f" of page {np.ravel_multi_index(index[:-5], self.shape[:-5])}" if index[:-5] else ""
        return f"{np.ravel_multi_index(index[-5:], self.counts)}{page}"

    def lost(self, box: Slices) -> np.ndarray:
        """Return which samples of a box lie in segments that failed."""
        failed = np.zeros((*self.shape[:-5], *self.counts), bool)
        failed[tuple(np.transpose(list(self.failed)))] = True
        sides = (*[1] * (len(box) - 5), *self.sides)
        return failed[
            np.ix_(*(np.arange(b.start, b.stop) // s for b, s in zip(box, sides, strict=True)))
        ]

    def decoded(self, index: tuple[int, ...]) -> np.ndarray | None:
        return (
            np.zeros(self.sides[1:], self.dtype) if index in self.failed else super().decoded(index)
        )

    def _fault(self, index: tuple[int, ...]) -> str:
        """Return why a segment is lost, or ""."""
        check_cancelled()
        try:
            page, number = self.segment(index)
            start, stop = (
                page.dataoffsets[number],
                page.dataoffsets[number] + page.databytecounts[number],
            )
            if start < stop and any(a < stop and b > start for a, b in self.bad):
                self.cut |= stop > self.bad[-1][0]
                return "its bytes are lost"
            values = super().decoded(index)
            wanted = np.minimum(
                self.sides, np.subtract(self.shape[-5:], np.multiply(index[-5:], self.sides))
            )
            if values is not None and (values.shape < wanted[1:]).any():
                return "it is too short"
            return (
                "" if values is None else _hidden_fault(page, self.stored(page, number), self.sides)
            )
        except (MemoryError, OSError):
            raise
        except Exception as error:  # each codec raises errors of its own
            return str(error) or type(error).__name__


def _hidden_fault(page: Any, data: bytes, sides: tuple[int, ...]) -> str:
    """Return what is wrong with a segment that its codec has decoded without a word, or ""."""
    first = page.keyframe
    if first.compression in _UNCHECKED and first.fillorder == 1:
        decode, blank = _UNCHECKED[first.compression]
        size = math.prod(sides[:3]) * -(
            -math.prod(sides[3:]) * int(np.max(first.bitspersample)) // 8
        )
        if blank in data.rstrip(b"\0") or len(decode(data, out=2 * size + 64)) > size + 8:
            return "it holds more than its pixels"
    elif first.compression == COMPRESSION.JPEG and not first.jpegheader:
        try:
            log = Coefficients.read(
                page.jpegtables[:-2] + data[2:] if page.jpegtables else data
            ).log
        except InputError:  # a kind of JPEG that only the codec knows
            return ""
        return log.notes[0] if log.damaged else ""
    return ""
