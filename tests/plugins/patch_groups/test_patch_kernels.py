import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from wavemend.plugin import ScaledProblem
from wavemend_plugins.patch_groups import kernels, lone
from wavemend_plugins.patch_groups.regularizer import PatchGroups


def padded(image):
    return np.concatenate([image.ravel(), np.zeros(kernels.slack(image.shape[2]), np.float32)])


def picture(channels, rows=29, columns=35):
    return np.random.default_rng(0).random((channels, rows, columns), np.float32)


@pytest.mark.parametrize(("channels", "size", "window"), [(1, 8, 16), (3, 5, 13), (1, 12, 64)])
def test_match_finds_the_nearest_patches(channels, size, window):
    image = picture(channels)
    patches = sliding_window_view(image, (size, size), axis=(1, 2))
    places = [(0, 0), (10, 11), (patches.shape[1] - 1, patches.shape[2] - 1)]
    high, wide = np.minimum(window, patches.shape[1:3]).tolist()
    corners = np.clip(
        np.subtract(places, (high // 2, wide // 2)),
        0,
        np.subtract(patches.shape[1:3], (high, wide)),
    )
    flat = np.dot(places, (35, 1)), corners @ (35, 1)
    groups = kernels.match(padded(image), image.shape, size, (high, wide), *flat, 16)
    for (y, x), (top, left), group in zip(places, corners, groups, strict=True):
        distances = np.sum((patches - patches[:, y, x, None, None]) ** 2, axis=(0, 3, 4))
        nearest = np.sort(distances[top : top + high, left : left + wide], axis=None)[:16]
        assert len(set(group)) == 16
        np.testing.assert_allclose(np.sort(distances[np.divmod(group, 35)]), nearest, rtol=1e-3)


def test_a_window_with_too_few_patches_repeats_them():
    image = picture(1, 4, 6)
    groups = kernels.match(padded(image), image.shape, 4, (1, 3), np.array([1]), np.array([0]), 8)
    assert set(groups[0]) == {0, 1, 2}


@pytest.mark.parametrize(
    ("channels", "size", "count"), [(1, 8, 32), (3, 5, 8), (2, 11, 24), (1, 3, 48)]
)
def test_shrink_is_the_wiener_filter(channels, size, count):
    image, random = picture(channels), np.random.default_rng(1)
    ys, xs = (
        random.integers(0, 29 - size + 1, (2, count)),
        random.integers(0, 35 - size + 1, (2, count)),
    )
    weights = random.random((size, size))
    expected = np.zeros((channels + 1, 29, 35))
    for rows, columns in zip(ys, xs, strict=True):
        boxes = [np.s_[y : y + size, x : x + size] for y, x in zip(rows, columns, strict=True)]
        patches = np.array([image[:, *box].ravel() for box in boxes], float)
        centred = patches - patches.mean(axis=0)
        covariance = centred.T @ centred / count
        removed = 0.04 * np.linalg.solve(covariance + 0.04 * np.eye(len(covariance)), centred.T).T
        for box, part in zip(boxes, removed, strict=True):
            expected[:-1, *box] += weights * part.reshape(channels, size, size)
            expected[-1, *box] += weights
    taper = np.zeros((size + 1, 16), np.float32)
    taper[:size, :size], taper[size] = weights, 1
    sums = np.zeros((channels + 1, 29 * 35 + 16), np.float32)
    groups = (ys * 35 + xs).astype(np.int32)
    needed, room = np.ones(29 * 35, bool), kernels.shrink_room(channels, size, count)
    kernels.shrink(padded(image), needed, 35, groups, 0.04, 0.0, taper, True, *room, sums)
    np.testing.assert_allclose(sums[:, :-16].reshape(expected.shape), expected, atol=1e-4)


def test_a_step_changes_only_the_patches_on_a_wanted_pixel():
    image, lost = picture(1), np.zeros((1, 29, 35), bool)
    lost[0, 9, 13] = True
    prior = PatchGroups(ScaledProblem(data=image * ~lost, lost=lost))
    changed = np.argwhere(prior.prox(image, 0.2) != image)[:, 1:]
    assert [9, 13] in changed.tolist()
    assert np.abs(changed - (9, 13)).max() <= 5


def test_the_confined_step_equals_the_whole_one():
    image = picture(3)
    lost = np.random.default_rng(1).random(image.shape) < 0.05
    problem, places = ScaledProblem(data=image * ~lost, lost=lost), np.flatnonzero(lost)
    whole, (step, _) = PatchGroups(problem), PatchGroups(problem).confined_to(places, image)
    for sigma in (0.3, 0.1):
        values = np.empty(places.size, np.float32)
        step(image[lost], sigma, values)
        np.testing.assert_allclose(values, whole.prox(image, sigma)[lost], atol=1e-6)


@pytest.mark.parametrize("share", [0.005, 0.0002, 0.35])
def test_lone_pixels_have_few_lost_ones_around(share):
    lost = np.random.default_rng(2).random((2, 120, 130)) < share
    lost[1, -1, -6:] = True
    around = sliding_window_view(np.pad(lost, ((0, 0), (13, 13), (13, 13))), (27, 27), axis=(1, 2))
    few = around.sum(axis=(3, 4)) <= 4
    alone, others = lone.split(ScaledProblem(data=picture(2, 120, 130) * ~lost, lost=lost))
    np.testing.assert_array_equal(alone, np.flatnonzero(lost & few))
    np.testing.assert_array_equal(others, np.flatnonzero(lost & ~few))
