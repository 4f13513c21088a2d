import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import wavemend
from wavemend.plugin import WavemendWarning
from wavemend.testing import check_solver
from wavemend_plugins.patch_copy import kernels
from wavemend_plugins.patch_copy.pyramid import Resolution

Y, X = np.mgrid[:96, :96]
DISC = (Y - 48) ** 2 + (X - 48) ** 2 < 15**2
WEAVE = ndimage.gaussian_filter(np.random.default_rng(0).random((13, 17)), 1, mode="wrap")
WEAVE = ((WEAVE - WEAVE.min()) / np.ptp(WEAVE))[Y % 13, X % 17]


def copied(image, mask, **options):
    return wavemend.inpaint(image, mask, method="patch-copy", **options)


def test_it_conforms():
    check_solver("patch-copy")


def test_search_keeps_the_cheapest_source_and_vote_averages_the_sources():
    random = np.random.default_rng(0)
    image, hole = random.random((30, 30, 3), np.float32), np.zeros((30, 30), bool)
    hole[7, 8] = True
    level, means = Resolution(image, hole, ~hole), np.zeros_like(image)
    everywhere = np.argwhere(np.pad(np.ones((24, 24)), 3)).copy()
    kernels.patch_means(image, everywhere, level.forgiven, means)

    def patch(y, x):
        values = image[y - 3 : y + 4, x - 3 : x + 4]
        return values - level.forgiven * values.mean(axis=(0, 1))

    shifts, costs = np.full((30, 30, 2), 12), np.zeros((30, 30), np.float32)
    arguments = (level.trust, level.prices, level.targets, level.is_target)
    kernels.search(image, means, *arguments, np.array([[[1, 2]]]), 0.0, shifts, costs)
    for y, x in level.targets:
        trust = level.trust[y - 3 : y + 4, x - 3 : x + 4]
        tried = [
            level.prices[v, u] * np.average(((patch(y, x) - patch(v, u)) ** 2).sum(2), None, trust)
            for v, u in (shifts[y, x] + (y, x), (y + 12, x + 12))
        ]
        assert costs[y, x] == pytest.approx(min(tried), rel=1e-4)
    assert (shifts != 12).any()
    say = random.random((30, 30)) * level.is_target
    proposed = image[*(shifts[level.is_target] + (7, 8)).T]
    kernels.vote(image, 0 * means, level.pixels, shifts, say)
    assert image[7, 8] == pytest.approx(np.average(proposed, 0, say[level.is_target]), rel=1e-5)


def test_integrating_copied_slopes_gives_the_source_at_the_level_of_the_rim():
    truth = np.array(WEAVE + 3 * (X > 50), np.float32)
    hole = (Y - 48) ** 2 + (X - 25) ** 2 < 10**2
    level = Resolution(truth[..., None], hole, ~hole)
    shifts, seen = np.full((96, 96, 2), (13, 51)), np.ones_like(hole)
    plane = truth * ~hole
    slopes = kernels.copied_slopes(plane, level.pixels, shifts, 1.0 * level.is_target, seen)
    kernels.integrate(plane, level.pixels, slopes + 0.002 * truth[hole], seen, 0.002)
    assert np.abs(plane - truth).max() < 0.01


@pytest.mark.parametrize(
    "hole", [DISC, X + Y < 30, abs(Y - 40) < 9], ids=["disc", "corner", "band"]
)
def test_a_pattern_is_continued(hole):
    assert np.abs(copied(WEAVE, hole) - WEAVE)[hole].mean() < 0.02


def test_a_pattern_is_continued_under_uneven_light():
    truth = WEAVE + (X + Y) / 100
    assert np.abs(copied(truth, DISC) - truth)[DISC].mean() < 0.05


def test_sources_may_have_scattered_holes():
    mask = DISC | (np.random.default_rng(0).random(Y.shape) < 0.3)
    assert np.abs(copied(WEAVE, mask) - WEAVE)[DISC].mean() < 0.05


def test_gravel_keeps_its_contrast_and_shows_no_rim():
    truth = data.gravel()[:96, :96].astype(float)
    steps, true_steps = (np.abs(np.diff(u, axis=0)) for u in (copied(truth, DISC), truth))
    for where in (DISC[1:], DISC[1:] != DISC[:-1]):
        assert 0.7 < steps[where].mean() / true_steps.mean() < 1.4


def test_many_channels_keep_their_relations_and_all_their_depth():
    gains = np.array([1e-6, 3, -40, 0, 500, 7])[:, None, None]
    truth = 1e3 + gains * WEAVE
    errors = np.abs(copied(truth, DISC, channel_axis=0) - truth)
    assert np.all(errors[:, DISC].mean(axis=1) <= 0.002 * np.abs(gains.ravel()))
    assert not errors[:, ~DISC].any()


def test_an_opaque_alpha_channel_does_not_prevent_copying():
    truth = np.array([WEAVE, np.ones_like(WEAVE)])
    fill = copied(truth, np.array([DISC, DISC & False]), channel_axis=0)
    assert np.abs(fill - truth)[:, DISC].mean() < 0.01


def test_ignored_areas_are_never_copied():
    ignore = (X > 58) & ~DISC
    fills = [copied(np.where(ignore, fake, WEAVE), DISC, ignore=ignore) for fake in (9 * Y, 0)]
    assert np.array_equal(fills[0][DISC], fills[1][DISC])
    assert np.abs(fills[0] - WEAVE)[DISC].mean() < 0.03


@pytest.mark.parametrize("kind", ["scratch", "one channel", "detailed prediction"])
def test_some_holes_get_only_grain(kind):
    truth = data.astronaut()[:96, 150:246]
    mask = {"scratch": abs(X - Y) < 5, "one channel": np.dstack([DISC, X < 0, X < 0])}.get(
        kind, DISC
    )
    start = truth if kind == "detailed prediction" else None
    expected = wavemend.inpaint(truth, mask, method="grain", start=start)
    assert np.array_equal(copied(truth, mask, start=start), expected)


def test_a_hole_without_sources_is_named_and_gets_grain():
    truth, hole = data.gravel()[:40, :40], np.pad(np.ones((30, 30), bool), 5)
    with pytest.warns(WavemendWarning, match="no intact patch"):
        fill = copied(truth, hole)
    assert np.array_equal(fill, wavemend.inpaint(truth, hole, method="grain"))
