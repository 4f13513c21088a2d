import numpy as np
import pytest

import wavemend
from docs.make_reference import built_in
from wavemend import testing
from wavemend.core.registry import kind_of, registry
from wavemend.plugin import (
    NormRegularizer,
    Regularizer,
    Solver,
    SolverOptions,
    Transform,
    mallat_bands,
    register,
    unregister,
)

KINDS = ("transform", "regularizer", "solver")
BUILT_IN = [(k, name) for k in KINDS for name in registry().components(k) if built_in(k, name)]


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_every_built_in_component_conforms(kind, name):
    getattr(testing, f"check_{kind}")(name)


@pytest.mark.parametrize("frame", ["framelet", "undecimated-haar"])
def test_options_reach_the_component(frame):
    testing.check_regularizer("frame-l1", frame=frame, q=2)
    with pytest.raises(wavemend.InputError, match="q must be"):
        testing.check_regularizer("frame-l1", frame=frame, q=3)


class Sums(Transform):
    """Running sums along the rows."""

    name = "sums"
    reach = 1 << 20

    def bands(self, shape):
        return mallat_bands([shape])

    def forward_plane(self, image, out):
        out[:] = image.cumsum(axis=1)

    def inverse_plane(self, coefficients, out):
        out[:] = np.diff(coefficients, axis=1, prepend=0)

    def adjoint_plane(self, coefficients, out):
        out[:, ::-1] = coefficients[:, ::-1].cumsum(axis=1)

    def inverse_adjoint_plane(self, image, out):
        out[:] = -np.diff(image, axis=1, append=0)


class Lasso(NormRegularizer):
    """Twice the sum of the magnitudes."""

    name = "lasso"
    norm_squared = 4.0
    dual_shape = property(lambda self: self.problem.shape)

    def apply(self, image, out):
        out[:] = 2 * image

    adjoint = apply

    def project(self, dual):
        dual.clip(-1, 1, out=dual)

    def value(self, image):
        return 2 * float(np.abs(image).sum())


class Blur(Regularizer):
    """A mean with the two neighbours in the row."""

    name = "row-blur"

    def prox(self, image, weight):
        padded = np.pad(image, ((0, 0), (0, 0), (1, 1)), "edge")
        return (padded[..., 2:] + image + padded[..., :-2]) / 3


class Alternate(Solver):
    """Smooth, then put back what is known."""

    name = "alternate"
    regularizer = "haar-shrinkage"

    def iterate(self, problem, regularizer):
        image = problem.start()
        for _ in range(10):
            image = problem.data_step(regularizer.prox(image, 0.02))
            yield image


def broken(base, **changes):
    return type("Broken", (base,), {"__doc__": "A component with one fault.", **changes})


def yielding(function):
    return broken(Alternate, iterate=lambda self, problem, prior: iter([function(problem)]))


def jitter(array):
    return array + np.random.default_rng().normal(0, 1e-5, array.shape).astype(array.dtype)


def scribble(problem):
    problem.data[problem.lost] = 0.5
    return problem.start()


class Unexplained(SolverOptions):
    rate: float = 1.0


class Untyped(SolverOptions):
    rates: list = None


def test_sound_components_pass_and_are_not_left_registered():
    testing.check_transform(Sums)
    testing.check_regularizer(Lasso)
    testing.check_regularizer(Blur)
    testing.check_solver(Alternate)
    assert "alternate" not in registry().components("solver")


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (broken(Sums, inverse_plane=Sums.inverse_adjoint_plane), "inverse does not undo"),
        (broken(Sums, adjoint_plane=Sums.inverse_plane), "adjoint is not the transpose of forward"),
        (broken(Sums, inverse_adjoint_plane=Sums.forward_plane), "not the transpose of inverse"),
        (broken(Sums, adjoint_plane=Transform.adjoint_plane), "must define adjoint_plane"),
        (broken(Sums, tight=True), "declared tight"),
        (broken(Sums, bands=lambda self, shape: mallat_bands([(4, 4)])), "exactly once"),
        (broken(Sums, forward_plane=lambda self, x, out: x.fill(0)), "changes its input"),
        (broken(Lasso, adjoint=lambda self, dual, out: np.copyto(out, dual)), "transpose of apply"),
        (broken(Lasso, apply=lambda self, x, out: np.add(out, x, out=out)), "not finite"),
        (broken(Lasso, norm_squared=3.0), "at least 4"),
        (broken(Lasso, project=lambda self, dual: np.tanh(dual, out=dual)), "already projected"),
        (broken(Lasso, ascend=lambda self, dual, image, step: None), "ascend is not"),
        (broken(Lasso, value=lambda self, image: np.abs(image).sum()), "value is not the norm"),
        (broken(Lasso, prox=lambda self, x, w: x - x.clip(-w, w)), "brute force"),
        (broken(Blur, value=lambda self, image: np.abs(image).sum()), "brute force"),
        (broken(Blur, prox=lambda self, x, w: jitter(x)), "not deterministic"),
        (broken(Blur, prox=lambda self, x, w: x[0]), "returns shape"),
        (yielding(lambda problem: 0.9 * problem.start()), "known samples are not kept"),
        (yielding(lambda problem: np.nan * problem.start()), "diverged"),
        (yielding(lambda problem: jitter(problem.start())), "not deterministic"),
        (yielding(lambda problem: problem.start()[0]), "yielded shape"),
        (yielding(lambda problem: problem.inverse(problem.data)), "flat fill"),
        (yielding(scribble), "writes to the problem"),
        (broken(Alternate, Options=Unexplained), "rate needs help"),
        (broken(Alternate, Options=Untyped), "not valid"),
        (broken(Alternate, regularizer="none-such"), "no regularizer 'none-such'"),
        (broken(Alternate, name="biharmonic"), "claimed by two"),
        (broken(Alternate, __doc__=None), "docstring"),
    ],
    ids=lambda value: value if isinstance(value, str) else value.name,
)
def test_a_broken_component_fails(component, message):
    kind = kind_of(component)
    with pytest.raises(AssertionError, match=message):
        getattr(testing, f"check_{kind}")(component)


def test_a_notebook_can_register_components_and_run_the_cell_again():
    image = np.tile(np.arange(12.0)[:, None], 14)
    mask = np.zeros(image.shape, bool)
    mask[5, 6] = True
    rerun = yielding(lambda problem: problem.data)
    try:
        for component in (Sums, Blur, Alternate):
            assert register(component) is component
        options = {"method": "alternate", "regularizer": "row-blur"}
        assert wavemend.inpaint(image, mask, **options)[5, 6] == pytest.approx(5, abs=1e-3)
        sums = wavemend.get_transform("sums").forward(image)
        restored = wavemend.inpaint_coefficients(sums, mask, transform="sums", method="apdhg")
        np.testing.assert_allclose(restored, image, atol=0.05)
        register(rerun)
        assert wavemend.inpaint(image, mask, **options)[5, 6] == 0
    finally:
        for component in (Sums, Blur, Alternate, rerun):
            unregister(component)
    with pytest.raises(wavemend.InputError, match="no method 'alternate'"):
        wavemend.inpaint(image, mask, method="alternate")
