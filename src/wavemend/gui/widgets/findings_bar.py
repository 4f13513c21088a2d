"""Going through the findings of a search, most of which are too small to be seen."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from wavemend.core.words import counted
from wavemend.gui.layers.arrangement import axis_name
from wavemend.gui.layers.drawings import FOUND
from wavemend.gui.layers.findings import findings_of
from wavemend.gui.layers.painting import AMBER
from wavemend.gui.layers.placing import placement
from wavemend.gui.layers.records import record, record_of
from wavemend.gui.widgets.controls import Choice, Text, button, column, row

#: A visited pixel is drawn at least this wide, and its ring so wide, in pixels of the screen.
_PIXEL, _RING = 8, (16, 48)
#: More rings would hide the image, and slow the viewer.
_MOST_RINGS = 20_000


class FindingsBar(QWidget):
    """A count for each plane, and buttons that visit and reject. Each finding gets a ring."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._image: Any = None
        self._layer: Any = None
        self._findings: Any = None
        #: The number and a pixel of each finding that counts, and the number of the one in view.
        self._numbers, self._pixels, self._current = np.zeros(0, int), np.zeros((0, 2), int), -1
        self.planes = Choice("How many findings each plane has. Choose one to go there.")
        self.previous_button = button("◂", "Go to the finding before.", lambda: self.step(-1))
        self.next_button = button("▸", "Go to the next finding.", lambda: self.step(1))
        self.reject_button = button("Reject", "This finding is no damage.", self.reject)
        self.place = Text(tone="quiet")
        self.planes.activated.connect(lambda _: self.visit(self.planes.value))
        buttons = row(self.planes, self.previous_button, self.next_button, self.reject_button)
        buttons.layout().setStretch(0, 1)
        for arrow in (self.previous_button, self.next_button):
            arrow.setFixedWidth(32)
        column(buttons, self.place, on=self)
        self.hide()

    @property
    def count(self) -> int:
        """How many findings count."""
        return len(self._numbers)

    @property
    def rings(self) -> Any:
        """The layer of rings, if there is one."""
        own = (each for each in self._viewer.layers if "rings" in record_of(each))
        return next((each for each in own if record_of(each)["rings"] == id(self._layer)), None)

    def follow(self, image: Any, layer: Any, with_rings: bool = False) -> None:
        """Count what an image's paint layer shows now; it may be None."""
        found, known = findings_of(layer), (self._findings, self._numbers.tolist())
        self._image, self._layer, self._numbers = image, layer, self._numbers[:0]
        if found is not self._findings:
            self._findings, self._current = found, -1
        if found is not None:
            self._numbers, self._pixels = found.centres(layer)
        if known != (found, self._numbers.tolist()) or with_rings:
            self._list(with_rings)
        if self.count:
            plane = np.round(layer.world_to_data(self._viewer.dims.point))[:-2]
            for first in np.flatnonzero((self._pixels[:, :-2] == plane).all(axis=1))[:1]:
                self.planes.value = first

    def step(self, way: int) -> None:
        """Go to the next finding, or with -1 to the one before."""
        self.follow(self._image, self._layer)
        if self.count:
            after = np.searchsorted(self._numbers, self._current, "right" if way > 0 else "left")
            self.visit((int(after) - (way < 0)) % self.count)

    def visit(self, row_number: int) -> None:
        """Move the view to one of the findings."""
        viewer, layer, pixel = self._viewer, self._layer, self._pixels[row_number]
        self._current, world = self._numbers[row_number], layer.data_to_world(pixel)
        viewer.dims.ndisplay, layer.visible = 2, True
        viewer.dims.point = (*viewer.dims.point[: -layer.ndim], *world)
        camera = viewer.scene.camera
        camera.center = tuple(world[axis - viewer.dims.ndim] for axis in viewer.dims.displayed)
        camera.zoom = max(camera.zoom, _PIXEL / abs(layer.scale[-1]))
        if self.rings is not None:
            self.rings.visible = True
        self.planes.value = max(first for first in self.planes.values if first <= row_number)
        self.place.say(
            f"Finding {row_number + 1} of {self.count}: row {pixel[-2]}, column {pixel[-1]}."
        )
        self.reject_button.setEnabled(True)

    def reject(self) -> None:
        """Erase the finding in view, and go to the next."""
        found, layer = self._findings, self._layer
        own = (found.numbers == self._current) & (found.labels_in(layer) == FOUND)
        layer.data_setitem(tuple(index[own] for index in found.index), 0)
        self.step(1)

    def _list(self, with_rings: bool) -> None:
        viewer, layer, pixels, items = self._viewer, self._layer, self._pixels[: self.count], []
        for plane, first, count in zip(
            *np.unique(pixels[:, :-2], True, False, True, 0), strict=True
        ):
            names = (axis_name(viewer, self._image, a, "plane") for a in range(len(plane)))
            where = ", ".join(f"{name} {at}" for name, at in zip(names, plane, strict=True))
            items.append((f"{where}: " * bool(where) + counted(int(count), "finding"), int(first)))
        self.planes.offer(items)
        self.place.say("")
        self.reject_button.setEnabled(False)
        self.setVisible(bool(items))
        if (rings := self.rings) is not None:
            rings.data, rings.visible = pixels[:_MOST_RINGS], rings.visible or with_rings
        elif with_rings and items:
            looks = {"face_color": "transparent", "border_color": [AMBER], "border_width": 0.1}
            looks |= {"size": 6, "canvas_size_limits": _RING, "metadata": record(rings=id(layer))}
            name = f"{layer.name.removesuffix(' damage')} findings"
            viewer.add_points(pixels[:_MOST_RINGS], name=name, **looks, **placement(layer))
