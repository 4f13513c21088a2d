"""MRC and NIfTI."""

import io

import mrcfile
import nibabel
import numpy as np
import pytest

import wavemend
from tests.formats.filling import HOLE, assert_filled, assert_survives_mutations, fill, holed, scene


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
@pytest.mark.parametrize(
    ("dtype", "planes"),
    [("i1", ()), ("i2", (3,)), ("u2", ()), ("f2", ()), ("f4", (2, 2)), (">f4", (3,)), (">i2", ())],
)
def test_mrc_keeps_its_header_and_gets_true_statistics(tmp_path, name, dtype, planes):
    compression = "gzip" if name.endswith(".gz") else None
    with mrcfile.new(tmp_path / name, holed(1, dtype, planes), compression) as file:
        file.voxel_size, file.header.origin.x, file.header.exttyp = (1.5, 2, 3), 7, b"MRCO"
        file.set_extended_header(np.arange(24, dtype="u1").view("V1"))
        file.add_label("aligned")
    output, _ = fill(tmp_path / name, mask=HOLE)
    assert dtype == "f2" or mrcfile.validate(output, io.StringIO())  # it overflows on float16
    with mrcfile.open(tmp_path / name) as old, mrcfile.open(output) as new:
        assert_filled(new.data, old.data)
        changed = {
            key for key in old.header.dtype.names if np.any(old.header[key] != new.header[key])
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
        assert new.header.dmin == new.data.min() and new.get_labels()[:-1] == old.get_labels()
        assert new.extended_header.tobytes() == bytes(range(24))
    assert wavemend.read(output).spacing["X"] == 1.5


def test_imod_bytes_are_unsigned(tmp_path):
    values = scene("u1") * 2
    mrcfile.write(tmp_path / "a.mrc", values.view("i1"))
    with (tmp_path / "a.mrc").open("r+b") as file:
        file.seek(152), file.write(b"IMOD")
    np.testing.assert_array_equal(wavemend.read(tmp_path / "a.mrc").data, values)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("dtype", "planes", "order"), [("u1", (), "<"), ("i2", (3,), ">"), ("f4", (2, 3), "<")]
)
def test_nifti_changes_only_the_bytes_of_the_hole(tmp_path, name, kind, dtype, planes, order):
    values = holed(1, dtype, planes)
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, 4], [0, 0, 3, 1], [0, 0, 0, 1]])
    image = kind(values.T, affine, kind.header_class(endianness=order), dtype=dtype)
    image.header.set_slope_inter(2.5, -100)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"scanner 3"))
    image.to_filename(tmp_path / name)
    kind(np.broadcast_to(HOLE, values.shape).T.astype("u1"), affine).to_filename(tmp_path / "m.nii")
    output, _ = fill(tmp_path / name, mask=tmp_path / "m.nii")
    old, new = nibabel.load(tmp_path / name), nibabel.load(output)
    assert_filled(new.dataobj.get_unscaled().T, old.dataobj.get_unscaled().T)
    old.header["descrip"] = new.header["descrip"]  # which has the history
    assert new.header == old.header and new.header.extensions == old.header.extensions
    assert (new.dataobj.slope, new.dataobj.inter) == (2.5, -100)


def test_nifti_colours(tmp_path):
    colours = np.ascontiguousarray(holed(0, "u1", (3,)).T).view([(name, "u1") for name in "RGB"])
    nibabel.Nifti1Image(colours, np.eye(4)).to_filename(tmp_path / "a.nii")
    new = np.asarray(nibabel.load(fill(tmp_path / "a.nii", mask=HOLE.T)[0]).dataobj)
    assert_filled(np.stack([new[name][..., 0].T for name in "RGB"]), holed(0, "u1", (3,)))


def test_new_volumes_keep_their_voxel_size(tmp_path):
    spacing, values = {"Z": 3.0, "Y": 2.0, "X": 1.5}, scene("i2", (3,))
    image = wavemend.Image(
        values, axes="ZYX", spacing=spacing, units=dict.fromkeys("ZYX", "nanometer")
    )
    assert (
        wavemend.write(tmp_path / "a.mrc", image)
        == wavemend.write(tmp_path / "a.nii.gz", image)
        == []
    )
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert np.array_equal(file.data, values) and file.voxel_size.tolist() == (15, 20, 30)
    nifti = nibabel.load(tmp_path / "a.nii.gz")
    np.testing.assert_array_equal(nifti.dataobj, values.T)
    np.testing.assert_allclose(nifti.header.get_zooms(), (1.5e-6, 2e-6, 3e-6), 1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz", "a.nii", "a.nii.gz"])
def test_mutated_files_are_read_or_refused(tmp_path, name):
    wavemend.write(tmp_path / name, wavemend.Image(scene("i2", (2,))))
    assert_survives_mutations(tmp_path / name, 50, 120)
