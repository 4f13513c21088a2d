"""Error bars, texture and draws, which run around any solver."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import wavemend
from wavemend.experiments.damage import DamageRecipe
from wavemend.plugin import Candidate, Solver, SolverOptions, option, register, unregister
from wavemend_plugins.auto.solver import Auto

CAMERA = data.camera()[60:220, 160:320].astype(float)
SCRATCHES = DamageRecipe(scratches=8).lost(CAMERA.shape)
SKY = np.random.default_rng(0).normal(100, 5, CAMERA.shape)


class Blur(Solver):
    """Blur the image, and put back what is known."""

    name = "blur"

    def iterate(self, problem, regularizer):
        image = problem.start()
        while True:
            image = problem.data_step(ndimage.uniform_filter(image, 3, axes=(1, 2)))
            yield image


@pytest.fixture
def installed():
    """Give a function that registers solvers until the test ends."""
    solvers = []

    def install(solver):
        solvers.append(register(solver))
        return solver.name

    yield install
    for solver in solvers:
        unregister(solver)


def covered(result, truth, where):
    return np.mean((np.abs(result.image - truth) <= 2 * result.uncertainty)[where])


@pytest.mark.parametrize("tile", [None, 64])
@pytest.mark.parametrize("method", ["blur", "biharmonic", "eed-frozen"])
def test_any_method_gets_honest_bars_and_the_same_pixels(installed, method, tile):
    installed(Blur)
    result = wavemend.restore(CAMERA, SCRATCHES, method=method, uncertainty=True, tile=tile)
    error = np.sqrt(np.mean((result.image - CAMERA)[SCRATCHES] ** 2))
    assert 0.9 < covered(result, CAMERA, SCRATCHES) < 0.98
    assert 1 / 1.5 < result.estimated_error / error < 1.5
    plain = wavemend.inpaint(CAMERA, SCRATCHES, method=method, tile=tile)
    np.testing.assert_array_equal(result.image, plain)


@pytest.mark.parametrize(("transform", "noise"), [("cdf97", 0), ("cdf97", 8), ("framelet", 0)])
def test_a_papers_method_gets_bars_on_lost_coefficients(transform, noise):
    image, random = CAMERA[:96, :96], np.random.default_rng(0)
    levels = 1 if transform == "framelet" else 3
    samples = wavemend.get_transform(transform, levels=levels).forward(image)
    samples += random.normal(0, noise, samples.shape)
    lost = random.random(samples.shape) < (0.85 if transform == "framelet" else 0.2)
    problem = wavemend.Problem.from_coefficients(
        samples, lost, transform=transform, levels=levels, noise=noise
    )
    result = wavemend.solve(problem, "apdhg", uncertainty=True)
    assert 0.88 < covered(result, image, ...) < 0.995


def test_a_solver_keeps_its_own_error_map(installed):
    class Sure(Blur):
        name = "sure"

        def iterate(self, problem, regularizer):
            self.error_map = np.full(problem.shape, 0.01)
            yield problem.start()

    result = wavemend.restore(
        CAMERA, SCRATCHES, method=installed(Sure), uncertainty=True, data_range=200
    )
    np.testing.assert_allclose(result.uncertainty, 2 * SCRATCHES)


def test_a_solvers_own_options_of_the_same_names_keep_their_meaning(installed):
    class Own(Solver):
        name = "own"

        class Options(SolverOptions):
            texture: float = option(0.0, "The fill.")
            seed: int = option(-1, "Unused.")

        def iterate(self, problem, regularizer):
            yield np.full_like(problem.data, self.options.texture)

    result = wavemend.restore(SKY, SCRATCHES, method=installed(Own), texture=0.5)
    assert np.ptp(result.image[SCRATCHES]) == 0 and result.settings["seed"] == -1


@pytest.mark.parametrize("texture", ["grain", "copy"])
def test_any_method_gets_texture_that_follows_the_seed(installed, texture):
    lost = DamageRecipe(blocks=4).lost(SKY.shape)
    first, again, other = (
        wavemend.restore(SKY, lost, method="harmonic", texture=texture, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first.image[lost].std() == pytest.approx(5, rel=0.2)
    assert (first.image == again.image).all() and (first.image != other.image)[lost].mean() > 0.5
    assert [note.code for note in first.notes] == ["synthesised"]


class Oracle(Solver):
    """Knows that the image repeats every eight columns."""

    name = "oracle"

    def iterate(self, problem, regularizer):
        image = problem.start()
        for shift in (16, -8, 8):
            source = ~np.roll(problem.lost, shift, 2) & problem.lost
            image[source] = np.roll(problem.data, shift, 2)[source]
        yield image


def test_auto_stacks_a_method_that_is_named_or_that_offers_itself(installed):
    class Eager(Oracle):
        name = "eager"

        @classmethod
        def candidates(cls, holes, effort):
            return [Candidate("fast")]

    image, options = np.tile(SKY[:, :8], 20), {"effort": "fast"}
    named = wavemend.restore(image, SCRATCHES, also_try=installed(Oracle), **options)
    assert "oracle" in named.settings["choice"].split()[:2]
    assert "oracle" not in wavemend.restore(image, SCRATCHES, **options).settings["choice"]
    installed(Eager)
    assert "eager" in wavemend.restore(image, SCRATCHES, **options).settings["choice"].split()[:2]


def test_a_candidate_runs_with_its_own_defaults_state_and_other_planes(installed):
    seen = set()

    class Own(Blur):
        name, stops_itself = "own", True

        class Options(SolverOptions):
            max_iterations: int = option(350, "Steps.", minimum=1)
            level: float | None = option(None, "Settled.")

        def settle(self, samples):
            return wavemend.plugin.Settlement({"level": 0.25}, state="kept")

        def iterate(self, problem, regularizer):
            options = self.options
            seen.add(
                (options.max_iterations, options.level, problem.settled, problem.others.counts)
            )
            yield from (np.full_like(problem.data, step / 700) for step in range(1, 351))

    stack, lost = np.stack([SKY[:32, :32]] * 2), np.eye(32, dtype=bool)
    result = wavemend.restore(stack, lost, choice=installed(Own), data_range=10, clamp="none")
    assert seen == {(350, 0.25, "kept", (2,))}
    assert result.converged and not result.notes
    lowest = np.quantile(stack[0][~lost], 0.01, method="higher")
    np.testing.assert_allclose(result.image[:, lost], lowest + 5, rtol=1e-5)


def test_a_renamed_copy_of_the_default_behaves_the_same(installed):
    class Copy(Auto):
        name = "copy"

    installed(Copy)
    classes = wavemend.Image((CAMERA > 100).astype("u1"), axes="YX", classes=True)
    frame = wavemend.get_transform("framelet", levels=1).forward(CAMERA[:24, :24])
    lost = np.random.default_rng(0).random(frame.shape) < 0.3
    for run in (
        lambda name: wavemend.inpaint(CAMERA, SCRATCHES, method=name, effort="fast"),
        lambda name: wavemend.inpaint(classes, SCRATCHES, method=name, effort="fast"),
        lambda name: wavemend.inpaint_coefficients(
            frame, lost, transform="framelet", levels=1, method=name
        ),
    ):
        np.testing.assert_array_equal(run("copy"), run("auto"))


@pytest.mark.parametrize(("steps", "converged"), [(5, True), (6, False)])
def test_a_schedule_that_has_finished_is_not_far_from_converging(installed, steps, converged):
    class Schedule(Solver):
        name, stops_itself = "schedule", True

        def iterate(self, problem, regularizer):
            yield from (np.full_like(problem.data, step / 5) for step in range(steps))

    result = wavemend.restore(SKY, SCRATCHES, method=installed(Schedule), max_iterations=5)
    assert result.converged == converged
    assert [note.code for note in result.notes] == ([] if converged else ["far-from-converging"])
    assert result.image[SCRATCHES].max() < np.quantile(SKY, 0.99) - 1


def test_each_channel_has_its_own_estimated_error():
    image = np.stack([SKY, 100 * SKY[::-1], SKY], axis=-1)
    lost = SCRATCHES[..., None] & [True, True, False]
    result = wavemend.restore(image, lost, method="harmonic", uncertainty=True)
    assert result.channel_errors[:2] == pytest.approx((5.6, 560), rel=0.15)
    assert result.channel_errors[2] is None


@pytest.mark.parametrize("name", ["noise", "smooth", "photograph"])
def test_sums_over_holes_lie_within_twice_the_spread_of_their_draws(name):
    noise = np.random.default_rng(1).normal(size=(400, 400))
    images = {"noise": noise, "smooth": ndimage.gaussian_filter(noise, 2)}
    image = images.get(name, data.camera()[50:450, 50:450].astype(float))
    y, x = np.indices(image.shape)
    labels = np.where((y % 28 // 7 == 2) & (x % 28 // 7 == 2), y // 28 * 20 + x // 28 + 1, 0)
    result = wavemend.restore(image, labels, effort="fast", uncertainty=True)
    numbers = np.unique(labels)[1:]
    misses = ndimage.sum_labels(result.image - image, labels, numbers)
    spread = np.std([ndimage.sum_labels(result.draw(s), labels, numbers) for s in range(40)], 0)
    assert 0.89 < np.mean(np.abs(misses) < 2 * spread) < 0.985


def test_draws_repeat_leave_known_pixels_and_do_not_depend_on_tiles():
    stack = np.stack([CAMERA, CAMERA]).astype("u1")
    options = {"method": "harmonic", "uncertainty": True, "tile": 64}
    result = wavemend.restore(stack, SCRATCHES, **options)
    errors = result.draw(3) - result.image
    assert errors.dtype.kind == "f" and not errors[:, ~SCRATCHES].any()
    assert (result.draw(3) == result.image + errors).mean() > 0.99
    for other in (errors[1], (result.draw(4) - result.image)[0]):
        assert abs(np.corrcoef(errors[0, SCRATCHES], other[SCRATCHES])[0, 1]) < 0.4
    lazy = wavemend.restore(da.from_array(stack, 50), SCRATCHES, **options).draw(3)
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute(), result.draw(3))


def test_a_draw_needs_bars():
    with pytest.raises(wavemend.InputError, match="uncertainty=True"):
        wavemend.restore(SKY, SCRATCHES, method="harmonic").draw(0)
