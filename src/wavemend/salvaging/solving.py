"""The user's method, applied to each problem that a damaged file poses."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import InputError, usage
from wavemend.core.method import Traits, check_options, choose_method, fitting_methods
from wavemend.core.notes import Note
from wavemend.core.progress import ProgressCallback
from wavemend.core.result import Result
from wavemend.marking.marked import Marked
from wavemend.tiling.cluster import Cluster, connected
from wavemend.tiling.job import Job
from wavemend.tiling.memory import run_in_memory
from wavemend.tiling.sides import check_tile
from wavemend.tiling.summary import Summary

#: The method that decodes what can be trusted and restores nothing.
NO_METHOD = "none"


def cluster_at(scheduler: str | None) -> AbstractContextManager[Cluster | None]:
    """Return a block that has the workers of a scheduler, if one is named."""
    return nullcontext() if scheduler is None else connected(scheduler)


@dataclass
class Solving:
    """A method with its options and its tiles, and the runs so far without their arrays."""

    method: str = DEFAULT_METHOD
    options: Mapping[str, Any] = field(default_factory=dict)
    tile: int | None = None
    cluster: Cluster | None = None
    runs: list[Result] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    #: The keywords that repeat the repair.
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.settings = {"method": self.method, **self.options}
        check_tile(self.tile)
        if self.method != NO_METHOD:
            check_options(self.method, self.options)
        elif self.options:
            text = "Method 'none' has no options, but was given {names}."
            raise InputError(Note("bad-option", text, names=", ".join(self.options)))

    def check(self, traits: Traits) -> None:
        """Raise `UsageError` unless the method takes such problems."""
        with usage():
            choose_method(self.method, self.options, traits)

    def for_pixels(self) -> tuple[str, Mapping[str, Any]]:
        """Return the method that fills pixels: the user's, unless that takes only coefficients."""
        if self.method in fitting_methods(Traits()):
            return self.method, self.options
        text = "Method {method!r} takes no lost pixels, so {other!r} filled those."
        self.notes.append(Note("other-method", text, method=self.method, other=DEFAULT_METHOD))
        return DEFAULT_METHOD, {}

    def solve(
        self, marked: Marked, method: str, options: Mapping[str, Any], progress: ProgressCallback
    ) -> Result:
        """Solve one problem, tile by tile."""
        summary = Summary(Job(marked, method, options, self.tile))
        result = run_in_memory(summary, progress, self.cluster)
        nothing = np.zeros(0)
        self.runs.append(
            replace(result, image=nothing, filled=nothing, uncertainty=None, _errors=None)
        )
        return result
