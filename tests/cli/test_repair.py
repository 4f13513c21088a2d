import io
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageCms

import wavemend
from tests.jpeg2000 import files
from tests.jpeg2000.files import COLOUR, GREY
from wavemend.files import repairing


@pytest.fixture
def folder(run):
    stream = files.grey("-r 20,6", ".jp2")
    Path("in").mkdir()
    Path("in/sound.jp2").write_bytes(stream)
    Path("in/cut.jp2").write_bytes(stream[:3000])
    Path("in/open.j2k").write_bytes(files.grey()[:-2])
    Path("in/headless.jp2").write_bytes(bytes(512) + stream[512:])


def test_repair_writes_what_python_gives_with_its_map_and_report(run, folder):
    printed = run("repair in/cut.jp2 -o out.png --save-map map.png --report r.json")
    expected = wavemend.repair("in/cut.jp2")
    np.testing.assert_array_equal(Image.open("out.png"), expected.image)
    np.testing.assert_array_equal(Image.open("map.png"), expected.damage.map)
    assert "Damaged" in printed and "cut short" in printed
    (entry,) = json.loads(Path("r.json").read_text())["files"]
    assert (entry["verdict"], entry["shares"]) == ("damaged", expected.damage.shares)


def test_a_folder_goes_on_after_a_hopeless_file(run, folder):
    Image.fromarray(GREY).save("in/other.png")
    assert "main header" in run("repair in -o out --method none", 1)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "cut.tif",
        "open.tif",
        "other.png",
        "sound.tif",
    ]


def test_inspect_gives_each_file_a_verdict(run, folder):
    printed = run("inspect in --json", 1)
    entries = json.loads(printed[printed.index("{") :])["files"]
    assert {Path(entry["input"]).stem: entry["verdict"] for entry in entries} == {
        "cut": "damaged",
        "headless": "unreadable",
        "open": "harmless quirks",
        "sound": "no damage found",
    }
    assert "intact" not in printed + run("inspect in/sound.jp2")


@pytest.mark.parametrize("name", ["cut", "sound"])
def test_marking_pixels_only_adds_to_what_inspect_says(run, folder, name):
    value = GREY[0, 0]
    command, status = f"inspect in/{name}.jp2 --json", int(name == "cut")
    (plain,) = json.loads(run(command, status))["files"]
    (marked,) = json.loads(run(f"{command} --missing-value {value}"))["files"]
    assert all(
        marked[key] == plain[key] for key in plain.keys() - {"notes", "note_codes", "verdict"}
    )
    assert marked["missing"] == (wavemend.read(f"in/{name}.jp2").data == value).sum() > 0
    assert (marked["verdict"] == "damaged") == (name == "cut")


def test_nothing_is_overwritten(run, folder):
    Path("out.tif").write_text("mine")
    run("repair in/cut.jp2 -o out.tif", 1)
    Path("in/cut.jp2").rename("cut.tif")
    assert "never replaced" in run("repair cut.tif -o cut.tif --overwrite", 1)
    assert Path("out.tif").read_text() == "mine" and Path("cut.tif").stat().st_size == 3000


@pytest.mark.parametrize("text", ["2048:2304", "0x800+256", "2048-0x900"])
def test_bad_ranges_are_read_in_each_form(run, folder, text):
    run(f"repair in/sound.jp2 -o out.tif --method none --bad-range {text}")
    expected = wavemend.repair("in/sound.jp2", method="none", bad_ranges=[(2048, 2304)])
    assert expected.damage.map.any()
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected.image)


@pytest.mark.parametrize(
    "flags",
    [
        "--bad-range 9:3",
        "--bad-range x",
        "--method harmonic",
        "--method none --set a=1",
        "-o o.bmp",
    ],
)
def test_wrong_usage(run, folder, flags):
    run(f"repair in/cut.jp2 -o out.tif {flags}", 2)


def test_depth_profile_and_georeferencing_are_kept(run):
    transform = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)
    with rasterio.MemoryFile() as memory:
        place = {"crs": "EPSG:32611", "transform": transform}
        with memory.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place):
            pass
        geo = files.box(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03") + memory.read())
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    deep = COLOUR * np.uint16(257)
    stream = files.compress(deep, "-r 40,10")
    whole = files.jp2(stream, deep.shape, files.box(b"colr", b"\2\0\0" + profile), geo)
    Path("in.jp2").write_bytes(whole[:-4000])
    run("repair in.jp2 -o out.tif --save-map map.tif --set effort=fast")
    for name in ("out.tif", "map.tif"):
        with rasterio.open(name) as file:
            assert (file.crs.to_epsg(), file.transform) == (32611, transform)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.iccprofile == profile
        assert file.asarray().dtype == np.uint16
        assert np.abs(file.asarray().astype(int) - deep).mean() < 4 * 257


def test_a_large_tiled_file_is_put_together_on_disk(run, monkeypatch):
    main, parts = files.tile_parts(files.colour("-t 64,64 -n 4 -r 8"))
    Path("in.j2k").write_bytes(main + b"".join(parts[:5] + parts[6:])[:-300])
    monkeypatch.setattr(repairing, "IN_MEMORY", 1000)
    run("repair in.j2k -o out.tif --save-map map.tif")
    expected = wavemend.repair("in.j2k")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.is_tiled
        np.testing.assert_array_equal(file.asarray(), expected.image)
    np.testing.assert_array_equal(tifffile.imread("map.tif"), expected.damage.map)
    assert sorted(path.name for path in Path().iterdir()) == ["in.j2k", "map.tif", "out.tif"]


def test_inpaint_takes_a_jp2_like_any_image(run, scene):
    truth, mask = scene
    buffer = io.BytesIO()
    Image.open("in.png").save(buffer, "JPEG2000")
    Path("in.jp2").write_bytes(buffer.getvalue())
    run("inpaint in.jp2 --mask mask.png -o out.png --method biharmonic")
    filled = np.asarray(Image.open("out.png"))
    np.testing.assert_array_equal(filled[~mask], truth[~mask])
    assert np.abs(filled.astype(int) - truth).max() <= 3
    Path("cut.jp2").write_bytes(buffer.getvalue()[:-200])
    assert "repaired first" in run("inpaint cut.jp2 --mask mask.png -o o.png --method harmonic")


@pytest.fixture(params=[False, True], ids=["in memory", "on disk"])
def half_fetched(request, run, monkeypatch):
    """Write a colour file without its last row of tiles, and return the pixels of those."""
    monkeypatch.setattr(repairing, "IN_MEMORY", 1000 if request.param else 1 << 30)
    main, parts = files.tile_parts(files.colour("-t 64,64 -n 4 -r 8"))
    Path("in.jp2").write_bytes(files.jp2(main + b"".join(parts[:8])[:-200], COLOUR.shape))
    return np.indices(GREY.shape)[0] >= 128


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("name", ["out.tif", "out.png", "out.jp2"])
def test_gdal_sees_which_pixels_have_no_data(run, half_fetched, name):
    assert "download" in run(f"repair in.jp2 -o {name} --method none --mark-lost")
    with rasterio.open(name) as file:
        np.testing.assert_array_equal(file.dataset_mask() == 0, half_fetched)
        colours = file.read((1, 2, 3)).transpose(1, 2, 0)
    np.testing.assert_array_equal(colours, wavemend.repair("in.jp2", method="none").image)


def test_the_error_bars_are_saved(run, half_fetched):
    run("repair in.jp2 -o out.tif --method none --save-uncertainty bars.tif")
    bars = tifffile.imread("bars.tif")
    expected = wavemend.repair("in.jp2", method="none", uncertainty=True).uncertainty
    np.testing.assert_array_equal(bars, expected)
    np.testing.assert_array_equal(np.isnan(bars[..., 0]), half_fetched)


@pytest.mark.parametrize("flags", ["-o o.npy --mark-lost", "-o o.tif --save-uncertainty u.png"])
def test_what_an_output_cannot_hold_is_refused_first(run, folder, flags):
    assert ".tif" in run(f"repair in/cut.jp2 {flags}", 1)
    assert [path.name for path in Path().iterdir()] == ["in"]
