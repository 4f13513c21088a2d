import numpy as np
import pytest
import xarray as xr
import zarr
from skimage.measure import block_reduce
from yaozarrs import validate_zarr_store

from tests.formats.copying import HOLE, fill, ramp
from wavemend import InputError
from wavemend.io import Image, parts, read, write


def ome_store(path, pixels, version, side=8):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [1, 3, s, s]}]}
        for n, s in enumerate([0.5, 1.0])
    ]
    window = {"min": 0, "max": 9, "start": 0, "end": 9}
    ome = {
        "multiscales": [{"axes": axes, "datasets": datasets}],
        "omero": {"channels": [{"label": n, "color": "00FF00", "window": window} for n in "ab"]},
    }
    old = version == "0.4"
    (ome["multiscales"][0] if old else ome)["version"] = version
    group = zarr.create_group(path, zarr_format=3 - old, attributes=ome if old else {"ome": ome})
    for name, level in [("s0", pixels), ("s1", pixels[..., ::2, ::2])]:
        names = {} if old else {"dimension_names": list("czyx")}
        group.create_array(name, data=level, chunks=(1, 1, side, side), **names)
    group.create_array("extra", data=np.arange(3))


@pytest.mark.parametrize("options", [{"zarr_format": 2}, {"zarr_format": 3, "shards": (1, 16, 16)}])
def test_a_plain_array_keeps_its_storage(tmp_path, noise, rewrite, options):
    pixels = noise((3, 20, 30), "f4")
    pixels[:, :16] = 0  # chunks that are not stored, and must not show through from the source
    attributes = {"_ARRAY_DIMENSIONS": ["time", "y", "x"], "a": 1}
    old = zarr.create_array(
        tmp_path / "in.zarr", data=pixels, chunks=(1, 8, 8), attributes=attributes, **options
    )
    image, path, notes = rewrite(tmp_path / "in.zarr", "out.zarr")
    new = zarr.open_array(path)
    assert (image.axes, notes, new.metadata) == ("TYX", [], old.metadata)
    assert np.array_equal(new[...], pixels[:, ::-1])


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_keeps_its_metadata_and_gets_a_new_pyramid(tmp_path, noise, rewrite, version):
    ome_store(tmp_path / "in.zarr", noise((2, 3, 21, 30), "u2"), version)
    image, path, notes = rewrite(tmp_path / "in.zarr", "out.zarr")
    assert (image.axes, image.channel_names, notes) == ("CZYX", ("a", "b"), [])
    assert [image.length(letter, "micrometer") for letter in "ZYX"] == [3, 0.5, 0.5]
    validate_zarr_store(path)
    new = zarr.open_group(path)
    assert new.attrs.asdict() == zarr.open_group(tmp_path / "in.zarr").attrs.asdict()
    assert np.array_equal(new["s0"], image.data) and new["extra"][2] == 2
    means = block_reduce(image.data.astype(float), (1, 1, 2, 2), np.nanmean, np.nan)
    assert np.array_equal(new["s1"], np.rint(means))


def test_a_new_ome_zarr_is_valid(tmp_path, noise):
    image = Image(
        data=noise((2, 2, 6, 1100), "u2"),
        axes="ZCYX",
        spacing={"Z": 2.0, "Y": 0.1, "X": 0.1},
        units=dict.fromkeys("ZYX", "micrometer"),
        channel_names=("a", "b"),
    )
    assert write(tmp_path / "a.ome.zarr", image) == []
    validate_zarr_store(tmp_path / "a.ome.zarr")
    new = read(tmp_path / "a.ome.zarr")
    assert (new.axes, new.spacing, new.channel_names) == ("CZYX", image.spacing, ("a", "b"))
    assert np.array_equal(new.data, image.data.swapaxes(0, 1))
    assert zarr.open_group(tmp_path / "a.ome.zarr")["1"].shape == (2, 2, 3, 550)


def test_a_group_of_several_images_and_a_newer_version(tmp_path, noise):
    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("one", data=noise((4, 4)))
    assert np.array_equal(read(tmp_path / "a.zarr").data, noise((4, 4)))
    group.create_array("two", data=noise((4, 4)))
    group.create_array("mask", data=noise((4, 4)))
    listed = [(part.name, part.picture) for part in parts(tmp_path / "a.zarr")]
    assert listed == [("one", True), ("two", True), ("mask", False)]
    ome_store(tmp_path / "b.zarr", noise((2, 3, 8, 8)), "0.6")
    with pytest.raises(InputError, match=r"0\.6"):
        read(tmp_path / "b.zarr")


def labelled_store(path, version):
    """An image with a hole, and labels 1, 50 and 200 with the same hole."""
    classes = np.array([1, 50, 200], "u2")[ramp("u1") // 9 % 3] * ~HOLE
    ome_store(path, np.broadcast_to(ramp("u2") * ~HOLE, (2, 1, 64, 80)).copy(), version, 48)
    ome_store(
        path / "labels" / "cells", np.broadcast_to(classes, (2, 1, 64, 80)).copy(), version, 48
    )
    names, old = {"labels": ["cells"]}, version == "0.4"
    group = zarr.open_group(path / "labels", mode="a", zarr_format=3 - old)
    group.attrs.update(names if old else {"ome": names | {"version": version}})


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_labels_are_kept_and_never_averaged(tmp_path, version):
    source = tmp_path / "i.zarr"
    labelled_store(source, version)
    assert [part.name for part in parts(source) if part.picture] == ["image"]
    assert read(source / "labels" / "cells").classes and not read(source).classes
    assert read(source / "labels" / "cells" / "s0").classes
    assert fill(source, tmp_path / "o.zarr", HOLE) == []
    old, new = zarr.open_group(source), zarr.open_group(tmp_path / "o.zarr")
    assert np.array_equal(new["labels/cells/s1"], old["labels/cells/s1"])
    fill(source, source, HOLE, parts=["image", "labels/cells"], lazy=True)
    new = zarr.open_group(source)
    assert set(np.unique(new["labels/cells/s1"])) == {1, 50, 200} and new["s1"][...].min() > 20


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32768},
        {"dtype": "f4", "_FillValue": -9999.0},
        {"dtype": "f4", "_FillValue": None, "missing_value": 1e20},
    ],
)
def test_an_array_is_missing_where_xarray_says(tmp_path, zarr_format, encoding):
    dataset = xr.Dataset({"sst": (("lat", "lon"), np.where(HOLE, np.nan, ramp()))})
    options = {"zarr_format": zarr_format, "consolidated": False}
    dataset.to_zarr(tmp_path / "a.zarr", encoding={"sst": encoding}, **options)
    image = read(tmp_path / "a.zarr" / "sst")
    assert np.array_equal(image.missing, HOLE)
    write(tmp_path / "b.zarr", Image(image.data, nodata=image.nodata))
    assert np.array_equal(read(tmp_path / "b.zarr").missing, HOLE)


def test_a_pyramid_leaves_out_what_is_still_missing(tmp_path):
    data = np.full((2, 2050), 10, "i2")
    data[0, 0] = data[:, 2:4] = -9999
    write(tmp_path / "a.ome.zarr", Image(data, nodata=-9999))
    assert zarr.open_group(tmp_path / "a.ome.zarr")["1"][0, :3].tolist() == [10, -9999, 10]


def test_too_many_planes_are_refused_at_once(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**8, 8, 8), chunks=(1, 8, 8), dtype="u1")
    with pytest.raises(InputError, match="100,000,000 planes, and the limit"):
        read(tmp_path / "a.zarr", lazy=True)
