"""The list of methods to compare, and the table of how they fared."""

import math
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QListWidget, QListWidgetItem, QTableWidget, QTableWidgetItem

from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.registry import registry
from wavemend.gui.widgets.controls import HEADING, tooltip
from wavemend.gui.widgets.method_picker import by_paper, described

_MOST_ROWS = 6


class MethodList(QListWidget):
    """Methods with a tick box each. A tick outlasts a list that lacks its method."""

    def __init__(self) -> None:
        super().__init__()
        self._ticked = {
            DEFAULT_METHOD,
            *registry().get("solver", DEFAULT_METHOD).delegates.values(),
        }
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


class Table(QTableWidget):
    """Rows of text that can be chosen, and not edited."""

    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setHighlightSections(False)

    def begin(self, *headings: str) -> None:
        """Remove every row, and name the columns."""
        self.setRowCount(0)
        self.setColumnCount(len(headings))
        self.setHorizontalHeaderLabels(headings)

    def append(self, *cells: str, tip: str = "") -> None:
        """Add a row."""
        self.insertRow(row := self.rowCount())
        for column, text in enumerate(cells):
            item = QTableWidgetItem(text)
            item.setToolTip(tooltip(text, tip))
            if column:
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            self.setItem(row, column, item)


class ScoreTable(Table):
    """A row for each layer, with its PSNR, SSIM and time. Hidden while empty."""

    def empty(self) -> None:
        """Remove every row."""
        self.begin("Method", "PSNR, dB", "SSIM", "Time")
        for column in (1, 2, 3):
            self.horizontalHeader().setSectionResizeMode(
                column, QHeaderView.ResizeMode.ResizeToContents
            )
        #: The layer of each row; None for a method that failed.
        self.layers: list[Any] = []
        self.hide()

    def add(self, name: str, layer: Any, psnr: float, ssim: float, time: str, error: str) -> None:
        """Add a row. A score that is NaN is left blank."""
        self.layers.append(layer)
        scores = "failed" if error else f"{psnr:.2f}", "" if math.isnan(ssim) else f"{ssim:.3f}"
        self.append(name, *scores, time, tip=error)
        self.show()
        rows = min(self.rowCount(), _MOST_ROWS) * self.rowHeight(0)
        self.setFixedHeight(rows + self.horizontalHeader().sizeHint().height() + 4)
