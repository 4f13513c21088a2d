"""Each solver against cvxpy's minimum of the same convex model."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from skimage import data

from wavemend.core.registry import registry
from wavemend.plugin import ScaledProblem, get_transform, run_method

pytestmark = pytest.mark.filterwarnings("ignore:Option .* has no effect")

WEIGHT = 0.03
SOLVERS = {
    "pdhg": ("pdhg", {}),
    "apdhg": ("apdhg", {}),
    "apdhg uniform": ("apdhg", {"level_growth": 1}),
    "apdhg multiplier": ("apdhg", {"penalty": 30}),
    "sbb": ("sbb", {}),
    "sbb fixed": ("sbb", {"barzilai_borwein": False}),
    "predictor-corrector": ("predictor-corrector", {}),
    "predictor-corrector uniform": ("predictor-corrector", {"level_growth": 1}),
    "optimization-transfer": ("optimization-transfer", {"max_iterations": 1200}),
    "decomposition": ("decomposition", {}),
    "decomposition as printed": ("decomposition", {"as_printed": True}),
    # Its image can stand still for a while as the Bregman variable builds up.
    "bos": ("bos", {"max_iterations": 150, "tolerance": 0}),
}
ORTHOGONAL_ONLY = {"pdhg", "optimization-transfer", "decomposition as printed"}


@cache
def problem_of(transform, kind):
    random = np.random.default_rng(1)
    if transform in ("db2", "undecimated-haar"):
        image = data.camera()[None, 100:196:8, 180:276:8] / 255
    else:
        image = np.moveaxis(data.astronaut()[60:132:8, 180:268:8, :2], -1, 0) / 255
    wavelet = transform and get_transform(transform, levels=2)
    samples = np.array(wavelet.forward(image) if wavelet else image, np.float32, order="C")
    lost, bounds = random.random(samples.shape) < (0.9 if samples.ndim == 4 else 0.35), None
    if kind == "intervals":
        width = 0.1 * (random.random(samples.shape) < 0.6).astype(np.float32)
        bounds = np.where(lost, -np.inf, samples - width), np.where(lost, np.inf, samples + width)
    noise = 0.05 if kind == "noisy" else 0.0
    known = np.where(lost, 0, samples)
    return ScaledProblem(data=known, lost=lost, transform=wavelet, noise=noise, bounds=bounds)


def matrix_of(linear_map, shape):
    units = np.eye(np.prod(shape), dtype=np.float32)
    return np.stack([linear_map(unit.reshape(shape)).ravel() for unit in units], 1).astype(float)


def gradient(image):
    return np.stack([np.diff(image, axis=a, append=image.take([-1], a)) for a in (1, 2)])


def minimum_of(problem, energy, u):
    samples, known = matrix_of(problem.forward, problem.shape) @ u, ~problem.lost.ravel()
    lower, upper = problem.lower.ravel()[known], problem.upper.ravel()[known]
    if problem.noise:
        misfit = cp.sum_squares(samples[known] - lower) / (2 * WEIGHT)
        return cp.Problem(cp.Minimize(energy + misfit)).solve("CLARABEL")
    limits = [samples[known] >= lower, samples[known] <= upper]
    return cp.Problem(cp.Minimize(energy), limits).solve("CLARABEL")


@cache
def tv_minimum(transform, kind, smoothing=0.0):
    problem = problem_of(transform, kind)
    u, pixels = cp.Variable(np.prod(problem.shape)), np.prod(problem.shape[1:])
    field = cp.reshape(matrix_of(gradient, problem.shape) @ u, (-1, pixels), order="C")
    field = cp.vstack([field, np.full((1, pixels), smoothing)])
    return minimum_of(problem, cp.sum(cp.norm(field, axis=0)), u)


def data_term(problem, image):
    misfit = problem.misfit(image)
    if problem.noise:
        return np.sum(misfit**2) / (2 * WEIGHT)
    assert np.abs(misfit).max() < 1e-3
    return 0


def tv_objective(problem, image, smoothing=0.0):
    lengths = np.sqrt((gradient(image) ** 2).sum(axis=(0, 1)) + smoothing**2)
    return lengths.sum() + data_term(problem, image)


def solve(problem, solver, **options):
    method, own = SOLVERS.get(solver, (solver, {}))
    weight = WEIGHT if problem.noise else None
    options = {"max_iterations": 700, "tolerance": 1e-6, "weight": weight, **own, **options}
    return run_method(problem, method, **options)


@pytest.mark.parametrize("kind", ["exact", "noisy", "intervals"])
@pytest.mark.parametrize(
    ("transform", "solver"),
    [
        (transform, solver)
        for transform in (None, "db2", "cdf97")
        for solver in SOLVERS
        if transform != "cdf97" or solver not in ORTHOGONAL_ONLY
    ],
)
def test_every_solver_reaches_the_minimum(transform, solver, kind):
    problem = problem_of(transform, kind)
    reached = tv_objective(problem, solve(problem, solver))
    # Optimization transfer closes in on exact data only as 1/iterations.
    slack = 2e-3 if solver == "optimization-transfer" and kind != "noisy" else 5e-4
    assert reached == pytest.approx(tv_minimum(transform, kind), rel=slack)


@pytest.mark.parametrize("kind", ["exact", "noisy"])
@pytest.mark.parametrize(
    "solver", ["apdhg", "predictor-corrector", "optimization-transfer", "decomposition", "bos"]
)
def test_the_minimum_is_reached_with_most_of_a_frame_lost(solver, kind):
    problem = problem_of("undecimated-haar", kind)
    reached = tv_objective(problem, solve(problem, solver, max_iterations=1500))
    assert reached == pytest.approx(tv_minimum("undecimated-haar", kind), rel=5e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_weight_selects_the_penalised_model_without_noise(solver):
    image = solve(problem_of("db2", "exact"), solver, weight=WEIGHT)
    reached = tv_objective(problem_of("db2", "noisy"), image)
    assert reached == pytest.approx(tv_minimum("db2", "noisy"), rel=5e-4)


@pytest.mark.parametrize(("kind", "penalty"), [("exact", None), ("exact", 30), ("noisy", None)])
@pytest.mark.parametrize("extrapolation", [-1, -0.5, 0, 1])
def test_the_correction_makes_any_extrapolation_converge(extrapolation, kind, penalty):
    problem = problem_of("cdf97", kind)
    options = {"extrapolation": extrapolation, "correction": True, "penalty": penalty}
    reached = tv_objective(problem, solve(problem, "apdhg", **options))
    assert reached == pytest.approx(tv_minimum("cdf97", kind), rel=5e-4)


def test_negative_extrapolation_is_corrected_unless_told_otherwise():
    problem, least = problem_of("db2", "exact"), tv_minimum("db2", "exact")
    corrected = solve(problem, "pdhg", extrapolation=-1)
    plain = solve(problem, "pdhg", extrapolation=-1, correction=False)
    assert tv_objective(problem, corrected) < 1.001 * least < 0.99 * tv_objective(problem, plain)


@pytest.mark.parametrize("solver", ["optimization-transfer", "decomposition as printed"])
def test_a_near_projection_ends_near_the_minimum_but_not_at_it(solver):
    problem = problem_of("cdf97", "exact")
    assert (
        1.002 < tv_objective(problem, solve(problem, solver)) / tv_minimum("cdf97", "exact") < 1.1
    )


@pytest.mark.parametrize("kind", ["exact", "noisy", "intervals"])
@pytest.mark.parametrize("transform", [None, "cdf97"])
def test_gradient_descent_reaches_the_minimum_of_the_smoothed_model(transform, kind):
    problem = problem_of(transform, kind)
    reached = tv_objective(problem, solve(problem, "gradient-descent", smoothing=0.1), 0.1)
    assert reached == pytest.approx(tv_minimum(transform, kind, 0.1), rel=1e-4)


@pytest.mark.parametrize("solver", ["apdhg", "sbb", "predictor-corrector", "decomposition", "bos"])
def test_nltv_on_a_fixed_graph_reaches_its_minimum(solver):
    problem = problem_of("cdf97", "exact")
    nltv = registry().get("regularizer", "nltv")(problem)

    def differences(image):
        field = nltv.new_dual()
        nltv.apply(image, field)
        return field.swapaxes(1, 2)

    u = cp.Variable(problem.data.size)
    field = matrix_of(differences, problem.shape) @ u
    groups = cp.reshape(field, (-1, problem.data[0].size), order="C")
    minimum = minimum_of(problem, cp.sum(cp.norm(groups, axis=0)), u)
    image = solve(problem, solver, regularizer="nltv", rebuilds=0)
    assert nltv.value(image) + data_term(problem, image) == pytest.approx(minimum, rel=2e-3)


def test_solvers_agree_on_the_minimum_of_a_frame_norm():
    problem = problem_of("cdf97", "noisy")
    frame = registry().get("regularizer", "frame-l1")(problem)
    images = [
        solve(problem, solver, regularizer="frame-l1")
        for solver in ("apdhg", "sbb", "predictor-corrector", "decomposition", "bos")
    ]
    values = [frame.value(image) + data_term(problem, image) for image in images]
    assert max(values) < 1.002 * min(values)
