import gzip

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

import wavemend
from tests.formats.filling import HOLE, assert_filled, assert_survives_mutations, fill, holed, scene
from wavemend.io import parts

DTYPES = ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
TABLE = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])], name="STARS")


def cards(header):
    """Return the cards but for checksums, and for the line that a fill adds to the history."""
    found = [(c.keyword, c.value) for c in header.cards if "SUM" not in c.keyword]
    return [card for card in found if not str(card[1]).startswith("wavemend")]


@pytest.mark.parametrize(("dtype", "name"), [*((d, "a.fits") for d in DTYPES), ("u2", "a.fits.gz")])
def test_every_type_keeps_its_header_and_gets_true_checksums(tmp_path, dtype, name):
    unit = fits.PrimaryHDU(holed(3, dtype, (2,)))
    unit.header["OBJECT"] = ("M 51", "a galaxy")
    unit.header["HIERARCH ESO DET NAME"] = "long " * 8
    unit.header["HISTORY"] = "flat-fielded"
    fits.HDUList([unit, TABLE]).writeto(tmp_path / name, checksum=True)
    output, _ = fill(tmp_path / name, mask=HOLE)
    assert output.read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    with fits.open(tmp_path / name) as old, fits.open(output) as new:
        assert [(u.verify_checksum(), u.verify_datasum()) for u in new] == [(1, 1)] * 2
        assert cards(new[0].header) == cards(old[0].header)
        assert_filled(new[0].data, old[0].data)
        assert new[1].data["flux"].tolist() == [1, 2]


@pytest.mark.parametrize("suffix", [".fits.gz", ".fits.fz"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_new_file_is_read_by_astropy(tmp_path, dtype, suffix):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    values = scene(dtype)
    values[0, :2] = limits.min, limits.max
    wavemend.write(tmp_path / f"a{suffix}", wavemend.Image(values))
    with fits.open(tmp_path / f"a{suffix}") as units:
        units.verify("exception")
        np.testing.assert_array_equal(units[-1].data, values)
    np.testing.assert_array_equal(wavemend.read(tmp_path / f"a{suffix}").data, values)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(("scale", "zero"), [(0.5, 10), (1, 32768), (1, 0)])
def test_blank_is_missing_whatever_the_scaling(tmp_path, kind, scale, zero):
    unit = kind(holed(-32768, "i2"))
    unit.header.update(BSCALE=scale, BZERO=zero, BLANK=-32768)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / "a.fits")
    output, _ = fill(tmp_path / "a.fits")
    new, old = (
        fits.getdata(p, do_not_scale_image_data=True) for p in (output, tmp_path / "a.fits")
    )
    assert_filled(new, old)
    assert cards(fits.getheader(output, 1)) == cards(fits.getheader(tmp_path / "a.fits", 1))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        *((dtype, {}) for dtype in ("u1", "i2", "u2", "i4", "f4", "f8")),
        *(("i2", {"compression_type": name}) for name in fits.hdu.compressed.COMPRESSION_TYPES),
        ("i2", {"compression_type": "HCOMPRESS_1", "hcomp_scale": 3}),
        ("i4", {"tile_shape": (16, 16)}),
        ("f4", {"quantize_method": 1, "dither_seed": 7}),
        ("f4", {"quantize_method": 2, "compression_type": "GZIP_1"}),
        ("f4", {"quantize_level": 0, "compression_type": "GZIP_2"}),
    ],
)
def test_compressed_units_stay_compressed_and_exact(tmp_path, dtype, options):
    source = tmp_path / "a.fits.fz"
    unit = fits.CompImageHDU(holed(np.nan if dtype[0] == "f" else 3, dtype), name="SCI", **options)
    unit.header["EXPTIME"] = 30
    fits.HDUList([fits.PrimaryHDU(), unit, TABLE]).writeto(source, checksum=True)
    output, _ = fill(source, mask=None if dtype[0] == "f" else HOLE)
    with fits.open(source) as old, fits.open(output) as new:
        new.verify("exception")
        assert_filled(new[1].data, old[1].data, tolerance=25 if "hcomp_scale" in options else 1.6)
        assert cards(new[1].header) == cards(old[1].header)
        assert tuple(new[1].tile_shape) == tuple(old[1].tile_shape)
        assert dtype[0] == "f" or new[1].compression_type == old[1].compression_type
    with fits.open(output, disable_image_compression=True) as new:
        assert [unit.verify_checksum() for unit in new] == [1] * 3


def test_a_compressed_primary_image_stays_one(tmp_path):
    pixels = holed(3, "i2")
    fits.CompImageHDU(pixels, fits.PrimaryHDU(pixels).header).writeto(tmp_path / "a.fits")
    output, _ = fill(tmp_path / "a.fits", mask=HOLE)
    assert_filled(fits.getdata(output), fits.getdata(tmp_path / "a.fits"))
    assert fits.getheader(output, 1, disable_image_compression=True)["ZSIMPLE"]


@pytest.mark.parametrize(
    ("names", "pictures"),
    [
        ("SCI ERR DQ SCI ERR DQ", [1, 4]),
        ("BACKGROUND SCI WHT VAR_POISSON", [2]),
        ("CCD1 CCD2 CCD1_WEIGHT", [1, 2]),
        ("FLUX IVAR", [1]),
    ],
)
def test_pictures_are_filled_and_the_other_units_kept(tmp_path, names, pictures):
    names = names.split()
    units = [
        fits.ImageHDU(holed(np.nan), name=name, ver=1 + names[:n].count(name))
        for n, name in enumerate(names)
    ]
    fits.HDUList([fits.PrimaryHDU(), *units, TABLE]).writeto(tmp_path / "a.fits")
    assert [n for n, part in enumerate(parts(tmp_path / "a.fits")) if part.picture] == pictures
    with fits.open(fill(tmp_path / "a.fits")[0]) as new:
        assert [
            n for n, unit in enumerate(new[1:-1], 1) if np.isfinite(unit.data).all()
        ] == pictures


@pytest.mark.parametrize("named", [False, True])
def test_the_mask_of_ccddata_marks_what_is_missing(tmp_path, named):
    errors = StdDevUncertainty(scene())
    CCDData(holed(3e4), unit="adu", mask=HOLE, uncertainty=errors).write(tmp_path / "a.fits")
    output, _ = fill(tmp_path / "a.fits", mask=f"{tmp_path}/a.fits[MASK]" if named else None)
    new = CCDData.read(output)
    assert_filled(new.data, fits.getdata(tmp_path / "a.fits"))
    assert np.array_equal(new.mask, HOLE) and np.array_equal(new.uncertainty.array, scene())


def test_latin_1_text_survives(tmp_path):
    fits.writeto(tmp_path / "a.fits", holed(np.nan), fits.Header({"OBSERVER": "Muller"}))
    data = (tmp_path / "a.fits").read_bytes().replace(b"Muller", b"M\xfcller")
    (tmp_path / "a.fits").write_bytes(data)
    assert fill(tmp_path / "a.fits")[0].read_bytes().startswith(data[: data.index(b"END  ")])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_cut_in_a_later_unit_is_refused(tmp_path, pack):
    fits.HDUList([fits.PrimaryHDU(scene()), fits.ImageHDU(scene())]).writeto(tmp_path / "a.fits")
    whole = pack((tmp_path / "a.fits").read_bytes())
    (tmp_path / "a.fits").write_bytes(whole[: -3000 if pack is bytes else -20])
    with pytest.raises(wavemend.InputError, match="cut short"):
        wavemend.read(tmp_path / "a.fits")


def test_mutated_files_are_copied_or_refused(tmp_path):
    units = [fits.PrimaryHDU(scene()[:4]), fits.CompImageHDU(scene("i2"))]
    fits.HDUList(units).writeto(tmp_path / "a.fits", checksum=True)

    def copy(path):
        image = wavemend.read(path)
        wavemend.write(tmp_path / "b.fits", image, overwrite=True)
        np.testing.assert_array_equal(wavemend.read(tmp_path / "b.fits").data, image.data)

    assert_survives_mutations(tmp_path / "a.fits", 25, 900, copy)
