"""What a file declares means the same in HDF5, NetCDF and Zarr, and comes before any guess."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

import wavemend
import wavemend.xarray
from tests.formats.filling import HOLE, X, assert_filled, fill, holed, scene
from tests.formats.test_zarr import ome_store
from wavemend.io import parts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STORES = ["a.nc", "a.h5", "a.zarr"]


def stored(path, variables):
    """Write {name: (values, attributes)} as they are, with the store's own library."""
    if path.suffix == ".nc":
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("lat", 32), file.createDimension("lon", 40)
            for name, (values, attrs) in variables.items():
                target = file.createVariable(name, values.dtype, ("lat", "lon"))
                target[:] = values
                target.setncatts(attrs)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, (values, attrs) in variables.items():
                fixed = {k: np.bytes_(v) if isinstance(v, str) else v for k, v in attrs.items()}
                file.create_dataset(name, data=values).attrs.update(fixed)
    else:
        root = zarr.create_group(path)
        for name, (values, attrs) in variables.items():
            root.create_array(name, data=values, attributes=attrs, dimension_names=["lat", "lon"])
    return path


def raw(path, name):
    if path.suffix == ".zarr":
        return zarr.open_array(path / name)[:]
    with h5py.File(path) as file:
        return file[name][:]


def pictures(path):
    return [part.name for part in parts(path) if part.picture]


@pytest.mark.parametrize("name", STORES)
def test_unsigned_values_do_not_wrap(tmp_path, name):
    values = np.where(HOLE, 255, scene("u1") + 60).astype("u1")
    attrs = {"_Unsigned": "true", "missing_value": -1, "valid_range": [0, -6]}
    source = stored(tmp_path / name, {"t": (values.view("i1"), attrs)})
    assert wavemend.read(source).valid_range == (0, 250)
    assert_filled(raw(fill(source)[0], "t").view("u1"), values, scene(float) + 60)


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize("said", [{"scale_factor": 0.01}, {"valid_max": 200}, {"units": "%"}])
def test_flags_beside_a_quantity_are_neither_used_nor_filled(tmp_path, name, said):
    values = np.where(X < 20, 254, holed(255, "u1")).astype("u1")
    attrs = {"missing_value": 255, "flag_values": [253, 254], "flag_meanings": "coast land", **said}
    output, _ = fill(stored(tmp_path / name, {"ice": (values, attrs)}))
    assert_filled(raw(output, "ice"), values, tolerance=8)


def test_the_accessor_sets_unpacked_flags_aside(tmp_path):
    values = np.where(X < 20, 254, holed(255, "u1")).astype("u1")
    attrs = {"missing_value": np.uint8(255), "flag_values": [254], "scale_factor": np.float32(0.01)}
    ice = xr.load_dataarray(stored(tmp_path / "a.nc", {"ice": (values, attrs)}))
    filled = ice.wavemend.inpaint(method="biharmonic")
    assert_filled(filled.values, ice.values, scene(float) / 100, tolerance=0.08)


@pytest.mark.parametrize("name", STORES)
def test_declarations_come_before_names(tmp_path, name):
    variables = {
        "science/Sigma0_VV": {
            "coordinates": "../geo/north /geo/east",
            "ancillary_variables": "fit",
        },
        "science/noise": {"standard_name": "sound_pressure_level_in_water"},
        "science/spread": {"standard_name": "sea_water_temperature standard_error"},
        "science/wind_error": {},
        "fit": {},
        "geo/north": {},
        "geo/east": {},
    }
    source = stored(tmp_path / name, {key: (scene(), attrs) for key, attrs in variables.items()})
    assert sorted(pictures(source)) == ["science/Sigma0_VV", "science/noise"]


@pytest.mark.parametrize(
    ("attrs", "limits"),
    [
        ({"valid_min": 0}, (0, np.inf)),
        ({"valid_range": [0, 9000], "scale_factor": 0.01}, (0, 9000)),
        ({"valid_range": [0.0, 90.0], "scale_factor": 0.01, "add_offset": 10.0}, (-1000, 8000)),
        ({"valid_range": [7500.0, 32000.0], "scale_factor": 0.02}, (7500, 32000)),
    ],
)
def test_the_valid_range_is_in_stored_units(tmp_path, attrs, limits):
    assert (
        wavemend.read(stored(tmp_path / "a.h5", {"t": (scene("i2"), attrs)})).valid_range == limits
    )


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_dates_are_positions_and_a_global_longitude_wraps(tmp_path, name):
    dates = np.array(["2021-04-01", "2021-04-03", "2021-06-20"], "M8[s]")
    east = ("i", (np.arange(40) * 9.0 + 180) % 360, {"units": "degrees_east"})
    data = xr.Dataset({"t": (("date", "lat", "i"), scene("f4", (3,)))}, {"date": dates, "i": east})
    (data.to_zarr if name == "a.zarr" else data.to_netcdf)(tmp_path / name)
    image = wavemend.read(tmp_path / name)
    assert (image.axes, image.coordinates.wrapping) == ("TYX", (2,))
    np.testing.assert_array_equal(image.coordinates.axes[0].positions, dates.astype(float))


def test_an_hdf5_enum_holds_classes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        kind = h5py.enum_dtype({"water": 0, "forest": 10}, "u1")
        file.create_dataset(b"caf\xe9", data=10 * (X > 22), dtype=kind)
    image = wavemend.read(tmp_path / "a.h5")
    assert image.classes and image.flags == {"water": (-1, 0), "forest": (-1, 10)}


def test_an_enum_holds_classes_in_netcdf_and_in_the_accessor(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 32), file.createDimension("x", 40)
        kind = file.createEnumType("u1", "cover_t", {"water": 0, "forest": 10})
        file.createVariable("cover", kind, ("y", "x"))[:] = np.uint8(10) * (X > 22)
    assert wavemend.read(tmp_path / "a.nc").classes
    assert set(np.unique(xr.load_dataarray(tmp_path / "a.nc").wavemend.inpaint(HOLE))) == {0, 10}


@pytest.mark.parametrize("old", [False, True])
def test_nexus_names_the_signal_and_its_axes(tmp_path, old):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["entry/detector/counts"] = holed(np.nan, "f4", (2,)).transpose(1, 2, 0)
        file["entry/detector/gain"] = np.zeros((64, 64, 2), "f4")
        group = file.create_group("entry/plot")
        group["I"] = h5py.SoftLink("/entry/detector/counts")
        group["y"], group["x"], group["energy"] = np.arange(32.0), np.arange(40.0), [1.0, 7.0]
        group["errors"] = group["Q"] = np.ones((32, 40, 2), "f4")
        group.attrs["NX_class"] = "NXdata"
        said = (
            {"signal": 1, "axes": "y:x:energy"}
            if old
            else {"signal": "I", "axes": ["y", "x", "energy"]}
        )
        (group["I"] if old else group).attrs.update(said)
    assert pictures(tmp_path / "a.nxs") == ["entry/detector/counts"]
    image = wavemend.read(tmp_path / "a.nxs")
    assert image.axes == "YXQ" and image.coordinates.axes[2].positions.tolist() == [1, 7]


@pytest.mark.parametrize("link", ["dataset", "group", "virtual"])
def test_the_frames_behind_a_master_file_are_filled_in_the_output_alone(tmp_path, link):
    frames, other = holed(0, "u4", (2,)), tmp_path / "frames.h5"
    with h5py.File(other, "w") as file:
        file.create_dataset("raw/data", data=frames, compression="gzip").attrs["first"] = 1
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["entry/detector/response"] = np.ones(HOLE.shape, "f4")
        if link == "group":
            file["entry/data"] = h5py.ExternalLink(other.name, "/raw")
        elif link == "dataset":
            file["entry/data/data"] = h5py.ExternalLink(other.name, "/raw/data")
        else:
            layout = h5py.VirtualLayout(frames.shape, frames.dtype)
            layout[:] = h5py.VirtualSource(other.name, "raw/data", frames.shape)
            file.create_virtual_dataset("entry/data/data", layout).attrs["first"] = 1
    before = other.read_bytes()
    output, _ = fill(tmp_path / "master.h5", mask=HOLE)
    assert other.read_bytes() == before
    other.unlink()
    with h5py.File(output) as file:
        assert_filled(file["entry/data/data"][:], frames)
        assert (
            file["entry/data/data"].attrs["first"] == 1 and file["entry/detector/response"][:].all()
        )
    with pytest.raises(wavemend.InputError, match=r"frames\.h5, which is missing"):
        fill(tmp_path / "master.h5", "again.h5", HOLE)


def test_black_in_ome_zarr_is_data_whatever_xarray_would_say(tmp_path):
    ome_store(tmp_path / "a.zarr", np.zeros((2, 1, 8, 8), "u1"), "0.4")
    zarr.open_array(tmp_path / "a.zarr/s0").attrs["_ARRAY_DIMENSIONS"] = list("czyx")
    for path in ("a.zarr", "a.zarr/s0"):
        assert not wavemend.read(tmp_path / path).missing.any()


@pytest.mark.parametrize("pyramid", [[{"datasets": [{"path": "0"}]}], {"layout": [{"asset": "0"}]}])
def test_a_pyramid_of_xarray_is_not_omes(tmp_path, pyramid):
    tree = xr.DataTree.from_dict({"0": xr.Dataset({"t": (("y", "x"), holed(np.nan))})})
    tree.attrs["multiscales"] = pyramid
    tree.to_zarr(tmp_path / "a.zarr")
    assert_filled(raw(fill(tmp_path / "a.zarr")[0], "0/t"), holed(np.nan))


@pytest.mark.parametrize(("inner", "tile"), [("", None), ("", 32), ("t", None)])
def test_zarr_without_a_fill_value_keeps_its_chunks_of_zeros(tmp_path, inner, tile):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2) if inner else None
    options = {"fill_value": None, "chunks": (8, 8), "config": {"write_empty_chunks": True}}
    options |= {"data": scene("u2") * (X > 7), "attributes": {"_ARRAY_DIMENSIONS": ["y", "x"]}}
    if inner:
        root.create_array(inner, **options)
    else:
        zarr.create_array(tmp_path / "a.zarr", zarr_format=2, **options)
    output, _ = fill(tmp_path / "a.zarr", mask=HOLE, tile=tile)
    assert len(list((output / inner).glob("?.?"))) == 20
