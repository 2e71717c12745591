from datetime import datetime, timedelta

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from oi_surface.errors import InputError
from tests.io.grids.fields.builders import FLAT, NOON, along, extract, on_axes

HOURS = np.datetime64(NOON) + np.arange(-1, 2).astype("m8[h]")
SINCE_YEAR_1 = (NOON - datetime(1, 1, 1)) / timedelta(hours=1) + 48  # the Julian epoch is two days earlier


@pytest.mark.parametrize(
    ("labels", "attrs"),
    [
        (HOURS, None),
        ([11, 12, 13], {"units": "hours since 2026-01-15"}),
        ([11, 12, 13], {"units": "Hours since 2026-1-15 2:00:00 +02:00"}),
        ([11, 12, 13], {"units": "hours since 2026-01-15T00:00:00Z", "calendar": "proleptic_gregorian"}),
        *(
            ([5, 6, 7], {"units": f"hours since {epoch}"})
            for epoch in (
                *("2026-01-15 06", "2026-01-15T06Z", "2026-01-15  6:00 UTC", "2026-01-15 0600", "2026011506"),
                *(
                    "2026/01/15 06:00",
                    "2026-01-15 07:00:00 1:00",
                    "2026-01-15 02:30:00.0 -0330",
                    "2026-1-15 0 -6",
                ),
            )
        ),
        (np.array([f"2026-01-15 {hour}:00 -0400" for hour in (7, 8, 9)], object), None),
        ([23, 24, 25], {"units": "hours since 2026-01-14 12:00", "calendar": "noleap"}),
        ([0, 374.5, 375], {"units": "days since 2025-01-01", "calendar": "360_day"}),
        (SINCE_YEAR_1 + np.arange(-1, 2), {"units": "hours since 1-1-1 00:00:0.0"}),
        ([20260115.25, 20260115.5, 20260115.75], {"units": "day as %Y%m%d.%f"}),
        (HOURS.astype("M8[s]").astype(np.float32), {"units": "seconds since 1970-01-01"}),
        (np.array([f"2026-01-15_{hour}:00:00" for hour in (11, 12, 13)], "S19"), None),
        (xr.date_range("2026-01-15T11", periods=3, freq="h", calendar="360_day", use_cftime=True), None),
    ],
)
def test_the_slice_is_the_one_valid_at_the_time(labels, attrs):
    background = extract(along("time", labels, attrs), time=NOON)
    assert background.time == NOON
    assert_array_equal(background.values, 271)


@given(st.integers(-400_000, 400_000), st.sampled_from([("days", 24), ("hours", 1), ("minutes", 1 / 60)]))
def test_any_hour_is_found_in_any_unit(hours, unit):
    dataset = along("time", [hours / unit[1]], {"units": f"{unit[0]} since 1970-01-01"})
    assert extract(dataset).time == datetime(1970, 1, 1) + timedelta(hours=hours)


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from(["%Y-%m-%d %H", "%Y-%m-%dT%H:%M", "%Y%m%d%H%M", "%Y/%m/%d %H%M", "%Y-%m-%d_%H:%M:%S"]),
    st.sampled_from(["", "Z", " +0530", "-03:00", " +12:45"]),
)
def test_any_epoch_is_read_as_python_reads_it(moment, form, zone):
    text = moment.strftime(form) + zone
    epoch = datetime.strptime(text.replace(" +", "+"), form + ("%z" if zone else ""))
    utc = epoch.replace(tzinfo=None) - (epoch.utcoffset() or timedelta(0))
    assert extract(along("time", [3], {"units": f"hours since {text}"})).time == utc + timedelta(hours=3)


@pytest.mark.parametrize("attrs", [{"standard_name": "forecast_reference_time"}, {}])
def test_time_means_the_start_plus_the_lead_time(attrs):
    dataset = along("step", np.array([0, 6, 12], "m8[h]"))
    dataset = dataset.assign_coords(time=((), np.datetime64("2026-01-15T06"), attrs))
    assert_array_equal(extract(dataset, time=NOON).values, 271)
    assert extract(dataset.isel(step=1)).time == NOON


def test_a_time_zone_or_a_lead_time_that_is_not_understood_is_refused():
    with pytest.raises(InputError, match="offset such as"):
        extract(along("time", [6], {"units": "hours since 2026-01-15 00:00 CET"}))
    forecast = along("step", [6]).assign_coords(forecast_reference_time=np.datetime64("2026-01-15T06"))
    with pytest.raises(InputError, match="lead time"):
        extract(forecast)


def test_two_forecasts_for_one_time_need_a_choice():
    runs = [along("step", np.array([6, 12], "m8[h]")) + offset for offset in (0, 10)]
    dataset = xr.concat(runs, xr.Variable("time", np.array(["2026-01-15T00", "2026-01-15T06"], "M8[s]")))
    dataset = dataset.assign_coords(valid_time=dataset.time + dataset.step)
    with pytest.raises(InputError, match=r"2 slices.*select"):
        extract(dataset, time=NOON)
    assert_array_equal(extract(dataset, time=NOON, select={"step": 6}).values, 280)
    assert_array_equal(extract(dataset, time=NOON, select={"time": "2026011500"}).values, 271)


def test_era5_has_valid_time_and_a_release_for_each():
    dataset = along("valid_time", HOURS).assign_coords(
        expver=("valid_time", ["0001", "0005", "0005"]), number=0
    )
    assert_array_equal(extract(dataset, time=NOON).values, 271)


def test_the_wrong_time_is_refused_with_the_times_there_are():
    with pytest.raises(InputError, match=r"not valid at 2026-01-16T12:00:00Z.*2026-01-15T11:00:00Z"):
        extract(along("time", HOURS), time="2026011612")
    with pytest.raises(InputError, match="--time"):
        extract(along("time", HOURS))


def test_dates_count_under_any_name():
    dates = xr.date_range("2026-01-15", periods=1, calendar="noleap", use_cftime=True)
    with pytest.raises(InputError, match="not valid at"):
        extract(along("t", dates), time=NOON)


def test_a_time_without_units_cannot_be_checked_and_says_so(caplog):
    assert extract(along("time", [2026011500]), time=NOON).time == NOON
    assert "is not checked" in caplog.text


def test_a_lag_takes_an_earlier_field_for_a_later_analysis():
    dataset = along("time", HOURS)
    assert_array_equal(extract(dataset, time="2026011612", lag="24h").values, 271)
    assert extract(dataset.isel(time=1), lag="24h").time == datetime(2026, 1, 16, 12)


def test_unreadable_times_stop_only_the_fields_that_have_them():
    odd = along("odd", [1.0], {"units": "fortnights since 2026-01-01"}, "rain")
    assert extract(xr.merge([on_axes(t2m=270 * FLAT), odd])).time is None
    with pytest.raises(InputError, match="cannot be read as times"):
        extract(odd.rename(rain="t2m"))


@pytest.mark.parametrize(
    ("dim", "labels", "attrs"),
    [
        ("month", np.arange(1, 13), None),
        ("time", np.arange(12), None),
        ("time", np.arange("1991-01", "1992-01", dtype="M8[M]").astype("M8[s]"), None),
        ("time", np.arange(12) + 0.5, {"units": "months since 1960-01-01"}),
        ("time", np.arange(12) * 30 + 15, {"units": "days since 0001-01-01", "calendar": "360_day"}),
        ("time", np.arange(12) * 730.5 + 366, {"units": "hour since 0000-01-01 00:00:00"}),
    ],
)
def test_a_climatology_is_chosen_by_month(dim, labels, attrs):
    background = extract(along(dim, labels, attrs), time="2026033118", climatology=True)
    assert background.time == datetime(2026, 3, 31, 18)
    assert_array_equal(background.values, 272)


def test_a_climatology_needs_a_time_and_that_month():
    with pytest.raises(InputError, match="--time"):
        extract(along("month", [6, 7]), climatology=True)
    with pytest.raises(InputError, match="no month 1, only 6, 7"):
        extract(along("month", [6, 7]), time=NOON, climatology=True)
