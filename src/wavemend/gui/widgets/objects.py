"""The table of labelled objects."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qtpy.QtWidgets import QApplication, QDialog, QVBoxLayout, QWidget

from wavemend.gui.running.phrasing import figure
from wavemend.gui.widgets.controls import Choice, Text, button, labelled
from wavemend.gui.widgets.scoreboard import Table

#: A longer table would take seconds to show. All of it is copied.
_MOST_ROWS = 2000
_ABOUT = "The error is the standard error that the fill gives the mean."
_NO_BARS = "For the error of each mean, tick “Uncertainty” and restore again."


class ObjectsDialog(QDialog):
    """Shows a row for each object of one of some Labels layers. ``measure`` is asked for them."""

    def __init__(
        self, parent: QWidget, layers: Sequence[Any], measure: Callable[[Any], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Objects")
        self.resize(620, 400)
        self.columns: Mapping[str, Sequence[Any]] = {}
        self.labels, self.table, self.message = Choice(), Table(), Text(tone="quiet")
        self.labels.offer((layer.name, layer) for layer in layers)
        self.labels.currentIndexChanged.connect(lambda: measure(self.labels.value))
        self.copy_button = button("Copy the table", "For pasting into a spreadsheet.", self._copy)
        layout = QVBoxLayout(self)
        for widget in (labelled("Objects", self.labels), self.table, self.message):
            layout.addWidget(widget)
        layout.addWidget(self.copy_button)

    def tabulate(self, columns: Mapping[str, Sequence[Any]], has_bars: bool) -> None:
        """Show some columns."""
        self.columns, count = columns, len(columns["label"])
        self.table.begin(*map(str.capitalize, columns))
        for each in zip(*(values[:_MOST_ROWS] for values in columns.values()), strict=True):
            self.table.append(*(figure(v, 4) if isinstance(v, float) else str(v) for v in each))
        cut = f" These are the first {_MOST_ROWS:,} of {count:,} rows." * (count > _MOST_ROWS)
        self.message.say((_ABOUT if has_bars else _NO_BARS) + cut)

    def _copy(self) -> None:
        rows = (self.columns, *zip(*self.columns.values(), strict=True))
        QApplication.clipboard().setText("\n".join("\t".join(map(str, each)) for each in rows))
