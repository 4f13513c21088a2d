"""``inspect`` and ``repair`` on a folder of several formats."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.salvaging.files import SMALL, jpeg, png, spliced, tiff


@pytest.fixture
def folder(run):
    Path("in").mkdir()
    Path("in/sound.jpg").write_bytes(jpeg(SMALL))
    Path("in/sector.jpg").write_bytes(spliced(jpeg(), 0.5, 200, bytes(200)))
    Path("in/cut.png").write_bytes(png()[:-900])
    Path("in/strip.tif").write_bytes(
        spliced(tiff(compression="zlib", rowsperstrip=4), 0.5, 9, bytes(9))
    )


def test_inspect_gives_verdicts_a_summary_and_a_status(run, folder):
    printed = run("inspect in", 1)
    assert "sound.jpg: no damage found" in printed and "intact" not in printed
    assert printed.count(": damaged") == 3 and "4 files: 3 damaged" in printed
    run("inspect in/sound.jpg")


def test_repair_goes_on_after_a_file_without_a_header(run, folder):
    Path("in/headless.jpg").write_bytes(bytes(300) + jpeg(SMALL[::-1])[300:])
    assert "--like" in run("repair in -o out --method harmonic --save-map maps", 1)
    assert Path("out/sound.jpg").read_bytes() == jpeg(SMALL)
    assert len(list(Path("maps").iterdir())) == 4
    assert "damaged" not in {
        entry["verdict"] for entry in json.loads(run("inspect out --json"))["files"]
    }
    run("repair in/headless.jpg -o lent.png --like in/sound.jpg")
    assert np.abs(np.asarray(Image.open("lent.png")) - SMALL[::-1].astype(float)).mean() < 5


@pytest.mark.parametrize("name", ["sector.jpg", "cut.png", "strip.tif"])
def test_lost_pixels_can_be_marked(run, folder, name):
    run(f"repair in/{name} -o out.png --method none --mark-lost --save-map map.png")
    clear = np.asarray(Image.open("out.png"))[..., 3] == 0
    assert clear.any() and (clear == (np.asarray(Image.open("map.png")) == 4)).all()
