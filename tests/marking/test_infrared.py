"""A scanner's infrared marks the dust, wherever the TIFF has it."""

import numpy as np
import pytest
import tifffile

import wavemend

RANDOM = np.random.default_rng(0)
DUST = np.zeros((60, 70), bool)
DUST[20:24, 30:34] = DUST[50:53, 5:9] = True
SCAN = np.where(DUST[..., None], 9000, RANDOM.normal(30000, 50, (60, 70, 3))).astype("u2")
INFRARED = RANDOM.normal(np.where(DUST, 20000, 50000), 250).astype("u2")
RGB, FOUR = {"photometric": "rgb"}, np.dstack([SCAN, INFRARED])
THUMBNAIL = (SCAN[::4, ::4] >> 8).astype("u1"), RGB | {"subfiletype": 1}
FILES = {
    "unspecified sample": [(FOUR, RGB | {"extrasamples": [0]})],
    "associated alpha": [(FOUR, RGB | {"extrasamples": [1]})],
    "after grey": [(FOUR[..., 2:], {"planarconfig": "contig", "extrasamples": [0]})],
    "page": [(SCAN, RGB), (INFRARED, {})],
    "page after a thumbnail": [(SCAN, RGB), THUMBNAIL, (INFRARED, {"compression": "zlib"})],
    "page of 8 bits after grey": [(SCAN[..., 0], {}), ((INFRARED >> 8).astype("u1"), {})],
    "page after grey": [(SCAN[..., 0], {}), THUMBNAIL, (INFRARED, {})],
    "page called a mask": [(SCAN, RGB), THUMBNAIL, (INFRARED, {"subfiletype": 2})],
}


def write(path, pages):
    with tifffile.TiffWriter(path) as file:
        for values, tags in pages:
            file.write(values, metadata=None, **tags)
    return path


@pytest.mark.parametrize("tile", [None, 32])
@pytest.mark.parametrize("kind", FILES)
def test_infrared_marks_the_dust(kind, tile, tmp_path):
    source, output = write(tmp_path / "a.tif", FILES[kind]), tmp_path / "b.tif"
    if kind == "page called a mask":  # tifffile itself writes masks only with one bit
        with tifffile.TiffFile(source, mode="r+") as file:
            file.pages[-1].tags[254].overwrite(4)
    wavemend.inpaint_file(source, output, mask_from_alpha=True, method="nearest", tile=tile)
    old, new = (np.atleast_3d(tifffile.imread(path, key=0))[..., 0] for path in (source, output))
    assert np.array_equal(old != new, DUST)
    assert np.abs(new - 30000.0).max() < 400
    with tifffile.TiffFile(output) as file:
        assert len(file.pages) == len(FILES[kind])


@pytest.mark.parametrize(
    "pages",
    [[(SCAN, RGB)], [(SCAN, RGB), (INFRARED[:30], {})], [(FOUR, {"photometric": "separated"})]],
    ids=["colours alone", "another size", "black ink"],
)
def test_what_is_no_infrared_is_refused(pages, tmp_path):
    with pytest.raises(wavemend.InputError, match="needs an alpha channel or infrared"):
        wavemend.inpaint_file(
            write(tmp_path / "a.tif", pages), tmp_path / "b.tif", mask_from_alpha=True
        )
