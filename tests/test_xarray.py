import dask.array as da
import numpy as np
import pytest
import xarray as xr

import wavemend
import wavemend.xarray
from tests.formats.filling import HOLE, assert_filled, holed

COORDS = {"time": [3, 4], "lat": np.arange(32.0), "lon": np.arange(40.0)}
MASK = xr.DataArray(HOLE, {key: COORDS[key] for key in ("lat", "lon")})


def cube(marker, dtype="f4", **attrs):
    return xr.DataArray(
        holed(marker, dtype, (2,)), COORDS, name="sst", attrs={"units": "K"} | attrs
    )


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("array", [cube(np.nan), cube(-9, "i2", _FillValue=-9)])
def test_labels_are_kept_in_any_order_of_dimensions(array, chunked):
    given = array.transpose("lon", "lat", "time")
    given.encoding["zlib"] = True
    result = (given.chunk(lon=16) if chunked else given).wavemend.inpaint(method="biharmonic")
    assert isinstance(result.data, da.Array) == chunked and result.encoding == {"zlib": True}
    assert_filled(result.values.T, array.values)
    xr.testing.assert_identical(result.copy(data=given.data), given)


def test_a_lazy_array_is_not_read():
    def fail(block):
        raise AssertionError

    array = cube(np.nan).chunk()
    array.data = array.data.map_blocks(fail, meta=array.data._meta)
    assert array.wavemend.inpaint(MASK).shape == array.shape


@pytest.mark.parametrize("mask", [MASK, MASK.T, MASK[::-1], MASK.chunk(), HOLE])
def test_a_mask_is_matched_by_names_and_labels(mask):
    assert_filled(cube(0).wavemend.inpaint(mask, method="biharmonic").values, cube(0).values)


def test_dims_choose_the_axes():
    ramp = xr.DataArray(np.arange(5.0)[:, None, None] + np.zeros((5, 6, 6)), dims=("z", "y", "x"))
    result = ramp.where(ramp != 2).wavemend.inpaint(dims=("z", "y", "x"), method="harmonic")
    np.testing.assert_allclose(result, ramp, atol=0.01)


@pytest.mark.parametrize(
    "keywords",
    [{"dims": ("row", "lon")}, {"mask": MASK.rename(lat="row")}, {"channel_axis": "row"}],
)
def test_an_unknown_dimension_is_named(keywords):
    with pytest.raises(wavemend.InputError, match=r"'row'.*'lat'"):
        cube(np.nan).wavemend.inpaint(**keywords)
