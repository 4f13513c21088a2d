"""The error bars of a repair, against the decoding of the sound file."""

import numpy as np
import pytest

import wavemend
from benchmarks.openjpeg import zeroed
from tests.jpeg2000 import files
from tests.jpeg2000.files import LAYERS


@pytest.mark.parametrize("make", [files.grey, files.colour])
@pytest.mark.parametrize("flags", [LAYERS, "-r 4 -c [64,64] -p RPCL"])
@pytest.mark.parametrize("cut", [True, False])
def test_twice_the_bar_covers_most_errors(make, flags, cut):
    stream = make(flags)
    at = len(stream) // 4
    result = wavemend.repair(
        stream[:at] if cut else zeroed(stream, at, 256), uncertainty=True, effort="fast"
    )
    errors = np.abs(result.image - wavemend.repair(stream).image.astype(float))
    bars, affected = result.uncertainty, result.damage.map > 0
    assert (bars.dtype, bars.shape) == (np.float32, errors.shape)
    assert not bars[~affected].any() and not errors[~affected].any()
    assert 0.9 < np.mean(errors[affected] <= 2 * bars[affected]) < 0.995
    assert 0.5 < result.estimated_error / np.sqrt(np.mean(errors[affected] ** 2)) < 2


def test_a_sound_file_has_no_error():
    result = wavemend.repair(files.grey(), uncertainty=True)
    assert result.estimated_error == 0 and not result.uncertainty.any()
    assert wavemend.repair(files.grey()).uncertainty is None


def test_without_evidence_there_is_no_figure():
    result = wavemend.repair(files.grey("-t 64,64")[:9000], method="none", uncertainty=True)
    np.testing.assert_array_equal(np.isnan(result.uncertainty), result.damage.map == 4)
    assert result.damage.shares["no_data"] > 0.3 and result.estimated_error is None
    indexed = files.with_palette(np.random.default_rng(0).integers(0, 255, (256, 3), np.uint8))
    assert np.isnan(wavemend.repair(indexed[:9000], uncertainty=True).uncertainty).mean() > 0.9
