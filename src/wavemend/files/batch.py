"""Several files in one call: finding them, naming outputs, and going on after one fails."""

import os
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain, count
from operator import truediv
from pathlib import Path
from typing import Any

from wavemend.core.errors import FAILURES, InputError, UsageError, WavemendWarning, explained, usage
from wavemend.core.notes import Note
from wavemend.core.progress import ProgressCallback, one_of
from wavemend.files.report import Report
from wavemend.io import Format, Place, check_output, format_named, format_of, output_format
from wavemend.io.fetching import forget
from wavemend.io.place import PlaceLike, located
from wavemend.io.safe import is_zarr
from wavemend.io.storage import Denied, Location, Url, real, same_file
from wavemend.io.writing import sidecars_of

#: A file, a folder or a URL, or several.
Sources = PlaceLike | Sequence[PlaceLike]
#: Told each file's report as soon as it is done, or has failed.
OnFile = Callable[[Report], object]


@dataclass(frozen=True)
class Errand:
    """An input, and the files to write for it."""

    source: Place
    output: Location
    #: Where further outputs go, by their names: "mask" and "uncertainty".
    maps: Mapping[str, Location] = field(default_factory=dict)

    def check(self, overwrite: bool, own: Container[str] = ()) -> None:
        """Raise `InputError` if the source is absent or an output may not be written.

        ``own`` has the real paths of files that this same run wrote before it was interrupted.
        """
        format_of(self.source)
        if self.replaces_input and not overwrite and isinstance(self.output, Path):
            advice = "Choose another name, or use {overwrite=True}."
            raise InputError(Note("is-input", "{path} is the input.", advice, path=self.output))
        for path in (self.output, *self.maps.values()):
            check_output(path, overwrite or str(real(path)) in own)

    @property
    def replaces_input(self) -> bool:
        """Whether the output is the source, by a link or by case too."""
        return same_file(self.source.storage, self.output)


@dataclass(frozen=True)
class Batch:
    """The inputs of one call."""

    sources: list[Place]
    #: Whether the caller named a folder, a pattern or a list, and so gets a list of reports.
    listed: bool
    #: Whether the outputs go into a folder, whatever it is called.
    several: bool
    #: The files of a folder that are not among the sources, and why.
    skipped: dict[Location, str]
    #: For a source in a subfolder, the names of the folders that lead to it.
    ways: Mapping[Place, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        given: Sources,
        unwanted: Callable[[Any], str] = lambda path: "",
        beside: Sequence[Any] | None = None,
    ) -> "Batch":
        """Find the named files, and a folder's images that have no reason to be ``unwanted``.

        With ``beside``, subfolders are searched too, but for those outputs.
        """
        ways: dict[Place, tuple[str, ...]] = {}
        seen = None if beside is None else {real(located(each)) for each in beside if each}
        places, sources, folders = as_places(given), [], False
        skipped: dict[Location, str] = {}
        if not places:
            raise UsageError("There is no input. Name a file or a folder.")
        for place in places:
            path = None if place.part else place.storage
            # Windows leaves patterns to us.
            if isinstance(path, Path) and not path.exists() and "*" in path.name:
                sources += [Place(str(p)) for p in sorted(path.parent.glob(path.name))] or [place]
            elif path and is_folder(path):
                entries = dict(_entries(path, seen))
                ways |= {Place(_typed(entry)): way for entry, way in entries.items()}
                reasons = {entry: _no_image(entry) or unwanted(entry) for entry in entries}
                skipped |= {entry: reason for entry, reason in reasons.items() if reason}
                if all(reasons.values()):
                    advice = (
                        []
                        if seen is not None
                        else ["Subfolders are not searched without {subfolders=True}."]
                    )
                    raise InputError(
                        Note("no-images", "{path} has no images to read.", *advice, path=path)
                    )
                sources += [Place(_typed(entry)) for entry, reason in reasons.items() if not reason]
                folders = True
            else:
                sources.append(place)
        sources = list(dict.fromkeys(sources))
        listed = isinstance(given, list | tuple) or sources != places
        return cls(sources, listed, folders or len(sources) > 1, skipped, ways)

    def errands(
        self,
        output: PlaceLike,
        maps: Mapping[str, PlaceLike | None],
        *,
        report: PlaceLike | None = None,
        protected: Iterable[Location] = (),
        name_for: Callable[[Place], str] | None = None,
        coefficients: bool = False,
    ) -> list[Errand]:
        """Return an errand for each source, or raise `UsageError` if outputs would collide.

        In an output folder a file keeps its name, with .tif for JPEG 2000 and read-only formats.
        ``protected`` files, such as masks, are never written to.
        """
        typed = Place.of(output).location.partition("?")[0]
        if not typed.strip():
            raise UsageError(Note("bad-option", "{output=} is empty. Name a file or a folder."))
        target, record = located(output), None if report is None else located(report)
        wanted = {name: located(path) for name, path in maps.items() if path is not None}
        with usage():
            for url in (
                each for each in (target, record, *wanted.values()) if isinstance(each, Url)
            ):
                url.check_takes_files()
        for path in (target, *wanted.values()) if self.several else ():
            if not is_folder(path) and (path.is_file() or format_named(path)):
                raise UsageError(f"Several inputs need a folder to be written to, not {path}.")
        slashed = typed.endswith(("/", os.sep)) and not format_named(target)
        errands = []
        for source in self.sources:
            into = self.several or slashed or is_folder(target)
            down = partial(reduce, truediv, self.ways.get(source, ()))
            place = down(target) / (name_for or own_name)(source) if into else target
            own = {
                name: down(path) / map_name(source, name)
                if self.several or is_folder(path)
                else path
                for name, path in wanted.items()
            }
            errands.append(Errand(source, place, own))
        with usage():
            if not (coefficients and named_for(errands[0].output) == "coefficients"):
                output_format(errands[0].output)
            for path in errands[0].maps.values():
                check_exact(path)
        _refuse_collisions(errands, record, protected)
        return errands

    def warn_of_skipped(self) -> None:
        """Name the files of a folder that are left out."""
        for reason in dict.fromkeys(self.skipped.values()):
            names = [str(path) for path, its in self.skipped.items() if its == reason]
            shown = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
            note = Note("skipped", "Skipped {files}: {reason}.", files=shown, reason=reason)
            warnings.warn(note, WavemendWarning, stacklevel=4)

    def run(
        self,
        work: Callable[[int, ProgressCallback | None], Mapping[str, Any]],
        progress: ProgressCallback | None,
        on_file: OnFile | None,
        failed: Mapping[str, Any],
    ) -> list[Report]:
        """Do ``work`` for the number of each source, and return the reports.

        Unless one file alone was named, a failure goes into its report, with the facts ``failed``.
        """
        self.warn_of_skipped()
        reports = []
        for number, source in enumerate(self.sources):
            share = one_of(progress, number, len(self.sources))
            try:
                facts = {**work(number, share), "error": None}
            except FAILURES as error:
                if not self.listed or isinstance(error, BrokenPipeError):
                    raise
                message = explained(error)
                if not message.startswith((f"{source}:", f"{source} ")):
                    message = message.within("{input}: {cause}", input=source)
                facts = {**failed, "error": message}
                if on_file is None:
                    warnings.warn(message, WavemendWarning, stacklevel=3)
            if self.several and isinstance(url := source.storage, Url):
                forget(url)
            reports.append(Report({"input": str(source), **facts}))
            if on_file is not None:
                on_file(reports[-1])
        return reports


def as_places(given: Sources | None) -> list[Place]:
    """Return one name or several as a list."""
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return [Place.of(each) for each in several]  # type: ignore[arg-type]


def is_folder(path: Location) -> bool:
    """Return whether ``path`` is a folder of files, and no Zarr store."""
    if isinstance(path, Url) and format_named(path):  # which may be a store that is unfinished
        return False
    with suppress(Denied):
        return path.is_dir() and not is_zarr(path)
    return False


def listing(folder: Location) -> list[Location]:
    """Return all that a folder holds and does not hide."""
    names = {path.name for path in folder.iterdir() if not path.name.startswith(".")}
    if isinstance(folder, Path):
        # A store that is being replaced is absent for a moment, which a kill can make last.
        names |= {path.parent.stem for path in folder.glob("*.unfinished/output-old")}
    return [folder / name for name in sorted(names)]


def stem(path: Location | Place) -> str:
    """Return a file's name without its suffix, of which .ome and .gz are a part."""
    name, found = path.name, format_named(path.name)
    known = [s for s in (found.suffixes if found else ()) if name.lower().endswith(s)]
    bare = name[: -max(map(len, known))] if known else Path(name).stem
    return bare[:-4] if bare.lower().endswith(".ome") else bare


def named_for(path: PlaceLike) -> str:
    """Return what a file of this name holds, as `Format.holds` says it."""
    return (format_named(path) or Format).holds


def map_name(source: Location | Place, kind: str) -> str:
    """Return the name of a source's mask or uncertainty in a folder."""
    picture = kind == "mask" and named_for(source.name) == "pictures"
    return f"{stem(source)}_{kind}{'.png' if picture else '.tif'}"


def free_name(path: Path) -> Path:
    """Return ``path``, or the first of NAME-2, NAME-3 and so on that does not exist."""
    suffix = path.suffix if format_named(path) else ""
    others = (path.with_name(f"{path.name.removesuffix(suffix)}-{n}{suffix}") for n in count(2))
    return next(each for each in chain([path], others) if not each.exists())


def check_exact(path: Location) -> None:
    """Raise `InputError` unless ``path`` names a format that keeps a map exactly."""
    if (found := output_format(path)).lossy:
        raise InputError(f"{found.name} would blur the map {path}. Name a .png or .tif file.")


def own_name(source: Place) -> str:
    """Return the name of a source's output in a folder."""
    named = format_named(source.name)
    kept = named is not None and named.writable and not named.slow
    return source.name if kept else stem(source) + (named or Format).converts_to


def _entries(
    folder: Location, seen: set[Location] | None, way: tuple[str, ...] = ()
) -> Iterator[tuple[Location, tuple[str, ...]]]:
    """Yield what a folder holds, and the way to it. With ``seen``, other subfolders are entered."""
    if seen is not None:
        seen.add(real(folder))  # a link may lead back
    for entry in _without_sidecars(listing(folder)):
        if seen is None or not is_folder(entry):
            yield entry, way
        elif real(entry) not in seen and not entry.name.endswith(".unfinished"):
            yield from _entries(entry, seen, (*way, entry.name))


def _no_image(path: Location) -> str:
    """Return why an entry of a folder is not read, or ""."""
    if is_folder(path):
        return "subfolders are not searched"
    try:
        # Many documents are ZIP archives, as coefficient files are.
        if format_named(path) or format_of(path).holds != "coefficients":
            return ""
    except InputError:
        pass
    return "not in a format that wavemend reads"


def _without_sidecars(entries: list[Location]) -> list[Location]:
    named = ((path, format_named(path)) for path in entries)
    sidecars = {sidecar for path, found in named if found for sidecar in sidecars_of(found, path)}
    return [path for path in entries if path not in sidecars]


def _typed(path: Location) -> str:
    return path.location if isinstance(path, Url) else str(path)


def _refuse_collisions(
    errands: Sequence[Errand], report: Location | None, protected: Iterable[Location]
) -> None:
    read = {real(path): path for path in (*protected, *(e.source.storage for e in errands))}
    written: dict[Location, Location] = {}
    targets: list[tuple[Location, Location | None]] = [
        (e.output, e.source.storage) for e in errands
    ]
    targets += [(path, None) for errand in errands for path in errand.maps.values()]
    for path, own_source in targets + ([(report, None)] if report else []):
        place = real(path)
        if place in written:
            raise UsageError(f"Two results would be written to {path}. Give them different names.")
        written[place] = path
        if place in read and (own_source is None or place != real(own_source)):
            raise UsageError(f"{path} is read by this command, so it cannot be written to.")
        if store := next((read[p] for p in place.parents if p in read and is_zarr(p)), None):
            raise UsageError(f"{path} lies inside the input {store}. Write it somewhere else.")
    for place, path in read.items():
        if outer := next((written[p] for p in place.parents if p in written), None):
            raise UsageError(f"Writing {outer} would replace the input {path} inside it.")
