"""Viewers, panels and a method to steer. The tests need a display, such as Xvfb's."""

import gc
import os
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication

from wavemend.plugin import Solver, SolverOptions, check_cancelled, option, register, unregister

PATIENCE = 120_000  # milliseconds; a first run compiles


def pytest_runtest_setup(item):
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("there is no display; run under xvfb-run")


@pytest.fixture(scope="session")
def open_viewer(qapp, tmp_path_factory):
    """Opens viewers of a small laptop's size, leaving the user's napari settings alone."""
    os.environ["NAPARI_CONFIG"] = str(tmp_path_factory.mktemp("napari") / "settings.yaml")
    import napari
    import npe2
    from napari.settings import get_settings

    npe2.PluginManager.instance().discover()
    get_settings()._config_path = None
    get_settings().reset()
    # Spares half a minute of compiling.
    get_settings().experimental.triangulation_backend = "pure_python"

    def opened():
        viewer = napari.Viewer()
        viewer.window.set_geometry(0, 0, 1366, 768)
        return viewer

    yield opened
    napari.Viewer.close_all()
    qapp.processEvents()
    gc.collect()


@pytest.fixture(scope="session")
def shared_viewer(open_viewer):
    yield open_viewer()
    gc.unfreeze()


@pytest.fixture
def on_screen(shared_viewer):
    """Makes ``viewer`` the real one, with its window and canvas."""
    # napari collects garbage whenever a layer is removed, which would take most of the time.
    gc.freeze()
    yield shared_viewer
    shared_viewer.window._qt_viewer.canvas.native.makeCurrent()  # see Panel._use_canvas
    shared_viewer.layers.clear()


@pytest.fixture
def viewer(request, open_viewer, qtbot):
    """napari's viewer without a window, ten times quicker, unless the test is `on_screen`."""
    from napari.components import ViewerModel
    from napari.settings import get_settings

    real = "on_screen" in request.fixturenames
    yield request.getfixturevalue("on_screen") if real else ViewerModel()
    get_settings().experimental.async_ = False


@pytest.fixture
def dock(viewer, qtbot):
    """Opens a panel, as the Plugins menu does if there is one."""
    from wavemend.gui.panels.experiment import ExperimentPanel
    from wavemend.gui.panels.restore import RestorePanel

    panels = []

    def docked(name):
        if hasattr(viewer, "window"):
            panels.append(viewer.window.add_plugin_dock_widget("wavemend", name)[1])
        else:
            panels.append({"Restore": RestorePanel, "Experiment": ExperimentPanel}[name](viewer))
            panels[-1].show()
        return panels[-1]

    yield docked
    viewer.layers.clear()
    for panel in panels:
        if hasattr(viewer, "window"):
            viewer.window.remove_dock_widget(panel)
        with qtbot.waitSignal(panel.destroyed):
            panel.deleteLater()


@pytest.fixture
def panel(dock):
    return dock("Restore")


@pytest.fixture
def press(qtbot, viewer):
    """Clicks a button of a panel, waits for the run, and returns the top layer."""

    def pressed(panel, button):
        button.click()
        qtbot.waitUntil(lambda: not panel.worker.busy, timeout=PATIENCE)
        return viewer.layers[-1]

    return pressed


@pytest.fixture
def restore(panel, press):
    """Restores with a quick method, and returns the result layer."""

    def restored(method="harmonic"):
        panel.methods.method.value = method
        press(panel, panel.restore_button)
        assert panel.message.text().startswith("Restored"), panel.message.text()
        return panel.viewer.layers.selection.active

    return restored


@pytest.fixture
def answer(panel, qtbot):
    """Presses a button that opens a dialog, fills that in, and returns what the user is told."""

    def answered(button, wait=True, **entries):
        button.click()
        dialog = panel.dialog
        for name, value in entries.items():
            assert dialog.fields[name].enabled
            dialog.fields[name].value = value
        dialog.accept()
        if dialog.isVisible():
            refusal = dialog.message.text()
            dialog.reject()
            return refusal
        qtbot.waitUntil(lambda: not (wait and panel.worker.busy), timeout=PATIENCE)
        return panel.message.text()

    return answered


@pytest.fixture
def drag(viewer, qtbot):
    """Drags the mouse over the canvas, through points of the world."""

    def dragged(*points):
        qtbot.wait(20)
        canvas, camera = viewer.window._qt_viewer.canvas.native, viewer.scene.camera
        offsets = (np.array(points) - camera.center[-2:]) * camera.zoom
        places = [QPointF(canvas.width() / 2 + x, canvas.height() / 2 + y) for y, x in offsets]
        kinds, left, none = QEvent.Type, Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        events = [(kinds.MouseButtonPress, places[0], left, left)]
        events += [(kinds.MouseMove, place, none, left) for place in places]
        for kind, place, *buttons in [*events, (kinds.MouseButtonRelease, places[-1], left, none)]:
            event = QMouseEvent(kind, place, place, *buttons, Qt.KeyboardModifier.NoModifier)
            QApplication.sendEvent(canvas, event)
            qtbot.wait(20)

    return dragged


@pytest.fixture
def run_python(viewer, panel, qapp):
    """Copies the panel's Python call, runs it as napari's console would, and returns the image."""

    def ran():
        panel.copy_button.click()
        names = {"viewer": viewer}
        exec(qapp.clipboard().text(), names)
        return np.asarray(names["restored"])

    return ran


class ProbeOptions(SolverOptions):
    rate: float = option(1e-4, "A <b>small</b> step.", above=0, maximum=5000)
    level: float | None = option(None, "What to fill with.")
    copies: int = option(2000, "A large count.", minimum=3, maximum=100_000, advanced=True)
    uncertainty: bool = option(False, "Give error bars.", advanced=True)
    guide: np.ndarray | None = option(None, "An image.", advanced=True)


@pytest.fixture
def probe():
    """A third party's method that goes on until it is released, and fails on request."""

    class Probe(Solver):
        """Fills with <i>one</i> grey."""

        name = "probe"
        reference = "A. Tester, Probing panels"
        Options = ProbeOptions
        dimensions = (2,)
        stops_itself = True
        release, ended = threading.Event(), threading.Event()
        error = seen = None

        def iterate(self, problem, regularizer):
            Probe.seen = self.options
            Probe.ended.clear()
            self.error_map = np.full(problem.shape, 0.1, np.float32)
            try:
                for step in range(1, 10**6):
                    check_cancelled()
                    yield np.full(problem.shape, 0.5 + 0.3 / step, np.float32)
                    if Probe.release.wait(0.05):
                        break
                if Probe.error is not None:
                    raise Probe.error
            finally:
                Probe.ended.set()

    register(Probe)
    yield Probe
    Probe.release.set()
    unregister(Probe)


@pytest.fixture
def picture():
    """A smooth 16-bit image with a black bar, and where that is."""
    rows, columns = np.mgrid[:48, :64]
    image = (2000 + 900 * np.sin(rows / 7) * np.cos(columns / 9)).astype(np.uint16)
    mask = np.zeros(image.shape, np.uint8)
    mask[20:24, 10:40] = 1
    image[mask > 0] = 0
    return image, mask
