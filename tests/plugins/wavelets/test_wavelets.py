import pickle

import numpy as np
import pytest
import pywt

import wavemend

NAMES = ["cdf97", "cdf53", "haar", "db4", "sym8", "bior2.2", "rbio3.1", "dmey"]
SHAPES = [(37, 51), (32, 48), (1, 9), (9, 1), (2, 3), (1, 1)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def check_identities(transform, shape):
    image, other = noise(shape), noise(shape, 1)
    np.testing.assert_allclose(transform.inverse(transform.forward(image)), image, atol=1e-9)
    assert np.vdot(transform.forward(image), other) == pytest.approx(
        np.vdot(image, transform.adjoint(other)), abs=1e-9
    )
    assert np.vdot(transform.inverse(other), image) == pytest.approx(
        np.vdot(other, transform.inverse_adjoint(image)), abs=1e-9
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", NAMES)
def test_reconstruction_and_adjoints(name, shape):
    check_identities(wavemend.get_transform(name, levels=3), shape)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("origin", [(1, 0), (3, 6), (5, 7)])
def test_identities_hold_at_any_origin(origin, shape):
    transform = wavemend.get_transform("cdf97", row_origin=origin[0], column_origin=origin[1])
    check_identities(transform, shape)


@pytest.mark.parametrize(
    ("name", "peer", "skip"), [("cdf97", "bior4.4", 2), ("cdf53", "bior2.2", 1)]
)
def test_lifting_equals_pywavelets(name, peer, skip):
    image = noise((45, 62))
    expected = image.copy()
    rows, columns = image.shape
    for _ in range(3):
        for lines in (expected[:rows, :columns], expected[:rows, :columns].T):
            low, high = pywt.dwt(lines, peer, "reflect")
            n = lines.shape[1]
            lines[...] = np.hstack([low[:, skip:][:, : (n + 1) // 2], -high[:, skip:][:, : n // 2]])
        rows, columns = (rows + 1) // 2, (columns + 1) // 2
    transform = wavemend.get_transform(name, levels=3)
    np.testing.assert_allclose(transform.forward(image), expected, atol=1e-9)
    single = transform.forward(image.astype(np.float32))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, atol=1e-4)


def test_an_odd_origin_mirrors_an_even_one():
    image = noise((10, 14))
    odd = wavemend.get_transform("cdf97", levels=1, row_origin=1, column_origin=1)
    even = wavemend.get_transform("cdf97", levels=1)
    for band in even.bands(image.shape):
        mirrored = even.forward(image[::-1, ::-1])[band.region][::-1, ::-1]
        np.testing.assert_allclose(odd.forward(image)[band.region], mirrored, atol=1e-12)


def test_periodized_wavelets_use_pywavelets_layout():
    image = noise((64, 96))
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(image, "db4", "periodization", level=3))
    np.testing.assert_allclose(wavemend.get_transform("db4", levels=3).forward(image), expected)


@pytest.mark.parametrize("shape", [(37, 50), (6, 71), (1, 9), (2, 1)])
def test_every_periodized_wavelet_equals_pywavelets(shape):
    image = noise(shape)
    for name in pywt.wavelist(kind="discrete"):
        expected, (rows, columns) = image.copy(), shape
        for _ in range(3):
            for lines in (expected[:rows, :columns], expected[:rows, :columns].T):
                if even := lines.shape[1] // 2 * 2:
                    low, high = pywt.dwt(lines[:, :even], name, "periodization")
                    lines[...] = np.hstack([low, lines[:, even:], high])
            rows, columns = (rows + 1) // 2, (columns + 1) // 2
        transform = wavemend.get_transform(name, levels=3)
        for dtype, slack in ((np.float64, 1e-8), (np.float32, 2e-4)):
            found = (
                transform.forward(image.astype(dtype)),
                transform.inverse(expected.astype(dtype)),
            )
            np.testing.assert_allclose(found, (expected, image), atol=slack, err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_tight_says_whether_lengths_are_kept(name):
    transform, image = wavemend.get_transform(name), noise((37, 51))
    assert transform.tight == np.allclose(transform.adjoint(transform.forward(image)), image)


@pytest.mark.parametrize("name", ["cdf97", "db4"])
def test_bands_cover_every_coefficient_once_and_survive_pickling(name):
    transform = pickle.loads(pickle.dumps(wavemend.get_transform(name, levels=2)))
    covered = np.zeros((37, 51))
    for band in transform.bands(covered.shape):
        covered[band.region] += 1
    assert (covered == 1).all()
    assert transform.bands(covered.shape)[0] == ("LL", 2, (slice(0, 10), slice(0, 13)))


def test_channels_are_transformed_one_by_one():
    transform, image = wavemend.get_transform("cdf97"), noise((20, 30, 3))
    coefficients = transform.forward(image, channel_axis=-1)
    np.testing.assert_array_equal(coefficients[..., 1], transform.forward(image[..., 1]))
