"""A TIFF's pages, sorted into stacks with their overviews and masks."""

import logging
import math
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tifffile

from wavemend.plugin import InputError, Note, Part
from wavemend_plugins.formats._shared import cut_short, damaged, named_axes
from wavemend_plugins.formats.tiff import ome_xml

GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
NODATA_TAG = 42113
# tifffile logs these, and carries on with zeros or with fewer planes.
_SIGNS_OF_LOSS = (
    "corrupted file",
    "corrupted tag list",
    "invalid page offset",
    "invalid offset to",
    "incorrect Strip",
    "incorrect Tile",
    "missing data offset",
)
_ASIDE = re.compile(r"(label|macro|thumbnail|overview)( image)?", re.IGNORECASE)
#: Sorting more pages than this takes long enough to remember the last result.
_MANY_PAGES = 16
#: The long tags that are needed while the file is closed.
_READ_AHEAD = (270, 320, 42112, NODATA_TAG, *GEO_TAGS)
_lock = threading.RLock()
_last: dict[tuple[Any, ...], "Contents"] = {}


@dataclass
class PageStack:
    """Pages that together hold an array. A page is tifffile's page or frame.

    Attributes
    ----------
    offset : where the samples begin, if they lie uncompressed in one run. ``pages`` may then lack
        all but the first.
    overviews, masks : the coarser copies, and GDAL's masks of any size
    series : tifffile's number for it
    """

    part: Part
    pages: list[Any]
    kind: str = "generic"
    offset: int | None = None
    overviews: list["PageStack"] = field(default_factory=list)
    masks: list["PageStack"] = field(default_factory=list)
    series: int = 0

    @property
    def first(self) -> Any:
        """The page whose tags say how all are stored."""
        return next(page for page in self.pages if page is not None).keyframe

    @property
    def with_copies(self) -> list["PageStack"]:
        """Itself, its overviews and its masks."""
        return [self, *self.overviews, *self.masks]

    @property
    def divided(self) -> bool:
        """Whether some pages lie in other files."""
        return len({page.parent.filehandle.path for page in self.pages if page is not None}) > 1


@dataclass(frozen=True)
class Contents:
    """A closed file, and its stacks by name."""

    file: tifffile.TiffFile
    stacks: dict[str, PageStack]


@contextmanager
def opened(path: Path, **options: Any) -> Iterator[tifffile.TiffFile]:
    """Open a TIFF; an error ends the block if tifffile finds that pixels are lost."""
    # As tifffile reads Micro-Manager's files, all stage positions would be one array.
    options |= {"is_mmstack": False, "is_ndtiff": False}
    with _listening(), tifffile.TiffFile(path, **options) as file:
        xml = ome_xml.knowing_itself(file.ome_metadata, path) if file.is_ome else None
        if xml is None:
            yield file
            return
    with _listening(), tifffile.TiffFile(path, omexml=xml, **options) as file:
        yield file


@contextmanager
def _listening() -> Iterator[None]:
    """Silence tifffile's log, but raise what it says about lost pixels."""
    losses: list[str] = []
    thread = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        if record.thread == thread and any(sign in record.getMessage() for sign in _SIGNS_OF_LOSS):
            losses.append(record.getMessage().rpartition("> ")[2])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
        if losses:
            raise damaged(losses[0])
    finally:
        logger.removeFilter(note)


@contextmanager
def reopened(file: tifffile.TiffFile) -> Iterator[None]:
    """Open a closed file for a moment: tifffile reads long tags only when it is asked for them."""
    with _lock, _listening():
        was_closed = file.filehandle.closed
        file.filehandle.open()
        try:
            yield
        finally:
            if was_closed:
                file.filehandle.close()


def contents(path: Path) -> Contents:
    """Sort the pages of a file."""
    status = path.stat()
    key = (path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if (found := _last.get(key)) is not None:
        return found
    with opened(path) as file:
        # Planes that were appended one by one each claim to be an image of their own.
        shapes = [series.shape for series in file.series if series.kind == "shaped"]
        appended = len(shapes) > 1 and set(shapes) == {file.pages.first.shape}
        appended &= len({series.name for series in file.series}) < len(shapes)
        plain = appended or all(s.kind in ("generic", "uniform") for s in file.series)
        stacks = [] if plain else _from_series(file)
        if not plain and not any(page.is_mask for page in (s.first for s in stacks)):
            found = Contents(file, _named(stacks))
    if found is None:
        with opened(path, is_shaped=False, is_scanimage=False) as file:
            found = Contents(file, _named(_from_pages(file)))
    with reopened(found.file):
        for stack in found.stacks.values():
            for page in {p.keyframe for s in stack.with_copies for p in s.pages if p is not None}:
                _read_ahead(page)
    if sum(len(stack.pages) for stack in found.stacks.values()) > _MANY_PAGES:
        _last.clear()
        _last[key] = found
    return found


def _read_ahead(page: Any) -> None:
    with reopened(page.parent):
        _ = page.decode, page.is_jfif, [page.tags.valueof(code) for code in _READ_AHEAD]


def _from_series(file: tifffile.TiffFile) -> list[PageStack]:
    """Return the stacks that the file's metadata describes, and that lie at least partly in it."""

    def stack_of(series: Any) -> PageStack:
        page = series.keyframe
        axes = named_axes(series.axes)
        if not axes and series.shape[-page.ndim :] == page.shape:
            axes = named_axes(page.axes.rjust(len(series.shape), "Q"))
        part = Part(series.name or "", tuple(series.shape), _dtype_name(page), axes)
        whole = not page.is_tiled and None not in series.pages and page.is_final
        offset = series.dataoffset if whole and not series.is_multifile else None
        return PageStack(part, [page] if offset else list(series.pages), series.kind, offset)

    stacks = []
    for number, series in enumerate(file.series):
        stack = stack_of(series)
        if any(page is not None and page.parent is file for page in stack.pages):
            overviews = [stack_of(level) for level in series.levels[1:]]
            stacks.append(replace(stack, overviews=overviews, series=number))
    return stacks


def _from_pages(file: tifffile.TiffFile) -> list[PageStack]:
    """Return pages of one kind as a stack, unless their own tags give them different meanings."""
    singles: list[PageStack] = []
    for top in file.pages:
        for page in (top.aspage(), *(top.aspage().pages or ())):
            page = page.aspage()
            if not page.shape:
                continue
            part = Part("", page.shape, _dtype_name(page), named_axes(page.axes))
            single = PageStack(part, [page])
            owner = next((s for s in reversed(singles) if not s.first.is_reduced), None)
            # Some scanners call their infrared a mask; a real one has no more than 8 bits.
            if owner and page.is_mask and page.samplesperpixel == 1 and page.bitspersample <= 8:
                owner.masks.append(single)
            elif owner and page.is_reduced and _is_overview(page, owner.first):
                owner.overviews.append(single)
            else:
                singles.append(single)
    groups: dict[Any, list[PageStack]] = {}
    for number, single in enumerate(singles):
        page = single.first
        meaning = [repr(page.tags.valueof(code)) for code in (NODATA_TAG, *GEO_TAGS)]
        meaning.append(page.colormap.tobytes() if page.colormap is not None else "")
        levels = [level.first.hash for level in single.overviews]
        key = (page.hash, page.subfiletype, *meaning, *levels)
        groups.setdefault(number if single.masks else key, []).append(single)
    return [_stacked(group) for group in groups.values()]


def _stacked(singles: list[PageStack]) -> PageStack:
    if len(singles) == 1:
        stack = singles[0]
    else:
        part = singles[0].part
        part = replace(part, shape=(len(singles), *part.shape), axes="Q" + part.axes)
        levels = zip(*(single.overviews for single in singles), strict=True)
        overviews = [_stacked(list(level)) for level in levels]
        stack = PageStack(part, [single.first for single in singles], overviews=overviews)
    if len(singles) == 1 and stack.first.is_final and not stack.first.is_tiled:
        stack.offset = stack.first.dataoffsets[0] if all(stack.first.databytecounts) else None
    return stack


def _is_overview(page: Any, full: Any) -> bool:
    alike = all(getattr(page, key) == getattr(full, key) for key in ("dtype", "axes"))
    if not alike or page.samplesperpixel != full.samplesperpixel:
        return False
    rows = full.imagelength * page.imagewidth / full.imagewidth
    slack = 1 + full.imagelength / full.imagewidth
    return page.imagewidth <= full.imagewidth and abs(page.imagelength - rows) <= slack


def _dtype_name(page: Any) -> str:
    return "" if page.dtype is None else "uint8" if page.dtype == bool else page.dtype.name


def _named(stacks: list[PageStack]) -> dict[str, PageStack]:
    """Give each stack a name of its own, and say whether it holds the picture."""
    if not stacks:
        raise damaged("it has no pages")
    counts = Counter(stack.part.name for stack in stacks)
    candidates = [s for s in stacks if not s.first.is_reduced and not _ASIDE.fullmatch(s.part.name)]
    main = (candidates or stacks)[0]
    pictures = {id(stack) for stack in candidates if _same_kind(stack, main)} | {id(main)}
    named = {}
    for number, stack in enumerate(stacks):
        name = stack.part.name
        if not name or counts[name] > 1 or name.isdecimal() or "]" in name or "[" in name:
            name = str(number)
        stack.part = replace(stack.part, name=name, picture=id(stack) in pictures)
        named[name] = stack
    return named


def _same_kind(stack: PageStack, main: PageStack) -> bool:
    page, first = stack.first, main.first
    if page.is_mask or (page.dtype, page.samplesperpixel) != (first.dtype, first.samplesperpixel):
        return False
    if stack.kind == "ome" or 34735 in page.tags:
        return True
    large = 4 * page.imagelength * page.imagewidth > first.imagelength * first.imagewidth
    return large and stack.kind in ("generic", "shaped", "imagej")


def check_complete(stack: PageStack) -> None:
    """Refuse a stack whose strips or tiles are not all in the file."""
    first = stack.first
    if first.dtype is None:
        raise ValueError(f"it has samples of {first.bitspersample} bits")
    if stack.offset is not None:
        return
    if len(stack.pages) * first.size != math.prod(stack.part.shape) or None in stack.pages:
        said = "Some of its planes are absent: the file is cut short, or one of its set is missing."
        raise InputError(Note("planes-absent", said))
    for page in stack.pages:
        counts, size = page.databytecounts, page.parent.filehandle.size
        end = max(map(sum, zip(page.dataoffsets, counts, strict=True)), default=0)
        if end > size:
            raise cut_short(end, size)
        if len(counts) < math.prod(first.chunked):
            raise damaged(f"it lists too few strips or tiles for shape {first.shape}")
        # GDAL leaves out blocks that hold only nodata, and gives them a count of 0.
        plain = first.compression == 1 and first.bitspersample in (8, 16, 32, 64)
        if plain and not first.is_subsampled and all(counts) and sum(counts) < first.nbytes:
            raise cut_short(first.nbytes, sum(counts))
