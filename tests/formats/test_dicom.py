import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate

import wavemend
from tests.formats.filling import HOLE, assert_filled, assert_survives_mutations, fill, holed, scene


def lossless(frame):
    return imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True)


def saved(path, frames, syntax=uid.JPEG2000Lossless, encode=lossless, packing=None, **tags):
    data = pydicom.Dataset()
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.SOPClassUID, data.SOPInstanceUID = uid.SecondaryCaptureImageStorage, "1.2.3"
    kind, bits = "RGB" if frames.ndim == 4 else "MONOCHROME2", 8 * frames.itemsize
    data.set_pixel_data(frames if len(frames) > 1 else frames[0], kind, bits)
    data.PixelSpacing = [0.5, 0.25]
    if syntax == uid.RLELossless:
        data.compress(syntax)
    elif syntax.is_compressed:
        data.PixelData = encapsulate([encode(frame) for frame in frames], **packing or {})
        data["PixelData"].is_undefined_length, data["PixelData"].VR = True, "OB"
    data.file_meta.TransferSyntaxUID = syntax
    data.update(tags)
    data.save_as(path, enforce_file_format=True)
    return path


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("syntax", "dtype", "encode"),
    [
        (uid.ExplicitVRLittleEndian, "i2", None),
        (uid.ImplicitVRLittleEndian, "u1", None),
        (uid.DeflatedExplicitVRLittleEndian, "u2", None),
        (uid.RLELossless, "u2", None),
        (uid.JPEG2000Lossless, "i2", lossless),
        (uid.HTJ2KLossless, "u2", lambda frame: imagecodecs.htj2k_encode(frame, reversible=True)),
        (uid.JPEGLSLossless, "u2", imagecodecs.jpegls_encode),
        (uid.JPEGLosslessSV1, "u1", lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True)),
    ],
)
def test_frames_are_filled_into_another_format(tmp_path, count, syntax, dtype, encode):
    frames = holed(0, dtype, (count,))
    source = saved(tmp_path / "a.dcm", frames, syntax, encode)
    assert_filled(tifffile.imread(fill(source, "b.tif", HOLE)[0]), frames.squeeze())
    assert wavemend.read(source).spacing == {"Y": 0.5, "X": 0.25}


@pytest.mark.parametrize(
    ("frames", "tags"),
    [
        (scene("u1", (2, 3)).transpose(0, 2, 3, 1).copy(), {}),
        (
            scene("u1", (2, 3)).transpose(0, 2, 3, 1).copy(),
            {"PhotometricInterpretation": "YBR_FULL"},
        ),
        (scene("u2", (2,)) * 590, {"PixelRepresentation": 1}),
    ],
)
def test_colours_and_signs_are_pydicoms(tmp_path, frames, tags):
    source = saved(tmp_path / "a.dcm", frames, **tags)
    plain = saved(tmp_path / "b.dcm", frames, uid.ExplicitVRLittleEndian, **tags)
    np.testing.assert_array_equal(wavemend.read(source).data, pydicom.dcmread(plain).pixel_array)


PACKINGS = [{"fragments_per_frame": n, "has_bot": table} for n in (1, 3) for table in (False, True)]


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("packing", PACKINGS)
def test_a_healthy_file_is_called_so_and_keeps_its_frames(tmp_path, count, packing):
    source = saved(tmp_path / "a.dcm", scene("u2", (count,)), packing=packing)
    assert wavemend.repair_file(source, tmp_path / "b.tif").verdict == "no damage found"
    assert wavemend.inspect_file(source).verdict == "no damage found"
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "b.tif"), pydicom.dcmread(source).pixel_array
    )


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("damage", ["cut", "zeroed", "header", "named"])
def test_damage_stays_within_its_frame(tmp_path, packing, damage):
    frames = scene("u2", (4,)) * 9 + np.random.default_rng(0).integers(0, 9, HOLE.shape, "u2")
    data = saved(tmp_path / "a.dcm", frames, packing=packing).read_bytes()
    at = [n for n in range(len(data)) if data.startswith(b"\xff\x4f\xff\x51", n)][2]
    at += -8 if damage == "header" else 550
    broken = {"cut": data[:at], "named": data}.get(damage, data[:at] + bytes(40) + data[at + 40 :])
    (tmp_path / "a.dcm").write_bytes(broken)
    report = wavemend.repair_file(
        tmp_path / "a.dcm",
        tmp_path / "b.tif",
        method="none",
        bad_range=[(at, at + 9)] * (damage == "named"),
        save_map=tmp_path / "map.tif",
    )
    hurt = [False, False, True, damage == "cut"]
    assert report.verdict == "damaged" and report.notes[0].startswith("Frame 2: ")
    assert ("download" in " ".join(report.notes)) == (damage == "cut")
    assert tifffile.imread(tmp_path / "map.tif").any(axis=(1, 2)).tolist() == hurt
    assert (tifffile.imread(tmp_path / "b.tif") != frames).any(axis=(1, 2)).tolist() == hurt


def test_what_is_beyond_wavemend_is_refused(tmp_path):
    source = saved(tmp_path / "a.dcm", scene("u2", (1,)), uid.ExplicitVRLittleEndian)
    with pytest.raises(wavemend.InputError, match="Only JPEG 2000"):
        wavemend.repair_file(source, tmp_path / "b.tif")
    with pytest.raises(wavemend.InputError, match="Cannot write"):
        fill(source, "b.dcm", HOLE)


@pytest.mark.filterwarnings("ignore")
def test_mutated_files_are_judged_or_refused(tmp_path):
    frames = scene("u1", (3,))[:, :8, :8].copy()
    source = saved(tmp_path / "a.dcm", frames, packing={"fragments_per_frame": 2})
    assert_survives_mutations(source, 100, use=wavemend.inspect_file)
