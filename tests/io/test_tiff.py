import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
from PIL import Image as Pillow

from wavemend import InputError
from wavemend.io import Image, read, write

OME = {
    "axes": "TCZYX",
    "PhysicalSizeX": 0.25,
    "PhysicalSizeY": 0.25,
    "PhysicalSizeZ": 900,
    "PhysicalSizeZUnit": "nm",
    "Channel": {"Name": ["GFP & <µ>", "DAPI"]},
}


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((40, 50), "u2", {"bigtiff": True, "byteorder": ">"}),
        ((40, 50), "f4", {"compression": "zlib", "predictor": True, "tile": (16, 32)}),
        ((40, 50), "i8", {"compression": "lzw"}),
        ((40, 50), "f2", {"compression": "zstd"}),
        ((40, 50), "u1", {"photometric": "miniswhite"}),
        ((1, 9), "u1", {}),
        ((40, 50, 1), "u1", {}),
        ((40, 50, 4), "u2", {"photometric": "rgb"}),
        ((3, 40, 50), "u1", {"photometric": "rgb", "planarconfig": "separate"}),
        ((40, 50, 6), "i2", {"photometric": "minisblack", "planarconfig": "contig"}),
        ((5, 40, 3), "u1", {"photometric": "minisblack", "metadata": {"axes": "TYX", "a": 1}}),
        ((5, 40, 50), "u1", {"metadata": None, "description": "a stack"}),
        ((2, 5, 40, 50, 3), "u1", {"imagej": True, "metadata": {"axes": "TZYXS"}}),
    ],
)
def test_a_tiff_comes_back_as_it_was(tmp_path, noise, rewrite, shape, dtype, options):
    tifffile.imwrite(tmp_path / "in.tif", noise(shape, dtype), **options)
    image, path, notes = rewrite(tmp_path / "in.tif", "out.tif")
    assert notes == []
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(path) as new:
        assert np.array_equal(new.asarray(), image.data)
        assert np.array_equal(np.flip(image.data, image.axes.index("Y")), old.asarray())
        assert (new.byteorder, new.is_bigtiff) == (old.byteorder, old.is_bigtiff)
        assert new.series[0].axes == old.series[0].axes
        for name in ("dtype", "compression", "tile", "photometric", "extrasamples", "description"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


def test_imagej_metadata_is_kept(tmp_path, noise, rewrite):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2.5, "Info": "µ", "Ranges": (1, 9, 2, 8)}
    metadata["LUTs"] = [noise((3, 256))] * 2
    tifffile.imwrite(
        tmp_path / "in.tif",
        noise((3, 2, 20, 30), "u2"),
        imagej=True,
        byteorder=">",
        resolution=(4, 4),
        metadata=metadata,
    )
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert (image.axes, image.channel_axis) == ("ZCYX", 1)
    assert [image.length(a, "micrometer") for a in "ZYX"] == [2.5, 0.25, 0.25]
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(path) as new:
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        assert new.pages[0].resolution == (4, 4)
    _, path, notes = rewrite(tmp_path / "in.tif", "out.ome.tif")
    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    assert (pixels.size_z, pixels.size_c, pixels.physical_size_z) == (3, 2, 2.5)
    assert "ImageJ metadata" in notes[0]


def test_an_imagej_colour_ramp_is_no_palette(tmp_path, noise, rewrite):
    ramp = np.outer([0, 256, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", noise((20, 30)), imagej=True, colormap=ramp)
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert np.array_equal(image.data[::-1], noise((20, 30)))
    with tifffile.TiffFile(path) as new:
        assert np.array_equal(new.pages[0].colormap, ramp)


def test_ome_metadata_is_kept_and_valid(tmp_path, noise, rewrite):
    tifffile.imwrite(tmp_path / "in.ome.tif", noise((2, 2, 5, 20, 30), "u2"), metadata=OME)
    image, path, notes = rewrite(tmp_path / "in.ome.tif", "out.ome.tif")
    assert (image.axes, image.channel_names, notes) == ("TCZYX", ("GFP & <µ>", "DAPI"), [])
    assert image.length("Z", "micrometer") == pytest.approx(0.9)
    old, new = (ome_types.from_tiff(p, validate=True) for p in (tmp_path / "in.ome.tif", path))
    assert new.images == old.images and new.uuid != old.uuid
    assert np.array_equal(tifffile.imread(path), image.data)


def test_ome_output_does_not_point_back_at_its_source(tmp_path, noise, rewrite):
    source = tmp_path / "in.ome.tif"
    tifffile.imwrite(source, noise((20, 30)))
    xml = tifffile.tiffcomment(source)
    uuid = ome_types.from_xml(xml).uuid
    link = f'PlaneCount="1"><UUID FileName="in.ome.tif">{uuid}</UUID></TiffData>'
    tifffile.tiffcomment(source, xml.replace('PlaneCount="1"/>', link))
    assert "FileName" in tifffile.tiffcomment(source)
    assert "FileName" not in tifffile.tiffcomment(rewrite(source, "out.ome.tif")[1])


def test_further_images_and_overviews_are_named(tmp_path, noise, rewrite):
    with tifffile.TiffWriter(tmp_path / "in.ome.tif") as file:
        file.write(noise((32, 32)), subifds=1)
        file.write(noise((16, 16)), subfiletype=1)
        file.write(noise((9, 7)))
    _, path, notes = rewrite(tmp_path / "in.ome.tif", "out.ome.tif")
    assert "1 further image" in notes[0] and "overviews" in notes[0]
    assert len(ome_types.from_tiff(path, validate=True).images) == 1


def test_planes_appended_one_by_one_are_a_stack(tmp_path, noise, rewrite):
    for plane in noise((5, 20, 30)):
        tifffile.imwrite(tmp_path / "in.tif", plane, append=True)
    _, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert np.array_equal(tifffile.imread(path), noise((5, 20, 30))[:, ::-1])


@pytest.mark.parametrize(
    "options",
    [
        {"count": 1, "dtype": "float32", "nodata": float(np.finfo("f4").min)},
        {"count": 1, "dtype": "float64", "nodata": np.nan, "endianness": "big"},
        {"count": 5, "dtype": "int16", "nodata": -9999, "compress": "lzw", "predictor": 2},
        {"count": 2, "dtype": "uint16", "nodata": 0, "interleave": "band", "tiled": True},
    ],
)
def test_gdal_finds_its_georeferencing_again(tmp_path, noise, rewrite, options):
    pixels = noise((options["count"], 40, 50), options["dtype"])
    place = {"crs": "EPSG:32718", "transform": rasterio.Affine(30, 1, 6e5, 2, -30, 4e6)}
    with rasterio.open(tmp_path / "in.tif", "w", width=50, height=40, **place, **options) as file:
        file.write(pixels)
        file.update_tags(SURVEY="café")
        file.set_band_description(1, "height")
    _, path, notes = rewrite(tmp_path / "in.tif", "out.tif")
    assert notes == []
    with rasterio.open(tmp_path / "in.tif") as old, rasterio.open(path) as new:
        np.testing.assert_equal(new.meta, old.meta)
        assert new.tags().items() >= old.tags().items() and new.descriptions == old.descriptions
        assert np.array_equal(new.read(), pixels[:, ::-1])
    assert "GeoTIFF tags" in rewrite(tmp_path / "in.tif", "out.npy")[2][0]


def test_text_tags_are_kept_and_jpeg_compression_is_not_repeated(tmp_path, noise, rewrite):
    Pillow.fromarray(noise((32, 32, 3))).save(
        tmp_path / "in.tif", compression="jpeg", description="a scan", artist="someone", dpi=(9, 9)
    )
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    with Pillow.open(path) as new:
        assert (new.tag_v2[270], new.tag_v2[315], new.info["dpi"]) == ("a scan", "someone", (9, 9))
        assert np.array_equal(new, image.data)


@pytest.mark.parametrize("axes", ["YX", "YXS", "SYX", "CYX", "TZYX", "QYX", "YXC", "ZYXS"])
@pytest.mark.parametrize("length", [2, 3])
def test_a_new_tiff_keeps_its_axes(tmp_path, noise, axes, length):
    pixels = noise([{"Y": 9, "X": 4}.get(letter, length) for letter in axes], "u2")
    assert write(tmp_path / "a.tif", Image(data=pixels, axes=axes)) == []
    image = read(tmp_path / "a.tif")
    assert image.axes == axes and np.array_equal(image.data, pixels)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {"metadata": None}, {"compression": "zlib"}]
)
@pytest.mark.parametrize("kept", [0.1, 0.5, 0.9])
def test_a_cut_stack_never_passes_for_a_shorter_one(tmp_path, noise, options, kept):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, noise((6, 60, 70)), **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match=r"in\.tif.*cut short"):
        read(path)
