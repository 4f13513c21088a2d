"""Arrays and masks as users have them. The driver answers for these, whatever the method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavemend
from wavemend import InputError, Problem, SolverError
from wavemend.core.registry import register, unregister
from wavemend.plugin import Solver

DTYPES = [
    "u1",
    "i1",
    "u2",
    "i2",
    "u4",
    "i4",
    "u8",
    "i8",
    "f2",
    "f4",
    "f8",
    ">u2",
    ">i4",
    ">f4",
    ">f8",
]
LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "read-only": lambda array: np.broadcast_to(array, array.shape),
}


class Neighbours(Solver):
    """Stands for a third party's method, which takes no care over its input."""

    name = "neighbours"
    domains = ("pixels",)

    def iterate(self, problem, regularizer):
        image = problem.data.copy()
        while True:
            padded = np.pad(image, [(0, 0)] + [(1, 1)] * (image.ndim - 1), mode="edge")
            inner = (slice(None),) + (slice(1, -1),) * (image.ndim - 1)
            shifted = [np.roll(padded, s, a)[inner] for a in range(1, image.ndim) for s in (1, -1)]
            image = np.where(problem.lost, np.mean(shifted, axis=0), problem.data)
            yield image


@pytest.fixture(scope="module", params=["auto", "apdhg", "neighbours"])
def method(request):
    register(Neighbours)
    yield request.param
    unregister(Neighbours)


def scene(shape=(37, 51)):
    """Smooth shading within 0.1 to 0.9."""
    rows, columns = np.indices(shape)
    return 0.5 + 0.2 * np.sin(rows / 7) + 0.2 * np.cos(columns / 9)


def holes(shape=(37, 51), share=0.1, seed=0):
    mask = np.random.default_rng(seed).random(shape) < share
    mask.flat[0], mask.flat[-1] = False, True
    return mask


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


@given(
    dtype=st.sampled_from(DTYPES),
    layout=st.sampled_from(sorted(LAYOUTS)),
    shape=st.tuples(st.integers(1, 20), st.integers(2, 20)),
    share=st.floats(0, 0.9),
    seed=st.integers(0, 99),
)
def test_any_dtype_layout_shape_and_mask(method, dtype, layout, shape, share, seed):
    image, mask = (scene(shape) * 120).astype(dtype), holes(shape, share, seed)
    given_image, given_mask = LAYOUTS[layout](image.copy()), LAYOUTS[layout](mask.copy())
    out = wavemend.inpaint(given_image, given_mask, method=method)
    assert (out.shape, out.dtype) == (image.shape, image.dtype)
    assert np.array_equal(given_image, image) and np.array_equal(given_mask, mask)
    assert out[~mask].tobytes() == image[~mask].tobytes()
    assert np.isfinite(out).all()
    assert np.array_equal(out, wavemend.inpaint(image, mask, method=method))


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_dtype_gets_a_good_fill(dtype):
    truth, mask = scene() * 120, holes()
    out = wavemend.inpaint(np.where(mask, 0, truth).astype(dtype), mask)
    assert rms((out.astype(float) - truth)[mask]) < 1.5


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i8", "u8"])
def test_integers_are_rounded_and_clamped(dtype):
    limits = np.iinfo(dtype)
    image = np.full((24, 24), limits.min, dtype)
    image[:, 12:] = limits.max
    mask = np.zeros(image.shape, bool)
    mask[4:20, 13:20] = mask[4:20, 4:11] = True
    floats = wavemend.inpaint(image.astype(float), mask, method="biharmonic")
    out = wavemend.inpaint(image, mask, method="biharmonic")
    expected = np.clip(np.rint(floats), limits.min, limits.max)
    assert np.allclose(out.astype(float), expected, rtol=1e-12, atol=0)
    assert (out[:, 13:] > limits.max // 2).all()


def test_known_pixels_come_back_bit_for_bit(method):
    random, mask = np.random.default_rng(1), holes()
    for image in (random.random(mask.shape), random.integers(2**62, 2**63, mask.shape)):
        out = wavemend.inpaint(image, mask, method=method)
        assert out[~mask].tobytes() == image[~mask].tobytes()


@pytest.mark.parametrize(("factor", "offset"), [(255, 0), (65535, 0), (1e-6, 0), (1, 1e9)])
def test_the_fill_follows_the_scale(method, factor, offset):
    expected = wavemend.inpaint(scene(), holes(), method=method)
    out = wavemend.inpaint(scene() * factor + offset, holes(), method=method)
    assert np.abs((out - offset) / factor - expected).max() < 1e-3


def test_a_few_bright_pixels_do_not_spoil_the_fill(method):
    truth, mask = scene((64, 64)), holes((64, 64))
    mask[:, 40:] = False
    image = truth.copy()
    image[[5, 30, 50], 60] *= 1000
    plain = rms((wavemend.inpaint(truth, mask, method=method) - truth)[mask])
    assert rms((wavemend.inpaint(image, mask, method=method) - truth)[mask]) < 2 * plain + 1e-3


@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(255), np.float32(0.1), np.float64(-7e30)])
def test_a_constant_image_stays_constant(method, value):
    image = np.where(holes(), value.dtype.type(3), value)
    assert (wavemend.inpaint(image, holes(), method=method) == value).all()


@pytest.mark.parametrize("junk", [np.nan, 1e30, -np.inf])
def test_what_lies_in_the_holes_has_no_effect(method, junk):
    outs = [
        wavemend.inpaint(np.where(holes(), value, scene()), holes(), method=method)
        for value in (0, junk)
    ]
    assert np.array_equal(*outs)


def test_any_nonzero_mask_is_the_same():
    mask = holes()
    expected = wavemend.inpaint(scene(), mask)
    labels = mask * np.arange(1, mask.size + 1).reshape(mask.shape)
    for other in (mask.astype(int), mask * np.uint8(255), labels, mask * -0.25, mask.tolist()):
        assert np.array_equal(wavemend.inpaint(scene(), other), expected)
    with pytest.raises(InputError, match="NaN"):
        wavemend.inpaint(scene(), np.where(mask, np.nan, 0))


def test_nan_inf_and_masked_entries_are_missing_too(method):
    more = holes(seed=5)
    expected = wavemend.inpaint(scene(), holes() | more, method=method)
    for image in (
        np.where(more, np.nan, scene()),
        np.where(more, np.inf, scene()),
        np.ma.MaskedArray(np.where(more, 99, scene()), more),
    ):
        out = wavemend.inpaint(image, holes(), method=method)
        assert np.array_equal(out, expected) and not np.ma.is_masked(out)


@pytest.mark.parametrize("place", [np.s_[:6, :6], np.s_[10:20, :4], np.s_[:3], np.s_[20:23]])
def test_holes_on_edges_do_not_wrap_round(method, place):
    image = np.zeros((64, 64))
    image[48:] = 100
    image[:, 48:] = np.where(np.arange(64)[:, None] >= 30, 100, 0)
    image[10:20, 56:] = 100 * (place == np.s_[10:20, :4])
    mask = np.zeros(image.shape, bool)
    mask[place] = True
    out = wavemend.inpaint(np.where(mask, np.nan, image), mask, method=method)
    assert np.abs(out[:, :20][mask[:, :20]]).max() < 3


def test_a_hole_700_pixels_wide_is_filled():
    truth = np.add.outer(np.linspace(100, 150, 760), np.linspace(0, 50, 760))
    image = truth.copy()
    image[30:730, 30:730] = np.nan
    assert np.abs(wavemend.inpaint(image) - truth).max() < 5


def test_nothing_missing_gives_a_copy_and_everything_an_error(method):
    image = scene()
    out = wavemend.inpaint(image, np.zeros(image.shape), method=method)
    assert np.array_equal(out, image) and not np.shares_memory(out, image)
    with pytest.raises(InputError, match="Every pixel is missing"):
        wavemend.inpaint(image, np.ones(image.shape), method=method)


def test_an_empty_plane_is_named():
    stack = np.stack([scene()] * 5)
    stack[3] = np.nan
    with pytest.raises(InputError, match=r"plane 3.*3-D"):
        wavemend.inpaint(stack, other_planes=False)


@pytest.mark.parametrize(("axis", "channel_axis"), [(0, None), (0, 0), (-1, -1), (-1, None)])
def test_a_plane_mask_is_broadcast(method, axis, channel_axis):
    truth = np.stack([scene(), 1 - scene(), scene() ** 2], axis)
    full = np.stack([holes()] * 3, axis)
    out = wavemend.inpaint(truth * ~full, holes(), channel_axis=channel_axis, method=method)
    assert np.array_equal(out[~full], truth[~full])
    assert rms((out - truth)[full]) < 0.02


def test_each_channel_has_its_own_mask(method):
    truth = np.stack([scene(), 1 - scene(), scene() ** 2], -1)
    mask = np.stack([holes(seed=1), holes(seed=2), np.zeros((37, 51), bool)], -1)
    out = wavemend.inpaint(truth * ~mask, mask, channel_axis=-1, method=method)
    assert np.array_equal(out[~mask], truth[~mask])
    assert rms((out - truth)[mask]) < 0.02


def test_whole_slices_are_rebuilt_in_three_dimensions(method):
    truth = scene((20, 24)) + np.linspace(0, 0.1, 9)[:, None, None]
    volume = truth.copy()
    volume[[2, 6]] = np.nan
    out = wavemend.inpaint(volume, axes=(0, 1, 2), method=method)
    assert rms((out - truth)[[2, 6]]) < 0.03


@pytest.mark.parametrize("shape", [(1, 9), (2, 3), (37, 51)])
def test_small_and_odd_sizes(method, shape):
    mask = holes(shape)
    out = wavemend.inpaint(np.where(mask, np.nan, scene(shape)), method=method)
    assert np.abs(out - scene(shape)).max() < 0.1


@pytest.mark.parametrize("shape", [(1, 9), (2, 3), (37, 51)])
def test_too_many_levels_are_reported(shape):
    coefficients = wavemend.get_transform("cdf97", levels=9).forward(scene(shape))
    lost = np.zeros(shape, bool)
    lost[-1, -1] = True
    result = wavemend.solve(Problem.from_coefficients(coefficients, lost, levels=9))
    assert np.abs(result.image - scene(shape)).max() < 0.1
    assert result.settings["levels"] < 9
    assert f"Used {result.settings['levels']} of the 9 levels" in " ".join(result.notes)


@pytest.mark.parametrize("marker", [-9999.0, np.nan])
def test_an_ignored_collar_is_neither_filled_nor_used(method, marker):
    collar = np.zeros((37, 51), bool)
    collar[:, :10] = True
    mask = np.zeros_like(collar)
    mask[15:19, 8:14] = True
    image = np.where(collar, marker, scene())
    out = wavemend.inpaint(image, mask, ignore=collar, method=method)
    assert out[collar].tobytes() == image[collar].tobytes()
    assert np.abs(out - scene())[~collar].max() < 0.2
    other = wavemend.inpaint(np.where(collar, 5, image), mask, ignore=collar, method=method)
    assert np.array_equal(out[~collar], other[~collar])


def test_bad_arrays_are_refused_with_the_cause():
    with pytest.raises(InputError, match=r"\(51, 37\).*\(37, 51\)"):
        wavemend.inpaint(scene(), holes().T)
    for dtype in (complex, object):
        with pytest.raises(InputError, match=np.dtype(dtype).name):
            wavemend.inpaint(scene().astype(dtype), holes())


@pytest.mark.parametrize("growth", [np.nan, 1e4])
def test_divergence_is_a_failure_and_no_image(growth):
    class Diverging(Solver):
        name = "diverging"

        def iterate(self, problem, regularizer):
            image = problem.data + 1
            while True:
                with np.errstate(over="ignore"):
                    image = image * np.float32(growth)
                yield image

    register(Diverging)
    try:
        with pytest.raises(SolverError, match="diverging"):
            wavemend.inpaint(scene(), holes(), method="diverging", max_iterations=5)
    finally:
        unregister(Diverging)
