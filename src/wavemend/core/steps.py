"""Step sizes: one for each level, the operator norms that bound them, and warnings."""

import warnings
from collections.abc import Callable

import numpy as np

from wavemend.core.component import Component
from wavemend.core.errors import WavemendWarning
from wavemend.core.jit import kernel
from wavemend.core.kernels import add_scaled, flat
from wavemend.core.notes import Note
from wavemend.core.options import option_specs
from wavemend.core.progress import check_cancelled
from wavemend.core.regularizer import NormRegularizer
from wavemend.core.scaled import ScaledProblem

_LANCZOS_STEPS = 14
# The Lanczos iteration approaches the largest eigenvalue from below.
_MARGIN = 1.06
_MOST_REMEMBERED = 1024
# The 9/7 has a condition number of 6 to 7 and the 5/3 of 14 to 18; bior3.9, at 31, fails.
_MOST_SKEW = 25.0

_norms: dict[tuple, float] = {}


def level_steps(problem: ScaledProblem, growth: float) -> np.ndarray:
    """Return a factor for each sample of a channel: 1 at the finest level, ×growth per level.

    The low-pass band counts as one level coarser than the coarsest details. Solvers step a frame's
    image, not its samples, so that has a factor of 1 for each pixel.
    """
    factors = np.ones(problem.shape[1:], np.float32)
    if problem.transform is not None and not problem.redundant:
        for band in problem.transform.bands(factors.shape):
            factors[band.region] = growth ** (band.level - (band.name != "LL"))
    return factors


def affordable_growth(problem: ScaledProblem, regularizer: NormRegularizer) -> float:
    """Return the growth for `level_steps`: 3, or 2 where that more than doubles the dual step.

    It is 3 for total variation and smooth wavelets. Haar's wavelet and regularizers that reach
    further feel the coarse levels more.
    """
    tripling, doubling = (regularizer_norm(problem, regularizer, growth) for growth in (3.0, 2.0))
    return 3.0 if tripling <= 2 * doubling else 2.0


def descend(
    problem: ScaledProblem,
    samples: np.ndarray,
    slope: np.ndarray,
    steps: np.ndarray,
    fidelity: float,
) -> None:
    """Take steps·slope off ``samples`` and `fit` them with strength steps·fidelity, in place.

    ``steps`` has an entry for each sample of a channel.
    """
    weight = np.float32(1 / fidelity)
    for x, change, lower, upper in zip(samples, slope, problem.lower, problem.upper, strict=True):
        _descend(flat(x), flat(change), flat(lower), flat(upper), flat(steps), weight)


@kernel(allocates=False)
def _descend(
    samples: np.ndarray,
    slope: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    steps: np.ndarray,
    weight: np.float32,
) -> None:
    for i in range(samples.size):
        value = samples[i] - steps[i] * slope[i]
        nearest = min(max(value, lower[i]), upper[i])
        samples[i] = nearest + (value - nearest) * (weight / (weight + steps[i]))


def balanced_step(regularizer: NormRegularizer) -> float:
    """Return the primal step that matches the dual step if samples must travel a distance of 1.

    It is 1/(‖K‖·r), where r is the radius of the dual ball per sample, so it allows for however
    a regularizer is scaled.
    """
    corner = np.full(regularizer.dual_shape, 1e6, np.float32)
    regularizer.project(corner)
    pixels = np.prod(regularizer.problem.shape)
    squared_radius = np.square(corner, out=corner).sum(dtype=float) / pixels
    return float(regularizer.norm_squared * squared_radius or 1) ** -0.5


def regularizer_norm(
    problem: ScaledProblem, regularizer: NormRegularizer, growth: float = 1.0
) -> float:
    """Return ‖K T⁻¹ S‖², where S² holds the `level_steps`: the norm of K as the samples feel it."""
    if problem.transform is None or problem.redundant or (problem.transform.tight and growth == 1):
        return regularizer.norm_squared
    if not regularizer.stationary:
        return _follow_norm(problem, regularizer, growth)
    kind, small = type(regularizer), _miniature(problem)
    key = (kind, repr(regularizer.options), growth)
    return _remembered(
        small, key, lambda: _measure(small, kind(small, regularizer.options), growth)
    )


def _follow_norm(problem: ScaledProblem, regularizer: NormRegularizer, growth: float) -> float:
    """Return the norm of a regularizer that adapts, measured at its 1st, 2nd, 4th, ... state.

    Between those it rises with the regularizer's own bound. Later states differ less and less.
    """
    bound, known = regularizer.norm_squared, regularizer._norms
    states, latest, measured_bound, norm = known.get(growth, (0, None, bound, 0.0))
    if bound != latest:
        states += 1
        if states.bit_count() == 1:
            measured_bound, norm = bound, _measure(problem, regularizer, growth)
        known[growth] = states, bound, measured_bound, norm
    return norm * max(bound / measured_bound, 1)


def _measure(problem: ScaledProblem, regularizer: NormRegularizer, growth: float) -> float:
    roots = np.sqrt(level_steps(problem, growth))
    image, dual = np.empty_like(problem.data), regularizer.new_dual()

    def normal(samples: np.ndarray, out: np.ndarray) -> None:
        regularizer.apply(problem.inverse(np.multiply(samples, roots, out=out), image), dual)
        regularizer.adjoint(dual, image)
        np.multiply(problem.inverse_adjoint(image, out), roots, out=out)

    return _largest_eigenvalue(normal, problem.shape) or regularizer.norm_squared


def transform_norm(problem: ScaledProblem) -> float:
    """Return ‖T‖²."""
    if problem.transform is None or problem.transform.tight:
        return 1.0
    small = _miniature(problem)

    def normal(image: np.ndarray, out: np.ndarray) -> None:
        small.adjoint(small.forward(image), out)

    return _remembered(small, (), lambda: _largest_eigenvalue(normal, small.shape))


def warn_of_bound(method: str, name: str, value: float, bound: str, limit: float) -> None:
    """Warn that option ``name`` breaks ``bound``, the inequality that puts it at ``limit``."""
    side = "below" if value >= limit else "above"
    text = "Method {method!r} may not converge with {name}={value:g}: its bound is {bound}."
    advice = "Keep {name} {side} {limit:.4g} here, or leave it to the default."
    fields = {"method": method, "name": name, "value": value, "bound": bound, "limit": limit}
    warnings.warn(Note("beyond-bound", text, advice, side=side, **fields), WavemendWarning, 2)


def warn_of_no_effect(component: Component, circumstance: str, *names: str) -> None:
    """Warn if any of these options was set, though it does nothing in this ``circumstance``."""
    specs = option_specs(type(component.options))
    for name in names:
        if not np.array_equal(getattr(component.options, name), specs[name].default):
            text = "Option {name} of {component!r} has no effect {when}."
            note = Note("no-effect", text, name=name, component=component.name, when=circumstance)
            warnings.warn(note, WavemendWarning, stacklevel=2)


def warn_of_near_projection(method: str, problem: ScaledProblem) -> None:
    """Warn if T is so far from orthogonal that `ScaledProblem.data_step` is a poor projection."""
    if problem.transform is None or problem.transform.tight:
        return
    small = _miniature(problem)

    def normal(samples: np.ndarray, out: np.ndarray) -> None:
        small.inverse_adjoint(small.inverse(samples), out)

    inverse_norm = _remembered(
        small, ("inverse",), lambda: _largest_eigenvalue(normal, small.shape)
    )
    condition = (transform_norm(problem) * inverse_norm) ** 0.5
    if condition > _MOST_SKEW:
        note = Note(
            "skewed-wavelet",
            "Method {method!r} takes the wavelet for nearly orthogonal, but {wavelet!r} has "
            "condition number {condition:.3g}, so the result may be poor.",
            "Method 'apdhg' does not need that.",
            method=method,
            wavelet=problem.transform.name,
            condition=condition,
        )
        warnings.warn(note, WavemendWarning, stacklevel=2)


def _remembered(small: ScaledProblem, key: tuple, measure: Callable[[], float]) -> float:
    """Return ``measure()``, computed once for a miniature and a key."""
    key = (type(small.transform), repr(small.transform), small.shape, *key)
    norm = _norms.get(key)
    if norm is None:
        if len(_norms) >= _MOST_REMEMBERED:
            _norms.clear()
        norm = _norms[key] = measure()
    return norm


def _miniature(problem: ScaledProblem) -> ScaledProblem:
    """Return a small blank problem with the same levels, and the same edges at each level."""
    assert problem.transform is not None
    period = 2 ** problem.transform.bands(problem.shape[1:])[0].level
    least = max(4 * period, 64)
    shape = (1, *(min(length, least + length % period) for length in problem.shape[1:]))
    blank = np.zeros(shape, np.float32)
    return ScaledProblem(data=blank, lost=blank != 0, transform=problem.transform)


def _largest_eigenvalue(
    operator: Callable[[np.ndarray, np.ndarray], None], shape: tuple[int, ...]
) -> float:
    """Bound a symmetric operator by Lanczos' refinement of the power iteration."""
    vector = np.random.default_rng(0).random(shape, np.float32) - np.float32(0.5)
    previous, product = np.zeros_like(vector), np.empty_like(vector)
    matrix = np.zeros((_LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    length = _dot(vector, vector) ** 0.5
    for k in range(_LANCZOS_STEPS):
        check_cancelled()
        vector /= np.float32(length)
        operator(vector, product)
        matrix[k, k] = _dot(vector, product)
        add_scaled(product, -matrix[k, k], vector, product)
        add_scaled(product, -length, previous, product)
        length = _dot(product, product) ** 0.5
        if length <= 1e-4 * matrix.max() or k == _LANCZOS_STEPS - 1:
            break
        matrix[k + 1, k] = length
        previous, vector, product = vector, product, previous
    return _MARGIN * float(np.linalg.eigvalsh(matrix)[-1])


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    # BLAS would split the sum by its number of threads, and so round differently.
    return float(np.einsum("cyx,cyx->y", a, b).sum(dtype=float))
