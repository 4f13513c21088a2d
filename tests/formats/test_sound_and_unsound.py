"""A sound file is never called damaged, and a false header is refused before it is believed."""

import gzip
import os
import re
import shutil
import struct
import tracemalloc

import imagecodecs
import netCDF4
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from pydicom import uid

import wavemend
from tests.formats.filling import HOLE, assert_filled, assert_survives_mutations, fill, holed, scene
from tests.formats.test_dicom import saved
from tests.formats.test_every_format import TABLE
from wavemend import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def micro_manager(folder, names):
    """Write a set whose files each hold one position, and know themselves by name alone."""
    images = ""
    for number, name in enumerate(names):
        link = f'<UUID FileName="{name}">urn:uuid:{number}</UUID>'
        planes = "".join(
            f'<TiffData FirstZ="{z}" IFD="{z}" PlaneCount="1">{link}</TiffData>' for z in (0, 1)
        )
        images += (
            f'<Image ID="Image:{number}" Name="Pos{number}"><Pixels DimensionOrder="XYZCT" '
            'Type="uint16" SizeX="40" SizeY="32" SizeZ="2" SizeC="1" SizeT="1" '
            f'PhysicalSizeX="0.5">{planes}</Pixels></Image>'
        )
    xml = f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{images}</OME>'
    for number, name in enumerate(names):
        values = holed(0, "u2", (2,)) + number
        tifffile.imwrite(folder / name, values, description=xml, metadata=None, ome=False)


@pytest.mark.parametrize("move", [shutil.move, shutil.copy])
@pytest.mark.parametrize("count", [1, 2])
def test_an_ome_tiff_under_another_name(tmp_path, move, count):
    names = [f"Pos{number}.ome.tif" for number in range(count)]
    micro_manager(tmp_path, names)
    move(tmp_path / names[-1], tmp_path / "mine.ome.tif")
    output, _ = fill(tmp_path / "mine.ome.tif", mask=HOLE)
    assert wavemend.read(output).spacing == {"X": 0.5}
    new = tifffile.imread(output, series=count - 1)
    assert_filled(new - (count - 1), holed(0, "u2", (2,)))


@pytest.mark.parametrize(
    "name", ["3.nc", "4.nc", "cog.tif", "a.ome.tif", "a.h5", "a.fits", "a.mrc"]
)
def test_a_name_that_is_not_utf8(tmp_path, name):
    TABLE[name].make(tmp_path / name)
    try:
        source = (tmp_path / name).rename(tmp_path / (os.fsdecode(b"caf\xe9 \xc3\xa9") + name))
    except (OSError, UnicodeError):
        pytest.skip("This file system takes only Unicode.")
    output = fill(source, mask=HOLE)[0].rename(tmp_path / f"out-{name}")
    assert_filled(TABLE[name].look(output)[0].astype("u2"), holed(3, "u2", (2,)))


def test_jpeg_of_twelve_bits_in_dicom(tmp_path):
    def encode(frame):
        return imagecodecs.jpeg8_encode(frame, level=98, bitspersample=12)

    values = scene("u2", (2,)) * 30
    source = saved(tmp_path / "a.dcm", values, uid.JPEGExtended12Bit, encode, BitsStored=12)
    assert np.abs(wavemend.read(source).data - values.astype(int)).max() < 12


def test_an_error_without_evidence_is_not_called_damage(tmp_path, monkeypatch):
    def fail(*_):
        raise KeyError("no such codec")

    np.save(tmp_path / "a.npy", scene())
    monkeypatch.setattr("numpy.lib.format.read_array_header_1_0", fail)
    with pytest.raises(InputError, match=r"could not be read \(KeyError: 'no such codec'\)"):
        wavemend.read(tmp_path / "a.npy")


def classic(path, kind, records):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.history = "x" * 3001
        file.createDimension("t", None), file.createDimension("y", 3), file.createDimension("x", 5)
        file.createVariable("fixed", "i2", ("y", "x"))[:] = 1
        for name in "ab"[:records]:
            file.createVariable(name, "i1", ("t", "y", "x"))[:3] = 2
    return path


@pytest.mark.parametrize("records", [0, 1, 2])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_a_classic_netcdf_is_read_until_its_last_value_is_cut(tmp_path, kind, records):
    path = classic(tmp_path / "a.nc", kind, records)
    whole = path.read_bytes()
    end = whole.rindex(b"\2" * 15 if records else b"\0\1" * 15) + (15 if records else 30)
    path.write_bytes(whole[:end])
    assert wavemend.read(path, "fixed").data.all()
    path.write_bytes(whole[: end - 1])
    with pytest.raises(InputError, match="cut short"):
        wavemend.read(path)


def test_false_counts_in_a_classic_header(tmp_path):
    path = classic(tmp_path / "a.nc", "NETCDF3_CLASSIC", 1)
    whole = path.read_bytes()
    for at in (4, 12, 16, whole.index(b"history") - 8, whole.index(b"fixed") - 8):
        path.write_bytes(whole[:at] + struct.pack(">i", 2**28) + whole[at + 4 :])
        with pytest.raises(InputError, match="header is wrong"):
            wavemend.read(path)
    path.write_bytes(whole)
    assert_survives_mutations(path, 60, 90)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fits_is_refused_wherever_a_later_header_ends_or_lies(tmp_path, pack):
    path = tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(scene()), fits.ImageHDU(scene())]).writeto(path)
    whole = path.read_bytes()
    at = whole.index(b"XTENSION")
    lying = whole[:at] + re.sub(rb"(NAXIS   = {12}) {8}2", rb"\g<1>999999999", whole[at:])
    for variant in (whole[: at + 3], whole[: at + 400], whole[: at + 2880], whole[:-700], lying):
        path.write_bytes(pack(variant))
        with pytest.raises(InputError, match="cut short"):
            wavemend.read(path)
    path.write_bytes(pack(whole + bytes(2880)))
    assert wavemend.read(path).data.shape == HOLE.shape


@pytest.mark.parametrize(("name", "at"), [("a.mrc", 92), ("a.mrc.gz", 92), ("a.npy", 8)])
def test_a_false_size_of_a_header_takes_no_memory(tmp_path, name, at):
    path, packed = tmp_path / name, name.endswith(".gz")
    wavemend.write(path, wavemend.Image(scene()))
    data = bytearray(gzip.decompress(path.read_bytes()) if packed else path.read_bytes())
    data[at : at + 4] = struct.pack("<i", 2**31 - 1)
    if name == "a.npy":
        data[6] = 2  # the version with a length of four bytes
    path.write_bytes(gzip.compress(data) if packed else data)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="header is wrong"):
            wavemend.read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
