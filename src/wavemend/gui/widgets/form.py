"""Forms that magicgui builds from the options classes."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from magicgui.type_map import TypeMap
from magicgui.widgets import ComboBox, Container, LineEdit
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QLabel, QPushButton, QWidget

from wavemend import InputError, Note
from wavemend.core.options import OptionSpec
from wavemend.gui.running.phrasing import label_of
from wavemend.gui.widgets.controls import SPACING, align, column, narrow, reveal, set_tone, tooltip

_LARGEST_INT = 2**31 - 1

#: wavemend's own registrations, which other plugins' forms do not see.
_TYPES = TypeMap()
# A spin box rounds 1e-4 to nothing, and has no place for "automatic".
_TYPES.register_type(float, widget_type=LineEdit)
_TYPES.register_type(np.ndarray, widget_type=ComboBox)


def field_for(spec: OptionSpec, layers: Callable[[], list[Any]] = list) -> Any:
    """Return the magicgui widget of an option. An array is a choice among ``layers``."""
    kind: Any = spec.kind
    value, options = spec.default, dict[str, Any](nullable=False)
    if kind is np.ndarray:
        value = None
        options["choices"] = lambda _: [("none", None), *((each.name, each) for each in layers())]
    elif spec.choices is not None or (kind is bool and spec.optional):
        options["widget_type"] = ComboBox
        choices = [(str(choice), choice) for choice in spec.choices or (True, False)]
        options["choices"] = [("automatic", None)] * spec.optional + choices
    elif kind is int and not spec.optional and abs(value) <= _LARGEST_INT:
        lows = (-_LARGEST_INT, spec.minimum, None if spec.above is None else spec.above + 1)
        high = _LARGEST_INT if spec.maximum is None else min(spec.maximum, _LARGEST_INT)
        options |= {"min": int(max(n for n in lows if n is not None)), "max": int(high), "step": 1}
    elif kind is not bool:
        kind, value = (str if kind is str else float), "" if value is None else str(value)
    field = _TYPES.create_widget(value, kind, spec.name, label=label_of(spec.name), options=options)
    default = "automatic" if spec.default is None else repr(spec.default)
    limits = "an image layer" if kind is np.ndarray else f"{spec.allowed}. Default: {default}"
    field.tooltip = tooltip(spec.help, "" if spec.kind is bool else f"It is {limits}.")
    if isinstance(field.native, QComboBox):
        narrow(field.native)
    elif isinstance(field, LineEdit):
        field.native.setPlaceholderText("automatic" if spec.optional else "")
    return field


def entry_of(spec: OptionSpec, field: Any) -> Any:
    """Return the value in an option's field. A wrong one is outlined, and an `InputError`."""
    if not isinstance(field, LineEdit):
        return field.value
    try:
        value = None if spec.optional and not field.value.strip() else spec.parse(field.value)
    except InputError as error:
        set_tone(field.native, "error")
        raise InputError(Note.of(error).altered(label=field.label)) from None
    set_tone(field.native, "")
    return value


def stacked(fields: list[Any]) -> Container:
    """Return labelled fields, one under the other."""
    made = Container(widgets=fields)
    made.margins = (0, 0, 0, 0)
    made.native.layout().setSpacing(SPACING)
    for label in made.native.findChildren(QLabel):
        label.parent().layout().setSpacing(SPACING)
        label.parent().layout().setStretch(1, 1)
        align(label)
    return made


class OptionsForm(QWidget):
    """A field for each option, with the advanced ones folded away."""

    edited = Signal()

    def __init__(
        self, array_layers: Callable[[], list[Any]] = list, folded: str = "Advanced options"
    ) -> None:
        super().__init__()
        self._folded = folded
        #: The magicgui widget of each option, by name.
        self.fields: dict[str, Any] = {}
        self.specs: dict[str, OptionSpec] = {}
        self._array_layers = array_layers
        self._groups = [stacked([]), stacked([])]
        self.fold = QPushButton()
        self.fold.setCheckable(True)
        self.fold.setProperty("tone", "fold")
        self.fold.toggled.connect(lambda: self._arrange())
        self.fold.clicked.connect(lambda on: reveal(self._groups[1].native if on else self.fold))
        column(self._groups[0].native, self.fold, self._groups[1].native, on=self)
        self._arrange()

    def fold_away(self, widget: QWidget) -> None:
        """Add a widget that is shown with the advanced options."""
        self.layout().addWidget(widget)
        self.fold.toggled.connect(widget.setVisible)
        widget.hide()

    def set_options(self, specs: Mapping[str, OptionSpec]) -> None:
        """Show these options. Those that stay the same keep what was entered."""
        # Comparing the descriptions themselves would fail on an array as a default.
        same = [name for name in specs if repr(self.specs.get(name)) == repr(specs[name])]
        if same == list(specs) == list(self.specs):
            return
        entered = {name: self.fields[name].value for name in same}
        self.specs = dict(specs)
        self.fields = {name: field_for(spec, self._array_layers) for name, spec in specs.items()}
        for name, field in self.fields.items():
            field.value = entered.get(name, field.value)
            field.changed.connect(self._changed)
        for advanced, old in enumerate(self._groups):
            new = stacked([f for n, f in self.fields.items() if specs[n].advanced == advanced])
            self._groups[advanced] = new
            self.layout().replaceWidget(old.native, new.native)
            old.native.hide()
            old.native.deleteLater()
        self._arrange()

    def values(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, or raise `InputError`.

        An array option's value is the chosen layer.
        """
        values = {}
        for name, spec in self.specs.items():
            try:
                value = entry_of(spec, self.fields[name])
            except InputError:
                self.fold.setChecked(self.fold.isChecked() or spec.advanced)
                self.fields[name].native.setFocus()
                reveal(self.fields[name].native)
                raise
            if value is not None if spec.kind is np.ndarray else value != spec.default:
                values[name] = value
        return values

    def list_layers(self) -> None:
        """Bring the layers that array options offer up to date."""
        for name, field in self.fields.items():
            if self.specs[name].kind is np.ndarray:
                chosen = field.value
                # magicgui forgets the choice when its name changes.
                field.reset_choices()
                field.value = chosen if chosen in field.choices else None

    def _changed(self) -> None:
        for name, field in self.fields.items():
            with suppress(InputError):
                entry_of(self.specs[name], field)
        self.edited.emit()

    def _arrange(self) -> None:
        basic, advanced = self._groups
        self.fold.setText(f"{'▾' if self.fold.isChecked() else '▸'} {self._folded}")
        self.fold.setVisible(len(advanced) > 0)
        basic.native.setVisible(len(basic) > 0)
        advanced.native.setVisible(len(advanced) > 0 and self.fold.isChecked())
