"""Tiled pixels against the same image solved whole."""

import threading

import numpy as np
import pytest
from skimage import data

import wavemend
from wavemend.core.threads import thread_limit
from wavemend.tiling import pixels


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def loss_in_db(truth, whole, tiled, mask):
    return 20 * np.log10(rmse(tiled[mask], truth[mask]) / rmse(whole[mask], truth[mask]))


@pytest.fixture
def narrow_windows(monkeypatch):
    """Let holes count as vast, and planes span several blocks, at a size that tests can afford."""
    monkeypatch.setitem(pixels.WIDEST, 2, 64)
    monkeypatch.setitem(pixels.DEEPEST, 2, 3)
    monkeypatch.setitem(pixels.BLOCK, 2, 128)


@pytest.mark.parametrize("method", ["harmonic", "biharmonic", "apdhg"])
def test_holes_on_corners_and_wider_than_a_tile_lose_nothing(method):
    image = data.camera()[100:357, 120:411].astype(float)
    mask = np.random.default_rng(0).random(image.shape) < 0.1
    mask[54:74, 50:78] = mask[120:220, 150:250] = mask[190:194] = True
    whole = wavemend.inpaint(image, mask, method=method)
    tiled = wavemend.inpaint(np.where(mask, np.nan, image), method=method, tile=64)
    assert loss_in_db(image, whole, tiled, mask) < 0.2
    assert np.array_equal(tiled[~mask], image[~mask])


@pytest.mark.parametrize("method", ["harmonic", "biharmonic"])
def test_a_vast_hole_comes_from_coarser_planes_without_a_seam(method, narrow_windows):
    image = data.retina()[500:820, 500:851, 1].astype(float)
    mask = np.zeros(image.shape, bool)
    mask[51:270, 45:300] = True
    whole = wavemend.inpaint(image, mask, method=method)
    tiled = wavemend.inpaint(image, mask, method=method, tile=64)
    assert not np.array_equal(whole, tiled)
    assert loss_in_db(image, whole, tiled, mask) < 0.2
    for axis in (0, 1):
        assert np.abs(np.diff(tiled - whole, axis=axis)).max() < 0.5


def test_a_slope_carries_on_through_a_vast_hole(narrow_windows):
    rows, columns = np.indices((300, 333))
    ramp = 1e6 + 2.0 * rows - columns
    mask = np.hypot(rows - 150, columns - 160) < 110
    filled = wavemend.inpaint(ramp, mask, method="biharmonic", tile=64)
    assert np.abs(filled - ramp).max() < 2


def test_tiles_far_from_the_only_data_are_filled(narrow_windows):
    image = np.full((300, 400), np.nan)
    image[:6, :6] = 7.0
    assert np.allclose(wavemend.inpaint(image, method="harmonic", tile=64), 7.0)


def test_a_volume_with_a_vast_hole(monkeypatch):
    monkeypatch.setitem(pixels.WIDEST, 3, 16)
    monkeypatch.setitem(pixels.DEEPEST, 3, 2)
    ramp = np.tensordot([3.0, 1.0, -2.0], np.indices((44, 48, 50)), 1)
    mask = np.zeros(ramp.shape, bool)
    mask[5:39, 6:42, 5:45] = True
    options = {"method": "harmonic", "axes": (0, 1, 2), "spacing": (2, 1, 1), "tile": 24}
    assert np.abs(wavemend.inpaint(ramp, mask, **options) - ramp).max() < 1


def test_channels_planes_noise_and_ignore_agree_with_the_whole(terrain):
    image = terrain(2, 100, 3, 90).astype(np.float32)
    mask = np.random.default_rng(1).random(image.shape) < 0.2
    mask[1, 20:50, 0, 20:50] = True
    ignore = np.zeros((100, 90), bool)
    ignore[60:, :40] = True
    image[:, 70, :, 10] = np.nan
    for noise in (0, 300):
        options = {"method": "harmonic", "channel_axis": 2, "ignore": ignore, "noise": noise}
        whole = wavemend.inpaint(image, mask, **options)
        tiled = wavemend.inpaint(image, mask, tile=32, **options)
        np.testing.assert_allclose(tiled, whole, atol=40)
        assert np.array_equal(tiled[:, 60:, :, :40], image[:, 60:, :, :40], equal_nan=True)


def test_known_pixels_of_wide_integers_stay_exact_beside_pins():
    image = 2**62 + np.arange(100 * 100).reshape(100, 100)
    mask = np.zeros(image.shape, bool)
    mask[20:50, 20:50] = True
    assert np.array_equal(
        wavemend.inpaint(image, mask, method="harmonic", tile=32)[~mask], image[~mask]
    )


def test_work_follows_the_damage_and_the_plan_is_made_once(spy):
    image = np.zeros((2048, 3072), np.uint8)
    mask = np.eye(*image.shape, dtype=bool)
    wavemend.inpaint(image, mask, method="spy")
    assert sum(problem.data.size for problem in spy.solved) < image.size / 10
    assert len(spy.settled) == 1
    assert all(sample.lost.any() for sample in spy.settled[0])


def test_the_overlap_is_the_declared_reach_and_the_scale_is_shared(spy):
    image = np.add.outer(np.arange(192.0), np.zeros(192))
    mask = np.zeros(image.shape, bool)
    mask[:, ::3] = True
    wavemend.inpaint(image, mask, method="spy", tile=64)
    assert max(problem.shape for problem in spy.solved) == (1, 64 + 2 * 24, 64 + 2 * 24)
    assert (
        len(
            {
                round(float(np.diff(p.data[0].sum(axis=1) / (~p.lost[0, 0]).sum()).mean()), 5)
                for p in spy.solved
            }
        )
        == 1
    )


def test_solve_returns_the_whole_story(terrain):
    image = terrain(2, 150, 130)
    mask = np.random.default_rng(0).random(image.shape) < 0.1
    problem, seen = wavemend.Problem.from_pixels(image, mask), []

    def watch(state):
        seen.append((state.fraction, state.image().shape))

    result = wavemend.solve(problem, effort="fast", tile=64, progress=watch)
    assert np.array_equal(result.filled, mask)
    assert result.converged
    assert {step.plane for step in result.history} == {0, 1}
    whole = wavemend.solve(problem, effort="fast")
    assert result.estimated_error == pytest.approx(whole.estimated_error)
    assert result.settings == whole.settings | {"tile": 64}
    assert seen == sorted(seen)
    assert seen[-1] == (1, image.shape)
    with thread_limit(1):
        assert np.array_equal(wavemend.inpaint(image, mask, effort="fast", tile=64), result.image)


def test_cancelling_stops_between_tiles(spy, terrain):
    cancel = threading.Event()
    with pytest.raises(wavemend.Cancelled):
        wavemend.inpaint(
            terrain(256, 256),
            np.random.default_rng(0).random((256, 256)) < 0.1,
            method="spy",
            tile=16,
            progress=lambda state: cancel.set(),
            cancel=cancel,
        )
    assert len(spy.solved) < 100


@pytest.mark.parametrize("tile", [0, 8, 64.5, "big", (64, 64)])
def test_a_bad_tile_is_refused(tile):
    with pytest.raises(wavemend.InputError, match="tile must be a whole number"):
        wavemend.inpaint(np.zeros((40, 40)), tile=tile)


def test_a_plane_without_data_is_named():
    stack = np.zeros((3, 70, 70))
    stack[1] = np.nan
    with pytest.raises(wavemend.InputError, match="plane 1: Every pixel is missing"):
        wavemend.inpaint(stack, tile=32, other_planes=False)


def test_tiles_of_a_small_plane_clip_to_the_range_of_all_of_it(spy):
    image = np.add.outer(np.arange(200.0), np.zeros(200))
    image[10, 10] = np.nan
    wavemend.inpaint(image, method="spy", tile=32)
    assert spy.solved[0].extremes[1, 0] > 1
