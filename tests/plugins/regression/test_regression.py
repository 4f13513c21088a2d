import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import wavemend
from wavemend_plugins.regression.fitting import local_prediction


def texture(shape, width=1.5, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return field / field.std()


def panning(speed, frames=7, size=96):
    scene = texture((size + 120, size + 120))
    moved = (ndimage.shift(scene, np.multiply(speed, t - frames // 2)) for t in range(frames))
    return np.array([frame[60:-60, 60:-60] for frame in moved])


def holes(shape, *boxes):
    lost = np.zeros(shape, bool)
    for box in boxes:
        lost[box] = True
    return lost


def solve(truth, lost, method="auto", channel_axis=None, axes=None, **options):
    given = np.where(lost, 0, truth)
    problem = wavemend.Problem.from_pixels(given, lost, channel_axis=channel_axis, axes=axes)
    return wavemend.solve(problem, method, **options)


def error(result, truth):
    return np.sqrt(np.mean((result.image - truth)[result.filled] ** 2))


def test_the_fit_finds_weights_that_differ_across_the_image():
    layers = texture((2, 64, 320), (0, 1, 1)).astype(np.float32)
    target = np.where(np.arange(320) < 160, 2 * layers[0] + 1, -np.roll(layers[1], 1, 0))
    lost = holes(target.shape, np.s_[20:30, 10:20], np.s_[20:30, 295:305])
    known = ~lost & holes(target.shape, np.s_[1:, :50], np.s_[1:, -50:])
    found = local_prediction(target * known, layers, np.zeros(2), known, lost, np.zeros(2, int), 32)
    assert np.std((found - target)[lost]) < 0.08 * target.std()


@pytest.mark.parametrize("method", ["auto", "regression"])
@pytest.mark.parametrize("speed", [(0, 0), (1.3, -2.6), (-15, 9)])
def test_a_hole_in_a_video_is_filled_from_the_frames_around(method, speed):
    video = panning(speed)
    result = solve(video, holes(video.shape, np.s_[3, 30:60, 30:60]), method)
    assert error(result, video) < 0.05
    assert "Drew on planes up to 4 away" in result.notes[0]


@pytest.mark.parametrize("speed", [(3, 1), (0, 0)])
def test_dust_on_the_sensor_is_seen_past_only_if_the_scene_moves(speed):
    video = panning(speed, 5) + np.random.default_rng(0).normal(0, 0.05, (5, 96, 96))
    lost = holes(video.shape, np.s_[:, 30:38, 30:38], np.s_[:, 60:66, 50:58])
    result, alone = (solve(video, lost, effort="fast", other_planes=on) for on in (True, False))
    assert error(result, video) <= (0.4 if any(speed) else 1) * error(alone, video)
    assert any("Drew on" in note for note in result.notes) == any(speed)
    assert 1 / 3 < result.estimated_error / error(result, video) < 3


def test_an_object_wholly_inside_the_hole_comes_from_the_slices_around():
    z, y, x = np.indices((9, 100, 100))
    clean = 100 * np.exp(-((z - 4) ** 2) / 30 - ((y - 50) ** 2 + (x - 50) ** 2) / 50)
    stack = clean + np.random.default_rng(0).normal(size=clean.shape)
    result = solve(stack, holes(stack.shape, np.s_[4, 30:70, 30:70]))
    assert error(result, stack) < 1.6
    assert result.image[4].max() > 90


def test_guides_with_holes_of_their_own_make_up_for_each_other():
    scene = texture((80, 80))
    series = np.array([(1 + t / 10) * scene + t for t in range(5)])
    lost = holes(series.shape, np.s_[2, 20:60, 20:60], np.s_[:2, 10:40], np.s_[3:, 40:70])
    assert error(solve(series, lost, "regression"), series) < 0.01


def test_unrelated_planes_are_filled_as_if_alone():
    stack = np.array(
        [picture()[100:196, 150:246] for picture in (data.camera, data.coins, data.grass)]
    )
    lost = holes(stack.shape, np.s_[1, 30:50, 30:50])
    result = solve(stack, lost)
    np.testing.assert_array_equal(result.image[1], solve(stack[1], lost[1]).image)
    assert not any("Drew on" in note for note in result.notes)


def test_other_planes_can_be_kept_out():
    video = panning((0, 0), 3)
    lost = holes(video.shape, np.s_[1, 30:50, 30:50])
    apart = solve(video, lost, other_planes=False)
    np.testing.assert_array_equal(apart.image[1], solve(video[1], lost[1]).image)


def test_a_stripe_in_one_band_is_filled_from_the_others():
    bands = texture((3, 96, 96), (0, 1, 1))
    bands[1] = 50 * bands[0] - 20 * bands[2] + 1000
    lost = holes(bands.shape, np.s_[1, 30:62])
    result = solve(bands, lost, channel_axis=0, other_planes=False)
    assert error(result, bands) < 0.02 * bands[1].std()
    assert "Drew on channels 0, 2 to fill other channels." in result.notes


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_lost_frame_is_rebuilt_along_the_axis_that_tells(order):
    stack = np.stack([texture((27, 64, 64), (3, 1, 1), seed)[10:-10] for seed in range(2)], axis=1)
    lost = holes(stack.shape, np.s_[3, 1])
    stack, lost = (array.transpose(*order, 2, 3) for array in (stack, lost))
    result = solve(stack, lost)
    assert error(result, stack) < 0.1
    assert 1 / 2 < result.estimated_error / error(result, stack) < 2


@pytest.mark.parametrize("gone", [[3], [2, 3], [0], [1, 3, 5]])
def test_lost_frames_follow_the_motion(gone):
    video = panning((2, -3))
    result = solve(video, holes(video.shape, gone))
    assert np.abs(result.image - video)[:, 12:-12, 12:-12].max() < 0.01


def test_a_lost_frame_among_unrelated_ones_is_refused():
    stack = texture((6, 64, 64), (0, 1, 1))
    with pytest.raises(wavemend.InputError, match="tell nothing"):
        solve(stack, holes(stack.shape, 2))


def test_noise_is_removed_as_well():
    clean = np.array([texture((96, 96), 4)] * 5)
    noisy = clean + np.random.default_rng(1).normal(0, 0.2, clean.shape)
    lost = holes(clean.shape, np.s_[2, 30:66, 30:66])
    problem = wavemend.Problem.from_pixels(noisy, lost, noise=0.2)
    misses = wavemend.solve(problem).image - clean
    assert misses[lost].std() < 0.15 and misses[~lost].std() < 0.15


def test_the_settings_repeat_a_guided_run():
    video = panning((1.5, 0.5)) + np.random.default_rng(0).normal(0, 0.3, (7, 96, 96))
    lost = holes(video.shape, np.s_[3, 30:34], np.s_[3, 60:80, 60:80])
    first = solve(video, lost)
    assert "regression" in first.settings["choice"]
    np.testing.assert_array_equal(wavemend.inpaint(video, lost, **first.settings), first.image)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("method", ["auto", "linear"])
def test_slices_lost_from_a_linear_volume_come_back_exactly(axis, method):
    volume = (-900 + 100 * np.arange(12)[:, None, None] + data.camera()[100:140, 200:240]).astype(
        "i2"
    )
    volume, lost = (np.moveaxis(a, 0, axis) for a in (volume, holes(volume.shape, np.s_[4:7])))
    np.testing.assert_array_equal(solve(volume, lost, method, axes=(0, 1, 2)).image, volume)


def test_tiles_draw_on_other_planes_as_the_whole_does():
    video = panning((1.3, -2.6), 3, 200) + np.random.default_rng(0).normal(0, 0.05, (3, 200, 200))
    lost = holes(video.shape, np.s_[1, 50:80, 50:80], np.s_[1, 124:132, 20:180])
    whole, tiled = (wavemend.inpaint(video, lost, tile=tile) for tile in (None, 64))
    assert np.std((tiled - whole)[lost]) < 0.1 * np.std((whole - video)[lost])


def crawling(frames=5, size=128):
    y, x = np.indices((size, size))
    random = np.random.default_rng(0)
    video = 0.1 * texture((size, size)) + random.normal(0, 0.01, (frames, size, size))
    for row, column in np.ndindex(4, 4):
        angle = random.uniform(0, 2 * np.pi)
        for t, frame in enumerate(video, -(frames // 2)):
            down, right = 2.5 * t * np.sin(angle), 2.5 * t * np.cos(angle)
            distance = np.hypot(y - 16 - 32 * row - down, x - 16 - 32 * column - right)
            frame += 2 * np.exp(-((distance / 4) ** 2))
    return video


@pytest.mark.parametrize("tile", [None, 64])
def test_things_that_move_by_themselves_are_followed_into_the_hole(tile):
    video = crawling()
    lost = holes(video.shape, np.s_[2, 34:62, 50:94])
    filled = wavemend.inpaint(np.where(lost, 0, video), lost, tile=tile)
    mean = (video[1] + video[3]) / 2
    assert np.std((filled - video)[lost]) < 0.6 * np.std((mean - video[2])[lost[2]])
