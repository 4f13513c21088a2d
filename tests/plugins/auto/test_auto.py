import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import wavemend
from wavemend.experiments.damage import DamageRecipe
from wavemend_plugins.auto.choice import describe, parse

DAMAGES = [
    DamageRecipe(pixels=0.4),
    DamageRecipe(pixels=0.01),
    DamageRecipe(scratches=10),
    DamageRecipe(blocks=12),
]


def hills(shape, width=6.0):
    surface = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), width)
    return surface / surface.std()


def error(result, truth):
    return np.sqrt(np.mean((result.image - truth)[result.filled] ** 2))


def shares(result):
    return parse(result.settings["choice"])


def test_texture_gets_patches():
    result = wavemend.solve(DamageRecipe(pixels=0.5).apply(data.brick()[:128, :128]))
    assert shares(result)["patch-groups"] > 0.6


def test_a_noisy_rim_is_not_chased():
    image = hills((160, 160), 12) + np.random.default_rng(1).standard_normal((160, 160))
    problem = DamageRecipe(scratches=8).apply(image)
    result = wavemend.solve(problem, effort="fast")
    assert shares(result)["smoothed"] > 0.6
    assert error(result, image) < 0.87 * error(wavemend.solve(problem, "biharmonic"), image)


def test_fast_effort_does_not_smooth_the_whole_image_for_a_slight_gain():
    image = hills((160, 160), 12) + 0.15 * np.random.default_rng(1).standard_normal((160, 160))
    result = wavemend.solve(DamageRecipe(scratches=8).apply(image), effort="fast")
    assert "smoothed" not in shares(result)


@pytest.mark.parametrize("damage", DAMAGES)
def test_smooth_ground_is_filled_as_well_as_by_a_plate(damage):
    image = hills((192, 192))
    problem = damage.apply(image)
    plate = wavemend.solve(problem, "biharmonic")
    assert error(wavemend.solve(problem), image) < 1.05 * error(plate, image)


@pytest.mark.parametrize("damage", DAMAGES)
def test_the_estimate_is_near_the_true_error_in_the_images_units(damage):
    image = data.gravel()[:256, :256] * 100.0
    result = wavemend.solve(damage.apply(image), effort="fast")
    assert 1 / 1.5 < result.estimated_error / error(result, image) < 1.5


def test_the_estimate_follows_a_small_rough_object_under_the_hole():
    image = np.random.default_rng(0).normal(0, 1, (140, 140))
    image[58:82, 58:82] *= 30
    estimates = []
    for column in (70, 20):
        lost = np.zeros(image.shape, bool)
        lost[:, column] = True
        result = wavemend.solve(wavemend.Problem.from_pixels(image, lost), effort="fast")
        estimates.append(result.estimated_error / error(result, image))
    assert 1 / 2 < min(estimates) <= max(estimates) < 2


def test_the_estimate_leaves_out_the_given_noise():
    image = hills((128, 128))
    result = wavemend.solve(DamageRecipe(pixels=0.3, noise=0.3).apply(image))
    assert result.estimated_error < 0.2
    assert error(result, image) < 0.12


def test_a_wide_hole_gets_an_estimate():
    image = data.gravel().astype(float)
    result = wavemend.solve(DamageRecipe(blocks=1, block_size=100).apply(image), effort="fast")
    assert 1 / 1.5 < result.estimated_error / error(result, image) < 1.5


def test_sparse_samples_get_an_estimate():
    image = data.camera()[:256, 128:384].astype(float)
    result = wavemend.solve(DamageRecipe(pixels=0.96).apply(image), effort="fast")
    assert 1 / 1.5 < result.estimated_error / error(result, image) < 1.5


@pytest.mark.parametrize("shape", [(1, 3000), (3000, 1), (4, 3000)])
def test_a_thin_strip_is_judged_by_itself(shape):
    image = np.sin(np.indices(shape).max(axis=0) / 30)
    result = wavemend.solve(DamageRecipe(pixels=0.2).apply(image))
    assert error(result, image) < 0.002 and result.estimated_error < 0.01


def test_too_little_to_judge_by_gives_no_estimate():
    result = wavemend.solve(DamageRecipe(pixels=0.1).apply(hills((6, 7))))
    assert result.estimated_error is None


def test_missing_slices_are_judged_and_rebuilt():
    volume, lost = hills((20, 40, 40), 3), np.zeros((20, 40, 40), bool)
    lost[[7, 14]] = True
    result = wavemend.solve(wavemend.Problem.from_pixels(volume, lost, axes=(0, 1, 2)))
    assert error(result, volume) < 0.05
    assert 0 < result.estimated_error < 0.1


@pytest.mark.parametrize("effort", ["fast", "balanced", "best"])
def test_the_settings_repeat_the_run(effort):
    problem = DamageRecipe(scratches=4).apply(data.camera()[100:196, 200:296] / 255)
    first, second = (wavemend.solve(problem, effort=effort) for _ in range(2))
    np.testing.assert_array_equal(first.image, second.image)
    again = wavemend.inpaint(problem.samples, problem.lost, **first.settings)
    np.testing.assert_array_equal(again, first.image)


def test_fills_stay_within_the_known_range():
    image = (hills((64, 64)) > 0).astype(float)
    filled = wavemend.solve(DamageRecipe(pixels=0.5).apply(image), choice="biharmonic").image
    assert (filled.min(), filled.max()) == (0, 1)


def test_a_choice_survives_as_text():
    blend = {"biharmonic": 1.15, "patch-groups": 0.1, "harmonic": -0.25}
    assert describe(blend) == "1.15 biharmonic + 0.1 patch-groups - 0.25 harmonic"
    assert parse(describe(blend)) == pytest.approx(blend)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("auto", "other methods"),
        ("0,5 harmonic", "other methods"),
        ("0.5 harmonic", "add up"),
        ("harmonik", "harmonic"),
    ],
)
def test_a_bad_choice_is_refused(choice, message):
    with pytest.raises(wavemend.InputError, match=message):
        wavemend.solve(DamageRecipe(pixels=0.1).apply(hills((16, 16))), choice=choice)


def test_bright_rings_do_not_glow_into_a_gap():
    random = np.random.default_rng(0)
    radius = np.hypot(*np.indices((150, 150)) + 60)
    rings = np.exp(-((radius % 30 - 15) ** 2)) * random.lognormal(7, 1.5, radius.shape)
    image = random.poisson(50 + rings).astype(float)
    lost = np.broadcast_to((np.arange(150) % 70 // 9 == 3)[:, None], image.shape)
    result = wavemend.solve(wavemend.Problem.from_pixels(image, lost))
    plate = wavemend.inpaint(image, lost, method="biharmonic")
    assert "asinh(" in result.settings["choice"]
    assert np.abs(result.image - image).sum() < 0.7 * np.abs(plate - image).sum()
    np.testing.assert_array_equal(wavemend.inpaint(image, lost, **result.settings), result.image)


@pytest.mark.parametrize(
    "text",
    [
        "1.2patch-groups-0.2asinh(harmonic)",
        "1.2*patch-groups - 2e-1 * asinh(harmonic)",
        "-.2 asinh(harmonic)+1.2 patch-groups",
        "patch-groups+0.2patch-groups+-0.2asinh(harmonic)",
    ],
)
def test_a_choice_needs_no_spaces(text):
    assert parse(text) == pytest.approx({"patch-groups": 1.2, "asinh(harmonic)": -0.2})


@pytest.mark.parametrize("pairs", [False, True])
def test_dead_pixels_get_kriging_and_a_true_estimate(pairs):
    image, lost = data.brick().astype(float), DamageRecipe(pixels=0.003).lost((512, 512))
    problem = wavemend.Problem.from_pixels(image, lost | (pairs & np.roll(lost, 1, 1)))
    result = wavemend.solve(problem)
    assert shares(result)["kriging"] > 0.5
    assert error(result, image) < 0.9 * error(wavemend.solve(problem, "biharmonic"), image)
    assert 1 / 1.5 < result.estimated_error / error(result, image) < 1.5


def test_the_settings_repeat_a_stack_that_shares_its_plans():
    frames = (
        np.random.default_rng(0).poisson(100 + 20 * hills((64, 64)), (20, 64, 64)).astype(float)
    )
    lost = np.zeros((64, 64), bool)
    lost[[5, 30, 50, 41], [9, 31, 20, 58]] = True
    first = wavemend.restore(frames, lost)
    np.testing.assert_array_equal(wavemend.inpaint(frames, lost, **first.settings), first.image)


def test_dead_pixels_on_a_pattern_get_patches():
    y, x = np.indices((160, 160))
    # The tile is larger than the neighbourhood that kriging weighs.
    image = np.random.default_rng(0).normal(size=(5, 7))[y % 5, x % 7] + 0.02 * hills(y.shape, 0)
    problem = wavemend.Problem.from_pixels(image, DamageRecipe(pixels=0.01).lost(image.shape))
    result = wavemend.solve(problem, effort="best")
    assert shares(result)["patch-groups"] > 0.5
    assert error(result, image) < 0.8 * error(wavemend.solve(problem, "kriging"), image)
