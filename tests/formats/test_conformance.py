import sys

import pytest
from astropy.io import fits
from pydicom import uid

import wavemend
from tests.formats import test_dicom, test_variables
from tests.formats.filling import scene
from wavemend.testing import check_format

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def samples(name, folder):
    if name == "FITS":
        units = [fits.PrimaryHDU(scene()), fits.CompImageHDU(scene("u2"), tile_shape=(8, 8))]
        fits.HDUList(units).writeto(folder / "a.fits")
        return [folder / "a.fits"]
    if name == "DICOM":
        syntaxes = (uid.JPEG2000Lossless, uid.ExplicitVRLittleEndian)
        return [test_dicom.saved(folder / f"{s}.dcm", scene("u2", (3,)), s) for s in syntaxes]
    suffix = {"NetCDF": ".nc", "xarray Zarr": ".zarr"}.get(name)
    return [test_variables.saved(test_variables.dataset(), folder / f"a{suffix}")] if suffix else []


@pytest.mark.parametrize(
    "name", ["FITS", "NetCDF", "xarray Zarr", "HDF5", "MRC", "NIfTI", "DICOM", "JPEG 2000"]
)
def test_the_format_keeps_the_protocol(tmp_path, name):
    check_format(name, *samples(name, tmp_path))


@pytest.mark.parametrize(
    ("start", "library", "extra"),
    [
        (b"SIMPLE  =", "astropy", "fits"),
        (b"CDF\1", "netCDF4", "xarray"),
        (b"\x89HDF\r\n\x1a\n", "h5py", "hdf5"),
        (bytes(208) + b"MAP ", "mrcfile", "mrc"),
        (bytes(344) + b"n+1\0", "nibabel", "nifti"),
        (bytes(128) + b"DICM", "pydicom", "dicom"),
    ],
)
def test_an_absent_library_is_named_with_its_extra(tmp_path, monkeypatch, start, library, extra):
    (tmp_path / "file").write_bytes(start)
    for module in list(sys.modules):
        if module.startswith((f"{library}.", f"wavemend_plugins.formats.{extra}.")):
            monkeypatch.delitem(sys.modules, module)
    monkeypatch.delattr("wavemend_plugins.formats.fits.units", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(wavemend.InputError, match=rf'{library}.*pip install "wavemend\[{extra}\]"'):
        wavemend.read(tmp_path / "file")
