"""Damaged JPEG files, against libjpeg's decoding of the sound ones."""

from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image
from scipy.fft import dctn

import wavemend
from benchmarks.jpeg import libjpeg
from tests.salvaging.files import PHOTO, SMALL, jpeg, psnr, spliced, with_thumbnail
from wavemend.jpeg2000 import DamageCode
from wavemend_plugins.jpeg.coefficients import Coefficients

ENCODINGS = [
    {},
    {"mode": "L", "optimize": True},
    {"mode": "CMYK"},
    {"subsampling": 1, "restart_marker_rows": 1},
    {"subsampling": 0, "restart_marker_blocks": 2, "keep_rgb": True},
]
PROGRESSIVE = [{"progressive": True}, {"progressive": True, "mode": "L", "restart_marker_rows": 1}]


def repaired(stream, **keywords):
    result = wavemend.repair(stream, **{"method": "biharmonic"} | keywords)
    assert result.damage.verdict == "damaged"
    return result


@pytest.mark.parametrize("options", ENCODINGS + PROGRESSIVE)
def test_the_coefficients_are_those_that_libjpeg_reads(options):
    stream = jpeg(SMALL[:61, :83], **options)
    # Without its end marker a file takes the way through our decoder and encoder.
    for data, verdict in ((stream, "no damage found"), (stream[:-2], "harmless quirks")):
        result = wavemend.repair(data)
        assert result.damage.verdict == verdict and not result.damage.map.any()
        np.testing.assert_array_equal(result.image, libjpeg(stream))


def test_sound_pictures_with_edges_between_blocks_are_not_called_damaged():
    y, x = np.mgrid[:128, :256]
    drawn = [(y >= 48 + 16 * (x < 96)) * 90 + 60, y // 16 * 30, 2 * y, (y > 64) * 255]
    streams = [
        jpeg(a.astype(np.uint8), optimize=True)
        for a in [*drawn, np.vstack([PHOTO[:64], PHOTO[96:]])]
    ]
    streams.append((Path(skimage.data.__file__).with_name("rocket.jpg")).read_bytes())
    streams.append(jpeg() + jpeg()[3000:])  # what is left of a longer file that was written over
    assert {wavemend.repair(stream).damage.verdict for stream in streams} == {"no damage found"}


@pytest.mark.parametrize("options", ENCODINGS)
@pytest.mark.parametrize("by", [bytes(200), b"", np.random.default_rng(0).bytes(200)], ids=len)
def test_the_picture_goes_on_in_its_place_after_a_bad_run(options, by):
    stream = jpeg(**options)
    truth, result = libjpeg(stream), repaired(spliced(stream, 0.45, 200, by))
    assert psnr(truth, result.image) > 29
    assert result.damage.shares["no_data"] < 0.1
    np.testing.assert_array_equal(result.image[:32], truth[:32])
    assert np.abs(result.image[-32:] - truth[-32:].astype(float)).mean() < 3


def test_a_flipped_bit_that_spoils_the_rest_is_put_right():
    stream, spoilt, exact = jpeg(), 0, 0
    for at in range(6000, 6024):
        broken = stream[:at] + bytes([stream[at] ^ 16]) + stream[at + 1 :]
        if psnr(libjpeg(stream), libjpeg(broken)) < 30:
            image = repaired(broken).image
            assert psnr(libjpeg(stream), image) > 35
            spoilt, exact = spoilt + 1, exact + np.array_equal(image, libjpeg(stream))
    assert spoilt > 3 and exact > spoilt / 2


def test_error_bars_cover_the_holes_and_the_estimated_levels():
    result = repaired(spliced(jpeg(), 0.45, 300, b""), uncertainty=True)
    within = np.abs(result.image - libjpeg(jpeg()).astype(float)) <= 2 * result.uncertainty
    assert within[result.damage.map == DamageCode.NONE].all()
    assert within[result.damage.map == DamageCode.COARSE].mean() > 0.9
    assert within[result.damage.map == DamageCode.NO_DATA].mean() > 0.8


def test_a_cut_progressive_file_is_restored_within_its_intervals():
    stream = jpeg(SMALL, progressive=True)
    cut, truth = stream[: len(stream) // 2], libjpeg(stream)
    result = repaired(cut, method="auto", uncertainty=True)
    assert psnr(truth, result.image) > psnr(truth, libjpeg(cut)) + 0.7
    assert np.mean(np.abs(result.image - truth.astype(float)) <= 2 * result.uncertainty) > 0.9
    np.testing.assert_array_equal(wavemend.repair(cut, seed=0).image, result.image)

    class Copy(wavemend.core.registry.registry().get("solver", "auto")):
        """The default method under another name."""

        name = "copy"

    wavemend.plugin.register(Copy)
    try:
        np.testing.assert_array_equal(wavemend.repair(cut, method="copy").image, result.image)
    finally:
        wavemend.plugin.unregister(Copy)


def test_a_cut_file_uses_its_own_thumbnail_and_no_other():
    small = np.asarray(Image.fromarray(PHOTO).resize((80, 40)))
    own, stale = (with_thumbnail(jpeg(), each)[:-9000] for each in (small, small[::-1, ::-1]))
    with_own, without = repaired(own), repaired(stale)
    assert with_own.damage.map[-1, -1] == DamageCode.LOST_DETAIL
    assert without.damage.map[-1, -1] == DamageCode.NO_DATA
    assert psnr(PHOTO[-48:], with_own.image[-48:]) > 20 > psnr(PHOTO[-48:], without.image[-48:])


@pytest.mark.parametrize("lost", [300, 1024])
def test_a_sound_file_lends_its_header(lost):
    broken = bytes(lost) + jpeg()[lost:]
    with pytest.raises(wavemend.InputError, match="like="):
        wavemend.repair(broken)
    result = repaired(broken, like=jpeg(PHOTO[::-1]))
    errors = result.image[32:] - libjpeg(jpeg())[32:].astype(float)
    # Without its first block, the levels of a scan are known only up to a constant.
    assert errors.std(axis=(0, 1)).max() < (4 if lost > 700 else 1e-9)


def test_a_jpeg_output_keeps_the_sound_coefficients_and_the_metadata(tmp_path):
    exif = Image.Exif()
    exif[0x0112], exif[0x013B] = 6, "Me"
    stream = jpeg(exif=exif, comment="Mine", restart_marker_rows=1) + b"a video"
    (tmp_path / "in.jpg").write_bytes(spliced(stream, 0.5, 200, bytes(200)))
    wavemend.repair_file(
        tmp_path / "in.jpg",
        tmp_path / "out.jpg",
        method="biharmonic",
        save_map=tmp_path / "map.png",
    )
    new, pixels = (tmp_path / "out.jpg").read_bytes(), repaired(tmp_path / "in.jpg").image
    with Image.open(tmp_path / "out.jpg") as picture:
        assert (dict(picture.getexif()), picture.info["comment"]) == (dict(exif), b"Mine")
    assert new.endswith(b"a video") and psnr(np.rot90(pixels), libjpeg(new)) > 40
    sound = np.rot90(np.asarray(Image.open(tmp_path / "map.png")))[4::8, 4::8] == 0
    before, after = (Coefficients.read(data).planes[0].values for data in (stream, new))
    assert sound.mean() > 0.85
    np.testing.assert_array_equal(before[sound], after[sound])


def test_the_block_transform_is_that_of_jpeg():
    image = np.random.default_rng(0).normal(size=(16, 24))
    bands = wavemend.get_transform("block-dct").forward(image)
    np.testing.assert_allclose(bands[1::2, 2::3], dctn(image[8:, 16:], norm="ortho"), atol=1e-12)
