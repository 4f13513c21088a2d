import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq
from skimage import data

import wavemend
from tests.plugins.frame_models import analyse, matrix, psnr, small_problem
from wavemend.experiments.damage import DamageRecipe
from wavemend.plugin import run_method
from wavemend_plugins.haar_shrinkage.power import PowerShrinkage

SHAPE = (7, 6)
HAAR = "undecimated-haar"
METHODS = ["framelet-shrinkage", "haar-shrinkage", "oriented-haar", "eed-frozen", "eed"]
CAMERA = data.camera()[90:165, 190:281].astype(float)
OPTIONS = {
    "framelet-shrinkage": {"weight": 9 / 255},
    "haar-shrinkage": {"weight": 9 / 255, "diagonal": 3},
    "oriented-haar": {"weight": 9 / 255, "diagonal": 3, "smoothing": 0.8},
    "eed-frozen": {"weight": 0.4 / 255, "contrast": 12 / 255, "smoothing": 0.8},
    "eed": {"weight": 0.4 / 255, "contrast": 12 / 255, "smoothing": 0.8},
}


def soft(values, threshold):
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


def edges(guide, level):
    """Return the matrices V (samples, 2, 2) and the slope w of a guide in 0..255."""
    x, y = analyse(HAAR, gaussian_filter(guide.reshape(SHAPE), 0.8), 2)[1 + 3 * level :][:2]
    slope = np.hypot(x, y).ravel()
    angle = np.where(slope > 1e-9, np.arctan2(y, x).ravel(), 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1), slope


def shrunk(method, frame, u, guide):
    """Return AᵀT(Au) as section 5 of the paper defines it, in 0..255."""
    bands = frame @ u
    for level, details in enumerate(np.split(bands[1:], 2)):
        threshold = 9 / np.sqrt(2 ** (level + 1))
        if method == "framelet-shrinkage":
            details[:] = soft(details, threshold)
            continue
        turn, slope = edges(0 * guide if method == "haar-shrinkage" else guide, level)
        turned = np.einsum("sij,is->js", turn, details[:2])
        if method.startswith("eed"):
            g = 1 - np.exp(-3.31488 / np.maximum(slope / 12, 1e-9) ** 8)
            turned *= np.exp(-4 * 0.4 * np.array([g, np.ones_like(g)]))
            details[2] *= np.exp(-4 * 0.4 * (g + 1))
        else:
            turned, details[2] = soft(turned, threshold), soft(details[2], 3 * threshold)
        details[:2] = np.einsum("sij,js->is", turn, turned)
    return np.einsum("bsp,bs->p", frame, bands)


@pytest.mark.parametrize("noise", [0.0, 0.05], ids=["Algorithm I", "Algorithm II"])
@pytest.mark.parametrize("method", METHODS)
def test_iterates_are_those_of_the_papers_algorithms(method, noise):
    problem = small_problem(noise=noise)
    frame = matrix("framelet" if method == METHODS[0] else HAAR, SHAPE, 2)
    u = start = 255.0 * problem.start().ravel().astype(float)
    for _ in range(5):
        restored = shrunk(method, frame, u, u if method == "eed" else start)
        u = np.where(problem.lost.ravel(), restored, start)
    plain = {"accelerate": False, "max_iterations": 5, "tolerance": 0, "frame_levels": 2}
    image = run_method(problem, method, **plain, **OPTIONS[method])
    np.testing.assert_allclose(255 * image.ravel(), restored if noise else u, atol=5e-3)


@pytest.mark.parametrize("solver", [{}, {"accelerate": False}, {"accelerate": False, "step": 1.9}])
@pytest.mark.parametrize(
    ("method", "p"),
    [
        ("framelet-shrinkage", 1),
        ("haar-shrinkage", 1),
        ("haar-shrinkage", 2),
        ("oriented-haar", 1.5),
    ],
)
def test_the_limit_minimises_functional_20_as_cvxpy_does(method, p, solver):
    problem = small_problem()
    frame = matrix("framelet" if method == METHODS[0] else HAAR, SHAPE, 2)
    start, known = 255.0 * problem.start().ravel().astype(float), ~problem.lost.ravel()
    u, d = cp.Variable(start.size), cp.Variable((len(frame) - 1, frame.shape[1]))
    objective = cp.sum_squares(cp.vstack([band @ u for band in frame[1:]]) - d) / 2
    per_level = len(frame) // 2
    for level in range(2):
        terms = [d[level * per_level + band] for band in range(per_level)]
        if method == "oriented-haar":
            turn = edges(start, level)[0]
            x, y = terms[:2]
            terms[:2] = [
                cp.multiply(turn[:, 0, j], x) + cp.multiply(turn[:, 1, j], y) for j in (0, 1)
            ]
        if method != METHODS[0]:
            terms[2] = 3 * terms[2]
        objective += sum(cp.sum(cp.abs(4 / np.sqrt(2 ** (level + 1)) * t) ** p) / p for t in terms)
    fit = cp.Minimize(objective)
    least = cp.Problem(fit, [u[known] == start[known]]).solve(cp.CLARABEL)
    options = OPTIONS[method] | {"weight": 4 / 255} | ({} if p == 1 else {"p": p})
    image = run_method(problem, method, frame_levels=2, tolerance=1e-7, **options, **solver)
    reached = cp.Problem(fit, [u == 255 * image.ravel()]).solve(cp.CLARABEL)
    assert reached == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("p", [1.0001, 1.01, 1.1, 1.5, 1.9, 1.9999])
@pytest.mark.parametrize("factor", [1e-4, 0.02, 3.0])
def test_power_shrinkage_inverts_the_map_of_lemma_3_2(p, factor):
    values = np.concatenate([np.geomspace(1e-6, 100, 60), factor * np.linspace(0.9, 1.1, 21)])
    roots = [brentq(lambda x, y=y: x + factor * x ** (p - 1) - y, 0, y) for y in values]
    band = np.concatenate([values, -values, [0]]).astype(np.float32)
    PowerShrinkage(p, band.size)(band, factor)
    error = np.abs(band[:-1] - np.concatenate([roots, np.negative(roots)]))
    assert (error <= 1e-3 * np.tile(values, 2)).all()
    assert band[-1] == 0


@pytest.mark.parametrize(
    ("options", "bound"), [({"step": 2, "accelerate": False}, "step < 2"), ({"step": 1.5}, "4/3")]
)
def test_a_step_beyond_the_bound_gets_a_warning_that_names_it(options, bound):
    with pytest.warns(wavemend.WavemendWarning, match=bound):
        run_method(small_problem(), "haar-shrinkage", max_iterations=2, **options)
    with warnings.catch_warnings(action="error"):
        run_method(small_problem(), "haar-shrinkage", **options | {"step": 0.85 * options["step"]})


def test_momentum_saves_iterations():
    problem = DamageRecipe(scratches=4, scratch_width=5).apply(CAMERA)
    fast, plain = (
        wavemend.solve(
            problem, "haar-shrinkage", accelerate=on, max_iterations=5000, tolerance=1e-5
        )
        for on in (True, False)
    )
    assert fast.converged and len(fast.history) < len(plain.history) / 2


def test_diffusion_continues_a_curved_edge_better_than_haar_shrinkage():
    y, x = np.indices((96, 96))
    disc = np.where(np.hypot(y - 47, x - 49) < 33, 210.0, 40.0)
    problem = DamageRecipe(scratches=14, scratch_width=4).apply(disc)
    haar, eed = (psnr(disc, wavemend.solve(problem, m).image) for m in ("haar-shrinkage", "eed"))
    assert eed > haar + 1


@pytest.mark.parametrize("method", [*METHODS, "split-bregman", "isd", "jlisd", "mdal"])
def test_noise_is_removed_at_any_scale_and_channels_are_treated_alike(method):
    problem = DamageRecipe(pixels=0.3, noise=15).apply(CAMERA)
    image = wavemend.solve(problem, method).image
    known = ~problem.lost
    assert psnr(CAMERA[known], image[known]) > psnr(CAMERA[known], problem.samples[known]) + 3
    colour = np.dstack([1e-6 * problem.samples] * 3)
    scaled = wavemend.inpaint(colour, problem.lost, method=method, noise=15e-6, channel_axis=-1)
    assert psnr(image, 1e6 * scaled[..., 1]) > 45


@pytest.mark.parametrize("method", METHODS)
def test_a_wide_hole_stays_within_the_range_of_the_image(method):
    mask = np.zeros(CAMERA.shape, bool)
    mask[10:70, 20:80] = True
    image = wavemend.inpaint(CAMERA, mask, method=method)
    assert CAMERA.min() - 30 < image.min() and image.max() < CAMERA.max() + 30


@pytest.mark.parametrize(
    ("method", "regularizer"),
    [
        ("haar-shrinkage", "tv"),
        ("haar-shrinkage", "frame-l1"),
        ("decomposition", "framelet-shrinkage"),
        ("decomposition", "eed"),
    ],
)
def test_shrinkages_combine_with_other_components(method, regularizer):
    problem = DamageRecipe(pixels=0.4).apply(CAMERA)
    start = wavemend.solve(problem, "haar-shrinkage", max_iterations=1).image
    image = wavemend.solve(problem, method, regularizer=regularizer).image
    assert psnr(CAMERA, image) > psnr(CAMERA, start) + 1
