"""The Experiment panel: damage an image, run several methods, compare them with the original."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavemend import InputError, Problem
from wavemend.core.method import Traits
from wavemend.core.options import OptionSpec, option_specs
from wavemend.core.registry import registry
from wavemend.experiments.compare import Outcome, compare
from wavemend.experiments.damage import DamageRecipe, damaged_image
from wavemend.experiments.scores import Scorer
from wavemend.experiments.specimen import Specimen
from wavemend.gui.layers.painting import EditWatcher, take_brush
from wavemend.gui.layers.placing import levels_of, read_box
from wavemend.gui.layers.records import record_of
from wavemend.gui.layers.specimen import SpecimenLayers, current_plane
from wavemend.gui.panels.base import Panel
from wavemend.gui.running.phrasing import duration, in_controls
from wavemend.gui.running.worker import Mailbox, Worker
from wavemend.gui.widgets.controls import Choice, Text, button, row, set_tone
from wavemend.gui.widgets.form import OptionsForm
from wavemend.gui.widgets.method_picker import method_names, wavelet_names
from wavemend.gui.widgets.scoreboard import MethodList, ScoreTable

_PIXELS = ("pixels", "scratches", "blocks", "noise", "scratch_width", "block_size", "seed")
_COEFFICIENTS = (
    *("transform", "levels", "coefficients", "coefficient_blocks", "bands", "noise"),
    *("block_size", "seed"),
)
_FIRST_SHARE = 0.2


class ExperimentPanel(Panel):
    """Simulates a loss on the plane in view, and scores methods on it."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.domain = Choice("Whether pixels are lost, or the coefficients of a wavelet transform.")
        self.domain.offer([("Lose pixels", False), ("Lose wavelet coefficients", True)])
        self.form = OptionsForm()
        self.apply_button = button(
            "Apply",
            "Add the damaged image and its losses as layers.",
            lambda: self._with_specimen(lambda: None, anew=True),
        )
        self.paint_button = button(
            "Paint losses",
            "Lose more with the brush, or less by erasing.",
            lambda: self._with_specimen(self._paint),
        )
        self.methods = MethodList()
        self.compare_button = button(
            "Compare",
            "Run the ticked methods with their defaults.",
            lambda: self._with_specimen(self._compare),
        )
        self.table = ScoreTable()
        self.table.empty()
        self.shown: SpecimenLayers | None = None
        self._recipe: Any = None
        self._outcomes: list[Outcome] = []
        self._repainter = Worker(self)
        self._edits = EditWatcher(self, self._follow_paint)

        self.domain.currentIndexChanged.connect(lambda: self._show_damage())
        self.form.edited.connect(self._list_methods)
        self.table.itemSelectionChanged.connect(self._show_row)
        set_tone(self.compare_button, "next")
        steps = [Text("2  Damage", "heading"), self.domain, self.form]
        steps += [row(self.apply_button, self.paint_button), Text("3  Methods", "heading")]
        self.assemble([*steps, self.methods], row(self.compare_button), self.table)
        self._show_damage()

    def offers(self, layer: Any) -> bool:
        return super().offers(layer) and "transform" not in record_of(layer)

    def layers_changed(self) -> None:
        for action in (self.apply_button, self.paint_button, self.compare_button):
            action.setEnabled(self.image.value is not None)

    def _show_damage(self) -> None:
        self.form.set_options(_damage_options(self.domain.value))
        self._list_methods()

    def _list_methods(self) -> None:
        traits = Traits()
        if self.domain.value:
            transform = registry().get("transform", self.form.fields["transform"].value)
            traits = Traits("coefficients", 2, transform.tight)
        self.methods.offer(method_names(traits))

    def _with_specimen(self, then: Callable[[], None], anew: bool = False) -> None:
        """Go on once the layers show the damage that the form describes."""
        image, in_coefficients = self.image.value, self.domain.value
        try:
            values = {name: spec.default for name, spec in self.form.specs.items()}
            values |= self.form.values()
            damage, plane = DamageRecipe(**values), current_plane(self.viewer, image)
        except InputError as error:
            self.fail(in_controls(error))
            return
        recipe = (image, plane, values)
        if not anew and recipe == self._recipe and self._specimen_is_shown():
            then()
            return
        array = levels_of(image)[0].array

        def work(mailbox: Mailbox) -> tuple[Specimen, np.ndarray]:
            mailbox.stage = "Damaging the image…"
            specimen = Specimen.of(
                read_box(array, plane)[(0,) * (len(plane) - 2)], damage, in_coefficients
            )
            return specimen, specimen.unrestored(specimen.lost)

        def done(made: tuple[Specimen, np.ndarray]) -> None:
            self._edits.watch()
            self.table.empty()
            if self.shown is not None:
                self.shown.remove()
            self.shown, self._recipe = SpecimenLayers(self.viewer, image, *made), recipe
            self._edits.watch(self.shown.lost)
            if in_coefficients:
                self.viewer.reset_view()
            self._tell_share(made[0].lost)
            then()

        self.start(work, done)
        self.needed = [image]

    def _specimen_is_shown(self) -> bool:
        shown, layers = self.shown, self.viewer.layers
        return shown is not None and shown.lost in layers and shown.damaged in layers

    def _paint(self) -> None:
        assert self.shown is not None
        self.shown.show_only(None)
        take_brush(self.viewer, self.shown.lost)

    def _follow_paint(self) -> None:
        shown = self.shown
        if shown is None or np.array_equal(shown.lost.data, shown.drawn):
            return
        labels = shown.drawn = shown.lost.data.copy()

        def done(image: np.ndarray) -> None:
            shown.damaged.data = image
            if not self.worker.busy:
                shown.show_only(None)
                self._tell_share(labels)

        self._repainter.start(lambda _: shown.specimen.unrestored(labels), done, self.message.say)

    def _tell_share(self, labels: np.ndarray) -> None:
        assert self.shown is not None
        share = np.count_nonzero(labels) / labels.size
        what = "pixels" if self.shown.specimen.problem.transform is None else "coefficients"
        self.message.say(f"{share:.1%} of the {what} are lost.", "quiet")

    def _compare(self) -> None:
        shown, names = self.shown, self.methods.ticked()
        assert shown is not None
        if not names:
            self.fail("Tick at least one method.")
            return
        self.table.empty()
        shown.remove_results()
        self._outcomes = []
        labels = shown.lost.data.copy()

        def work(mailbox: Mailbox) -> None:
            _compare(shown.specimen.original, shown.specimen.losing(labels), names, mailbox)

        self.start(work, lambda _: self._conclude(), partial(self._add_rows, shown))
        self.needed = [shown.source, shown.damaged]

    def _add_rows(self, shown: SpecimenLayers, mailbox: Mailbox) -> None:
        while mailbox.parcels:
            outcome = mailbox.parcels.popleft()
            if not isinstance(outcome, Outcome):
                psnr, ssim = outcome
                self.table.add("damaged", shown.damaged, psnr, ssim, "", "")
                continue
            name, result, layer = outcome.contender.method, outcome.result, None
            scores = {"psnr": outcome.psnr, "ssim": outcome.ssim}
            if result is not None:
                layer = shown.add_result(
                    result.image, name, settings=result.settings, seconds=result.seconds, **scores
                )
            time, error = (
                "" if result is None else duration(result.seconds),
                in_controls(outcome.error),
            )
            self.table.add(outcome.label, layer, outcome.psnr, outcome.ssim, time, error)
            self._outcomes.append(outcome)

    def _conclude(self) -> None:
        failed = [
            f"{o.contender.method}: {in_controls(o.error)}" for o in self._outcomes if o.error
        ]
        scored = [outcome for outcome in self._outcomes if not outcome.error]
        if scored:
            best = max(scored, key=lambda outcome: outcome.psnr)
            self.table.selectRow(self._outcomes.index(best) + 1)
        lines = ["Click a row to see its image."] if scored else []
        self.message.say("\n".join(lines + failed[:2]), "error" if failed else "result")

    def _show_row(self) -> None:
        rows = self.table.selectionModel().selectedRows()
        if rows and self.shown is not None:
            self.shown.show_only(self.table.layers[rows[0].row()])


def _damage_options(in_coefficients: bool) -> dict[str, OptionSpec]:
    specs = dict(option_specs(DamageRecipe))
    for share in ("pixels", "coefficients"):
        specs[share] = replace(specs[share], default=_FIRST_SHARE)
    specs["transform"] = replace(specs["transform"], choices=tuple(wavelet_names()))
    specs["seed"] = replace(specs["seed"], advanced=True)
    return {name: specs[name] for name in (_COEFFICIENTS if in_coefficients else _PIXELS)}


def _compare(original: np.ndarray, problem: Problem, names: list[str], mailbox: Mailbox) -> None:
    """Send the scores of the damaged image, then each method's `Outcome`."""
    if not (problem.noise or problem.lost.any()):
        raise InputError("Nothing is lost. Ask for some damage, or paint losses.")
    scorer, damaged = Scorer(original, problem.layout), damaged_image(problem)
    mailbox.parcels.append((scorer.psnr(damaged), scorer.ssim(damaged)))
    outcomes = compare(original, problem, names, progress=mailbox.report)
    for name in names:
        mailbox.stage = f"Running {name}…"
        mailbox.parcels.append(next(outcomes))
