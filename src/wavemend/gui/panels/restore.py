"""The Restore panel: choose an image, mark the damage, press Restore."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QApplication

from wavemend import InputError
from wavemend.arrays.boxes import Box, extent
from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.method import Traits
from wavemend.core.registry import registry
from wavemend.core.words import counted
from wavemend.gui.layers.arrangement import axis_name
from wavemend.gui.layers.channels import channel_names, channels_of
from wavemend.gui.layers.drawings import drawing_of
from wavemend.gui.layers.findings import Findings, findings_of
from wavemend.gui.layers.painting import take_brush
from wavemend.gui.layers.placing import middle, on_screen, shown_axes, view_box
from wavemend.gui.layers.records import record_of
from wavemend.gui.layers.result_layers import ResultLayers, remove_layers
from wavemend.gui.panels.base import Panel
from wavemend.gui.panels.damage_picker import DamagePicker
from wavemend.gui.running import saving, tasks
from wavemend.gui.running.markup import Drawn, Markup
from wavemend.gui.running.phrasing import OUT_OF_DATE, in_controls, sentence, summary
from wavemend.gui.running.worker import Mailbox
from wavemend.gui.widgets.controls import Choice, Text, button, column, labelled, row, set_tone
from wavemend.gui.widgets.dialogs import OutputDialog
from wavemend.gui.widgets.method_picker import MethodPicker
from wavemend.gui.widgets.objects import ObjectsDialog
from wavemend.gui.widgets.plot import ConvergencePlot

_NO_IMAGE = "None at hand? Try File ▸ Open Sample ▸ wavemend."
#: A preview of a larger view shows its middle.
_MOST_PREVIEWED = 2048**2


class RestorePanel(Panel):
    """Fills the missing pixels of an image layer, or the lost coefficients of one."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.damage = DamagePicker(self.viewer, self._axes, self._guarded(self._find))
        self.methods = MethodPicker(self._array_layers)
        self.third_axis = Choice("Fill each plane on screen, or a volume with one more axis.")
        self.preview_button, self.restore_button, self.folder_button, *self._afterwards = (
            button(text, tip, self._guarded(act))
            for text, tip, act in (
                ("Preview", "Solve only what is in view.", partial(self._restore, preview=True)),
                ("Restore", "Solve the holes that have changed, or else all.", self._restore),
                ("Apply to a folder…", "Restore files with these settings.", self._ask_for_folder),
                ("Save…", "Write the result with its source's metadata.", self._ask_for_file),
                ("Measure…", "List each labelled object's mean and its error.", self._measure),
                ("Keep", "Copy the result to a layer that stays as it is.", self._keep),
                ("Copy as Python", "Copy the call that repeats this run.", self._copy),
            )
        )
        self.save_button, self.measure_button, self.keep_button, self.copy_button = self._afterwards
        self.plot = ConvergencePlot()
        self.dialog: Any = None
        self._about, self.stale = Text(tone="quiet"), Text(tone="stale")
        self._solve_row = labelled("Solve", self.third_axis)
        self._growing: ResultLayers | None = None
        self._sources: dict[int, Layer] = {}
        self._marked, self._summary = False, ""
        self._framed: WeakSet[Layer] = WeakSet()

        self.damage.counted.connect(self._point_to_next_step)
        self.damage.chosen.connect(self.view_changed)
        self.methods.edited.connect(self.damage.edits.start)
        self.third_axis.currentIndexChanged.connect(lambda: self.damage.edits.start())
        self.third_axis.currentIndexChanged.connect(lambda: self.view_changed())
        steps = [self._about, Text("2  Damage", "heading"), self.damage]
        steps += [Text("3  Restore", "heading"), self._solve_row, self.methods]
        first = row(self.preview_button, self.restore_button, self.folder_button)
        self.assemble(steps, column(first, row(*self._afterwards), self.stale), self.plot)

    def layers_changed(self) -> None:
        image, before = self.image.value, self._sources
        self._sources = {} if image is None else channels_of(list(self.viewer.layers), image)
        own, count = record_of(image), len(self._sources)
        about = [f"Its {count} channels are restored together."] * (count > 1)
        about += filter(None, [own.get("about")])
        self._about.say(_NO_IMAGE if image is None else "\n".join(about))
        self.damage.set_image(image)
        self.view_changed()
        run = self._result().restoration
        if image not in before.values() and not self.worker.busy:
            self._summary = "" if run is None else summary(run.result, "Restored")
            self.message.say(self._summary, "result")
            self.plot.plot({})
        for action in (self.restore_button, self.folder_button):
            action.setEnabled(image is not None)
        for action in self._afterwards:
            action.setEnabled(run is not None)
        self.save_button.setEnabled(run is not None or "run" in own)
        self.copy_button.setText("Copy as Python")
        if "transform" in own and image not in self._framed:
            # napari frames only the first layer, and coefficients lie beside their image.
            self._framed.add(image)
            self.viewer.reset_view()

    def run_ended(self) -> None:
        growing, self._growing = self._growing, None
        if growing is not None:
            growing.revert()
        self.plot.plot({})

    def _guarded(self, act: Callable[[], None]) -> Callable[[], None]:
        """Return an action that waits its turn, and shows what is wrong with the entries."""

        def guarded() -> None:
            try:
                if self.image.value is not None and not self.worker.busy:
                    act()
            except InputError as error:
                self.fail(sentence(error))

        return guarded

    def view_changed(self, event: Any = None) -> None:
        """Offer the axes and the methods that suit the image and its marks."""
        image, own = self.image.value, record_of(self.image.value)
        in_file = self.damage.repairs_only
        pixels = image is not None and "transform" not in own and not in_file
        ways: list[tuple[str, int | None]] = [("plane by plane", None)]
        for axis in range(image.ndim) if pixels and image in self.viewer.layers else ():
            name = axis_name(self.viewer, image, axis)
            if axis not in shown_axes(self.viewer, image) and name not in ("c", "s"):
                ways.append((f"as a volume along {name}", axis))
        self.third_axis.offer(ways, self.third_axis.value)
        self._solve_row.setVisible(len(ways) > 1)
        self.preview_button.setEnabled(pixels)
        traits = Traits("pixels", 2 if self.third_axis.value is None else 3)
        if (in_file and not own.get("in_pixels")) or "transform" in own:
            tight = not in_file and registry().get("transform", own["transform"]).tight
            traits = Traits("coefficients", 2, tight)
        self.methods.fit(traits, None if in_file else own.get("noise", 0.0))

    def _options(self) -> dict[str, Any]:
        keywords = self.methods.keywords()
        return {k: v.data if isinstance(v, Layer) else v for k, v in keywords.items()}

    def _is_stale(self, markup: Markup | None = None) -> bool:
        """Whether the result was made with other marks or settings than the panel has now."""
        if (run := self._result().restoration) is None:
            return False
        with suppress(InputError):
            state = (markup or self.damage.markup(copy=False)).state
            return state != run.markup.state or not run.follows(self._options())
        return True

    def _result(self, view: Box | None = None) -> ResultLayers:
        return ResultLayers(self.viewer, self._sources, view)

    def _find(self) -> None:
        search, layer = self.damage.search(), self.damage.mask_layer()

        def done(outcome: tuple[Findings, list[str]]) -> None:
            outcome[0].paint(layer)
            self.damage.findings.follow(self.image.value, layer, with_rings=True)
            take_brush(self.viewer, layer)
            text = "No damage was found. Try a higher “Sensitivity”."
            if count := self.damage.findings.count:
                text = f"Found {counted(count, 'spot')}, shown in amber. Go through them with ▸."
            self.message.say("\n".join([text, *map(in_controls, outcome[1])]), "result")

        self.start(partial(tasks.find_damage, self.damage.markup(), search, layer.data.shape), done)
        self.needed = [self.image.value, layer]

    def _restore(self, preview: bool = False) -> None:
        image, options, markup = self.image.value, self._options(), self.damage.markup()
        view = self._view(image) if preview else None
        if view is not None:
            work = partial(tasks.restore, markup, options, view=view)
        elif markup.in_memory or markup.coefficients is not None:
            work = partial(tasks.restore, markup, options, last=self._result().restoration)
        else:
            work = partial(tasks.restore_as_viewed, markup, options, on_screen(self.viewer, image))
        remove_layers(self.viewer, [x for x in self.viewer.layers if record_of(x).get("preview")])
        target = self._growing = self._result(view)
        self.plot.plot({})
        plain = markup.in_memory and markup.coefficients is None and not preview
        if self._marked and plain and not target.layers:
            # Adding a layer keeps napari busy for a while, and longer beside a running solver.
            target.show(markup.shown.apart(markup.shown.image.data))

        def watch(mailbox: Mailbox) -> None:
            self.plot.plot(mailbox.changes.copy())
            if mailbox.parcels:
                target.show(mailbox.parcels[0])
                mailbox.parcels.popleft()
                self.needed = [image, *target.layers]

        self.start(work, partial(self._finish, target), watch)
        self.needed = [image, *target.layers]

    def _view(self, image: Any) -> Box:
        box = view_box(self.viewer, image)
        if not math.prod(extent(box)):
            raise InputError(f"The layer “{image.name}” is not in view. Move the view onto it.")
        # A volume is solved with many planes around the one in view.
        slab = len(self._axes()) == 3 and self.viewer.dims.ndisplay == 2
        return middle(box, _MOST_PREVIEWED // (16 if slab else 4 if image.ndim > 2 else 1))

    def _finish(self, target: ResultLayers, run: tasks.Restoration) -> None:
        target.finish(run)
        self._growing = None
        if target.view is None:
            self.stale.say("")
            # What lies between the result and its source would spoil the comparison by the eye.
            marks, layers = [mark.layer for mark in self.damage.marks.chosen], self.viewer.layers
            marks.append(self.damage.findings.rings)
            between = layers[layers.index(self.image.value) : layers.index(target.layers[-1])]
            for layer in layers:
                shows_gaps = record_of(layer).keys() & {"declared", "labels"} and layer in between
                layer.visible = layer.visible and not (layer in marks or shows_gaps)
            layers.selection.active = target.layers[-1]
        if run.options["method"] == DEFAULT_METHOD:  # its curve is that of several methods in a row
            self.plot.plot({})
        self.layers_changed()
        text = summary(run.result, "Previewed" if target.view else "Restored")
        self.message.say(text, "result")
        self._summary = self._summary if target.view else text

    def _measure(self) -> None:
        run, image = self._result().restoration, self.image.value
        layers = [each for each in reversed(self.viewer.layers) if isinstance(each, Labels)]
        made = {"damage", "declared", "labels"}
        layers = [e for e in layers if e.ndim <= image.ndim and not record_of(e).keys() & made]
        if run is None or not layers:
            raise InputError("There are no objects to measure. Add a Labels layer that has them.")
        if self._is_stale():
            raise InputError(OUT_OF_DATE)
        axes = {a: axis_name(self.viewer, image, n) for n, a in enumerate(run.markup.shown.axes)}

        def measure(layer: Any) -> None:
            work = partial(
                tasks.measure, run, drawing_of(layer), axes, channel_names(self._sources)
            )
            self.start(work, done)

        def done(columns: dict[str, list[Any]]) -> None:
            dialog.tabulate(columns, bool(run.uncertainty))
            self.message.say(self._summary, "result")

        dialog = self.dialog = ObjectsDialog(self, layers, measure)
        dialog.show()
        measure(layers[0])

    def _keep(self) -> None:
        self.message.say(f"Kept as the hidden layer “{self._result().keep_copy()}”.", "result")

    def _copy(self) -> None:
        if (run := self._result().restoration) is not None:
            QApplication.clipboard().setText(saving.python_call(run, self._result().layers[0].name))
            self.copy_button.setText("Copied")

    def _ask_for_file(self) -> None:
        # A kept copy is saved by choosing it as the image.
        image, stale = self.image.value, self._is_stale()
        run = self._result().restoration or record_of(image)["run"]
        shown = replace(run.shown, image=run.image).placed_as(image)

        def save(wishes: dict[str, Any]) -> None:
            if stale and not wishes["stale"]:
                raise InputError("Press Restore first, or tick the box to save it as it is.")
            work = saving.saver(run, shown, wishes)
            self.start(work, lambda text: self.message.say(text, "result"))

        opened = (Path(each.source.path) for each in self.viewer.layers if each.source.path)
        folder = next((each.absolute().parent for each in opened if each.exists()), Path.cwd())
        path = saving.suggested_path(shown, record_of(image).get("name", image.name), folder)
        wishes = ({"stale": False} if stale else {}) | _wishes(shown.image, bool(run.uncertainty))
        paths, about = {"output": ("File", "w", path)}, OUT_OF_DATE if stale else ""
        self._ask("Save the result", paths, wishes, save, about)

    def _ask_for_folder(self) -> None:
        options, markup, layer = self._options(), self.damage.markup(), self.damage.searched
        source, found = markup.shown.image.source, findings_of(layer)
        folder = None if source is None or source.is_url else source.path.parent
        pixels = not markup.repairs_only and markup.coefficients is None
        about = f"Each file is restored with {options['method']} and the panel's settings."

        def apply(wishes: dict[str, Any]) -> None:
            if not wishes["folder"].is_dir():
                raise InputError(f"{wishes['folder']} is no folder.")
            if wishes["output"].resolve() == wishes["folder"].resolve():
                raise InputError("Originals are never replaced. Choose another folder to save to.")
            search = {} if not wishes["detect"] else found.search if found else self.damage.search()
            search = {"detect" if key == "kinds" else key: value for key, value in search.items()}
            rejected = found.drawings(layer, rejected=True) if found and search else {}
            if rejected and source is not None:
                marks = [Drawn(each, "found", (channel,)) for channel, each in rejected.items()]
                search["ignore"] = [{source: markup.on_image(marks)}]
            work = partial(saving.apply_to_folder, markup, options | search, wishes)
            self.start(
                work, lambda told: self.message.say(told[0], "result" if told[1] else "error")
            )

        paths: dict[str, tuple[str, str, Path | None]] = {"folder": ("Folder", "d", folder)}
        paths["output"] = ("Save to", "d", folder and folder / "restored")
        drawn = markup.files or any(m.role != "found" and m.drawing.state() for m in markup.marks)
        wishes = {"subfolders": False, "detect": bool(found) if pixels else None}
        wishes["drawn"] = True if pixels and drawn else None
        wishes |= _wishes(markup.shown.image, options.pop("uncertainty", None) is True)
        self._ask("Apply to a folder", paths, wishes, apply, about)

    def _ask(self, *arguments: Any) -> None:
        self.dialog = OutputDialog(self, *arguments)
        self.dialog.open()

    def _point_to_next_step(self, marked: bool, markup: Markup | None) -> None:
        """Light the button to press next, and say whether the result is out of date."""
        self._marked, run, stale = marked, self._result().restoration, self._is_stale(markup)
        current = run is not None and not stale
        set_tone(self.damage.paint_button, "" if marked or self.image.value is None else "next")
        set_tone(self.restore_button, "next" if marked and not current else "")
        set_tone(self.save_button, "next" if current else "")
        self.stale.say(OUT_OF_DATE if stale else "")
        if run is not None and not self.worker.busy and self.message.text() in ("", self._summary):
            self.message.say("" if stale else self._summary, "result")
        for layer in self._result().layers:
            record_of(layer)["stale"] = stale

    def _axes(self) -> tuple[int, ...]:
        image, third = self.image.value, self.third_axis.value
        if "transform" in record_of(image):
            return (image.ndim - 2, image.ndim - 1)
        return tuple(sorted({*shown_axes(self.viewer, image), third} - {None}))

    def _array_layers(self) -> list[Any]:
        images = (each for each in self.viewer.layers if isinstance(each, Image))
        return [each for each in images if type(each.data) is np.ndarray]


def _wishes(image: Any, has_bars: bool) -> dict[str, bool | None]:
    """Return what may be saved beside an image, with None for what cannot be had."""
    errors = {"update_errors": False if has_bars else None} if image.errors else {}
    maps = {"save_mask": False, "save_uncertainty": has_bars or None}
    return maps | errors | {"report": False, "overwrite": False}
