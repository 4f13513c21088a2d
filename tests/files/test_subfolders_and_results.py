"""Folders within folders, and writing a result that is at hand."""

import numpy as np
import pytest
import tifffile

import wavemend

IMAGE = np.add.outer(np.arange(12), np.arange(16)).astype(np.float32)
HOLED = np.where(IMAGE == 9, np.nan, IMAGE)


def test_subfolders_are_mirrored_and_outputs_are_not_read_again(tmp_path):
    names = ["a.tif", "b/a.tif", "b/c/d.tif"]
    (tmp_path / "b/c").mkdir(parents=True)
    (tmp_path / "b/back").symlink_to(tmp_path)
    for name in names:
        tifffile.imwrite(tmp_path / name, HOLED)
    keywords = {"subfolders": True, "overwrite": True, "save_mask": tmp_path / "masks"}
    keywords["ignore"] = {tmp_path / "b/a.tif": np.isnan(HOLED) & (np.arange(16) < 4)}
    for _ in range(2):
        reports = wavemend.inpaint_file(tmp_path, tmp_path / "out", method="harmonic", **keywords)
        assert [each.output for each in reports] == [str(tmp_path / "out" / n) for n in names]
    assert [each.filled for each in reports] == [10, 6, 10]
    assert (tmp_path / "masks/b/c/d_mask.tif").exists()


def test_a_result_is_written_as_the_file_function_writes_it(tmp_path):
    source = tmp_path / "in.tif"
    tifffile.imwrite(source, HOLED, resolution=(4, 4), resolutionunit="centimeter")
    theirs = wavemend.inpaint_file(source, tmp_path / "theirs.tif", method="harmonic")
    image = wavemend.read(source)
    result = wavemend.restore(image, method="harmonic")
    ours = wavemend.write_result(tmp_path / "ours.tif", result, image)
    assert (tmp_path / "ours.tif").read_bytes() == (tmp_path / "theirs.tif").read_bytes()
    assert all(ours[key] == theirs[key] for key in ("filled", "filled_share", "settings", "axes"))
    for wrong in ({"save_mask": source}, {"report": source}, {"save_uncertainty": "bars.tif"}):
        with pytest.raises(wavemend.InputError, match=r"original|no error bars"):
            wavemend.write_result(tmp_path / "b.tif", result, image, overwrite=True, **wrong)
    assert not (tmp_path / "b.tif").exists()
