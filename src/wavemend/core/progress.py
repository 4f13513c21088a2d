"""Watching and cancelling a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from wavemend.core.errors import Cancelled, InputError


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a ``progress`` callback is told after each iteration or tile.

    Calls never overlap, but they may come from another thread than the caller's.

    Attributes
    ----------
    fraction : the estimated share of the whole run that is done; it never falls, and ends at 1
    iteration : the iterations done on the current plane
    change : by how much the last one changed the unknown samples, on the 0..1 scale
    seconds : the time since the start, without the time spent in the callback
    image : call it during the callback for a copy of the whole image as it stands; None where
        the run has no such thing, as between the tiles of a lazy image
    """

    fraction: float
    iteration: int = 0
    change: float = 0.0
    seconds: float = 0.0
    image: Callable[[], np.ndarray] | None = field(default=None, repr=False)


class CancelEvent(Protocol):
    """Anything that can be asked like a `threading.Event`."""

    def is_set(self) -> bool: ...


ProgressCallback = Callable[[Progress], object]

_events: ContextVar[tuple[CancelEvent, ...]] = ContextVar("cancel_events", default=())
_transfers: ContextVar[Callable[[str, int, int | None], object] | None] = ContextVar(
    "transfers", default=None
)


@contextmanager
def watching_transfers(watch: Callable[[str, int, int | None], object]) -> Iterator[None]:
    """Within the block, tell ``watch`` which whole file travels, its bytes so far, and its size."""
    token = _transfers.set(watch)
    try:
        yield
    finally:
        _transfers.reset(token)


def report_transfer(label: str, done: int, size: int | None) -> None:
    """Tell how far a file has come, and stop it if the run was cancelled."""
    check_cancelled()
    if (watch := _transfers.get()) is not None:
        watch(label, done, size)


def one_of(progress: ProgressCallback | None, number: int, count: int) -> ProgressCallback | None:
    """Return the callback for one of ``count`` runs that make up the whole."""
    if progress is None:
        return None
    return lambda state: progress(replace(state, fraction=(number + state.fraction) / count))


@contextmanager
def cancelled_by(event: CancelEvent | None) -> Iterator[None]:
    """Let ``event`` cancel all work within the block, nested runs and other threads included."""
    if event is not None and not hasattr(event, "is_set"):
        raise InputError(f"cancel must be a threading.Event, not {event!r}.")
    token = _events.set(_events.get() + (() if event is None else (event,)))
    try:
        yield
    finally:
        _events.reset(token)


def check_cancelled() -> None:
    """Raise `Cancelled` if the run was cancelled. Call it within steps that take long."""
    if any(event.is_set() for event in _events.get()):
        raise Cancelled("The run was cancelled.")
