"""What the tiles of a run add up to, whatever their order."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.core.errors import InputError
from wavemend.core.notes import FAR_FROM_CONVERGING, Note
from wavemend.core.plan import PooledError
from wavemend.tiling.job import Job, Tally, left_note

#: Of notes with one code, the planes of a stack give this many at most.
_MOST_ALIKE = 3


class Summary:
    """The sum of the tallies so far. Its memory is four bytes for each plane."""

    def __init__(self, job: Job) -> None:
        self.job, self.converged, self.unfinished = job, True, False
        self.samples = self.pixels = self.tiles = 0
        self.findings = job.marked.no_findings()
        self.detected = self.findings.counts
        self._lock, self._error = threading.Lock(), PooledError()
        self._channel_errors = [PooledError() for _ in range(job.layout.channels)]
        #: Each distinct set of settled options with its number from 1, and each plane's number.
        self._options: dict[str, tuple[int, dict[str, Any]]] = {}
        self._latest: tuple[int, dict[str, Any] | None] = 0, None
        self._numbers = np.zeros(job.layout.plane_count, np.int32)
        #: By their codes, the notes with the first place that each arose in.
        self._notes: dict[str, dict[str, tuple[int, int]]] = {}
        #: The planes that could not be filled, each with the reason.
        self.left: dict[Index, str] = {}

    def add(self, tally: Tally) -> None:
        """Count a finished tile."""
        with self._lock:
            self.tiles += 1
            self.findings.add(tally.detected, tally.accounts)
            if tally.left:
                self.left[tuple(tally.plane)] = tally.notes[0]
            if tally.options is None:
                return
            self.samples, self.pixels = self.samples + tally.samples, self.pixels + tally.pixels
            self.converged &= tally.converged
            self.unfinished |= tally.unfinished
            count = tally.samples or self.job.marked.noise > 0
            self._error.add(tally.estimated_error, count)
            for pooled, error in zip(self._channel_errors, tally.channel_errors, strict=False):
                pooled.add(error, 0 if error is None else count)
            plane = self.job.layout.number(tally.plane)
            if tally.options != self._latest[1]:
                new = len(self._options) + 1, tally.options
                self._latest = self._options.setdefault(repr(tally.options), new)
            self._numbers[plane] = self._latest[0]
            for place, note in enumerate(tally.notes):
                alike = self._notes.setdefault(getattr(note, "code", note), {})
                alike[note] = min(alike.get(note, (plane, place)), (plane, place))
                if len(alike) > _MOST_ALIKE:
                    del alike[max(alike, key=alike.__getitem__)]

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `Result` that are no arrays."""
        with self._lock:
            notes = (*self.job.marked.notes, *self._plan_notes(), *self._run_notes())
            return {
                "converged": self.converged,
                "estimated_error": self._error.value,
                "channel_errors": tuple(pooled.value for pooled in self._channel_errors),
                "settings": self._settings(),
                "notes": tuple(map(Note.of, notes)),
            }

    def _settings(self) -> dict[str, Any]:
        job, marked = self.job, self.job.marked
        settings: dict[str, Any] = {"method": job.settings.name, "noise": marked.noise}
        settled = dict(self._options.values())
        numbers = self._numbers[self._numbers > 0]
        used = np.unique(numbers).tolist()
        for key, given in job.settings.method().options.items():
            values = {number: settled[number].get(key, given) for number in used}
            first = values[used[0]] if used else given
            same = isinstance(first, np.ndarray) or all(v == first for v in values.values())
            settings[key] = first if same else [values[number] for number in numbers.tolist()]
        if marked.transform is not None:
            levels = marked.transform.bands(job.shape)[0].level
            settings |= {"transform": marked.transform.name, "levels": levels}
        return settings if job.untiled else settings | {"tile": job.side}

    def _plan_notes(self) -> list[str]:
        places = {note: place for alike in self._notes.values() for note, place in alike.items()}
        return sorted(places, key=places.__getitem__)

    def _run_notes(self) -> list[Note]:
        job, transform, notes = self.job, self.job.marked.transform, []
        if transform is not None:
            used = transform.bands(job.shape)[0].level
            if used != (asked := getattr(transform.options, "levels", used)):
                shape = tuple(job.layout.shape[axis] for axis in job.layout.axes)
                statement = (
                    "Used {used} of the {asked} levels asked for; shape {shape} allows no more."
                )
                notes.append(Note("fewer-levels", statement, used=used, asked=asked, shape=shape))
        if self.left:
            notes.append(left_note(sorted(self.left), self.left[min(self.left)]))
        if self.unfinished:
            cap = job.settings.method().solver_options.max_iterations
            notes.append(
                Note(
                    FAR_FROM_CONVERGING,
                    "Far from converging: {method} stopped at its cap of {cap} iterations.",
                    "For a better result, raise {max_iterations=}.",
                    method=job.settings.name,
                    cap=cap,
                )
            )
        return notes + self.findings.notes()


def refuse_if_all_left(summaries: Sequence[Summary]) -> None:
    """Raise `InputError` if all that was missing is planes that could not be filled."""
    left = next((summary.left for summary in summaries if summary.left), None)
    if left and not any(summary.samples or summary.job.marked.noise for summary in summaries):
        where, cause = ", ".join(map(str, min(left))), Note.of(left[min(left)])
        raise InputError(cause.within("In plane {plane}: {cause}", plane=where))
