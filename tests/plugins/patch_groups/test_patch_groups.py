import numpy as np
import pytest
from skimage import data

import wavemend
from wavemend.core.threads import thread_limit
from wavemend.experiments.damage import DamageRecipe


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.fixture(scope="module")
def bricks():
    return data.brick()[100:197, 100:211].astype(float)


@pytest.mark.parametrize(
    ("damage", "peer"),
    [
        (DamageRecipe(pixels=0.6), "biharmonic"),
        (DamageRecipe(scratches=6), "biharmonic"),
        (DamageRecipe(blocks=4), "biharmonic"),
        (DamageRecipe(pixels=0.3, noise=12), "apdhg"),
        (DamageRecipe(coefficients=0.3), "apdhg"),
    ],
)
def test_beats_the_smooth_fills_on_texture(bricks, damage, peer):
    problem = damage.apply(bricks)
    ours, theirs = (rmse(wavemend.solve(problem, m).image, bricks) for m in ("patch-groups", peer))
    assert ours < 0.85 * theirs


@pytest.mark.parametrize("holes", [{"pixels": 0.3}, {"blocks": 2}])
def test_long_patches_remove_noise_too(holes):
    image = data.astronaut()[60:156, 180:276].astype(float)
    problem = DamageRecipe(noise=25, **holes).apply(image, channel_axis=-1)
    ours, tv = (rmse(wavemend.solve(problem, m).image, image) for m in ("patch-groups", "apdhg"))
    assert ours < tv


@pytest.mark.parametrize("method", ["patch-groups", "auto"])
@pytest.mark.parametrize("step", [4, 30])
def test_intervals_are_kept_and_improved_on(bricks, step, method):
    transform = wavemend.get_transform("cdf97")
    steps = np.round(transform.forward(bricks) / step) * step
    problem = wavemend.Problem.from_intervals(steps - step / 2, steps + step / 2)
    image = wavemend.solve(problem, method).image
    assert np.abs(transform.forward(image) - steps).max() < step / 2 + 1e-6
    assert rmse(image, bricks) < rmse(transform.inverse(steps), bricks)


def test_one_channel_borrows_from_the_others_at_any_scale():
    image = data.astronaut()[60:140, 180:260] * np.array([1, 1000, 0.001])
    lost = np.zeros(image.shape, bool)
    lost[..., 2] = DamageRecipe(pixels=0.5).lost((80, 80))
    joint = wavemend.inpaint(image, lost, method="patch-groups", channel_axis=-1)[..., 2]
    alone = wavemend.inpaint(image[..., 2], lost[..., 2], method="patch-groups")
    assert rmse(joint, image[..., 2]) < 0.8 * rmse(alone, image[..., 2])


def test_sparse_samples_are_filled_no_worse_than_smoothly():
    image = data.astronaut()[:256, 100:356, 1].astype(float)
    problem = DamageRecipe(pixels=0.98).apply(image)
    ours, smooth = (wavemend.solve(problem, m).image for m in ("patch-groups", "harmonic"))
    assert rmse(ours, image) < rmse(smooth, image)


def test_threads_do_not_change_the_result(bricks):
    problem = DamageRecipe(pixels=0.5).apply(bricks)
    images = []
    for count in (1, 2, 5):
        with thread_limit(count):
            images.append(wavemend.solve(problem, "patch-groups").image)
    for image in images[1:]:
        np.testing.assert_array_equal(image, images[0])


def test_the_patch_size_follows_the_holes_unless_given(bricks):
    def size(damage, **options):
        result = wavemend.solve(damage.apply(bricks), "patch-groups", max_iterations=1, **options)
        return result.settings["patch_size"]

    assert size(DamageRecipe(pixels=0.2)) < size(DamageRecipe(blocks=3))
    assert size(DamageRecipe(blocks=3), patch_size=5) == 5


def test_the_solver_takes_another_regularizer():
    image = np.zeros((40, 40))
    image[:, 20:] = 1
    lost = np.zeros(image.shape, bool)
    lost[18:22, 10:30] = True
    sharp = wavemend.inpaint(image, lost, method="patch-groups", regularizer="tv")
    assert rmse(sharp, image) < 0.7 * rmse(wavemend.inpaint(image, lost, method="harmonic"), image)


@pytest.mark.parametrize("scratch", [False, True])
@pytest.mark.parametrize("options", [{}, {"first_sigma": 0.1}])
def test_lone_pixels_gain_from_texture(scratch, options):
    y, x = np.mgrid[:150, :150]
    image = np.sin(1.9 * x + 0.7 * y) + np.sin(0.4 * x - 2.1 * y)
    lone = (y % 30 == 14) & (x % 30 == 15) & (x > 30)
    lost = lone | (scratch & (x < 12) & (x > 8))
    ours = wavemend.inpaint(image, lost, method="patch-groups", **options)
    smooth = wavemend.inpaint(image, lost, method="biharmonic")
    # A plane settles on one schedule, so that its settings repeat the run. Beside a scratch that
    # is the scratch's, whose σ ends too high for lone pixels: they gain less, at 0.38.
    bound = 0.45 if scratch and not options else 0.2
    assert rmse(ours[lone], image[lone]) < bound * rmse(smooth[lone], image[lone])
