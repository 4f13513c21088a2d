"""Several files in one command: finding them, naming outputs, and going on after one fails."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wavemend.cli.printing import FAILURES, UsageError, complain, counted, explain, say
from wavemend.core.errors import InputError
from wavemend.io import format_named, format_of
from wavemend.io.safe import check_output, is_zarr


@dataclass(frozen=True)
class Job:
    """An input, and the files to write for it."""

    source: Path
    output: Path
    #: Where the map of what was filled goes, if it is wanted.
    map_output: Path | None = None

    def check(self, overwrite: bool) -> None:
        """Raise `InputError` if the source is absent or an output may not be written."""
        format_of(self.source)
        if same_place(self.source, self.output) and not overwrite:
            raise InputError(
                f"{self.output} is the input. Choose another name, or give --overwrite."
            )
        for path in filter(None, (self.output, self.map_output)):
            check_output(path, overwrite)


def is_folder(path: Path) -> bool:
    """Return whether ``path`` is a folder of files, and no Zarr store."""
    return path.is_dir() and not is_zarr(path)


def same_place(one: Path, other: Path) -> bool:
    """Return whether two paths are one file, by a link or by case too."""
    if one.exists() and other.exists():
        return one.samefile(other)
    return _real(one) == _real(other)


def stem(path: Path) -> str:
    """Return a file's name without its suffix, of which .ome is a part."""
    return path.stem[:-4] if path.stem.lower().endswith(".ome") else path.stem


def list_images(folder: Path) -> list[Path]:
    """Return a folder's files that are not hidden and have an image's suffix or content."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    return [path for path in entries if not is_folder(path) and _is_image(path)]


def find_inputs(
    inputs: Sequence[Path], wanted: Callable[[Path], bool] = lambda path: True
) -> list[Path]:
    """Return the named files, and the ``wanted`` images of the named folders."""
    sources: list[Path] = []
    for path in inputs:
        if not path.exists() and "*" in path.name:  # Windows leaves patterns to the program
            sources += sorted(path.parent.glob(path.name)) or [path]
        elif not is_folder(path):
            sources.append(path)
        elif found := [image for image in list_images(path) if wanted(image)]:
            sources += found
        else:
            raise InputError(f"{path} has no images to read. Subfolders are not searched.")
    return list(dict.fromkeys(sources))


def plan_outputs(
    inputs: Sequence[Path],
    output: str,
    map_output: Path | None = None,
    *,
    report: Path | None = None,
    protected: Iterable[Path | None] = (),
    wanted: Callable[[Path], bool] = lambda path: True,
) -> list[Job]:
    """Return a job for each file of ``inputs``, or raise `UsageError` if outputs would collide.

    In an output folder a file keeps its name, with .tif for a format that cannot be written.
    ``protected`` files, such as masks, are never written to.
    """
    if not output.strip():
        raise UsageError("-o is empty. Name a file or a folder.")
    sources, target = find_inputs(inputs, wanted), Path(output)
    several = len(sources) > 1 or any(map(is_folder, inputs))
    if several and not is_folder(target) and (target.is_file() or format_named(target)):
        raise UsageError(f"Several inputs need a folder for -o, not {output}.")
    if several and map_output and not is_folder(map_output) and format_named(map_output):
        raise UsageError(f"Several inputs need a folder for their maps, not {map_output}.")
    slashed = output.endswith(("/", os.sep)) and not format_named(target)
    jobs = []
    for source in sources:
        named = format_named(source)
        name = source.name if named and named.writable else f"{stem(source)}.tif"
        place = target / name if several or slashed or is_folder(target) else target
        map_place = map_output
        if map_output and (several or is_folder(map_output)):
            picture = named is not None and named.name in ("PNG", "JPEG")
            map_place = map_output / f"{stem(source)}_mask{'.png' if picture else '.tif'}"
        jobs.append(Job(source, place, map_place))
    _refuse_collisions(jobs, report, [path for path in protected if path is not None])
    return jobs


def run_each(
    jobs: Sequence[Job], work: Callable[[Job], dict[str, Any]]
) -> tuple[list[dict[str, Any]], bool]:
    """Run ``work`` on each job. Returns the entries for a report, and whether all succeeded."""
    entries, failed = [], []
    for job in jobs:
        entry: dict[str, Any] = {"input": job.source, "output": job.output, "error": None}
        try:
            entry |= work(job)
        except BrokenPipeError:
            raise
        except FAILURES as error:
            message = naming(job.source, error)
            complain(message)
            entry |= {"output": None, "error": message}
            failed.append(job.source)
        entries.append(entry)
    if len(jobs) > 1:
        say(f"{len(jobs) - len(failed)} of {counted(len(jobs), 'file')} done.")
        for source in failed:
            say(f"Failed: {source}", error=True)
    return entries, not failed


def naming(source: Path, error: BaseException) -> str:
    """Return an error's message, so that it begins with the file that it concerns."""
    message = explain(error)
    return message if message.startswith((f"{source}:", f"{source} ")) else f"{source}: {message}"


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `resolve` raises on a loop of links


def _is_image(path: Path) -> bool:
    if format_named(path):
        return True
    try:
        return format_of(path).name != "coefficient file"  # many documents are ZIP archives
    except InputError:
        return False


def _refuse_collisions(jobs: Sequence[Job], report: Path | None, protected: list[Path]) -> None:
    read = {_real(path): path for path in (*protected, *(job.source for job in jobs))}
    written: dict[Path, Path] = {}
    targets: list[tuple[Path, Path | None]] = [(job.output, job.source) for job in jobs]
    targets += [(path, None) for path in (*(job.map_output for job in jobs), report) if path]
    for path, own_source in targets:
        place = _real(path)
        if place in written:
            raise UsageError(f"Two results would be written to {path}. Give them different names.")
        written[place] = path
        if place in read and (own_source is None or place != _real(own_source)):
            raise UsageError(f"{path} is read by this command, so it cannot be written to.")
        if store := next((read[p] for p in place.parents if p in read and is_zarr(p)), None):
            raise UsageError(f"{path} lies inside the input {store}. Write it somewhere else.")
    for place, path in read.items():
        if outer := next((written[p] for p in place.parents if p in written), None):
            raise UsageError(f"Writing {outer} would replace the input {path} inside it.")
