"""Between arrays and segments, which are the strips or tiles of a page.

A page's samples have five axes, as in tifffile: separate samples, depth, rows, columns, and
interleaved samples.
"""

import io
import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from wavemend.plugin import StoredArray, check_cancelled, check_size, parallel
from wavemend_plugins.formats._shared import Reopening, Slices, mapped
from wavemend_plugins.formats.tiff.contents import NODATA_TAG, PageStack, check_complete, contents

#: What can be encoded again, and keeps every value.
LOSSLESS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD", "PNG")
} | {COMPRESSION.CCITTFAX4}
_JPEG = (6, 7, 33007, 34892)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
#: The samples that are taken from a lazy array at once, to encode several segments from.
_BATCH = 1 << 21
#: For each local copy that lacks its segments, the URL that has them.
BEHIND: dict[Path, Any] = {}


def nodata_of(page: Any) -> float | None:
    """Return the value that a page's GDAL_NODATA tag names."""
    text = str(page.tags.valueof(NODATA_TAG, "")).strip().replace(",", ".")
    try:
        return (
            int(text) if page.dtype.kind in "iu" and text.lstrip("-").isdecimal() else float(text)
        )
    except ValueError:
        return None


def becomes_rgb(page: Any) -> bool:
    """Say whether a page that is stored as YCbCr is decoded to RGB."""
    by_codec = page.compression in _JPEG and page.planarconfig == 1 and not page.extrasamples
    return page.photometric == PHOTOMETRIC.YCBCR and (by_codec or needs_libtiff(page))


def needs_libtiff(page: Any) -> bool:
    """Say whether only libtiff decodes a page, and only from the whole file."""
    subsampled = page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled
    return subsampled and (page.compression not in _JPEG or page.planarconfig == 2)


def _holds_plain_jpeg(page: Any) -> bool:
    """Say whether three samples are coded as they are, where tifffile would convert colours."""
    unmixed = page.planarconfig == 2 or (page.photometric in _GREY and not page.is_jfif)
    return page.compression == COMPRESSION.JPEG and page.samplesperpixel == 3 and unmixed


def stack_array(path: Path, stack: PageStack, name: str, mask: bool = False) -> Any:
    """Return the samples of the part ``name``, or of its mask; ``stack`` is that part or mask."""
    check_complete(stack)
    page, shape = stack.first, stack.part.shape
    if stack.offset is not None:
        return mapped(path, stack.offset, shape, page.dtype.newbyteorder(page.parent.byteorder))
    if needs_libtiff(page):
        check_size(shape, np.uint32)
        stored = path.read_bytes()
        rgba = np.stack([imagecodecs.tiff_decode(stored, p.index, asrgb=True) for p in stack.pages])
        return np.moveaxis(rgba[..., :3], -1, 1 if page.planarconfig == 2 else -1).reshape(shape)
    reader = Reopening(_reopened, path, name, mask, opened=PageReader(stack))
    return reshaped(
        StoredArray(reader, paged_shape(stack), stack.part.dtype, segment_shape(page)), shape
    )


def with_lab_offset(stack: PageStack, data: Any) -> Any:
    """Convert CIELab between its stored form and one whose values may be averaged, either way.

    Lightness is unsigned and the two chromas are signed, whichever type the tags give for all.
    """
    page, axes = stack.first, stack.part.axes
    if page.photometric != PHOTOMETRIC.CIELAB or "S" not in axes or data.dtype.kind not in "iu":
        return data
    flipped = np.isin(np.arange(page.samplesperpixel), (1, 2) if data.dtype.kind == "u" else (0,))
    bits = (flipped << (page.bitspersample - 1)).astype(data.dtype)
    read = partial(_flipped, data, bits.reshape([-1 if letter == "S" else 1 for letter in axes]))
    return StoredArray(read, data.shape, data.dtype, getattr(data, "chunks", None))


def _flipped(data: Any, bits: np.ndarray, box: Slices) -> np.ndarray:
    return data[box] ^ np.broadcast_to(bits, data.shape)[box]


def paged_shape(stack: PageStack) -> tuple[int, ...]:
    """Return the stack's shape as that of its pages, and the five axes of each."""
    count, leading = math.prod(stack.part.shape) // stack.first.size, list[int]()
    for length in stack.part.shape:
        if math.prod(leading) < count:
            leading.append(length)
    return (*(leading if math.prod(leading) == count else [count]), *stack.first.shaped)


def reshaped(array: Any, shape: tuple[int, ...]) -> Any:
    """Reshape an array, lazily if only axes of length 1 come or go."""
    old, new = ([axis for axis, n in enumerate(s) if n > 1] for s in (array.shape, shape))
    if isinstance(array, np.ndarray) or [array.shape[a] for a in old] != [shape[a] for a in new]:
        return np.asarray(array).reshape(shape)
    places, chunks = dict(zip(old, new, strict=True)), getattr(array, "chunks", None)
    if chunks:
        chunks = [chunks[old[new.index(a)]] if a in new else 1 for a in range(len(shape))]
    return StoredArray(partial(_reshaped_box, array, places), shape, array.dtype, chunks)


def _reshaped_box(array: Any, places: dict[int, int], box: Slices) -> np.ndarray:
    own = tuple(box[places[a]] if a in places else slice(0, 1) for a in range(len(array.shape)))
    return np.asarray(array[own]).reshape([part.stop - part.start for part in box])


def segment_shape(page: Any) -> tuple[int, ...]:
    """Return the five sides of a page's strips or tiles."""
    if page.is_tiled:
        return (1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[-1])
    return (1, 1, min(page.rowsperstrip or page.imagelength, page.imagelength), *page.shaped[-2:])


def _reopened(path: Path, name: str, mask: bool) -> "PageReader":
    stack = contents(path).stacks[name]
    return PageReader(stack.masks[0] if mask else stack)


class PageReader:
    """Decodes the segments that a box touches."""

    def __init__(self, stack: PageStack) -> None:
        self._stack, self.shape = stack, paged_shape(stack)
        self.sides, self.dtype = segment_shape(stack.first), np.dtype(stack.part.dtype)
        self.counts = [-(-n // s) for n, s in zip(stack.first.shaped, self.sides, strict=True)]
        self._absent = nodata_of(stack.first) or 0

    def __getitem__(self, box: Slices) -> np.ndarray:
        out = np.empty([part.stop - part.start for part in box], self.dtype)
        sides = (*[1] * (len(box) - 5), *self.sides)
        spans = [range(b.start // s, -(-b.stop // s)) for b, s in zip(box, sides, strict=True)]

        def paste(index: tuple[int, ...]) -> None:
            target, source = [], []
            for number, side, part in zip(index, sides, box, strict=True):
                start, stop = max(number * side, part.start), min((number + 1) * side, part.stop)
                target.append(slice(start - part.start, stop - part.start))
                source.append(slice(start - number * side, stop - number * side))
            values = self.decoded(index)
            out[tuple(target)] = self._absent if values is None else values[tuple(source[-4:])]

        parallel(paste, list(itertools.product(*spans)))
        return out

    def segment(self, index: tuple[int, ...]) -> tuple[Any, int]:
        """Return the page of a segment, and its number there."""
        page_number = np.ravel_multi_index(index[:-5], self.shape[:-5]) if index[:-5] else 0
        return self._stack.pages[int(page_number)], int(
            np.ravel_multi_index(index[-5:], self.counts)
        )

    def stored(self, page: Any, number: int) -> bytes:
        """Return the bytes of a segment."""
        path, start = Path(page.parent.filehandle.path), page.dataoffsets[number]
        if path in BEHIND:
            data = BEHIND[path].read_range(start, start + page.databytecounts[number])
        else:
            with path.open("rb") as file:
                file.seek(start)
                data = file.read(page.databytecounts[number])
        return data

    def decoded(self, index: tuple[int, ...]) -> np.ndarray | None:
        """Return the samples of a segment, or None if the file leaves it out."""
        page, number = self.segment(index)
        if not page.databytecounts[number] or not page.dataoffsets[number]:
            return None
        data, first = self.stored(page, number), page.keyframe
        tables = page.jpegtables
        if _holds_plain_jpeg(first):
            # With the same space on both sides, the decoder converts nothing.
            space = None if first.planarconfig == 2 else "rgb"
            values = imagecodecs.jpeg_decode(
                data, tables=tables, colorspace=space, outcolorspace=space
            )
            return np.atleast_3d(values)[None].astype(self.dtype, copy=False)
        return first.decode(data, number, jpegtables=tables, jpegheader=first.jpegheader)[0]


def keeps_codec(page: Any) -> bool:
    """Say whether a page can be encoded again as it was."""
    return page.compression in LOSSLESS and page.predictor <= 3 and not needs_libtiff(page)


def can_encode(page: Any) -> bool:
    """Say whether a page's samples can be encoded at their depth."""
    bits = page.bitspersample
    return bits == 8 * page.dtype.itemsize or (
        isinstance(bits, int) and (bits == 24 if page.dtype.kind == "f" else bits % 8 > 0)
    )


def encoded(page: Any, data: Any, plane: tuple[int, ...]) -> Iterator[bytes]:
    """Yield the segments of a page, from the ``plane`` of an array that has the `paged_shape`.

    A page that does not keep its codec is deflated. An absent segment stays so if it can.
    """
    first = page.keyframe
    sides, absent = segment_shape(first), nodata_of(first) or 0
    batch = list(sides)
    for axis in (3, 2):
        fit = max(_BATCH // math.prod(batch), 1)
        batch[axis] *= min(fit, -(-first.shaped[axis] // sides[axis]))
        if batch[axis] < first.shaped[axis]:
            break

    def encode(job: tuple[np.ndarray, int]) -> bytes:
        values, old_count = job
        if not old_count and ((values == absent) | ((values != values) & (absent != absent))).all():
            return b""
        if first.is_tiled:
            values = np.pad(values, [(0, s - n) for s, n in zip(sides, values.shape, strict=True)])
        return _encode(first, values[0])

    old_counts = iter(page.databytecounts)
    for box in _boxes(first.shaped, batch):
        check_cancelled()
        block = np.asarray(data[(*plane, *box)])
        yield from parallel(
            encode, [(block[own], next(old_counts)) for own in _boxes(block.shape, sides)]
        )


def _boxes(shape: Any, sides: Any) -> Iterator[Slices]:
    return itertools.product(
        *(
            [slice(n, n + s) for n in range(0, stop, s)]
            for stop, s in zip(shape, sides, strict=True)
        )
    )


def within_depth(values: np.ndarray, bits: int, nodata: float | None) -> np.ndarray:
    """Clamp integers to ``bits``, short of a nodata value at the end of that range."""
    if values.dtype.kind not in "iu" or bits >= 8 * values.dtype.itemsize:
        return values
    low = -(1 << (bits - 1)) if values.dtype.kind == "i" else 0
    high = low + (1 << bits) - 1
    values = np.where(values > high, high - (nodata == high), values).astype(values.dtype)
    return np.where(values < low, low + (nodata == low), values).astype(values.dtype)


def _encode(page: Any, values: np.ndarray) -> bytes:
    """Encode samples of shape (depth, rows, columns, samples)."""
    same, bits, order = keeps_codec(page), page.bitspersample, page.parent.byteorder
    compression = page.compression if same else COMPRESSION.ADOBE_DEFLATE
    predictor, size = page.predictor if same else 1, values.dtype.itemsize
    values = np.ascontiguousarray(within_depth(values, bits, nodata_of(page)))
    if compression == COMPRESSION.PNG:
        return bytes(imagecodecs.png_encode(values[0]))
    if compression == COMPRESSION.CCITTFAX4:
        data = _fax(values[0, ..., 0])
    else:
        if predictor == 2:
            values = values.view(f"u{size}")
            values = np.diff(values, axis=2, prepend=values.dtype.type(0))
        rows = values.reshape(-1, values.shape[2] * values.shape[3])
        if predictor == 3:
            rows = imagecodecs.floatpred_encode(values, axis=-2).reshape(rows.shape)
        elif bits == 8 * size:
            rows = rows.astype(rows.dtype.newbyteorder(order))
        elif values.dtype.kind == "f":
            packed = imagecodecs.float24_encode(rows, byteorder=order)
            rows = np.frombuffer(packed, np.uint8).reshape(len(rows), -1)
        else:
            each = np.unpackbits(rows.astype(f">u{size}")[..., None].view(np.uint8), axis=-1)
            rows = np.packbits(each[..., -bits:].reshape(len(rows), -1), axis=-1)
        # PackBits must not run on from one row into the next.
        pieces = rows if compression == COMPRESSION.PACKBITS else [rows]
        data = b"".join(tifffile.TIFF.COMPRESSORS[compression](row.tobytes()) for row in pieces)
    return bytes(imagecodecs.bitorder_encode(data)) if same and page.fillorder == 2 else data


def _fax(bits: np.ndarray) -> bytes:
    from PIL import Image as Pillow

    file = io.BytesIO()
    Pillow.fromarray(bits != 0).save(file, "TIFF", compression="group4", tiffinfo={278: len(bits)})
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        return file.getvalue()[page.dataoffsets[0] :][: page.databytecounts[0]]
