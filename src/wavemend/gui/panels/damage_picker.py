"""The choice of what is missing, and how much of the image that is. All marks add up."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels, Points, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

import wavemend
from wavemend import InputError
from wavemend.core.detector import Detector
from wavemend.core.options import option_specs
from wavemend.core.registry import registry
from wavemend.core.words import share
from wavemend.gui.layers.arrangement import arrangement_of
from wavemend.gui.layers.channels import channel_names, channels_of
from wavemend.gui.layers.drawings import LabelsDrawing, drawing_of
from wavemend.gui.layers.findings import findings_of
from wavemend.gui.layers.painting import (
    EditWatcher,
    add_paint_layer,
    paint_plane,
    snapshot,
    take_brush,
)
from wavemend.gui.layers.placing import levels_of, shown_axes
from wavemend.gui.layers.records import record_of
from wavemend.gui.running.markup import ON_MASKS, Drawn, Markup
from wavemend.gui.running.phrasing import in_controls, label_of
from wavemend.gui.running.worker import Worker
from wavemend.gui.widgets.controls import Text, Ticks, button, column, labelled, row
from wavemend.gui.widgets.findings_bar import FindingsBar
from wavemend.gui.widgets.form import OptionsForm, entry_of, field_for
from wavemend.gui.widgets.keywords import KeywordsForm

_SENSITIVITY = option_specs(Detector.Options)["sensitivity"]


class Mark(NamedTuple):
    """A layer, or one of its labels. Without a layer, a damaged file's losses."""

    layer: Any = None
    label: int | None = None


FILE_LOSSES = Mark()


@dataclass
class _Choices:
    """What the user has chosen for one image."""

    marks: list[Mark]
    ignored: list[Mark] = field(default_factory=list)
    unpainted: set[int] = field(default_factory=set)
    entries: dict[str, Any] = field(default_factory=dict)


class DamagePicker(QWidget):
    """Paint, findings, other layers and the keywords of marking."""

    #: Whether there is, or may be, anything to restore; and the `Markup`, if it is valid.
    counted = Signal(bool, object)
    #: The user has changed what marks the damage.
    chosen = Signal()

    def __init__(
        self, viewer: Any, solved_axes: Callable[[], tuple[int, ...]], find: Callable[[], None]
    ) -> None:
        super().__init__()
        self._viewer, self._solved_axes = viewer, solved_axes
        self._image: Any = None
        self._sources: dict[int, Any] = {}
        self._choices: dict[Any, _Choices] = {}
        self._seen: WeakSet[Any] = WeakSet()
        self.paint_button = button(
            "Paint over the damage", "Pick up the brush, on this image's mask.", self.paint
        )
        self.find_button = button("Find the damage", "Search with the ticked detectors.", find)
        self.plane_button = button(
            "Mark this plane",
            "Paint all of the plane in view, as for a lost frame.",
            lambda: paint_plane(viewer, self.paint()),
        )
        self.channels = Ticks("The channels that the brush marks as missing.", "no channel")
        self.detectors = Ticks("What “Find the damage” looks for.", "nothing")
        usual = inspect.signature(wavemend.detect).parameters["kinds"].default
        self.detectors.list_ticks(((n, n) for n in registry().components("detector")), usual)
        #: The further options of the detectors that are ticked.
        self.detector_form = OptionsForm()
        self.findings = FindingsBar(viewer)
        self.marks = Ticks("The layers that mark missing pixels.", "only NaN and nodata")
        self.ignored = Ticks("The layers that mark what is neither filled nor used.", "nothing")
        self.keywords = KeywordsForm()
        tip = "What is marked in one plane is missing in all, as with dust on the sensor."
        every_plane = CheckBox(text=label_of("every_plane"), tooltip=tip)
        self.fields: dict[str, Any] = self.keywords.fields | {"every_plane": every_plane}
        self._blank = {name: each.value for name, each in self.fields.items()}
        self.fields["sensitivity"] = field_for(_SENSITIVITY)
        self.share = Text(tone="quiet")

        self._search_row = labelled(
            "Sensitivity", self.fields["sensitivity"].native, self.detectors
        )
        self._search_row.layout().setStretch(2, 3)
        self._channel_row = labelled("Paint in", self.channels)
        self._plane_row = row(self.plane_button, every_plane.native)
        self.keywords.more.fold_away(labelled(label_of("ignore"), self.ignored))
        rows = [row(self.paint_button, self.find_button), self._channel_row, self._plane_row]
        rows += [self._search_row, self.detector_form, self.findings]
        column(*rows, labelled(label_of("mask"), self.marks), self.keywords, self.share, on=self)

        self._counter = Worker(self)
        self.edits = EditWatcher(self, self._count)
        self.marks.ticked.connect(self.tick)
        self.ignored.ticked.connect(lambda mark, on: self.tick(mark, on, "ignored"))
        self.channels.ticked.connect(self._limit)
        self.detectors.ticked.connect(lambda *_: self._offer_options())
        self.keywords.edited.connect(self._entered)
        every_plane.changed.connect(self._entered)
        self._offer_options()

    @property
    def repairs_only(self) -> bool:
        """Whether nothing is marked but the losses of a damaged file."""
        by_value = (
            self.fields["missing_value"].value.strip() or self.fields["mask_from_alpha"].value
        )
        return self.marks.chosen == [FILE_LOSSES] and not by_value

    @property
    def searched(self) -> Any:
        """The ticked layer that shows findings, or None."""
        return next((mark.layer for mark in self.marks.chosen if findings_of(mark.layer)), None)

    def set_image(self, image: Any) -> None:
        """Offer what suits an image layer, or None, and tick the new layers that wavemend made."""
        layers, self._image = list(self._viewer.layers), image
        self._sources = {} if image is None else channels_of(layers, image)
        self._choices = {key: own for key, own in self._choices.items() if key in layers}
        for number, layer in enumerate(layers if image is not None else ()):
            if layer not in self._seen and record_of(layer).get("damage"):
                named = [each for each in layers if each.name == record_of(layer).get("source")]
                below = [each for each in layers[:number] if isinstance(each, Image)]
                for owner in (named or below[::-1])[:1]:
                    self._of(owner).marks.append(Mark(layer))
        self._seen |= layers
        own, choices = record_of(image), self._of(image)
        items = []
        for layer in filter(self._can_mark, reversed(layers) if image is not None else ()):
            names = record_of(layer).get("labels", {})
            items.append((layer.name, Mark(layer)))
            items += [(f"{names[n]} in {layer.name}", Mark(layer, n)) for n in names]
        losses = [("The file's losses", FILE_LOSSES)] * ("damaged_file" in own)
        self.marks.list_ticks(losses + items, choices.marks)
        self.ignored.list_ticks(items, choices.ignored)
        names = channel_names(self._sources) if self._sources else {}
        self.channels.list_ticks(((names[n], n) for n in names), names.keys() - choices.unpainted)
        for name, value in (self._blank | choices.entries).items():
            with self.fields[name].changed.blocked():
                self.fields[name].value = value
        self.setEnabled(image is not None)
        pixels = "transform" not in own
        for widget in (self._search_row, self.keywords, self.detector_form, self.find_button):
            widget.setVisible(pixels)
        self._channel_row.setVisible(bool(names))
        self._plane_row.setVisible(image is not None and image.ndim > 2)
        self._watch()

    def tick(self, mark: Mark, on: bool = True, among: str = "marks") -> None:
        """Let a mark count for the image, or no longer."""
        marks = getattr(self._of(self._image), among)
        marks[:] = [other for other in marks if other != mark] + [mark] * on
        if on != (mark in getattr(self, among).chosen):
            self.set_image(self._image)
        self._watch()
        self.chosen.emit()

    def mask_layer(self, channels: tuple[int, ...] | None = None) -> Any:
        """Return the image's layer to paint on in some channels, or in all. It may be added."""
        image, names = self._image, [layer.name for layer in self._sources.values()]
        name = record_of(image).get("name", names[0]) if len(names) > 1 else image.name
        limit = ", ".join(channel_names(self._sources)[n] for n in channels or ())
        name = f"damage in {limit}" if limit else f"{name} damage"
        own = [layer for layer in self._viewer.layers if record_of(layer).get("source") in names]
        own = [mark.layer for mark in self.marks.chosen] + own
        own = [each for each in own if record_of(each).get("damage") and each.ndim == image.ndim]
        layer = next((each for each in own if record_of(each).get("channels") == channels), None)
        if layer is None:
            # An empty layer changes its channels, so that ticking them leaves none behind.
            empty = (e for e in own if not findings_of(e) and drawing_of(e).state() is None)
            layer = next(empty, None) or add_paint_layer(self._viewer, image, name)
            layer.name, record_of(layer)["channels"] = name, channels
        self.tick(Mark(layer))
        return layer

    def paint(self) -> Any:
        """Pick up the brush for the ticked channels, and return its layer."""
        chosen = tuple(self.channels.chosen)
        layer = self.mask_layer(chosen if len(chosen) < self.channels.count() else None)
        take_brush(self._viewer, layer)
        return layer

    def search(self) -> dict[str, Any]:
        """Return the detectors and their options, or raise `InputError`."""
        if not self.detectors.chosen:
            raise InputError("Tick what to look for, beside “Sensitivity”.")
        sensitivity = entry_of(_SENSITIVITY, self.fields["sensitivity"])
        shared = {"kinds": self.detectors.chosen, "sensitivity": sensitivity}
        return shared | self.detector_form.values()

    def markup(self, copy: bool = True) -> Markup:
        """Return what is marked now, or raise `InputError`. Reads no pixel of the image."""
        image, own, rules = self._image, record_of(self._image), self.keywords.values()
        plane = [axis - image.ndim for axis in shown_axes(self._viewer, image)]
        others = tuple(axis for axis in range(-image.ndim, 0) if axis not in plane)
        repeated = others if self.fields["every_plane"].value else ()
        marks, files = [], []
        ticked = [(mark, "drawn") for mark in self.marks.chosen if mark.layer is not None]
        for (layer, label), role in ticked + [(mark, "ignored") for mark in self.ignored.chosen]:
            drawing, about = drawing_of(layer, label, plane), record_of(layer)
            if copy and isinstance(drawing, LabelsDrawing):
                levels = tuple(replace(each, array=snapshot(each.array)) for each in drawing.levels)
                drawing = replace(drawing, levels=levels)
            foreign = isinstance(drawing, LabelsDrawing) and not about.keys() & {"damage", "labels"}
            if foreign and role == "drawn" and (not repeated or rules.keys() & ON_MASKS):
                role = "values"
            mark = Drawn(drawing, role, about.get("channels"))  # type: ignore[arg-type]
            if foreign and role != "drawn" and (mask := self._mask_file(layer)) is not None:
                files.append((mask, mark))
            else:
                marks.append(mark)
            if (found := findings_of(layer)) and role == "drawn":
                marks += [Drawn(each, "found", (n,)) for n, each in found.drawings(layer).items()]
        if not any(mark.role == "values" for mark in marks + [mark for _, mark in files]):
            for name in rules.keys() & ON_MASKS:
                raise InputError(f"“{label_of(name)}” needs a mask of your own under “Marked by”.")
        return Markup(
            shown=arrangement_of(self._sources),
            arrays=tuple(layer.data for layer in self._sources.values()),
            levels=levels_of(image),
            axes=self._solved_axes(),
            marks=tuple(marks),
            files=tuple(files),
            repeated=repeated,
            rules={} if "transform" in own else rules,
            damaged_file=own["damaged_file"] if FILE_LOSSES in self.marks.chosen else None,
            coefficients=own if "transform" in own else None,
        )

    def _mask_file(self, layer: Any) -> wavemend.Image | None:
        """Return a mask as its file has it, unless the user has placed its layer by hand."""
        shown = arrangement_of(channels_of(list(self._viewer.layers), layer))
        return (
            shown.level(0) if shown.image.format and not (shown.revised or shown.unsaved) else None
        )

    def _can_mark(self, layer: Any) -> bool:
        own = record_of(layer)
        if isinstance(layer, Image) and layer not in self._sources.values() and "source" not in own:
            # A mask that was opened from a file comes as an image.
            return bool(layer.source.path) and np.dtype(layer.dtype).kind in "biu"
        drawn = isinstance(layer, Shapes | Points) and "rings" not in own
        labels = isinstance(layer, Labels) and layer.ndim <= self._image.ndim
        return drawn or (labels and "declared" not in own)

    def _offer_options(self) -> None:
        classes = (registry().get("detector", kind) for kind in self.detectors.chosen)
        specs = (item for each in classes for item in option_specs(each.Options).items())
        self.detector_form.set_options({k: spec for k, spec in specs if k not in self.fields})

    def _of(self, image: Any) -> _Choices:
        """Return the choices for an image, which the layers of its channels share."""
        layers = [None] if image is None else channels_of(list(self._viewer.layers), image).values()
        found = (self._choices[layer] for layer in layers if layer in self._choices)
        choices = next(found, _Choices([FILE_LOSSES]))
        self._choices |= dict.fromkeys(layers, choices)
        return choices

    def _limit(self) -> None:
        chosen = self.channels.chosen
        self._of(self._image).unpainted = set(self.channels.values) - set(chosen)
        for action in (self.paint_button, self.plane_button):
            action.setEnabled(bool(chosen))
        if chosen and self._viewer.layers.selection.active in [m.layer for m in self.marks.chosen]:
            self.paint()

    def _entered(self) -> None:
        self._of(self._image).entries = {name: self.fields[name].value for name in self._blank}
        self.edits.start()
        self.chosen.emit()

    def _watch(self) -> None:
        ticked = (mark.layer for mark in (*self.marks.chosen, *self.ignored.chosen))
        self.edits.watch(*self._sources.values(), *ticked)
        self.edits.start()

    def _count(self) -> None:
        self.findings.follow(self._image, self.searched)
        if self._counter.busy:
            self.edits.start()
        elif self._image is None:
            self._tell("", False)
        else:
            try:
                markup = self.markup(copy=False)
            except InputError as error:
                self._tell(in_controls(error), False)
            else:
                self._counter.start(
                    lambda _: _told(markup),
                    lambda told: self._tell(told[0], told[1], markup),
                    self._tell,
                )

    def _tell(self, text: str, ready: bool = False, markup: Markup | None = None) -> None:
        self.share.say(text)
        self.counted.emit(ready, markup)


def _told(markup: Markup) -> tuple[str, bool]:
    """Return how much is missing, in words, and whether there may be anything to restore."""
    assert markup.state  # taken here, where the viewer does not wait for it
    if markup.repairs_only:
        return "What the file has lost will be restored.", True
    flags = ", ".join(name for mask, _ in markup.files for name in mask.flags)
    named = f" The mask's flags are {flags}." if flags else ""
    if not markup.in_memory:
        ready = markup.may_mark or bool(markup.shown.image.marked_by)
        return f"Not counted, so that the image need not be read.{named}", ready
    part, what = markup.missing_share(), "coefficients" if markup.coefficients else "pixels"
    text = f"{share(part, 1).capitalize()} of the {what} are missing."
    return (text if part else "Nothing is marked yet.") + named, bool(part or markup.damaged_file)
