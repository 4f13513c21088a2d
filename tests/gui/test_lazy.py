"""Dask and multiscale layers: nothing is read early, and results are at full resolution."""

import threading

import dask.array as da
import numpy as np
import pytest
import zarr
from napari.settings import get_settings

import wavemend
from tests.gui.conftest import PATIENCE
from wavemend.gui.layers import painting
from wavemend.gui.panels.damage_picker import Mark


class Watched:
    """An array that notes which of its planes are read."""

    def __init__(self, array):
        self.array, self.reads = array, []
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, box):
        part = self.array[box]
        self.reads += np.unique(np.arange(len(self.array))[box[0]]).tolist() if part.size else []
        return part

    def lazily(self, chunks):
        return da.from_array(self, chunks, name=False)


@pytest.fixture
def slide():
    """An RGB ramp of two tiles by two, with a black square across their corner."""
    rows, columns = np.mgrid[:1500, :1500].astype(np.float32)
    whole = np.stack([20 + rows / 8, 20 + columns / 8, 240 - rows / 8], -1).astype(np.uint8)
    damaged = whole.copy()
    damaged[1016:1032, 1016:1032] = 0
    return whole, [da.from_array(damaged[::n, ::n], (500, 500, 3), name=False) for n in (1, 4)]


@pytest.mark.usefixtures("on_screen")
def test_a_stack_is_solved_as_viewed(viewer, panel, qtbot, restore, picture, run_python):
    image = np.stack([picture[0] * n for n in range(1, 7)])
    source = Watched(image)
    viewer.add_image(source.lazily((1, 24, 32)), contrast_limits=(0, 9000), cache=False)
    viewer.dims.set_point(0, 2)
    source.reads.clear()
    panel.damage.fields["missing_value"].value = "0"
    panel.damage.fields["grow"].value = 1
    qtbot.waitUntil(lambda: "Not counted" in panel.damage.share.text())
    assert source.reads == []

    result = restore()
    qtbot.waitUntil(lambda: all(layer.loaded for layer in viewer.layers), timeout=PATIENCE)
    assert isinstance(result.data, da.Array) and set(source.reads) == {2}
    source.reads.clear()
    result.data[2].compute()
    assert source.reads == []
    viewer.dims.set_point(0, 4)
    qtbot.waitUntil(lambda: result.loaded, timeout=PATIENCE)
    assert set(source.reads) == {4}

    mask = wavemend.make_mask(image, missing_value=0, grow=1).mask
    expected = wavemend.inpaint(image, mask, method="harmonic")
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_array_equal(run_python(), expected)


@pytest.mark.usefixtures("on_screen")
def test_a_pyramid_is_painted_on_and_solved_at_full_resolution(
    viewer, panel, restore, slide, qtbot
):
    whole, levels = slide
    source = viewer.add_image(levels, multiscale=True, rgb=True, scale=(0.5, 0.5))
    panel.damage.paint_button.click()
    viewer.layers[-1].data[1016:1032, 1016:1032] = 1
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 100, 100), 8
    result = restore()
    qtbot.waitUntil(lambda: result.data_level == 0)
    assert result.multiscale and result.rgb and result.data.shapes == source.data.shapes
    assert all(isinstance(level, da.Array) for level in result.data)
    np.testing.assert_allclose(
        result.data[0][1000:1050, 1000:1050], whole[1000:1050, 1000:1050], atol=1
    )
    np.testing.assert_allclose(result.data[1], whole[::4, ::4], atol=1)


def test_a_preview_of_a_pyramid_is_at_full_resolution(viewer, panel, press, slide):
    whole, levels = slide
    viewer.add_image(levels, multiscale=True, rgb=True)
    panel.damage.fields["missing_value"].value = "0"
    panel.methods.method.value = "harmonic"
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 1024, 1024), 10
    preview = press(panel, panel.preview_button)
    (top, left), (rows, columns, _) = preview.translate.astype(int), preview.data.shape
    assert top < 1016 < 1032 < top + rows < 1100
    np.testing.assert_allclose(preview.data, whole[top : top + rows, left : left + columns], atol=1)


def test_a_pyramid_goes_straight_to_ome_zarr(viewer, panel, restore, slide, answer, tmp_path):
    whole, levels = slide
    viewer.add_image(levels, multiscale=True, rgb=True, scale=(0.5, 0.5), units="um")
    square = [[(508, 508), (515.5, 515.5)]]
    panel.damage.tick(Mark(viewer.add_shapes(square, shape_type="rectangle", units="um")))
    restore()
    answer(panel.save_button, output=tmp_path / "slide.ome.zarr", save_mask=True)
    assert wavemend.read(tmp_path / "slide_mask.tif").data.sum() == 255 * 16 * 16
    group = zarr.open_group(tmp_path / "slide.ome.zarr", mode="r")
    np.testing.assert_allclose(np.moveaxis(group["0"][:], 0, -1), whole, atol=1)
    pyramid = group.attrs["ome"]["multiscales"][0]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 0.5, 0.5]
    assert pyramid["axes"][-1]["unit"] == "micrometer"
    assert "exists" in answer(panel.save_button, output=tmp_path / "slide.ome.zarr")


def test_a_volume_goes_to_plain_zarr(viewer, panel, restore, picture, answer, tmp_path):
    image = np.stack([picture[0] + 1.0] * 4)
    image[2, :9, :9] = np.nan
    viewer.add_image(zarr.array(image))
    panel.third_axis.value = 0
    restore()
    answer(panel.save_button, output=tmp_path / "volume.zarr")
    expected = wavemend.inpaint(image, method="harmonic", axes=(0, 1, 2))
    np.testing.assert_allclose(zarr.open_array(tmp_path / "volume.zarr")[:], expected)


@pytest.fixture
def slow_stack(probe, viewer, panel, restore, picture):
    """A lazy result of which one plane is solved. The others wait for the probe's release."""
    viewer.add_image(da.from_array(np.stack([picture[0]] * 4), (1, 48, 64)))
    viewer.dims.set_point(0, 0)
    panel.damage.fields["missing_value"].value = "0"
    probe.release.set()
    result = restore("probe")
    probe.release.clear()
    probe.seen = None
    return result


@pytest.mark.usefixtures("on_screen")
def test_moving_over_a_result_does_not_hold_the_viewer(slow_stack, probe, viewer, qtbot, tmp_path):
    # Should the viewer wait after all, the test fails instead of hanging.
    (rescue := threading.Timer(20, probe.release.set)).start()
    viewer.dims.set_point(0, 3)
    qtbot.waitUntil(lambda: probe.seen is not None, timeout=PATIENCE)
    rescue.cancel()
    assert not slow_stack.loaded
    probe.release.set()
    qtbot.waitUntil(lambda: slow_stack.loaded, timeout=PATIENCE)
    assert slow_stack.get_value((3, 21, 20)) > 0
    get_settings().save(tmp_path / "settings.yaml")
    assert "async" not in (tmp_path / "settings.yaml").read_text()


def test_cancel_leaves_no_store_and_a_working_result(
    slow_stack, probe, panel, qtbot, answer, tmp_path
):
    answer(panel.save_button, wait=False, output=tmp_path / "out.zarr")
    qtbot.waitUntil(lambda: probe.seen is not None, timeout=PATIENCE)
    assert any(tmp_path.iterdir())
    panel.cancel_button.click()
    qtbot.waitUntil(lambda: not any(tmp_path.iterdir()), timeout=PATIENCE)
    probe.release.set()
    assert np.asarray(slow_stack.data).all()


def test_paint_over_a_huge_stack_is_sparse_and_copied(viewer, panel, restore):
    image = da.ones((3000, 512, 512), dtype=np.uint8, chunks=(1, 512, 512))
    viewer.add_image(image)
    viewer.dims.set_point(0, 7)
    panel.damage.paint_button.click()
    labels = viewer.layers[-1]
    labels.paint((7, 100, 100), 1)
    assert labels.data.nbytes_stored() < 10_000
    mask = restore().metadata["wavemend"]["mask"]
    painted = labels.data[7] > 0
    labels.paint((7, 300, 300), 1)
    assert painted.any()
    np.testing.assert_array_equal(mask[7], painted)


def test_paint_over_a_huge_pyramid_is_coarser(viewer, panel, restore, slide, monkeypatch):
    monkeypatch.setattr(painting, "_LONGEST_SIDE", 400)
    viewer.add_image(slide[1], multiscale=True, rgb=True, scale=(2, 3), rotate=30)
    panel.damage.paint_button.click()
    assert viewer.layers[-1].data.shape == (375, 375)
    viewer.layers[-1].data[254:258, 254:258] = 1
    mask = restore().metadata["wavemend"]["mask"][1000:1050, 1000:1050]
    np.testing.assert_array_equal(mask, slide[1][0][1000:1050, 1000:1050] == 0)
