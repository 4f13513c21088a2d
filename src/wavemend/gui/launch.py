"""Opening napari with the panels."""

from collections.abc import Sequence
from pathlib import Path

import napari

from wavemend.gui.layers.opening import file_layers
from wavemend.io import Place


def open_viewer(files: Sequence[str | Path]) -> napari.Viewer:
    """Return a viewer with these files and both panels, Restore in front."""
    layers = [layer for file in files for layer in file_layers(Place.of(file))]
    viewer = napari.Viewer(title="wavemend")
    for data, keywords, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **keywords)
    restore, _ = viewer.window.add_plugin_dock_widget("wavemend", "Restore")
    viewer.window.add_plugin_dock_widget("wavemend", "Experiment", tabify=True)
    restore.show()
    restore.raise_()
    viewer.reset_view()
    return viewer
