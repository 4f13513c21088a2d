"""Fills that are added up: no bias on objects, and bars that hold there."""

import numpy as np
import pytest
from scipy import ndimage

import wavemend


def stars(width, side=256):
    """Return a sky with a star every 16 pixels, each off its pixel's centre."""
    random, (y, x) = np.random.default_rng(0), np.indices((side, side))
    sky = np.full((side, side), 200.0)
    for row, column in np.ndindex(side // 16, side // 16):
        down, right = random.uniform(7.5, 8.5, 2) + 16 * np.array([row, column])
        squares = ((y - down) ** 2 + (x - right) ** 2) / (width / 2.355) ** 2
        sky += 10 ** random.uniform(3, 4.5) * np.exp(-squares / 2)
    return random.poisson(sky).astype(float)


def test_a_bad_column_keeps_the_flux_of_sharp_stars_and_their_bars_hold():
    sky, lost = stars(1.7), np.zeros((256, 256), bool)
    lost[:, 8::96] = True
    result = wavemend.restore(sky, lost, uncertainty=True)
    errors, flux = (ndimage.uniform_filter(a, 5)[8::16, 8::96] for a in (result.image - sky, sky))
    assert np.median(np.abs(errors) / (flux - 200)) < 0.02
    inside = np.abs(result.image - sky) <= 2 * result.uncertainty
    assert np.mean([inside[row::16, 8::96] for row in (7, 8, 9)]) > 0.88


def test_held_out_stars_are_not_predicted_from_themselves():
    # Each spot has a centre of its own, which nothing around it tells of.
    sky, lost = stars(1.7), np.zeros((256, 256), bool)
    sky[8::16, 8::16] *= np.random.default_rng(1).uniform(1, 3, (16, 16))
    lost[8::32, 8::32] = True
    result = wavemend.restore(sky, lost, method="analogues", uncertainty=True)
    assert result.estimated_error > 0.5 * np.sqrt(np.mean((result.image - sky)[lost] ** 2))


def test_gaps_across_spotty_rings_keep_their_flux():
    random, radius = np.random.default_rng(0), np.hypot(*np.indices((300, 300)) + 60)
    rings = np.exp(-((radius % 30 - 15) ** 2)) * random.lognormal(7, 1, radius.shape)
    image = random.poisson(50 + rings).astype(float)
    lost = np.broadcast_to((np.arange(300) % 70 // 7 == 3)[:, None], image.shape)
    assert wavemend.inpaint(image, lost)[lost].sum() == pytest.approx(image[lost].sum(), rel=0.12)


@pytest.mark.parametrize("radius", [8, 12])
def test_a_void_on_the_highest_summit_is_filled_as_a_summit(radius):
    y, x = np.mgrid[-64:64, -64:64]
    hill = 2000 * np.exp(-(y**2 + x**2) / 1250) + np.random.default_rng(0).normal(0, 0.5, y.shape)
    lost = np.hypot(y, x) < radius
    result = wavemend.restore(hill, lost, uncertainty=True)
    plate = wavemend.inpaint(hill, lost, method="biharmonic")
    assert abs(result.image - hill)[64, 64] < min(
        1.1 * abs(plate - hill)[64, 64], result.uncertainty[64, 64]
    )
    assert result.settings["clamp"] in ("none", "low")
    cut = wavemend.restore(hill, lost, choice="biharmonic")
    assert cut.image.max() == pytest.approx(hill[~lost].max())
    assert "clamped" in [note.code for note in cut.notes]


def test_the_clamp_is_kept_where_it_helps():
    shapes = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 4) > 0
    lost = np.random.default_rng(1).random(shapes.shape) < 0.3
    result = wavemend.restore(shapes.astype(float), lost, effort="fast")
    assert result.settings["clamp"] == "both"
    assert (result.image.min(), result.image.max()) == (0, 1)


@pytest.mark.parametrize(
    "options", [{"effort": "fast"}, {"method": "harmonic", "texture": "grain"}]
)
@pytest.mark.parametrize("mean", [0.25, 1.4])
def test_sparse_counts_keep_their_mean(mean, options):
    movie = np.random.default_rng(0).poisson(mean, (8, 256, 32)).astype("u1")
    lost = np.broadcast_to(np.arange(32) // 2 == 7, (256, 32))
    filled = (
        wavemend.inpaint(movie, lost, other_planes=False, **options)
        if "effort" in options
        else wavemend.inpaint(movie, lost, **options)
    )
    around = movie[..., [12, 13, 16, 17]].mean()
    assert filled[:, lost].mean() == pytest.approx(around, rel=0.1)


def test_the_rounding_of_counts_does_not_depend_on_tiles_and_spares_drawings():
    counts = np.random.default_rng(0).poisson(0.25, (150, 150)).astype("u1")
    lost = np.broadcast_to(np.arange(150) % 50 == 20, counts.shape)
    whole, tiled = (wavemend.inpaint(counts, lost, method="harmonic", tile=t) for t in (None, 64))
    assert (whole != tiled).sum() <= 2 and whole[lost].mean() > 0.2
    drawing = (ndimage.gaussian_filter(counts * 1.0, 4) > 0.25).astype("u1")
    exact = wavemend.inpaint(drawing * 1.0, lost, method="harmonic")
    clear = np.abs(exact - 0.5) > 0.01
    filled = wavemend.inpaint(drawing, lost, method="harmonic")
    np.testing.assert_array_equal(filled[clear], np.rint(exact)[clear])
