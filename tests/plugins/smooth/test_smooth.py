from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import wavemend
from wavemend.plugin import ScaledProblem, run_method

ORDERS = [("harmonic", 1), ("biharmonic", 2)]


def energy_matrix(shape, spacing, order):
    def line(n, step):
        difference = sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)
        return difference.T @ difference / step**2

    lines = [line(n, step) for n, step in zip(shape, spacing, strict=True)]
    laplacian = reduce(sparse.kronsum, lines[::-1]).tocsr()
    return laplacian @ laplacian if order == 2 else laplacian


def damaged(shape, share=0.2):
    rng = np.random.default_rng(0)
    lost = rng.random(shape) < share
    lost[tuple(slice(0, 2 * n // 3) for n in shape)] = lost.flat[-1] = True
    return rng.random(shape), lost


@pytest.mark.parametrize(("method", "order"), ORDERS)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((45, 61), (1, 1)), ((30, 31), (1, 2)), ((9, 18, 21), (3, 1, 1))]
)
@pytest.mark.parametrize("share", [0.2, 0.003])
def test_equals_a_direct_solve(method, order, shape, spacing, share):
    image, lost = damaged(shape, share)
    matrix, free = energy_matrix(shape, spacing, order), lost.ravel()
    expected = spsolve(matrix[free][:, free], -matrix[free][:, ~free] @ image[~lost])
    axes = range(len(shape))
    filled = wavemend.inpaint(
        image, lost, method=method, axes=axes, spacing=spacing, tolerance=1e-7
    )
    np.testing.assert_allclose(filled[lost], expected, atol=1e-4)


@pytest.mark.parametrize(("method", "order"), ORDERS)
def test_noisy_data_equals_a_direct_solve(method, order):
    image, lost = damaged((33, 40))
    known = sparse.diags((~lost).ravel().astype(float))
    matrix = known + 0.7 * energy_matrix(image.shape, (1, 1), order)
    expected = spsolve(matrix.tocsr(), known @ image.ravel())
    filled = wavemend.inpaint(image, lost, method=method, noise=0.1, weight=0.7, tolerance=1e-7)
    np.testing.assert_allclose(filled.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("method", ["harmonic", "biharmonic"])
def test_the_default_weight_removes_noise(method):
    y, x = np.mgrid[:64, :64]
    clean = np.sin(x / 7) * np.cos(y / 9)
    noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    restored = wavemend.inpaint(noisy, (x + y) % 5 == 0, method=method, noise=0.1)
    assert np.std(restored - clean) < 0.05


def test_tension_adds_the_harmonic_energy():
    image, lost = damaged((33, 40))
    matrix = energy_matrix(image.shape, (1, 1), 2) + 0.3 * energy_matrix(image.shape, (1, 1), 1)
    filled = wavemend.inpaint(image, lost, method="biharmonic", tension=0.3, tolerance=1e-7)
    np.testing.assert_allclose((matrix @ filled.ravel())[lost.ravel()], 0, atol=1e-4)


def test_a_wide_hole_converges_in_few_iterations():
    y, x = np.mgrid[:300, :300] / 300
    cubic = x**3 - y * x**2 + y**2
    lost = np.zeros(cubic.shape, bool)
    lost[20:280, 20:280] = True
    result = wavemend.solve(wavemend.Problem.from_pixels(cubic, lost), "biharmonic")
    assert result.converged
    assert len(result.history) < 40
    np.testing.assert_allclose(result.image, cubic, atol=5e-3)


@pytest.mark.parametrize(("method", "order"), ORDERS)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((45, 61), (1, 2)), ((1, 70), (1, 1)), ((9, 18, 21), (3, 1, 1))]
)
def test_small_holes_are_solved_exactly_in_one_iteration(method, order, shape, spacing):
    rng = np.random.default_rng(0)
    image, lost = rng.random(shape), rng.random(shape) < 0.3 ** (len(shape) + 1)
    lost[..., :1, :3] = lost.flat[-1] = True
    matrix, free = energy_matrix(shape, spacing, order), lost.ravel()
    expected = spsolve(matrix[free][:, free], -matrix[free][:, ~free] @ image[~lost])
    problem = wavemend.Problem.from_pixels(image, lost, axes=range(len(shape)), spacing=spacing)
    result = wavemend.solve(problem, method, max_iterations=1)
    assert result.converged
    np.testing.assert_allclose(result.image[lost], expected, atol=1e-6)


def test_denoising_only_near_the_wanted_pixels_gives_nearly_their_values():
    y, x = np.mgrid[:60, :60]
    image = (np.sin(x / 7) + 0.1 * np.random.default_rng(0).standard_normal(x.shape))[None]
    lost = ((x % 25 == 9) & (y % 25 == 9))[None]
    problem = ScaledProblem(data=np.float32(image * ~lost), lost=lost, noise=0.1)
    whole = run_method(problem, "harmonic", weight=4.0)
    near = run_method(replace(problem, ignored=~lost), "harmonic", weight=4.0)
    exact = run_method(replace(problem, noise=0.0), "harmonic")
    assert np.linalg.norm((near - whole)[lost]) < 0.6 * np.linalg.norm((exact - whole)[lost])
    assert near[0, 22, 22] == problem.data[0, 22, 22]
