"""One table: a file by each format's own library is filled, and that library reads it again."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass

import h5py
import imagecodecs
import mrc
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from PIL import Image as Pillow
from PIL.PngImagePlugin import PngInfo

import wavemend
from tests.formats import test_dicom, test_zarr
from tests.formats.filling import HOLE, assert_filled, fill, holed, scene
from wavemend.core.registry import registry
from wavemend.io import format_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PIXELS, STACK = holed(3, "u1"), holed(3, "u2", (2,))


@dataclass
class Row:
    """``look`` returns the pixels, the history (None without a place for it) and the rest."""

    make: Callable
    look: Callable
    output: str | None = None
    look_at_output: Callable | None = None


def make_tiff(path):
    extra = [(65000, "s", 0, "mine", True)]
    tifffile.imwrite(path, STACK, imagej=True, resolution=(2, 2), extratags=extra)


def make_ome_tiff(path):
    metadata = {"axes": "ZYX", "PhysicalSizeZ": 2.0, "Channel": {"Name": ["GFP"]}}
    tifffile.imwrite(path, STACK, compression="zlib", metadata=metadata)


def look_at_tiff(path):
    with tifffile.TiffFile(path) as file:
        pages = [{t.name: t.value for t in page.aspage().tags} for page in file.pages]
        for tags in pages:
            del tags["StripOffsets"], tags["StripByteCounts"]
        return file.asarray(), pages[0].pop("ImageHistory", ""), pages


def make_geotiff(path):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open(
        path.with_name("plain.tif"), "w", "GTiff", 40, 32, 2, dtype="uint16", **place
    ) as file:
        file.write(STACK)
        file.scales, file.units = (0.5, 2), ("m", "m")
        file.update_tags(SURVEY="café")
        file.update_tags(ns="TILING_SCHEME", NAME="GoogleMapsCompatible", ZOOM_LEVEL="9")
    rasterio.shutil.copy(path.with_name("plain.tif"), path, driver="COG", copy_src_mdd=True)


def look_at_geotiff(path):
    with rasterio.open(path) as file:
        domains = {name: file.tags(ns=name) for name in ("IMAGE_STRUCTURE", "TILING_SCHEME")}
        assert domains["TILING_SCHEME"]
        tags = file.tags()
        return file.read(), tags.pop("history", ""), (file.profile, file.scales, domains, tags)


def make_png(path):
    (text := PngInfo()).add_text("Author", "Ünal")
    Pillow.fromarray(PIXELS).save(path, pnginfo=text, dpi=(300, 300))


def look_at_png(path):
    with Pillow.open(path) as file:
        return np.array(file), file.info.pop("History", ""), file.info


def make_dataset(path):
    attrs = {"units": "K", "scale_factor": 0.5}
    coordinates = {"time": [1.5, 2.5], "lat": np.arange(32.0), "lon": np.arange(40.0)}
    data = xr.Dataset({"t": (tuple(coordinates), STACK, attrs)}, coordinates, {"history": "made"})
    (data.to_zarr if path.suffix == ".zarr" else data.to_netcdf)(
        path,
        **{"3.nc": {"format": "NETCDF3_64BIT"}, "2.zarr": {"zarr_format": 2}}.get(path.name, {}),
    )


def look_at_dataset(path):
    data = xr.load_dataset(path, decode_cf=False)
    first, _, history = data.attrs.pop("history").partition("\n")
    rest = data.to_dict(data=False), [data[name].values for name in data.coords], first
    return data.t.values, history, rest


def make_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/data", data=STACK, compression="gzip").attrs["note"] = "µm"
        file["scan/names"], file["record"] = ["a", "b"], np.dtype([("a", "i4")])
        file["alias"] = h5py.SoftLink("/scan/data")


def look_at_hdf5(path):
    with h5py.File(path) as file:
        data = file["alias"]
        rest = dict(data.attrs), data.compression, file["scan/names"][:], file["record"].dtype
        return data[:], file.attrs.get("history", ""), rest


def make_ome_zarr(path):
    test_zarr.ome_store(path, np.stack([STACK[:1], STACK[1:]]), "0.4")


def look_at_ome_zarr(path):
    group = zarr.open_group(path)
    attrs = group.attrs.asdict()
    rest = attrs, group["s0"].metadata, group["extra"][:]
    return group["s0"][:, 0], attrs.pop("history", ""), rest


def make_fits(path):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])])
    fits.HDUList([fits.PrimaryHDU(STACK, fits.Header({"OBJECT": "M 51"})), table]).writeto(path)


def look_at_fits(path):
    with fits.open(path, memmap=False) as units:
        header = units[0].header
        history = " ".join(header.get("HISTORY", ()))
        cards = [tuple(card) for card in header.cards if card.keyword != "HISTORY"]
        return units[0].data, history, (cards, units[1].data.tolist())


def make_mrc(path):
    with mrcfile.new(path, STACK) as file:
        file.voxel_size, file.header.origin = 2, (1, 2, 3)


def look_at_mrc(path):
    with mrcfile.open(path) as file:
        renewed = ("dmin", "dmax", "dmean", "rms", "nlabl", "label")
        rest = [file.header[key].tolist() for key in file.header.dtype.names if key not in renewed]
        first, *later = file.get_labels()
        return file.data.copy(), " ".join(later), (rest, first)


def make_nifti(path):
    nibabel.Nifti1Image(STACK.T, np.diag([-2, 2, 3, 1])).to_filename(path)


def look_at_nifti(path):
    image = nibabel.Nifti1Image.from_bytes(gzip.decompress(path.read_bytes()))
    history, image.header["descrip"] = image.header["descrip"].item().decode(), b""
    return np.asarray(image.dataobj).T, history, image.header.binaryblock


def look_at_jp2(path):
    with Pillow.open(path) as file:
        return np.array(file), path.read_bytes().decode("latin-1"), file.mode


def look_at_converted(path):
    with tifffile.TiffFile(path) as file:
        tags = file.pages.first.tags
        step = 1e4 / file.pages.first.resolution[0]
        return file.asarray(), tags.valueof("ImageHistory"), round(step, 3)


def look_at_dicom(path):
    data = pydicom.dcmread(path)
    return data.pixel_array, "", 1e3 * data.PixelSpacing[1]


def look_at_deltavision(path):
    with mrc.DVFile(path) as file:
        return np.array(file.asarray()), "", file.voxel_size.x


TABLE = {
    "imagej.tif": Row(make_tiff, look_at_tiff),
    "a.ome.tif": Row(make_ome_tiff, look_at_tiff),
    "cog.tif": Row(make_geotiff, look_at_geotiff),
    "a.png": Row(make_png, look_at_png),
    "a.npy": Row(lambda path: np.save(path, STACK), lambda path: (np.load(path), None, ())),
    "3.nc": Row(make_dataset, look_at_dataset),
    "4.nc": Row(make_dataset, look_at_dataset),
    "2.zarr": Row(make_dataset, look_at_dataset),
    "3.zarr": Row(make_dataset, look_at_dataset),
    "a.ome.zarr": Row(make_ome_zarr, look_at_ome_zarr),
    "a.h5": Row(make_hdf5, look_at_hdf5),
    "a.fits": Row(make_fits, look_at_fits),
    "a.mrc": Row(make_mrc, look_at_mrc),
    "a.nii.gz": Row(make_nifti, look_at_nifti),
    "a.jp2": Row(
        lambda path: path.write_bytes(imagecodecs.jpeg2k_encode(PIXELS, reversible=True)),
        look_at_jp2,
    ),
    "a.dcm": Row(
        lambda path: test_dicom.saved(path, STACK, pydicom.uid.ExplicitVRLittleEndian),
        look_at_dicom,
        "out.tif",
        look_at_converted,
    ),
    "a.dv": Row(
        lambda path: mrc.imsave(str(path), STACK, metadata={"dx": 0.25, "dy": 0.25, "dz": 2}),
        look_at_deltavision,
        "out.tif",
        look_at_converted,
    ),
}


def contents(path):
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [file.read_bytes() for file in files if file.is_file()]


@pytest.mark.parametrize("tile", [None, 32], ids=["whole", "streamed"])
@pytest.mark.parametrize("name", TABLE)
def test_only_the_holes_and_the_history_change(tmp_path, name, tile):
    row, source = TABLE[name], tmp_path / name
    row.make(source)
    mask = HOLE.T if ".nii" in name else HOLE
    output, report = fill(source, row.output, mask, tile=tile)
    (before, _, rest), (after, history, kept) = (
        row.look(source),
        (row.look_at_output or row.look)(output),
    )
    assert_filled(after, before)
    np.testing.assert_equal(kept, rest)
    if history is not None:
        assert f"wavemend {wavemend.__version__}" in history and "biharmonic" in history
        assert f"{report.filled} pixels" in history
    if tile is None:
        first = contents(output)
        assert contents(fill(source, row.output, mask, overwrite=True)[0]) == first


def test_a_jpeg_changes_its_known_pixels_only_slightly(tmp_path):
    Pillow.fromarray(PIXELS).save(tmp_path / "a.jpg", quality=95, dpi=(300, 300))
    with (
        Pillow.open(tmp_path / "a.jpg") as old,
        Pillow.open(fill(tmp_path / "a.jpg", mask=HOLE)[0]) as new,
    ):
        assert new.info["dpi"] == old.info["dpi"] and b"wavemend" in new.info["comment"]
        assert np.abs(np.array(new) - scene(float)).mean() < 1.5


def test_the_table_has_every_format(tmp_path):
    for name, row in TABLE.items():
        row.make(tmp_path / name)
    found = {format_of(tmp_path / name).name for name in TABLE}
    assert set(registry().components("format")) - found == {"JPEG", "coefficient file"}
