"""What a run says about its detectors' marks, and how often it asks for them."""

from collections import Counter
from typing import ClassVar

import numpy as np
import pytest

import wavemend
from wavemend.plugin import Detector, Note, register, unregister


class Bright(Detector):
    """Marks bright pixels, and counts the questions."""

    name = "bright"
    plausible_signal = 0.01
    asked: ClassVar = Counter()

    def find(self, plane, box):
        self.asked[plane, box[0].start, box[1].start] += 1
        marks = self.stack.read(plane, box) > 500
        if marks.any():
            self.note(Note("glare", "There is glare."))
        return marks


@pytest.fixture(autouse=True)
def bright():
    Bright.asked.clear()
    yield register(Bright)
    unregister(Bright)


def by_code(notes):
    codes = [note.code for note in notes]
    assert len(codes) == len(set(codes))
    return dict(zip(codes, notes, strict=True))


def test_the_worst_plane_is_warned_of_though_the_stack_loses_little():
    stack = np.full((10, 40, 50), 100.0)
    stack[7, 20, 20] = stack[7, 0, 0] = 5100
    notes = by_code(wavemend.restore(stack, detect="bright", method="nearest").notes)
    assert notes["signal-removed"].fields["share"] == pytest.approx(10_000 / stack.sum())
    assert notes["much-signal-removed"].fields["share"] == pytest.approx(10_000 / stack[7].sum())
    assert "4.8% of the signal in plane 7." in notes["much-signal-removed"]
    assert notes["glare"] == "There is glare."
    with pytest.warns(wavemend.WavemendWarning) as caught:
        wavemend.detect(stack, "bright")
    assert [str(each.message) for each in caught] == [notes["glare"], notes["much-signal-removed"]]


def test_tiles_and_files_report_the_same_share(tmp_path):
    image = np.full((600, 300), 100, np.float32)
    image[10::90, 10::90] = 1100
    np.save(source := tmp_path / "a.npy", image)
    keywords = {"detect": "bright", "method": "nearest", "tile": 256}
    for run in (
        wavemend.restore(image, **keywords),
        wavemend.inpaint_file(source, tmp_path / "b.npy", **keywords),
        wavemend.detect_file(source, tmp_path / "m.npy", "bright"),
    ):
        notes = by_code(run.notes)
        assert notes["signal-removed"].fields["share"] == pytest.approx(28_000 / image.sum())
        assert "much-signal-removed" not in notes


def test_no_block_of_a_long_stack_is_searched_twice(tmp_path):
    stack = np.full((1100, 6, 6), 100, np.uint16)
    stack[5, 3, 3] = 900
    np.save(tmp_path / "a.npy", stack)
    wavemend.detect_file(tmp_path / "a.npy", tmp_path / "m.npy", "bright")
    assert np.array_equal(np.load(tmp_path / "m.npy") > 0, stack > 500)
    assert list(Bright.asked.values()) == [1] * 1100


def test_a_streamed_run_saves_its_mask_without_a_second_search(tmp_path):
    image = np.full((1100, 600), 100, np.uint16)
    image[700, 300] = 900
    np.save(tmp_path / "a.npy", image)
    keywords = {"detect": "bright", "method": "nearest", "save_mask": tmp_path / "m.npy"}
    wavemend.inpaint_file(tmp_path / "a.npy", tmp_path / "b.npy", tile=256, **keywords)
    assert np.array_equal(np.load(tmp_path / "m.npy") > 0, image > 500)
    assert list(Bright.asked.values()) == [1] * 6
