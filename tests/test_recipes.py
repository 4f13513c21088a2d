"""The commands of docs/recipes.md, on files like those that they speak of."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
from astropy.io import fits
from PIL import Image
from scipy import ndimage
from skimage import data
from typer.testing import CliRunner

import wavemend
from wavemend.cli.app import build_app

PAGE = Path(__file__).resolve().parents[1] / "docs" / "recipes.md"
SIDE = 96
BOX = np.s_[40:46, 30:60]


def noisy(*shape):
    random = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), 4)
    return random.poisson(2000 + 300 * scene / scene.std(), (*shape, SIDE, SIDE))


def marked(box=BOX):
    mask = np.zeros((SIDE, SIDE), np.uint8)
    mask[box] = 255
    return mask


def damaged(truth, box, value):
    image = truth.copy()
    image[box] = value
    return image


def microscopy():
    truth, imagej = noisy(9).astype("u2"), {"imagej": True, "metadata": {"axes": "TYX"}}
    tifffile.imwrite("frames.tif", damaged(truth, np.s_[:, 20, 30], 60000), **imagej)
    tifffile.imwrite("dropped.tif", damaged(truth, 4, 0), **imagej)
    Path("slides").mkdir()
    tifffile.imwrite("slides/a.tif", damaged(truth[0], BOX, 9))
    Image.fromarray(marked()).save("dust.png")
    return {"clean.tif": truth, "whole.tif": truth, "restored/a.tif": truth[0]}, 500


def astronomy():
    truth = noisy().astype("f4")
    science = fits.ImageHDU(damaged(truth, BOX, 1e6), name="SCI")
    others = [fits.ImageHDU(truth**0.5, name="ERR"), fits.ImageHDU(marked() | 4, name="DQ")]
    fits.HDUList([fits.PrimaryHDU(), science, *others]).writeto("frame.fits")
    fits.writeto("sky.fits", damaged(truth, np.s_[50, 50:54], 9000))
    return {"filled.fits": truth, "sky_clean.fits": truth}, 500


def remote():
    truth = noisy(6).astype("f4")
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(
        "terrain.tif", "w", "GTiff", SIDE, SIDE, 1, dtype="float32", nodata=-1, **place
    ) as f:
        f.write(damaged(truth[0], BOX, -1), 1)
    cloudy = damaged(truth[0], BOX, 9000).astype("u2")
    for name, values, step in (
        ("B4.tif", cloudy, 1),
        ("QA_PIXEL.tif", np.where(marked(), 22280, 21824).astype("u2"), 1),
        ("B04_10m.jp2", cloudy, 1),
        ("SCL_20m.jp2", np.where(marked()[::2, ::2], 9, 4).astype("u1"), 2),
    ):
        grid = place | {"transform": place["transform"] @ rasterio.Affine.scale(step)}
        grid |= {"reversible": True, "quality": 100} if name.endswith(".jp2") else {}
        with rasterio.open(name, "w", None, *values.shape, 1, dtype=values.dtype, **grid) as f:
            f.write(values, 1)
    series = xr.Dataset({"ndvi": (("time", "y", "x"), damaged(truth, (2, *BOX), np.nan))})
    series.to_netcdf("ndvi.nc", encoding={"ndvi": {"dtype": "i2", "_FillValue": -9999}})
    classes = np.where(np.arange(SIDE) < 45, 1000, 3000).astype("u2") * np.ones((SIDE, 1), "u2")
    tifffile.imwrite("landcover.tif", damaged(classes, np.s_[40:44], 0))
    return {
        "terrain_filled.tif": truth[0],
        "B4_clear.tif": truth[0],
        "B04_clear.tif": truth[0],
        "ndvi_filled.nc": truth,
        "landcover_filled.tif": classes,
    }, 500


def photographs():
    truth = data.coffee()[:SIDE, -SIDE:]
    Image.fromarray(damaged(truth, np.s_[42:44, 32:58], 0)).save("photo.png")
    Image.fromarray(marked(np.s_[42:44, 32:58])).save("scratches.png")
    Image.fromarray(marked(np.s_[30:58, 30:60])).save("sign.png")
    infrared = np.random.default_rng(0).normal(200, 2, (SIDE, SIDE)).astype("u1")
    scan = np.dstack([truth, infrared])
    tifffile.imwrite("scan.tif", damaged(scan, np.s_[9:12, 9:12], 5), extrasamples=["unassalpha"])
    slide = data.coffee()[:SIDE, :SIDE]
    speck = np.hypot(*np.ogrid[-30 : SIDE - 30, -40 : SIDE - 40]) < 3.5
    Image.fromarray(damaged(slide, speck, 255)).save("slide.png")
    return {
        "slide_clean.png": slide,
        "mended.png": truth,
        "without_sign.png": truth,
        "scan_clean.tif": scan,
    }, 90


def archives():
    truth = data.moon()[:SIDE, :SIDE]
    Path("masters").mkdir()
    Image.fromarray(truth).save("whole.jp2")
    whole = Path("whole.jp2").read_bytes()
    Path("masters/broken.jp2").write_bytes(whole[: len(whole) * 2 // 3])
    return {"repaired.jp2": truth}, 40


SECTIONS = dict(re.findall(r"^## (\w+)(.*?)(?=^## |\Z)", PAGE.read_text("utf-8"), re.M | re.S))


def commands(section):
    blocks = re.findall(r"^```sh\n(.*?)^```", SECTIONS[section], re.M | re.S)
    return [shlex.split(line) for block in blocks for line in block.splitlines()]


@pytest.mark.parametrize("section", SECTIONS)
def test_a_recipe_restores_its_files(section, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected, tolerance = globals()[section.lower()]()
    for words in commands(section):
        result = CliRunner().invoke(build_app(), words[1:], catch_exceptions=False)
        finds_damage = words[1:] == ["inspect", "masters/"]
        assert result.exit_code == (1 if finds_damage else 0), result.output
    for name, truth in expected.items():
        assert np.abs(wavemend.read(name).data - truth.astype(float)).max() < tolerance, name
