"""Solving one box of an image, or only the holes that have changed."""

import dask.array as da
import numpy as np
import pytest

import wavemend


@pytest.fixture(scope="module")
def film():
    """Six frames of two channels, and a square hole in each."""
    rows, columns = np.mgrid[:80, :96]
    noise = np.random.default_rng(0).normal(0, 3, (6, 2, 80, 96))
    image = 500 + 200 * np.sin(rows / 7) * np.cos(columns / 9) + noise
    mask = np.zeros(image.shape, bool)
    mask[..., 10:14, 10:14] = True
    return wavemend.Image(image, axes="TCYX"), mask


def restore(*arguments, **keywords):
    return wavemend.restore(*arguments, **{"method": "harmonic"} | keywords)


def test_a_region_is_that_part_of_the_whole(film):
    image, mask = film
    whole, region = restore(image, mask), np.s_[2:4, 1:, 5:12, :30]
    lazy = wavemend.Image(da.from_array(image.data), axes="TCYX")
    for part in (restore(image, mask, region=region), restore(lazy, mask, region=region)):
        np.testing.assert_allclose(part.image, whole.image[region], atol=0.05)
        np.testing.assert_array_equal(part.filled, mask[region])
    for wrong in (np.s_[:, :, 5:5], np.s_[::2,], (1, 2)):
        with pytest.raises(wavemend.InputError, match="region"):
            restore(image, mask, region=wrong)


def test_only_changed_holes_are_solved_again(film):
    image, mask = film
    first = restore(image, mask, uncertainty=True)
    first.image[mask] += 1000  # so that a kept fill can be told from a new one
    more = mask.copy()
    more[3, 1, 50:54, 40:60] = more[3, :, 14:16, 10:14] = True
    more[0] = False
    second = restore(image, more, uncertainty=True, earlier=first)
    expected = restore(image, more).image
    expected[[1, 2, 4, 5]] += 1000 * mask[0]
    np.testing.assert_allclose(second.image, expected, atol=0.05)
    np.testing.assert_array_equal(second.filled, more)
    np.testing.assert_array_equal(second.uncertainty > 0, more)
    np.testing.assert_array_equal(second.draw(0) != second.image, more)
    assert second.notes[-1].code == "touched-up"
    assert second.notes[-1].fields["share"] == more[3].sum() / more.sum()
    actual = np.sqrt(np.mean((restore(image, more).image - image.data)[more] ** 2))
    assert actual / 2 < second.estimated_error < actual * 2


@pytest.mark.parametrize("other", [{"method": "biharmonic"}, {"texture": "grain"}, {}])
def test_a_result_of_other_settings_or_pixels_is_not_taken_over(film, other):
    image, mask = film
    first = restore(image if other else image.with_data(image.data + 1), mask, **other)
    np.testing.assert_array_equal(restore(image, mask, earlier=first).image, restore(*film).image)


@pytest.mark.parametrize("lazy", [False, True])
def test_objects_are_measured_with_the_error_of_their_fill(film, lazy):
    image, mask = film[0].data[0], film[1][0]
    labels = np.zeros(image.shape, np.uint16)
    labels[:, 8:16, 8:16], labels[:, 40:50, 40:45] = 7, 300
    result = restore(da.from_array(image) if lazy else image, mask, uncertainty=True)
    table = result.measure(labels, apart=[0])
    assert table["label"].tolist() == [7, 7, 300, 300] and table["axis 0"].tolist() == [0, 1] * 2
    assert table["pixels"].tolist() == [64, 64, 50, 50]
    assert table["filled_share"].tolist() == [0.25, 0.25, 0, 0]
    assert table["mean"][3] == pytest.approx(image[1, 40:50, 40:45].mean())
    held = restore(image, mask, uncertainty=True)
    spread = np.std([held.draw(seed)[1, 8:16, 8:16].mean() for seed in range(100, 160)])
    assert table["error"][1] == pytest.approx(spread, rel=0.35) and table["error"][3] == 0
    assert np.isnan(restore(image, mask).measure(labels)["error"]).all()
    assert result.measure(0 * labels)["label"].size == 0


def test_a_change_reaches_across_a_run_of_lost_dates():
    series = np.arange(20.0)[:, None, None] + np.arange(24) / 4 + np.zeros((24, 1))
    series[2, 5, 5] = 900  # the user marks this only after seeing what it does to the gap
    mask = np.zeros(series.shape, bool)
    mask[3:8, 5, 5] = mask[:, 20, 20] = True
    mask[[0, -1]] = False
    first = restore(series, mask, method="interpolation")
    mask[2, 5, 5] = True
    second = restore(series, mask, method="interpolation", earlier=first)
    assert second.notes[-1].code == "touched-up"
    np.testing.assert_allclose(second.image[:, 5, 5], np.arange(20) + 5 / 4, atol=0.01)
