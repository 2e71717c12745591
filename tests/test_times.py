from datetime import datetime, timedelta

import pytest

from oi_surface.config import PathTemplate, parse_config
from oi_surface.times import parse_duration


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("PT6H", 6),
        ("P1D", 24),
        ("P1DT6H30M", 30.5),
        ("pt90m", 1.5),
        ("PT0.5H", 0.5),
        ("P1W", 168),
        ("PT0S", 0),
    ],
)
def test_iso_8601_durations(text, hours):
    assert parse_duration(text) == timedelta(hours=hours)


@pytest.mark.parametrize("text", ["P", "PT", "P1DT", "P1M", "P1Y", "P6H", "-PT6H"])
def test_a_duration_that_is_empty_or_of_no_fixed_length_is_refused(text):
    with pytest.raises(ValueError, match="PT6H"):
        parse_duration(text)


def test_a_config_takes_iso_durations_in_keys_and_paths():
    assert parse_config({"variable": "t2m", "background": {"lag": "P1D"}}).background.lag == timedelta(days=1)
    assert PathTemplate("fc_{time-PT3H:%H}.nc").at(datetime(2026, 1, 15, 6)).name == "fc_03.nc"
