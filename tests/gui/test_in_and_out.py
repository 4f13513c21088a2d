"""From File ▸ Open to a saved file or folder, against the command and the formats' libraries."""

import json

import numpy as np
import pytest
import tifffile

import wavemend
from tests.gui.conftest import PATIENCE
from wavemend.gui.layers import opening
from wavemend.gui.running import saving
from wavemend.io.reading import formats

GEO = [
    (33550, "d", 3, (30, 30, 0)),
    (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)),
    (42113, "s", 0, "-9999"),
]


@pytest.fixture
def terrain(tmp_path, picture):
    """A GeoTIFF with a void."""
    heights = np.where(picture[1], -9999, picture[0] // 10).astype(np.int16)
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "dem.tif", heights, extratags=GEO)
    return tmp_path / "in" / "dem.tif"


@pytest.fixture
def film(tmp_path, picture):
    """A time series in two named channels."""
    frames = np.stack([[picture[0] * t, picture[0] // 2] for t in (1, 2, 3)])
    details = {"axes": "TCYX", "TimeIncrement": 2.5, "Channel": {"Name": ["DAPI", "GFP"]}}
    details |= {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    tifffile.imwrite(tmp_path / "film.ome.tif", frames, metadata=details)
    return tmp_path / "film.ome.tif"


def test_the_manifest_covers_every_format(open_viewer):
    import npe2

    plugin = npe2.PluginManager.instance().get_manifest("wavemend").contributions
    read = {pattern[1:] for reader in plugin.readers for pattern in reader.filename_patterns}
    for found in formats():
        assert set(found.suffixes) <= read
        if found.name in ("PNG", "JPEG"):  # which are taken only if they are damaged
            assert f"*{found.suffixes[0]}" not in plugin.readers[0].filename_patterns
        else:
            assert not found.writable or found.suffixes[0] in plugin.writers[0].filename_extensions


@pytest.mark.parametrize("way", ["wavemend", "napari", "on disk"])
def test_nodata_is_filled_as_the_command_fills_it(
    viewer, panel, restore, answer, terrain, tmp_path, monkeypatch, way
):
    monkeypatch.setattr(opening, "_MOST_BYTES", 0 if way == "on disk" else 1 << 20)
    image, *gaps = viewer.open(terrain, plugin="napari" if way == "napari" else "wavemend")
    assert isinstance(image.data, np.ndarray) == (way != "on disk")
    if way != "napari":
        assert image.contrast_limits[0] > 100 and image.scale.tolist() == [30, 30]
        np.testing.assert_array_equal(gaps[0].data, tifffile.imread(terrain) == -9999)
    wavemend.inpaint_file(terrain, tmp_path / "command.tif", method="harmonic")
    expected = tifffile.imread(tmp_path / "command.tif")
    np.testing.assert_array_equal(restore().data, expected)
    assert expected.min() > 100 and not any(layer.visible for layer in gaps)

    assert answer(panel.save_button).startswith("Saved")
    with tifffile.TiffFile(terrain.with_name("dem_restored.tif")) as saved:
        np.testing.assert_array_equal(saved.asarray(), expected)
        assert [saved.pages[0].tags[code].value for code, *_ in GEO] == [tag[3] for tag in GEO]
    assert "Replace files that exist" in answer(panel.save_button)
    assert "original" in answer(panel.save_button, output=terrain, overwrite=True)


def test_a_large_image_with_one_damaged_patch_gives_the_commands_pixels(
    viewer, panel, restore, tmp_path, monkeypatch
):
    rows, columns = np.ogrid[:1100, :4200]
    image = (2000 + 900 * np.sin(rows / 7) * np.cos(columns / 9)).astype(np.uint16)
    image[700:760:12, 3100:3160] = 0
    tifffile.imwrite(tmp_path / "wide.tif", image, tile=(256, 256))
    report = wavemend.inpaint_file(
        tmp_path / "wide.tif", tmp_path / "command.zarr", missing_value=0, effort="fast"
    )
    for most in (1 << 30, 0):
        monkeypatch.setattr(opening, "_MOST_BYTES", most)
        viewer.open(tmp_path / "wide.tif", plugin="wavemend")
        panel.damage.fields["missing_value"].value = "0"
        panel.methods.form.fields["effort"].value = "fast"
        result = restore("auto")
        np.testing.assert_array_equal(result.data, wavemend.read(report.output).data)
        assert result.metadata["wavemend"]["estimated_error"] == report.estimated_error


def test_channels_time_and_pixel_size_go_in_and_out(
    probe, viewer, panel, restore, answer, run_python, film, tmp_path, picture
):
    dapi, gfp = viewer.open(film, plugin="wavemend")
    assert (dapi.name, gfp.name, gfp.axis_labels) == ("film DAPI", "film GFP", ("t", "y", "x"))
    assert gfp.scale.tolist() == [2.5, 0.25, 0.25]
    assert list(map(str, gfp.units)) == ["second", "micrometer", "micrometer"]
    panel.damage.mask_layer().data[:] = picture[1]
    panel.image.value = dapi
    restore()
    wavemend.inpaint_file(film, tmp_path / "command.ome.tif", picture[1], method="harmonic")
    expected = tifffile.imread(tmp_path / "command.ome.tif")
    results = [viewer.layers[f"{layer.name} restored"] for layer in (dapi, gfp)]
    np.testing.assert_array_equal(np.stack([layer.data for layer in results], 1), expected)
    np.testing.assert_array_equal(run_python(), expected)

    viewer.layers.selection = results
    viewer.layers.save(str(tmp_path / "menu.ome.tif"), selected=True, plugin="wavemend")
    answer(panel.save_button, output=tmp_path / "button.ome.tif")
    for name in ("menu", "button"):
        with tifffile.TiffFile(tmp_path / f"{name}.ome.tif") as saved:
            np.testing.assert_array_equal(saved.asarray(), expected)
            pixels = tifffile.xml2dict(saved.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["SizeT"], pixels["PhysicalSizeX"], pixels["TimeIncrement"]) == (3, 0.25, 2.5)
        assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]

    probe.release.set()
    panel.methods.method.value = "probe"
    panel.methods.form.fields["uncertainty"].value = True
    restore("probe")
    answer(panel.save_button, output=tmp_path / "all.tif", save_mask=True, report=True)
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "all_mask.tif"), [picture[1] * 255] * 3
    )
    bars = wavemend.read(tmp_path / "all_uncertainty.tif")
    assert (bars.axes, bars.spacing["X"]) == ("TCYX", 0.25)
    np.testing.assert_array_equal(bars.data[1, 1] > 0, picture[1])
    (entry,) = json.loads((tmp_path / "all_report.json").read_text())["files"]
    assert (entry["method"], entry["filled"]) == ("probe", 3 * picture[1].sum())


def test_a_layer_from_nowhere_is_saved_with_its_own_axes(viewer, picture, tmp_path):
    place = {"scale": (3, 0.5, 0.5), "units": ("s", "um", "um"), "axis_labels": ("t", "y", "x")}
    layer = viewer.add_image(np.stack([picture[0]] * 2), **place)
    layer.save(str(tmp_path / "a.ome.tif"), plugin="wavemend")
    saved = wavemend.read(tmp_path / "a.ome.tif")
    assert (saved.axes, saved.spacing) == ("TYX", {"T": 3, "Y": 0.5, "X": 0.5})


def test_a_volume_in_another_order_of_axes(viewer, panel, restore, answer, picture, tmp_path):
    nibabel = pytest.importorskip("nibabel")
    volume = np.stack([picture[0] + 100.0 * z for z in range(5)]).T
    volume[30:34, 5:9, 2] = np.nan
    nibabel.Nifti1Image(volume, np.diag([1, 1, 3, 1.0])).to_filename(tmp_path / "head.nii.gz")
    (layer,) = viewer.open(tmp_path / "head.nii.gz", plugin="wavemend")
    assert (layer.name, layer.data.shape, layer.scale.tolist()) == ("head", (5, 48, 64), [3, 1, 1])
    panel.third_axis.setCurrentText("as a volume along z")
    restore()
    answer(panel.save_button)
    keywords = {"method": "harmonic", "axes": "ZYX"}
    wavemend.inpaint_file(tmp_path / "head.nii.gz", tmp_path / "command.nii", **keywords)
    ours, theirs = (nibabel.load(tmp_path / n) for n in ("head_restored.nii.gz", "command.nii"))
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())


def test_stores_and_wide_planes_stay_on_disk_as_pyramids(viewer, tmp_path, monkeypatch):
    stack = np.arange(3 * 20 * 1100, dtype=np.uint16).reshape(3, 20, 1100)
    spacing, units = {"Z": 2.0, "Y": 0.5, "X": 0.5}, dict.fromkeys("ZYX", "micrometer")
    monkeypatch.setattr(opening, "_MOST_BYTES", 1000)
    monkeypatch.setattr(opening, "_LONGEST_PLANE", 1024)
    for name in ("a.ome.tif", "b.ome.zarr"):
        wavemend.write(
            tmp_path / name, wavemend.Image(stack, axes="ZYX", spacing=spacing, units=units)
        )
        (layer,) = viewer.open(tmp_path / name, plugin="wavemend")
        assert (layer.name, layer.scale.tolist(), layer.multiscale) == (
            name[0],
            [2, 0.5, 0.5],
            True,
        )
        assert not isinstance(layer.data[0], np.ndarray)
        np.testing.assert_array_equal(layer.data[0], stack)
    assert opening.image_reader(str(tmp_path)) is None


def test_classes_keep_their_colours_and_are_not_averaged(viewer, panel, restore, tmp_path):
    classes = np.repeat(np.array([[10, 200]], np.uint8), 12, 1).repeat(24, 0)
    table = np.zeros((3, 256), np.uint16)
    table[1, 200] = 65535
    tifffile.imwrite(tmp_path / "cover.tif", classes, photometric="palette", colormap=table)
    (layer,) = viewer.open(tmp_path / "cover.tif", plugin="wavemend")
    assert layer.colormap.map(np.array([200.5 / 256])).tolist() == [[0, 1, 0, 1]]
    panel.damage.mask_layer().data[8:16, 8:16] = 1
    assert set(np.unique(restore("auto").data)) == {10, 200}


def test_a_folder_gets_the_same_settings(viewer, panel, answer, terrain, tmp_path):
    other = tifffile.imread(terrain)[::-1].copy()
    other[5, 5] = 30000
    tifffile.imwrite(terrain.with_name("other.tif"), other, extratags=GEO)
    terrain.with_name("broken.tif").write_bytes(b"II*\0")
    viewer.open(terrain, plugin="wavemend")
    mask = panel.damage.mask_layer().data
    mask[40:43, 40:43] = 1
    panel.damage.fields["grow"].value = 1
    panel.methods.method.value = "harmonic"
    told = answer(panel.folder_button, detect=True, save_mask=True, report=True)
    assert told.startswith("2 of 3 files restored") and "broken.tif" in told
    keywords = {"method": "harmonic", "grow": 1, "detect": panel.damage.detectors.chosen}
    wavemend.inpaint_file(terrain.with_name("other.tif"), tmp_path / "one.tif", mask, **keywords)
    output = terrain.with_name("restored")
    np.testing.assert_array_equal(
        *map(tifffile.imread, (output / "other.tif", tmp_path / "one.tif"))
    )
    assert tifffile.imread(output / "mask" / "other_mask.tif")[[5, 41], [5, 41]].all()
    assert len(json.loads((output / "report.json").read_text())["files"]) == 3
    assert "Replace files that exist" in answer(panel.folder_button)
    assert "never replaced" in answer(panel.folder_button, output=terrain.parent, overwrite=True)


def test_a_folder_shows_progress_and_is_cancelled(probe, viewer, panel, qtbot, answer, terrain):
    viewer.open(terrain, plugin="wavemend")
    panel.methods.method.value = "probe"
    answer(panel.folder_button, wait=False)
    qtbot.waitUntil(lambda: panel.progress.value() > 0, timeout=PATIENCE)
    panel.cancel_button.click()
    qtbot.waitUntil(probe.ended.is_set, timeout=PATIENCE)
    assert not list(terrain.parent.glob("restored/*"))


def test_saving_one_of_several_images_says_so(viewer, panel, restore, answer, picture, tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    chip = np.where(picture[1], np.nan, picture[0])
    chips = [fits.ImageHDU(chip, name=name) for name in ("LEFT", "RIGHT")]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(tmp_path / "sky.fits")
    layers = viewer.open(tmp_path / "sky.fits", plugin="wavemend")
    assert [layer.name for layer in layers] == ["sky LEFT", "sky RIGHT"]
    restore()
    assert "Only part RIGHT is restored" in answer(panel.save_button)
    saved = [fits.getdata(tmp_path / "sky_restored.fits", name) for name in ("LEFT", "RIGHT")]
    assert [np.isnan(each).any() for each in saved] == [True, False]


def test_a_layer_split_off_keeps_the_meaning_of_its_values(viewer, panel, restore, terrain):
    from napari.layers.utils.stack_utils import stack_to_images

    heights = tifffile.imread(terrain)
    tifffile.imwrite(terrain, np.stack([heights] * 9), extratags=GEO, planarconfig="separate")
    image, _ = viewer.open(terrain, plugin="wavemend")
    viewer.add_layer(stack_to_images(image, 0)[4])
    assert restore().data.min() > 100


def test_a_folder_of_large_files_takes_the_painted_mask(
    viewer, panel, answer, terrain, monkeypatch
):
    monkeypatch.setattr(opening, "_MOST_BYTES", 0)
    viewer.open(terrain, plugin="wavemend")
    panel.damage.mask_layer().data[40:43, 40:43] = 1
    panel.methods.method.value = "harmonic"
    assert answer(panel.folder_button, save_mask=True, report=True).startswith("1 of 1 file")
    assert tifffile.imread(terrain.parent / "restored/mask/dem_mask.tif")[41, 41]


def test_one_channel_from_another_reader_never_replaces_its_file(
    viewer, panel, restore, answer, film, picture, monkeypatch
):
    before = film.read_bytes()
    first, second = viewer.open(film, plugin="napari", channel_axis=1)
    panel.image.value = first
    panel.damage.mask_layer().data[:] = picture[1]
    restore()
    assert "original" in answer(panel.save_button, output=film, overwrite=True)
    second.metadata.clear()
    monkeypatch.setattr(saving, "current_viewer", lambda: viewer)
    with pytest.raises(wavemend.InputError, match="original"):
        saving.write_layers(str(film), [second.as_layer_data_tuple()])
    assert film.read_bytes() == before
