import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import wavemend
from wavemend.core import kernels
from wavemend.core.holes import hole_width
from wavemend.plugin import (
    Options,
    Regularizer,
    ScaledProblem,
    Solver,
    option,
    register,
    unregister,
)


@pytest.fixture
def stack():
    random = np.random.default_rng(0)
    return wavemend.Problem.from_pixels(random.random((3, 40, 50)), random.random((40, 50)) < 0.4)


@pytest.fixture
def method():
    made = []

    def make(steps):
        made.append(
            register(
                type(
                    "Trial",
                    (Solver,),
                    {"name": "trial", "iterate": lambda self, problem, _: steps(problem)},
                )
            )
        )
        return "trial"

    yield make
    unregister(made[-1])


def test_tolerance_zero_runs_every_iteration(stack):
    result = wavemend.solve(stack, "apdhg", max_iterations=7, tolerance=0)
    assert [step.iteration for step in result.history] == list(range(1, 8)) * 3
    assert not result.converged
    assert wavemend.solve(stack, "apdhg", tolerance=1e-2).converged


@pytest.mark.parametrize("name", ["auto", "apdhg"])
def test_progress_rises_to_one_and_shows_the_image(stack, name):
    seen = []
    result = wavemend.solve(stack, name, progress=lambda p: seen.append((p.fraction, p.image())))
    fractions = [fraction for fraction, _ in seen]
    assert fractions == sorted(fractions)
    assert fractions[0] < fractions[-1] == 1
    np.testing.assert_array_equal(seen[-1][1], result.image)


def test_cancelling_stops_every_plane(stack):
    cancel, calls = threading.Event(), []
    with pytest.raises(wavemend.Cancelled):
        wavemend.solve(
            stack, "apdhg", cancel=cancel, progress=lambda p: (calls.append(p), cancel.set())
        )
    assert len(calls) <= 3


def test_an_error_in_one_plane_reaches_the_caller(stack, method):
    def steps(problem):
        yield problem.start()
        raise KeyError("from the solver")

    with pytest.raises(KeyError, match="from the solver"):
        wavemend.solve(stack, method(steps))


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda problem: iter([problem.start() * np.nan]), "diverged"),
        (lambda problem: iter([problem.start()[0]]), "shape"),
        (lambda problem: iter([]), "no image"),
    ],
)
def test_a_solver_that_returns_no_picture_fails(stack, method, steps, message):
    with pytest.raises(wavemend.SolverError, match=message):
        wavemend.solve(stack, method(steps))


def test_known_pixels_are_kept_whatever_the_solver_does(stack, method):
    image = wavemend.solve(stack, method(lambda problem: iter([problem.start() + 1]))).image
    np.testing.assert_array_equal(image[~stack.lost], stack.samples[~stack.lost])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "biharmonic"}, "cannot fill lost coefficients.*apdhg"),
        ({"method": "pdhg"}, "orthogonal"),
        ({"method": "apdhg", "regularizer": "patch-groups"}, "Regularizers that fit: .*tv"),
        ({"method": "apdhg", "max_iteration": 3}, "Did you mean 'max_iterations'"),
        ({"max_iterations": 0}, "at least 1"),
        ({"effort": "most"}, "'fast', 'balanced', 'best'"),
        ({"transform": "framelet"}, "redundant"),
    ],
)
def test_a_mismatch_is_refused_with_what_fits(options, message):
    with pytest.raises(wavemend.InputError, match=message):
        wavemend.inpaint_coefficients(np.ones((16, 16)), np.eye(16), **options)


def test_known_coefficients_are_kept_in_double_precision():
    random = np.random.default_rng(0)
    transform, lost = wavemend.get_transform("cdf97"), random.random((37, 51)) < 0.3
    coefficients = transform.forward(random.random((37, 51)) + 1000)
    image = wavemend.inpaint_coefficients(coefficients, lost)
    np.testing.assert_allclose(transform.forward(image)[~lost], coefficients[~lost], atol=1e-8)


def test_elementwise_kernels_equal_numpy():
    x, y = np.random.default_rng(0).standard_normal((2, 101), np.float32)
    pulled, previous = x.copy(), y.copy()
    kernels.pull_into(pulled, y - 0.5, y + 0.5, np.float32(0.25))
    nearest = x.clip(y - 0.5, y + 0.5)
    np.testing.assert_allclose(pulled, nearest + 0.25 * (x - nearest), atol=1e-6)
    assert kernels.track_change(x, previous) == pytest.approx(np.sum((x - y) ** 2), rel=1e-5)
    for target in range(3):
        arrays = [x.copy(), y.copy(), np.empty_like(x)]
        kernels.add_scaled(arrays[0], 2, arrays[1], arrays[target])
        np.testing.assert_allclose(arrays[target], x + 2 * y, atol=1e-6)


@pytest.mark.parametrize(
    ("box", "width"), [(np.s_[:, 5, 5], 1), (np.s_[:, 4:20, 4:20], 16), (np.s_[9], 1)]
)
def test_hole_width_is_the_narrowest_extent(box, width):
    lost = np.zeros((1, 30, 30, 30), bool)
    lost[0][box] = True
    problem = ScaledProblem(data=np.zeros(lost.shape, np.float32), lost=lost, spacing=(1, 1, 1))
    assert hole_width([problem]) == pytest.approx(width, abs=0.5)


def run_python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.strip()


def test_two_threads_may_call_at_once_under_workqueue():
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np, wavemend
image, lost = np.random.default_rng(0).random((2, 64, 64))
def fill(_):
    methods = "auto", "apdhg", "split-bregman"
    return [wavemend.inpaint(image, lost < 0.3, method=method) for method in methods]
print(np.array_equal(*ThreadPoolExecutor(2).map(fill, range(2))))
"""
    assert run_python(code, NUMBA_THREADING_LAYER="workqueue") == "True"


def test_importing_loads_nothing_heavy():
    code = "import sys, wavemend; print({'numba', 'dask', 'qtpy', 'PyQt6'} & set(sys.modules))"
    assert run_python(code) == "set()"


def test_a_regularizer_keeps_an_option_that_is_named_like_a_common_one(stack):
    class Begun(Regularizer):
        name = "begun"

        class Options(Options):
            start: float = option(0.0, "A level.")

        def prox(self, image, weight):
            return np.full_like(image, self.options.start)

    class Once(Solver):
        name, regularizer = "once", "begun"

        def iterate(self, problem, regularizer):
            yield regularizer.prox(problem.data, 1)

    register(Begun)
    register(Once)
    try:
        low, high = (wavemend.solve(stack, "once", start=level) for level in (0.1, 0.9))
    finally:
        unregister(Once)
        unregister(Begun)
    assert high.settings["start"] == 0.9 and (high.image > low.image)[stack.lost].all()
