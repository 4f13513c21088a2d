"""The keywords of marking, and the detectors' options, through every door."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr
from typer.testing import CliRunner

import wavemend
import wavemend.xarray
from wavemend.cli.app import build_app
from wavemend.marking.keywords import NAMES
from wavemend.plugin import Detector, option, register, unregister

IMAGE = np.full((12, 12), 5.0)
IMAGE[3, 3], IMAGE[8, 8] = 50, 500


@pytest.fixture
def above(tmp_path, monkeypatch):
    class Above(Detector):
        name = "above"

        class Options(Detector.Options):
            level: float = option(10.0, "Brighter is damage.")

        def find(self, plane, box):
            return self.stack.read(plane, box) > self.options.level

    monkeypatch.chdir(tmp_path)
    np.save("in.npy", IMAGE)
    register(Above)
    yield
    unregister(Above)


def test_every_door_has_every_keyword():
    for function in (wavemend.make_mask, wavemend.restore, wavemend.inpaint_file):
        assert set(NAMES) <= set(inspect.signature(function).parameters)
    command = typer.main.get_command(build_app()).commands["inpaint"]
    assert set(NAMES) <= {parameter.name for parameter in command.params}
    assert all(f"\n{name} : " in wavemend.make_mask.__doc__ for name in NAMES)


def test_a_detectors_option_reaches_it_through_every_door(above):
    marking, expected = {"detect": "above", "level": 100}, np.where(IMAGE > 100, 5, IMAGE)
    keywords = marking | {"method": "nearest"}
    assert np.array_equal(wavemend.make_mask(IMAGE, **marking).mask, IMAGE > 100)
    assert np.array_equal(wavemend.restore(IMAGE, **keywords).image, expected)
    assert np.array_equal(xr.DataArray(IMAGE).wavemend.inpaint(**keywords), expected)
    wavemend.inpaint_file("in.npy", "a.npy", report="r.json", **keywords)
    line = "inpaint in.npy -o b.npy --detect above --set level=100 --method nearest"
    assert CliRunner().invoke(build_app(), line.split()).exit_code == 0
    assert np.array_equal(np.load("a.npy"), expected) and np.array_equal(np.load("b.npy"), expected)
    assert json.loads(Path("r.json").read_text())["options"]["level"] == 100
    line = "inspect in.npy --detect above --set level=100"
    assert "1 pixel missing" in CliRunner().invoke(build_app(), line.split()).output


@pytest.mark.parametrize("keyword", [{"detect": "spikes"}, {"missing_value": 0}, {"grow": 1}])
def test_inpaint_points_to_restore(keyword):
    with pytest.raises(wavemend.InputError, match=r"wavemend\.restore\(image, "):
        wavemend.inpaint(IMAGE, **keyword)
