"""Damaged PNG and TIFF files: what is sound comes back exactly, and the rest is a hole."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

import wavemend
from tests.salvaging import fuzz
from tests.salvaging.files import SMALL, png, psnr, spliced, tiff
from wavemend.jpeg2000 import DamageCode


def mended(stream, truth=SMALL, **keywords):
    result = wavemend.repair(stream, method="biharmonic", **keywords)
    assert result.damage.verdict == "damaged"
    np.testing.assert_array_equal(result.image[~result.filled], truth[~result.filled])
    return result


def test_a_cut_png_gives_its_sound_rows():
    result = mended(png()[:9000])
    assert 0.4 < result.damage.shares["none"] < 0.7
    assert (result.damage.map[-1] == DamageCode.NO_DATA).all()


def test_a_cut_interlaced_png_gives_its_early_passes():
    result = mended(png(interlaced=True)[:6000])
    assert (
        not result.damage.map[::2, ::2].any() and result.damage.map.max() == DamageCode.LOST_DETAIL
    )
    assert psnr(SMALL, result.image) > 28


@pytest.mark.parametrize("at", [20, 45, 5000, -14])
def test_one_altered_byte_of_a_png_is_reported_and_put_right(at):
    stream = bytearray(png())
    stream[at] ^= 0x5A
    result = mended(bytes(stream))
    assert not result.filled.any() and "checksum" in result.damage.notes[0]


@pytest.mark.parametrize("by", [bytes(300), b"", b"others" * 50], ids=len)
def test_no_garbled_row_of_a_png_passes_for_sound(by):
    assert mended(spliced(png(), 0.6, 300, by)).damage.shares["none"] > 0.4


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zlib", "rowsperstrip": 4},
        {"compression": "lzw", "tile": (16, 16)},
        {"compression": "jpeg", "tile": (32, 32), "compressionargs": {"level": 98}},
    ],
)
def test_a_bad_strip_or_tile_becomes_a_hole(options):
    stream = tiff(**options)
    truth = tifffile.imread(io.BytesIO(stream))
    assert wavemend.repair(stream).damage.verdict == "no damage found"
    result = mended(spliced(stream, 0.5, 100, bytes(100)), truth, uncertainty=True)
    assert 0 < result.damage.shares["no_data"] < 0.35 and psnr(truth, result.image) > 22
    assert np.isfinite(result.uncertainty).all() and result.uncertainty[result.filled].all()


def test_uncompressed_samples_are_lost_only_where_their_bytes_are():
    stream = tiff(SMALL[..., 0])
    result = mended(stream[:-250], SMALL[..., 0], bad_ranges=[(3000, 3010)])
    assert result.filled.sum() == 260


def test_outputs_keep_their_metadata(tmp_path):
    stack = SMALL.transpose(2, 0, 1) * np.uint16(4)
    stream = tiff(
        stack,
        imagej=True,
        compression="zlib",
        rowsperstrip=4,
        metadata={"axes": "ZYX", "spacing": 2.5},
    )
    (tmp_path / "in.tif").write_bytes(spliced(stream, 0.5, 50, bytes(50)))
    (tmp_path / "in.png").write_bytes(png()[:-900])
    for suffix in (".tif", ".png"):
        wavemend.repair_file(
            tmp_path / f"in{suffix}", tmp_path / f"out{suffix}", method="biharmonic"
        )
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert file.imagej_metadata["spacing"] == 2.5 and np.mean(file.asarray() == stack) > 0.95
    with Image.open(tmp_path / "out.png") as picture:
        assert picture.text["Title"] == "Mine" and (np.asarray(picture)[:56] == SMALL[:56]).all()


def test_mutated_files_give_an_image_or_an_input_error():
    assert fuzz.run("others", range(60), "none")["damaged"] > 15
