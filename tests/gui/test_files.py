"""Samples, readers, the manifest and ``wavemend gui``."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr
from typer.testing import CliRunner

import wavemend
from tests.salvaging.files import jpeg, spliced
from wavemend.cli.app import build_app
from wavemend.experiments.damage import DamageRecipe
from wavemend.gui.layers.opening import coefficient_reader, picture_reader
from wavemend.io.coefficients import write_coefficients
from wavemend.io.damage import DamageCode

ROOT = Path(__file__).resolve().parents[2]
FACE = data.astronaut()[64:160, 176:272]


def test_the_pixel_sample_is_ready_to_restore(viewer, panel, restore):
    image, _ = viewer.open_sample("wavemend", "dead-pixels-and-scratches")
    original = data.immunohistochemistry()
    assert psnr(original, restore().data) > psnr(original, image.data) + 15


def test_the_coefficient_sample_is_ready_to_restore(viewer, panel, restore):
    unrestored, *_ = viewer.open_sample("wavemend", "lost-coefficients")
    assert "harmonic" not in panel.methods.method.values
    assert not panel.preview_button.isEnabled()
    assert psnr(data.camera(), restore("apdhg").data) > psnr(data.camera(), unrestored.data) + 10


@pytest.mark.parametrize("own_losses", [False, True])
def test_a_coefficient_file(viewer, panel, restore, run_python, tmp_path, own_losses):
    problem = DamageRecipe(coefficients=0.2, transform="db2", levels=2, noise=2).apply(FACE)
    keywords = {"transform": "db2", "levels": 2, "noise": 2, "channel_axis": -1}
    lost = problem.lost & [True, True, not own_losses]
    write_coefficients(
        tmp_path / "face.npz", wavemend.Problem.from_coefficients(problem.samples, lost, **keywords)
    )
    viewer.open(tmp_path / "face.npz", plugin="wavemend")
    result = restore("apdhg")
    expected = wavemend.inpaint_coefficients(problem.samples, lost, method="apdhg", **keywords)
    np.testing.assert_allclose(result.data, np.moveaxis(expected, -1, 0 if own_losses else -1))
    np.testing.assert_allclose(run_python(), result.data)
    assert (result.name, result.rgb) == ("face restored", not own_losses)


def test_other_npz_files_are_declined_and_broken_ones_explained(tmp_path):
    np.savez(tmp_path / "other.npz", image=FACE)
    assert coefficient_reader(str(tmp_path / "other.npz")) is None
    broken = tmp_path / "broken.npz"
    broken.write_bytes((tmp_path / "other.npz").read_bytes()[:500])
    with pytest.raises(wavemend.InputError, match="cut short"):
        coefficient_reader(str(broken))(str(broken))


def test_a_broken_jpeg2000_file(viewer, panel, restore, run_python, tmp_path):
    PIL.Image.fromarray(FACE).save(tmp_path / "whole.jp2", tile_size=(48, 48), num_resolutions=3)
    stream = (tmp_path / "whole.jp2").read_bytes()
    (whole,) = viewer.open(tmp_path / "whole.jp2", plugin="wavemend")
    np.testing.assert_array_equal(whole.data, FACE)

    (tmp_path / "cut.jp2").write_bytes(stream[: len(stream) * 5 // 8])
    image, damage = viewer.open(tmp_path / "cut.jp2", plugin="wavemend")
    expected = wavemend.repair(tmp_path / "cut.jp2", method="apdhg")
    assert image.rgb and expected.damage.map.any()
    np.testing.assert_array_equal(damage.data, expected.damage.map)
    assert panel.image.value is image and "harmonic" not in panel.methods.method.values
    np.testing.assert_array_equal(restore("apdhg").data, expected.image)
    np.testing.assert_array_equal(run_python(), expected.image)

    (entry,) = (a for a in panel.damage.marks.menu.actions() if a.text().startswith("no data in"))
    entry.trigger()
    repaired = wavemend.repair(tmp_path / "cut.jp2").image
    filled = wavemend.inpaint(repaired, damage.data == DamageCode.NO_DATA, method="harmonic")
    np.testing.assert_array_equal(restore().data, filled)
    np.testing.assert_array_equal(run_python(), filled)


@pytest.mark.usefixtures("on_screen")
def test_the_command_opens_its_file_with_both_panels(viewer, monkeypatch, tmp_path):
    import napari

    monkeypatch.setattr(napari, "Viewer", lambda **_: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    tifffile.imwrite(tmp_path / "face.tif", FACE)
    assert CliRunner().invoke(build_app(), ["gui", str(tmp_path / "face.tif")]).exit_code == 0
    panels = list(viewer.window.dock_widgets.values())
    assert [type(panel).__name__ for panel in panels] == ["RestorePanel", "ExperimentPanel"]
    np.testing.assert_array_equal(panels[0].image.value.data, FACE)
    for panel in panels:
        viewer.window.remove_dock_widget(panel)

    missing = CliRunner().invoke(build_app(), ["gui", str(tmp_path / "none.tif")])
    assert missing.exit_code == 1 and "No such file" in missing.output


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_the_command_without_a_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    result = CliRunner().invoke(build_app(), ["gui"])
    assert result.exit_code == 1 and "no display" in result.output


def test_the_manifest_of_a_built_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    script = (
        "import sys, npe2, npe2.manifest.utils as utils\n"
        "manifest = npe2.PluginManifest.from_distribution('wavemend')\n"
        "print(manifest._source_file)\n"
        "for command in manifest.contributions.commands:\n"
        "    print(sys.modules[utils.import_python_name(command.python_name).__module__].__file__)"
    )
    found = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": str(site)},
        cwd=tmp_path,
        check=True,
        capture_output=True,
        text=True,
    ).stdout.splitlines()
    assert len(found) == 10 and all(Path(file).is_relative_to(site) for file in found)


def test_a_layer_that_the_first_release_made_is_understood(viewer, panel, restore, tmp_path):
    PIL.Image.fromarray(FACE[..., :2]).save(tmp_path / "cut.jp2", num_resolutions=3)
    stream = (tmp_path / "cut.jp2").read_bytes()
    (tmp_path / "cut.jp2").write_bytes(stream[: len(stream) * 5 // 8])
    entries = {"version": 1, "about": "Damaged.", "damaged_file": str(tmp_path / "cut.jp2")}
    viewer.add_image(np.zeros((2, 96, 96), np.uint8), metadata={"wavemend": entries})
    expected = wavemend.repair(tmp_path / "cut.jp2", method="apdhg").image
    np.testing.assert_array_equal(restore("apdhg").data, np.moveaxis(expected, -1, 0))


def test_only_a_damaged_picture_is_taken_from_napari(tmp_path):
    path = tmp_path / "photo.jpg"
    path.write_bytes(jpeg())
    assert picture_reader(str(path)) is None
    path.write_bytes(spliced(jpeg(), 0.5, 200, bytes(200)))
    (_, picture, _), (codes, _, kind) = picture_reader(str(path))(str(path))
    assert str(path) in repr(picture["metadata"]) and kind == "labels"
    np.testing.assert_array_equal(codes, wavemend.repair(path, method="none").damage.map)
