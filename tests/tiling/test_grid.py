"""Positions, gaps, barriers, periodic axes and valid ranges, through every door."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import wavemend
import wavemend.xarray
from wavemend import InputError, WavemendWarning

FAST = {"effort": "fast"}
DAYS = np.array([0, 5, 10, 15, 20, 22, 100, 105, 110, 115])


def field(shape, sigma, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    smooth = ndimage.gaussian_filter(noise, sigma, mode="wrap")
    return smooth / smooth.std()


def rmse(image, truth):
    return np.sqrt(np.mean((np.asarray(image, float) - truth) ** 2))


def codes(result):
    return [note.code for note in result.notes]


def growing(days=DAYS):
    rate = 0.005 + 0.001 * field((40, 40), 4, 1)
    return 0.3 + 0.05 * field((40, 40), 2) + rate * days[:, None, None]


def without(truth, *boxes):
    given = truth.copy()
    for box in boxes:
        given[box] = np.nan
    return given


def dated(values, days=DAYS):
    time = np.datetime64("2021-04-01") + days.astype("m8[D]")
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), name="v")


@pytest.mark.parametrize("method", ["auto", "regression", "interpolation"])
@pytest.mark.parametrize("order", [np.s_[:], np.s_[::-1], [3, 9, 5, 0, 1, 8, 2, 7, 4, 6]])
def test_a_lost_date_goes_by_the_dates_in_any_order(method, order):
    truth = growing()
    filled = dated(without(truth, 5)[order], DAYS[order]).wavemend.inpaint(method=method)
    assert rmse(filled, truth[order]) < 1e-5


def test_positions_may_be_numbers_dates_or_text():
    truth, dates = growing(), dated(growing()).time.values
    for positions in (DAYS, dates, ", ".join(np.datetime_as_string(dates, "D"))):
        result = wavemend.restore(without(truth, 5), positions=positions, tile=16)
        assert rmse(result.image, truth) < 1e-5
    assert rmse(wavemend.inpaint(without(truth, 5))[5], truth[5]) > 0.1


def test_interpolation_is_that_of_xarray():
    given = dated(np.where(field((10, 40, 40), (0, 3, 3)) > 0.7, np.nan, field((10, 40, 40), 1)))
    theirs = given.interpolate_na("time").values
    ours = given.wavemend.inpaint(method="interpolation").values
    assert np.isfinite(ours).all() and np.nanmax(abs(ours - theirs)) < 1e-5


def test_a_lost_date_among_cloudy_ones_is_interpolated_pixel_by_pixel():
    truth = growing() + 0.02 * field((10, 40, 40), (0, 3, 3))
    given = dated(without(truth, 5, np.s_[4, :20], np.s_[2:5, :, :10], np.s_[6, 10:30]))
    filled = given.wavemend.inpaint(positions="time", **FAST)
    assert abs(filled - given.interpolate_na("time"))[5].max() < 1e-5


def test_a_flat_plane_takes_far_brighter_values_from_the_others():
    stack = np.zeros((3, 8, 8))
    stack[:, 5, 5] = 900, np.nan, 700
    assert wavemend.inpaint(stack, method="interpolation")[1, 5, 5] == pytest.approx(800)


def test_the_default_takes_interpolation_where_that_is_exact():
    truth = growing() + field((40, 40), 0, 2) * DAYS[:, None, None] / 500
    given = without(truth, np.s_[4:6, 10:26, 12:28], np.s_[6, 14:30, 8:20])
    assert rmse(wavemend.restore(given, positions=DAYS, **FAST).image, truth) < 2e-4


def test_a_date_far_from_its_neighbours_is_less_sure():
    bars = []
    for gap in (1, 40):
        days = np.cumsum([0, 4, 6, 5, 3, 5, gap, gap, 5, 4, 6, 5, 5])
        steps = field((13, 40, 40), (0, 1, 1)) * np.sqrt(np.diff(days, prepend=0))[:, None, None]
        truth = 30 * field((40, 40), 2, 1) + steps.cumsum(axis=0)
        result = wavemend.restore(without(truth, 6), positions=days, uncertainty=True)
        assert 0.7 < result.estimated_error / rmse(result.image[6], truth[6]) < 1.4
        assert np.mean(abs(result.image - truth)[6] < 2 * result.uncertainty[6]) > 0.87
        bars.append(result.uncertainty[6].mean())
    assert bars[1] > 4 * bars[0]


@pytest.mark.parametrize("keywords", [{}, {"tile": 16}, {"axes": "ZYX"}])
def test_long_gaps_are_left_pixel_by_pixel(keywords):
    long = np.s_[5:8, :20]
    given = without(growing(np.arange(10)), np.s_[1:3], long, np.s_[5:7, 30:34, 30:34])
    result = wavemend.restore(given, max_gap=2, **keywords, **FAST)
    left = np.isnan(without(np.zeros(given.shape), long))
    assert np.array_equal(np.isnan(result.image), left)
    assert np.array_equal(result.filled, np.isnan(given) & ~left)
    assert np.array_equal(wavemend.make_mask(given, max_gap=2).ignore, left)


@pytest.mark.parametrize("method", ["auto", "harmonic"])
def test_a_plane_that_cannot_be_filled_is_left_and_named(method):
    given = without(field((6, 40, 40), (0, 1, 1)), 2, np.s_[4, 5:9, 5:9])
    for image, tile in ((given, None), (given, 16), (da.from_array(given, (1, 40, 40)), None)):
        result = wavemend.restore(image, method=method, tile=tile)
        assert np.isnan(np.asarray(result.image)).sum(axis=(1, 2)).tolist() == [0, 0, 1600, 0, 0, 0]
        assert np.asarray(result.filled).sum() == 16
        assert "Plane 2 was left" in result.notes[codes(result).index("planes-left")]
        with pytest.warns(WavemendWarning, match="Plane 2 was left"):
            np.asarray(wavemend.inpaint(image, method=method, tile=tile))
    with pytest.raises(InputError, match="In plane 2"):
        wavemend.inpaint(given[:4], method=method)


def seas(land_rows=np.s_[:]):
    """Return a warm and a cold sea, the land between them, and a cloud on each coast."""
    sea = np.where(np.arange(96) < 48, 28.0, 18.0) + 0.3 * field((128, 96), 4)
    land, cloud = np.zeros((2, 128, 96), bool)
    land[land_rows, 46:50] = cloud[20:50, 30:46] = cloud[30:60, 50:62] = True
    return sea, land, cloud


@pytest.mark.parametrize("tile", [None, 32])
@pytest.mark.parametrize("method", ["harmonic", "biharmonic", "nearest", "auto"])
def test_holes_draw_on_their_own_side_of_ignored_pixels(method, tile):
    for sea, land, cloud in (seas(), seas(np.s_[:90])):
        filled = wavemend.inpaint(sea, cloud, ignore=land, method=method, tile=tile)
        assert abs(filled - sea).max() < 1.5 and np.array_equal(filled[~cloud], sea[~cloud])


def test_a_hole_that_bends_around_a_peninsula_keeps_its_sides():
    sea, land, cloud = seas(np.s_[:100])
    cloud[20:106, 40:56] = ~land[20:106, 40:56]
    filled = wavemend.inpaint(sea, cloud, ignore=land, method="harmonic")
    assert abs(filled - sea)[:50].max() < 1  # nearer to its tip, the two seas mix


def test_bars_beside_a_barrier_are_of_the_size_of_the_errors():
    sea, land, _ = seas()
    cloud = (field(sea.shape, 4, 3) > 0.6) & ~land
    result = wavemend.restore(sea, cloud, ignore=land, uncertainty=True, **FAST)
    errors = abs(result.image - sea)[cloud]
    assert np.mean(errors < 2 * result.uncertainty[cloud]) > 0.9
    assert 0.5 < result.estimated_error / rmse(errors, 0) < 2.5


def test_a_lake_that_is_wholly_lost_is_filled_with_a_note_and_wide_bars():
    sea, land, lake = 20 + field((64, 64), 4), *np.zeros((2, 64, 64), bool)
    land[20:34, 20:34] = lake[24:30, 24:30] = True
    result = wavemend.restore(sea, lake, ignore=land & ~lake, uncertainty=True, **FAST)
    assert "cut-off-holes" in codes(result) and result.uncertainty[lake].min() > sea.std()


@pytest.mark.parametrize("tile", [None, 32])
@pytest.mark.parametrize("method", ["biharmonic", "auto"])
def test_a_hole_on_the_seam_is_filled_as_one_in_the_middle(method, tile):
    truth = field((48, 120), 6)
    middle = without(truth, np.s_[14:30, 52:68])
    usual = rmse(wavemend.inpaint(middle, method=method, tile=tile), truth)
    seam = wavemend.restore(np.roll(middle, 68, 1), wrap="X", method=method, tile=tile)
    assert rmse(np.roll(seam.image, -68, 1), truth) < 1.3 * usual  # auto holds out anew


@pytest.mark.parametrize("count", [120, 121])
def test_a_global_longitude_wraps_by_itself(count):
    truth = np.tile(field((48, 120), 6), 2)[:, :count]
    given = without(truth, np.s_[14:30, :10], np.s_[14:30, 120:], np.s_[40:42])
    globe = xr.DataArray(given, {"lon": 3.0 * np.arange(count)}, ("lat", "lon"))
    filled, cut = (globe.wavemend.inpaint(method="biharmonic", wrap=w) for w in (None, "none"))
    assert rmse(filled, truth) < 0.5 * rmse(cut, truth)
    assert count == 120 or np.array_equal(filled[:, 0], filled[:, -1])


def test_growth_and_stacks_wrap():
    months = field((24, 24), 2) + np.sin(np.arange(12) * np.pi / 6)[:, None, None]
    assert rmse(wavemend.restore(without(months, 0), wrap="T").image, months) < 1e-5
    assert wavemend.make_mask(without(months[0], (5, 0)), grow=1, wrap=-1).mask[5, -1]


@pytest.mark.parametrize("dtype", ["f4", "u1"])
@pytest.mark.parametrize("keywords", [{}, {"tile": 16}, {"texture": "grain"}, {"noise": 2}])
def test_fills_stay_in_the_range(dtype, keywords):
    values = np.clip(60 + 60 * field((48, 48), 3), 11, 100).astype(dtype)
    lost = field((48, 48), 2, 1) > 0.5
    free, held = (
        wavemend.restore(values, lost, method="biharmonic", valid_range=limits, **keywords)
        for limits in (None, (20.1, 90.6))
    )
    free, held = free.image[lost], held.image[lost]
    assert free.max() > 95 and 20.1 <= float(held.min()) < float(held.max()) <= 90.6


def test_a_declared_range_holds_unless_the_data_disobeys_it():
    rain = np.where(field((48, 48), 2, 1) > 0.5, np.nan, field((48, 48), 3).clip(0))
    given = xr.DataArray(rain, attrs={"valid_min": 0.0})
    assert given.wavemend.inpaint(method="biharmonic").min() == 0
    result = wavemend.restore(given.copy(data=rain - 273), method="biharmonic")
    assert result.image.max() < -260 and "range-not-applied" in codes(result)


def test_a_fill_steps_off_nodata_into_the_range():
    image = wavemend.Image(np.array([[9, 9, 9], [9, 5, 9]], "u1"), nodata=5, valid_range=(0, 9))
    assert wavemend.restore(image, valid_range=(0, 5)).image[1, 1] == 4


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_file_gives_its_dates_and_is_told_the_rest(tmp_path, suffix):
    truth, source, output = growing(), tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    stored = dated(without(truth, 5, np.s_[1:3])).to_dataset()
    stored.v.encoding = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -999}
    stored.to_netcdf(source) if suffix == "nc" else stored.to_zarr(source, zarr_format=2)
    report = wavemend.inpaint_file(source, output, max_gap=1, valid_range=(0, 0.45))
    filled = xr.load_dataset(output).v.values
    assert np.isnan(filled[1:3]).all() and rmse(filled[5], truth[5].clip(0, 0.45)) < 2e-4
    assert (report.filled, report.pixels_left_alone) == (1600, 3200)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"positions": [1, 2]}, "2 entries, and the image has 10"),
        ({"positions": "1,soon"}, "a number or a date"),
        ({"positions": [np.nan] * 10}, "a number or a date"),
        ({"wrap": "lon"}, "can wrap along"),
        ({"wrap": 3}, "can wrap along"),
        ({"max_gap": 1.5}, "whole number"),
        ({"valid_range": (5, 1)}, "least value"),
        ({"valid_range": 5}, "least value"),
    ],
)
def test_bad_keywords_are_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        wavemend.restore(growing(), **keywords)
