"""Touching up and finding the damage, with the mouse in a real viewer."""

import dask.array as da
import numpy as np
import pytest

import wavemend
from wavemend.gui.layers import painting
from wavemend.gui.layers.placing import read_box
from wavemend.gui.panels.damage_picker import Mark
from wavemend.gui.running.phrasing import figure, in_controls


@pytest.fixture
def sky():
    """Noise with bright hot pixels, and a row of fainter ones."""
    image = np.random.default_rng(0).normal(1000, 10, (96, 96)).astype(np.uint16)
    image[[20, 40, 70], [30, 60, 20]] = 5000
    image[85, 8:88:8] = 1000 + np.arange(35, 85, 5)
    return image


@pytest.mark.usefixtures("on_screen")
def test_touching_up_keeps_one_mask_and_one_result(viewer, panel, restore, drag, picture):
    image = picture[0].copy()
    source = viewer.add_image(image, name="cells")
    panel.damage.fields["missing_value"].value = "0"
    for row in (8, 32, 42):
        image[row, 10:50] = 9000
    for row in (8, 32):
        panel.damage.paint_button.click()
        drag((row, 9), (row, 30), (row, 50))
        result = restore()
        assert result.data[row].max() < 3000
        if row == 8:
            panel.keep_button.click()
    assert [layer.name for layer in viewer.layers if layer.visible] == ["cells", "cells restored"]

    viewer.window._qt_viewer.layerButtons.newShapesButton.click()
    shapes = viewer.layers[-1]
    shapes.mode = "add_rectangle"
    drag((41, 9), (42, 30), (43, 50))
    panel.damage.tick(Mark(shapes))
    assert panel.damage.marks.shown_text() == f"{shapes.name} + cells damage"
    assert restore() is result and len(viewer.layers) == 5
    assert 1000 < result.data.min() < result.data.max() < 3000
    kept = viewer.layers["cells restored copy"].data
    assert kept[8].max() < 3000 < kept[32].max()

    result.visible = False
    assert [layer for layer in viewer.layers if layer.visible] == [source]
    assert source.data[8, 20] == 9000


def test_a_reopened_panel_goes_on_with_the_mask_and_the_result(viewer, panel, dock, press, picture):
    viewer.add_image(picture[0])
    panel.damage.mask_layer().data[:] = picture[1]
    panel.methods.method.value = "harmonic"
    result = press(panel, panel.restore_button)
    again = dock("Restore")
    again.methods.method.value = "biharmonic"
    assert press(again, again.restore_button) is result and len(viewer.layers) == 3
    np.testing.assert_array_equal(result.data, wavemend.inpaint(*picture, method="biharmonic"))


def test_the_text_and_the_marks_belong_to_their_image(viewer, panel, restore, picture):
    first = viewer.add_image(picture[0])
    panel.damage.fields["missing_value"].value = "0"
    restore()
    text = panel.message.text()
    viewer.add_image(picture[0] + 1)
    assert (panel.message.text(), panel.damage.fields["missing_value"].value) == ("", "")
    assert not panel.save_button.isEnabled()
    panel.image.value = first
    assert (panel.message.text(), panel.damage.fields["missing_value"].value) == (text, "0")


@pytest.mark.usefixtures("on_screen")
def test_findings_are_corrected_by_brush(viewer, panel, press, restore, drag, sky):
    viewer.add_image(sky)
    mask = press(panel, panel.damage.find_button)
    found = wavemend.detect(sky, panel.damage.detectors.chosen)
    np.testing.assert_array_equal(mask.data > 0, found)
    assert found[20, 30] and f"Found {found.sum()} spots" in panel.message.text()

    drag((55, 40), (55, 45))
    mask.mode = "erase"
    drag((20, 30), (20, 30))
    counts = []
    for sensitivity in ("2", "0.3"):
        panel.damage.fields["sensitivity"].value = sensitivity
        assert press(panel, panel.damage.find_button) is mask
        assert mask.data[55, 42] and mask.data[40, 60] and not mask.data[20, 30]
        counts.append(np.count_nonzero(mask.data[85]))
    assert counts[0] > counts[1]
    result = restore().data
    assert result[20, 30] == 5000 and result[40, 60] < 1100


@pytest.mark.parametrize("lazy", [False, True])
def test_a_finding_stays_in_its_channel(viewer, panel, press, restore, sky, lazy):
    image = np.random.default_rng(1).normal(1000, 10, (2, 96, 96, 3)).astype(np.uint16)
    image[1, ..., 1] = sky
    viewer.add_image(da.from_array(image) if lazy else image, rgb=True)
    press(panel, panel.damage.find_button)
    keywords = {"detect": panel.damage.detectors.chosen, "channel_axis": -1}
    expected = wavemend.restore(image, method="harmonic", **keywords)
    assert expected.filled[1, 20, 30].tolist() == [False, True, False]
    # A plain compute would borrow the dask cache of napari's drawing thread, and race with it.
    np.testing.assert_array_equal(read_box(restore().data, ()), expected.image)


@pytest.mark.usefixtures("on_screen")
def test_the_uncertainty_is_a_layer_with_a_colour_bar(probe, viewer, panel, restore, picture):
    probe.release.set()
    viewer.add_image(picture[0], name="cells")
    panel.damage.fields["missing_value"].value = "0"
    assert panel.methods.form.fields["texture"].native.isVisibleTo(panel)
    panel.methods.method.value = "probe"
    panel.methods.form.fields["uncertainty"].value = True
    for _ in range(2):
        restore("probe")
    expected = wavemend.restore(*picture, method="probe", uncertainty=True).uncertainty
    layer = viewer.layers["cells uncertainty"]
    np.testing.assert_array_equal(layer.data, expected)
    assert layer.colorbar.visible and layer.contrast_limits == pytest.approx([0, expected.max()])
    assert len(viewer.layers) == 3 and layer not in panel.image.values
    restore()
    assert layer not in viewer.layers


def test_the_third_axis_is_named_and_chosen(viewer, panel, restore):
    image = np.random.default_rng(0).random((4, 5, 10, 11))
    image[2, 2, 5, 6] = np.nan
    viewer.add_image(image, axis_labels=("time", "z", "y", "x"))
    choice = panel.third_axis
    for text, axis in (("as a volume along time", 0), ("as a volume along z", 1)):
        choice.setCurrentText(text)
        expected = wavemend.inpaint(image, method="harmonic", axes=(axis, 2, 3))
        np.testing.assert_array_equal(restore().data, expected)
    viewer.dims.order = (0, 2, 1, 3)
    assert choice.itemText(2) == "as a volume along y"


@pytest.mark.parametrize(
    ("said", "meant"),
    [
        (["Try a lower {sensitivity=}."], "Try a lower “Sensitivity”."),
        (["For more, raise {max_iterations=}."], "For more, raise “Max iterations”."),
        (['To hide them, {texture="copy"} helps.'], "To hide them, “Texture: copy” helps."),
        (["It exists.", "Use {overwrite=True}."], "It exists. Use “Replace files that exist”."),
        (["It covers 80%.", "If it is wrong, give {tile=}."], "It covers 80%."),
        (["Cannot read {path}."], "Cannot read scan noise=3.tif."),
    ],
)
def test_advice_names_the_panels_controls(said, meant):
    assert in_controls(wavemend.Note("any", *said, path="scan noise=3.tif")) == meant


def test_figures_are_written_out():
    figures = [figure(value) for value in (2041.7, 123456, 8.812, 0.00012345, 3e-17)]
    assert figures == ["2,040", "123,000", "8.81", "0.000123", "3e-17"]


def test_a_preview_draws_on_the_planes_around(viewer, panel, press, picture):
    film = np.stack([picture[0] + 100.0 * t for t in range(7)])
    truth, film[3] = film[3].copy(), np.nan
    film[2, :4, :4] = np.nan
    viewer.add_image(film)
    preview = press(panel, panel.preview_button)
    np.testing.assert_allclose(preview.data[0, 8:], truth[8:], atol=20)


def test_findings_go_into_the_sparse_mask_of_a_pyramid(viewer, panel, press, sky, monkeypatch):
    monkeypatch.setattr(painting, "_MOST_DENSE", 0)
    monkeypatch.setattr(painting, "_LONGEST_SIDE", 48)
    viewer.add_image([sky, sky[::2, ::2]], multiscale=True)
    mask = press(panel, panel.damage.find_button)
    found = wavemend.detect(sky, panel.damage.detectors.chosen)
    np.testing.assert_array_equal(mask.data[:] > 0, found.reshape(48, 2, 48, 2).any((1, 3)))


def test_a_kept_copy_is_saved_as_it_was(viewer, panel, restore, answer, picture, tmp_path):
    viewer.add_image(picture[0], name="cells")
    panel.damage.fields["missing_value"].value = "0"
    first = restore().data
    panel.keep_button.click()
    assert (restore("biharmonic").data != first).any()
    panel.image.value = viewer.layers["cells restored copy"]
    answer(panel.save_button, output=tmp_path / "kept.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "kept.npy"), first)


def test_a_search_that_finds_nothing_says_so(viewer, panel, press):
    viewer.add_image(np.random.default_rng(0).normal(1000, 10, (64, 64)))
    assert not press(panel, panel.damage.find_button).data.any()
    assert panel.message.text().startswith("No damage was found")


def test_a_ticked_detector_shows_its_options(viewer, panel, press, sky):
    viewer.add_image(sky)
    damage = panel.damage
    assert list(damage.detector_form.fields) == ["fwhm"]
    for action in damage.detectors.menu.actions():
        action.setChecked(action.text() in ("spikes", "dust"))
    damage.detector_form.fields["polarity"].value = "dark"
    damage.detector_form.fields["fwhm"].value = "2"
    mask = press(panel, damage.find_button)
    assert damage.search().items() >= {("polarity", "dark"), ("fwhm", 2.0)}
    found = wavemend.detect(sky, ("spikes", "dust"), polarity="dark", fwhm=2)
    np.testing.assert_array_equal(mask.data > 0, found)
    assert "% of the signal" in panel.message.text()
