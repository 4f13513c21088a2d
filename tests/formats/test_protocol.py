"""Images, places and lazy arrays, and a stranger's format."""

import errno
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import wavemend
from tests.formats.copying import HOLE, ramp
from wavemend import Image, InputError
from wavemend.io import Destination
from wavemend.plugin import Format
from wavemend.testing import check_format


class Text(Format):
    """Rows of bytes as text."""

    name, suffixes, signatures = "text", (".txt",), (b"# rows",)

    def read(self, place, part):
        rows = int(place.path.read_text().split()[2])
        data = np.loadtxt(place.path, np.uint8)
        if len(data) != rows:
            raise InputError("Rows are missing.")
        return Image(data)

    def check(self, path, image):
        if image.axes != "YX" or image.data.dtype != np.uint8:
            raise InputError("It holds one plane of bytes.")

    def write(self, path, image):
        np.savetxt(path, image.data, "%d", header=f"rows {len(image.data)}")
        return set()


class Greedy(Text):
    """Claims everything."""

    priority = 9

    def claims(self, place, start):
        return True


class Flipping(Text):
    """Writes upside down."""

    def write(self, path, image):
        return super().write(path, image.with_data(image.data[::-1]))


@pytest.mark.parametrize("format", ["TIFF", "PNG", "JPEG", "NPY", "Zarr", Text])
def test_formats_conform(format):
    check_format(format)


@pytest.mark.parametrize(("format", "rule"), [(Greedy, "plain text"), (Flipping, "other values")])
def test_the_check_names_a_broken_rule(format, rule):
    with pytest.raises(AssertionError, match=rule):
        check_format(format)


@pytest.mark.parametrize(
    "key", [np.s_[1], np.s_[-1, 5:, ::7], np.s_[..., 3], np.s_[:, ::-3, 70:999], np.s_[0, 4:2], ()]
)
def test_lazy_data_slices_as_numpy_does(tmp_path, key):
    data = np.stack([np.where(HOLE, np.nan, ramp()), ramp()])
    tifffile.imwrite(tmp_path / "a.tif", data, tile=(16, 16))
    image = wavemend.read(tmp_path / "a.tif", lazy=True)
    assert np.array_equal(image.data[key], data[key], equal_nan=True)
    assert np.array_equal(image.missing[key], np.isnan(data)[key])


def test_a_file_with_brackets_in_its_name_wins(tmp_path):
    wavemend.write(tmp_path / "a.npy", Image(ramp()))
    with pytest.raises(InputError, match="no part 'x'"):
        wavemend.read(tmp_path / "a.npy[x]")
    (tmp_path / "a.npy[x]").write_bytes((tmp_path / "a.npy").read_bytes())
    assert np.array_equal(wavemend.read(tmp_path / "a.npy[x]").data, ramp())


def test_an_image_refuses_what_does_not_suit_it():
    for keywords, cause in ({"axes": "ZYX"}, "Axes"), ({"spacing": (1, 2)}, "spacing by axis"):
        with pytest.raises(InputError, match=cause):
            Image(ramp(), **keywords)
    assert np.array_equal(Image(np.ma.array(ramp(), mask=HOLE)).missing, HOLE)


def test_changed_metadata_or_a_vanished_source_gives_a_new_file(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", ramp(), extratags=[(65000, "s", 0, "mine", False)])
    image = wavemend.read(tmp_path / "a.tif")
    assert "65000" in wavemend.write(tmp_path / "b.tif", replace(image, nodata=5))[0]
    assert wavemend.read(tmp_path / "b.tif").nodata == 5
    with pytest.raises(InputError, match="would lose"):
        wavemend.write(tmp_path / "a.tif", replace(image, nodata=5), overwrite=True)
    (tmp_path / "a.tif").unlink()
    assert "65000" in wavemend.write(tmp_path / "c.tif", image)[0]


def test_a_failed_write_names_the_output_and_the_cause(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("zarr.Array.__setitem__", full)
    with pytest.raises(InputError, match=r"^Cannot write .*o\.zarr: No space left on device\.$"):
        wavemend.write(tmp_path / "o.zarr", Image(ramp()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["o.tif", "o.npy", "o.zarr"])
def test_lazy_data_is_written_in_pieces_with_progress(tmp_path, name):
    sizes, shares = [], []

    def zeros(box):
        sizes.append(np.prod(shape := [part.stop - part.start for part in box]))
        return np.zeros(shape, "u1")

    images = {"": Image(wavemend.plugin.StoredArray(zeros, (3000, 2000), "u1"))}
    Destination(tmp_path / name, images).write(images, shares.append)
    assert max(sizes) < 1.1e6 and shares[-1] == 1


def test_a_writer_of_strips_decodes_each_chunk_once(tmp_path):
    boxes = []

    def zeros(box):
        boxes.append(box)
        return np.zeros([part.stop - part.start for part in box], "u1")

    wide = wavemend.plugin.StoredArray(zeros, (1024, 9000), "u1", (512, 512))
    wavemend.write(tmp_path / "o.npy", Image(wide))
    assert sum(-(-box[0].stop // 512) - box[0].start // 512 for box in boxes) <= 3


def test_wide_strips_are_decoded_once_for_a_row_of_tiles(tmp_path):
    data = (np.add.outer(np.arange(700), np.arange(3000)) % 251).astype("u1")
    tifffile.imwrite(tmp_path / "a.tif", data, compression="packbits", rowsperstrip=9)
    lazy = wavemend.read(tmp_path / "a.tif", lazy=True).data
    assert np.array_equal(lazy[300:, :99], data[300:, :99])
    (tmp_path / "a.tif").unlink()
    assert np.array_equal(lazy[300:, 2000:], data[300:, 2000:])


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda old: {"data": old.data[:, 0], "axes": "ZYX", "channel_names": ()}, "pixels"),
        (lambda old: {"spacing": {}, "units": {}}, "pixel size"),
        (lambda old: {"data": old.data.astype("u1")}, "range of uint16"),
        (lambda old: {"axes": "QQYX", "channel_names": ()}, "axis names"),
    ],
)
def test_an_image_that_lacks_something_never_replaces_its_source(tmp_path, change, lost):
    path, data = tmp_path / "a.ome.zarr", np.arange(96, dtype="u2").reshape(2, 2, 4, 6)
    wavemend.write(path, wavemend.Image(data, axes="ZCYX", spacing={"Y": 0.5, "X": 0.5}))
    old = wavemend.read(path)
    with pytest.raises(InputError, match=lost):
        wavemend.write(path, replace(old, **change(old)), overwrite=True)
    assert wavemend.read(path).data.size == 96
