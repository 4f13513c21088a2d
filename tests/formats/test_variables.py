"""NetCDF, xarray's Zarr and HDF5."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import wavemend
from tests.formats.filling import HOLE, assert_filled, fill, holed, scene
from wavemend.io import parts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:.*multiple fill values")

PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 60.0}
ENCODINGS = [
    {},
    {"_FillValue": -999.0},
    {"missing_value": 1e20, "_FillValue": None},
    {**PACKED, "_FillValue": -32768},
    {**PACKED, "missing_value": 32767},
    {"dtype": "i1", "_Unsigned": "true", "scale_factor": 0.5, "_FillValue": -1},
]
STORES = {
    "classic.nc": {"format": "NETCDF3_CLASSIC", "unlimited_dims": ["time"]},
    "four.nc": {},
    "two.zarr": {"zarr_format": 2},
    "three.zarr": {"zarr_format": 3},
}


def dataset():
    dims, gappy = ("time", "lat", "lon"), holed(np.nan, "f4", (2,))
    return xr.Dataset(
        {
            "sst": (dims, gappy, {"units": "°C", "ancillary_variables": "spread"}),
            "wind": (dims[1:], gappy[0]),
            "spread": (dims, gappy),
            "sst_error": (dims, gappy),
            "time_bnds": (("time", "nv"), [[0.0, 1], [1, 2]]),
        },
        {
            "time": [0.5, 1.5],
            "lat": np.arange(32.0),
            "lon": np.arange(40.0),
            "cell": (dims[1:], gappy[0]),
        },
        {"title": "Ünïcode"},
    )


def saved(data, path, **options):
    (data.to_zarr if path.suffix == ".zarr" else data.to_netcdf)(path, **options)
    return path


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, encoding) for n, name in enumerate(STORES) for encoding in ENCODINGS[n % 2 :: 2]],
)
def test_data_variables_are_filled_and_all_else_is_kept(tmp_path, name, encoding):
    source = saved(dataset(), tmp_path / name, encoding={"sst": encoding}, **STORES[name])
    output, _ = fill(source)
    old, new = (xr.load_dataset(path) for path in (source, output))
    for variable in ("sst", "wind"):
        assert_filled(new[variable].values, old[variable].values)
        assert repr(new[variable].encoding) == repr(old[variable].encoding).replace(
            name, output.name
        )
        new[variable].values[..., HOLE] = np.nan
    assert len(new.attrs.pop("history").splitlines()) == 2
    xr.testing.assert_identical(new, old)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zlib", "chunksizes": (8, 8), "fletcher32": True},
        {"contiguous": True},
        {"least_significant_digit": 1},
        {"significant_digits": 3},
        {"significant_digits": 3, "quantize_mode": "GranularBitRound"},
        {"endian": "big", "datatype": ">f4"},
    ],
)
def test_netcdf_storage_options_and_unwritten_cells(tmp_path, options):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        group = file.createGroup("swath")
        group.createDimension("row", 32), group.createDimension("column", 40)
        stored = group.createVariable(
            "t", dimensions=("row", "column"), **{"datatype": "f4"} | options
        )
        for box in np.s_[:12], np.s_[17:], np.s_[12:17, :20], np.s_[12:17, 26:]:
            stored[box] = scene()[box]
    output, _ = fill(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as old, netCDF4.Dataset(output) as new:
        assert_filled(new["swath/t"][:].filled(), old["swath/t"][:].filled())
        assert new["swath/t"].filters() == old["swath/t"].filters()


def test_several_markers_and_an_order_of_its_own(tmp_path):
    values = holed(-1, "i2", (2,))
    values[:, 12] = np.where(HOLE[12], -2, values[:, 12])
    attrs = {"missing_value": np.array([-1, -2], "i2")}
    data = xr.Dataset({"h": (("lon", "lat", "time"), values.T, attrs)})
    new = xr.load_dataset(fill(saved(data, tmp_path / "a.nc"))[0], decode_cf=False)
    assert_filled(new.h.values.T, values)


@pytest.mark.parametrize("name", ["two.zarr", "three.zarr"])
def test_a_dataset_behind_a_url_is_copied_whole(tmp_path, name):
    source = saved(dataset(), tmp_path / name, encoding={"sst": ENCODINGS[3]}, **STORES[name])
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            wavemend.inpaint_file(url, tmp_path / "b.zarr", method="biharmonic")
        finally:
            server.shutdown()
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "b.zarr"), xr.load_dataset(fill(source)[0])
    )


def test_flags_are_classes(tmp_path):
    values = np.where(HOLE, 0, np.where(scene() > 85, 10, 200)).astype("u1")
    data = xr.Dataset({"cover": (("y", "x"), values, {"flag_values": [10, 200], "_FillValue": 0})})
    output, _ = fill(saved(data, tmp_path / "a.nc"), method="auto")
    assert set(np.unique(xr.load_dataset(output).cover)) == {10, 200}


def test_a_dataset_called_labels_holds_classes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["raw"], file["volumes/labels"] = scene(), np.where(scene() > 85, 10, 2**40)
    with h5py.File(
        fill(tmp_path / "a.h5", mask=HOLE, part="volumes/labels", method="auto")[0]
    ) as new:
        assert set(np.unique(new["volumes/labels"])) == {10, 2**40}


def test_a_cut_classic_file_is_refused(tmp_path):
    path = saved(dataset(), tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(wavemend.InputError, match="cut short"):
        wavemend.read(path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "gzip", "shuffle": True, "chunks": (1, 8, 8), "fletcher32": True},
        {"compression": "lzf", "maxshape": (None, 32, 40)},
        {"dtype": ">i4"},
        {"dtype": "f2"},
        {"dtype": "i2", "scaleoffset": 0},
    ],
)
@pytest.mark.parametrize("file_options", [{}, {"userblock_size": 2048, "libver": "latest"}])
def test_hdf5_datasets_are_edited_in_a_copy(tmp_path, options, file_options):
    with h5py.File(tmp_path / "a.h5", "w", **file_options) as file:
        for name in ("scan/data", "scan/errors"):
            file.create_dataset(name, data=holed(-9, "f4", (2,)), fillvalue=-9, **options)
        file["scan/data"].attrs["note"] = "µm"
        file["scan/dark"], file["names"] = holed(np.nan), ["a", "b"]
        file["link"] = h5py.SoftLink("/scan/data")
    output, _ = fill(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as old, h5py.File(output) as new:
        assert_filled(new["link"][:], old["link"][:])
        for key in ("chunks", "compression", "maxshape", "fletcher32", "fillvalue"):
            assert getattr(new["link"], key) == getattr(old["link"], key)
        assert new["link"].attrs["note"] == "µm"
        for name in ("scan/errors", "scan/dark", "names"):
            np.testing.assert_array_equal(new[name], old[name])


@pytest.mark.parametrize("virtual", [False, True])
def test_hdf5_data_in_other_files_is_never_written_to(tmp_path, virtual):
    other, values = tmp_path / "other", holed(np.nan)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if virtual:
            with h5py.File(other, "w") as inner:
                layout = h5py.VirtualLayout(values.shape, values.dtype)
                layout[:] = h5py.VirtualSource(inner.create_dataset("raw", data=values))
            file.create_virtual_dataset("data", layout)
        else:
            file.create_dataset("data", data=values, external=str(other))
    before = other.read_bytes()
    with h5py.File(fill(tmp_path / "a.h5")[0]) as new:
        assert_filled(new["image"][:], values)
    assert other.read_bytes() == before
    other.unlink()
    with pytest.raises(wavemend.InputError):
        wavemend.read(tmp_path / "a.h5")


def test_parts_are_listed_with_their_axes(tmp_path):
    listed = {part.name: part for part in parts(saved(dataset(), tmp_path / "a.nc"))}
    assert [name for name, part in listed.items() if part.picture] == ["sst", "wind"]
    assert listed["sst"].axes == "TYX" and listed["lat"].shape == ()
