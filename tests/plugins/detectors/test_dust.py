import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import wavemend
from benchmarks import dust as benchmark
from tests.plugins.detectors.scenes import found
from wavemend_plugins.detectors.dust import network

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The network was not trained on this picture.
CLEAN = data.clock()[60:220, 110:290]
ROWS, COLUMNS = np.indices(CLEAN.shape)


def speck(row, column, radius):
    return ndimage.gaussian_filter(1.0 * (np.hypot(ROWS - row, COLUMNS - column) < radius), 0.7)


HAIR = np.clip(1.3 - np.abs(ROWS - 135 - 9 * np.sin(COLUMNS / 14)), 0, 0.8) * (COLUMNS < 110)
BRIGHT = speck(25, 20, 3) + speck(100, 20, 8)
BRIGHT += sum(speck(row, 165, 4.5) for row in (50, 75, 100, 125, 148))
DARK = speck(20, 160, 4) + HAIR
SCAN = CLEAN + BRIGHT * (255.0 - CLEAN) - DARK * CLEAN


def beyond(opacity):
    return ~ndimage.binary_dilation(opacity > 0.01, iterations=2)


def test_a_layer_agrees_with_scipy():
    values = np.random.default_rng(0).normal(size=(8, 11, 14)).astype(np.float32)
    filters, bias = (network._weights()[f"down0.{part}"] for part in ("weight", "bias"))
    expected = [
        offset
        + sum(ndimage.correlate(*pair, mode="constant") for pair in zip(values, bank, strict=True))
        for bank, offset in zip(filters, bias, strict=True)
    ]
    assert np.allclose(network._convolved("down0", values), expected, atol=1e-4)


def test_specks_and_hair_are_marked_with_their_soft_edges_and_nothing_else():
    marks = found("dust", SCAN)
    assert marks[BRIGHT + DARK > 0.15].mean() > 0.97
    assert not marks[beyond(BRIGHT + DARK)].any()
    assert not found("dust", CLEAN).any()


@pytest.mark.parametrize(("polarity", "wanted"), [("bright", BRIGHT), ("dark", DARK)])
def test_polarity_chooses_the_dirt(polarity, wanted):
    marks = found("dust", SCAN, polarity=polarity)
    assert marks[wanted > 0.5].mean() > 0.97
    assert not marks[beyond(wanted)].any()


def test_the_largest_size_spares_wider_things_and_admits_wider_dust():
    marks = found("dust", SCAN, max_size=10)
    assert marks[25, 20] and not marks[100, 20]
    large = ndimage.zoom(SCAN, 3, order=1)
    assert not found("dust", large, polarity="bright")[300, 60]
    assert found("dust", large, polarity="bright", max_size=80)[285:315, 45:75].all()


def test_colours_are_marked_together_whatever_the_units():
    colour = SCAN[..., None] * [1, 0.95, 0.9]
    marks = found("dust", colour, colour=True)
    assert marks[25, 20].all() and np.array_equal(marks.all(-1), marks.any(-1))
    assert np.array_equal(found("dust", 256 * colour - 4096, colour=True), marks)


def test_a_lone_doubtful_speck_is_left_and_mentioned_until_the_sensitivity_is_raised():
    scan = CLEAN + speck(25, 20, 3) * (255.0 - CLEAN)
    with pytest.warns(wavemend.WavemendWarning, match="may belong to the picture"):
        assert not wavemend.detect(scan, "dust").any()
    assert found("dust", scan, sensitivity=2)[25, 20]


def test_gaps_are_no_dust():
    marks = found("dust", np.where(speck(30, 60, 6) > 0.5, np.nan, SCAN))
    assert marks[25, 20] and not marks[beyond(BRIGHT + DARK)].any()


def test_real_dirt_is_removed_better_than_by_a_tuned_median(shared_data):
    clean = np.asarray(Image.open(shared_data / "set11/boat.png").convert("L"))[128:384, 128:384]
    scan, _ = benchmark.dusty(clean, shared_data, 1)
    assert benchmark.score(scan, clean) > benchmark.tuned_median(scan, clean) + 2
    assert benchmark.score(clean, clean) > 40


def test_the_cracks_of_a_real_print_are_found(shared_data):
    photo, truth = (
        np.asarray(Image.open(shared_data / f"real/scratched_photo{end}.png").convert("L"))
        for end in ("", "_mask")
    )
    marks = found("dust", photo)
    assert marks.sum() > 500
    assert ndimage.binary_dilation(truth > 0, iterations=2)[marks].mean() > 0.8
