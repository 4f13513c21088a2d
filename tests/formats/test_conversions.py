"""An output in another format says what is true, and names what it drops."""

import nibabel
import numpy as np
import pydicom
import pytest
import rasterio
import tifffile
import xarray as xr
from astropy.io import fits
from astropy.nddata import CCDData
from PIL import Image as Pillow
from pydicom import uid

import wavemend
from tests.formats.filling import HOLE, assert_filled, fill, holed, scene
from tests.formats.test_dicom import saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = uid.ExplicitVRLittleEndian


def item(**tags):
    (data := pydicom.Dataset()).update(tags)
    return [data]


def by_gdal(path):
    with rasterio.open(path) as file:
        return file.read(1) * file.scales[0] + file.offsets[0]


PHYSICAL = {
    "b.nii": lambda path: nibabel.load(path).get_fdata().T,
    "b.fits": fits.getdata,
    "b.fits.fz": fits.getdata,
    "b.nc": lambda path: xr.load_dataarray(path).values,
    "b.h5": lambda path: xr.load_dataarray(path, engine="netcdf4").values,
    "b.tif": by_gdal,
}


@pytest.mark.parametrize("name", [*PHYSICAL, "b.png", "b.npy"])
def test_a_rescale_is_carried_or_named(tmp_path, name):
    values = scene("u2", (1,))
    source = saved(tmp_path / "a.dcm", values, PLAIN, RescaleSlope=2, RescaleIntercept=-1024)
    notes = " ".join(wavemend.write(tmp_path / name, wavemend.read(source)))
    assert ("scale and offset" in notes) == (name not in PHYSICAL)
    if name in PHYSICAL:
        np.testing.assert_array_equal(PHYSICAL[name](tmp_path / name), 2.0 * values[0] - 1024)


def test_the_frames_of_enhanced_dicom_have_their_own_places_and_scales(tmp_path):
    groups = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[-100, -120 + 3 * n, 30]),
            PixelValueTransformationSequence=item(RescaleSlope=1 + n, RescaleIntercept=0),
        )[0]
        for n in range(3)
    ]
    shared = item(PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 0, -1]))
    tags = {"PerFrameFunctionalGroupsSequence": groups, "SharedFunctionalGroupsSequence": shared}
    image = wavemend.read(saved(tmp_path / "a.dcm", scene("u2", (3,)), PLAIN, **tags))
    assert image.scaling[0].ravel().tolist() == [1, 2, 3] and "(1 to 3)" in image.notes[0]
    assert "scale and offset" in wavemend.write(tmp_path / "b.nii", image)[0]
    affine = nibabel.load(tmp_path / "b.nii").affine
    assert nibabel.aff2axcodes(affine) == ("L", "I", "P")
    np.testing.assert_allclose(affine @ [4, 2, 1, 1], [99, 117, 29, 1])


def test_nifti_claims_no_sides_that_it_was_not_told(tmp_path):
    wavemend.write(
        tmp_path / "b.nii", wavemend.read(saved(tmp_path / "a.dcm", scene("u2", (1,)), PLAIN))
    )
    header = nibabel.load(tmp_path / "b.nii").header
    assert (header["sform_code"], header["qform_code"], header.get_zooms()) == (0, 0, (0.25, 0.5))


def test_monochrome1_is_inverted_within_its_bits(tmp_path):
    values = scene("u2", (1,)) * 30
    tags = {"PhotometricInterpretation": "MONOCHROME1", "BitsStored": 12, "HighBit": 11}
    image = wavemend.read(saved(tmp_path / "a.dcm", values, PLAIN, **tags))
    wavemend.write(tmp_path / "b.png", image), wavemend.write(tmp_path / "b.tif", image)
    np.testing.assert_array_equal(Pillow.open(tmp_path / "b.png"), 4095 - values[0])
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.pages.first.tags.valueof("MaxSampleValue") == 4095


@pytest.mark.parametrize("dtype", ["u1", "u2", "i1"])
def test_the_signed_channels_of_lab_do_not_wrap(tmp_path, dtype):
    truth = np.stack([scene(int) + 50, scene(int) - 85, 85 - scene(int)], axis=-1)
    tifffile.imwrite(tmp_path / "a.tif", truth.astype(dtype), photometric="cielab")
    new = tifffile.imread(fill(tmp_path / "a.tif", mask=HOLE)[0])
    error = (new - truth.astype(dtype)).view(f"i{new.itemsize}")
    assert not error[~HOLE].any() and np.abs(error).max() <= 2


def test_nodata_counts_in_each_band_of_a_colour_geotiff(tmp_path):
    bands = scene("u1", (3,))
    bands[1, HOLE] = 0
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine.scale(10, -10), "nodata": 0}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 40, 32, 3, dtype="uint8", **place) as file:
        file.write(bands)
    with rasterio.open(tmp_path / "a.tif") as file:
        absent = np.moveaxis(file.read_masks() == 0, 0, -1)
    np.testing.assert_array_equal(wavemend.read(tmp_path / "a.tif").missing, absent)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_name_in_fz_compresses_every_image(tmp_path, dtype):
    units = [
        fits.PrimaryHDU(holed(3, dtype), fits.Header({"EXPTIME": 30})),
        fits.ImageHDU(scene(dtype), name="ERR"),
    ]
    fits.HDUList(units).writeto(tmp_path / "a.fits", checksum=True)
    output, _ = fill(tmp_path / "a.fits", "b.fits.fz", HOLE)
    with fits.open(output) as new:
        new.verify("exception")
        assert [type(unit) for unit in new[1:]] == [fits.CompImageHDU] * 2
        assert_filled(new[1].data.astype(dtype), holed(3, dtype))
        assert new[1].header["EXPTIME"] == 30 and np.array_equal(new["ERR"].data, scene(dtype))
    with fits.open(output, disable_image_compression=True) as new:
        assert [unit.verify_checksum() for unit in new[1:]] == [1, 1]


def test_the_mask_of_ccddata_counts_without_a_unit(tmp_path):
    CCDData(scene(), unit="", mask=HOLE).write(tmp_path / "a.fits")
    np.testing.assert_array_equal(wavemend.read(tmp_path / "a.fits").missing, HOLE)
