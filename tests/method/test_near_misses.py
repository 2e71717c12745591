"""A source whose clock is wrong must not drop out in silence."""

from datetime import datetime, timedelta

import pandas as pd
import pytest

from oi_surface.method.checks.selection import near_misses, select

TIME = datetime(2026, 1, 15, 6)


def rows(source, *hours, value=270.0):
    times = [TIME + timedelta(hours=hour) for hour in hours]
    return pd.DataFrame({"source": source, "time": times, "lat": 60.0, "lon": 25.0, "value": value})


@pytest.mark.parametrize("in_one_table", [False, True])
@pytest.mark.parametrize(
    ("other", "nearest"),
    [
        (rows("roads", -6, 2), "2026-01-15T08:00"),
        (rows("roads", -13), "2026-01-14T17:00"),
        (pd.concat([rows("roads", 0, value=float("nan")), rows("roads", 3)]), "2026-01-15T09:00"),
        (rows("roads", -24, 24), None),  # a day is missing, which no zone explains
        (rows("roads", 0, 2), None),
    ],
)
def test_a_source_with_values_near_the_window_and_none_in_it_is_named(in_one_table, other, nearest):
    tables = [rows("synop", 0), other]
    tables = [pd.concat(tables)] if in_one_table else tables
    hints = near_misses(tables, select(tables, TIME, 30), TIME, 30)
    assert list(hints) == (["roads"] if nearest else [])
    assert not nearest or f"has some at {nearest}" in hints["roads"]
