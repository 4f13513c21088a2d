"""Writing an output: an edited copy of its source if the formats agree, else a new file."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import (
    block_boxes,
    derived,
    in_wide_strips,
    pointwise,
    reading_ahead,
    rearranged,
)
from wavemend.arrays.limits import check_size
from wavemend.core.errors import Cancelled, InputError, SolverError
from wavemend.core.notes import Note
from wavemend.core.progress import check_cancelled
from wavemend.io.fetching import scratch
from wavemend.io.format import Format
from wavemend.io.image import Image
from wavemend.io.place import Place, PlaceLike, located
from wavemend.io.reading import (
    ONLY_PART,
    ReadError,
    format_named,
    format_of,
    formats,
    in_words,
    needing,
    parts,
    read,
    reading,
)
from wavemend.io.safe import Moves, check_output, planned_moves, safe_write, writing_store
from wavemend.io.storage import Location, Url, same_file

#: Told the share of the writing that is done.
ShareCallback = Callable[[float], None]

#: What the fields of `Image` are called where a format cannot hold them.
_FIELDS = {
    "spacing": "pixel size",
    "channel_names": "channel names",
    "nodata": "nodata value",
    "scaling": "the scale and offset of the values",
    "palette": "colour table",
    "icc_profile": "ICC profile",
    "exif": "EXIF data",
    "text": "text",
    "geotiff": "GeoTIFF tags",
}
_COLOURS = {"inverted": "white as zero", "ycbcr": "that it is YCbCr", "other": "its colour space"}
#: Lazy images of more samples than this are worth streaming.
_LARGE = 1 << 21
#: Strips are decoded several times in a streamed run, which pays only above this many bytes.
_LARGE_IN_STRIPS = 1 << 29


def write(path: PlaceLike, image: Image, overwrite: bool = False) -> list[str]:
    """Write an image in the format that the suffix of ``path`` names.

    If the image was read from a file of that format, and only its values have changed, the output
    is a copy of that file with them replaced. Values are never converted: a dtype that the format
    lacks is an `InputError`. An old file stays whole until the new one is complete.

    Returns sentences on what the file does not keep.
    """
    image = image if isinstance(image, Image) else Image(image)
    source, part = edited_source(image)
    return Destination(path, {part: image}, source, overwrite=overwrite).write({part: image})


def edited_source(image: Image) -> tuple[Place | None, str]:
    """Return the file and the part from which an image differs only by its values, if any."""
    if image.source is not None:
        with suppress(InputError):  # the file may be gone
            if _described(old := read(image.source, lazy=True)) == _described(image):
                return old.source, str(old.source and old.source.part)
    return None, ONLY_PART


def _described(image: Image) -> list[str]:
    """Return all but an image's values, in a form that compares."""
    fields = [getattr(image, name) for name in ("axes", "units", "colour", "alpha", *_FIELDS)]
    plain = [each.tolist() if isinstance(each, np.ndarray) else each for each in fields]
    plain += [
        (n, axis.positions[:1].tolist()) for n, axis in sorted(image.coordinates.axes.items())
    ]
    return [*map(repr, plain), str(image.data.shape), image.data.dtype.name]


def output_format(path: PlaceLike) -> Format:
    """Return the format that a new image named ``path`` is written in."""
    found = format_named(path)
    if found is None or not found.writable:
        suffixes = ", ".join(sorted({f.suffixes[0] for f in formats() if f.writable}))
        text = "Cannot write an image to {path}. End its name in one of {suffixes}."
        raise InputError(Note("cannot-write", text, path=located(path), suffixes=suffixes))
    return found


def holds_parts(found: Format) -> bool:
    """Say whether a format writes new files of several parts."""
    return type(found).write_parts is not Format.write_parts


def sidecars_of(found: Format, path: Location) -> list[Location]:
    """Return the files that would count as part of ``path``."""
    if isinstance(path, Path):
        return [*found.sidecars(path)]
    return [path.with_name(each.name) for each in found.sidecars(Path(path.name))]


def check_writable(path: PlaceLike, image: Image) -> None:
    """Raise `InputError` if a new file of this name cannot hold ``image``."""
    Destination(path, {ONLY_PART: image}, overwrite=True)


class Destination:
    """An output that is known to be possible. Making one refuses all that cannot be written.

    ``images`` are the parts to be replaced, as they were read from ``source``; without a source,
    those of a new file. Their pixels are not read.

    Attributes
    ----------
    path, format : where and how it is written
    edits : whether it is an edited copy of the source
    """

    def __init__(
        self,
        path: PlaceLike,
        images: Mapping[str, Image],
        source: PlaceLike | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        self.path, self._images, self._overwrite = located(path), images, overwrite
        self._source = None if source is None else Place(Place.of(source).absolute().location)
        origin = None if self._source is None else format_of(self._source)
        lost = None
        self._changes: list[str] = []
        self._kept: set[str] = set()
        if self._source and origin and self.path.name.lower().endswith(origin.suffixes):
            self.format = origin
            with self._writing():
                lost = origin.check_edit(self._source, self._named(), images)
        self.edits = lost is not None
        self._lost = self._check_new(origin) if lost is None else lost
        for image in () if self.format.streams else images.values():
            with self._writing():
                check_size(image.data.shape, image.data.dtype)
        # An image that is written as a new file may have been read from this very place.
        origins = filter(None, [self._source, *(image.source for image in images.values())])
        self._in_place = any(same_file(each.storage, self.path) for each in origins)
        if self._in_place and isinstance(self.path, Url):
            text = "{path} is the input. A bucket cannot replace that safely."
            raise InputError(Note("is-input", text, "Name a new output.", path=self.path))
        # a.tif and a.tiff share a world file, which then stays the input's.
        theirs: list[Location] = []
        if origin and self._source and not self._in_place:
            theirs = [each.resolve() for each in sidecars_of(origin, self._source.storage)]
        own = sidecars_of(self.format, self.path)
        self._sidecars: list[Any] = [each for each in own if each.resolve() not in theirs]
        for file in (self.path, *self._sidecars):
            check_output(file, overwrite)
        if self._in_place and self._source is None:
            lacking = _lacking(next(iter(images.values())), self.path)
            self._lost = list(dict.fromkeys(self._lost + lacking))
        self._refuse_loss(self._lost + ["the exact values of known pixels"] * self.format.lossy)

    @property
    def is_uploaded(self) -> bool:
        """Whether it is written here, and then sent whole to a URL."""
        return isinstance(self.path, Url) and not self.format.is_store

    def _named(self) -> Any:
        """Return the output as its format may be shown it."""
        return scratch() / self.path.name if self.is_uploaded else self.path

    def _check_new(self, origin: Format | None) -> list[str]:
        """Choose the format of a new file, and name what only an edited copy would keep."""
        self.format = output_format(self.path)
        with self._writing():
            if len(self._images) > 1 and not holds_parts(self.format):
                text, names = "It can hold only one of the parts {parts}.", ", ".join(self._images)
                advice = "Choose one with {part=}, or write the input's format."
                raise InputError(Note("several-parts", text, advice, parts=names))
            changes = (self.format.check(self._named(), image) for image in self._images.values())
            self._changes = list(dict.fromkeys(note for each in changes for note in each or ()))
        others = []
        if origin and self._source:
            with reading(self._source, origin):
                others = [p.name for p in origin.parts(self._source) if p.name not in self._images]
        named = ", ".join(others[:8]) + f" and {len(others) - 8} more" * (len(others) > 8)
        own = dict.fromkeys(name for image in self._images.values() for name in image.format_only)
        return [*own, *([f"the other parts ({named})"] if others else [])]

    @property
    def worth_streaming(self) -> bool:
        """Whether the images are large, and both read and written piece by piece."""
        images = self._images.values()
        if any(isinstance(image.data, np.ndarray) for image in images) or not self.format.streams:
            return False
        if self.edits and any(in_wide_strips(image.data, image.axes) for image in images):
            return sum(i.data.size * i.data.dtype.itemsize for i in images) > _LARGE_IN_STRIPS
        return sum(image.data.size for image in images) > _LARGE

    def write(self, images: Mapping[str, Image], report: ShareCallback | None = None) -> list[str]:
        """Write the output safely from the restored parts. Returns sentences on what is gone."""
        with self.drafting() as draft:
            return self.write_to(draft, images, report)

    def drafting(self) -> AbstractContextManager[Any]:
        """Return a block that gives a draft for `write_to`, and moves it into place at its end."""
        if isinstance(self.path, Url) and self.format.is_store:
            return writing_store(self.path, self._overwrite)
        return safe_write(self.path, overwrite=self._overwrite, sidecars=self._sidecars)

    def write_to(
        self, draft: Any, images: Mapping[str, Image], report: ShareCallback | None = None
    ) -> list[str]:
        """Do as `write`, but to ``draft``: the output's name in a folder of the caller's."""
        tally = _Tally(report, sum(image.data.size for image in images.values()))

        def watched(array: Any, axes: str) -> Any:
            if isinstance(array, np.ndarray):
                return array
            if self.format.is_store:  # which is written by whole chunks, perhaps on other machines
                return pointwise(partial(tally.read, array.__getitem__), array)
            ahead = reading_ahead(array, min(map(axes.index, "YX")))
            lazy = derived(partial(tally.read, ahead), array)
            return lazy if self.format.streams else np.asarray(lazy)

        with self._writing():
            ready = {name: replace(i, data=watched(i.data, i.axes)) for name, i in images.items()}
            if self.edits and self._source:
                return [*self._notes(None), *self.format.edit(self._source, draft, ready)]
            if len(ready) > 1:
                kept = self.format.write_parts(draft, ready)
            else:
                kept = self.format.write(draft, *ready.values())
            self._kept = kept
            return self._notes(kept, *images.values())

    def keeps_place(self, image: Image) -> bool:
        """Say whether the new file that was written says as much as ``image`` on where it lies."""
        return "coordinates" in self._kept or bool(
            "geotiff" in self._kept if image.geotiff else not _is_placed(image)
        )

    def begin(self, draft: Any) -> dict[str, Any] | None:
        """Make an empty output that workers can write tiles into, as `Format.begin` does."""
        if self.is_uploaded:
            return None
        with self._writing():
            return self.format.begin(self._source if self.edits else None, draft, self._images)

    def complete(
        self,
        draft: Any,
        setup: Mapping[str, Any],
        staged: Any = None,
        report: ShareCallback | None = None,
        history: tuple[str, ...] = (),
    ) -> list[str]:
        """Finish what `begin` made. ``staged`` has the tiles, in ``order``, if it does not."""
        (image,) = self._images.values()
        data = (
            image.data
            if staged is None
            else rearranged(staged, np.argsort(setup["order"]).tolist())
        )
        setup = {**setup, "staged": staged is not None}
        with self._writing():
            restored = replace(image.with_data(data), history=history)
            self.format.complete(draft, setup, restored, report or (lambda _: None))
            return self._notes(None if self.edits else set(setup["kept"]), image)

    def moves(self, draft: Location) -> Moves:
        """Return what puts a finished draft into place, with the files beside it."""
        if not (isinstance(draft, Path) and isinstance(self.path, Path)):
            return []
        check_output(self.path, self._overwrite)
        return planned_moves(draft, self.path.resolve(), self._sidecars)

    def _notes(self, kept: set[str] | None, *images: Image) -> list[str]:
        beyond = [] if kept is None else [name for i in images for name in _beyond(i, kept)]
        lost = [*dict.fromkeys(beyond), *self._lost]
        self._refuse_loss(lost)
        name = self.format.name
        text = "Not kept in this {format} file: {lost}."
        notes = [Note("not-kept", text, format=name, lost=", ".join(lost))] if lost else []
        text = "{format} is lossy, so known pixels change slightly. Write PNG to keep them."
        lossy = [Note("lossy-output", text, format=name)] if self.format.lossy else []
        return [*notes, *self._changes, *lossy]

    def _refuse_loss(self, lost: list[str]) -> None:
        if lost and self._in_place:
            raise InputError(
                Note(
                    "would-lose",
                    "Replacing the original {path} would lose {lost}.",
                    "Name a new file.",
                    path=self.path,
                    lost=", ".join(lost),
                )
            )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with needing(self.format):
                yield
        except (Cancelled, ReadError, SolverError):
            raise
        except Exception as error:  # libraries raise every kind of error
            reason = getattr(error, "strerror", None) or in_words(error)
            note = Note.of(error if isinstance(error, InputError) else f"{reason}.", "cannot-write")
            raise InputError(note.within("Cannot write {path}: {cause}", path=self.path)) from error


class _Tally:
    """Reports the share of ``total`` samples that has been read. A copy elsewhere is silent."""

    def __init__(self, report: ShareCallback | None, total: int) -> None:
        self._report, self._total, self._done = report, total, 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tally, (None, self._total)

    def read(self, read: Callable[[Box], Any], box: Box) -> np.ndarray:
        check_cancelled()
        values = np.asarray(read(box))
        with self._lock:
            self._done += values.size
            if self._report is not None:
                self._report(min(self._done / self._total, 1.0))
        return values


def _lacking(image: Image, path: Location) -> list[str]:
    """Name what the file at ``path`` holds and an image that was derived from it does not."""
    old = read(path, lazy=True)
    present = {key for key in _FIELDS if _is_set(getattr(image, key))} | {"colour", "marks"}
    named = set(old.axes) <= set(image.axes)
    lost = [*old.format_only, *_beyond(old, present | {"axes"} if named else present)]
    if image.data.size < old.data.size:
        lost.insert(0, f"pixels (it has the shape {old.data.shape}, not {image.data.shape})")
    if not np.can_cast(old.data.dtype, image.data.dtype):
        lost.append(f"the range of {old.data.dtype.name}")
    return [*lost, "its other parts"] if len(parts(path)) > 1 else lost


def _is_placed(image: Image) -> bool:
    rows = image.coordinates.axes.get(image.axes.index("Y"))
    return bool(image.coordinates.world or (rows and not rows.implied))


def _is_set(value: Any) -> bool:
    return value is not None and bool(np.isscalar(value) or len(value))


def _beyond(image: Image, kept: set[str]) -> list[str]:
    """Name the metadata that is present, but not among the fields in ``kept``."""
    values = {name: getattr(image, key) for key, name in _FIELDS.items() if key not in kept}
    names = [n for n, v in values.items() if _is_set(v)]
    # A file's own header, and GeoTIFF's tags, are named already.
    if _is_placed(image) and not ("coordinates" in kept or image.format_only or image.geotiff):
        names.append("where its pixels lie")
    if "axes" not in kept and set(image.axes) & set("TZC"):
        names.append(f"axis names ({image.axes})")
    if image.colour in _COLOURS and "colour" not in kept:
        names.append(_COLOURS[image.colour])
    if image.marks and "marks" not in kept:
        for box in block_boxes(image.data.shape, derived(np.asarray, image.data).chunks):
            marks = image.marks_in(box)
            by_value = marks.pop("nodata", False) | marks.pop("NaN or inf", np.False_)
            if any((marked & ~by_value).any() for marked in marks.values()):
                return [*names, "which pixels are still missing"]
    return names
