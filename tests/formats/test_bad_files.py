import errno
import struct
import zlib

import numpy as np
import pytest
import tifffile
import zarr
from numpy.lib import format as npy_format

from wavemend import InputError
from wavemend.io import Image, read, safe_write, write

SUFFIXES = ["png", "jpg", "tif", "npy", "fits"]


def refused(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}: ") and "\n" not in str(caught.value)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_content_decides_the_format(tmp_path, suffix):
    write(tmp_path / f"a.{suffix}", Image(data=np.full((8, 8), 7, np.uint8)))
    assert (read((tmp_path / f"a.{suffix}").rename(tmp_path / "b.TIFF")).data == 7).all()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("length", [12, 100, 3000])
def test_a_cut_file(tmp_path, noise, capfd, suffix, length):
    path = tmp_path / f"a.{suffix}"
    write(path, Image(data=noise((90, 90))))
    path.write_bytes(path.read_bytes()[:length])
    refused(path, "cut short")
    assert capfd.readouterr().err == ""


def test_files_that_are_no_images(tmp_path):
    refused(tmp_path / "absent.png", "No such file")
    refused(tmp_path, "folder")
    for content, cause in [(b"", "empty"), (b"<html>", "none of .*PNG")]:
        (tmp_path / "a.png").write_bytes(content)
        refused(tmp_path / "a.png", cause)
    for array, cause in [([[{}]], "pickled"), ([[1j]], "complex"), ([1, 2], "shape")]:
        np.save(tmp_path / "a.npy", np.array(array))
        refused(tmp_path / "a.npy", cause)


@pytest.mark.parametrize("side", [30_000, 2_000_000])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_header_that_claims_too_much(tmp_path, suffix, side):
    path = tmp_path / f"a.{suffix}"
    write(path, Image(data=np.zeros((8, 8), np.uint8)))
    data = bytearray(path.read_bytes())
    if suffix == "png":
        data[16:24] = struct.pack(">II", side, side)
        data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    elif suffix == "jpg":
        start = data.index(b"\xff\xc0") + 5
        data[start : start + 4] = min(side, 65_000).to_bytes(2) * 2
    elif suffix == "fits":
        for key in (b"NAXIS1  =", b"NAXIS2  ="):
            data = data.replace(key + b"8".rjust(21), key + str(side).encode().rjust(21))
    path.write_bytes(data)
    if suffix == "npy":
        with path.open("wb") as file:
            header = {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
            npy_format.write_array_header_1_0(file, header)
    elif suffix == "tif":
        with tifffile.TiffFile(path, mode="r+") as file:
            for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[name].overwrite(side)
    refused(path, "GiB|header is wrong")


def test_a_zarr_beyond_the_limit(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(2**21, 2**21), chunks=(64, 64), dtype="u2")
    refused(tmp_path / "a.zarr", "8,192 GiB")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, failure, raised):
    path = tmp_path / "a.png"
    path.write_text("old")
    with pytest.raises(raised), safe_write(path, overwrite=True) as draft:
        draft.write_text("half")
        raise failure
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize("name", ["a.npy", "a.zarr"])
def test_only_overwrite_replaces(tmp_path, name):
    write(tmp_path / name, Image(data=np.zeros((4, 4))))
    ones = read(tmp_path / name).with_data(np.ones((4, 4)))
    with pytest.raises(InputError, match="overwrite=True"):
        write(tmp_path / name, ones)
    assert not read(tmp_path / name).data.any()
    write(tmp_path / name, ones, overwrite=True)
    assert read(tmp_path / name).data.all() and len(list(tmp_path.iterdir())) == 1


def test_an_ordinary_folder_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="folder"):
        write(tmp_path / "a.zarr", Image(data=np.zeros((4, 4))), overwrite=True)
    assert (tmp_path / "a.zarr" / "thesis.txt").exists()
