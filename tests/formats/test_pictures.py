import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import rasterio
from PIL import Image as Pillow
from PIL import ImageCms, ImageOps, PngImagePlugin

from tests.formats.copying import HOLE, X, Y, fill, ramp
from wavemend import InputError, inpaint_file
from wavemend.io import Image, read, write

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 2), (9, 7, 3), (9, 7, 4), (2, 3, 3)])
def test_png_keeps_depth_and_channels(tmp_path, noise, rewrite, dtype, shape):
    pixels = noise(shape, dtype)
    (tmp_path / "in.PNG").write_bytes(imagecodecs.png_encode(pixels))
    image, path, notes = rewrite(tmp_path / "in.PNG", "out.png")
    assert (image.alpha, notes) == (shape[2:] in [(2,), (4,)], [])
    with rasterio.open(path) as file:
        assert np.array_equal(np.moveaxis(file.read(), 0, -1), np.atleast_3d(pixels[::-1]))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_palette_becomes_colours(tmp_path, noise, suffix):
    picture = Pillow.fromarray(noise((20, 20, 3))).quantize(12)
    picture.save(tmp_path / f"in.{suffix}")
    image = read(tmp_path / f"in.{suffix}")
    assert np.array_equal(image.data, picture.convert("RGB"))
    assert "palette" in image.notes[0]


def test_png_keeps_profile_text_and_resolution(tmp_path, noise, rewrite):
    info = PngImagePlugin.PngInfo()
    info.add_text("Author", "Zoë")
    info.add_text("Long", "word " * 99, zip=True)
    info.add_itxt("Title", "写真", zip=True)
    info.add(b"gAMA", (45455).to_bytes(4))
    picture = Pillow.fromarray(noise((9, 7, 3)))
    picture.save(tmp_path / "in.png", pnginfo=info, icc_profile=PROFILE, dpi=(300, 600))
    image, path, notes = rewrite(tmp_path / "in.png", "out.png")
    assert image.text == {"Author": "Zoë", "Long": "word " * 99, "Title": "写真"}
    with Pillow.open(path) as new, Pillow.open(tmp_path / "in.png") as old:
        assert (new.info, new.text, notes) == (old.info, old.text, [])
    _, path, notes = rewrite(tmp_path / "in.png", "out.tif")
    with Pillow.open(path) as new:
        assert new.info["icc_profile"] == PROFILE
        assert new.info["dpi"] == pytest.approx((300, 600), rel=1e-4)
    assert notes == ["Not kept in this TIFF file: text, PNG colour space."]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_jpeg_is_turned_upright_once(tmp_path, noise, rewrite, orientation, suffix):
    exif = Pillow.Exif()
    exif[0x0112], exif[0x010F] = orientation, "Maker"
    Pillow.fromarray(noise((16, 24, 3))).save(
        tmp_path / "in.jpg", exif=exif, icc_profile=PROFILE, comment="café", dpi=(300, 300)
    )
    image, path, notes = rewrite(tmp_path / "in.jpg", f"out.{suffix}")
    with Pillow.open(tmp_path / "in.jpg") as old, Pillow.open(path) as new:
        assert np.array_equal(image.data[::-1], ImageOps.exif_transpose(old))
        assert new.size == image.data.shape[1::-1]
        assert (new.getexif().get(0x0112, 1), new.getexif()[0x010F]) == (1, "Maker")
        assert new.info["icc_profile"] == PROFILE
        assert new.info["dpi"] == pytest.approx((300, 300), rel=1e-4)
        assert new.info.get("Comment", new.info.get("comment")) in ("café", "café".encode())
    assert ["lossy" in note and "PNG" in note for note in notes] == [True] * (suffix == "jpg")


def test_cmyk_stays_cmyk(tmp_path, rewrite):
    Pillow.new("CMYK", (16, 16), (10, 60, 120, 30)).save(tmp_path / "in.jpg")
    for name in ("out.jpg", "out.tif"):
        with Pillow.open(rewrite(tmp_path / "in.jpg", name)[1]) as new:
            assert new.mode == "CMYK"
            assert np.allclose(new.getpixel((3, 3)), (10, 60, 120, 30), atol=2)
    with pytest.raises(InputError, match="CMYK"):
        rewrite(tmp_path / "in.jpg", "out.png")


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "cause"),
    [
        ("a.png", (8, 8), "f4", "float32"),
        ("a.png", (8, 8), "i2", "int16"),
        ("a.png", (5, 8, 8), "u1", "shape"),
        ("a.jpg", (8, 8), "u2", "uint16"),
        ("a.jpg", (8, 8, 4), "u1", "alpha"),
        ("a.fits", (8, 8), "f2", "float16"),
        ("a.ome.tif", (8, 8), "i8", "OME-TIFF.*int64"),
        ("a.ome.zarr", (2, 2, 2, 2, 8, 8), "u1", "OME-Zarr.*axes"),
        ("a.bmp", (8, 8), "u1", r"\.png"),
    ],
)
def test_depth_is_never_dropped(tmp_path, name, shape, dtype, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path / name, Image(data=np.zeros(shape, dtype)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", [2, 4, 13, 30])
def test_a_map_of_classes_keeps_its_palette(tmp_path, noise, count):
    picture = Pillow.fromarray((X // 9 + Y // 11).astype("u1") % count, "P")
    picture.putpalette(noise(3 * count).tolist())
    picture.save(tmp_path / "i.png")
    assert read(tmp_path / "i.png").classes
    for name in ("o.png", "o.tif"):
        assert fill(tmp_path / "i.png", tmp_path / name, HOLE) == []
        with Pillow.open(tmp_path / name) as new:
            assert new.mode == "P"
            assert np.array_equal(
                np.array(new.convert("RGB"))[~HOLE], np.array(picture.convert("RGB"))[~HOLE]
            )
    assert (tmp_path / "o.png").read_bytes()[:33] == (tmp_path / "i.png").read_bytes()[:33]


def test_an_input_is_not_replaced_by_less(tmp_path, noise):
    Pillow.fromarray(noise((64, 80, 3))).quantize(200).save(tmp_path / "a.png")
    Pillow.fromarray(noise((64, 80, 3))).save(tmp_path / "a.jpg")
    for name, loss in ("a.png", "the palette"), ("a.jpg", "the exact values"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=f"would lose {loss}"):
            fill(tmp_path / name, tmp_path / name, HOLE)
        assert (tmp_path / name).read_bytes() == before


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    "options", [{"nbits": 1}, {"nbits": 2}, {"nbits": 4}, {"worldfile": "YES"}]
)
def test_gdal_reads_its_png_the_same(tmp_path, options):
    values = ramp("u1") // 7 % 2 ** options.get("nbits", 7)
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 3, 0, -1, 70)}
    size = {"count": 1, "height": 64, "width": 80, "dtype": "uint8"}
    with rasterio.open(tmp_path / "i.png", "w", **size, **place, **options) as file:
        file.write(values, 1)
    assert fill(tmp_path / "i.png", tmp_path / "o.png", HOLE) == []
    with rasterio.open(tmp_path / "i.png") as old, rasterio.open(tmp_path / "o.png") as new:
        assert new.profile == old.profile and np.array_equal(new.read(1)[~HOLE], values[~HOLE])
    assert "i.png.aux.xml" in fill(tmp_path / "i.png", tmp_path / "o.npy", HOLE)[0]


def test_later_frames_and_unknown_segments_survive(tmp_path, noise):
    first, second = map(Pillow.fromarray, noise((2, 64, 80, 3)))
    first.save(tmp_path / "i.png", save_all=True, append_images=[second])
    assert "later frames" in fill(tmp_path / "i.png", tmp_path / "o.png", HOLE)[0]
    with Pillow.open(tmp_path / "o.png") as new:
        new.seek(1)
        assert np.array_equal(new, second)
    first.save(tmp_path / "i.jpg", extra=b"\xff\xe7\0\x08vendor")
    fill(tmp_path / "i.jpg", tmp_path / "o.jpg", HOLE)
    assert Pillow.open(tmp_path / "o.jpg").app["APP7"] == b"vendor"
    assert "APP7" in fill(tmp_path / "i.jpg", tmp_path / "n.png", HOLE)[0]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [">u2", "f2"])
def test_npy_keeps_its_layout(tmp_path, dtype, order, lazy):
    data = np.array([ramp(dtype), ramp(dtype, 1)], dtype, order=order)
    np.save(tmp_path / "i.npy", data)
    assert fill(tmp_path / "i.npy", tmp_path / "o.npy", HOLE, lazy=lazy) == []
    new = np.load(tmp_path / "o.npy")
    assert (new.dtype, new.strides) == (data.dtype, data.strides)
    assert np.array_equal(new[:, ~HOLE], data[:, ~HOLE])


def test_an_interlaced_png(tmp_path):
    def chunk(name, body):
        return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)

    grey = ramp("u1")
    adam7 = [(0, 8, 0, 8), (0, 8, 4, 8), (4, 8, 0, 4), (0, 4, 2, 4), (2, 4, 0, 2), (0, 2, 1, 2)]
    rows = [row for y, dy, x, dx in [*adam7, (1, 2, 0, 1)] for row in grey[y::dy, x::dx]]
    data = chunk(b"IDAT", zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows)))
    header = chunk(b"IHDR", (80).to_bytes(4) + (64).to_bytes(4) + b"\x08\0\0\0\1")
    stored = b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND", b"") + b"appended"
    (tmp_path / "i.png").write_bytes(stored)
    assert fill(tmp_path / "i.png", tmp_path / "o.png", HOLE) == []
    assert np.array_equal(np.array(Pillow.open(tmp_path / "o.png"))[~HOLE], grey[~HOLE])
    assert (tmp_path / "o.png").read_bytes().endswith(b"appended")


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_method_that_averages_takes_a_palette_as_colours(tmp_path, noise, suffix):
    source, path = tmp_path / f"i.{suffix}", tmp_path / f"o.{suffix}"
    picture = Pillow.fromarray((X // 9).astype("u1"), "P")
    picture.putpalette(noise(27).tolist())
    picture.save(source)
    assert "expanded" in inpaint_file(source, path, HOLE, method="harmonic").notes[0]
    new = np.array(Pillow.open(path))
    assert np.array_equal(new[~HOLE], np.array(picture.convert("RGB"))[~HOLE])
    assert len(np.unique(new[HOLE], axis=0)) > 9
    write(tmp_path / "map.tif", replace(read(source), nodata=200))
    with pytest.raises(InputError, match="classes"):
        inpaint_file(tmp_path / "map.tif", tmp_path / "n.tif", HOLE, method="harmonic")


@pytest.mark.parametrize("progressive", [False, True])
def test_what_follows_a_jpeg_survives(tmp_path, noise, progressive):
    first, second = map(Pillow.fromarray, noise((2, 64, 80, 3)))
    source, video = tmp_path / "i.jpg", b"....ftypisom\xff\xd9" + bytes(range(256))
    first.save(source, "MPO", save_all=True, append_images=[second], progressive=progressive)
    source.write_bytes(source.read_bytes() + video)
    assert fill(source, tmp_path / "o.jpg", HOLE)[-1].code == "trailer-kept"
    assert (tmp_path / "o.jpg").read_bytes().endswith(video)
    with Pillow.open(source) as old, Pillow.open(tmp_path / "o.jpg") as new:
        old.seek(1), new.seek(1)
        assert np.array_equal(new, old)
    assert "video" in fill(source, tmp_path / "o.png", HOLE)[0]


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_turned_jpeg_stays_under_its_world_file(tmp_path, orientation):
    exif = Pillow.Exif()
    exif[0x0112] = orientation
    Pillow.fromarray(ramp("u1")).save(tmp_path / "i.jpg", exif=exif)
    (tmp_path / "i.jgw").write_text("2\n0\n0\n-2\n10\n90\n")
    fill(tmp_path / "i.jpg", tmp_path / "o.jpg")
    with rasterio.open(tmp_path / "i.jpg") as old, rasterio.open(tmp_path / "o.jpg") as new:
        assert new.bounds == old.bounds
        assert np.abs(new.read().astype(int) - old.read()).max() < 4
    assert Pillow.open(tmp_path / "o.jpg").getexif()[0x0112] == orientation
