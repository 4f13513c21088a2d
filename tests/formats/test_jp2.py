import io
import struct

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile

import wavemend
from tests.formats.filling import HOLE, assert_filled, assert_survives_mutations, fill, holed, scene
from tests.jpeg2000 import files
from wavemend_plugins.formats.jp2.lossless import write_codestream

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def by_gdal(path, bands, after=None, **options):
    count, height, width = bands.shape
    options = {"reversible": "YES", "quality": 100, **PLACE, **options}
    with rasterio.open(
        path, "w", "JP2OpenJPEG", width, height, count, dtype=bands.dtype, **options
    ) as file:
        file.write(bands)
        after and after(file)
    return path


def with_alpha(path, bits, alpha_bits):
    """Write grey with an alpha that is 0 in the hole."""
    samples = np.dstack([holed(0, "i4"), ~HOLE * (2**alpha_bits - 1)])
    stream, depths = io.BytesIO(), [(bits, False), (alpha_bits, False)]
    write_codestream(stream, lambda *box: samples[box], HOLE.shape, HOLE.shape, depths, False)
    roles = files.box(b"cdef", struct.pack(">7H", 2, 0, 0, 1, 1, 1, 0))
    path.write_bytes(files.jp2(stream.getvalue(), samples.shape, roles))
    return path


@pytest.mark.parametrize(
    ("dtype", "count", "options"),
    [
        ("u1", 1, {}),
        ("u1", 3, {"gmljp2": "NO"}),
        ("u1", 3, {"geojp2": "NO"}),
        ("u1", 1, {"geojp2": "NO", "gmljp2v2_def": "YES"}),
        ("u1", 1, {"nbits": 7}),
        ("u2", 5, {"nbits": 12, "write_metadata": "YES"}),
        ("i2", 1, {"blockxsize": 32, "blockysize": 32, "comment": "scan 7"}),
        ("u1", 3, {"reversible": "NO", "quality": "30,90", "progression": "RPCL", "plt": "YES"}),
    ],
)
def test_gdal_finds_nothing_changed_but_the_hole(tmp_path, dtype, count, options):
    source = by_gdal(
        tmp_path / "a.jp2", holed(60, dtype, (count,)), lambda f: f.update_tags(A="1"), **options
    )
    output, _ = fill(source, mask=HOLE)
    with rasterio.open(source) as old, rasterio.open(output) as new:
        before = (
            old.read() if "plt" not in options else wavemend.read(source).data.transpose(2, 0, 1)
        )
        assert_filled(new.read(), before, tolerance=20 if "plt" in options else 1.6)
        for key in ("crs", "transform", "colorinterp", "block_shapes"):
            assert getattr(new, key) == getattr(old, key)
        assert new.tags() == old.tags() and new.tags()["A"] == "1"
        assert new.tags(1, "IMAGE_STRUCTURE").get("NBITS") == old.tags(1, "IMAGE_STRUCTURE").get(
            "NBITS"
        )
    assert wavemend.repair(output).damage.notes == ()
    with rasterio.open(fill(source, "b.tif", HOLE)[0]) as tiff:
        assert (tiff.crs, tiff.transform) == tuple(PLACE.values())


def test_profile_resolution_and_xml_are_kept(tmp_path):
    profile = files.box(b"colr", b"\2\0\0" + imagecodecs.cms_profile("gray", gamma=2.2))
    dots = files.box(b"res ", files.box(b"resd", struct.pack(">4H2b", 300, 254, 600, 254, 4, 4)))
    xml = files.box(b"xml ", "<title>Müller</title>".encode())
    stream = imagecodecs.jpeg2k_encode(holed(0, "u1"), codecformat="j2k", reversible=True)
    (tmp_path / "a.jp2").write_bytes(files.jp2(stream, HOLE.shape, profile + dots) + xml)
    written = fill(tmp_path / "a.jp2", mask=HOLE)[0].read_bytes()
    assert profile in written and dots in written and xml in written
    stream = written[written.index(b"jp2c") + 4 :]
    assert_filled(imagecodecs.jpeg2k_decode(stream), holed(0, "u1"))


@pytest.mark.parametrize("suffix", [".jp2", ".j2k"])
@pytest.mark.parametrize(
    ("shape", "dtype"), [((1, 9), "u1"), ((37, 51, 3), "u2"), ((33, 70, 4), "u1"), ((40, 9), "i2")]
)
def test_new_files_are_lossless_in_any_tiling(tmp_path, monkeypatch, shape, dtype, suffix):
    monkeypatch.setattr("wavemend_plugins.formats.jp2.wrapping._MOST_UNTILED", 1000)
    monkeypatch.setattr("wavemend_plugins.formats.jp2.wrapping._TILE", 32)
    limits = np.iinfo(dtype)
    values = np.random.default_rng(0).integers(limits.min, limits.max, shape, dtype, True)
    wavemend.write(tmp_path / f"a{suffix}", wavemend.Image(values))
    written = (tmp_path / f"a{suffix}").read_bytes()
    np.testing.assert_array_equal(imagecodecs.jpeg2k_decode(written), values)
    result = wavemend.repair(written)
    assert result.damage.notes == () and np.array_equal(result.image, values)


def test_a_geotiff_becomes_geojp2(tmp_path):
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 40, 32, 1, dtype="uint16", **PLACE
    ) as file:
        file.write(holed(0, "u2"), 1)
    with rasterio.open(fill(tmp_path / "a.tif", "b.jp2", HOLE)[0]) as new:
        assert (new.crs, new.transform) == tuple(PLACE.values())
        assert_filled(new.read(1), holed(0, "u2"))


def test_a_class_map_keeps_its_table_and_its_nodata(tmp_path):
    classes = np.where(HOLE, 0, np.where(scene() > 85, 1, 9)).astype("u1")
    table = {0: (0, 0, 0, 255), 1: (200, 0, 0, 255), 9: (0, 0, 90, 255)}
    source = by_gdal(
        tmp_path / "a.jp2", classes[None], lambda f: f.write_colormap(1, table), nodata=0
    )
    with rasterio.open(source) as old, rasterio.open(fill(source, method="auto")[0]) as new:
        assert set(np.unique(new.read())) == {1, 9}
        assert (new.colormap(1), new.nodata) == (old.colormap(1), 0)


@pytest.mark.parametrize(("bits", "alpha_bits"), [(8, 1), (8, 4), (12, 12), (16, 8), (12, 1)])
def test_alpha_of_any_depth_is_opaque_where_it_was(tmp_path, bits, alpha_bits):
    source = with_alpha(tmp_path / "a.jp2", bits, alpha_bits)
    np.testing.assert_array_equal(wavemend.repair(source).image[..., 1], ~HOLE * (2**bits - 1))
    new = tifffile.imread(fill(source, "b.tif", mask_from_alpha=True)[0])
    assert_filled(new[..., 0], holed(0, new.dtype))
    assert (new[..., 1] == np.iinfo(new.dtype).max).all()
    output, _ = fill(source, mask_from_alpha=True)
    assert bytes([bits - 1, 1, 1, alpha_bits - 1, 1, 1]) in output.read_bytes()
    np.testing.assert_array_equal(wavemend.read(output).data, new)


def test_one_bit_alpha_from_gdal_looks_the_same_in_pillow(tmp_path):
    bands = np.stack([*scene("u1", (3,)), np.uint8(255) * ~HOLE])
    source = by_gdal(tmp_path / "a.jp2", bands, alpha="YES", **{"1bit_alpha": "YES"})
    wavemend.write(tmp_path / "b.png", wavemend.read(source))
    np.testing.assert_array_equal(PIL.Image.open(tmp_path / "b.png"), bands.transpose(1, 2, 0))


def test_sound_htj2k_is_read_and_cut_htj2k_refused(tmp_path):
    values = holed(0, "u2", (3,)).transpose(1, 2, 0).copy()
    stream = imagecodecs.htj2k_encode(values, reversible=True)
    (tmp_path / "a.jhc").write_bytes(stream)
    new = imagecodecs.jpeg2k_decode(fill(tmp_path / "a.jhc", "b.jp2", HOLE)[0].read_bytes())
    assert_filled(new.transpose(2, 0, 1), values.transpose(2, 0, 1))
    (tmp_path / "a.jhc").write_bytes(stream[:-200])
    with pytest.raises(wavemend.InputError, match=r"HTJ2K.*fetch it again"):
        wavemend.read(tmp_path / "a.jhc")


def test_the_pixels_estimated_in_reading_are_in_the_saved_mask(tmp_path):
    stream = files.grey("-t 64,64 -r 8", ".jp2")
    (tmp_path / "a.jp2").write_bytes(stream[:-300])
    hole = np.zeros(files.GREY.shape, bool)
    hole[5:9, 5:9] = True
    fill(tmp_path / "a.jp2", "b.tif", hole, save_mask=tmp_path / "m.tif")
    damaged = wavemend.repair(stream[:-300], method="none").damage.map > 0
    assert 0 < damaged.mean() < 0.5
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "m.tif") > 0, hole | damaged)


def test_mutated_boxes_are_copied_or_refused(tmp_path):
    source = by_gdal(tmp_path / "a.jp2", scene("u1", (1,)), gmljp2="NO")

    def copy(path):
        image = wavemend.read(path)
        wavemend.write(tmp_path / "b.jp2", image, overwrite=True)
        np.testing.assert_array_equal(wavemend.read(tmp_path / "b.jp2").data, image.data)

    assert_survives_mutations(source, 50, source.read_bytes().index(b"jp2c") + 70, copy)
