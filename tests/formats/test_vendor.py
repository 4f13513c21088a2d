"""The files of microscope makers. DeltaVision stands for them: its reader has no GPL."""

from pathlib import Path

import mrc
import numpy as np
import pytest
import tifffile

import wavemend
from tests.formats.filling import HOLE, assert_filled, holed
from wavemend.io import parts
from wavemend.testing import check_format

CZI = Path(__file__).parents[3] / "shared/data/real/two_scenes.czi"


def test_a_folder_becomes_ome_tiff_with_the_voxel_size(tmp_path):
    (tmp_path / "in").mkdir()
    stack = holed(0, "u2", (3,))
    mrc.save(
        stack, str(tmp_path / "in/a.dv"), zAxisOrder="z", metadata={"dx": 0.25, "dy": 0.25, "dz": 2}
    )
    check_format("microscope file", tmp_path / "in/a.dv")
    wavemend.inpaint_file(tmp_path / "in", tmp_path / "out", HOLE, method="biharmonic")
    assert_filled(tifffile.imread(tmp_path / "out/a.ome.tif"), stack)
    new = wavemend.read(tmp_path / "out/a.ome.tif")
    assert (new.axes, new.spacing) == ("ZYX", {"Z": 2, "Y": 0.25, "X": 0.25})


def test_an_absent_reader_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "wavemend_plugins.formats.vendor.find_spec", lambda name: name == "bioio" or None
    )
    (tmp_path / "file").write_bytes(b"ZISRAWFILE" + bytes(99))
    with pytest.raises(wavemend.InputError, match=r"pip install .* bioio-czi"):
        wavemend.read(tmp_path / "file")


@pytest.mark.skipif(not CZI.exists(), reason="The shared data are absent.")
def test_scenes_are_parts(tmp_path):
    pytest.importorskip("bioio_czi")
    mask = np.eye(251, dtype=bool)
    wavemend.inpaint_file(CZI, tmp_path / "a.tif", mask, method="biharmonic")
    assert parts(tmp_path / "a.tif") == parts(CZI) and len(parts(CZI)) == 2
    old, new = wavemend.read(CZI, 1), wavemend.read(tmp_path / "a.tif", 1)
    assert new.spacing == pytest.approx({"Z": 0.3, "Y": 0.1956, "X": 0.1956}, abs=1e-4)
    assert np.array_equal(new.data[:, ~mask], old.data[:, ~mask]) and new.channel_names == ("ChA",)


def test_the_colours_of_a_czi_are_red_green_and_blue(tmp_path):
    pytest.importorskip("bioio_czi")
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.full((8, 9, 3), (10, 100, 200), "u1"))
    assert wavemend.read(tmp_path / "a.czi").data[0, 0].tolist() == [200, 100, 10]
