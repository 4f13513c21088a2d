"""The choice of a method and its options, generated from the registry."""

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QWidget

from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.method import (
    Stages,
    Traits,
    fitting_methods,
    fitting_regularizers,
    method_options,
)
from wavemend.core.options import OptionSpec, option_specs
from wavemend.core.registry import registry
from wavemend.gui.widgets.controls import HEADING, Choice, Text, column, labelled, tooltip
from wavemend.gui.widgets.form import OptionsForm

_NOISE = OptionSpec(
    "noise",
    float,
    optional=False,
    default=0.0,
    help="The standard deviation of the noise, in the image's units. Above 0 the known samples "
    "are denoised too; at 0 they stay as they are.",
    minimum=0,
    advanced=True,
)
_PART_OF_PAPER = re.compile(r",\s*(method|algorithm|section|equation)\s+\S+$", re.IGNORECASE)


class MethodPicker(QWidget):
    """The methods and regularizers that fit a problem, and the options of the chosen ones."""

    edited = Signal()

    def __init__(self, array_layers: Callable[[], list[Any]]) -> None:
        super().__init__()
        self.method = Choice()
        self.regularizer = Choice()
        self.summary = Text(tone="quiet")
        self.form = OptionsForm(array_layers)
        self._traits = Traits()
        self._noise: float | None = 0.0
        method_row = labelled("Method", self.method)
        self._regularizer_row = labelled("Regularizer", self.regularizer)
        column(method_row, self.summary, self._regularizer_row, self.form, on=self)
        self.method.currentIndexChanged.connect(lambda: self._method_chosen())
        self.regularizer.currentIndexChanged.connect(lambda: self._show_options())
        for signal in (self.method.currentIndexChanged, self.regularizer.currentIndexChanged):
            signal.connect(lambda: self.edited.emit())
        self.form.edited.connect(self.edited)

    def fit(self, traits: Traits, noise: float | None) -> None:
        """Offer what fits a problem with these traits and this noise; None if it takes none."""
        self._traits, self._noise = traits, noise
        before = self.method.value
        _offer(self.method, "solver", by_paper(method_names(traits)), before)
        self._method_chosen(keep_regularizer=self.method.value == before)
        self.form.list_layers()

    def keywords(self) -> dict[str, Any]:
        """Return the method, the noise and the options that were changed, or raise `InputError`."""
        keywords = {"method": self.method.value}
        if self.regularizer.value != registry().get("solver", self.method.value).regularizer:
            keywords["regularizer"] = self.regularizer.value
        return keywords | ({"noise": self._noise} if self._noise else {}) | self.form.values()

    def _method_chosen(self, keep_regularizer: bool = False) -> None:
        solver = registry().get("solver", self.method.value)
        names = fitting_regularizers(solver, self._traits)
        kept = [self.regularizer.value] if keep_regularizer else []
        _offer(self.regularizer, "regularizer", [(n, n) for n in names], *kept, solver.regularizer)
        self._regularizer_row.setVisible(bool(names))
        about = "\n".join(filter(None, (solver.summary(), solver.reference)))
        self.summary.say("" if solver.name == DEFAULT_METHOD else about)
        self.method.setToolTip(described("solver", solver.name))
        self._show_options()

    def _show_options(self) -> None:
        name = self.regularizer.value
        self.regularizer.setToolTip(described("regularizer", name) if name else "")
        specs = method_options(self.method.value, name)
        stages = sorted(option_specs(Stages), reverse=True)  # first, and never folded away
        specs = {key: replace(specs.pop(key), advanced=False) for key in stages} | specs
        if self._noise is not None:
            specs["noise"] = replace(_NOISE, default=self._noise)
        self.form.set_options(specs)


def method_names(traits: Traits) -> list[str]:
    """Return the methods that fit: the default, then the others in alphabetical order."""
    return sorted(fitting_methods(traits), key=lambda name: (name != DEFAULT_METHOD, name))


def by_paper(names: list[str]) -> list[tuple[str, Any]]:
    """Return methods as the items of a list: those without a paper, then each paper's under it."""
    papers = {n: _PART_OF_PAPER.sub("", registry().get("solver", n).reference) for n in names}
    items: list[tuple[str, Any]] = []
    for paper in sorted(set(papers.values())):
        items += [(paper, HEADING)] if paper else []
        items += [("    " * bool(paper) + name, name) for name in names if papers[name] == paper]
    return items


def wavelet_names() -> list[str]:
    """Return the transforms whose coefficients can be lost: those with one for each pixel."""
    return [name for name, kind in registry().components("transform").items() if not kind.redundant]


def described(kind: str, name: str) -> str:
    """Return a component's tooltip: what it does, its paper and its plugin."""
    component = registry().get(kind, name)
    summary = inspect.cleandoc(component.__doc__ or name).split("\n\n")[0]
    return tooltip(summary, component.reference, f"Plugin: {registry().plugin_of(kind, name)}")


def _offer(choice: Choice, kind: str, items: list[tuple[str, Any]], *preferred: Any) -> None:
    choice.offer(items, *preferred)
    for index, (text, name) in enumerate(items):
        tip = tooltip(text) if name is HEADING else described(kind, name)
        choice.setItemData(index, tip, Qt.ItemDataRole.ToolTipRole)
