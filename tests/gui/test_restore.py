"""The Restore panel: marking, restoring and what comes of it."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from scipy import ndimage

import wavemend
from wavemend.gui.panels.damage_picker import Mark
from wavemend.gui.running.phrasing import figure

PLACE = {
    "scale": (2.0, 0.5, 0.5),
    "translate": (4.0, -7.0, 3.0),
    "rotate": 20,
    "shear": (0.0, 0.0, 0.1),
    "affine": np.array([[1, 0, 0, 0], [0, 1.5, 0, 6], [0, 0, 1.5, -2], [0, 0, 0, 1.0]]),
    "units": ("um",) * 3,
    "axis_labels": ("z", "y", "x"),
}


def harmonic(image, mask, **keywords):
    return wavemend.inpaint(image, mask, method="harmonic", **keywords)


def mark(viewer, panel, mask, **keywords):
    layer = viewer.add_labels(mask, **keywords)
    panel.damage.tick(Mark(layer))
    return layer


@pytest.mark.usefixtures("on_screen")
def test_paint_with_the_mouse_and_restore(viewer, panel, qtbot, press, picture, run_python):
    image = picture[0].copy()
    source = viewer.add_image(image, name="it's <b>cells</b>", colormap="green", gamma=0.7)
    source.contrast_limits = (500, 2500)
    qtbot.waitUntil(lambda: panel.damage.paint_button.property("tone") == "next")
    assert panel.methods.method.value == "auto"

    panel.damage.paint_button.click()
    labels = viewer.layers.selection.active
    assert labels.mode == "paint"
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center() + QPoint(5, 5))
    assert labels.data[24, 32] == 1
    labels.data_setitem(np.nonzero(picture[1]), 1)
    share = f"{100 * labels.data.mean():.3g}% of the pixels are missing."
    qtbot.waitUntil(lambda: panel.damage.share.text() == share)
    assert panel.restore_button.property("tone") == "next"

    result = press(panel, panel.restore_button)
    expected = wavemend.solve(wavemend.Problem.from_pixels(picture[0], labels.data))
    np.testing.assert_array_equal(result.data, expected.image)
    np.testing.assert_array_equal(run_python(), expected.image)
    np.testing.assert_array_equal(image, picture[0])
    assert result.name == "it's <b>cells</b> restored"
    assert (result.colormap.name, result.gamma) == ("green", 0.7)
    assert result.contrast_limits == [500, 2500]
    assert result.metadata["wavemend"]["settings"] == expected.settings
    assert f"auto ({expected.settings['choice']})" in panel.message.text()
    if expected.estimated_error is not None:
        assert f"Estimated error: {figure(expected.estimated_error)}" in panel.message.text()
    assert panel.image.value is source

    panel.damage.paint_button.click()
    assert viewer.layers[-1] is labels and labels.visible and len(viewer.layers) == 3


def test_the_share_follows_undo(viewer, panel, qtbot, picture):
    viewer.add_image(picture[0])
    panel.damage.paint_button.click()
    viewer.layers[-1].paint((10, 10), 1)
    qtbot.waitUntil(lambda: "missing" in panel.damage.share.text())
    viewer.layers[-1].undo()
    qtbot.waitUntil(lambda: panel.damage.share.text() == "Nothing is marked yet.")


@pytest.mark.usefixtures("on_screen")
def test_rgb(viewer, panel, restore, picture, run_python):
    image = np.stack([picture[0] // n for n in (12, 20, 30)], -1).astype(np.uint8)
    viewer.add_image(image, rgb=True)
    mark(viewer, panel, picture[1])
    result = restore()
    assert result.rgb
    np.testing.assert_array_equal(result.data, harmonic(image, picture[1], channel_axis=-1))
    np.testing.assert_array_equal(run_python(), result.data)


def test_a_stack_three_pixels_wide_is_not_taken_for_rgb(viewer, panel, restore):
    image = np.random.default_rng(0).random((6, 8, 3))
    image[2, 3, 1] = np.nan
    viewer.add_image(image, rgb=False)
    result = restore()
    assert not result.rgb
    np.testing.assert_allclose(result.data[2], harmonic(image[2], None))


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.usefixtures("on_screen")
def test_a_placed_stack(viewer, panel, restore, picture, run_python, dimensions):
    image = np.stack([picture[0] + 100 * z for z in range(5)])
    source = viewer.add_image(image, **PLACE)
    panel.damage.paint_button.click()
    labels = viewer.layers[-1]
    labels.data[2] = picture[1]
    panel.third_axis.value = 0 if dimensions == 3 else None
    result = restore()
    keywords = {} if dimensions == 2 else {"axes": (0, 1, 2), "spacing": (2, 0.75, 0.75)}
    plain = harmonic(image, labels.data, **keywords)
    # The shear lengthens the steps along one axis a little.
    np.testing.assert_allclose(result.data, plain, atol=3)
    np.testing.assert_array_equal(run_python(), result.data)
    for layer in (labels, result):
        np.testing.assert_allclose(layer.data_to_world((3, 9, 5)), source.data_to_world((3, 9, 5)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)


def test_planes_are_those_on_screen(viewer, panel, restore):
    image = np.random.default_rng(0).random((9, 10, 11))
    image[4, 5, 6] = np.nan
    viewer.add_image(image)
    viewer.dims.order = (1, 0, 2)
    np.testing.assert_allclose(restore().data[:, 5], harmonic(image[:, 5], None))


def test_one_planes_marks_for_all(viewer, panel, restore, picture, run_python):
    image = np.stack([picture[0]] * 3)
    viewer.add_image(image)
    mark(viewer, panel, np.stack([0 * picture[1], picture[1], 0 * picture[1]]))
    panel.damage.fields["every_plane"].value = True
    result = restore()
    np.testing.assert_array_equal(result.data, harmonic(image, picture[1]))
    np.testing.assert_array_equal(run_python(), result.data)


def test_a_value_with_growth(viewer, panel, qtbot, restore, picture, run_python):
    viewer.add_image(picture[0])
    panel.damage.fields["missing_value"].value = "0,5"
    qtbot.waitUntil(lambda: "comma" in panel.damage.share.text())
    panel.damage.fields["missing_value"].value = " 0 "
    panel.damage.fields["grow"].value = 1
    result = restore()
    grown = ndimage.binary_dilation(picture[1])
    np.testing.assert_array_equal(result.metadata["wavemend"]["mask"], grown)
    np.testing.assert_array_equal(result.data, harmonic(picture[0], grown))
    np.testing.assert_array_equal(run_python(), result.data)


def test_shapes_drawn_over_a_scaled_image(viewer, panel, restore, picture, run_python):
    viewer.add_image(picture[0], scale=(2, 2), translate=(100, 0))
    panel.damage.tick(Mark(viewer.add_shapes([[(140, 20), (146, 78)]], shape_type="rectangle")))
    result = restore()
    np.testing.assert_array_equal(result.data, harmonic(*picture))
    np.testing.assert_array_equal(run_python(), result.data)


@pytest.mark.usefixtures("on_screen")
def test_preview_solves_the_view_and_gives_way(viewer, panel, press, restore, picture):
    image, mask = (np.tile(array, (2, 6, 6)) for array in picture)
    source = viewer.add_image(image, scale=(1, 2, 2))
    mark(viewer, panel, mask, scale=(1, 2, 2))
    viewer.dims.set_point(0, 1)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 2 * 118, 2 * 152), 6
    panel.methods.method.value = "harmonic"
    press(panel, panel.preview_button)
    preview = press(panel, panel.preview_button)
    assert len(viewer.layers) == 3

    plane, top, left = np.round(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    _, height, width = preview.data.shape
    assert (plane, len(preview.data)) == (1, 1)
    np.testing.assert_allclose((top + height / 2, left + width / 2), (118, 152), atol=1.5)
    np.testing.assert_allclose((height, width), np.array(viewer.canvas.size) / 12, atol=2)
    whole = restore().data
    assert preview not in viewer.layers
    part = whole[1, top : top + height, left : left + width]
    np.testing.assert_allclose(preview.data[0], part, atol=2)

    viewer.scene.camera.center = (0, -5000, -5000)
    press(panel, panel.preview_button)
    assert "is not in view" in panel.message.text()


def test_an_additive_source_does_not_shine_through(viewer, panel, restore, picture):
    source = viewer.add_image(picture[0], blending="additive")
    mark(viewer, panel, picture[1])
    result = restore()
    assert result.blending == "additive" and not source.visible
    result.visible = False
    assert source.visible
    assert restore().visible and not source.visible
    viewer.layers.remove(result)
    assert source.visible


def test_nothing_marked_and_all_marked(viewer, panel, press, picture):
    assert not panel.restore_button.isEnabled()
    viewer.add_image(picture[0])
    press(panel, panel.restore_button)
    assert panel.message.text().startswith("Nothing is marked")
    mark(viewer, panel, np.ones_like(picture[1]))
    press(panel, panel.restore_button)
    assert panel.message.text().startswith("Every pixel is missing")
    assert len(viewer.layers) == 2


def test_the_lists_follow_the_layers(viewer, panel, picture):
    first, second = viewer.add_image(picture[0]), viewer.add_image(picture[0])
    labels = mark(viewer, panel, picture[1])
    labels.name = "dust"
    assert (panel.image.value, panel.damage.marks.shown_text()) == (second, "dust")
    panel.image.value = first
    assert panel.damage.marks.chosen == []
    viewer.layers.remove(first)
    assert (panel.image.value, panel.damage.marks.chosen) == (second, [Mark(labels)])
    viewer.layers.remove(labels)
    assert panel.damage.marks.chosen == []


def test_a_run_that_removes_no_layer_spares_napari_a_rebuild(
    viewer, panel, restore, picture, monkeypatch
):
    viewer.add_image(picture[0])
    mark(viewer, panel, picture[1].astype(np.uint8))
    layers, batches = type(viewer.layers), []
    batched = layers.batched_update
    monkeypatch.setattr(layers, "batched_update", lambda self: batches.append(1) or batched(self))
    restore()
    assert (len(viewer.layers), batches) == (3, [])
