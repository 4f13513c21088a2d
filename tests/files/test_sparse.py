"""A sparse store costs what it holds, and gives what the same image gives in memory."""

from pathlib import Path

import numpy as np
import pytest
import zarr

import wavemend
from wavemend.marking import selection
from wavemend.tiling import planning
from wavemend.tiling.job import Job

SIDE, CHUNK = 320, 16
ISLAND = np.s_[160:192, 208:240]


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """The boxes that were read. Windows and blocks are as many as in a vast image."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(planning.SAMPLE_SIDE, 2, CHUNK)
    monkeypatch.setitem(selection._BLOCK_SIDE, 2, CHUNK)
    boxes, window = [], Job.window
    monkeypatch.setattr(Job, "window", lambda job, *at: boxes.append(at) or window(job, *at))
    return boxes


def store(fill):
    array = zarr.create_array(
        "in.zarr", shape=(SIDE, SIDE), dtype="f4", chunks=(CHUNK, CHUNK), fill_value=fill
    )
    values = np.add.outer(np.arange(32.0), np.arange(32.0) ** 2)
    values[1:4, 5:9] = np.nan
    array[ISLAND] = values
    return array[...]


@pytest.mark.parametrize(
    ("fill", "keywords"),
    [(0, {}), (7, {"grow": 3}), (np.nan, {"enclosed_only": True}), (0, {"mask": "mask.zarr"})],
)
def test_absent_chunks_are_neither_read_nor_written(solved, fill, keywords):
    image = store(fill)
    mask = zarr.create_array("mask.zarr", shape=image.shape, dtype="u1", chunks=(CHUNK, CHUNK))
    mask[40:42, 50:52] = 1
    keywords = keywords | {"method": "harmonic", "tile": CHUNK}
    wavemend.inpaint_file("in.zarr", "out.zarr", save_mask="saved.zarr", **keywords)
    # Of 400 tiles and 400 windows: 64 windows for a brief plan, 81 for a full one, and few tiles.
    assert len(solved) < 190
    expected = wavemend.restore(
        image, **keywords | ({"mask": mask[...]} if "mask" in keywords else {})
    )
    assert np.array_equal(zarr.open("out.zarr")[...], expected.image, equal_nan=True)
    assert np.array_equal(zarr.open("saved.zarr")[...] > 0, expected.filled)
    assert len(list(Path("out.zarr/c").glob("*/*"))) <= 6


def test_an_undamaged_chunk_keeps_its_bytes(solved):
    values = np.arange(1024, dtype="f4").reshape(32, 32)
    values[3, 3] = np.nan
    gzip = zarr.codecs.GzipCodec()
    zarr.create_array("in.zarr", data=values, chunks=(16, 16), compressors=gzip)
    chunk = Path("in.zarr/c/1/1")
    # Bytes 4 to 7 of a gzip stream are a date, which encoding anew would not give.
    chunk.write_bytes(stamped := chunk.read_bytes()[:4] + b"date" + chunk.read_bytes()[8:])
    wavemend.inpaint_file("in.zarr", "out.zarr", method="harmonic", tile=32)
    assert Path("out.zarr/c/1/1").read_bytes() == stamped
    assert np.isfinite(zarr.open("out.zarr")[...]).all()
