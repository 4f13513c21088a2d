import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from wavemend.cli.app import build_app
from wavemend.core.registry import Failure, registry


def test_inspect_counts_holes_and_changes_nothing(run, scene):
    truth, mask = scene
    np.save("in.npy", np.where(mask, np.nan, truth))
    Path("bad.tif").write_text("")
    before = sorted(Path().iterdir())
    printed = run("inspect in.npy")
    assert "112 pixels missing (5%)" in printed and re.search("largest hole +96 pixels", printed)
    (entry,) = json.loads(run("inspect in.png --mask mask.png --json"))["files"]
    expected = {"shape": [40, 56], "axes": "YX", "dtype": "uint8", "holes": 2, "largest_hole": 96}
    assert entry.items() >= expected.items()
    printed = run("inspect .", 1)
    assert "bad.tif: The file is empty" in printed and "in.png: nothing marked missing" in printed
    assert sorted(Path().iterdir()) == before


@pytest.mark.parametrize(
    "flags",
    [
        "-o lost.png",
        "-o lost.tif --scratches 2 --blocks 1 --block-size 4 --noise 2",
        "-o lost.npz --bands HH1,HL1 --levels 2",
    ],
)
@pytest.mark.parametrize("channels", [1, 3])
def test_damage_says_how_to_undo_it(run, scene, flags, channels):
    truth = np.dstack([scene[0]] * channels).squeeze()
    Image.fromarray(truth).save("whole.png")
    run(run(f"damage whole.png {flags}").partition("To restore it: wavemend")[2])
    with Image.open("restored.tif") as restored:
        assert np.sqrt(np.mean((np.asarray(restored, float) - truth) ** 2)) < 3


def test_damage_is_seeded(run, scene):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        assert "Lost 560 pixels (25%)" in run(
            f"damage in.png -o {name}.png --pixels .25 --seed {seed}"
        )
    a, b, c = (Path(f"{name}_mask.png").read_bytes() for name in "abc")
    assert a == b != c
    assert ".npz" in run("damage in.png -o d.png --coefficients 0.2", 2)
    run("damage in.png -o d.npz --bands LH1")
    assert json.loads(run("inspect d.npz --json"))["files"][0]["lost_by_band"] == {"LH1": 560}


def test_methods_lists_the_registry_and_its_failures(run, monkeypatch):
    monkeypatch.setattr(registry(), "failures", [Failure("[b]roken", "ImportError: no")])
    printed = run("methods")
    assert all(f"  {name} " in printed for name in registry().components("solver"))
    assert "'[b]roken' failed to load: ImportError: no" in printed
    listing = json.loads(run("methods --json"))
    assert [entry["name"] for entry in listing["transforms"]] == list(
        registry().components("transform")
    )
    details = run("methods apdhg")
    assert "Ye and Zhou" in details and "isotropic = True" in details
    assert "Did you mean 'apdhg'" in run("methods apdgh", 2)


def test_the_demo_restores_and_keeps_an_earlier_picture(run):
    Path("wavemend-demo.png").write_text("mine")
    scores = re.findall(r"PSNR ([\d.]+) dB -> ([\d.]+) dB", run("demo"))
    assert len(scores) >= 2
    assert all(float(after) > float(before) + 10 for before, after in scores[:2])
    assert Path("wavemend-demo.png").read_text() == "mine"
    with Image.open("wavemend-demo-2.png") as picture:
        assert picture.width > 900


@pytest.mark.parametrize("command", ["inpaint", "damage", "gui", "methods"])
def test_help_has_words_and_no_python_types(run, command):
    assert not set("<>{}") & set(run(f"{command} --help"))


def test_a_flag_with_two_values_is_refused(run, scene):
    line = "inpaint in.png --mask mask.png -o out.png"
    assert "given twice" in run(f"{line} --grow 1 --grow=2", 2)
    assert "set twice" in run(f"{line} --texture grain --set texture=copy", 2)


def test_a_name_that_looks_like_a_keyword_is_printed_as_typed(run, scene):
    Path("scan noise=3.png").write_bytes(Path("in.png").read_bytes())
    printed = run("inpaint in.png --mask mask.png -o 'scan noise=3.png'", 1)
    assert "scan noise=3.png exists" in printed and "--overwrite" in printed


@pytest.mark.parametrize(
    "line",
    [
        "inpaint in.png --mask mask.png -o out.png --report URL/r.json",
        "inpaint in.png --mask mask.png -o out.png --save-mask URL/m.png",
        "detect in.png -o URL/m.png",
        "damage in.png -o URL/d.png",
        "compare in.png --method nearest -o URL/c",
        "demo -o URL/d.png",
    ],
)
def test_a_url_is_never_taken_for_a_folder(scene, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(build_app(), line.replace("URL", "nosuch://bucket").split())
    assert result.exit_code in (1, 2) and "nosuch://" in result.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.png", "mask.png"]
