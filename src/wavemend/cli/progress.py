"""The progress bar, and the word that a first run is compiling."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from wavemend.cli.printing import plain, say
from wavemend.core.progress import ProgressCallback


class _Compiling(event.Listener):
    """Says once that kernels are being compiled; loading them from the cache raises no event."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said:
            self.said = True
            say("Compiling for this computer. Each part is compiled only once.", error=True)

    def on_end(self, happening: Any) -> None:
        pass


_listener = _Compiling()


@contextmanager
def progress_bar(label: str) -> Iterator[ProgressCallback | None]:
    """Yield a ``progress`` callback that draws a bar on a terminal, or None elsewhere."""
    with event.install_listener("numba:compile", _listener):
        if not sys.stderr.isatty():
            yield None
            return
        from rich import console, progress

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True, soft_wrap=True, markup=False, highlight=False),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as bar:
            task = bar.add_task(plain(label), total=None)
            yield lambda state: bar.update(task, total=1.0, completed=state.fraction)
