"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from wavemend.cli.compiling import shared_compiling
from wavemend.cli.printing import plain
from wavemend.core.progress import ProgressCallback


@contextmanager
def progress_bar(label: str) -> Iterator[ProgressCallback | None]:
    """Yield a ``progress`` callback that draws a bar on a terminal, or None elsewhere."""
    with shared_compiling():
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
