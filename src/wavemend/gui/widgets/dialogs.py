"""The questions that saving and a folder ask."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from magicgui.widgets import FileEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QVBoxLayout, QWidget

from wavemend import InputError
from wavemend.core.options import Options, option, option_specs
from wavemend.gui.running.phrasing import sentence
from wavemend.gui.widgets.controls import Text
from wavemend.gui.widgets.form import field_for, stacked

_LABELS = {
    "detect": "Find the damage in each file",
    "drawn": "Use what is painted or drawn here for each file",
}


class OutputOptions(Options):
    detect: bool = option(False, "With the panel's detectors and sensitivity.")
    drawn: bool = option(False, "The files must have this image's size. Findings are left out.")
    save_mask: bool = option(False, "255 where a pixel was filled, and 0 elsewhere.")
    save_uncertainty: bool = option(False, "Tick “Uncertainty” in the panel to have one.")
    report: bool = option(False, "The settings, the estimated error and the notes, as JSON.")
    overwrite: bool = option(False, "An original is never replaced.")


class OutputDialog(QDialog):
    """Asks for paths and wishes, and hands them to ``accepted`` by name.

    ``paths`` gives each one's label, mode and first value. ``wishes`` gives the first value of
    each of `OutputOptions` that is asked, or None for one that cannot be had.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        paths: Mapping[str, tuple[str, Any, Path | None]],
        wishes: Mapping[str, bool | None],
        accepted: Callable[[dict[str, Any]], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(620)
        self.fields: dict[str, Any] = {
            name: FileEdit(mode=mode, value=path, label=label, nullable=True)
            for name, (label, mode, path) in paths.items()
        }
        for name, wish in wishes.items():
            field = self.fields[name] = field_for(option_specs(OutputOptions)[name])
            field.value, field.enabled = bool(wish), wish is not None
            field.text = _LABELS.get(name, field.text)
        self._form, self._accepted, self.message = (
            stacked([*self.fields.values()]),
            accepted,
            Text(),
        )
        kinds = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.buttons.button(kinds.Ok).setText(title.split()[0])
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (self._form.native, self.message, self.buttons):
            layout.addWidget(widget)

    def accept(self) -> None:
        values = {name: field.value for name, field in self.fields.items()}
        try:
            for name, field in self.fields.items():
                if isinstance(field, FileEdit) and not field.line_edit.value.strip():
                    raise InputError(f"“{field.label}” is empty.")
                if isinstance(field, FileEdit):
                    values[name] = Path(field.line_edit.value.strip()).expanduser().absolute()
            self._accepted(values)
        except InputError as error:
            self.message.say(sentence(error), "error")
        else:
            super().accept()
