"""The checks for transforms, regularizers and solvers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import minimize

from wavemend.core.iteration import iterations
from wavemend.core.method import Method, Traits, choose_method
from wavemend.core.problem import Problem
from wavemend.core.registry import get_transform, registry
from wavemend.core.regularizer import NormRegularizer, Regularizer
from wavemend.core.scale import Scale
from wavemend.core.scaled import ScaledProblem
from wavemend.core.solver import Solver
from wavemend.core.threads import thread_limit
from wavemend.core.transform import Transform
from wavemend.testing.requirements import checking, declared, require
from wavemend.validation.stage import settle

_WEIGHT = 0.1
# The root mean square by which a solver may miss exact samples, on the 0..1 scale. Some meet them
# only in the limit.
_SLACK = 0.01


def check_transform(transform: type[Transform] | str, **options: Any) -> None:
    """Check a transform on even, odd and thin images, in float64 and float32.

    Its four maps must be deterministic and finite and leave their input alone. `inverse` must undo
    `forward`, the adjoints must be their transposes, and each coefficient must be in one band.
    """
    cls = declared("transform", transform)
    instance = cls(**options)
    random = np.random.default_rng(0)
    for shape in ((16, 24), (21, 13), (1, 9)):
        with checking(cls, f"on shape {shape}"):
            image = random.standard_normal(shape)
            other = random.standard_normal(instance.coefficient_shape(shape))
            coefficients = _repeatable("forward", instance.forward, image)
            dual = _repeatable("inverse_adjoint", instance.inverse_adjoint, image)
            synthesis = _repeatable("inverse", instance.inverse, other)
            adjoint = _repeatable("adjoint", instance.adjoint, other)
            _agree(instance.inverse(coefficients), image, 1e-7, "inverse does not undo forward")
            _transposes(image, coefficients, other, adjoint, 1e-8, "adjoint", "forward")
            _transposes(other, synthesis, image, dual, 1e-8, "inverse_adjoint", "inverse")
            if instance.tight:
                _agree(adjoint, synthesis, 1e-7, "it is declared tight, but adjoint is not inverse")
            single = instance.forward(image.astype(np.float32))
            _agree(single, coefficients, 1e-4, "float32 and float64 give different coefficients")
            covered = np.zeros(other.shape, int)
            for band in instance.bands(shape):
                covered[band.region] += 1
            require((covered == 1).all(), "bands must cover every coefficient exactly once")
            require(instance.bands(shape)[0].name == "LL", "the first band must be 'LL'")


def check_regularizer(regularizer: type[Regularizer] | str, **options: Any) -> None:
    """Check a regularizer on small grey and colour images, in each of its ``dimensions``.

    `prox` and `proximal_map` must be deterministic and finite and leave their input alone. If
    there is a method ``value(image)``, no search may find a better minimiser than `prox`. A
    `NormRegularizer`'s operator, adjoint, bound, projection, ascent and value must fit together.
    """
    cls = declared("regularizer", regularizer)
    settings = cls.Options(**options)
    for rank in cls.dimensions:
        for shape in ((1, 5, 13, 10), (3, 3, 9, 11)):
            _check_steps(cls, settings, _whole((shape[0], *shape[-rank:])))
        if hasattr(cls, "value"):
            problem = _whole((2, *(2, 3, 3)[-rank:]))
            with checking(cls, f"on shape {problem.shape}"):
                _check_minimiser(cls(problem, settings), problem.start())


def check_solver(solver: type[Solver] | str, **options: Any) -> None:
    """Check a solver on each kind of damage that it declares: grey, colour, exact and noisy.

    Its last iterate must be finite, the same on every run and for any number of threads, and
    nearer the truth than a flat fill. It must keep exact samples, and leave the problem alone.
    """
    cls = declared("solver", solver)
    with _registered(cls):
        for truth, problem in _problems(cls):
            traits = Traits.of(problem)
            kind = "noisy" if problem.noise else "exact"
            with checking(cls, f"on {kind} {traits.domain} of shape {truth.shape}"):
                _check_run(choose_method(cls.name, options, traits), truth, problem)


def _agree(actual: Any, expected: Any, tolerance: float, message: str) -> None:
    error = float(np.abs(np.subtract(actual, expected)).max() / (np.abs(expected).max() or 1))
    require(error <= tolerance, f"{message} (relative error {error:.2g})")


def _transposes(
    x: np.ndarray, ax: np.ndarray, y: np.ndarray, aty: np.ndarray, tolerance: float, *names: str
) -> None:
    left, right = np.sum(ax * y, dtype=float), np.sum(x * aty, dtype=float)
    require(
        abs(left - right) <= tolerance * np.linalg.norm(ax) * np.linalg.norm(y),
        f"{names[0]} is not the transpose of {names[1]} (products {left:.6g} and {right:.6g})",
    )


def _repeatable(name: str, function: Any, array: np.ndarray) -> np.ndarray:
    """Return ``function(array)`` once it proves finite, deterministic and harmless."""
    given = array.copy()
    first = np.array(function(given))
    require(np.array_equal(given, array), f"{name} changes its input")
    require(np.isfinite(first).all(), f"{name} gives values that are not finite")
    require(np.array_equal(first, function(given)), f"{name} is not deterministic")
    return first


@contextmanager
def _registered(cls: type[Solver]) -> Iterator[None]:
    if registry().components("solver").get(cls.name) is cls:
        yield
        return
    with checking(cls, "in its declaration"):
        registry().add(cls)
    try:
        yield
    finally:
        registry().remove(cls)


def _scene(shape: tuple[int, ...]) -> np.ndarray:
    """Return (channels, *spatial) with shading and an edge, within 0..1."""
    channel, *_, y, x = np.indices(shape) / np.reshape(shape, (-1,) + (1,) * len(shape))
    return 0.3 + 0.25 * np.sin(5 * x + 3 * y + channel) + 0.4 * (x + 0.3 * y > 0.6)


def _whole(shape: tuple[int, ...]) -> ScaledProblem:
    data = _scene(shape) + np.random.default_rng(0).normal(0, 0.1, shape)
    spacing = (1.0,) * (len(shape) - 1)
    return ScaledProblem(data=data.astype(np.float32), lost=np.zeros(shape, bool), spacing=spacing)


def _written(function: Any, shape: tuple[int, ...]) -> Any:
    """Turn a function that writes into ``out`` into one that returns it."""

    def call(array: np.ndarray) -> np.ndarray:
        out = np.full(shape, np.nan, np.float32)
        function(array, out)
        return out

    return call


def _check_steps(cls: type[Regularizer], options: Any, problem: ScaledProblem) -> None:
    def mapped(image: np.ndarray, out: np.ndarray) -> None:
        cls(problem, options).proximal_map(5)(image, _WEIGHT, out)

    with checking(cls, f"on shape {problem.shape}"):
        image, prior = problem.start(), cls(problem, options)
        if isinstance(prior, NormRegularizer):
            _check_norm(prior, image)
        step = _repeatable("prox", lambda x: cls(problem, options).prox(x, _WEIGHT), image)
        require(step.shape == image.shape, f"prox returns shape {step.shape}")
        _repeatable("proximal_map", _written(mapped, image.shape), image)


def _check_norm(prior: NormRegularizer, image: np.ndarray) -> None:
    apply, adjoint = _written(prior.apply, prior.dual_shape), _written(prior.adjoint, image.shape)

    def projected(dual: np.ndarray) -> np.ndarray:
        dual = dual.copy()
        prior.project(dual)
        return dual

    random = np.random.default_rng(1)
    vector = random.standard_normal(image.shape, np.float32)
    applied = _repeatable("apply", apply, vector)
    # Entries that K never fills are left at 0, as they are in a solver.
    dual = random.standard_normal(prior.dual_shape, np.float32) * (applied != 0)
    pulled = _repeatable("adjoint", adjoint, dual)
    _transposes(vector, applied, dual, pulled, 1e-5, "adjoint", "apply")

    inside = projected(dual)
    _agree(projected(inside), inside, 1e-5, "project moves what it has already projected")
    expected = projected(inside + np.float32(0.7) * applied)
    prior.ascend(inside, vector, 0.7)
    _agree(inside, expected, 1e-4, "ascend is not project(dual + step·apply(image))")
    # A norm is the largest product with a point of its dual ball.
    largest = np.sum(projected(np.float32(1e5) * applied) * applied, dtype=float)
    _agree(prior.value(vector), largest, 1e-3, "value is not the norm that project belongs to")

    for _ in range(40):
        vector = adjoint(apply(vector / (np.linalg.norm(vector) or 1)))
    size = np.linalg.norm(vector)
    require(size <= 1.001 * prior.norm_squared, f"norm_squared must be at least {size:.4g}")


def _check_minimiser(prior: Any, image: np.ndarray) -> None:
    def objective(values: np.ndarray) -> float:
        candidate = np.ascontiguousarray(values, np.float32).reshape(image.shape)
        return float(np.sum((candidate - image) ** 2)) / 2 + _WEIGHT * prior.value(candidate)

    step = prior.prox(image, _WEIGHT)
    # A search along the axes sticks in a norm's corners, so it also gets other starts.
    starts = [step, image, *(prior.prox(image, factor * _WEIGHT) for factor in (0.5, 0.8, 1.25, 2))]
    start = min(starts, key=objective).ravel()
    best = minimize(objective, start, method="Powell", options={"maxfev": 2000}).fun
    require(
        objective(step) <= best + 2e-3 * abs(best),
        f"prox reaches {objective(step):.5g}, but brute force finds {best:.5g}",
    )


def _problems(cls: type[Solver]) -> Iterator[tuple[np.ndarray, Problem]]:
    """Yield images (channels, *spatial) with the damage that ``cls`` says it can repair."""
    random = np.random.default_rng(0)
    ranks = set(cls.dimensions)
    if cls.regularizer in registry().components("regularizer"):
        ranks &= set(registry().get("regularizer", cls.regularizer).dimensions)
    cases = [((1, 24, 32), 0.0), ((3, 21, 27), 0.0), ((1, 24, 32), 0.02), ((1, 7, 12, 13), 0.0)]
    for shape, noise in cases:
        if len(shape) - 1 not in ranks:
            continue
        truth, errors = _scene(shape), random.normal(0, noise, shape)
        lost = np.broadcast_to(random.random(shape[1:]) < 0.3, shape)
        common: dict[str, Any] = {"noise": noise, "channel_axis": 0}
        if "pixels" in cls.domains:
            axes = tuple(range(1, len(shape)))
            yield truth, Problem.from_pixels(truth + errors, lost, axes=axes, **common)
        if "coefficients" in cls.domains and len(shape) == 3:
            wavelet = get_transform("haar" if cls.orthogonal_only else "cdf97", levels=2)
            samples = wavelet.forward(truth) + errors
            yield truth, Problem.from_coefficients(samples, lost, transform=wavelet, **common)
        if "frames" in cls.domains and len(shape) == 3:
            frame = get_transform("undecimated-haar", levels=1)
            samples = random.normal(frame.forward(truth), noise)
            gone = random.random(samples.shape) < 0.3
            yield truth, Problem.from_coefficients(samples, gone, transform=frame, **common)


def _check_run(method: Method, truth: np.ndarray, problem: Problem) -> None:
    scale = Scale.measure([problem])
    clean, images = scale.apply(problem), []
    for threads in (1, 2):
        scaled = scale.apply(problem)
        with thread_limit(threads):
            plan = settle(scale, [scaled], method)
            *_, last = iterations(
                scaled, choose_method(plan.method, plan.options, Traits.of(scaled))
            )
        untouched = np.array_equal(scaled.data, clean.data) and (scaled.lost == clean.lost).all()
        require(untouched, "it writes to the problem's arrays")
        images.append(last.image)
    require(np.array_equal(images[0], images[1]), "it is not deterministic")
    if not problem.noise:
        misfit = _root_mean_square(clean.misfit(images[0]))
        require(misfit <= _SLACK, f"known samples are not kept (off by {misfit:.2g})")
    flat = clean.forward(np.full(clean.shape, 0.5, np.float32))
    flat_fill = clean.inverse(np.where(clean.lost, flat, clean.data))
    error, limit = (_root_mean_square(scale.undo(u) - truth) for u in (images[0], flat_fill))
    require(error < limit, f"its error {error:.2g} is no less than a flat fill's {limit:.2g}")


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
