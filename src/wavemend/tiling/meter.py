"""The progress and the history of a run over many tiles."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wavemend.arrays.boxes import Index
from wavemend.core.driver import Watch
from wavemend.core.errors import InputError
from wavemend.core.iteration import Iterate
from wavemend.core.progress import Progress, ProgressCallback
from wavemend.core.result import Step

#: Returns the whole image as it stands, given a plane that is being solved and its own image.
Preview = Callable[[Index, Callable[[], np.ndarray] | None], np.ndarray]


class Meter:
    """Turns the iterations of ``count`` tiles into the calls of one ``progress`` callback.

    With a ``preview``, the run is in memory, and its history is kept too.
    """

    def __init__(
        self, callback: ProgressCallback | None, count: float, preview: Preview | None = None
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"progress must be a function of one argument, not {callback!r}.")
        self._callback, self._count, self._preview = callback, count, preview
        self._began, self._lock = time.perf_counter(), threading.Lock()
        self._running: dict[tuple[Index, Index], float] = {}
        self._done = 0.0
        self.history: list[Step] = []

    def __reduce__(self) -> tuple[Any, ...]:
        # The callback stays in the caller's process.
        return Meter, (None, self._count)

    @property
    def seconds(self) -> float:
        """The time since the start, without that spent in the callback."""
        return time.perf_counter() - self._began

    def watch(self, plane: Index, tile: Index, number: int) -> Watch | None:
        """Return what follows the iterations of a tile in the plane of this number."""
        if self._callback is None and self._preview is None:
            return None
        last: list[Any] = [None]

        def follow(state: Iterate, image: Callable[[], np.ndarray] | None) -> None:
            # A solver that returns gives its last iterate twice.
            if self._preview is not None and last[0] != (
                mark := (id(state.image), state.iteration)
            ):
                self.history.append(Step(number, state.iteration, self.seconds, state.change))
                last[0] = mark
            if self._callback is not None:
                with self._lock:
                    before = self._running.get((plane, tile), 0.0)
                    self._running[plane, tile] = max(before, 0.999 * state.fraction)
                    self._tell(plane, image, iteration=state.iteration, change=state.change)

        return follow

    def finish(self, plane: Index = (), tile: Index = (), count: float = 1) -> None:
        """Note that a tile is done, or other work that is worth ``count`` tiles."""
        if self._callback is not None:
            with self._lock:
                self._running.pop((plane, tile), None)
                self._done += count
                self._tell(plane, None)

    def _tell(self, plane: Index, image: Callable[[], np.ndarray] | None, **state: Any) -> None:
        assert self._callback is not None
        share, seconds = (self._done + sum(self._running.values())) / self._count, self.seconds
        preview = self._preview and partial(self._preview, plane, image)
        fraction = 1.0 if share > 1 - 1e-9 else share
        self._callback(Progress(fraction=fraction, seconds=seconds, image=preview, **state))
        self._began += self.seconds - seconds
