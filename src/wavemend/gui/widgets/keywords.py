"""The fields for the keywords of marking, made from their one declaration."""

from dataclasses import fields
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from wavemend.core.options import OptionSpec
from wavemend.gui.widgets.controls import column, labelled, row
from wavemend.gui.widgets.form import OptionsForm, entry_of, field_for
from wavemend.marking.keywords import Keywords
from wavemend.marking.texts import parsed

#: The panel settles these in other ways.
_ELSEWHERE = ("detect", "sensitivity", "axes", "channel_axis", "spacing")
_IN_SIGHT = ("missing_value", "grow")


class KeywordsForm(QWidget):
    """A row for the usual keywords, and the others under a fold."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._declared = {
            each.name: each for each in fields(Keywords) if each.name not in _ELSEWHERE
        }
        self._specs = {name: _spec(each) for name, each in self._declared.items()}
        self.more = OptionsForm(folded="More on what to fill")
        self.more.set_options({n: spec for n, spec in self._specs.items() if n not in _IN_SIGHT})
        self.fields = {name: field_for(self._specs[name]) for name in _IN_SIGHT} | self.more.fields
        for name, field in self.fields.items():
            field.changed.connect(lambda: self.edited.emit())
            if self._specs[name].optional:
                metavar = self._declared[name].metadata["metavar"]
                field.native.setPlaceholderText("none" if name in _IN_SIGHT else metavar)
        value, grow = (self.fields[name].native for name in _IN_SIGHT)
        usual = labelled("Missing value", value, row(QLabel("Grow"), grow))
        usual.layout().setStretch(2, 3)
        column(usual, self.more, on=self)

    def values(self) -> dict[str, Any]:
        """Return the keywords that are given, or raise `InputError`."""
        given = {}
        for name, field in self.fields.items():
            if (value := entry_of(self._specs[name], field)) != self._specs[name].default:
                way = self._declared[name].metadata["typed"]
                given[name] = parsed(way, value, field.label) if isinstance(value, str) else value
        return given


def _spec(declared: Any) -> OptionSpec:
    kind = {"switch": bool, "count": int}.get(declared.metadata["typed"], str)
    default = declared.default if kind is not str else None
    about, least = declared.metadata["help"], 0 if kind is int else None
    return OptionSpec(declared.name, kind, default is None, default, about, least, advanced=True)
