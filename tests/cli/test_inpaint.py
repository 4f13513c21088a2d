import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

import wavemend

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def load(path):
    with Image.open(path) as picture:
        return np.asarray(picture)


def assert_restored(out, truth, mask):
    assert (out.shape, out.dtype.name) == (truth.shape, truth.dtype.name)
    assert np.array_equal(out[~mask], truth[~mask])
    assert np.abs(out.astype(float) - truth).max() < 6


def test_a_run_fills_prints_and_reports(run, scene):
    truth, mask = scene
    printed = run("inpaint in.png --mask mask.png -o out.png --report r.json --save-mask m.png")
    assert_restored(load("out.png"), truth, mask)
    assert "Filled 112 pixels (5%) with auto (" in printed
    assert np.array_equal(load("m.png"), mask * 255)
    report = json.loads(Path("r.json").read_text())
    (entry,) = report["files"]
    assert (report["version"], report["versions"]["numpy"]) == (1, np.__version__)
    assert (entry["input"], entry["filled"], entry["error"]) == ("in.png", 112, None)
    assert f"in {entry['seconds']:.2f} s" in printed
    assert ("Estimated error" in printed) == (entry["estimated_error"] is not None)
    assert np.array_equal(wavemend.inpaint(truth, mask, **entry["settings"]), load("out.png"))


@pytest.mark.parametrize("name", ["geo.tif", "nan.npy", "nan.fits", "blank.fits", "nan.zarr"])
def test_a_files_own_markers_are_the_mask(run, scene, name):
    truth, mask = scene[0].astype("f4" if "nan" in name else "i2"), scene[1]
    pixels = np.where(mask, np.nan if "nan" in name else -9999, truth).astype(truth.dtype)
    if name == "geo.tif":
        with rasterio.open(
            name, "w", width=56, height=40, count=1, dtype="int16", nodata=-9999
        ) as f:
            f.write(pixels, 1)
    elif name.endswith("fits"):
        fits.writeto(name, pixels, fits.Header({"BLANK": -9999} if "blank" in name else {}))
    else:
        (np.save if name.endswith("npy") else zarr.save)(name, pixels)
    run(f"inpaint {name} -o out.npy")
    assert_restored(np.load("out.npy"), truth, mask)


def test_a_fill_never_equals_nodata(run):
    pixels = np.tile(np.arange(-10, 11, dtype="i2"), (9, 1))
    tifffile.imwrite("in.tif", pixels, extratags=[(42113, 2, 0, "0")])
    run("inpaint in.tif -o out.tif --method biharmonic")
    assert (tifffile.imread("out.tif")[:, 10] == 1).all()


def test_missing_value_alpha_and_inversion(run, scene):
    truth, mask = scene
    Image.fromarray(~mask).save("keep.png")
    colour = np.dstack([truth] * 3)
    Image.fromarray(np.where(mask[..., None], np.uint8([255, 0, 255]), colour)).save("pink.png")
    opaque = np.dstack([colour, np.full_like(truth, 255)])
    Image.fromarray(opaque * ~mask[..., None]).save("clear.png")
    for flags, expected in [
        ("in.png --missing-value 0", truth),
        ("in.png --mask keep.png --invert-mask", truth),
        ("pink.png --missing-value 255,0,255", colour),
        ("clear.png --mask-from-alpha", opaque),
    ]:
        run(f"inpaint {flags} -o out.png --overwrite")
        assert_restored(load("out.png"), expected, mask)
    assert (load("out.png")[..., 3] == 255).all()
    assert "--invert-mask" in run("inpaint in.png --mask keep.png -o most.png")


def test_holes_left_alone_keep_their_marker_and_are_counted(run, scene):
    truth, mask = scene
    damaged = truth * ~mask
    damaged[:2, :3] = 0
    Image.fromarray(damaged).save("in.png")
    printed = run("inpaint in.png --missing-value 0 --max-hole-size 16 --enclosed-only -o out.png")
    assert "Filled 16 pixels" in printed and "Left alone: 2 holes of 102 pixels" in printed
    assert np.array_equal(load("out.png")[:20], damaged[:20])
    assert_restored(load("out.png")[20:], truth[20:], mask[20:])
    assert "Filled 11 pixels" in run(
        "inpaint in.png --missing-value 0 --ignore mask.png --grow 1 -o b.png"
    )
    assert not load("b.png")[mask].any()


def test_a_mask_painted_on_the_upright_jpeg_fits(run, scene):
    truth, mask = scene
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(truth * ~mask)).save("in.jpg", exif=exif, quality=100)
    run("inpaint in.jpg --mask mask.png -o out.png")
    assert np.abs(load("out.png").astype(int) - truth).max() < 10
    assert "lossy" in run("inpaint in.jpg --mask mask.png -o out.jpg")


@pytest.mark.parametrize(
    ("axes", "flags", "keywords"),
    [
        ("CYX", "", {"channel_axis": 0}),
        ("TYX", "", {}),
        ("TYX", "--channel-axis T", {"channel_axis": 0}),
        ("CYX", "--channel-axis none", {}),
        ("ZYX", "--axes zyx", {"axes": (0, 1, 2), "spacing": (4, 1, 1)}),
        ("ZYX", "--axes -3,-2,-1 --spacing 1,2,2", {"axes": (0, 1, 2), "spacing": (1, 2, 2)}),
    ],
)
def test_axes_come_from_the_file_or_the_flags(run, scene, axes, flags, keywords):
    truth, mask = scene
    stack = np.stack([truth, truth[::-1], 255 - truth]).astype("f4")
    metadata = {"axes": axes, "unit": "um", "spacing": 2.0}
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    run(f"inpaint in.tif --mask mask.png -o out.tif --method apdhg --save-mask m.tif {flags}")
    expected = wavemend.inpaint(stack, mask, method="apdhg", **keywords)
    assert np.array_equal(tifffile.imread("out.tif"), expected)
    assert (tifffile.imread("m.tif") == mask * 255).all()


@pytest.mark.parametrize(
    ("shape", "flags", "keywords"),
    [
        ((40, 56, 2), "", {}),
        ((2, 40, 56), "--channel-axis 0", {"channel_axis": 0}),
        ((3, 40, 56, 2), "--channel-axis -1 --axes ZYX", {"channel_axis": -1, "axes": (0, 1, 2)}),
        ((40, 56, 5), "--axes 0,1", {"axes": (0, 1)}),
    ],
)
def test_an_array_without_axis_names_is_taken_as_in_python(run, scene, shape, flags, keywords):
    array = np.random.default_rng(0).random(shape)
    np.save("in.npy", array)
    run(f"inpaint in.npy --mask mask.png -o out.npy --method apdhg {flags}")
    expected = wavemend.inpaint(array, scene[1], method="apdhg", **keywords)
    assert np.array_equal(np.load("out.npy"), expected)


def test_a_lost_slice_gets_the_flag_that_rebuilds_it(run, scene):
    stack = np.stack([scene[0]] * 5).astype("f4")
    stack[2] = np.nan
    np.save("in.npy", stack)
    assert "plane 2" in (printed := run("inpaint in.npy -o out.npy --method harmonic", 1))
    assert "--axes ZYX" in printed
    run("inpaint in.npy -o out.npy --axes ZYX")
    assert np.abs(np.load("out.npy")[2] - scene[0]).max() < 6


def test_a_saved_mask_for_each_channel_can_be_used_again(run, scene):
    truth, mask = np.dstack([scene[0]] * 3), np.dstack([scene[1], scene[1][::-1], scene[1] & False])
    Image.fromarray(truth * ~mask).save("in.png")
    np.save("mask.npy", mask)
    run("inpaint in.png --mask mask.npy -o a.png --save-mask m.tif")
    run("inpaint in.png --mask m.tif -o b.png")
    assert_restored(load("a.png"), truth, mask)
    assert np.array_equal(load("a.png"), load("b.png"))


def test_with_nothing_marked_nothing_is_written(run, scene):
    assert "--mask" in run("inpaint in.png -o out.png", 1)
    assert "No pixel has the value 255" in run("inpaint in.png --missing-value 255 -o out.png", 1)
    assert not Path("out.png").exists()


def test_one_bad_file_does_not_stop_a_folder(run, scene):
    Path("in").mkdir()
    for name in ("a.png", "z.PNG"):
        shutil.copy("in.png", f"in/{name}")
    shutil.copy("mask.png", "in/mask.png")
    Path("in/bad.png").write_bytes(Path("in.png").read_bytes()[:99])
    Path("in/notes.txt").write_text("not an image")
    printed = run("inpaint in --mask in/mask.png -o out --save-mask maps --report r.json", 1)
    assert "2 of 3 files done" in printed and f"Failed: {Path('in/bad.png')}" in printed
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.png", "z.PNG"]
    assert_restored(load("out/z.PNG"), *scene)
    assert np.array_equal(load("maps/a_mask.png"), scene[1] * 255)
    errors = [entry["error"] for entry in json.loads(Path("r.json").read_text())["files"]]
    assert [error is None for error in errors] == [True, False, True]


def test_masks_are_matched_by_name(run, scene):
    truth, mask = scene
    Path("masks").mkdir()
    for name, mask_name, own in [("a", "a.tif", mask), ("b", "B_mask.png", mask[::-1])]:
        Image.fromarray(truth * ~own).save(f"{name}.png")
        Image.fromarray(own).save(f"masks/{mask_name}")
    assert "no mask named in" in run("inpaint a.png in.png b.png --mask masks -o out", 1)
    assert_restored(load("out/a.png"), truth, mask)
    assert_restored(load("out/b.png"), truth, mask[::-1])


def test_paths_print_as_typed(run, scene):
    name = "[bold]é 1 [x].png"
    shutil.copy("in.png", name)
    assert f"{name} -> [red] ü.png" in run(f"inpaint '{name}' --mask mask.png -o '[red] ü.png'")
    assert_restored(load("[red] ü.png"), *scene)
    assert "a\\x1b[2Jb.png" in run("inpaint 'a\x1b[2Jb.png' -o out.png", 1)


def test_typed_settings_are_read(run, scene):
    settings = "--set Tolerance=1e-3 --set isotropic=False --set ' max-iterations = 7'"
    run(f"inpaint in.png --mask mask.png -o out.png --method apdhg {settings} --report r.json")
    used = json.loads(Path("r.json").read_text())["files"][0]["settings"]
    assert (used["tolerance"], used["isotropic"], used["max_iterations"]) == (1e-3, False, 7)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method apdhg --set tolerance=0,5", "comma"),
        ("--method apdhg --set tolerence=1", "Did you mean 'tolerance'"),
        ("--set tolerance", "KEY=VALUE"),
        ("--method biharmonik", "Did you mean 'biharmonic'"),
        ("--noise 0,5", "comma"),
        ("--noise nan", "0 or more"),
        ("--axes Y", "two or three"),
        ("--spacing 1,5,1,5", "2 numbers"),
        ("--save-mask m.jpg", "JPEG"),
        ("--save-mask out.png", "Two results"),
        ("--save-mask in.png --overwrite", "is read by"),
        ("--report mask.png --overwrite", "is read by"),
        ("-o out.xyz", ".png"),
        ("-o ''", "empty"),
    ],
)
def test_wrong_usage_touches_nothing(run, scene, flags, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    output = "" if "-o " in flags else "-o out.png"
    printed = run(f"inpaint in.png --mask mask.png {output} {flags}", 2)
    assert cause in printed and printed.count("\n") == 1
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_existing_files_need_overwrite(run, scene):
    before = Path("in.png").read_bytes()
    Path("out.png").write_text("mine")
    assert "is the input" in run("inpaint in.png --mask mask.png -o in.png", 1)
    assert "exists" in run("inpaint in.png --mask mask.png -o out.png", 1)
    assert (Path("in.png").read_bytes(), Path("out.png").read_text()) == (before, "mine")
    run("inpaint in.png --mask mask.png -o in.png --overwrite")
    assert_restored(load("in.png"), *scene)


def test_a_file_is_not_replaced_by_a_part_of_itself(run, scene):
    tifffile.imwrite("in.tif", scene[0])
    tifffile.imwrite("in.tif", scene[0][:9], append=True)
    run("inpaint in.tif --mask mask.png -o in.tif --overwrite")
    assert np.array_equal(tifffile.imread("in.tif", key=1), scene[0][:9])
    Image.fromarray(scene[0]).save("in.jpg")
    assert "would lose" in run("inpaint in.jpg --mask mask.png -o in.jpg --overwrite", 1)
    zarr.create_group("in.zarr").create_array("a", data=scene[0])
    assert "inside" in run("inpaint in.zarr/a --mask mask.png -o in.zarr --overwrite", 2)


def test_a_coefficient_file_from_numpy(run, scene):
    truth = scene[0]
    coefficients = wavemend.get_transform("cdf97", levels=2).forward(truth)
    coefficients[20:, 28:] = np.nan
    np.savez("c.npz", coefficients=coefficients, transform="cdf97", levels=2)
    assert "Filled 560 coefficients (25%)" in run("inpaint c.npz -o out.npy")
    assert np.abs(np.load("out.npy") - truth).max() < 4
    assert "rounded" in run("inpaint c.npz -o out.png")
    assert np.array_equal(load("out.png"), np.rint(np.load("out.npy")))
    assert "mask flags" in run("inpaint c.npz --mask mask.png -o other.png", 1)


def test_real_files_keep_their_known_pixels_and_metadata(run, shared_data):
    real = shared_data / "real"
    run(f"inpaint '{real}/aster_dem_voids.tif' -o dem.tif --method biharmonic")
    with rasterio.open(real / "aster_dem_voids.tif") as old, rasterio.open("dem.tif") as new:
        known = old.read_masks(1) > 0
        assert new.meta == old.meta and new.read_masks(1).all()
        assert np.array_equal(new.read(1)[known], old.read(1)[known])
    sky, rays = real / "m51_with_cosmicrays.fits", real / "m51_mask.fits"
    run(f"inpaint '{sky}' --mask '{rays}' -o sky.fits --method biharmonic")
    known = fits.getdata(rays) == 0
    assert fits.getheader("sky.fits")[:-1] == fits.getheader(sky)
    assert fits.getheader("sky.fits")["HISTORY"][-1].startswith("wavemend")
    assert np.array_equal(fits.getdata("sky.fits")[known], fits.getdata(sky)[known])
    for name in ("golgi_zstack_16bit.tif", "neuron_4ch_16bit.tif", "neutrophil_16bit.ome.tif"):
        mask = np.zeros(tifffile.imread(real / name).shape[-2:], bool)
        mask[60:63, 20:90] = True
        np.save("mask.npy", mask)
        run(f"inpaint '{real / name}' --mask mask.npy -o {name} --method biharmonic")
        with tifffile.TiffFile(real / name) as old, tifffile.TiffFile(name) as new:
            assert np.array_equal(new.asarray()[..., ~mask], old.asarray()[..., ~mask])
            assert not np.array_equal(new.asarray(), old.asarray())
            assert new.pages[0].resolution == old.pages[0].resolution
            np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
