import sys

import numpy as np
import pytest
from astropy.io import fits

from wavemend import InputError
from wavemend.io import Image, read, write

DTYPES = ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


@pytest.mark.parametrize("dtype", DTYPES)
def test_values_and_header_are_kept(tmp_path, noise, rewrite, dtype):
    unit = fits.PrimaryHDU(noise((3, 9, 7), dtype))
    unit.header["OBJECT"] = ("M 51", "a galaxy")
    unit.header["HISTORY"] = "flat-fielded"
    unit.writeto(tmp_path / "in.fits")
    image, path, notes = rewrite(tmp_path / "in.fits", "out.fits")
    assert (image.data.dtype.name, image.axes, notes) == (np.dtype(dtype).name, "QYX", [])
    assert np.array_equal(fits.getdata(path), noise((3, 9, 7), dtype)[:, ::-1])
    assert path.read_bytes()[:2880] == (tmp_path / "in.fits").read_bytes()[:2880]


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_new_file_is_read_by_astropy(tmp_path, noise, dtype):
    write(tmp_path / "a.fits", Image(data=noise((9, 7), dtype)))
    with fits.open(tmp_path / "a.fits") as units:
        units.verify("exception")
        assert np.array_equal(units[0].data, noise((9, 7), dtype))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_other_units_and_checksums_survive(tmp_path, noise, rewrite, kind):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])])
    units = [fits.PrimaryHDU(), kind(noise((9, 7), "u2"), name="SCI"), table]
    fits.HDUList(units).writeto(tmp_path / "in.fits", checksum=True)
    with fits.open(rewrite(tmp_path / "in.fits", "out.fits")[1]) as new:
        new.verify("exception")
        assert all(unit.verify_checksum() for unit in new)
        assert np.array_equal(new["SCI"].data, noise((9, 7), "u2")[::-1])
        assert new[2].data["flux"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("scale", "zero", "nodata"), [(0.5, 10, -32768), (1, 32768, 0), (1, 0, -32768)]
)
def test_blank_and_scaling_are_kept(tmp_path, noise, rewrite, scale, zero, nodata):
    stored = noise((9, 7), "i2")
    stored[2, 3] = -32768
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BSCALE=scale, BZERO=zero, BLANK=-32768)
    unit.writeto(tmp_path / "in.fits")
    image, path, _ = rewrite(tmp_path / "in.fits", "out.fits")
    assert image.nodata == nodata == image.data[::-1][2, 3]
    np.testing.assert_equal(fits.getdata(path)[::-1], fits.getdata(tmp_path / "in.fits"))
    assert fits.getheader(path) == fits.getheader(tmp_path / "in.fits")


def test_a_compressed_primary_image_becomes_an_extension(tmp_path, noise, rewrite):
    pixels = noise((9, 7), "i2")
    fits.CompImageHDU(pixels, fits.PrimaryHDU(pixels).header).writeto(tmp_path / "in.fits")
    with fits.open(rewrite(tmp_path / "in.fits", "out.fits")[1]) as new:
        new.verify("exception")
        assert np.array_equal(new[1].data, pixels[::-1])


def test_without_astropy_the_install_command_is_given(tmp_path, monkeypatch):
    fits.writeto(tmp_path / "in.fits", np.zeros((2, 2)))
    monkeypatch.delitem(sys.modules, "wavemend.io.fits", raising=False)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(InputError, match=r'astropy.*pip install "wavemend\[fits\]"'):
        read(tmp_path / "in.fits")
