"""What both panels are: steps that scroll, above buttons and a status that stay in sight."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari.layers import Image, Layer
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QProgressBar, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from wavemend.gui.layers.records import record_of
from wavemend.gui.running.worker import Mailbox, Worker
from wavemend.gui.widgets.controls import Choice, Text, button, column, row

_STYLE = """
QLabel[tone="heading"] {{ font-weight: bold; margin-top: 3px; }}
QLabel[tone="quiet"] {{ color: {quiet}; }}
QLabel[tone="error"] {{ border-left: 3px solid #e5534b; padding: 3px; background: {card}; }}
QLabel[tone="stale"] {{ border-left: 3px solid #f0a800; padding: 3px; background: {card}; }}
QLabel[tone="result"] {{ border-left: 3px solid #46a758; padding: 3px; background: {card}; }}
QLineEdit[tone="error"] {{ border: 1px solid #e5534b; }}
QPushButton {{ padding: 4px; }}
QPushButton[tone="next"]:enabled {{ background: #3f63d8; color: white; font-weight: bold; }}
QPushButton[tone="next"]:enabled:hover {{ background: #5476e4; }}
QPushButton[tone="fold"] {{ background: transparent; border: 0; text-align: left; padding: 2px; }}
QProgressBar::chunk {{ background: #3f63d8; }}
"""
_PROGRESS_STEPS = 1000


class Panel(QWidget):
    """A dock widget that works on one image layer, and runs one thing at a time."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari hands plugins a proxy, whose layers are new objects at every access.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.worker = Worker(self)
        self.image = Choice("The image layer to work on.")
        self.image.setPlaceholderText("Open an image first")
        self.message = Text()
        self.progress = QProgressBar()
        self.progress.setRange(0, _PROGRESS_STEPS)
        self.cancel_button = button("Cancel", "Stop the run.", self.cancel)
        #: The layers whose removal ends the run.
        self.needed: list[Layer] = []
        self._running = row(self.progress, self.cancel_button)

    def assemble(self, steps: list[QWidget], actions: QWidget, *outcome: QWidget) -> None:
        """Lay the panel out, and begin to follow the viewer."""
        self._steps, self._actions = (
            column(Text("1  Image", "heading"), self.image, *steps),
            actions,
        )
        self._steps.layout().addStretch()
        self.scroller = _Scroller(self._steps)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 0, 8, 6)
        layout.addWidget(self.scroller)
        layout.addWidget(column(actions, self._running, self.message, *outcome))
        layout.addStretch()
        self._running.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.image.currentIndexChanged.connect(lambda: self.layers_changed())
        self._follow(True)

    def layers_changed(self) -> None:
        """Bring the steps up to date with the viewer's layers and the chosen image."""

    def view_changed(self, event: Any = None) -> None:
        """Bring the steps up to date with the axes on screen."""

    def run_ended(self) -> None:
        """Tidy up after a run that failed or was cancelled."""

    def offers(self, layer: Layer) -> bool:
        """Whether the panel can work on a layer."""
        own = record_of(layer)
        made = own.get("preview") or own.get("role", "").endswith("uncertainty")
        return isinstance(layer, Image) and not made

    def is_input(self, layer: Layer) -> bool:
        """Whether a layer is one to turn to unasked: an image that no run has made."""
        return self.offers(layer) and "source" not in record_of(layer)

    def start(
        self,
        work: Callable[[Mailbox], Any],
        done: Callable[[Any], None],
        watch: Callable[[Mailbox], None] = lambda _: None,
    ) -> None:
        """Lock the steps and run ``work`` on another thread."""

        def watching(mailbox: Mailbox) -> None:
            self.progress.setValue(round(mailbox.fraction * _PROGRESS_STEPS))
            self.message.say(mailbox.stage, "quiet")
            watch(mailbox)

        def finishing(value: Any) -> None:
            self._set_running(False)
            done(value)

        self.progress.setValue(0)
        self.message.say("")
        self._set_running(True)
        self.worker.start(work, finishing, self.fail, watching)

    def cancel(self) -> None:
        """Stop the run, if there is one."""
        if self.worker.busy:
            self.worker.cancel()
            self.fail("Cancelled.", "quiet")

    def fail(self, sentence: str, tone: str = "error") -> None:
        """Say why there is no result, and be ready for another try."""
        self._set_running(False)
        self.run_ended()
        self.message.say(sentence, tone)

    def changeEvent(self, event: Any) -> None:
        # Closing a dock only takes its widget out.
        if event.type() == event.Type.ParentChange:
            self.cancel()
            self._follow(self.parent() is not None)
        super().changeEvent(event)

    def _follow(self, following: bool) -> None:
        events = self.viewer.layers.events
        for emitter, callback in (
            (events.inserted, self._layer_added),
            (events.removing, self._use_canvas),
            (events.removed, self._layer_removed),
            (events.renamed, self._list_layers),
            (self.viewer.dims.events.order, self.view_changed),
            (self.viewer.dims.events.axis_labels, self.view_changed),
            (self.viewer.events.theme, self._restyle),
        ):
            emitter.disconnect(callback)
            if following:
                emitter.connect(callback, position="last")
        if following:
            self._restyle()
            self._list_layers()

    def _set_running(self, running: bool) -> None:
        if not running:
            self.needed = []
        self._steps.setEnabled(not running)
        self._actions.setVisible(not running)
        self._running.setVisible(running)

    def _layer_added(self, event: Any) -> None:
        wanted = self.is_input(event.value) and not self.worker.busy
        self._list_layers(None, *([event.value] if wanted else []))

    def _use_canvas(self, event: Any) -> None:
        # On removing a layer napari flushes its OpenGL commands into whichever context is
        # current. After a panel has repainted that is Qt's own, and the next drawing crashes.
        with suppress(AttributeError, RuntimeError):
            self.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _layer_removed(self, event: Any) -> None:
        if event.value in self.needed:
            # Tidying up must wait: napari may be about to remove more layers.
            self.worker.abort(f"Cancelled, because the layer “{event.value.name}” was removed.")
        self._list_layers()

    def _list_layers(self, event: Any = None, *preferred: Layer) -> None:
        images = list(filter(self.offers, reversed(self.viewer.layers)))
        self.image.offer(
            ((layer.name, layer) for layer in images),
            *preferred,
            self.image.value,
            *filter(self.is_input, images),
        )
        self.layers_changed()

    def _restyle(self, event: Any = None) -> None:
        theme = get_theme(self.viewer.theme)
        red, green, blue = theme.text.as_rgb_tuple()[:3]
        quiet = f"rgba({red}, {green}, {blue}, 175)"
        self.setStyleSheet(_STYLE.format(quiet=quiet, card=theme.foreground.as_hex()))


class _Scroller(QScrollArea):
    """As tall as its content where there is room, and never too narrow for it."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.setWidget(content)

    def sizeHint(self) -> QSize:
        content = self.widget()
        height = max(content.heightForWidth(self.viewport().width()), 0)
        return QSize(self.minimumSizeHint().width(), height + 2 * self.frameWidth())

    def minimumSizeHint(self) -> QSize:
        return QSize(self.fontMetrics().averageCharWidth() * 53, 120)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (event.Type.LayoutRequest, event.Type.Resize):
            self.updateGeometry()
        return bool(super().eventFilter(watched, event))
