"""Zarr stores, local or behind a URL. Work that grows with their size is distributed."""

import math
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from wavemend.arrays.boxes import Box, Grid, Index, corner, extent, within
from wavemend.arrays.lazy import StoredArray, block_boxes, is_blank
from wavemend.core.errors import InputError
from wavemend.core.notes import Note
from wavemend.core.threads import distribute, in_lots
from wavemend.io.storage import METADATA, Denied, Location, Refused, Url, copy_file, files_in

_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")
#: Of an array with more chunks than this, it is not noted which are stored.
_MOST_CHUNKS = 1 << 28
_listing = threading.Lock()
_remembered: ContextVar[dict[Any, Any] | None] = ContextVar("metadata", default=None)


@contextmanager
def remembering_metadata() -> Iterator[None]:
    """Within the block, fetch a store's metadata once. Finding its parts asks for it often."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def open_store(folder: Location, writable: bool = False, absent: Any = None) -> Any:
    """Return a folder or a URL as a store for the zarr library."""
    if isinstance(folder, Url):
        from wavemend.io.url_store import UrlStore

        return UrlStore(folder, not writable, absent, None if writable else _remembered.get())
    from zarr.storage import LocalStore

    return LocalStore(folder, read_only=not writable)


def copy_store(
    source: Location,
    target: Location,
    emptied: Iterable[str] = (),
    names: Iterable[str] | None = None,
) -> None:
    """Copy every file of a store, but for the chunks of the arrays with the paths ``emptied``.

    For a store that cannot be listed, ``names`` has the files that it may hold.
    """
    within = tuple(f"{path}/".lstrip("/") for path in emptied)

    def wanted(name: str) -> bool:
        return name.rpartition("/")[2] in METADATA or not name.startswith(within)

    lots = in_lots(filter(wanted, files_in(source) if names is None else names))
    for _ in distribute(partial(_copy_files, source, target, names is not None), lots):
        pass


def _copy_files(source: Location, target: Location, guessed: bool, names: list[str]) -> None:
    for name in names:
        if ".." in name.split("/"):
            raise InputError(f"The input names {name!r}, which lies outside it.")
        absent = (FileNotFoundError, Denied) if name.endswith(METADATA) else (FileNotFoundError,)
        with suppress(*absent if guessed else ()):
            copy_file(source / name, target / name)


def remove_store(folder: Url, sparing: Sequence[str] = ()) -> None:
    """Delete all within a folder, beginning with what would make it look like a store."""
    _remove_files(folder, () if sparing else METADATA)
    names = (name for name in folder.files() if name not in sparing)
    for _ in distribute(partial(_remove_files, folder), in_lots(names)):
        pass


def _remove_files(folder: Url, names: Sequence[str]) -> None:
    for name in names:
        (folder / name).unlink()


class _Absent:
    """The chunks of an array that are known to be absent, as a set of their keys."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.chunks = np.zeros(counts, bool) if math.prod(counts) <= _MOST_CHUNKS else None
        #: Whether all of them are known; None before the attempt to list them.
        self.listed: bool | None = None

    def __contains__(self, key: str) -> bool:
        return self.chunks is not None and bool((at := self._index(key)) and self.chunks[at])

    def add(self, key: str) -> None:
        if self.chunks is not None and (at := self._index(key)):
            self.chunks[at] = True

    def survey(self, folder: Location) -> bool:
        """List the chunks once, and say whether the store allows it."""
        with _listing:
            if self.listed is None:
                self.listed = False
                if self.chunks is not None and not getattr(folder, "on_web", False):
                    with suppress(Refused, OSError):
                        self._list(folder, np.ones(self.chunks.shape, bool))
            return self.listed

    def _list(self, folder: Location, absent: np.ndarray) -> None:
        # A list that lacks the array's own description is no evidence that chunks are absent.
        trusted = getattr(folder, "aside", None) is not None
        for name in files_in(folder):
            trusted |= name in METADATA
            if at := self._index(name):
                absent[at] = False
        if trusted:
            self.chunks, self.listed = absent, True

    def _index(self, key: str) -> Index | None:
        if self.chunks is None or not (match := _CHUNK_KEY.fullmatch(key)):
            return None
        index = tuple(map(int, re.split("[./]", match[1])))
        inside = len(index) == self.chunks.ndim and all(map(int.__lt__, index, self.chunks.shape))
        return index if inside else None


class ZarrArray(StoredArray):
    """The Zarr array in ``folder``, which each process opens for itself.

    It lists its chunks when it is first asked whether a box is blank, so make a new one after
    writing. ``like`` is the same array as the zarr library has opened it, which saves a request.
    """

    def __init__(self, folder: Location, like: Any = None, dtype: DTypeLike | None = None) -> None:
        self.folder, self._opened = folder, dict[bool, Any]()
        self._metadata: Any = None
        like = self._open(writable=True) if like is None else like
        dtype = like.dtype if dtype is None else dtype
        super().__init__(self._box, like.shape, dtype, like.chunks)
        #: The value of an absent chunk, or None if that is undefined.
        self.fill = like.metadata.fill_value
        #: Whether it has a fill value, and gives the stored values as they are.
        self.is_plain = self.fill is not None and self.dtype.kind == like.dtype.kind
        #: The boxes that each have a file: chunks or shards.
        self.sides = like.shards or like.chunks
        self._files, self._metadata = Grid.regular(self.shape, self.sides), like.metadata
        self._absent = _Absent(self._files.counts)
        self.origin, self.blank = self, self.is_blank

    def __bool__(self) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_opened": {}}

    def __setitem__(self, box: Box, values: np.ndarray) -> None:
        self._open(writable=True)[box] = values

    def listed(self) -> bool:
        """List the chunks, unless that was done, and say whether the store allows it."""
        return self._absent.survey(self.folder)

    def is_fill(self, values: np.ndarray) -> bool:
        """Say whether an absent chunk would stand for these values, bit for bit."""
        if not self.is_plain:
            return False
        fill, plain = np.array(self.fill, self.dtype), f"u{self.dtype.itemsize}"
        same_kind = values.dtype == self.dtype and self.dtype.itemsize <= 8
        return same_kind and bool((values.view(plain) == fill.view(plain)).all())

    def absent(self, box: Box | None = None) -> int | None:
        """Count the chunks that begin in a box and were found absent; None if all are unknown."""
        if self._absent.chunks is None or (box is None and not self._absent.listed):
            return None
        pairs = zip(box or (), self.sides, strict=False)
        cells = tuple(slice(-(-b.start // side), -(-b.stop // side)) for b, side in pairs)
        return int(np.count_nonzero(self._absent.chunks[cells]))

    def on_absence(self, count: int | None) -> list[Note]:
        """Return a note on chunks that a server lacks, which may be a fault of its own."""
        text = "{count:,} of its {total:,} chunks are absent, and count as the fill value {fill}."
        total = math.prod(self._files.counts)
        note = Note("absent-chunks", text, count=count or 0, total=total, fill=self.fill)
        return [note] if count and isinstance(self.folder, Url) else []

    def takes_bytes_of(self, source: "ZarrArray") -> bool:
        """Say whether a chunk of ``source`` is as good here, and costs no second download."""
        own, other = (each._metadata.to_dict() | {"attributes": {}} for each in (self, source))
        near = isinstance(source.folder, Path) or source.folder.shares_server(self.folder)
        return near and repr(own) == repr(other) and source.listed()

    def write(
        self, box: Box, values: np.ndarray, source: "ZarrArray | None" = None, changed: Any = None
    ) -> None:
        """Write whole chunks, each once. Those not ``changed`` are copied from ``source``."""
        if self.is_fill(values) and self.is_blank(box):
            return
        if source is None:
            self[box] = values
            return
        indices = list(self._files.touching(box))
        boxes = [self._files.box(index) for index in indices]
        parts = [within(each, box) for each in boxes]
        if all(changed[part].any() for part in parts):
            self[box] = values
            return
        for index, own, part in zip(indices, boxes, parts, strict=True):
            key = self._metadata.encode_chunk_key(index)
            if changed[part].any() or key in source._absent:
                self.write(own, values[part])
            else:
                copy_file(source.folder / key, self.folder / key)

    def fill_from(
        self, data: Any, order: Sequence[int], report: Callable[[float], None] | None = None
    ) -> None:
        """Write all of an empty array from ``data``, whose axes it holds in this ``order``."""
        # Listing here spares every worker that.
        self.listed()
        theirs, value = partial(_reordered, order), list[bool]()
        is_blank(data, tuple(slice(0, 1) for _ in order))

        def needed(box: Box) -> bool:
            if not is_blank(data, theirs(box)):
                return True
            if not value:  # which all blank boxes share
                first = data[tuple(slice(at, at + 1) for at in corner(theirs(box)))]
                value.append(self.is_fill(np.asarray(first).astype(self.dtype)))
            return not value[0]

        def pieces(block: Box) -> list[Box]:
            if report is not None:
                report(float(np.ravel_multi_index(corner(block), self.shape) / self.size))
            files = list(map(self._files.box, self._files.touching(block))) if needed(block) else []
            wanted = list(filter(needed, files))
            return [block] if wanted and wanted == files else wanted

        lots = filter(None, map(pieces, block_boxes(self.shape, self.sides)))
        for _ in distribute(partial(self._copy, data, order), lots):
            pass

    def _copy(self, data: Any, order: Sequence[int], boxes: list[Box]) -> None:
        for box in boxes:
            values = np.asarray(data[_reordered(order, box)])
            self.write(box, values.transpose(order).astype(self.dtype, copy=False))

    def _box(self, box: Box) -> np.ndarray:
        if self._absent.listed and self.is_blank(box):
            return np.full(extent(box), self.fill).astype(self.dtype)
        return np.asarray(self._open(writable=False)[box])

    def is_blank(self, box: Box) -> bool:
        """Say whether the store is known to have no chunk in a box."""
        if not self.is_plain or not self.listed():
            return False
        pairs = zip(box, self.sides, strict=True)
        cells = tuple(slice(b.start // side, -(-b.stop // side)) for b, side in pairs)
        return self._absent.chunks is not None and bool(self._absent.chunks[cells].all())

    def _open(self, writable: bool) -> Any:
        if writable not in self._opened:
            import zarr

            if isinstance(self.folder, Path) and not self.folder.is_dir():
                text = "A worker cannot see {path}."
                advice = "Workers need files in a bucket, or under the same paths as this command."
                raise InputError(Note("not-shared", text, advice, path=self.folder))
            store = open_store(self.folder, writable, None if writable else self._absent)
            version = self._metadata and self._metadata.zarr_format
            array = zarr.open_array(store, mode="r+" if writable else "r", zarr_format=version)
            # Without a fill value an absent chunk is undefined, so all are written.
            undefined = array.metadata.fill_value is None
            self._opened[writable] = array.with_config({"write_empty_chunks": undefined})
        return self._opened[writable]


def _reordered(order: Sequence[int], box: Box) -> Box:
    return tuple(box[order.index(axis)] for axis in range(len(box)))
