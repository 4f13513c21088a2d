"""What counts as damage, results that go out of date, findings, and the same marks for a folder."""

import json
from dataclasses import fields

import numpy as np
import pytest
import tifffile

import wavemend
from wavemend.gui.panels.damage_picker import Mark
from wavemend.marking.keywords import Keywords


@pytest.fixture
def frames():
    """Noise in three frames, with two hot pixels in the first and a pair in the last."""
    image = np.random.default_rng(0).normal(1000, 10, (3, 64, 64)).astype(np.uint16)
    image[[0, 0, 2, 2], [10, 40, 50, 50], [20, 30, 8, 9]] = 5000
    return image


def test_only_the_panels_own_layers_are_ticked(viewer, panel, picture):
    viewer.add_image(picture[0])
    mask = panel.damage.mask_layer()
    others = [viewer.add_labels(0 * picture[1]), viewer.add_shapes(), viewer.add_points()]
    assert panel.damage.marks.chosen == [Mark(mask)]
    assert set(panel.damage.marks.values) == {*map(Mark, [mask, *others])}


@pytest.mark.usefixtures("on_screen")
def test_an_undone_stroke_is_not_saved_unasked(
    viewer, panel, qtbot, restore, drag, answer, picture, tmp_path
):
    viewer.add_image(picture[0])
    mask = panel.damage.paint()
    drag((8, 10), (8, 20))
    drag((30, 10), (30, 20))
    restore()
    told = panel.message.text()
    assert not mask.visible
    mask.undo()
    assert "Restore first" in answer(panel.save_button, output=tmp_path / "a.tif")
    qtbot.waitUntil(panel.stale.isVisible)
    assert panel.message.text() == "" and not any(tmp_path.iterdir())
    mask.redo()
    qtbot.waitUntil(lambda: panel.message.text() == told and not panel.stale.isVisible())
    panel.methods.method.value = "biharmonic"
    qtbot.waitUntil(panel.stale.isVisible)
    assert answer(panel.save_button, output=tmp_path / "a.tif", stale=True).startswith("Saved")


def test_one_more_stroke_solves_only_its_hole(viewer, panel, restore, picture):
    stack = np.stack([picture[0]] * 5)
    viewer.add_image(stack)
    mask = panel.damage.mask_layer()
    mask.data[:] = picture[1]
    restore().data[:, 21, 20] = 7  # a fill that is solved again loses this
    mask.paint((3, 40, 50), 1)
    expected = wavemend.inpaint(stack, mask.data, method="harmonic")
    touched = restore().data
    assert "Only the holes that changed" in panel.message.text()
    assert (touched[:, 21, 20] == 7).all()
    np.testing.assert_allclose(touched[:, 25:], expected[:, 25:], atol=1)
    np.testing.assert_array_equal(restore().data, expected)


@pytest.mark.usefixtures("on_screen")
def test_findings_are_visited_rejected_and_taken_to_a_folder(
    viewer, panel, press, restore, answer, frames, tmp_path
):
    (tmp_path / "day 2").mkdir()
    for name in ("a.tif", "day 2/a.tif"):
        tifffile.imwrite(
            tmp_path / name, frames, metadata={"axes": "TYX"}, photometric="minisblack"
        )
    viewer.open(tmp_path / "a.tif", plugin="wavemend", scale=(1, 2, 2))
    panel.damage.mask_layer().data[:, 30:33, 50:55] = 1
    panel.damage.fields["sensitivity"].value = "0.5"
    press(panel, panel.damage.find_button)
    bar = panel.damage.findings
    assert [bar.planes.itemText(n) for n in range(2)] == ["t 0: 2 findings", "t 2: 1 finding"]
    assert len(bar.rings.data) == 3 and not bar.reject_button.isEnabled()
    bar.previous_button.click()
    assert viewer.dims.point[0] == 2 and viewer.scene.camera.center[-2:] == (100, 16)
    bar.next_button.click()
    bar.reject_button.click()
    assert viewer.dims.point[0] == 0 and viewer.scene.camera.center[-2:] == (80, 60)
    assert bar.planes.currentText() == "t 0: 1 finding" and len(bar.rings.data) == 2
    result = restore()
    assert np.argwhere(result.data == 5000).tolist() == [[0, 10, 20]]

    panel.damage.fields["sensitivity"].value = "0.001"  # which has not been tried
    assert answer(panel.folder_button, subfolders=True, report=True).startswith("2 of 2 files")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "restored/a.tif"), result.data)
    report = json.loads((tmp_path / "restored/report.json").read_text())
    assert [each["filled"] for each in report["files"]] == [45 + 3, 45 + 4]
    assert tifffile.imread(tmp_path / "restored/day 2/a.tif").max() < 1100


def test_a_file_of_flags_is_placed_by_its_coordinates(
    viewer, panel, press, restore, run_python, picture, tmp_path
):
    def write(name, values, east):
        tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, east, 4e6, 0))]
        tifffile.imwrite(tmp_path / name, values, extratags=tags)
        return viewer.open(tmp_path / name, plugin="wavemend")[0]

    classes = np.full(picture[1].shape, 4, np.uint8)
    classes[:9], classes[-9:], classes[20:24, :30] = 5, 6, 9
    flags, scene = write("scl.tif", classes, 5e5 + 300), write("scene.tif", picture[0], 5e5)
    panel.damage.tick(Mark(flags))
    press(panel, panel.restore_button)
    assert "“Mask values" in panel.message.text() and len(viewer.layers) == 2
    panel.damage.fields["mask_values"].value = "9"
    panel.damage.mask_layer().data[40, 5] = 1
    land = np.zeros_like(classes)
    land[20:22, 10:12] = 1
    panel.damage.tick(Mark(viewer.add_labels(land, scale=scene.scale)), among="ignored")
    result = restore()
    expected = (picture[1] > 0) & (land == 0)
    expected[40, 5] = True
    np.testing.assert_array_equal(result.metadata["wavemend"]["mask"], expected)
    assert "placed by its coordinates" in panel.message.text()
    np.testing.assert_array_equal(run_python(), result.data)


def test_every_keyword_of_marking_has_a_field(viewer, panel, restore, picture):
    own = {"detect", "axes", "channel_axis", "spacing"}
    assert {each.name for each in fields(Keywords)} - own <= panel.damage.fields.keys()
    viewer.add_image(picture[0])
    panel.damage.fields["invert_mask"].value = True
    panel.damage.mask_layer().data[2:4, 2:4] = 1
    panel.damage.tick(Mark(viewer.add_labels(1 - picture[1])))
    panel.damage.fields["max_hole_size"].value = "100"
    assert np.argwhere(restore().metadata["wavemend"]["mask"]).tolist() == [
        [2, 2],
        [2, 3],
        [3, 2],
        [3, 3],
    ]


def test_dates_gaps_and_a_range_reach_the_fill(viewer, panel, restore, run_python):
    series = np.array([0, np.nan, 100, np.nan, np.nan, 50])[:, None, None] + np.zeros((6, 16, 16))
    series[..., 8:] += 1
    viewer.add_image(series)
    entries = {"positions": "0, 9, 10, 11, 12, 13", "max_gap": "1", "wrap": "X"}
    for name, text in (entries | {"valid_range": "0 80"}).items():
        panel.damage.fields[name].value = text
    result = restore("interpolation").data
    np.testing.assert_allclose(result[:, 3, 3], [0, 80, 100, np.nan, np.nan, 50])
    np.testing.assert_array_equal(run_python(), result)


def test_a_saved_file_has_its_history_and_its_errors(
    viewer, panel, restore, answer, picture, tmp_path
):
    fits = pytest.importorskip("astropy.io.fits")
    science = fits.ImageHDU(np.where(picture[1], np.nan, picture[0]), name="SCI")
    errors = fits.ImageHDU(np.full(picture[0].shape, 0.5), name="ERR")
    fits.HDUList([fits.PrimaryHDU(), science, errors]).writeto(tmp_path / "sky.fits")
    panel.image.value = viewer.open(tmp_path / "sky.fits", plugin="wavemend")[0]
    panel.methods.form.fields["uncertainty"].value = True
    bars = restore().metadata["wavemend"]["run"].result.uncertainty
    assert "ERR are stale" in answer(panel.save_button, save_uncertainty=False)
    assert "now in ERR" in answer(panel.save_button, update_errors=True, overwrite=True)
    with fits.open(tmp_path / "sky_restored.fits") as saved:
        np.testing.assert_allclose(saved["ERR"].data, np.where(picture[1], bars, 0.5))
        history = str([each.header.get("HISTORY") for each in saved])
    assert "filled 120 pixels of SCI with harmonic" in history
