"""What users stored with a release opens whole. Each folder here was written by that commit."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from typer.testing import CliRunner

import wavemend
from wavemend.cli.app import build_app

RESUME = "inpaint {0}-input.zarr --missing-value 0 --set effort=fast --tile 16 -o {0}.zarr --resume"


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name("d697269"), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_a_coefficient_file_opens_whole():
    [facts] = json.loads(run("inspect coefficients.npz --json"))["files"]
    assert (facts["transform"], facts["levels"], facts["missing"]) == ("cdf97", 2, 307)
    run("inpaint coefficients.npz -o restored.npy")
    restored, truth = np.load("restored.npy"), np.load("truth.npy")
    assert restored.dtype == truth.dtype
    assert np.abs(restored.astype(int) - truth).mean() < 1


def test_a_report_keeps_its_keys_and_its_settings_repeat_the_run():
    old = json.loads(Path("report.json").read_text())
    run("inpaint direct-input.zarr --missing-value 0 --set effort=fast -o a.npy --report new.json")
    new = json.loads(Path("new.json").read_text())
    assert new["version"] == old["version"]
    assert old["options"].items() <= new["options"].items()
    [before], [now] = old["files"], new["files"]
    for key, value in before.items():
        assert type(now[key]) is type(value), key
    for key in ("shape", "axes", "dtype", "solved_axes", "spacing", "filled", "filled_share"):
        assert now[key] == before[key]
    image = zarr.open_array("direct-input.zarr")[...]
    repeated = wavemend.inpaint(image, image == 0, **before["settings"])
    assert np.abs(repeated.astype(int) - np.load("truth.npy")).max() <= 2


@pytest.mark.parametrize(
    ("kind", "tiles"), [("direct", "output/direct.zarr"), ("staged", "tiles.zarr")]
)
def test_an_unfinished_output_resumes(kind, tiles):
    finished = zarr.open_array(f"{kind}.zarr.unfinished/{tiles}")[:16]
    said = run(RESUME.format(kind))
    assert "4 of them from the interrupted run" in said and "Filled 134 pixels" in said
    output = zarr.open_array(f"{kind}.zarr")
    assert np.array_equal(output[:16], finished) and output.attrs["sample"] == "A"
    assert np.abs(output[...].astype(int) - np.load("truth.npy")).max() <= 3


def test_an_unfinished_output_refuses_another_input():
    zarr.open_array("direct-input.zarr")[0, 0] = 1
    assert "the input has changed" in run(RESUME.format("direct"), 1)
