"""Saved masks and bars have the parts of their input, each in its place and in physical units."""

import mrcfile
import nibabel
import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from PIL import Image as Pillow

import wavemend
from tests.formats.filling import HOLE, X, Y, fill, holed, scene
from tests.formats.test_variables import dataset, saved
from wavemend.plugin import Axis, Coordinates

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::astropy.wcs.FITSFixedWarning"
)
BARS = {"method": "auto", "effort": "fast"}


def test_fits_keeps_its_wcs(tmp_path):
    wcs = WCS(
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 202.5, "CD1_1": -1e-4, "CD2_2": 1e-4}
    )
    fits.writeto(tmp_path / "a.fits", holed(np.nan), wcs.to_header())
    fill(tmp_path / "a.fits", save_mask=tmp_path / "m.fits")
    values, header = fits.getdata(tmp_path / "m.fits", header=True)
    np.testing.assert_array_equal(values > 0, HOLE)
    np.testing.assert_allclose(WCS(header).wcs_pix2world(7, 9, 0), wcs.wcs_pix2world(7, 9, 0))


def test_nifti_keeps_its_affine(tmp_path):
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, 4], [0, 0, 3, 1], [0, 0, 0, 1]])
    nibabel.Nifti1Image(holed(np.nan, "f4", (2,)).T, affine).to_filename(tmp_path / "a.nii")
    fill(tmp_path / "a.nii", save_mask=tmp_path / "m.nii.gz")
    mask = nibabel.load(tmp_path / "m.nii.gz")
    np.testing.assert_array_equal(mask.affine, affine)
    np.testing.assert_array_equal(mask.get_fdata().T > 0, [HOLE] * 2)


def test_mrc_keeps_its_origin(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", holed(0, "f4", (2,))) as file:
        file.voxel_size, file.header.origin = 2, (1, 2, 3)
    fill(tmp_path / "a.mrc", mask=HOLE, save_mask=tmp_path / "m.mrc")
    with mrcfile.open(tmp_path / "m.mrc") as file:
        np.testing.assert_array_equal(file.data, [255 * HOLE] * 2)
        assert (file.header.origin.tolist(), file.voxel_size.tolist()) == ((1, 2, 3), (2, 2, 2))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_netcdf_keeps_its_coordinates(tmp_path, name):
    data = dataset().assign(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    data.sst.attrs["grid_mapping"], data.lat.attrs["units"] = "crs", "degrees_north"
    fill(saved(data, tmp_path / name), part="sst", save_mask=tmp_path / "m.nc")
    mask = xr.load_dataset(tmp_path / "m.nc")
    assert mask.image.dims == data.sst.dims and mask.image.grid_mapping == "crs"
    for key in ("time", "lat", "lon", "crs"):
        xr.testing.assert_identical(mask[key], data[key])


def test_fits_keeps_an_older_wcs_and_its_tables_of_distortion(tmp_path):
    wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -0.01, "CDELT2": 0.01})
    table = DistortionLookupTable(np.full((4, 4), 2, "f4"), (1, 1), (1, 1), (16, 16))
    wcs.cpdis1 = wcs.cpdis2 = table
    units = wcs.to_fits()
    units[0].data = holed(np.nan)
    del units[0].header["RADESYS"]
    units[0].header.update(EPOCH=1950.0, PC001001=0.8, PC001002=0.6, PC002001=-0.6, PC002002=0.8)
    units.writeto(tmp_path / "a.fits")
    fill(tmp_path / "a.fits", save_mask=tmp_path / "m.fits")
    with fits.open(tmp_path / "a.fits") as old, fits.open(tmp_path / "m.fits") as new:
        places = [WCS(each[0].header, each).pixel_to_world(30, 30) for each in (old, new)]
    assert places[0].separation(places[1]).arcsec < 1e-3


@pytest.mark.parametrize(("name", "saved_as"), [("a.nc", "m.nc"), ("a.zarr", "m.zarr")])
def test_a_swath_keeps_the_place_of_each_pixel(tmp_path, name, saved_as):
    dims = ("row", "column")
    data = xr.Dataset(
        {"t": (dims, holed(np.nan))}, {"lat": (dims, Y / 7), "lon": (dims, X + Y / 9)}
    )
    fill(saved(data, tmp_path / name), save_mask=tmp_path / saved_as)
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / saved_as) > 0, data.t.isnull())


def test_a_map_on_the_earth_keeps_its_place_in_another_format(tmp_path):
    fill(saved(dataset(), tmp_path / "a.nc"), part="wind", save_mask=tmp_path / "m.tif")
    with rasterio.open(tmp_path / "m.tif") as file:
        assert (file.xy(3, 5), file.crs) == ((5, 3), "EPSG:4326")
    _, report = fill(tmp_path / "m.tif", mask=HOLE, save_mask=tmp_path / "m.nc")
    assert (
        xr.load_dataarray(tmp_path / "m.nc").x[5] == 5 and "map-unplaced" not in report.note_codes
    )
    _, report = fill(tmp_path / "m.tif", "b.tif", HOLE, save_mask=tmp_path / "m.npy")
    assert "map-unplaced" in report.note_codes


def test_a_picture_keeps_its_world_file(tmp_path):
    Pillow.fromarray(holed(0, "u1")).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text("2\n0.5\n0.25\n-2\n100\n200\n")
    fill(tmp_path / "a.png", mask=HOLE, save_mask=tmp_path / "m.png")
    with rasterio.open(tmp_path / "a.png") as old, rasterio.open(tmp_path / "m.png") as new:
        assert new.transform == old.transform


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_a_microscopes_map_keeps_its_place_on_the_stage(tmp_path, name):
    if name.endswith(".tif"):
        planes = {"PositionX": [70.5] * 3, "PositionZ": [1.0, 2.0, 6.0]}
        tifffile.imwrite(
            tmp_path / name,
            holed(np.nan, "f4", (3,)),
            photometric="minisblack",
            metadata={"axes": "ZYX", "Plane": planes},
        )
    else:
        place = Coordinates({1: Axis.regular(70.5, 2, 40)})
        wavemend.write(
            tmp_path / name, wavemend.Image(holed(np.nan), spacing={"X": 2}, coordinates=place)
        )
    fill(tmp_path / name, save_mask=tmp_path / f"m{name}")
    if name.endswith(".tif"):
        found = ome_types.from_tiff(tmp_path / f"m{name}").images[0].pixels.planes
        assert [(plane.position_x, plane.position_z) for plane in found] == [
            (70.5, z) for z in (1, 2, 6)
        ]
    else:
        level = zarr.open_group(tmp_path / f"m{name}").attrs["ome"]["multiscales"][0]["datasets"][0]
        assert level["coordinateTransformations"][1]["translation"] == [0, 70.5]


@pytest.mark.parametrize("planes", [(), (2,)])
def test_a_mask_in_nifti_is_taken_back_for_rows_and_columns(tmp_path, planes):
    tifffile.imwrite(
        tmp_path / "a.tif", holed(np.nan, "f4", planes)[..., :32], photometric="minisblack"
    )
    output, report = fill(tmp_path / "a.tif", save_mask=tmp_path / "m.nii")
    found = wavemend.inspect_file(output, mask=tmp_path / "m.nii", ignore=~HOLE[:, :32])
    assert found.missing == report.filled


def chips(path, kinds=("ERR",)):
    """Write two chips of noise, with their own places and holes."""
    units, random = [fits.PrimaryHDU()], np.random.default_rng(0)
    for chip, hole in enumerate((HOLE, HOLE[::-1]), 1):
        header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10 * chip})
        values = np.where(hole, np.nan, scene() + random.normal(size=hole.shape))
        units += [fits.ImageHDU(values, header, "SCI", ver=chip)]
        units += [
            fits.ImageHDU(np.full(hole.shape, 77, "f4"), name=kind, ver=chip) for kind in kinds
        ]
    fits.HDUList(units).writeto(path)
    return path


@pytest.mark.parametrize(
    "suffix", [".fits", ".tif", ".ome.tif", ".nc", ".h5", ".zarr", ".ome.zarr", ".npy"]
)
def test_a_saved_mask_has_each_part_and_is_taken_back(tmp_path, suffix):
    output, _ = fill(chips(tmp_path / "a.fits"), save_mask=tmp_path / f"m{suffix}")
    for name, hole in (("SCI,1", HOLE), ("SCI,2", HOLE[::-1])):
        keywords = {"mask": tmp_path / f"m{suffix}", "ignore": ~hole, "part": name}
        assert wavemend.inspect_file(output, **keywords).missing == HOLE.sum()
    if suffix == ".fits":
        assert [fits.getval(tmp_path / "m.fits", "CRVAL1", ("SCI", n)) for n in (1, 2)] == [10, 20]


@pytest.mark.parametrize("tile", [None, 32])
def test_the_bars_go_into_the_files_own_errors(tmp_path, tile):
    source = chips(tmp_path / "a.fits", ("ERR", "VAR", "IVAR", "VAR_FLAT"))
    keywords = {"update_errors": True, "save_uncertainty": tmp_path / "u.fits", "tile": tile}
    output, report = fill(source, **keywords, **BARS)
    for chip, hole in enumerate((HOLE, HOLE[::-1]), 1):
        bars = fits.getdata(tmp_path / "u.fits", ("SCI", chip))[hole]
        assert 0.3 < bars.mean() < 9
        for kind, expected in (
            ("ERR", bars),
            ("VAR", bars**2),
            ("IVAR", bars**-2),
            ("VAR_FLAT", 77),
        ):
            errors = fits.getdata(output, (kind, chip))
            np.testing.assert_allclose(errors[hole], expected, 1e-5)
            assert (errors[~hole] == 77).all()
    stale = report.notes[report.note_codes.index("errors-stale")]
    assert "VAR_FLAT,1" in stale and "ERR" not in stale


def test_errors_are_called_stale_and_none_cannot_be_updated(tmp_path):
    assert "errors-stale" in fill(chips(tmp_path / "a.fits"))[1].note_codes
    for source, output in ((chips(tmp_path / "b.fits", ()), None), (tmp_path / "a.fits", "a.tif")):
        with pytest.raises(wavemend.InputError, match="update_errors=True"):
            fill(source, output, update_errors=True, **BARS)


def test_the_bars_of_packed_values_are_physical(tmp_path):
    values = holed(np.nan) + np.random.default_rng(0).normal(size=HOLE.shape)
    attrs = {"units": "K", "ancillary_variables": "analysis_error"}
    data = xr.Dataset(
        {"sst": (("y", "x"), values, attrs), "analysis_error": (("y", "x"), values * 0)}
    )
    packed = {"dtype": "i2", "_FillValue": -32768}
    encoding = {
        "sst": packed | {"scale_factor": 0.01},
        "analysis_error": packed | {"scale_factor": 0.1},
    }
    keywords = {"update_errors": True, "save_uncertainty": tmp_path / "u.nc"}
    output, _ = fill(saved(data, tmp_path / "a.nc", encoding=encoding), **keywords, **BARS)
    bars = xr.load_dataarray(tmp_path / "u.nc")
    assert bars.units == "K" and 0.3 < bars.values[HOLE].mean() < 9
    np.testing.assert_allclose(xr.load_dataset(output).analysis_error, bars, atol=0.1)
