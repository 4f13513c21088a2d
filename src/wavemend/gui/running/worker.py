"""Work on another thread, watched from the GUI thread.

The worker never touches Qt or napari. It leaves its news in a `Mailbox`, which a timer reads,
so nothing is ever delivered to a panel that has closed. napari's own workers are not used,
since they lose a ``RuntimeError`` and can only stop between yields.
"""

import atexit
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from qtpy.compat import isalive
from qtpy.QtCore import QObject, QTimer

from wavemend import Cancelled, Progress
from wavemend.core.progress import cancelled_by
from wavemend.gui.running.phrasing import sentence

_POLL_MILLISECONDS = 30
#: Pictures of a run come no faster than this, and cost it at most a tenth of its time.
_FRAME_SECONDS, _FRAME_SHARE = 0.25, 0.1


class _Stop(threading.Event):
    """An event that also counts as set once Qt has destroyed its owner.

    A slot on ``destroyed`` would crash when the garbage collector is what destroys the owner.
    """

    def __init__(self, owner: QObject) -> None:
        super().__init__()
        self._owner = owner

    def is_set(self) -> bool:
        return super().is_set() or not isalive(self._owner)


class Mailbox:
    """What a worker and the GUI thread share."""

    def __init__(self, cancel: threading.Event) -> None:
        self.cancel = cancel
        self.fraction = 0.0
        #: What the worker is doing, in a few words.
        self.stage = ""
        #: The largest change of each iteration, over the planes.
        self.changes: dict[int, float] = {}
        #: Things to show while the work goes on.
        self.parcels: deque[Any] = deque()
        self._next_frame = time.monotonic() + _FRAME_SECONDS

    def report(self, progress: Progress) -> None:
        """Note how far a run has come."""
        self.fraction = progress.fraction
        if progress.iteration and progress.change > 0:
            known = self.changes.get(progress.iteration, 0.0)
            self.changes[progress.iteration] = max(known, progress.change)

    def advance(self, share: float) -> None:
        """Note how far work without iterations has come."""
        self.fraction = share

    def send_frame(self, frame: Callable[[], Any]) -> None:
        """Make and pass on a picture, if one is due and the last has been shown."""
        began = time.monotonic()
        if began >= self._next_frame and not self.parcels:
            self.parcels.append(frame())
            ended = time.monotonic()
            self._next_frame = ended + max(_FRAME_SECONDS, (ended - began) / _FRAME_SHARE)


class Worker(QObject):
    """Runs one piece of work at a time, and calls back on the GUI thread."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread: _WorkThread | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether work is under way whose outcome is still wanted."""
        return self._thread is not None

    def start(
        self,
        work: Callable[[Mailbox], Any],
        done: Callable[[Any], None],
        failed: Callable[[str], None],
        watch: Callable[[Mailbox], None] = lambda _: None,
    ) -> None:
        """Drop any earlier work, and begin ``work``. ``failed`` gets a sentence."""
        self.cancel()
        self._thread, self._callbacks = (
            _WorkThread(work, Mailbox(_Stop(self))),
            (done, failed, watch),
        )
        self._thread.start()
        self._timer.start()

    def cancel(self) -> None:
        """Ask the work to stop. None of its callbacks is called after this."""
        if self._thread is not None:
            self._thread.mailbox.cancel.set()
            self._thread = None

    def abort(self, reason: str) -> None:
        """Ask the work to stop, and let it fail with ``reason`` from the event loop."""
        if self._thread is not None:
            self._thread.mailbox.cancel.set()
            self._thread.reason = reason

    def _poll(self) -> None:
        thread = self._thread
        if thread is None:
            self._timer.stop()
            return
        done, failed, watch = self._callbacks
        try:
            if thread.reason:
                raise Cancelled(thread.reason)
            ended = not thread.is_alive()
            watch(thread.mailbox)
            if not ended or self._thread is not thread:
                return
            self._thread = None
            if thread.error is None:
                done(thread.value)
            else:
                failed(sentence(thread.error))
        except Exception as error:
            self.cancel()
            failed(sentence(error))


class _WorkThread(threading.Thread):
    def __init__(self, work: Callable[[Mailbox], Any], mailbox: Mailbox) -> None:
        super().__init__(name="wavemend-panel", daemon=True)
        self.work, self.mailbox = work, mailbox
        self.reason = ""
        self.value: Any = None
        self.error: BaseException | None = None

    def run(self) -> None:
        try:
            with cancelled_by(self.mailbox.cancel):
                self.value = self.work(self.mailbox)
        except BaseException as error:  # a plugin may even call sys.exit
            self.error = error


@atexit.register
def _wind_down() -> None:
    """Give runs the time to remove what they have half written."""
    for thread in threading.enumerate():
        if isinstance(thread, _WorkThread):
            thread.mailbox.cancel.set()
            thread.join(5)
