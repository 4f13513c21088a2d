"""Runs that are watched, cancelled, pulled from under or that fail."""

import numpy as np
import pytest

from tests.gui.conftest import PATIENCE


@pytest.fixture
def running(probe, viewer, panel, qtbot, picture):
    """The live layer of a run that goes on until the probe is released."""
    viewer.add_image(picture[0], name="cells")
    panel.damage.paint_button.click()
    viewer.layers[-1].data[:] = picture[1]
    qtbot.waitUntil(lambda: "missing" in panel.damage.share.text())
    panel.methods.method.value = "probe"
    panel.restore_button.click()
    qtbot.waitUntil(lambda: viewer.layers[-1].data[21, 20] > 1, timeout=PATIENCE)
    return viewer.layers["cells restored"]


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_the_image_improves_live_from_the_mask_at_the_start(
    running, probe, viewer, panel, qtbot, picture
):
    first = running.data[21, 20]
    viewer.layers["cells damage"].data[:10] = 1
    qtbot.waitUntil(lambda: running.data[21, 20] < first, timeout=PATIENCE)
    assert panel.progress.value() > 0 and panel.plot.isVisible()
    assert not panel.image.isEnabled()
    probe.release.set()
    qtbot.waitUntil(lambda: not panel.worker.busy, timeout=PATIENCE)
    assert viewer.layers[-1] is running
    np.testing.assert_array_equal(running.data != picture[0], picture[1])


@pytest.mark.usefixtures("on_screen")
def test_cancel_then_run_again(running, probe, viewer, panel, qtbot, restore):
    panel.cancel_button.click()
    assert names(viewer) == ["cells", "cells damage"]
    assert panel.message.text() == "Cancelled."
    qtbot.waitUntil(probe.ended.is_set, timeout=PATIENCE)
    assert restore().name == "cells restored"


def test_a_cancelled_touch_up_leaves_the_last_result(probe, viewer, panel, qtbot, restore, picture):
    viewer.add_image(picture[0])
    panel.damage.fields["missing_value"].value = "0"
    result = restore()
    finished = result.data
    panel.methods.method.value = "probe"
    panel.restore_button.click()
    qtbot.waitUntil(lambda: result.data is not finished, timeout=PATIENCE)
    panel.cancel_button.click()
    assert result in viewer.layers and result.data is finished and panel.save_button.isEnabled()


@pytest.mark.usefixtures("on_screen")
def test_fail_then_run_again(running, probe, viewer, panel, qtbot, restore):
    probe.error = RuntimeError("no <b>luck</b>")
    probe.release.set()
    qtbot.waitUntil(lambda: not panel.worker.busy, timeout=PATIENCE)
    assert panel.message.text() == "The run failed with RuntimeError: no <b>luck</b>."
    assert panel.message.textFormat().name == "PlainText"
    assert names(viewer) == ["cells", "cells damage"]
    assert restore().name == "cells restored"


def test_a_method_that_exits_is_a_failure_like_any(running, probe, panel, qtbot):
    probe.error = SystemExit()
    probe.release.set()
    qtbot.waitUntil(lambda: panel.message.text() == "The run failed with SystemExit.")


@pytest.mark.parametrize("name", ["cells", "cells restored"])
def test_removing_a_layer_ends_the_run(running, probe, viewer, panel, qtbot, name):
    viewer.layers.remove(name)
    qtbot.waitUntil(probe.ended.is_set, timeout=PATIENCE)
    qtbot.waitUntil(lambda: not panel.worker.busy)
    assert "cells restored" not in viewer.layers
    assert "was removed" in panel.message.text()


@pytest.mark.usefixtures("on_screen")
def test_deleting_all_layers_at_once(running, probe, viewer, panel, qtbot):
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    qtbot.waitUntil(probe.ended.is_set, timeout=PATIENCE)
    qtbot.waitUntil(lambda: not panel.worker.busy)
    assert not viewer.layers


def test_removing_the_mask_does_not_end_the_run(running, probe, viewer, panel, qtbot):
    viewer.layers.remove("cells damage")
    probe.release.set()
    qtbot.waitUntil(lambda: not panel.worker.busy, timeout=PATIENCE)
    assert names(viewer) == ["cells", "cells restored"]


@pytest.mark.parametrize("what", ["panel", "viewer"])
@pytest.mark.usefixtures("on_screen")
def test_closing_ends_the_run(probe, open_viewer, viewer, qtbot, picture, what):
    viewer = open_viewer() if what == "viewer" else viewer
    dock, panel = viewer.window.add_plugin_dock_widget("wavemend", "Restore")
    viewer.add_image(picture[0])
    panel.damage.fields["missing_value"].value = "0"
    panel.methods.method.value = "probe"
    panel.restore_button.click()
    qtbot.waitUntil(lambda: viewer.layers[-1].data[21, 20] > 1, timeout=PATIENCE)
    if what == "viewer":
        viewer.close()
    else:
        dock.destroyOnClose()
    qtbot.waitUntil(probe.ended.is_set, timeout=5000)
    assert len(viewer.layers) == (what == "panel")
