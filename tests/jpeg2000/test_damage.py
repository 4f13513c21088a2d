"""Damaged files: what is found, what is kept, and what restoring adds."""

import numpy as np
import pytest
from skimage import data

import wavemend
from benchmarks.common import psnr
from benchmarks.openjpeg import decompress, zeroed
from tests.jpeg2000 import files
from tests.jpeg2000.files import COLOUR, GREY, LAYERS
from wavemend.jpeg2000 import DamageCode
from wavemend_plugins.jpeg2000.file import Jpeg2000File

PRECINCTS = "-I -r 5 -n 4 -c [64,64] -p RPCL"


def decoded(stream, **keywords):
    result = wavemend.repair(stream, method="none", **keywords)
    assert result.damage.verdict == "damaged"
    return result


def coefficients(stream):
    """Return the middles and the half widths of a grey, untiled file's intervals."""
    ((_, tile, _),) = Jpeg2000File(stream).tiles()
    (component,) = tile.geometry.components
    return component.view(tile.values), tile.half_widths(component)


def packet_starts(flags):
    """Return where the packets of a grey file begin, going by its twin with SOP markers."""
    marks = files.places(files.grey(f"{flags} -SOP"), b"\xff\x91\x00\x04")
    return [mark - 6 * number for number, mark in enumerate(marks)]


@pytest.mark.parametrize(
    "flags", ["", "-M 1", "-M 63", "-r 30,10,1 -b 16,16", "-c [64,64] -p PCRL"]
)
def test_the_true_coefficients_lie_within_their_intervals(flags):
    stream = files.grey(flags)
    truth, widths = coefficients(stream)
    assert not widths.any()
    for at in range(300, len(stream), len(stream) // 12):
        for broken in (stream[:at], zeroed(stream, at, 200))[: 1 if "-M" in flags else 2]:
            values, widths = coefficients(broken)
            assert (np.abs(values - truth) <= widths).all()
            assert 0 < np.count_nonzero(widths) < widths.size


@pytest.mark.parametrize("flags", ["-I -r 5", LAYERS, f"{LAYERS} -p RLCP"])
def test_a_longer_rest_is_never_worse_nor_is_openjpeg_better(flags):
    stream, scores = files.grey(flags, ".jp2"), []
    for share in (0.1, 0.2, 0.4, 0.7, 0.95):
        cut = stream[: int(share * len(stream))]
        result = decoded(cut)
        np.testing.assert_array_equal(decoded(cut + b"\xff\xd9").image, result.image)
        np.testing.assert_array_equal(decoded(cut.ljust(len(stream), b"\0")).image, result.image)
        scores.append(psnr(GREY, result.image))
        assert scores[-1] >= psnr(GREY, decompress(cut)) - 0.05
    assert scores == sorted(scores)


def test_any_rest_with_a_main_header_gives_an_image():
    stream = files.colour("-r 20 -t 128,128")
    first = stream.index(b"\xff\x90\x00\x0a")
    for stop in range(first - 3, first + 40):
        assert decoded(stream[:stop]).image.shape == COLOUR.shape
    assert (wavemend.repair(stream[:first]).damage.map == DamageCode.NO_DATA).all()


@pytest.mark.parametrize("flags", ["-I -r 5", LAYERS, PRECINCTS, f"{LAYERS} -SOP -EPH"])
@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_zeroed_bytes_are_found_without_being_named(flags, share):
    stream = files.grey(flags)
    at = int(share * len(stream))
    found = decoded(zeroed(stream, at, 256))
    named = decoded(stream, bad_ranges=[(at, at + 256)])
    assert "zeroed" in found.damage.notes[0]
    assert psnr(GREY, found.image) == pytest.approx(psnr(GREY, named.image), abs=0.05)


@pytest.mark.parametrize("aid", ["", "-SOP", "-PLT"])
def test_reading_resumes_after_a_lost_packet_header(aid):
    flags = "-n 4 -c [64,64] -p RPCL"
    stream, starts = files.grey(f"{flags} {aid}"), packet_starts(flags)
    number = len(starts) * 5 // 8
    header = len(stream) - len(files.grey(flags)) if aid == "-PLT" else 6 * number * (aid == "-SOP")
    result = decoded(zeroed(stream, starts[number] + header, 20))
    assert f"1 of {len(starts)} packets are lost." in result.damage.notes
    assert 0.02 < np.mean(result.damage.map > 0) < 0.2
    np.testing.assert_array_equal(
        result.image[result.damage.map == 0], GREY[result.damage.map == 0]
    )


def test_no_precinct_gets_the_packets_of_another_of_its_shape():
    stream = files.grey("-r 160,80,40,20,1 -p RPCL -c [64,64] -n 3")
    truth, _ = coefficients(stream)
    for at in range(400, len(stream), len(stream) // 40):
        values, widths = coefficients(zeroed(stream, at))
        assert (np.abs(values - truth) <= widths).all(), at


def test_the_other_precincts_go_on_in_later_layers():
    stream = files.grey(LAYERS)
    broken = zeroed(stream, files.places(files.grey(f"{LAYERS} -SOP"), b"\xff\x91")[7] - 90, 120)
    assert psnr(GREY, decoded(broken).image) > psnr(GREY, decompress(broken)) + 2


@pytest.mark.parametrize("flags", ["-I -r 5 -b 32,32", LAYERS, PRECINCTS])
@pytest.mark.parametrize("kind", ["dropped", "random", "erased"])
def test_other_runs_cost_little_more_than_zeroed_ones(flags, kind):
    stream = files.grey(flags)
    run = {"dropped": b"", "random": np.random.default_rng(1).bytes(256), "erased": b"\xff" * 256}
    losses = []
    for at in range(len(stream) // 4, len(stream) - 1000, len(stream) // 10):
        result = decoded(stream[:at] + run[kind] + stream[at + 256 :])
        losses.append(psnr(GREY, decoded(zeroed(stream, at, 256)).image) - psnr(GREY, result.image))
    assert np.mean(losses) < 4


def test_lost_precincts_are_marked_as_no_data_and_filled():
    stream = files.grey("-n 4 -c [64,64] -p PCRL")
    cut = stream[: packet_starts("-n 4 -c [64,64] -p PCRL")[32]]  # two rows of four precincts
    result = wavemend.repair(cut)
    assert (result.damage.map[128:] == DamageCode.NO_DATA).all()
    assert (result.damage.map[:120] < DamageCode.NO_DATA).all()
    np.testing.assert_array_equal(result.image[:100], GREY[:100])
    rim = slice(124, 136)
    assert psnr(GREY[rim], result.image[rim]) > psnr(GREY[rim], decoded(cut).image[rim]) + 1


def test_most_altered_bytes_are_noticed_and_marked():
    stream, noticed = files.grey("-b 32,32"), 0
    positions = range(1000, len(stream), len(stream) // 30)
    for at in positions:
        result = wavemend.repair(files.flipped(stream, at), method="none")
        if result.damage.verdict == "damaged":
            noticed += 1
            assert np.mean(result.damage.map[result.image != GREY] > 0) > 0.99
    assert noticed >= 0.7 * len(positions)


@pytest.mark.parametrize("style", [4, 32])
def test_error_resilience_tells_where_an_altered_block_goes_bad(style):
    stream = files.grey(f"-I -r 4 -M {style}")
    gains = []
    for at in range(900, len(stream), len(stream) // 10):
        broken = files.flipped(stream, at)
        ours = wavemend.repair(broken, method="none").image
        gains.append(psnr(GREY, ours) - psnr(GREY, decompress(broken)))
    assert np.mean(gains) > 1


def test_a_missing_tile_is_filled_from_its_neighbours_and_marked():
    main, parts = files.tile_parts(files.colour("-t 64,64 -n 4"))
    stream = main + b"".join(parts[:5] + parts[6:]) + b"\xff\xd9"
    result, hole = wavemend.repair(stream), np.zeros(GREY.shape, bool)
    hole[64:128, 64:128] = True
    np.testing.assert_array_equal(result.damage.map, hole * DamageCode.NO_DATA)
    np.testing.assert_array_equal(result.image[~hole], COLOUR[~hole])
    assert result.damage.shares["no_data"] == pytest.approx(hole.mean())
    assert psnr(COLOUR, result.image) > psnr(COLOUR, decoded(stream).image) + 3
    assert np.abs(result.image[64, 64:128].astype(int) - COLOUR[63, 64:128]).mean() < 10


@pytest.mark.parametrize("aid", ["", "-SOP"])
def test_the_parts_after_a_missing_one_are_used(aid):
    main, parts = files.tile_parts(files.grey(f"-TP R -p RLCP {aid}"))
    result = decoded(main + b"".join(parts[:3] + parts[4:]) + b"\xff\xd9")
    assert "1 of 6 packets are lost." in result.damage.notes
    assert psnr(GREY, result.image) > psnr(GREY, decoded(main + b"".join(parts[:3])).image) + 1


def test_a_tile_that_lost_its_marker_keeps_its_detail():
    stream = files.grey("-t 128,128 -n 4")
    start = files.places(stream, b"\xff\x90\x00\x0a")[1]
    result = wavemend.repair(zeroed(stream, start - 10, 60))
    np.testing.assert_array_equal(result.image[128:], GREY[128:])
    edges = [np.diff(image[:128, 128:].astype(float)).ravel() for image in (result.image, GREY)]
    assert np.corrcoef(*edges)[0, 1] > 0.8


def test_a_tile_header_that_makes_no_sense_costs_only_its_tile():
    main, parts = files.tile_parts(files.grey("-t 128,128"))
    one_step = files.segment(0x5C, b"\x40\x40")
    length = (len(parts[0]) + len(one_step)).to_bytes(4)
    parts[0] = parts[0][:6] + length + parts[0][10:12] + one_step + parts[0][12:]
    result = decoded(main + b"".join(parts) + b"\xff\xd9")
    assert (result.damage.map[:128, :128] == DamageCode.NO_DATA).all()
    np.testing.assert_array_equal(result.image[128:], GREY[128:])


def test_lost_boxes_do_not_hide_the_codestream():
    result = decoded(zeroed(files.grey("", ".jp2"), 0, 70))
    np.testing.assert_array_equal(result.image, GREY)


@pytest.mark.parametrize("flags", ["-r 5 -d 3,5", "-I -r 5 -d 3,5"])
@pytest.mark.parametrize("method", ["auto", "apdhg"])
def test_restoring_helps_and_changes_only_marked_pixels(flags, method):
    stream = files.grey(f"{flags} -b 16,16")
    broken = zeroed(stream, len(stream) * 4 // 10, 300)
    result = wavemend.repair(broken, method=method)
    assert psnr(GREY, result.image) > psnr(GREY, decoded(broken).image) + 0.25
    clear = result.damage.map == DamageCode.NONE
    assert 0.2 < clear.mean() < 1
    np.testing.assert_array_equal(result.image[clear], wavemend.repair(stream).image[clear])
    np.testing.assert_array_equal(wavemend.repair(broken, **result.settings).image, result.image)


@pytest.mark.parametrize("flags", ["-r 20,4,1", "-I -r 20,8,3"])
def test_restoring_does_not_harm_a_smooth_and_finely_coded_image(flags):
    image = np.ascontiguousarray(data.cell()[200:328, 200:328])
    stream = files.compress(image, flags)
    cut = stream[: len(stream) // 2]
    assert psnr(image, wavemend.repair(cut).image) > psnr(image, decoded(cut).image) - 0.2


def test_tiles_give_what_the_whole_gives():
    cut = files.colour("-I -r 30,10 -n 4 -d 9,2")[:3000]
    whole, parts = wavemend.repair(cut), wavemend.repair(cut, tile=128)
    assert not np.array_equal(whole.image, parts.image)
    assert psnr(COLOUR, whole.image) > psnr(COLOUR, decoded(cut).image) + 0.5
    assert psnr(COLOUR, parts.image) == pytest.approx(psnr(COLOUR, whole.image), abs=0.1)
