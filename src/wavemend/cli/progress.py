"""The progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from wavemend.cli.compiling import shared_compiling
from wavemend.cli.printing import plain
from wavemend.core.progress import ProgressCallback, watching_transfers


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
            task, file = bar.add_task(plain(label), total=None), bar.add_task("", visible=False)

            def transfer(name: str, done: int, size: int | None) -> None:
                shown = size is not None and done < size
                bar.update(file, description=plain(name), completed=done, total=size, visible=shown)

            with watching_transfers(transfer):
                yield lambda state: bar.update(task, total=1.0, completed=state.fraction)
