import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wavemend
from wavemend import InputError, SolverError
from wavemend.arrays.boxes import Grid, extent, whole
from wavemend.cli import flags
from wavemend.marking.detection import Detection
from wavemend.plugin import Detector, option, register, unregister
from wavemend.testing.detectors import check_detector

KINDS = ("spikes", "lines", "fixed")


class Reader:
    """Reads a stack in which negative values are unusable."""

    def __init__(self, planes):
        self.planes = planes

    def __call__(self, plane, box):
        values = self.planes[plane][None, *box]
        return values, values < 0


class Above(Detector):
    """Marks bright pixels."""

    name = "above"

    class Options(Detector.Options):
        level: int = option(500, "Mark what is brighter than this.")

    def find(self, plane, box):
        return ~(self.stack.read(plane, box) <= self.options.level)


@pytest.fixture
def above():
    yield register(Above)
    unregister(Above)


@pytest.fixture(scope="module")
def planes():
    random = np.random.default_rng(0)
    planes = random.poisson(100, (3, 600, 90)).astype(np.int16)
    planes[1, np.arange(290, 310), np.arange(20, 40)] = planes[:, 200, 70] = 900
    planes[:, :, 50] = 0
    planes[2, 90:110] = -1
    return planes


def detection_of(planes, kinds=KINDS, **options):
    return Detection(kinds, options, Reader(planes), planes.shape[:1], planes.shape[1:])


def test_tiles_from_threads_and_copies_equal_the_whole(planes):
    detection = detection_of(planes)
    expected = detection.found((1,), whole(planes.shape[1:]))
    assert [expected[kind].sum() for kind in KINDS] == [21, 600, 601]
    copy = pickle.loads(pickle.dumps(detection))
    grid = Grid.regular(planes.shape[1:], (77, 31))
    boxes = [grid.box(index) for index in grid.indices()][::-1]
    with ThreadPoolExecutor(3) as pool:
        for box, marks in zip(boxes, pool.map(lambda b: copy.found((1,), b), boxes), strict=True):
            assert all(np.array_equal(marks[k][0], expected[k][0][box]) for k in KINDS)


def test_unusable_samples_are_never_marked(planes, above):
    marks = detection_of(planes, (*KINDS, "above")).found((2,), whole(planes.shape[1:]))
    assert marks["fixed"][0, :90, 50].all()
    assert not any(each[0, 90:110].any() for each in marks.values())


def test_a_window_of_a_huge_stack_reads_little():
    sizes = []

    def read(plane, box):
        sizes.append(np.prod(extent(box)))
        return np.zeros((1, *extent(box)), np.uint8), np.zeros((1, *extent(box)), bool)

    detection = Detection(KINDS, {}, read, (100_000,), (100_000, 40))
    marks = detection.found((5,), (slice(50_100, 50_110), slice(0, 20)))
    assert marks["fixed"].shape == (1, 10, 20)
    assert len(sizes) < 250
    assert max(sizes) < 600 * 40


def test_options_go_to_the_detectors_that_have_them(planes, above):
    options = flags.options(None, {"level": "950", "sensitivity": "2"}, ["spikes", "above"])
    assert options == {"level": 950, "sensitivity": 2.0}
    detectors = detection_of(planes, ["spikes", "above"], **options).detectors
    assert detectors["above"].options.level == 950
    assert detectors["spikes"].options.sensitivity == 2


@pytest.mark.parametrize(
    ("kinds", "options", "message"),
    [
        (["spike"], {}, "Did you mean 'spikes'"),
        ([], {}, "Name a detector"),
        (["spikes"], {"sensitivty": 2}, "Did you mean 'sensitivity'"),
        (["spikes"], {"sensitivity": 0}, "above 0"),
    ],
)
def test_bad_requests_are_refused(planes, kinds, options, message):
    with pytest.raises(InputError, match=message):
        wavemend.detect(planes, kinds, **options)


def test_a_detector_that_returns_no_mask_is_named(planes, above, monkeypatch):
    monkeypatch.setattr(Above, "find", lambda self, plane, box: np.zeros(3, bool))
    with pytest.raises(SolverError, match="'above' returned the shape"):
        detection_of(planes, ["above"]).found((0,), whole((5, 5)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("detector", [*KINDS, "dust", "frames", Above])
def test_detectors_conform(detector):
    check_detector(detector)


@pytest.mark.parametrize(
    ("find", "message"),
    [
        (lambda values: values, "booleans"),
        (lambda values: values[0] > 500, "the shape"),
        (lambda values: values > 0, "no damage"),
        (lambda values: np.random.default_rng().random(values.shape) < 0.01, "two calls differ"),
    ],
)
def test_the_check_names_the_broken_rule(find, message, monkeypatch):
    monkeypatch.setattr(Above, "find", lambda self, plane, box: find(self.stack.read(plane, box)))
    with pytest.raises(AssertionError, match=message):
        check_detector(Above)
