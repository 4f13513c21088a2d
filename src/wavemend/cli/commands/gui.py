"""``wavemend gui``."""

import os
import sys
from typing import Annotated

import typer

from wavemend.core.errors import InputError


def gui(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Images, coefficient files or JPEG 2000 files."),
    ] = None,
) -> None:
    """Open napari with the Restore and Experiment panels."""
    # Without a display, Qt aborts the process.
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise InputError("There is no display to open a window on. Use `wavemend inpaint` here.")
    try:
        import napari
        import qtpy  # noqa: F401  (fails if there is no Qt binding)
    except ImportError as error:
        raise InputError(
            f'The viewer cannot start: {error}. Install it with: pip install "wavemend[gui]"'
        ) from None

    from wavemend.gui.launch import open_viewer

    open_viewer(files or ())
    napari.run()
