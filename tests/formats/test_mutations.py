"""Damaged files through the parsers of our own: an error in words, or a result, and soon."""

import uuid
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image as Pillow

from wavemend import InputError
from wavemend.io import read, write
from wavemend.io.coefficients import read_coefficients
from wavemend_plugins.formats.tiff.copying import copy_tiff

pytestmark = pytest.mark.filterwarnings("ignore")
SMALL = np.add.outer(np.arange(16), np.arange(16)).astype("u1") // 8


def pyramid(path):
    with tifffile.TiffWriter(path) as file:
        file.write(SMALL, subifds=1, compression="zlib", rowsperstrip=4, metadata=None)
        file.write(SMALL[::2, ::2], subfiletype=1, metadata=None)
        file.write(SMALL, tile=(16, 16), metadata=None)


MAKERS = {
    "pyramid.tif": pyramid,
    "imagej.tif": lambda path: tifffile.imwrite(path, np.stack([SMALL] * 2), imagej=True),
    "a.ome.tif": lambda path: tifffile.imwrite(
        path,
        np.stack([SMALL] * 2),
        compression="lzw",
        metadata={"UUID": f"urn:uuid:{uuid.UUID(int=1)}"},
    ),
    "a.png": lambda path: Pillow.fromarray(SMALL).quantize(4).save(path, dpi=(9, 9)),
    "a.npy": lambda path: np.save(path, SMALL[:4, :4]),
    "a.npz": lambda path: np.savez(path, coefficients=SMALL[:4, :4], transform="haar", levels=1),
}


def mutants(path, count):
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(count):
        data = bytearray(whole)
        for place in random.integers(8, len(data), random.integers(1, 4)):
            data[place] = random.choice([0, 255, data[place] ^ 1 << random.integers(8)])
        start = 8
        while path.suffix == ".png" and start < len(whole):  # or the checksums would stop it
            end = start + 8 + int.from_bytes(whole[start : start + 4])
            data[end : end + 4], start = zlib.crc32(data[start + 4 : end]).to_bytes(4), end + 4
        path.write_bytes(data)
        yield


@pytest.mark.parametrize("name", MAKERS)
def test_what_is_read_is_written_back_the_same(tmp_path, name):
    path, output, refused = tmp_path / name, tmp_path / f"out-{name}", 0
    MAKERS[name](path)
    for _ in mutants(path, 60):
        try:
            if name == "a.npz":
                read_coefficients(path)
                continue
            image = read(path)
            write(output, image, overwrite=True)
        except InputError as error:
            refused += 1
            assert name in str(error) and "\n" not in str(error)
        else:
            assert np.array_equal(read(output).data, image.data)
    assert 0 < refused <= 60 - (name != "a.npz")


def test_the_copy_of_a_damaged_tiff_stays_small(tmp_path):
    pyramid(tmp_path / "a.tif")
    for _ in mutants(tmp_path / "a.tif", 500):
        try:
            copy_tiff(tmp_path / "a.tif", tmp_path / "b.tif", {})
        except ValueError:
            continue
        assert (tmp_path / "b.tif").stat().st_size < 20 * (tmp_path / "a.tif").stat().st_size
