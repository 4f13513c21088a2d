"""The Experiment panel."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import wavemend
from tests.gui.conftest import PATIENCE
from tests.gui.test_form import cut_off
from wavemend.experiments.compare import Outcome

ORIGINAL = data.camera()[100:164, 200:264]


@pytest.fixture
def experiment(dock):
    return dock("Experiment")


def tick(panel, *names):
    for row in range(panel.methods.count()):
        item = panel.methods.item(row)
        if item.flags() & Qt.ItemFlag.ItemIsUserCheckable:
            item.setCheckState(Qt.CheckState(2 if item.text() in names else 0))


def rows(panel):
    table = panel.table
    cells = ([table.item(r, c).text() for c in range(4)] for r in range(table.rowCount()))
    return {name: rest for name, *rest in cells}


def test_pixels_of_the_plane_in_view_are_scored(viewer, experiment, press):
    viewer.add_image(np.stack([ORIGINAL.T, ORIGINAL]), name="stack", scale=(5, 2, 2))
    viewer.dims.set_point(0, 5)
    experiment.form.fields["pixels"].value = "0.25"
    tick(experiment, "harmonic", "biharmonic")
    press(experiment, experiment.compare_button)
    press(experiment, experiment.compare_button)
    assert len(viewer.layers) == 5
    lost = viewer.layers["stack lost"].data
    assert lost.mean() == 0.25
    np.testing.assert_array_equal(viewer.layers["stack damaged"].data, ORIGINAL * (1 - lost))
    for name in ("harmonic", "biharmonic"):
        layer = viewer.layers[f"stack {name}"]
        np.testing.assert_array_equal(layer.data, wavemend.inpaint(ORIGINAL, lost, method=name))
        assert layer.scale.tolist() == [2, 2]
        psnr, ssim, time = rows(experiment)[name]
        assert psnr == f"{peak_signal_noise_ratio(ORIGINAL, layer.data):.2f}"
        assert ssim == f"{structural_similarity(ORIGINAL, layer.data):.3f}"
        assert time.endswith(" s")
    experiment.table.selectRow(list(rows(experiment)).index("harmonic"))
    assert viewer.layers["stack harmonic"].visible
    assert not viewer.layers["stack biharmonic"].visible


@pytest.mark.usefixtures("on_screen")
def test_losses_painted_on_coefficients(viewer, experiment, press, qtbot):
    viewer.add_image(ORIGINAL, name="x")
    experiment.domain.value = True
    fields = experiment.form.fields
    assert "db4" in fields["transform"].choices and "framelet" not in fields["transform"].choices
    fields["transform"].value, fields["levels"].value = "haar", 2
    fields["coefficients"].value, fields["bands"].value = "0", "HL1"
    lost = press(experiment, experiment.paint_button)
    assert lost.mode == "paint" and lost.data[:32, 32:].all() and lost.data.sum() == 32 * 32
    haar = wavemend.get_transform("haar", levels=2)
    coefficients = haar.forward(ORIGINAL)
    np.testing.assert_allclose(viewer.layers["x coefficients"].data, coefficients)

    lost.brush_size = 3
    lost.paint((5, 5), 1)
    lost.paint((10, 40), 0)
    damaged = np.clip(haar.inverse(coefficients * (lost.data == 0)), 0, 255)
    qtbot.waitUntil(lambda: np.abs(viewer.layers["x damaged"].data - damaged).max() < 0.51)
    tick(experiment, "apdhg")
    result = press(experiment, experiment.compare_button)
    expected = wavemend.inpaint_coefficients(
        coefficients, lost.data, transform=haar, method="apdhg"
    )
    np.testing.assert_allclose(result.data, np.clip(expected, 0, 255), atol=0.51)
    qtbot.waitUntil(lambda: not cut_off(experiment))
    assert viewer.window.geometry()[2:] == (1366, 768)

    press(experiment, experiment.apply_button)
    assert lost in viewer.layers and result not in viewer.layers


def test_only_methods_that_fit_the_transform(viewer, experiment):
    def offered():
        return {experiment.methods.item(row).text() for row in range(experiment.methods.count())}

    assert "harmonic" in offered()
    experiment.domain.value = True
    biorthogonal = offered()
    experiment.form.fields["transform"].value = "haar"
    assert "harmonic" not in biorthogonal and offered() > biorthogonal


def test_noisy_colour_with_a_method_that_fails(probe, viewer, dock, press):
    probe.error = RuntimeError("no luck")
    probe.release.set()
    viewer.add_image(data.astronaut()[:48, :48], name="x")
    experiment = dock("Experiment")
    experiment.form.fields["noise"].value = "10"
    tick(experiment, "probe", "harmonic")
    result = press(experiment, experiment.compare_button)
    assert (result.name, result.rgb, result.data.dtype) == ("x harmonic", True, np.uint8)
    assert result.metadata["wavemend"]["settings"]["noise"] == 10
    assert rows(experiment)["probe"][0] == "failed"
    assert "probe: RuntimeError: no luck" in experiment.message.text()


def test_a_wrong_band_then_cancel(probe, viewer, experiment, press, qtbot):
    viewer.add_image(ORIGINAL, name="x")
    experiment.domain.value = True
    experiment.form.fields["bands"].value = "HX9"
    press(experiment, experiment.apply_button)
    assert "There is no band 'HX9'" in experiment.message.text() and len(viewer.layers) == 1
    experiment.domain.value = False
    tick(experiment, "probe")
    experiment.compare_button.click()
    qtbot.waitUntil(lambda: probe.seen is not None, timeout=PATIENCE)
    experiment.cancel_button.click()
    qtbot.waitUntil(probe.ended.is_set, timeout=PATIENCE)
    assert [layer.name for layer in viewer.layers] == ["x", "x damaged", "x lost"]


def test_a_method_that_is_far_from_converging_is_marked(viewer, experiment, press, monkeypatch):
    monkeypatch.setattr(Outcome, "unfinished", True)
    viewer.add_image(ORIGINAL)
    tick(experiment, "harmonic")
    press(experiment, experiment.compare_button)
    assert list(rows(experiment)) == ["damaged", "harmonic (unfinished)"]
