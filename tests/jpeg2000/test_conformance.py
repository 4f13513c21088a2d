"""The decoder against the conformance files of ITU-T T.803."""

import re

import imagecodecs
import numpy as np
import pytest
import tifffile

from wavemend.jpeg2000 import repair
from wavemend_plugins.jpeg2000.channels import component_samples
from wavemend_plugins.jpeg2000.file import Jpeg2000File

# Class 1: the peak error and the mean squared error of each component. Other files are exact.
LIMITS = {
    "p0_04": ((5, 4, 6), (0.776, 0.626, 1.070)),
    "p0_05": ((2, 2, 2, 0), (0.302, 0.307, 0.269, 0)),
    "p0_06": ((635, 403, 378, 0), (11287, 6124, 3968, 0)),
    "p1_02": ((5, 4, 6), (0.765, 0.616, 1.051)),
    "p1_03": ((2, 2, 1, 0), (0.3, 0.210, 0.200, 0)),
    "p1_04": ((624,), (3080,)),
    "p1_05": ((40, 40, 40), (8.458, 9.816, 10.154)),
    "p1_06": ((2, 2, 2), (0.6, 0.6, 0.6)),
}
NAMES = [f"p0_{n:02}" for n in (*range(1, 7), *range(9, 17))] + [f"p1_{n:02}" for n in range(1, 8)]


def read_pgx(path):
    head, _, body = path.read_bytes().partition(b"\n")
    sign, bits, columns, rows = re.match(rb"PG ML *([+-]?) *(\d+) (\d+) (\d+)", head).groups()
    dtype = f">{'i' if sign == b'-' else 'u'}{1 if int(bits) <= 8 else 2}"
    return np.frombuffer(body, dtype, int(rows) * int(columns)).reshape(int(rows), int(columns))


@pytest.mark.parametrize("name", NAMES)
def test_codestreams_meet_the_class_1_limits(shared_data, name):
    folder = shared_data / "jpeg2000"
    file = Jpeg2000File((folder / "input" / f"{name}.j2k").read_bytes())
    boxes = [file.grid.image.reduced(*component.steps) for component in file.grid.components]
    planes = [np.full(box.shape, np.nan) for box in boxes]
    for _, tile, _ in file.tiles():
        samples = component_samples(tile.geometry, tile.values, file.grid)
        for number, component in enumerate(tile.geometry.components):
            planes[number][component.box.within(boxes[number])] = samples[number]
    assert file.findings.notes == ()
    references = sorted((folder / "baseline").glob(f"c1{name}_*.pgx"))
    assert references
    peaks, squares = LIMITS.get(name, ((0,) * 4, (0,) * 4))
    for number, reference in enumerate(references):
        error = planes[number] - read_pgx(reference)
        assert np.abs(error).max() <= peaks[number]
        assert np.mean(error**2) <= squares[number]


@pytest.mark.parametrize("number", [1, 2, 3, 4, 6, 9])
def test_jp2_files_match_their_references(shared_data, number):
    result = repair(shared_data / "jpeg2000" / "input" / f"file{number}.jp2")
    reference = tifffile.imread(shared_data / "jpeg2000" / "baseline" / f"jp2_{number}.tif")
    assert result.damage.verdict == "no damage found"
    image = np.atleast_3d(result.image >> (result.bit_depth - 8)).astype(int)
    assert np.abs(image - np.atleast_3d(reference)).max() <= 4


@pytest.mark.parametrize("number", [5, 8])
def test_samples_under_an_icc_profile_stay_as_they_are(shared_data, number):
    data = (shared_data / "jpeg2000" / "input" / f"file{number}.jp2").read_bytes()
    codestream = data[data.index(b"\xff\x4f\xff\x51") :]
    np.testing.assert_array_equal(repair(data).image, imagecodecs.jpeg2k_decode(codestream))
