"""Files that GDAL wrote, filled and read back by GDAL."""

import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.enums import Resampling

from tests.formats.copying import HOLE, fill, ramp
from wavemend import InputError
from wavemend.io import Destination, Image, parts, read, write
from wavemend.testing import check_format

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def geotiff(path, bands, after=None, **options):
    bands = bands.reshape(-1, *HOLE.shape)
    size = {"count": len(bands), "height": 64, "width": 80, "dtype": bands.dtype}
    with rasterio.open(path, "w", **{"driver": "GTiff", **size, **PLACE, **options}) as file:
        file.write(bands)
        file.update_tags(SURVEY="café")
        file.set_band_description(1, "height")
        after and after(file)
    return path


def facts(path):
    with rasterio.open(path) as f:
        bands = [(f.tags(n), f.tags(n, "IMAGE_STRUCTURE"), f.overviews(n)) for n in f.indexes]
        found = [f.profile, f.tags(), f.tags(ns="IMAGE_STRUCTURE"), bands, f.descriptions, f.units]
        gcps = [(p.row, p.col, p.x, p.y) for p in f.gcps[0]]
        return repr([*found, f.scales, f.offsets, f.colorinterp, f.mask_flag_enums, gcps])


def pixels(path, **options):
    with rasterio.open(path, **options) as file:
        return file.read(masked=True)


def scaled(file):
    file.scales, file.offsets, file.units = [0.1], [7], ["m"]


VARIANTS = [
    ("f4", 1, {"nodata": float(np.finfo("f4").min), "sparse_ok": True, **TILES}),
    ("i2", 1, {"nodata": 32767, "sparse_ok": True, "compress": "lzw", **TILES}),
    ("i8", 1, {"nodata": 0, "compress": "deflate", "predictor": 2}),
    ("u8", 1, {"nodata": 2**53, "compress": "zstd", "bigtiff": "YES"}),
    ("f8", 2, {"nodata": np.nan, "endianness": "big", "compress": "lzma"}),
    ("f4", 1, {"nodata": -9999, "compress": "deflate", "predictor": 3, "after": scaled}),
    ("f4", 1, {"nodata": -1, "compress": "lzw", "predictor": 2}),
    ("f4", 1, {"nodata": -1, "nbits": 16}),
    ("f4", 1, {"nodata": np.nan, "compress": "lerc"}),
    ("u2", 5, {"nodata": 0, "interleave": "band", "compress": "packbits", "blockysize": 5}),
    ("u2", 3, {"nodata": 0, "nbits": 12, **TILES}),
    ("u2", 2, {"nodata": 0, "compress": "lerc_zstd"}),
    ("u1", 3, {"nodata": 0, "photometric": "rgb", "compress": "webp", "webp_lossless": True}),
    ("u1", 1, {"nodata": 0, "photometric": "miniswhite"}),
    ("u4", 1, {"nodata": 0, "nbits": 24}),
    ("i1", 1, {"nodata": -128}),
    ("f4", 1, {"nodata": -9999, "profile": "BASELINE", "tfw": "YES"}),
    ("f4", 1, {"nodata": -9999, "profile": "GeoTIFF"}),
    ("f4", 1, {"nodata": -9999, "geotiff_version": "1.1", "crs": "EPSG:4979"}),
    ("u2", 1, {"nodata": 0, "transform": None, "gcps": [GroundControlPoint(1, 2, 3, 4)] * 3}),
]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("dtype", "count", "options"), VARIANTS)
def test_nothing_changes_but_the_holes(tmp_path, dtype, count, options, lazy):
    truth = np.stack([ramp(dtype, k) for k in range(count)])
    source = geotiff(
        tmp_path / "i.tif", np.where(HOLE, np.array(options["nodata"], dtype), truth), **options
    )
    assert fill(source, tmp_path / "o.tif", lazy=lazy) == []
    assert facts(tmp_path / "o.tif") == facts(source)
    old, new = pixels(source), pixels(tmp_path / "o.tif")
    assert np.array_equal(new[:, ~HOLE], old[:, ~HOLE]) and not np.ma.is_masked(new)
    assert np.abs(new.astype(float) - truth).max() < 30


@pytest.mark.parametrize("driver", ["GTiff", "COG"])
@pytest.mark.parametrize(
    "options",
    [
        {"compress": "jpeg", "photometric": "ycbcr"},
        {"compress": "jpeg"},
        {"compress": "webp"},
        {"compress": "lerc", "max_z_error": 3},
    ],
)
def test_a_lossy_codec_is_not_applied_twice(tmp_path, options, driver):
    source = tmp_path / "i.tif"
    geotiff(tmp_path / "a.tif", np.stack([ramp("u1", k) for k in range(3)]))
    cog = {"overview_count": 1} if driver == "COG" else {}
    rasterio.shutil.copy(tmp_path / "a.tif", source, driver=driver, **options, **cog)
    assert "deflate" in fill(source, tmp_path / "o.tif", HOLE)[0]
    assert np.array_equal(pixels(tmp_path / "o.tif")[:, ~HOLE], pixels(source)[:, ~HOLE])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("internal", [False, True])
def test_a_mask_band_is_missing_and_is_renewed(tmp_path, internal, lazy):
    collar = np.indices(HOLE.shape)[1] < 8
    truth = np.stack([ramp("u1", k) for k in range(3)])

    def mask(file):
        file.write_mask(~(HOLE | collar))
        file.build_overviews([2])

    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        source = geotiff(tmp_path / "i.tif", truth * ~(HOLE | collar), mask, compress="lzw")
    assert np.array_equal(read(source, lazy=lazy).missing[..., 1], HOLE | collar)
    assert fill(source, tmp_path / "o.tif", leave=collar, lazy=lazy) == []
    new = pixels(tmp_path / "o.tif")
    assert np.array_equal(new.mask[0], collar) and np.abs(new.astype(int) - truth).max() < 30
    assert np.array_equal(pixels(tmp_path / "o.tif", overview_level=0).mask[0], collar[::2, ::2])
    assert facts(tmp_path / "o.tif") == facts(source)
    assert "still missing" in fill(source, tmp_path / "o.png", leave=collar)[0]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_new_tiff_masks_what_is_still_missing(tmp_path, lazy):
    np.save(tmp_path / "a.npy", ramp("u2"))
    image = read(tmp_path / "a.npy", lazy=lazy)
    assert write(tmp_path / "o.tif", image.with_data(image.data, HOLE)) == []
    assert np.array_equal(pixels(tmp_path / "o.tif").mask[0], HOLE)


@pytest.mark.parametrize("kind", ["internal", "external", "cog", "odd"])
def test_overviews_are_rebuilt_in_place(tmp_path, kind):
    path = geotiff(tmp_path / "i.tif", np.where(HOLE, -9999, ramp()), nodata=-9999, compress="lzw")
    with rasterio.Env(TIFF_USE_OVR=kind == "external"), rasterio.open(path, "r+") as file:
        file.build_overviews([3, 7, 24, 32] if kind == "odd" else [2, 4], Resampling.average)
    if kind == "cog":
        rasterio.shutil.copy(path, tmp_path / "c.tif", driver="COG", predictor="YES", blocksize=128)
        (tmp_path / "c.tif").replace(path)
    before, files, size = facts(path), sorted(tmp_path.iterdir()), path.stat().st_size
    assert fill(path, path) == []
    assert (facts(path), sorted(tmp_path.iterdir())) == (before, files)
    assert path.stat().st_size < 1.3 * size
    for level in range(4 if kind == "odd" else 2):
        coarse = pixels(path, overview_level=level)
        assert not np.ma.is_masked(coarse) and coarse.mean() == pytest.approx(ramp().mean(), abs=3)


def test_the_sidecars_of_a_replaced_output_go_with_it(tmp_path):
    old = geotiff(tmp_path / "o.tif", ramp(), nodata=5, profile="BASELINE", tfw="YES")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(old, "r+") as file:
        file.build_overviews([2])
    (tmp_path / "o.prj").write_text("of o.shp")
    fill(geotiff(tmp_path / "i.tif", ramp()), old, HOLE)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["i.tif", "o.prj", "o.tif"]


def test_a_world_file_that_both_names_share_stays(tmp_path):
    source = geotiff(tmp_path / "a.tif", ramp(), profile="BASELINE", tfw="YES")
    image = read(source).map_of(HOLE)
    Destination(tmp_path / "a.tiff", {"0": read(source)}, source).write({"0": read(source)})
    assert (tmp_path / "a.tfw").is_file() and read(tmp_path / "a.tiff").geotiff == image.geotiff


def test_a_mask_band_cannot_hold_one_band_alone(tmp_path):
    bands = np.stack([ramp("u2")] * 2)
    image = Image(bands, axes="SYX").with_data(bands, np.stack([HOLE, HOLE & False]))
    assert "still missing" in write(tmp_path / "o.tif", image)[0]


def test_georeferencing_from_sidecars_reaches_a_map(tmp_path):
    image = read(geotiff(tmp_path / "i.tif", ramp(), profile="BASELINE", tfw="YES"))
    write(tmp_path / "map.tif", image.map_of(HOLE))
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs, file.transform) == tuple(PLACE.values())
    assert "i.tfw" in write(tmp_path / "o.npy", image)[0]


def test_statistics_are_renewed(tmp_path):
    source = geotiff(tmp_path / "i.tif", np.where(HOLE, 9999, ramp()))
    with rasterio.open(source) as file:
        file.stats()
    fill(source, tmp_path / "o.tif", HOLE)
    with rasterio.open(tmp_path / "o.tif") as file:
        assert float(file.tags(1)["STATISTICS_MAXIMUM"]) == pytest.approx(file.read().max())


def test_each_page_has_its_own_nodata_and_place(tmp_path):
    path = geotiff(tmp_path / "i.tif", np.where(HOLE, -9999, ramp()), nodata=-9999)
    moved = {"transform": rasterio.Affine(5, 0, 6e5, 0, -5, 4e6), "APPEND_SUBDATASET": "YES"}
    geotiff(path, np.where(HOLE, -1, ramp(k=1)), nodata=-1, compress="deflate", **moved)
    names = [f"GTIFF_DIR:{n}:{path}" for n in (1, 2)]
    before = list(map(facts, names))
    assert [part.picture for part in parts(path)] == [True, True]
    with pytest.raises(InputError, match="only one of the parts"):
        fill(path, tmp_path / "o.npy")
    assert fill(path, path) == [] and list(map(facts, names)) == before
    assert all(pixels(name).data.min() > 20 for name in names)


def test_lerc_with_alpha_and_narrow_samples(tmp_path):
    bands = np.stack([ramp("u1")] * 3 + [~HOLE * np.uint8(255)])
    source = geotiff(tmp_path / "i.tif", bands, photometric="rgb", alpha="YES", compress="lerc")
    assert read(source).alpha and np.array_equal(read(source).data[..., 3], bands[3])
    fill(source, tmp_path / "o.tif", HOLE)
    assert not np.ma.is_masked(pixels(tmp_path / "o.tif"))
    image = read(geotiff(tmp_path / "n.tif", ramp("u1") // 12, nbits=4, nodata=15))
    write(tmp_path / "m.tif", image.with_data(np.where(HOLE, 17, image.data).astype("u1")))
    assert (pixels(tmp_path / "m.tif").data[0, HOLE] == 14).all()


@pytest.mark.parametrize("sidecar", [False, True])
def test_a_class_map_keeps_its_colour_table(tmp_path, sidecar):
    classes = np.array([10, 40, 80, 200], "u1")[ramp("u1") // 20 % 4] * ~HOLE
    table = {int(value): (int(value), 100, 0, 255) for value in np.unique(classes)}
    source = geotiff(tmp_path / "i.tif", classes, lambda f: f.write_colormap(1, table), nodata=0)
    if sidecar:
        geotiff(source, classes, nodata=0)
        names = "<CategoryNames><Category>sea</Category></CategoryNames>"
        xml = f'<PAMDataset><PAMRasterBand band="1">{names}</PAMRasterBand></PAMDataset>'
        (tmp_path / "i.tif.aux.xml").write_text(xml)
    with rasterio.open(source, "r+") as file:
        file.build_overviews([2])
    assert read(source).classes and fill(source, tmp_path / "o.tif") == []
    assert facts(tmp_path / "o.tif") == facts(source)
    assert np.isin(pixels(tmp_path / "o.tif", overview_level=0), [10, 40, 80, 200]).all()


def test_without_rasterio(tmp_path, monkeypatch):
    holed = np.where(HOLE, 32767, ramp("i2")).astype("i2")

    def mask(file):
        file.write_mask(~HOLE)
        file.build_overviews([2])

    geotiff(tmp_path / "sparse.tif", holed, nodata=32767, sparse_ok=True, **TILES)
    geotiff(tmp_path / "pam.tif", holed)
    band = '<PAMRasterBand band="1"><NoDataValue>32767</NoDataValue></PAMRasterBand>'
    (tmp_path / "pam.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert np.array_equal(read(tmp_path / "pam.tif").missing, HOLE)
    geotiff(tmp_path / "lerc.tif", np.where(HOLE, np.nan, ramp()), compress="lerc")
    rasterio.shutil.copy(tmp_path / "sparse.tif", tmp_path / "cog.tif", driver="COG")
    for name in ("inner", "outer"):
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=name == "inner"):
            geotiff(tmp_path / f"{name}.tif", holed, mask, compress="deflate")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "rasterio", None)
        for name in ("sparse", "inner"):
            assert fill(tmp_path / f"{name}.tif", tmp_path / f"{name}2.tif") == []
        for name in ("pam", "lerc", "cog", "outer"):
            with pytest.raises(InputError, match=r"wavemend\[geo\]"):
                fill(tmp_path / f"{name}.tif", tmp_path / "o.tif")
    for name in ("sparse", "inner"):
        assert facts(tmp_path / f"{name}2.tif") == facts(tmp_path / f"{name}.tif")
        assert np.abs(pixels(tmp_path / f"{name}2.tif").filled(999) - ramp()).max() < 30
    assert pixels(tmp_path / "inner2.tif", overview_level=0).filled(999).max() < 200


@pytest.mark.parametrize("external", [False, True])
def test_overviews_of_a_tall_image(tmp_path, external):
    size = {"count": 1, "height": 512, "width": 10, "dtype": "float32", "nodata": -1}
    with rasterio.open(tmp_path / "i.tif", "w", **size, **PLACE) as file:
        file.write(np.where(np.arange(512) // 99 == 2, -1, ramp().reshape(10, 512)).T, 1)
    with rasterio.Env(TIFF_USE_OVR=external), rasterio.open(tmp_path / "i.tif", "r+") as file:
        file.build_overviews([2, 4, 8, 16])
    fill(tmp_path / "i.tif", tmp_path / "o.tif")
    assert facts(tmp_path / "o.tif") == facts(tmp_path / "i.tif")
    assert all(pixels(tmp_path / "o.tif", overview_level=n).data.min() > 20 for n in range(4))


def test_a_geotiff_conforms(tmp_path):
    source = geotiff(tmp_path / "i.tif", ramp(), lambda f: f.write_mask(~HOLE), compress="lzw")
    check_format("TIFF", source)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("layout", [{}, TILES])
@pytest.mark.parametrize("options", [{"interleave": "band"}, {"photometric": "minisblack"}])
def test_three_bands_of_jpeg_are_not_taken_for_ycbcr(tmp_path, options, layout, lazy):
    source, path = tmp_path / "i.tif", tmp_path / "o.tif"
    size = {"count": 3, "height": 64, "width": 80, "dtype": "uint8", "profile": "baseline"}
    with rasterio.open(source, "w", "GTiff", compress="jpeg", **size, **options, **layout) as file:
        file.write(np.stack([ramp("u1", k) for k in range(3)]))
    source.with_suffix(".tif.aux.xml").unlink(missing_ok=True)  # it would hand the file to GDAL
    fill(source, path, HOLE, lazy=lazy)
    with rasterio.open(source) as old, rasterio.open(path) as new:
        assert np.array_equal(new.read()[:, ~HOLE], old.read()[:, ~HOLE])
