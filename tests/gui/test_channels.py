"""Channels that napari has split, paint in some of them, and what Save keeps."""

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from napari.layers._layer_actions import _split_stack

import wavemend
from wavemend.gui.panels.damage_picker import Mark
from wavemend.gui.running.saving import saver


@pytest.fixture
def film(picture):
    """Two frames of two channels, all different, with axes TCYX."""
    return np.array([[picture[0] * (t + 1), picture[0] // (t + 2)] for t in range(2)])


def harmonic(image, mask, axis):
    return wavemend.inpaint(image, mask, method="harmonic", channel_axis=axis)


@pytest.mark.parametrize("way", ["channel_axis", "Split Stack"])
def test_split_channels_of_a_file_are_one_image(
    viewer, panel, restore, answer, film, picture, tmp_path, way
):
    path, axes = tmp_path / "cells.ome.tif", "TCYX" if way == "channel_axis" else "CTYX"
    details = {"axes": axes, "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    tifffile.imwrite(path, film, metadata=details | {"Channel": {"Name": ["DAPI", "GFP"]}})
    if way == "channel_axis":
        viewer.open(path, plugin="napari", channel_axis=1)
    else:
        viewer.open(path, plugin="napari")
        _split_stack(viewer.layers)
    panel.damage.mask_layer().data[:] = picture[1]
    restore()
    assert len(viewer.layers) == 5
    assert "Not kept" not in answer(panel.save_button)
    saved = wavemend.read(tmp_path / "cells_restored.ome.tif")
    np.testing.assert_array_equal(saved.data, harmonic(film, picture[1], axes.index("C")))
    assert (saved.axes, saved.spacing["X"], saved.channel_names) == (axes, 0.25, ("DAPI", "GFP"))


@pytest.mark.parametrize("lazy", [False, True])
def test_split_channels_of_an_array_are_saved_as_their_layers_lie(
    viewer, panel, restore, answer, film, picture, tmp_path, lazy
):
    place = {"scale": (2, 0.5, 0.5), "translate": (4, -7, 30), "units": ("um",) * 3}
    data = da.from_array(film) if lazy else film
    viewer.add_image(data, channel_axis=1, name=["DAPI", "GFP"], **place)
    panel.damage.mask_layer().data[:] = picture[1]
    restore()
    assert "Not kept" not in answer(panel.save_button, output=tmp_path / "a.ome.zarr")
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="r")
    np.testing.assert_array_equal(group["0"][:], harmonic(film, picture[1], 1).swapaxes(0, 1))
    steps = group.attrs["ome"]["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (steps[0]["scale"], steps[1]["translation"]) == ([1, 2, 0.5, 0.5], [0, 4, -7, 30])
    if lazy:
        return
    assert "where its pixels lie" in answer(panel.save_button, output=tmp_path / "a.ome.tif")

    viewer.layers.clear()
    layers = viewer.open(tmp_path / "a.ome.zarr", plugin="wavemend")
    assert [layer.name for layer in layers] == ["a DAPI", "a GFP"]
    assert layers[0].translate.tolist() == [4, -7, 30]
    for layer in layers:
        layer.translate = (4, 0, 31)
    with pytest.warns(wavemend.WavemendWarning, match="Not kept"):
        layers[0].save(str(tmp_path / "b.ome.zarr"), plugin="wavemend")
    assert viewer.open(tmp_path / "b.ome.zarr", plugin="wavemend")[1].translate.tolist() == [
        4,
        0,
        31,
    ]


def test_a_stack_that_was_split_before_the_panel_opened_spares_its_file(
    viewer, dock, film, tmp_path
):
    tifffile.imwrite(tmp_path / "a.tif", film, imagej=True, resolution=(4, 4))
    viewer.open(tmp_path / "a.tif", plugin="napari")
    _split_stack(viewer.layers)
    shown = dock("Restore").damage.markup().shown
    wishes = dict.fromkeys(["save_mask", "save_uncertainty", "report"], False)
    with pytest.raises(wavemend.InputError, match="original"):
        saver(None, shown, wishes | {"output": tmp_path / "a.tif", "overwrite": True})


def test_a_labelled_array_brings_its_dates_and_its_channels(viewer, panel, restore, picture):
    xarray = pytest.importorskip("xarray")
    series = np.array([0, np.nan, 100])[:, None, None] + picture[0]
    dates = np.array(["2020-01-01", "2020-01-10", "2020-01-11"], "M8[ns]")
    labelled = xarray.DataArray(series, {"time": dates}, ("time", "y", "x"))
    viewer.add_image(labelled)
    np.testing.assert_allclose(restore("interpolation").data[1], picture[0] + 90, atol=0.01)
    viewer.add_image(labelled, channel_axis=0)
    assert len(panel.damage.markup().arrays) == 3


def test_views_that_are_not_shown_as_channels_stay_apart(viewer, panel, film):
    viewer.add_image(film[0]), viewer.add_image(film[1])
    assert panel.damage.channels.values == []


def test_save_takes_the_layers_scale_and_names_what_is_lost(
    viewer, panel, restore, answer, picture, tmp_path
):
    tifffile.imwrite(tmp_path / "plain.tif", picture[0])
    (layer,) = viewer.open(tmp_path / "plain.tif", plugin="napari", scale=(3, 3), rotate=10)
    panel.damage.fields["missing_value"].value = "0"
    restore()
    layer.units = ("nm", "nm")
    assert "Not kept: the layer's rotation" in answer(panel.save_button)
    saved = wavemend.read(tmp_path / "plain_restored.ome.tif")
    assert saved.length("X", "nanometer") == pytest.approx(3)


@pytest.mark.usefixtures("on_screen")
def test_paint_and_bars_go_by_channel(viewer, panel, restore, press, drag, film, picture, qapp):
    noisy = film[0] + np.random.default_rng(0).normal(0, 5, film[0].shape)
    viewer.add_image(noisy, channel_axis=0, name=["DAPI", "GFP"])
    panel.damage.paint_button.click()
    dapi, _ = panel.damage.channels.menu.actions()
    dapi.trigger()
    drag((8, 10), (8, 20))
    in_gfp = viewer.layers["damage in GFP"].data > 0
    dapi.trigger()
    drag((40, 40), (40, 50))
    in_both = viewer.layers["DAPI damage"].data > 0
    assert in_gfp.any() and in_both.any() and len(viewer.layers) == 4
    panel.methods.form.fields["uncertainty"].value = True
    restore()
    mask = np.array([in_both, in_both | in_gfp])
    expected = wavemend.restore(noisy, mask, method="harmonic", channel_axis=0, uncertainty=True)
    for channel, name in enumerate(["DAPI", "GFP"]):
        np.testing.assert_array_equal(
            viewer.layers[f"{name} restored"].data, expected.image[channel]
        )
        bars = viewer.layers[f"{name} uncertainty"].data
        np.testing.assert_array_equal(bars, expected.uncertainty[channel])

    cells = np.zeros(picture[0].shape, np.int32)
    cells[2:14, 5:25], cells[28:33, 5:10] = 4, 9
    viewer.add_labels(cells)
    press(panel, panel.measure_button)
    table = panel.dialog.columns
    assert (table["label"], table["channel"]) == ([4, 4, 9, 9], ["DAPI", "GFP"] * 2)
    assert table["filled share"] == [0, in_gfp[cells == 4].mean(), 0, 0]
    assert table["mean"][1] == pytest.approx(expected.image[1][cells == 4].mean())
    spread = np.std([expected.draw(seed)[1][cells == 4].mean() for seed in range(100, 140)])
    assert table["error"] == [0, pytest.approx(spread, rel=0.4), 0, 0]
    panel.dialog.copy_button.click()
    assert qapp.clipboard().text().splitlines()[2].startswith("4\tGFP\t240\t")
    panel.dialog.close()


def test_more_channels_than_colours_and_one_lost_plane(viewer, panel, restore, picture):
    stack = np.array([[picture[0] + 9.0 * c + t for t in range(3)] for c in range(8)])
    layers = viewer.add_image(stack, channel_axis=0)
    for action in panel.damage.channels.menu.actions()[:-1]:
        action.trigger()
    viewer.dims.set_point(0, 1)
    panel.damage.plane_button.click()
    panel.damage.tick(Mark(viewer.add_points([(2, 5, 6)], size=1)))
    expected = np.zeros(stack.shape, bool)
    expected[7, 1] = expected[:, 2, 5, 6] = True
    markup = panel.damage.markup()
    assert len(markup.arrays) == len(layers)
    np.testing.assert_array_equal(markup.arguments()["mask"], expected)


def test_a_damaged_stack_of_channels_is_repaired_by_a_method_for_pixels(
    viewer, restore, film, tmp_path
):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, film, metadata={"axes": "TCYX"}, compression="zlib", rowsperstrip=8)
    with tifffile.TiffFile(path) as file, path.open("r+b") as raw:
        raw.seek(file.pages[3].dataoffsets[1])
        raw.write(bytes(20))
    *_, damage = viewer.open(path, plugin="wavemend")
    assert damage.data[1, 8:16].all() and damage.data.astype(bool).sum() == 8 * 64
    expected = wavemend.repair(path, method="harmonic").image
    np.testing.assert_array_equal(restore().data, expected[:, 1])
