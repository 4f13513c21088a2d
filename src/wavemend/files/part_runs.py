"""A part of a file on its way through a run, and what the report says about such parts."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavemend import __version__
from wavemend.arrays.boxes import Box
from wavemend.arrays.lazy import derived
from wavemend.core.plan import PooledError
from wavemend.files.batch import Errand
from wavemend.io import Image, parts
from wavemend.io.reading import ONLY_PART
from wavemend.tiling.summary import Summary


@dataclass(frozen=True)
class Conduct:
    """The keywords that say how a run goes about its work, and do not change its result."""

    scheduler: str | None
    resume: bool
    overwrite: bool


class FilledPart(ABC):
    """A part of a file with its fills, as `PartRun` describes it, ready to be written."""

    name: str
    image: Image
    outputs: dict[str, Any]
    errors: Mapping[str, Image]

    @property
    @abstractmethod
    def pixels(self) -> int:
        """How many pixels were filled."""

    @property
    @abstractmethod
    def history(self) -> tuple[str, ...]:
        """What the output is to say about the run."""

    def restored(self) -> Image:
        """Return the part with its fills, and with what is still missing."""
        image, data = replace(self.image, history=self.history), self.outputs["image"]
        if all(map(callable, image.marks.values())):
            return image.with_data(data)
        still = derived(partial(_still_missing, image, self.outputs["mask"]), data, bool)
        return image.with_data(data, np.asarray(still) if isinstance(data, np.ndarray) else still)


def history_of(
    part: str, count: int, method: str, denoised: bool, coefficients: bool
) -> tuple[str, ...]:
    """Return a line for an output's history. It has no time, so that reruns are identical."""
    if not (count or denoised):
        return ()
    what = f"{count} {'coefficients' if coefficients else 'pixels'}"
    what += "" if part == ONLY_PART or part.isdecimal() else f" of {part}"
    what += " and denoised the rest" if denoised else ""
    return (f"wavemend {__version__} filled {what} with {method}",)


@dataclass
class PartRun(FilledPart):
    """A part of a file on its way through a run."""

    name: str
    image: Image
    summary: Summary
    #: Once it is solved: "image", "mask" and perhaps "uncertainty", each lazy or not.
    outputs: dict[str, Any]
    #: The holes that the rules leave alone, and their pixels.
    left_alone: tuple[int, int]
    #: The file's arrays of errors that are to take its bars, by their names.
    errors: Mapping[str, Image] = field(default_factory=dict)

    @property
    def pixels(self) -> int:
        return self.summary.pixels

    @property
    def history(self) -> tuple[str, ...]:
        job = self.summary.job
        about = job.settings.name, bool(job.marked.noise), job.marked.transform is not None
        return history_of(self.name, self.pixels, *about)

    @property
    def needs_mask(self) -> bool:
        """Whether the output itself depends on which pixels were filled."""
        return bool(self.errors) or not all(map(callable, self.image.marks.values()))


def channels_agree(run: PartRun) -> bool:
    marked, axis = run.outputs["mask"], run.image.channel_axis
    if isinstance(marked, np.ndarray):
        return axis is None or bool((marked == marked.take([0], axis)).all())
    summary, layout = run.summary, run.summary.job.layout
    return axis == layout.channel_axis and summary.samples == summary.pixels * layout.channels


def file_facts(
    errand: Errand, runs: Sequence[PartRun], notes: list[str], coefficients: bool
) -> dict[str, Any]:
    """Return a file's report: the sums over its parts, and what else the first part has."""
    each = [_part_facts(run) for run in runs]
    errors = PooledError()
    for run, part in zip(runs, each, strict=True):
        errors.add(part["estimated_error"], run.summary.samples or bool(part["settings"]["noise"]))
    sums = ("filled", "holes_left_alone", "pixels_left_alone")
    facts = {"output": str(errand.output), **each[0]} | {k: sum(p[k] for p in each) for k in sums}
    detected = Counter[str]()
    for part in each:
        detected.update(part["detected"])
    names = {run.name for run in runs}
    kept = [] if coefficients else [p.name for p in parts(errand.source) if p.name not in names]
    del facts["part"]
    return facts | {
        "converged": all(part["converged"] for part in each),
        "estimated_error": errors.value,
        "filled_share": facts["filled"] / sum(map(_size, runs)),
        "detected": dict(detected),
        "saved_mask": errand.maps.get("mask") and str(errand.maps["mask"]),
        "saved_uncertainty": errand.maps.get("uncertainty") and str(errand.maps["uncertainty"]),
        "parts": each if kept or len(each) > 1 else [],
        "other_parts": kept,
        "notes": list(dict.fromkeys([note for part in each for note in part["notes"]] + notes)),
    }


def _part_facts(run: PartRun) -> dict[str, Any]:
    job, fields = run.summary.job, run.summary.fields()
    holes, pixels = run.left_alone
    return fields | {
        "part": run.name,
        "method": job.settings.name,
        "shape": run.image.data.shape,
        "axes": run.image.axes,
        "dtype": run.outputs["image"].dtype.name,
        "solved_axes": job.layout.axes,
        "channel_axis": job.layout.channel_axis,
        "spacing": job.marked.spacing,
        "domain": "coefficients" if job.marked.transform else "pixels",
        "filled": run.summary.pixels,
        "filled_share": run.summary.pixels / _size(run),
        "detected": dict(run.summary.detected),
        "holes_left_alone": holes,
        "pixels_left_alone": pixels,
        "notes": [*run.image.notes, *fields["notes"]],
    }


def _size(run: PartRun) -> int:
    """Return the number of pixels, or of coefficients."""
    job = run.summary.job
    return run.image.data.size // (1 if job.marked.transform else job.layout.channels)


def _still_missing(image: Image, filled: Any, box: Box) -> np.ndarray:
    return image.missing_in(box) & ~filled[box]
