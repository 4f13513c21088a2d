"""The list of methods to compare, and the table of how they fared."""

import math
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QListWidget, QListWidgetItem, QTableWidget, QTableWidgetItem

from wavemend.gui.running.phrasing import duration
from wavemend.gui.widgets.controls import HEADING, tooltip
from wavemend.gui.widgets.method_picker import by_paper, described

_TICKED_AT_FIRST = ("auto", "apdhg", "biharmonic")
_MOST_ROWS = 6


class MethodList(QListWidget):
    """Methods with a tick box each. A tick outlasts a list that lacks its method."""

    def __init__(self) -> None:
        super().__init__()
        self._ticked = set(_TICKED_AT_FIRST)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setFixedHeight(7 * self.fontMetrics().height())
        self.itemChanged.connect(self._note)

    def offer(self, names: Sequence[str]) -> None:
        """Replace the list; the ticked methods come first."""
        self.clear()
        first = [(name, name) for name in names if name in self._ticked]
        for text, name in first + by_paper([name for name in names if name not in self._ticked]):
            item, states = QListWidgetItem(text.strip()), Qt.CheckState
            if name is HEADING:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            else:
                item.setToolTip(described("solver", name))
                item.setCheckState(states.Checked if name in self._ticked else states.Unchecked)
            self.addItem(item)

    def ticked(self) -> list[str]:
        """Return the ticked methods, in the list's order."""
        names = (self.item(row).text() for row in range(self.count()))
        return [name for name in names if name in self._ticked]

    def _note(self, item: QListWidgetItem) -> None:
        ticked = item.checkState() == Qt.CheckState.Checked
        (self._ticked.add if ticked else self._ticked.discard)(item.text())


class ScoreTable(QTableWidget):
    """A row for each layer, with its PSNR, SSIM and time. Hidden while empty."""

    def __init__(self) -> None:
        super().__init__(0, 4)
        #: The layer of each row; None for a method that failed.
        self.layers: list[Any] = []
        self.setHorizontalHeaderLabels(["Method", "PSNR, dB", "SSIM", "Time"])
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setHighlightSections(False)
        self.hide()

    def empty(self) -> None:
        """Remove every row."""
        self.setRowCount(0)
        self.layers = []
        self.hide()

    def add(
        self,
        name: str,
        layer: Any,
        psnr: float,
        ssim: float,
        seconds: float | None,
        error: str = "",
    ) -> None:
        """Add a row. A score that is NaN is left blank."""
        row = self.rowCount()
        self.layers.append(layer)
        self.insertRow(row)
        cells = [
            name,
            "failed" if error else f"{psnr:.2f}",
            "" if math.isnan(ssim) else f"{ssim:.3f}",
            "" if seconds is None else duration(seconds),
        ]
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            item.setToolTip(tooltip(name, error))
            if column:
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            self.setItem(row, column, item)
        self.show()
        rows = min(row + 1, _MOST_ROWS) * self.rowHeight(0)
        self.setFixedHeight(rows + self.horizontalHeader().sizeHint().height() + 4)
