"""The Labels layer on which damage is painted."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap
from qtpy.QtCore import QObject, QTimer

from wavemend.gui.layers.drawings import FOUND
from wavemend.gui.layers.placing import levels_of, placement, shown_axes
from wavemend.gui.layers.records import record

#: Beyond this many pixels, only the painted chunks take memory.
_MOST_DENSE = 2**27
#: Undo keeps the indices of each pixel, which a larger plane has too many of.
_MOST_UNDONE = 2**23
#: napari draws a paintable layer whole, so over a larger pyramid its pixels are coarser.
_LONGEST_SIDE = 8192
_EDITS = ("data", "paint", "edge_width", "size", "scale", "translate", "rotate", "affine")
_PAUSE_MILLISECONDS = 150
#: The first width of the brush, in pixels of the screen.
_BRUSH_ON_SCREEN = 14
_RED, AMBER = (1.0, 0.2, 0.3, 1.0), (1.0, 0.7, 0.0, 1.0)


class EditWatcher(QTimer):
    """Calls back when some layers were painted on, moved or given other data, after a pause."""

    def __init__(self, parent: QObject, callback: Callable[[], None]) -> None:
        super().__init__(parent)
        self.setSingleShot(True)
        self.setInterval(_PAUSE_MILLISECONDS)
        self.timeout.connect(callback)
        self._emitters: list[Any] = []
        # Undo announces itself only as a redrawing, which a hidden layer does without.
        self._undone: dict[Any, int] = {}
        self._polling = QTimer(self)
        self._polling.timeout.connect(self._poll)
        self._polling.start(_PAUSE_MILLISECONDS)

    def watch(self, *layers: Any) -> None:
        """Watch these layers, and no others. None is passed over."""
        for emitter in self._emitters:
            emitter.disconnect(self._edited)
        self._emitters = [
            getattr(layer.events, name)
            for layer in layers
            if layer is not None
            for name in _EDITS
            if hasattr(layer.events, name)
        ]
        self._undone = {each: _undone(each) for each in layers if isinstance(each, Labels)}
        self._emitters += [each.events.set_data for each in self._undone]
        for emitter in self._emitters:
            emitter.connect(self._edited)

    def _edited(self, event: Any) -> None:
        self.start()

    def _poll(self) -> None:
        if (now := {layer: _undone(layer) for layer in self._undone}) != self._undone:
            self._undone = now
            self.start()


def _undone(layer: Any) -> int:
    return len(getattr(layer, "_redo_history", ()))


def damage_style(**entries: Any) -> dict[str, Any]:
    """Return the keywords of a Labels layer that the Restore panel takes for the damage."""
    colours = DirectLabelColormap(color_dict={None: _RED, 0: (0, 0, 0, 0), 1: _RED, FOUND: AMBER})
    return {"colormap": colours, "opacity": 0.6, "metadata": record(damage=True, **entries)}


def add_paint_layer(viewer: Any, image: Any, name: str) -> Any:
    """Add an empty Labels layer that is aligned with ``image``."""
    shape = levels_of(image)[0].shape
    step = math.ceil(max(shape[-2:]) / _LONGEST_SIDE) if image.multiscale else 1
    steps = [1] * (len(shape) - 2) + [step] * 2
    shape = tuple(math.ceil(length / step) for length, step in zip(shape, steps, strict=True))
    layer = viewer.add_labels(
        np.zeros(shape, np.uint8) if math.prod(shape) <= _MOST_DENSE else _sparse(shape),
        name=name,
        **placement(image, [(step - 1) / 2 for step in steps], steps),
        **damage_style(source=image.name),
    )
    layer.brush_size = int(
        np.clip(round(_BRUSH_ON_SCREEN / viewer.scene.camera.zoom / abs(layer.scale[-1])), 3, 40)
    )
    return layer


def take_brush(viewer: Any, layer: Any) -> None:
    """Bring a Labels layer to the front, ready to paint on."""
    viewer.dims.ndisplay = 2
    viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
    viewer.layers.selection.active = layer
    layer.visible = True
    layer.selected_label, layer.mode = 1, "paint"
    layer.events.selected_label.connect(_no_amber)


def _no_amber(event: Any) -> None:
    if event.source.selected_label == FOUND:  # which marks nothing where no finding is
        event.source.selected_label = 1


def paint_plane(viewer: Any, layer: Any) -> None:
    """Paint all of the plane that is in view."""
    shape, shown = layer.data.shape, shown_axes(viewer, layer)
    point = np.clip(np.round(layer.world_to_data(viewer.dims.point)), 0, np.array(shape) - 1)
    box = [
        slice(0, shape[a]) if a in shown else slice(i, i + 1) for a, i in enumerate(map(int, point))
    ]
    if math.prod(shape[axis] for axis in shown) <= _MOST_UNDONE:
        layer.data_setitem(tuple(np.mgrid[*box].reshape(len(box), -1)), 1)
    else:
        layer.data[*box] = 1
        layer.refresh()


def snapshot(labels: Any) -> Any:
    """Return labels that further painting leaves alone. Those on disk are not copied."""
    if isinstance(labels, np.ndarray):
        return labels if isinstance(labels, np.memmap) else labels.copy()
    chunks = getattr(getattr(labels, "store", None), "painted", None)
    return labels if chunks is None else _sparse(labels.shape, dict(chunks))


def _sparse(shape: tuple[int, ...], chunks: dict[str, Any] | None = None) -> Any:
    import zarr

    painted = {} if chunks is None else chunks
    store: Any = zarr.storage.MemoryStore(painted)
    store.painted = painted
    if chunks is not None:
        return zarr.open_array(store)
    tile = (1,) * (len(shape) - 2) + (1024, 1024)
    return zarr.create_array(store, shape=shape, chunks=tile, dtype=np.uint8, fill_value=0)
