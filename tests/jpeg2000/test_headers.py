"""Faults in the boxes and in the quantisation marker."""

import struct

import numpy as np
import pytest

import wavemend
from benchmarks.common import psnr
from tests.jpeg2000 import files
from tests.jpeg2000.files import COLOUR, GREY

RESOLUTION = files.box(b"resc", struct.pack(">4H2b", 11811, 1, 11811, 1, 0, 0))
REVERSED = files.box(b"cdef", struct.pack(">10H", 3, 0, 0, 3, 1, 0, 2, 2, 0, 1))


@pytest.mark.parametrize("length", [20, 8, 30, 9999])
@pytest.mark.parametrize("after", [b"", REVERSED])
def test_a_wrong_length_of_the_resolution_box_is_a_quirk(length, after):
    boxes = struct.pack(">I4s", length, b"res ") + RESOLUTION + after
    if length == 8 and after:
        boxes = boxes.replace(RESOLUTION, bytes(18))
    result = wavemend.repair(files.jp2(files.colour(), COLOUR.shape, boxes))
    assert result.damage.verdict == "harmless quirks" or length == 8
    assert result.damage.verdict != "damaged"
    np.testing.assert_array_equal(result.image, COLOUR[..., ::-1] if after else COLOUR)


@pytest.mark.parametrize("flags", ["-n 4", "-n 4 -r 8", "-n 4 -I -r 8", "-n 3 -I -t 32,32"])
def test_no_flipped_bit_of_the_quantisation_marker_spoils_a_picture_unnoticed(flags):
    stream = files.compress(GREY[40:104, 40:104], flags).replace(b"OpenJPEG", b"somebody")
    sound = wavemend.repair(stream).image
    start = stream.index(b"\xff\x5c") + 4
    stop = start - 2 + int.from_bytes(stream[start - 2 : start])
    scores = {}
    for position, bit in np.ndindex(stop - start, 8):
        if position > 2 and (position + bit) % 3:
            continue
        try:
            result = wavemend.repair(
                files.flipped(stream, start + position, 1 << bit), method="none"
            )
        except wavemend.InputError:
            continue
        score = scores[position, bit] = psnr(sound, result.image)
        assert result.damage.verdict == "damaged" or score > 42, (position, bit)
    # Only the three guard bits may stay wrong, since an unknown encoder can have chosen any.
    assert {flip for flip, score in scores.items() if score <= 42} <= {(0, 5), (0, 6), (0, 7)}
    assert len(scores) > 30


@pytest.mark.parametrize("bit", [0x20, 0x40, 0x80])
def test_the_guard_bits_of_an_encoder_that_has_no_choice_are_put_right(bit):
    stream = files.compress(GREY // 4 + 96, "-I -r 20 -C Created_by_OpenJPEG_version_2.3.1")
    stream = stream.replace(b"Created_by_OpenJPEG_version_", b"Created by OpenJPEG version ")
    result = wavemend.repair(files.flipped(stream, stream.index(b"\xff\x5c") + 4, bit))
    assert result.damage.verdict == "damaged"
    np.testing.assert_array_equal(result.image, wavemend.repair(stream).image)


@pytest.mark.parametrize("guard_bits", [1, 3, 6])
@pytest.mark.parametrize("flags", ["", "-I -r 60"])
def test_other_guard_bits_are_no_damage_in_themselves(flags, guard_bits):
    stream = files.colour(f"{flags} -GuardBits {guard_bits}")
    assert wavemend.repair(stream).damage.notes == ()


@pytest.mark.parametrize("flags", ["", "-I -r 2", "-I -r 200", "-r 100 -n 3", "-I -t 13,9 -n 3"])
def test_harsh_pictures_stay_within_the_range(flags):
    random = np.random.default_rng(0)
    for side in (1, 4, 32):
        blocks = random.integers(0, 2, (96 // side, 96 // side, 3), np.uint8) * np.uint8(255)
        image = blocks.repeat(side, 0).repeat(side, 1)
        assert wavemend.repair(files.compress(image, flags)).damage.notes == ()


def test_only_a_cut_file_gets_the_advice_to_fetch_it_again():
    stream = files.grey("-t 64,64")

    def advised(data):
        return "download" in " ".join(wavemend.repair(data, method="none").damage.notes)

    assert advised(stream[:9000]) and advised(stream[:9000].ljust(len(stream), b"\0"))
    assert not advised(stream[:-2]) and not advised(stream[:9000] + bytes(99) + stream[9099:])
