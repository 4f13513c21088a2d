import tracemalloc
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import median_filter
from skimage import data

import wavemend
from tests.plugins.frame_models import matrix, psnr, small_problem
from wavemend.core.registry import registry
from wavemend.experiments.damage import DamageRecipe
from wavemend.plugin import iterate_method, run_method

SHAPE = (7, 6)
CAMERA = data.camera()[80:208, 180:308].astype(float)
MODEL = {"frame_levels": 2, "level_decay": 0.5, "tolerance": 0}


def data_step(problem, target, penalty):
    """Return (AᵀA + μI)⁻¹(Aᵀf + μ·target), or its limit for exact data."""
    known, f = ~problem.lost.ravel(), problem.data.ravel()
    if not problem.noise:
        return np.where(known, f, target)
    return (known * f + penalty * target) / (known + penalty)


def paper_iteration(problem, q, weight, penalty, stages, length, detect=None):
    """Algorithms 1 to 3 as printed, with α, v and the low-pass band."""
    frame = matrix("framelet", SHAPE, 2)
    u, v = problem.start().ravel().astype(float), np.zeros(frame.shape[:2])
    limits = weight / penalty * np.array([1, 0.5]).reshape(2, 1, 1)
    penalised = np.ones((2, 8, u.size), bool)
    for stage in range(stages):
        if stage:
            penalised = ~detect((frame @ u)[1:].reshape(2, 8, -1), stage) & np.ones_like(penalised)
        for _ in range(length):
            alpha = frame @ u + v
            xi = alpha[1:].reshape(2, 8, -1)
            sizes = np.abs(xi) if q == 1 else np.linalg.norm(xi * penalised, axis=1, keepdims=True)
            xi *= np.where(penalised, np.maximum(1 - limits / np.maximum(sizes, 1e-30), 0), 1)
            v += frame @ u - alpha
            u = data_step(problem, np.einsum("bsp,bs->p", frame, alpha - v), penalty)
    return u.reshape(problem.shape)


def plain_support(details, stage):
    return np.abs(details) > np.abs(details).max() / 3**stage


def joint_support(details, stage):
    theta = np.sum(details**2, axis=0)
    return theta > theta.max() / 11**stage


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("noise", [0.0, 1e-4])
@pytest.mark.parametrize(
    ("method", "stages", "detect"),
    [("split-bregman", 1, None), ("isd", 4, plain_support), ("jlisd", 3, joint_support)],
)
def test_iterates_are_those_of_the_papers_algorithms(method, stages, detect, noise, q):
    problem = small_problem(noise=noise)
    options = {"q": q, "threshold": 0.05, "max_iterations": 6 * stages}
    options["weight"] = 0.02 if noise else None
    expected = paper_iteration(problem, q, 0.02, 0.4, stages, 6, detect)
    np.testing.assert_allclose(run_method(problem, method, **options, **MODEL), expected, atol=1e-5)


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize(
    ("frame", "q", "wavelet"),
    [
        ("framelet", 1, None),
        ("framelet", 2, None),
        ("undecimated-haar", 2, None),
        ("framelet", 2, "haar"),
        ("framelet", 1, "cdf97"),
    ],
)
def test_split_bregman_reaches_the_minimum_that_cvxpy_finds(frame, q, wavelet, noise):
    shape = (8, 8) if wavelet else SHAPE
    transform = wavelet and wavemend.get_transform(wavelet, levels=2)
    problem = small_problem((1, *shape), noise, transform)
    units = np.eye(problem.data.size).reshape(-1, *shape)
    samples = (transform.forward(units) if transform else units).reshape(len(units), -1).T
    known, u = ~problem.lost.ravel(), cp.Variable(len(units))
    misfit = samples[known] @ u - problem.data.ravel()[known]
    objective = cp.sum_squares(misfit) / (2 * 0.03) if noise else 0
    for level, bands in enumerate(np.split(matrix(frame, shape, 2)[1:], 2)):
        stacked = cp.vstack([band @ u for band in bands])
        objective += 0.5**level * cp.sum(cp.norm(stacked, q, axis=0))
    least = cp.Problem(cp.Minimize(objective), [] if noise else [misfit == 0]).solve(cp.CLARABEL)
    options = {"frame": frame, "q": q, "max_iterations": 1500, "threshold": 0.1}
    options["weight"] = 0.03 if noise else None
    u.value = run_method(problem, "split-bregman", **options, **MODEL).ravel()
    assert objective.value == pytest.approx(least, rel=1e-3)
    assert noise or np.abs(misfit.value).max() < 1e-5


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_mdal_is_the_mean_of_the_doubly_augmented_iterates(noise):
    problem, frame = small_problem(noise=noise), matrix("framelet", SHAPE, 2)
    mu, gamma, costs = 0.1, 0.03, 2e-4 * np.repeat([0, 1, 0.5], [1, 8, 8])[:, None]
    u, iterates = problem.start().ravel().astype(float), []
    alpha, v = frame @ u, 0
    for _ in range(8):
        blend = (mu * (frame @ u + v) + gamma * alpha) / (mu + gamma)
        alpha = blend * (np.abs(blend) >= np.sqrt(2 * costs / (mu + gamma)))
        v = v + frame @ u - alpha
        target = (mu * np.einsum("bsp,bs->p", frame, alpha - v) + gamma * u) / (mu + gamma)
        iterates.append(u := data_step(problem, target, mu + gamma))
    image = run_method(problem, "mdal", weight=2e-4, penalty=mu, max_iterations=8, **MODEL)
    np.testing.assert_allclose(image.ravel(), np.mean(iterates, axis=0), atol=1e-5)


@pytest.mark.parametrize(
    ("regularizer", "other"),
    [("tv", "apdhg"), ("frame-l1", "apdhg"), ("frame-l1", "decomposition")],
)
def test_other_solvers_and_regularizers_combine_and_agree(regularizer, other):
    problem = small_problem((2, 8, 8), transform=wavemend.get_transform("haar", levels=2))
    prior = registry().get("regularizer", regularizer)(problem)
    options = {"regularizer": regularizer, "max_iterations": 600, "tolerance": 0}
    ours, theirs = (
        prior.value(run_method(problem, m, **options)) for m in ("split-bregman", other)
    )
    assert ours == pytest.approx(theirs, rel=3e-3)


@pytest.mark.parametrize("regularizer", ["tv", "nltv"])
@pytest.mark.parametrize("method", ["split-bregman", "isd", "jlisd"])
def test_any_norm_regularizer_fills_the_holes(method, regularizer):
    truth = CAMERA[:48, :48]
    result = wavemend.solve(DamageRecipe(pixels=0.3).apply(truth), method, regularizer=regularizer)
    assert psnr(truth, result.image) > 28


def test_support_detection_gains_and_the_true_support_gains_most():
    problem = DamageRecipe(pixels=0.3, noise=5).apply(CAMERA)

    def score(method, **options):
        return psnr(CAMERA, wavemend.solve(problem, method, q=2, **options).image)

    plain, detected = score("split-bregman"), [score("isd"), score("jlisd")]
    assert min(detected) > plain + 0.7
    assert score("isd", reference=CAMERA) > max(detected) + 2


@pytest.mark.parametrize("method", ["isd", "jlisd"])
def test_a_colour_reference_is_cut_like_the_box_around_the_hole(method):
    truth = data.astronaut()[20:170, 140:300]
    mask = np.zeros(truth.shape[:2], bool)
    mask[75:105, 90:120] = np.random.default_rng(0).random((30, 30)) < 0.6
    plain, ideal = (
        psnr(truth[mask], wavemend.inpaint(truth, mask, method=method, reference=image)[mask])
        for image in (None, truth)
    )
    assert ideal > plain + 1


@pytest.mark.parametrize(
    ("reference", "message"),
    [(CAMERA[:50], r"shape \(50, 128\)"), (CAMERA * np.nan, "finite"), (CAMERA[0], "shape")],
)
def test_a_reference_that_does_not_fit_is_refused(reference, message):
    with pytest.raises(wavemend.InputError, match=message):
        wavemend.solve(DamageRecipe(pixels=0.3).apply(CAMERA), "isd", reference=reference)


@pytest.mark.parametrize("limit", [1, 3, 10])
def test_the_stages_share_the_iterations(limit):
    problem = DamageRecipe(pixels=0.3).apply(CAMERA[:20, :20])
    assert len(wavemend.solve(problem, "isd", max_iterations=limit, tolerance=0).history) == limit


@pytest.mark.parametrize(
    "method", ["split-bregman", "isd", "mdal", "framelet-shrinkage", "oriented-haar", "eed"]
)
def test_an_iteration_allocates_no_image(method):
    problem = small_problem((1, 200, 200))
    run_method(small_problem(), method, max_iterations=8)
    steps = iterate_method(problem, method, max_iterations=16, tolerance=0)
    list(islice(steps, 5))
    tracemalloc.start()
    try:
        assert len(list(islice(steps, 3))) == 3
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < problem.data.nbytes / 4


@pytest.mark.parametrize(
    ("method", "published"), [("split-bregman", 16.79), ("isd", 18.89), ("jlisd", 19.41)]
)
def test_cameraman_is_within_half_a_decibel_of_the_paper(shared_data, method, published):
    truth = np.asarray(Image.open(shared_data / "classic" / "cameraman256.png"), float)
    image = wavemend.solve(DamageRecipe(pixels=0.3, noise=5).apply(truth), method).image
    assert 20 * np.log10(truth.std() / np.sqrt(np.mean((image - truth) ** 2))) > published - 0.5


def test_the_cracks_of_a_real_print_take_the_tone_around_them(shared_data):
    photo = np.asarray(Image.open(shared_data / "real" / "scratched_photo.png"))
    cracks = np.asarray(Image.open(shared_data / "real" / "scratched_photo_mask.png")) > 0
    result = wavemend.solve(wavemend.Problem.from_pixels(photo, cracks), "split-bregman")
    around = median_filter(photo, 15).astype(float)
    assert result.converged
    np.testing.assert_array_equal(result.image[~cracks], photo[~cracks])
    glare = [np.mean((image - around)[cracks] > 30) for image in (photo, result.image)]
    assert glare[1] < glare[0] / 4


@pytest.mark.parametrize("method", ["isd", "jlisd", "mdal"])
def test_a_photograph_ends_early_and_a_wide_hole_in_it_does_not(method):
    truth = CAMERA[:48, 40:88]
    lost = np.random.default_rng(0).random(truth.shape) < 0.5
    problem = wavemend.Problem.from_pixels(truth, lost)
    short = wavemend.solve(problem, method)
    long = wavemend.solve(problem, method, tolerance=0, max_iterations=1000)
    assert len(short.history) < 250
    assert psnr(truth, short.image) > psnr(truth, long.image) - 0.2
    lost[14:34, 14:34] = True
    problem = wavemend.Problem.from_pixels(truth, lost)
    wide = wavemend.solve(problem, method)
    long = wavemend.solve(problem, method, tolerance=0, max_iterations=2 * len(wide.history))
    assert wide.converged
    assert len(wide.history) > len(short.history)
    assert psnr(truth, wide.image) == pytest.approx(psnr(truth, long.image), abs=0.3)
