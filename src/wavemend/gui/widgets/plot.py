"""The convergence plot."""

import math
from collections.abc import Mapping
from typing import Any

from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from wavemend.gui.widgets.controls import tooltip

_CURVE = QColor(96, 140, 240)
_MOST_POINTS = 300


class ConvergencePlot(QWidget):
    """The change made by each iteration, on a logarithmic scale. Hidden without two points."""

    def __init__(self) -> None:
        super().__init__()
        self.points: list[tuple[int, float]] = []
        self.setFixedHeight(48)
        self.setToolTip(
            tooltip("How much each iteration changed the filled pixels, on the 0..1 scale.")
        )
        self.hide()

    def plot(self, changes: Mapping[int, float]) -> None:
        """Show the positive change of each iteration."""
        points = sorted(changes.items())
        if points != self.points:
            self.points = points
            self.setVisible(len(points) > 1)
            self.update()

    def paintEvent(self, event: Any) -> None:
        if len(self.points) < 2:
            return
        points = [*self.points[: -1 : len(self.points) // _MOST_POINTS + 1], self.points[-1]]
        powers = [math.log10(change) for _, change in points]
        low = math.floor(min(powers))
        high = max(math.ceil(max(powers)), low + 1)
        first, last = points[0][0], points[-1][0]

        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font = painter.font()
        font.setPointSizeF(max(font.pointSizeF() * 0.85, 7))
        painter.setFont(font)
        margin = painter.fontMetrics().horizontalAdvance("1e-10 ")
        whole = QRectF(self.rect()).adjusted(2, 1, -2, -1)
        area = whole.adjusted(margin, 0, 0, 0)
        ink, flag = QColor(self.palette().windowText().color()), Qt.AlignmentFlag
        ink.setAlpha(18)
        painter.fillRect(area, ink)
        ink.setAlpha(170)
        painter.setPen(ink)
        painter.drawText(whole, flag.AlignTop, f"1e{high}")
        painter.drawText(whole, flag.AlignBottom, f"1e{low}")
        area.adjust(4, 3, -4, -3)
        painter.drawText(area, flag.AlignTop | flag.AlignRight, f"change over {last} iterations")
        painter.setPen(QPen(_CURVE, 1.6))
        curve = [
            QPointF(
                area.left() + area.width() * (iteration - first) / (last - first),
                area.top() + area.height() * (high - power) / (high - low),
            )
            for (iteration, _), power in zip(points, powers, strict=True)
        ]
        painter.drawPolyline(QPolygonF(curve))
        painter.end()
