"""Small widgets that the panels share. Text from users and plugins is never read as markup."""

import html
from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

SPACING = 5
HEADING = object()
#: The labels of all rows share one column, as wide as this text.
_WIDEST_LABEL = "Max iterations  "


class Text(QLabel):
    """Wrapping plain text, hidden while empty. The style sheet colours it by its ``tone``."""

    def __init__(self, text: str = "", tone: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        # A long path must not widen the panel.
        self.setMinimumWidth(1)
        self.setText(text)
        self.setProperty("tone", tone)
        if not text:
            self.hide()

    def say(self, text: str, tone: str | None = None) -> None:
        """Show ``text``, in another tone if one is given."""
        self.setText(text)
        self.setVisible(bool(text))
        if tone is not None:
            set_tone(self, tone)


class Choice(QComboBox):
    """A drop-down list of Python objects that stays narrow however long their names are."""

    def __init__(self, tip: str = "") -> None:
        super().__init__()
        self._values: list[Any] = []
        narrow(self)
        self.setMaxVisibleItems(32)
        self.setToolTip(tooltip(tip))

    @property
    def value(self) -> Any:
        """The chosen object, or None if there is none to choose."""
        return self._values[self.currentIndex()] if self.currentIndex() >= 0 else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))

    @property
    def values(self) -> list[Any]:
        """The objects on offer."""
        return [value for value in self._values if value is not HEADING]

    def offer(self, items: Iterable[tuple[str, Any]], *preferred: Any) -> None:
        """Replace the list silently; choose the first of ``preferred`` in it, else its first.

        An item whose value is `HEADING` cannot be chosen.
        """
        items = list(items)
        self.blockSignals(True)
        self.clear()
        self._values = [value for _, value in items]
        self.addItems([text for text, _ in items])
        for index in range(len(items)):
            self.model().item(index).setEnabled(self._values[index] is not HEADING)
        wanted = (*preferred, *self.values)
        found = (self._values.index(value) for value in wanted if value in self._values)
        self.setCurrentIndex(next(found, -1))
        self.blockSignals(False)

    def shown_text(self) -> str:
        """Return what the closed list says."""
        return self.currentText().strip() if self.count() else self.placeholderText()

    def paintEvent(self, event: Any) -> None:
        # Layers' names tend to differ at their ends, so a long one loses its middle.
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        text, room = self.shown_text(), text_room(self)
        option.currentText = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideMiddle, room)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)

    def showPopup(self) -> None:
        view = self.view()
        view.setMinimumWidth(min(view.sizeHintForColumn(0) + 30, 600))
        super().showPopup()


class Ticks(Choice):
    """A drop-down list of which any entries can be ticked."""

    #: The user has ticked or unticked an entry.
    ticked = Signal(object, bool)

    def __init__(self, tip: str, nothing: str) -> None:
        super().__init__(tip)
        self._nothing = nothing
        self.menu = QMenu(self)

    def list_ticks(self, items: Iterable[tuple[str, Any]], ticked: Iterable[Any]) -> None:
        """Replace the entries silently."""
        items, ticked = list(items), list(ticked)
        # A tick may lead here, and must not delete its own entry.
        if items != [(self.itemText(n), value) for n, value in enumerate(self._values)]:
            self.offer(items)
            self.menu.clear()
            for text, value in items:
                action = self.menu.addAction(text.replace("&", "&&"))
                action.setCheckable(True)
                action.toggled.connect(lambda on, v=value: self._toggled(v, on))
        for action, value in zip(self.menu.actions(), self._values, strict=True):
            with QSignalBlocker(action):
                action.setChecked(value in ticked)
        self.update()

    @property
    def chosen(self) -> list[Any]:
        """The objects that are ticked."""
        actions = zip(self._values, self.menu.actions(), strict=True)
        return [value for value, action in actions if action.isChecked()]

    def shown_text(self) -> str:
        names = [self.itemText(self._values.index(value)) for value in self.chosen]
        return " + ".join(names) or self._nothing

    def showPopup(self) -> None:
        self.menu.setMinimumWidth(self.width())
        self.menu.popup(self.mapToGlobal(self.rect().bottomLeft()))

    def _toggled(self, value: Any, on: bool) -> None:
        self.update()
        self.ticked.emit(value, on)


def labelled(text: str, *fields: QWidget) -> QWidget:
    """Return a row of fields behind a label, which shares the first one's tooltip."""
    label = QLabel(text)
    label.setToolTip(fields[0].toolTip())
    align(label)
    made = row(label, *fields)
    for index in range(len(fields)):
        made.layout().setStretch(index + 1, 1)
    return made


def align(label: QLabel) -> None:
    """Give a label the width that all share, unless it needs more."""
    widths = (label.fontMetrics().horizontalAdvance(t) for t in (_WIDEST_LABEL, label.text()))
    label.setMinimumWidth(max(widths) + 8)


def button(text: str, tip: str, act: Callable[[], object]) -> QPushButton:
    """Return a button with a tooltip."""
    made = QPushButton(text)
    made.clicked.connect(lambda: act())
    made.setToolTip(tooltip(tip))
    return made


def column(*widgets: QWidget, on: QWidget | None = None) -> QWidget:
    """Stack widgets without margins, on a given widget or a new one."""
    return _boxed(QVBoxLayout, widgets, on)


def row(*widgets: QWidget) -> QWidget:
    """Return a widget with others side by side."""
    return _boxed(QHBoxLayout, widgets, None)


def _boxed(kind: Any, widgets: Iterable[QWidget], holder: QWidget | None) -> QWidget:
    holder = QWidget() if holder is None else holder
    layout = kind(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(SPACING)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def narrow(box: QComboBox) -> None:
    """Keep a drop-down list from growing with its longest entry."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)


def text_room(box: QComboBox) -> int:
    """Return how wide a text a drop-down list can show."""
    option = QStyleOptionComboBox()
    option.initFrom(box)
    parts = QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField
    return box.style().subControlRect(*parts, box).width()


def reveal(widget: QWidget) -> None:
    """Scroll to a widget, once the layout has settled."""
    area = widget.parent()
    while area is not None and not isinstance(area, QScrollArea):
        area = area.parent()
    if area is not None:
        timer = QTimer(widget)
        timer.timeout.connect(lambda: area.ensureWidgetVisible(widget, 0, 8))
        timer.timeout.connect(timer.deleteLater)
        timer.start(50)


def set_tone(widget: QWidget, tone: str) -> None:
    """Give a widget one of the tones of the panels' style sheet, or "" for none."""
    if widget.property("tone") != tone:
        widget.setProperty("tone", tone)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def tooltip(*paragraphs: str) -> str:
    """Return plain paragraphs as a tooltip that wraps."""
    return "".join(f"<p>{html.escape(text)}</p>" for text in paragraphs if text)
