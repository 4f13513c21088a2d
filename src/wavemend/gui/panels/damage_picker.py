"""The choice of what is missing, and how much of the image that is. All marks add up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from wavemend import InputError
from wavemend.core.detector import Detector
from wavemend.core.options import Options, option, option_specs
from wavemend.core.registry import registry
from wavemend.core.words import share
from wavemend.gui.layers.arrangement import arrangement_of, channels_of
from wavemend.gui.layers.drawings import labels_drawing, shapes_drawing
from wavemend.gui.layers.painting import EditWatcher, add_paint_layer, snapshot, take_brush
from wavemend.gui.layers.placing import levels_of, shown_axes
from wavemend.gui.layers.records import record_of
from wavemend.gui.running.markup import Markup
from wavemend.gui.running.phrasing import in_controls
from wavemend.gui.running.worker import Worker
from wavemend.gui.widgets.controls import Text, Ticks, button, column, labelled, row
from wavemend.gui.widgets.form import OptionsForm, entry_of, field_for

#: The detectors that are ticked at first.
_USUAL = ("spikes", "lines")


class MarkOptions(Options):
    missing_value: float | None = option(None, "Pixels with this value are missing too.")
    grow: int = option(0, "Also fill the pixels this close to the damage.", minimum=0, maximum=100)
    every_plane: bool = option(
        False, "What is marked in one plane is missing in all, as with dust on the sensor."
    )


class Mark(NamedTuple):
    """A Shapes or Labels layer, or one of its labels. Without a layer, a damaged file's losses."""

    layer: Any = None
    label: int | None = None


FILE_LOSSES = Mark()


@dataclass
class _Choices:
    """What the user has chosen for one image."""

    marks: list[Mark]
    entries: dict[str, Any] = field(default_factory=dict)


class DamagePicker(QWidget):
    """Paint, findings, Labels and Shapes layers and a value, with growth."""

    #: Whether there is, or may be, anything to restore.
    counted = Signal(bool)
    #: The user has changed what marks the damage.
    chosen = Signal()

    def __init__(
        self, viewer: Any, solved_axes: Callable[[], tuple[int, ...]], find: Callable[[], None]
    ) -> None:
        super().__init__()
        self._viewer, self._solved_axes = viewer, solved_axes
        self._image: Any = None
        self._choices: dict[Any, _Choices] = {}
        self._seen: WeakSet[Any] = WeakSet()
        self._specs = option_specs(MarkOptions) | option_specs(Detector.Options)
        self.fields = {name: field_for(spec) for name, spec in self._specs.items()}
        value, grow, every_plane, sensitivity = (each.native for each in self.fields.values())
        value.setPlaceholderText("none")
        self.paint_button = button(
            "Paint over the damage", "Pick up the brush, on this image's mask.", self.paint
        )
        self.find_button = button(
            "Find the damage", "Add what the detectors find to the mask, in place of what they "
            "found before. Correct it with the brush and the eraser.", find,
        )  # fmt: skip
        self.detectors = Ticks("What “Find the damage” looks for.", "nothing")
        self.detectors.list_ticks(((n, n) for n in registry().components("detector")), _USUAL)
        #: The further options of the detectors that are ticked.
        self.detector_form = OptionsForm()
        self.marks = Ticks(
            "The layers that mark missing pixels. NaN, and what the image's file calls missing, "
            "always count.", "only NaN and nodata",
        )  # fmt: skip
        self.share = Text(tone="quiet")
        self._for_pixels = [
            labelled("Sensitivity", sensitivity, self.detectors),
            labelled("Missing value", value, row(QLabel("Grow"), grow)),
        ]
        self._for_pixels[0].layout().setStretch(2, 3)
        self._for_pixels[1].layout().setStretch(2, 3)
        buttons, marks = row(self.paint_button, self.find_button), labelled("Marked by", self.marks)
        search, rules = self._for_pixels
        column(buttons, search, self.detector_form, marks, rules, every_plane, self.share, on=self)

        self._counter = Worker(self)
        self._edits = EditWatcher(self, self._count)
        self.marks.ticked.connect(self.tick)
        self.detectors.ticked.connect(lambda *_: self._offer_options())
        self._offer_options()
        for name in option_specs(MarkOptions):
            self.fields[name].changed.connect(self._entered)

    @property
    def repairs_only(self) -> bool:
        """Whether nothing is marked but the losses of a damaged file."""
        return self.marks.chosen == [FILE_LOSSES] and not self.fields["missing_value"].value.strip()

    def set_image(self, image: Any) -> None:
        """Offer what suits an image layer, or None, and take up the layers that are new."""
        layers, self._image = list(self._viewer.layers), image
        self._choices = {key: own for key, own in self._choices.items() if key in layers}
        for layer in layers if image is not None else ():
            if layer not in self._seen and (owner := self._owner(layer, layers)) is not None:
                self._of(owner).marks.append(Mark(layer))
        self._seen |= layers
        own, choices = record_of(image), self._of(image)
        choices.marks = [mark for mark in choices.marks if mark.layer in (None, *layers)]
        items = [("The file's losses", FILE_LOSSES)] * ("damaged_file" in own)
        for layer in reversed(layers) if image is not None else ():
            labels = isinstance(layer, Labels) and layer.ndim <= image.ndim
            if isinstance(layer, Shapes) or (labels and "declared" not in record_of(layer)):
                names = record_of(layer).get("labels", {})
                items.append((layer.name, Mark(layer)))
                items += [(f"{names[n]} in {layer.name}", Mark(layer, n)) for n in names]
        self.marks.list_ticks(items, choices.marks)
        for name in option_specs(MarkOptions):
            with self.fields[name].changed.blocked():
                default = "" if name == "missing_value" else self._specs[name].default
                self.fields[name].value = choices.entries.get(name, default)
        self.setEnabled(image is not None)
        for widget in (*self._for_pixels, self.detector_form, self.find_button):
            widget.setVisible("transform" not in own)
        self._arrange()

    def tick(self, mark: Mark, on: bool = True) -> None:
        """Let a mark count for the image, or no longer."""
        choices = self._of(self._image)
        choices.marks = [other for other in choices.marks if other != mark] + [mark] * on
        if on != (mark in self.marks.chosen):
            self.set_image(self._image)
        self._arrange()
        self.chosen.emit()

    def mask_layer(self) -> Any:
        """Return the image's one layer to paint on, which is added if there is none."""
        image = self._image
        names = [layer.name for layer in channels_of(self._viewer, image).values()]
        own = [layer for layer in self._viewer.layers if record_of(layer).get("source") in names]
        for layer in (*(mark.layer for mark in self.marks.chosen), *own):
            if record_of(layer).get("damage") and layer.ndim == image.ndim:
                break
        else:
            name = record_of(image).get("name", image.name) if len(names) > 1 else image.name
            layer = add_paint_layer(self._viewer, image, name)
        self.tick(Mark(layer))
        return layer

    def paint(self) -> None:
        """Pick up the brush."""
        take_brush(self._viewer, self.mask_layer())

    def search(self) -> dict[str, Any]:
        """Return the detectors and their options, or raise `InputError`."""
        if not self.detectors.chosen:
            raise InputError("Tick what to look for, beside “Sensitivity”.")
        shared = {"kinds": self.detectors.chosen, "sensitivity": self._entry("sensitivity")}
        return shared | self.detector_form.values()

    def markup(self, copy: Callable[[Any], Any] = snapshot) -> Markup:
        """Return what is marked now, or raise `InputError`. Reads no pixel of the image."""
        image, own, marks = self._image, record_of(self._image), self.marks.chosen
        plane = [axis - image.ndim for axis in shown_axes(self._viewer, image)]
        drawings = [
            shapes_drawing(layer, plane)
            if isinstance(layer, Shapes)
            else labels_drawing(layer, label, copy)
            for layer, label in marks
            if layer is not None
        ]
        rules = {"missing_value": self._missing_value(), "grow": self._entry("grow") or None}
        others = [axis for axis in range(-image.ndim, 0) if axis not in plane]
        sources = channels_of(self._viewer, image).values()
        return Markup(
            shown=arrangement_of([layer.as_layer_data_tuple() for layer in sources]),
            levels=levels_of(image),
            axes=self._solved_axes(),
            drawings=tuple(drawings),
            repeated=tuple(others) if self._entry("every_plane") else (),
            rules={key: value for key, value in rules.items() if value is not None},
            damaged_file=own["damaged_file"] if FILE_LOSSES in marks else None,
            coefficients=own if "transform" in own else None,
        )

    def _offer_options(self) -> None:
        classes = (registry().get("detector", kind) for kind in self.detectors.chosen)
        specs = (item for each in classes for item in option_specs(each.Options).items())
        self.detector_form.set_options({k: spec for k, spec in specs if k not in self._specs})

    def _of(self, image: Any) -> _Choices:
        """Return the choices for an image, which the layers of its channels share."""
        layers = [None] if image is None else channels_of(self._viewer, image).values()
        found = (self._choices[layer] for layer in layers if layer in self._choices)
        choices = next(found, _Choices([FILE_LOSSES]))
        self._choices |= dict.fromkeys(layers, choices)
        return choices

    def _owner(self, layer: Any, layers: list[Any]) -> Any:
        """Return the image that a new layer is taken to mark, if any."""
        own = record_of(layer)
        if own.get("damage"):
            below = [each for each in layers[: layers.index(layer)] if isinstance(each, Image)]
            named = [each for each in layers if each.name == own.get("source")]
            return next(iter(named or below[::-1]), None)
        # Labels that come with content are more often a segmentation than a mask.
        data = layer.data
        blank = (
            isinstance(layer, Labels) and type(data) is np.ndarray and not own and not data.any()
        )
        return self._image if blank or isinstance(layer, Shapes) else None

    def _entry(self, name: str) -> Any:
        return entry_of(self._specs[name], self.fields[name])

    def _missing_value(self) -> float | None:
        text = self.fields["missing_value"].value.strip()
        if text.lower().lstrip("+-") in ("nan", "inf"):
            return None
        value = self._entry("missing_value")
        return int(text) if text.isdecimal() else value

    def _entered(self) -> None:
        self._of(self._image).entries = {name: each.value for name, each in self.fields.items()}
        self._edits.start()
        self.chosen.emit()

    def _arrange(self) -> None:
        drawn = [mark.layer for mark in self.marks.chosen if mark.layer is not None]
        self.fields["every_plane"].native.setVisible(bool(drawn) and self._image.ndim > 2)
        self._edits.watch(self._image, *drawn)
        self._edits.start()

    def _count(self) -> None:
        if self._counter.busy:
            self._edits.start()
        elif self._image is None:
            self._tell("", False)
        elif self.repairs_only:
            self._tell("The file's lost coefficients will be restored.", True)
        else:
            try:
                self._count_in(self.markup(copy=lambda labels: labels))
            except InputError as error:
                self._tell(in_controls(error), False)

    def _count_in(self, markup: Markup) -> None:
        if not markup.in_memory:
            self._tell("Not counted, so that the image need not be read.", markup.may_mark)
            return
        what = "pixels" if markup.coefficients is None else "coefficients"

        def tell(part: float) -> None:
            text = f"{share(part, 1).capitalize()} of the {what} are missing."
            self._tell(
                text if part else "Nothing is marked yet.", bool(part or markup.damaged_file)
            )

        self._counter.start(lambda _: markup.missing_share(), tell, lambda s: self._tell(s, False))

    def _tell(self, text: str, ready: bool) -> None:
        self.share.say(text)
        self.counted.emit(ready)
