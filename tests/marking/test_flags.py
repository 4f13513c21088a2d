"""Choosing among the values of a mask."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import wavemend
import wavemend.xarray
from wavemend import Image, InputError, make_mask

DATA = np.add.outer(np.arange(8.0), np.arange(16.0))
FLAGS = np.arange(128).reshape(DATA.shape)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "f4"])
@pytest.mark.parametrize("lazy", [False, True])
def test_bits_and_values_add_up(dtype, lazy):
    flags = da.from_array(FLAGS.astype(dtype), 5) if lazy else FLAGS.astype(dtype)
    found = make_mask(DATA, flags, mask_bits=(0, 3), mask_values="0,6").mask
    np.testing.assert_array_equal(found, (FLAGS & 9 > 0) | np.isin(FLAGS, (0, 6)))
    kept = make_mask(DATA, flags, mask_values=4, invert_mask=True).mask
    np.testing.assert_array_equal(kept, FLAGS != 4)


def test_the_sign_is_a_bit_and_nodata_raises_none_but_its_own():
    flags = np.resize(np.array([-32768, -1, 1, 8], "i2"), DATA.shape)
    assert make_mask(DATA, flags, mask_bits=15).mask[0, :4].tolist() == [1, 1, 0, 0]
    for nodata, expected in ((-1, [0, 0, 1, 1]), (1, [0, 1, 1, 1])):
        found = make_mask(DATA, Image(flags, nodata=nodata), mask_bits=(0, 3)).mask
        assert found[0, :4].tolist() == expected


@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({"flag_values": [1, 4, 8]}, FLAGS == 4),
        ({"flag_masks": [1, 4, 8]}, FLAGS & 4 > 0),
        ({"flag_masks": [1, 12, 12], "flag_values": [1, 4, 8]}, FLAGS & 12 == 4),
    ],
)
def test_flags_by_their_names_in_files_and_in_the_accessor(tmp_path, attrs, expected):
    dims, attrs = ("y", "x"), attrs | {"flag_meanings": "land cloud shadow"}
    data = xr.Dataset({"t": (dims, np.where(expected, 999, DATA)), "qa": (dims, FLAGS, attrs)})
    data.to_netcdf(tmp_path / "a.nc")
    keywords = {"mask_values": "Cloud", "method": "biharmonic"}
    report = wavemend.inpaint_file(tmp_path / "a.nc", tmp_path / "b.nc", "[qa]", **keywords)
    assert report.filled == expected.sum()
    for filled in (
        xr.load_dataset(tmp_path / "b.nc").t,
        data.t.wavemend.inpaint(data.qa, **keywords),
    ):
        np.testing.assert_array_equal(filled != data.t, expected)
    with pytest.raises(InputError, match=r"Did you mean 'cloud'.*land, cloud, shadow"):
        make_mask(data.t, data.qa, mask_bits="clouds")


def test_a_plain_mask_beside_the_flags_counts_whole(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    masks = [FLAGS, np.uint8(255) * (FLAGS > 125)]
    assert wavemend.inspect_file(tmp_path / "a.npy", mask=masks, mask_values=(3, 8, 9)).missing == 5


@pytest.mark.parametrize("lazy", [False, True])
def test_many_values_that_cover_most_are_refused(lazy):
    classes = np.select([FLAGS < 8, FLAGS < 20], [0, 9], 4)
    with pytest.raises(InputError, match=r"values 4, 9.* 94% .*mask_bits= or mask_values="):
        make_mask(DATA, da.from_array(classes) if lazy else classes)


def test_a_smaller_mask_of_many_values_gets_a_note_and_soft_paint_none():
    labels, soft = FLAGS * (FLAGS < 3), np.minimum(FLAGS * 15, 255).astype("u1") * (FLAGS < 99)
    for mask, codes in ((labels, ["mask-many-values"]), (soft, [])):
        result = wavemend.restore(DATA, mask, method="biharmonic")
        assert np.array_equal(result.filled, mask > 0)
        assert [note.code for note in result.notes if note.code.startswith("mask")] == codes


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"mask_bits": 8}, "uint8, which has no bit 8"),
        ({"mask_bits": -1}, "bits from 0 to 63"),
        ({"mask_values": 1.5}, "whole numbers"),
        ({"mask_values": "cloud"}, "no names"),
        ({"mask_bits": 0, "mask": None}, "needs a mask"),
    ],
)
def test_a_choice_that_cannot_be_meant(keywords, cause):
    with pytest.raises(InputError, match=cause):
        make_mask(DATA, **{"mask": FLAGS.astype("u1")} | keywords)
