import csv
import json
import statistics
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import wavemend
from wavemend.core.method import Traits, fitting_methods
from wavemend.plugin import Solver, register, unregister


@pytest.fixture(autouse=True)
def picture(tmp_path):
    Image.fromarray(data.camera()[100:140, 200:247]).save(tmp_path / "in.png")


def scores(folder="in-compare"):
    with Path(folder, "scores.csv").open(encoding="utf-8", newline="") as file:
        return {row["method"]: row for row in csv.DictReader(file)}


def test_it_prints_scores_and_writes_three_files(run):
    printed = run("compare in.png --method harmonic,biharmonic --scratches 3")
    rows = scores()
    assert list(rows) == ["harmonic", "biharmonic"]
    assert f"{float(rows['harmonic']['psnr']):.2f}" in printed and "SSIM" in printed
    for name in ("contact-sheet.png", "psnr-against-time.png"):
        assert np.std(Image.open(Path("in-compare", name))) > 10


def test_the_seed_decides_the_damage_and_earlier_results_are_kept(run):
    for seed in (1, 1, 2):
        run(f"compare in.png --method harmonic --seed {seed}")
    first, same, other = (scores(f"in-compare{n}")["harmonic"]["psnr"] for n in ("", "-2", "-3"))
    assert first == same != other
    assert "--overwrite" in run("compare in.png --method harmonic -o in-compare", status=1)
    run("compare in.png --method harmonic --seed 2 -o in-compare --overwrite")
    assert scores()["harmonic"]["psnr"] == other


def test_by_default_every_method_that_fits_runs(run):
    run("compare in.png --coefficients 0.3 --levels 2 --set max_iterations=2")
    names = [label.split(":")[0] for label in scores()]
    assert names == fitting_methods(Traits("coefficients", orthogonal=False))


def test_options_go_to_one_method_or_to_all_that_have_them(run):
    run("compare in.png --method isd:q=1,split-bregman --method harmonic --set q=2")
    settings = [json.loads(row["settings"]) for row in scores().values()]
    assert [each.get("q") for each in settings] == [1, 2, None]


def test_a_failing_method_does_not_stop_the_rest_and_its_words_stay_text(run):
    class Crash(Solver):
        name = "=1+1"

        def iterate(self, problem, regularizer):
            raise RuntimeError("\x1b[31m[bold]no")

    class Lazy(Solver):
        name = r"_$\frac$"

        def iterate(self, problem, regularizer):
            yield problem.start()

    register(Crash), register(Lazy)
    try:
        printed = run(rf"compare in.png --method '=1+1,{Lazy.name},harmonic'", status=1)
    finally:
        unregister(Crash), unregister(Lazy)
    rows = scores()
    assert r"RuntimeError: \x1b[31m[bold]no" in printed
    assert rows["'=1+1"]["psnr"] == "" and "RuntimeError" in rows["'=1+1"]["error"]
    assert float(rows["harmonic"]["psnr"]) > float(rows[Lazy.name]["psnr"]) > 20


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method harmonik", "Did you mean 'harmonic'"),
        ("--method apdhg:weight=0,5", "comma"),
        ("--method apdhg:fast", "NAME:KEY=VALUE"),
        ("--method ,", "needs a name"),
        ("--method apdhg --set wieght=1", "Did you mean 'weight'"),
        ("--pixels 0.2 --coefficients 0.2", "Choose one"),
    ],
)
def test_wrong_usage_writes_nothing(run, flags, message):
    assert message in run(f"compare in.png {flags}", status=2)
    assert not Path("in-compare").exists()


def table(name):
    with Path("set-compare", name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_folder_gets_a_row_for_each_image_seed_and_method(run):
    Path("set").mkdir()
    Path("in.png").rename("set/a.png")
    Image.fromarray(data.camera()[300:340, 200:247]).save("set/b.png")
    Path("set/c.png").write_bytes(b"no image")
    printed = run("compare set --seeds 2 --seed 4 --method harmonic,nearest", status=1)
    *rows, unread = table("scores.csv")
    assert unread["image"] == "c.png" and unread["error"] and "c.png" in printed
    assert [(row["image"], row["seed"], row["method"]) for row in rows] == list(
        product(("a.png", "b.png"), "45", ("harmonic", "nearest"))
    )
    summary = table("summary.csv")
    assert [entry["image"] for entry in summary[::2]] == ["a.png", "b.png", "(all)"]
    for entry in summary:
        own = [r for r in rows if entry["image"] in (r["image"], "(all)")]
        values = [float(r["psnr"]) for r in own if r["method"] == entry["method"]]
        assert float(entry["psnr_mean"]) == pytest.approx(statistics.mean(values), abs=2e-3)
        assert float(entry["psnr_sd"]) == pytest.approx(statistics.stdev(values), abs=2e-3)
    assert printed.count("±") == 18


def test_a_mask_is_the_only_damage(run):
    truth, mask = np.asarray(Image.open("in.png")), np.zeros((40, 47), bool)
    mask[5:9, 10:30] = True
    Image.fromarray(mask).save("mask.png")
    run("compare in.png --mask mask.png --method harmonic")
    errors = wavemend.inpaint(truth, mask, method="harmonic").astype(float) - truth
    expected = 10 * np.log10(255**2 / np.mean(errors**2))
    assert float(scores()["harmonic"]["psnr"]) == pytest.approx(expected, abs=1e-3)
    assert "Choose one" in run("compare in.png --mask mask.png --coefficients 0.1", status=2)
