import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import wavemend
from wavemend.plugin import HoldOut, Settlement, Solver, SolverOptions, option, register, unregister
from wavemend.tiling import lots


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


def smooth(shape, sigma, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return field / field.std()


@pytest.mark.parametrize("choice", [None, "0.7 kriging + 0.3 biharmonic"])
@pytest.mark.parametrize("channels", [(), (2,)])
def test_frames_solved_in_lots_get_what_each_would_alone(choice, channels, monkeypatch):
    scene = 500 + 100 * smooth((24, *channels, 32, 32), 2, 0).clip(-4)
    frames, hot = np.random.default_rng(0).poisson(scene).astype("u2"), np.zeros(scene.shape, bool)
    hot[..., [0, 9, 9, 31], [4, 20, 21, 31]] = hot[5, ..., 3:9, 3:9] = True
    hot[6] = False
    keywords = {"choice": choice, "channel_axis": 1 if channels else None, "valid_range": (0, 600)}
    runs, solve = [], lots.iterations
    monkeypatch.setattr(lots, "iterations", lambda *given: runs.append(given[0]) or solve(*given))
    together = wavemend.restore(frames, hot, **keywords)
    assert max(len(run.data) for run in runs) > 8
    monkeypatch.setattr(lots, "FEWEST", 100)
    alone = wavemend.restore(frames, hot, **keywords)
    assert np.array_equal(together.image, alone.image) and np.array_equal(together.filled, hot)
    for name in ("estimated_error", "channel_errors", "settings", "notes"):
        assert getattr(together, name) == getattr(alone, name)


def test_the_dates_of_a_series_share_a_few_hold_outs(monkeypatch):
    noise = np.where(np.arange(24) == 3, 0.5, 0.05)[:, None, None] * smooth((24, 64, 64), 0, 1)
    truth = smooth((64, 64), 1, 0) * np.linspace(1, 2, 24)[:, None, None] + noise
    clouds = np.zeros(truth.shape, bool)
    for date, (y, x) in enumerate(np.random.default_rng(0).integers(50, size=(24, 2))):
        clouds[date, y : y + 14, x : x + 14] = True
    held, make = [], HoldOut.of
    monkeypatch.setattr(
        HoldOut, "of", lambda holes, *more: held.append(holes.problem.plane) or make(holes, *more)
    )
    result = wavemend.restore(truth, clouds)
    assert (3,) in held and len(held) <= 8
    assert 0.8 < result.estimated_error / np.std((result.image - truth)[clouds]) < 1.25
    lazy = wavemend.inpaint(da.from_array(truth, (1, 64, 64)), clouds)
    assert np.array_equal(lazy[9].compute(), result.image[9])
