"""The questions that saving and a folder ask."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FileEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QVBoxLayout, QWidget

from wavemend import InputError
from wavemend.gui.running.phrasing import label_of, sentence
from wavemend.gui.widgets.controls import Text
from wavemend.gui.widgets.form import stacked

#: Each wish with its tooltip, and its label if that does not follow from its name.
_WISHES = {
    "stale": ("The marks or the settings have changed.", "Save it although it is out of date"),
    "subfolders": ("The results go into folders of the same names.", ""),
    "detect": ("As the last search did here.", "Find the damage in each file"),
    "drawn": ("The files must have this image's size.", "Use the marks made here for each file"),
    "save_mask": ("255 where a pixel was filled, and 0 elsewhere.", ""),
    "save_uncertainty": ("Tick “Uncertainty” in the panel to have one.", ""),
    "update_errors": ("Such as ERR or VAR. It needs “Uncertainty”, and the source's format.", ""),
    "report": ("The settings, the estimated error and the notes, as JSON.", ""),
    "overwrite": ("An original is never replaced.", ""),
}


class OutputDialog(QDialog):
    """Asks for paths and wishes, and hands them to ``accepted`` by name.

    ``paths`` gives each one's label, mode and first value. ``wishes`` gives the first value of
    each box that is asked, or None for one that cannot be had.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        paths: Mapping[str, tuple[str, Any, Path | None]],
        wishes: Mapping[str, bool | None],
        accepted: Callable[[dict[str, Any]], None],
        about: str = "",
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
            tip, text = _WISHES[name][0], _WISHES[name][1] or label_of(name)
            self.fields[name] = CheckBox(
                value=bool(wish), text=text, tooltip=tip, enabled=wish is not None
            )
        self._form, self._accepted = stacked([*self.fields.values()]), accepted
        self.message = Text()
        kinds = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.buttons.button(kinds.Ok).setText(title.split()[0])
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        self.about = Text(about, "stale" if "stale" in wishes else "quiet")
        for widget in (self.about, self._form.native, self.message, self.buttons):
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
