import dask.array as da
import numpy as np
import pytest

import wavemend
from wavemend.plugin import Settlement, Solver, SolverOptions, option, register, unregister


@pytest.fixture
def settled():
    """Register a method whose plans may be shared, and give the planes that it settles."""
    planes = []

    class Lender(Solver):
        name = "lender"

        class Options(SolverOptions):
            other_planes: bool = option(True, "May share plans.")
            level: float | None = option(None, "The fill.")

        def settle(self, samples):
            planes.append(samples[0].plane)
            return Settlement({"level": float(samples[0].data.std())}, [0.1], shareable=True)

        def iterate(self, problem, regularizer):
            yield np.full_like(problem.data, self.options.level)

    register(Lender)
    yield planes
    unregister(Lender)


@pytest.fixture
def stack():
    frames = np.random.default_rng(0).normal(100, 1, (60, 32, 32))
    frames[30:] = frames[30:].cumsum(axis=2)
    frames[7] *= 1000
    frames[:, 5, 9] = frames[20, 10:20] = frames[22, 10:14, 10:13] = np.nan
    frames[:, 20, ::8] = np.nan
    return frames


def test_only_alike_and_lightly_damaged_planes_share(settled, stack):
    result = wavemend.restore(stack, method="lender")
    assert len(settled) <= 6 and {(20,), (22,)} < set(settled)
    assert np.isfinite(result.image).all() and result.image[7, 5, 9] > 5e4
    assert result.estimated_error > 10  # the bright plane's is a thousand times its lender's
    assert np.array_equal(wavemend.inpaint(stack, **result.settings), result.image)


def test_a_plane_gets_the_same_plan_when_it_is_solved_alone(settled, stack):
    lazy = wavemend.inpaint(da.from_array(stack, (1, 32, 32)), method="lender")
    assert np.array_equal(lazy[41].compute(), wavemend.inpaint(stack, method="lender")[41])


def test_independent_planes_share_nothing(settled, stack):
    wavemend.inpaint(stack, method="lender", other_planes=False)
    assert len(settled) == len(stack)
