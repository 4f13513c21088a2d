"""The kernels against NumPy, and the first iterates against the papers' equations."""

import itertools

import numpy as np
import pytest
import scipy.linalg

from wavemend.plugin import ScaledProblem, descend, get_transform, run_method
from wavemend_plugins.approximated_pdhg import kernels as pdhg_kernels
from wavemend_plugins.predictor_corrector.kernels import soften

STEPS = 6


def arrays(count, shape=(2, 37)):
    return np.random.default_rng(0).standard_normal((count, *shape)).astype(np.float32)


def limits(shape=(2, 37)):
    kind = np.arange(np.prod(shape)).reshape(shape) % 3
    return np.float32([-np.inf, 0.2, -0.5])[kind], np.float32([np.inf, 0.2, 0.4])[kind]


def excess(values, lower, upper):
    return values - np.clip(values, lower, upper)


@pytest.mark.parametrize("weight", [0, 0.3])
def test_both_descents(weight):
    (x, new, old), steps = arrays(3), np.linspace(0.1, 1, 37, dtype=np.float32)
    moved = x - steps * (1.5 * new - 0.5 * old)
    expected = moved - excess(moved, *limits()) * steps / (steps + weight)
    completed = x.copy()
    pdhg_kernels.descend(x, new, old, steps, np.float32(0.5), *limits(), np.float32(weight))
    problem = ScaledProblem(data=old, lost=np.isinf(limits()[0]), bounds=limits())
    descend(problem, completed, 1.5 * new - 0.5 * old, steps, 1 / weight if weight else np.inf)
    np.testing.assert_allclose(x, expected, atol=1e-5)
    np.testing.assert_allclose(completed, expected, atol=1e-5)


def test_update_residual_and_curvature():
    samples, bregman, residual, move = arrays(4, (41,))
    box = limits((41,))
    carried = 0.7 * excess(samples + bregman, *box)
    pdhg_kernels.update_residual(samples, *box, np.float32(0.7), residual, bregman)
    np.testing.assert_allclose(bregman, carried, atol=1e-5)
    np.testing.assert_allclose(residual, excess(samples + carried, *box), atol=1e-5)
    lost = np.isinf(box[0])
    expected = np.sum((samples - bregman)[~lost] ** 2) / np.sum(move**2)
    assert pdhg_kernels.curvature(samples, bregman, lost, move) == pytest.approx(expected, rel=1e-5)


def test_soften():
    field = arrays(1)[0]
    field[0, :5] = field[1, 3:7] = 0
    length = np.hypot(*field)
    directions = field / np.maximum(length, 1e-9)
    soften(directions.ravel(), field.ravel(), np.float32(0.5))
    np.testing.assert_allclose(directions, field / np.hypot(length, 0.5), atol=1e-5)


class Model:
    """A small problem as the papers write it: dense A, D and S, and the data f."""

    def __init__(self, transform, noise):
        random, wavelet = np.random.default_rng(2), get_transform(transform, levels=2)
        self.A = wavelet.forward(np.eye(64).reshape(64, 8, 8)).reshape(64, 64).T
        line = np.eye(8, k=1) - np.diag([1] * 7 + [0])
        self.D = np.vstack([np.kron(np.eye(8), line), np.kron(line, np.eye(8))])
        self.S = random.random(64) < 0.6
        self.f = self.S * (self.A @ random.random(64))
        self.problem = ScaledProblem(
            data=self.f.reshape(1, 8, 8).astype(np.float32),
            lost=~self.S.reshape(1, 8, 8),
            transform=wavelet,
            noise=noise,
        )
        self.start = self.problem.start().ravel().astype(float)

    def project(self, p):
        return p / np.tile(np.maximum(np.hypot(p[:64], p[64:]), 1), 2)

    def denoise(self, image, weight):
        p = np.zeros(128)
        for _ in range(2000):
            p = self.project(p + self.D @ (image - weight * self.D.T @ p) / (5 * weight))
        return image - weight * self.D.T @ p

    def check(self, expected, method, steps=STEPS, **options):
        found = run_method(self.problem, method, max_iterations=steps, tolerance=0, **options)
        np.testing.assert_allclose(found.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("method", "transform", "noise", "options"),
    [
        ("pdhg", "db2", 0.1, {}),
        ("apdhg", "cdf97", 0.1, {"level_growth": 1}),
        ("apdhg", "cdf97", 0, {"level_growth": 1, "penalty": 10}),
    ],
)
def test_ye_and_zhou_19_to_23(method, transform, noise, options):
    m, alpha, sigma, tau, theta = Model(transform, noise), 0.1, 0.5, 12.0, 0.8
    u, p, multiplier, Q = m.start, np.zeros(128), np.zeros(64), m.A.T @ m.A
    As = m.S[:, None] * m.A
    for _ in range(STEPS):
        p, before = m.project(p + tau * alpha * m.D @ u), p
        right = Q @ u - alpha * sigma * m.D.T @ (p + theta * (p - before))
        u = np.linalg.solve(Q + sigma * As.T @ As, right + sigma * As.T @ (m.f + multiplier))
        multiplier -= 0 if noise else As @ u - m.f
    steps = {"primal_step": alpha * sigma, "dual_step": alpha * tau, "extrapolation": theta}
    m.check(u, method, weight=alpha if noise else None, **steps, **options)


def test_ye_and_zhou_41_to_43():
    m, alpha, sigma, tau, theta = Model("cdf97", 0), 0.1, 0.5, 12.0, -0.6
    As, Q = m.S[:, None] * m.A, m.A.T @ m.A
    W = scipy.linalg.block_diag(np.eye(128) / tau, Q / sigma, np.eye(64))
    M = W.copy()
    M[:128, 128:192], M[128:192, :128] = alpha * m.D, alpha * theta * m.D.T
    z = np.concatenate([np.zeros(128), m.start, np.zeros(64)])
    for _ in range(STEPS):
        before, u, multiplier = np.split(z, [128, 192])
        p = m.project(before + tau * alpha * m.D @ u)
        right = Q @ u - alpha * sigma * m.D.T @ (p + theta * (p - before))
        u = np.linalg.solve(Q + sigma * As.T @ As, right + sigma * As.T @ (m.f + multiplier))
        move = z - np.concatenate([p, u, multiplier - (As @ u - m.f)])
        direction = np.linalg.solve(W, M @ move)
        z = z - (move @ M @ move) / (direction @ W @ direction) * direction
    steps = {"primal_step": alpha * sigma, "dual_step": alpha * tau, "extrapolation": theta}
    m.check(u, "apdhg", penalty=1 / alpha, level_growth=1, **steps)


@pytest.mark.parametrize("barzilai_borwein", [True, False])
def test_ye_and_zhou_44_and_45(barzilai_borwein):
    m, rho, fidelity, delta = Model("db2", 0.1), 2.0, 5.0, 1.0
    u, b, As = m.start, np.zeros(128), m.S[:, None] * m.A
    for _ in range(STEPS):
        w = m.D @ u + b - m.project(rho * (m.D @ u + b)) / rho
        right = rho * m.D.T @ (w - b) + fidelity * (delta * u - As.T @ (As @ u - m.f))
        u, before = np.linalg.solve(rho * m.D.T @ m.D + fidelity * delta * np.eye(64), right), u
        b -= w - m.D @ u
        if barzilai_borwein:
            delta = max(np.sum((As @ (u - before)) ** 2) / np.sum((u - before) ** 2), 0.3)
    options = {"coupling": rho, "inner_iterations": 150, "barzilai_borwein": barzilai_borwein}
    m.check(u, "sbb", weight=1 / fidelity, **options)


def test_wen_chan_and_yip_14_to_16():
    m, weight, tau, s = Model("db2", 0.1), 0.1, 2.0, 10.0
    f, p = m.start, np.zeros(128)
    for _ in range(STEPS):
        half = m.project(p - s * weight * m.D @ f)
        f = m.A.T @ ((tau * m.A @ f + m.f + weight * m.A @ m.D.T @ half) / (m.S + tau))
        p = m.project(p - s * weight * m.D @ f)
    steps = {"primal_step": weight / tau, "dual_step": s * weight, "level_growth": 1}
    m.check(f, "predictor-corrector", weight=weight, **steps)


def test_wen_chan_and_yip_3_and_4():
    m, weight, tau = Model("db2", 0.1), 0.05, 0.5
    f = m.start
    for _ in range(3):
        f = m.denoise(m.A.T @ ((m.f + tau * m.A @ f) / (m.S + tau)), weight / (1 + tau))
    m.check(f, "optimization-transfer", 3, weight=weight, coupling=tau, inner_iterations=2000)


def test_chen_and_cheng_algorithm_1():
    m, penalty = Model("cdf97", 0), 30.0
    f, b, f0 = m.start, np.zeros(64), np.linalg.solve(m.A, m.f)
    for _ in range(4):
        completed = f0 + np.linalg.solve(m.A, ~m.S * (m.A @ (f - f0 - b)))
        f = m.denoise(b + completed, 1 / penalty)
        b += completed - f
    m.check(completed, "decomposition", 3, penalty=penalty, as_printed=True, inner_iterations=2000)


def test_chen_and_cheng_2_5_and_2_6():
    m, mu, delta = Model("cdf97", 0), 0.05, 0.5
    f, beta, As = m.start, m.f.copy(), m.S[:, None] * m.A
    for _, inner in itertools.product(range(2), range(2)):
        f = m.denoise(f - delta * As.T @ (As @ f - beta), delta * mu)
        beta += inner * (m.f - As @ f)
    m.check(f, "bos", 2, penalty=1 / mu, step=delta, splitting_steps=2, inner_iterations=2000)
