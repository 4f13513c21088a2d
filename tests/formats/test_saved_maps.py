"""A map that is saved in its input's format lies where the input does."""

import mrcfile
import nibabel
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from astropy.wcs import WCS

import wavemend
from tests.formats.filling import HOLE, fill, holed
from tests.formats.test_variables import dataset, saved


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
    image = wavemend.read(tmp_path / "a.mrc")
    wavemend.write(tmp_path / "u.mrc", image.map_of(image.data / 9))
    with mrcfile.open(tmp_path / "u.mrc") as file:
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
