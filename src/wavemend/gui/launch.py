"""Opening napari with the panels, and with any file that wavemend reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import napari
import numpy as np

from wavemend.gui.layer_data import LayerData
from wavemend.gui.readers import coefficient_file_layers
from wavemend.gui.repair_task import jpeg2000_layers
from wavemend.gui.saving import zarr_levels
from wavemend.io import Image, format_of, read
from wavemend.io.coefficients import COEFFICIENTS


def file_layers(path: Path) -> list[LayerData]:
    """Return the layers of a file, or raise `InputError`. A Zarr store stays on disk."""
    found = format_of(path)
    if found.name == COEFFICIENTS:
        return coefficient_file_layers(path)
    if found.name == "JPEG 2000":
        return jpeg2000_layers(path)
    if found.name == "Zarr":
        return _image_layers(*zarr_levels(path), path)
    image = read(path)
    return _image_layers(image, [image.data], path)


def open_viewer(layers: Sequence[LayerData]) -> napari.Viewer:
    """Return a viewer with these layers and both panels, Restore in front."""
    viewer = napari.Viewer(title="wavemend")
    for data, keywords, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **keywords)
    restore, _ = viewer.window.add_plugin_dock_widget("wavemend", "Restore")
    viewer.window.add_plugin_dock_widget("wavemend", "Experiment", tabify=True)
    restore.show()
    restore.raise_()
    viewer.reset_view()
    return viewer


def _image_layers(image: Image, levels: list[Any], path: Path) -> list[LayerData]:
    """Return one layer, with rows and columns last, or just before the colours."""
    rgb = image.colour == "rgb" and "S" in image.axes
    last = [image.axes.index(letter) for letter in ("YXS" if rgb else "YX")]
    order = [axis for axis in range(len(image.axes)) if axis not in last] + last
    letters = [image.axes[axis] for axis in order[: len(order) - rgb]]
    levels = [level.transpose(order) for level in levels]
    if isinstance(levels[0], np.ndarray):
        # The graphics card takes neither booleans nor the byte order of FITS.
        dtype = np.uint8 if levels[0].dtype == bool else levels[0].dtype.newbyteorder("=")
        levels = [levels[0].astype(dtype, copy=False)]
    keywords: dict[str, Any] = {
        "name": path.stem.removesuffix(".ome"),
        "rgb": rgb,
        "multiscale": len(levels) > 1,
        "axis_labels": [letter.lower() for letter in letters],
    }
    # A picture's dots per inch say nothing about what it shows.
    lengths = {letter: image.length(letter, "micrometer") for letter in letters if letter in "ZYX"}
    if not rgb and all(lengths.values()):
        keywords["scale"] = [lengths.get(letter, 1) for letter in letters]
        keywords["units"] = ["micrometer" if letter in lengths else "pixel" for letter in letters]
    return [(levels if len(levels) > 1 else levels[0], keywords, "image")]
