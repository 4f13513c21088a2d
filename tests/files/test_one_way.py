"""Every way into the library gives the same pixels, and says the same about them."""

import shlex
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage
from typer.testing import CliRunner

import wavemend
from wavemend.arrays.boxes import scattered
from wavemend.cli.app import build_app
from wavemend.marking.inputs import mark_pixels
from wavemend.tiling import pixels, planning
from wavemend.tiling.job import Job


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    result = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def scene(*shape, seed=0):
    random = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(random.normal(size=shape), (0,) * (len(shape) - 2) + (3, 3))
    return (30000 + 4000 * smooth / smooth.std() + random.normal(0, 50, shape)).astype(np.uint16)


def test_rare_damage_gets_one_plan_on_every_way(monkeypatch):
    # With windows this small the image has 169, and a brief search ends before the damaged one.
    monkeypatch.setitem(planning.SAMPLE_SIDE, 2, 64)
    image, mask = scene(832, 832), np.zeros((832, 832), bool)
    mask[list(scattered(mask.shape, 64))[100]][6:56:9, 6:56] = True
    image[mask] = 0
    keywords = {"tile": 256, "effort": "fast"}
    expected = wavemend.restore(image, mask, **keywords)
    assert expected.estimated_error > 0
    job = Job(mark_pixels(image, [mask]), "auto", {}, 256)
    assert job.plan((), brief=True) is None

    lazy = wavemend.restore(da.from_array(image, 200), da.from_array(mask, 300), **keywords)
    assert np.array_equal(lazy.image.compute(), expected.image)
    assert np.array_equal(lazy.filled.compute(), mask)
    assert (lazy.estimated_error, lazy.settings) == (expected.estimated_error, expected.settings)
    assert np.array_equal(wavemend.inpaint(image, mask, **keywords), expected.image)
    tifffile.imwrite("in.tif", image, tile=(128, 128))
    report = wavemend.inpaint_file("in.tif", "api.tif", mask, **keywords)
    assert (report.filled, report.estimated_error) == (mask.sum(), expected.estimated_error)
    assert np.array_equal(tifffile.imread("api.tif"), expected.image)
    for name in ("out.tif", "out.zarr", "out.png", "out.npy"):
        said = command(f"inpaint in.tif --missing-value 0 -o {name} --tile 256 --set effort=fast")
        assert "Estimated error" in said
        assert np.array_equal(wavemend.read(name).data, expected.image), name


@pytest.mark.parametrize("tile", [None, 48])
def test_settings_repeat_a_run_on_a_stack_with_an_intact_plane(tile):
    stack, mask = scene(3, 64, 80), np.random.default_rng(1).random((3, 64, 80)) < 0.2
    stack[2] = np.random.default_rng(2).integers(0, 9999, (64, 80))
    mask[1] = False
    problem = wavemend.Problem.from_pixels(stack, mask)
    first = wavemend.solve(problem, tile=tile, effort="fast")
    assert len(set(first.settings["choice"])) == 2
    assert np.array_equal(wavemend.solve(problem, **first.settings).image, first.image)
    assert np.array_equal(wavemend.inpaint(stack, mask, **first.settings), first.image)
    with pytest.raises(wavemend.InputError, match="list of 4"):
        wavemend.solve(problem, choice=["harmonic"] * 4)


def test_settings_repeat_a_run_on_noisy_coefficients():
    transform = wavemend.get_transform("haar", levels=9)
    lost = np.random.default_rng(0).random((32, 32)) < 0.2
    coefficients = transform.forward(scene(32, 32))
    problem = wavemend.Problem.from_coefficients(coefficients, lost, transform=transform, noise=50)
    first = wavemend.solve(problem, "apdhg")
    assert np.array_equal(wavemend.solve(problem, **first.settings).image, first.image)
    with pytest.raises(wavemend.InputError, match="contradicts"):
        wavemend.solve(problem, "apdhg", transform="db4")


def test_an_image_brings_its_nodata_and_axes():
    truth = scene(2, 40, 50).astype(np.int16) // 100
    data = truth.copy()
    data[0, 10:14, 10:14] = -9999
    result = wavemend.restore(wavemend.Image(data, axes="CYX", nodata=-9999), effort="fast")
    assert result.filled.sum() == 16
    assert np.abs(result.image - truth).max() < 20


def test_masks_and_marker_values_add_up():
    image = scene(40, 50).astype(np.int32)
    image[30:33], image[5, 5] = -1, -2
    tifffile.imwrite("in.tif", image)
    np.save("gaps.npy", image == -1)
    np.save("dead.npy", image == -2)
    for flags in ("--missing-value -1 --missing-value -2", "--mask gaps.npy --mask dead.npy"):
        command(f"inpaint in.tif {flags} -o out.tif --overwrite --method harmonic")
        assert tifffile.imread("out.tif").min() > 0
        assert "255 pixels missing" in command(f"inspect in.tif {flags} --grow 1")
    assert wavemend.inspect_file("in.tif", missing_value=[-1, -2]).missing == 151
    assert wavemend.inspect_file("in.tif", missing_value=[-1, -2], max_hole_size=5).missing == 1


def test_a_folder_reports_each_file_and_names_what_it_skips(tmp_path):
    (tmp_path / "in" / "deeper").mkdir(parents=True)
    image = scene(30, 30).astype(np.float32)
    image[9, 9] = np.nan
    np.save("in/good.npy", image)
    (tmp_path / "in" / "bad.tif").write_bytes(b"II*\0")
    (tmp_path / "in" / "scan.bmp").write_bytes(b"BM")
    with pytest.warns(wavemend.WavemendWarning) as caught:
        bad, good = wavemend.inpaint_file("in", "out", method="harmonic", report="report.json")
    said = " ".join(str(warning.message) for warning in caught)
    assert all(name in said for name in ("bad.tif", "scan.bmp", "deeper"))
    assert (bad.output, good.error, good.filled) == (None, None, 1)
    assert np.isfinite(np.load(good.output)).all()
    with pytest.raises(wavemend.InputError, match=r"bad\.tif"):
        wavemend.inpaint_file("in/bad.tif", "one.tif", missing_value=0)


def test_classes_are_filled_with_classes_even_in_a_vast_hole(monkeypatch):
    monkeypatch.setitem(pixels.WIDEST, 2, 64)
    classes = np.array([3, 2**62 + 1, 2**62 + 2])[(np.arange(300) // 100)[:, None].repeat(300, 1)]
    mask = np.zeros(classes.shape, bool)
    mask[20:280, 60:240] = True
    result = wavemend.restore(wavemend.Image(classes * ~mask, classes=True), mask, tile=64)
    assert result.settings["method"] == "nearest"
    assert any("lower resolution" in note for note in result.notes)
    assert set(np.unique(result.image)) == set(np.unique(classes))
    assert (result.image == classes).mean() > 0.9
    with pytest.raises(wavemend.InputError, match="average"):
        wavemend.restore(wavemend.Image(classes, classes=True), mask, method="harmonic")


def test_a_noisy_alpha_finds_its_threshold():
    random = np.random.default_rng(0)
    dust = ndimage.binary_dilation(random.random((90, 90)) < 0.002, iterations=2)
    for level in (52000, 65400):
        infrared = np.where(dust, 15000, random.normal(level, 400, dust.shape)).clip(0, 65535)
        scan = np.dstack([*scene(3, 90, 90), infrared]).astype(np.uint16)
        assert np.array_equal(wavemend.make_mask(scan, mask_from_alpha=True).mask[..., 0], dust)


def test_other_libraries_masks_count():
    import xarray as xr
    from astropy.nddata import CCDData
    from astropy.utils.masked import Masked

    mask = np.zeros((20, 20), bool)
    mask[3, 11] = True
    image = np.where(mask, -9999, 100.0)
    labelled = xr.DataArray(image, dims=("y", "x"), attrs={"_FillValue": -9999})
    carriers = CCDData(image, unit="adu", mask=mask), Masked(image, mask=mask), labelled
    for array in (*carriers, labelled.chunk(8)):
        assert np.allclose(wavemend.inpaint(array, method="harmonic"), 100)
        assert np.array_equal(wavemend.Problem.from_pixels(array).lost, mask)
    turned = xr.DataArray(mask.T, dims=("x", "y"))
    assert np.allclose(wavemend.inpaint(labelled.drop_attrs(), turned, method="harmonic"), 100)


@pytest.mark.parametrize(
    ("shape", "keywords", "cause"),
    [
        ((10**8, 8, 8), {"missing_value": 0}, "limit"),
        ((8, 8), {"missing_value": 0, "grow": 100000}, "grow= is 100000"),
        ((8, 8), {"noise": 1e300}, "noise= is 1e"),
    ],
)
def test_what_is_past_a_limit_is_refused_at_once(shape, keywords, cause):
    zarr.create_array("in.zarr", shape=shape, chunks=(1,) * (len(shape) - 2) + (8, 8), dtype="u1")
    with pytest.raises(wavemend.InputError, match=cause):
        wavemend.inpaint_file("in.zarr", "out.zarr", **keywords)


def test_the_clear_collar_of_a_map_is_no_data():
    import rasterio

    bands = np.full((4, 40, 40), 200, np.uint8)
    bands[3], bands[:, :, :10] = 255, 0
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open("in.tif", "w", "GTiff", 40, 40, 4, dtype="uint8", **place) as file:
        file.write(bands)
    mask = np.zeros((40, 40), bool)
    mask[10:30, 10:14] = True
    wavemend.inpaint_file("in.tif", "out.tif", mask, effort="fast")
    with rasterio.open("out.tif") as file:
        assert np.array_equal(file.read(), bands)


def test_parts_are_chosen_by_name_and_a_mask_among_them_is_kept():
    from astropy.io import fits

    image, flags = scene(30, 30).astype("f4"), np.eye(30, dtype="f4")
    units = [("SCI", 1, image), ("SCI", 2, image), ("BAD", 1, flags), ("BAD", 2, flags[::-1])]
    units = [fits.ImageHDU(values, name=name, ver=version) for name, version, values in units]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits")
    for keywords in ({"mask": "[BAD]"}, {"mask": "in.fits[BAD]", "part": "sci"}):
        report = wavemend.inpaint_file("in.fits", "out.fits", overwrite=True, **keywords)
        assert [part["part"] for part in report.parts] == ["SCI,1", "SCI,2"]
        with fits.open("out.fits") as file:
            for version in (1, 2):
                changed = file["SCI", version].data != image
                assert np.array_equal(changed, file["BAD", version].data != 0)


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs a folder that even root cannot fill")
def test_a_place_that_cannot_be_written_is_refused_before_any_work():
    np.save("in.npy", np.where(np.eye(30), np.nan, 1))
    steps = []
    with pytest.raises(wavemend.InputError, match="Cannot write /proc/out"):
        wavemend.inpaint_file("in.npy", "/proc/out.npy", progress=steps.append)
    assert steps == []


def test_what_is_left_alone_is_counted_before_the_input_is_replaced():
    image = scene(80, 80).astype(np.float32)
    image[:, :3] = image[40, 40] = np.nan
    tifffile.imwrite("in.tif", image, tile=(16, 16), compression="zlib")
    report = wavemend.inpaint_file(
        "in.tif", "in.tif", enclosed_only=True, tile=32, overwrite=True, method="harmonic"
    )
    assert (report.filled, report.holes_left_alone, report.pixels_left_alone) == (1, 1, 240)
    assert np.isnan(tifffile.imread("in.tif")).sum() == 240
