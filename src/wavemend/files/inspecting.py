"""`inspect_file` and `detect_file`: what is missing or damaged in a file, which stays as it is."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.arrays.lazy import block_boxes, derived
from wavemend.core.errors import InputError, UsageError
from wavemend.core.notes import Note
from wavemend.core.progress import CancelEvent, Progress, ProgressCallback, cancelled_by
from wavemend.core.words import counted, share
from wavemend.files.batch import Batch, Errand, OnFile, Sources, check_exact, map_name
from wavemend.files.maps import check_map, write_map
from wavemend.files.masks import FileMarks
from wavemend.files.report import Report
from wavemend.io import Image, Place, parts
from wavemend.io.coefficients import read_coefficients
from wavemend.io.damage import DAMAGED, NO_DAMAGE_FOUND, DamageLog
from wavemend.io.format import Format
from wavemend.io.place import PlaceLike
from wavemend.io.reading import chosen_parts, reading
from wavemend.io.salvage import SalvageRequest, survey
from wavemend.marking.marked import Marked
from wavemend.marking.selection import census
from wavemend.salvaging.opening import salvaging_format


def inspect_file(
    source: Sources,
    *,
    cancel: CancelEvent | None = None,
    on_file: OnFile | None = None,
    **keywords: Any,
) -> Report | list[Report]:
    """Say what is missing or damaged in files, as ``wavemend inspect`` does.

    ``keywords`` are those of `inpaint_file` that choose parts and pixels, ``mask`` among them.
    Returns a `Report` with a ``verdict`` and the facts behind it; for a folder or a list, a list.
    """
    marks = FileMarks.among(keywords, "inspect_file")
    batch = Batch.of(source, marks.role_of)
    with cancelled_by(cancel):
        reports = batch.run(
            lambda number, _: _findings(batch.sources[number], marks),
            None,
            on_file,
            {"verdict": "unreadable"},
        )
    return reports if batch.listed else reports[0]


def detect_file(
    source: Sources,
    output: PlaceLike,
    detect: str | Sequence[str] = ("spikes", "lines"),
    *,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    on_file: OnFile | None = None,
    **keywords: Any,
) -> Report | list[Report]:
    """Find unmarked damage in files and write it as a mask, as ``wavemend detect`` does.

    The arguments are those of `inpaint_file` and the detectors' options. What is marked as
    missing is no evidence, and is not in the mask.
    Returns a `Report` with the counts in ``detected``, or a list of them.
    """
    marks = FileMarks.among(keywords | {"detect": detect}, "detect_file")
    if not marks.rules.detectors:
        raise UsageError(Note("bad-option", 'Name a detector, as in {detect="spikes"}.'))
    batch = Batch.of(source, marks.role_of)
    inputs = [place.path for place in batch.sources if not place.is_url]
    errands = batch.errands(output, {}, protected=marks.files(), name_for=_mask_name)
    for errand in errands:
        check_exact(errand.output)
        if errand.replaces_input or errand.output in inputs:
            raise UsageError(f"{errand.output} is the input, which a mask never replaces.")
    with cancelled_by(cancel):
        reports = batch.run(
            lambda number, told: _detect(errands[number], marks, overwrite, told),
            progress,
            on_file,
            {"output": None},
        )
    return reports if batch.listed else reports[0]


def _mask_name(source: Place) -> str:
    return map_name(source, "mask")


def _detect(
    errand: Errand, marks: FileMarks, overwrite: bool, progress: ProgressCallback | None
) -> dict[str, Any]:
    errand.check(overwrite)
    images = marks.read(errand.source, lazy=True)
    check_map(errand.output, list(images.values()), bool)
    every = [marks.mark(errand.source, name, image) for name, image in images.items()]
    findings = [marked.search() for marked in every]
    detected = {kind: sum(f.counts[kind] for f in findings) for kind in marks.rules.detectors}
    pixels = sum(each.pixels for each in findings)
    found = [marked.mapped(marked.detected) for marked in every]
    single = every[0].layout.channels == 1
    on_map = write_map(errand.output, list(images.values()), found, overwrite, single)
    if progress is not None:
        progress(Progress(fraction=1.0))
    notes = [*dict.fromkeys(note for each in findings for note in each.notes()), *on_map]
    return {"output": str(errand.output), "detected": detected, "pixels": pixels, "notes": notes}


def _findings(source: Place, marks: FileMarks) -> dict[str, Any]:
    """Return facts about a file, with a ``verdict`` that sums them up."""
    found = salvaging_format(source)
    if found.holds == "coefficients":
        return {"format": found.name, **_coefficient_findings(source.path)}
    with reading(source, found):
        own = found.findings(source.absolute())
    checked = own or _soundness(source, found)
    if checked is None:
        return _missing_in(source, marks)
    damaged = checked["verdict"] == DAMAGED
    if (own or damaged) and not marks.marks_anything:
        return {"format": found.name, **checked}
    try:
        facts = _missing_in(source, marks)
    except InputError:
        if checked["verdict"] == NO_DAMAGE_FOUND or own:
            raise
        return {"format": found.name, **checked}
    notes = [*facts["notes"], *checked.get("notes", ())]
    if not (own or damaged):
        # No value of a lossy file marks a pixel, so its soundness is all that is to be said.
        plain = found.lossy and not marks.marks_anything
        said = {"verdict": checked["verdict"]} if plain else {"damage": checked["verdict"]}
        return facts | said | {"notes": notes}
    # Damage to the file matters more than the marked pixels, and these more than its soundness.
    first, second = (checked, facts) if damaged else (facts, checked)
    also = Note("second-verdict", "Also: {verdict}.", verdict=second["verdict"])
    return facts | checked | {"verdict": first["verdict"], "notes": [also, *notes]}


def _soundness(source: Place, found: Format) -> dict[str, Any] | None:
    """Return what salvaging finds in a local file's pictures, with the facts of the worst one."""
    with reading(source, found):
        if source.is_url or not found.salvages(source):
            return None
    names, log, every = chosen_parts(source, found, ()), DamageLog(), []
    with reading(source, found):
        for name in names:
            if salvage := found.salvage(source.absolute(), name, SalvageRequest()):
                every.append(survey(salvage))
                log.adopt(salvage.log, f"Part {name}: " if len(names) > 1 else "")
    worst = min(every, key=lambda facts: facts["shares"]["none"], default=None)
    return worst and worst | {"verdict": log.verdict, "notes": list(log.notes)}


def _missing_in(source: Place, marks: FileMarks) -> dict[str, Any]:
    """Return facts about the pixels that a file or the user marks as missing."""
    images = marks.read(source, lazy=True)
    each = {name: _part_findings(source, name, image, marks) for name, image in images.items()}
    facts = dict(next(iter(each.values())))
    for key in ("missing", "holes", "pixels"):
        facts[key] = sum(part[key] for part in each.values())
    facts["largest_hole"] = max(part["largest_hole"] for part in each.values())
    for key in ("marked_by", "notes"):
        facts[key] = list(dict.fromkeys(item for part in each.values() for item in part[key]))
    if marks.rules.detectors:
        kinds = marks.rules.detectors
        facts["detected"] = {k: sum(part["detected"][k] for part in each.values()) for k in kinds}
    if len(listed := parts(source)) > 1:
        facts["parts"] = [
            asdict(part) | {"missing": each.get(part.name, {}).get("missing")} for part in listed
        ]
    missing, total = facts["missing"], facts.pop("pixels")
    verdict = f"{counted(missing, 'pixel')} missing ({share(missing, total)})"
    facts["missing_share"] = missing / total
    facts["verdict"] = verdict if missing else "nothing marked missing"
    return facts


def _part_findings(source: Place, part: str, image: Image, marks: FileMarks) -> dict[str, Any]:
    data, notes = image.data, list(image.notes)
    numeric = image.with_data(derived(data.__getitem__, data, np.uint8))
    marked = marks.mark(source, part, numeric if data.dtype == bool else image)
    holes = census(marked.lost, marked.layout)
    facts = {
        "format": image.format,
        "shape": data.shape,
        "axes": image.axes,
        "dtype": data.dtype.name,
        "spacing": dict(image.spacing),
        "units": dict(image.units),
        "channel_names": image.channel_names,
        "nodata": image.nodata,
        "notes": notes + marked.notes,
        "marked_by": _markers(image, marks) if holes.pixels else [],
        "missing": holes.pixels,
        "pixels": data.size // marked.layout.channels,
        "holes": holes.holes,
        "largest_hole": holes.largest,
    }
    if marks.rules.detectors:
        findings = marked.search()
        facts["detected"] = findings.counts
        facts["notes"] += findings.notes()
    if left := marked.left_alone[0]:
        text = "{holes} would be left alone."
        facts["notes"].append(Note("left-alone", text, holes=counted(left, "hole")))
    if image.alpha and not marks.rules.mask_from_alpha and (clear := _clear_pixels(marked)):
        text = "{mask_from_alpha=True} would fill {pixels}."
        facts["notes"].append(Note("clear-pixels", text, pixels=counted(clear, "clear pixel")))
    return facts


def _clear_pixels(marked: Marked) -> int:
    return census(
        lambda plane, box: marked.read(plane, box).samples[-1:] == 0, marked.layout
    ).pixels


def _markers(image: Image, marks: FileMarks) -> list[str]:
    present: set[str] = set()
    for box in block_boxes(image.data.shape, derived(np.asarray, image.data).chunks):
        if len(present) == len(image.marked_by):
            break
        present |= {name for name, marked in image.marks_in(box).items() if marked.any()}
    given = {
        "mask": marks.masks,
        "missing value": marks.rules.missing_value is not None,
        "alpha": marks.rules.mask_from_alpha,
    }
    own = [name for name in image.marked_by if name in present]
    return [*own, *(name for name, applies in given.items() if applies), *marks.rules.detectors]


def _coefficient_findings(source: Path) -> dict[str, Any]:
    problem = read_coefficients(source).problem
    assert problem.transform is not None
    lost, missing = problem.layout.view(problem.lost), int(problem.lost.sum())
    bands = problem.transform.bands(lost.shape[-2:])
    counts = {f"{band.name}{band.level}": int(lost[(..., *band.region)].sum()) for band in bands}
    return {
        "shape": problem.samples.shape,
        "dtype": problem.samples.dtype.name,
        "transform": problem.transform.name,
        "levels": bands[0].level,
        "noise": problem.noise,
        "missing": missing,
        "missing_share": missing / lost.size,
        "lost_by_band": {name: count for name, count in counts.items() if count},
        "verdict": f"{counted(missing, 'coefficient')} lost ({share(missing, lost.size)})",
    }
