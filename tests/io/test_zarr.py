import numpy as np
import pytest
import zarr
from skimage.measure import block_reduce
from yaozarrs import validate_zarr_store

from wavemend import InputError
from wavemend.io import Image, read, write


def ome_store(path, pixels, version):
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
        group.create_array(name, data=level, chunks=(1, 1, 8, 8), **names)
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


def test_a_group_of_several_images_and_a_newer_version_are_refused(tmp_path, noise):
    group = zarr.create_group(tmp_path / "a.zarr")
    group.create_array("one", data=noise((4, 4)))
    assert np.array_equal(read(tmp_path / "a.zarr").data, noise((4, 4)))
    group.create_array("two", data=noise((4, 4)))
    with pytest.raises(InputError, match="one, two"):
        read(tmp_path / "a.zarr")
    ome_store(tmp_path / "b.zarr", noise((2, 3, 8, 8)), "0.6")
    with pytest.raises(InputError, match=r"0\.6"):
        read(tmp_path / "b.zarr")
